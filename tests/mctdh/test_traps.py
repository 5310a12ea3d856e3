"""The ways in which a reader can give a wrong operator without an error, one test each."""

import numpy as np
import pytest

import opsvc
from tests.support import close, matrix, op_text, read, refusal, section, warned

EV = 27.21138386


def operator_section(text):
    return section("OPERATOR", text)


def test_the_first_definition_wins_and_overrides_come_first():
    op = op_text("a |1 q\nb |1 q\nc |1 q\nd |1 q\ne |1 q", parameters="a = 1\nb = 1\nc = 1\nd = 1\nd = 9\ne = 10*a")
    inp = operator_section("parfile = more.par\nalter-parameters\na = 3\nb = 3\nend-alter-parameters")
    sop = read(op, inp, {"more.par": "a = 2\nb = 2\nc = 2\nend-parameter-file"}, params={"a": 4})
    assert sop.coefficients.tolist() == [4, 3, 2, 1, 40]
    assert warned(sop, "'d' is defined twice")


def test_a_label_named_after_a_mode_adds_a_term():
    op = op_text("1 |1 q", "r_1") + "HAMILTONIAN-SECTION_dipole\nmodes | r_1\n2 | q\nend-hamiltonian-section\n"
    inp = operator_section("alter-labels\nCAP_r_1 = CAP[0.0 0.01 3]\nend-alter-labels")
    x = np.array([-1, 0, 1]) * 1.5**0.5
    close(read(op, inp, points=3).to_dense(), np.diag(x - 0.01j * np.maximum(x, 0) ** 3))
    close(read(op, inp, points=3, operator="dipole").to_dense(), np.diag(2 * x))


def test_dq_squared_is_not_the_square_of_dq():
    first, second = (
        np.array([[0, 2, -1], [-2, 0, 2], [1, -2, 0]]) / 6**0.5,
        np.array([[-11, 8, -2], [8, -14, 8], [-2, 8, -11]]) / 6,
    )
    close(matrix("dq^2", "HO 3 0 1 1")[0], second)
    close(matrix("dq*dq", "HO 3 0 1 1")[0], first @ first)
    close(matrix("q*dq", "HO 3 0 1 1")[0], np.diag([-1, 0, 1]) * 1.5**0.5 @ first)


def test_ke_takes_its_own_mass_and_never_the_basis_lines():
    second = matrix("dq^2", "HO 5 0 1 700")[0]
    found, _, warnings = matrix("KE", "HO 5 0 1 700")
    close(found, -second / 2)
    assert "the mass 700 on its basis line is not used" in warnings[0]
    sop = read(op_text("1 |1 KE\n1 |2 KE", "x y", "mass_x = 4"), basis={"*": "HO 5 0 1 700"})
    close([own[1] for own in sop.factors], [-second / 8, -second / 2])


def test_columns_count_in_the_modes_line_with_time():
    inp = section("PBASIS", "b sin 2 1 2\nidle HO 1 0 1\nel el 2\na sin 2 3 4")
    sop = read(op_text("1 |2 q |3 S2&2 |4 q", "a Time el b"), inp, time=5)
    assert [mode.name for mode in sop.modes] == ["a", "el", "b", "idle"]
    close(sop.to_dense(), 5 * np.diag([0, 0, 1, 2, 0, 0, 1, 2]))


def test_s_holds_both_triangles_and_z_is_row_then_column():
    close(matrix("Z1&2", "el 2")[0], [[0, 1], [0, 0]])
    both = read(op_text("1 | S1&2\n1 | S2&1"))
    close(both.to_dense(), [[0, 2], [2, 0]])
    assert warned(both, "line 4: S2&1 is listed beside S1&2 (line 3)")
    assert not warned(read(op_text("1 | S1&2 | q\n1 | S2&1 | q^2", "el x")), "beside")


def test_a_unit_converts_the_whole_expression_and_times_are_atomic():
    sop = read(
        op_text("x |1 q\n1 |1 q |2 pulse", "r Time", "a = 1, ev\nx = a+2, ev\nt0 = 1, fs", "pulse = q[t0]"), time=50
    )
    close(sop.coefficients, [(1 / EV + 2) / EV, 50 - 41.34137333656])


def test_modes_missing_from_the_spf_section_take_their_terms_along():
    op = op_text("1 |1 q\n2 |1 q |2 q\n3 |2 1\nundefined |2 unknown\n5 |3 S1&1", "x y el")
    inp = section("PBASIS", "x HO 3 0 1\ny Lagu1 9\nel el 2") + section("SPF-BASIS", "multi-set\nx = 2, 2")
    sop = read(op, inp)
    assert ([mode.name for mode in sop.modes], sop.coefficients.tolist()) == (["x", "el"], [1, 3, 5])
    assert warned(sop, "leaves out y", "2 terms")
    assert refusal(op, inp, all_modes=True).line == 3


@pytest.mark.parametrize(
    ("basis", "grid"),
    [
        ("sin 3 0 4", [0, 2, 4]),
        ("sin 3 0 4 long", [1, 2, 3]),
        ("FFT 3 0 6", [0, 3, 6]),
        ("exp 3 0 6 periodic", [0, 2, 4]),
        ("exp 3 0 6 s-periodic", [1, 3, 5]),
    ],
)
def test_limits_are_grid_points_by_default(basis, grid):
    close(matrix("q", basis)[1], grid)


def test_the_legendre_grid_is_descending_theta():
    found, grid, _ = matrix("f*q", "Leg 2 0 all", labels="f = read1d{v.dat ascii}", files={"v.dat": "10\n2.0e1\n"})
    close(grid, np.arccos([-(3**-0.5), 3**-0.5]))
    close(found, np.diag([10, 20] * grid))


def test_hidden_factors_of_i_and_a_half():
    labels = "cap = CAP[0,2,1]\nreal = exp[1,0]\nwave = Exp[1,0]\nbell = gauss[3,0]"
    for cell, value in (("cap", -2j), ("real", np.e), ("wave", np.exp(1j)), ("bell", np.exp(-3))):
        assert matrix(cell, "sin 2 0 1", labels=labels)[0][1, 1] == pytest.approx(value)
    close(matrix("Jp", "K 0 1", parameters="jtot = 1")[0], [[0, 2**0.5], [0, 0]])
    close(matrix("Jy", "K 0 1", parameters="jtot = 1")[0], np.array([[0, 1], [-1, 0]]) / 2**0.5)


def test_exponents_and_comments():
    sop = read(op_text("1.5e-1 | q /* a */ | q\na | q", parameters="!a != !7 a = 2 /* b */ a = 3"))
    assert sop.coefficients.tolist() == [0.15, 2]
    assert warned(sop, "line 3", "exponent")
    for text in (op_text("a | q", parameters="a = 2 ! two"), op_text("2 | q ! two"), op_text("1 | q\n!2 | q")):
        assert "'!'" in str(refusal(text)) or "'#'" in str(refusal(text))


def test_readsrf_is_in_fortran_order_of_the_cells_columns():
    values = np.random.default_rng(0).normal(size=(4, 2, 3))
    data = "\n".join(map(repr, values.ravel(order="F").tolist()))
    basis = {"a": "sin 2 1 2", "b": "sin 3 0 1", "c": "sin 4 0 1"}
    sop = read(op_text("2 |3&1&2 V", "a b c", labels="V = readsrf{v.dat ascii}"), basis=basis, files={"v.dat": data})
    close(sop.to_dense(), 2 * np.diag(values.transpose(1, 2, 0).ravel()), 1e-14)
    sop = read(op_text("2 | V", "c a b", labels="V = readsrf{v.dat ascii}"), basis=basis, files={"v.dat": data})
    close(sop.to_dense(), 2 * np.diag(values.ravel()), 1e-14)


def test_spin_changes_the_derivatives():
    close(matrix("dq^2", "sin 2 -0.5 0.5 spin")[0], [[0, 0.5], [0.5, 0]])
    close(matrix("dq", "sin 2 -0.5 0.5 spin")[0], [[0, -0.5], [0.5, 0]])
    assert matrix("dq^2", "sin 2 -0.5 0.5")[0][0, 0] < 0


def test_a_power_is_a_power_and_equal_factors_are_stored_once():
    sop = read(op_text("1 | q^3\n1 | q*q\n1 | q^2\n1 | f^0\n1 | q^3", labels="f = q[1]"), basis={"x": "sin 3 1 3"})
    assert [own.tolist() for own in sop.factors[0]] == [[1, 1, 1], [1, 8, 27], [1, 4, 9]]
    assert isinstance(sop, opsvc.SOP)
