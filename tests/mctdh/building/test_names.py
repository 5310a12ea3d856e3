"""Names of modes, labels and parameters that mean more than they seem to."""

import numpy as np
import pytest

from tests.support import close, matrix, op_text, read, refusal, section, warned

ROWS = "1 |1 S1&1\n1 |2 q\n1 |3 q\n1 |4 q\n1 |3 q |4 q"


def basis(names):
    return section("PBASIS", "el el 2\n" + "\n".join(f"{name} sin 2 1 2" for name in names))


@pytest.mark.parametrize(
    ("names", "lost", "idle"), [("uvw", "a, b, c", "u, v, w"), ("avw", "b, c", "v, w"), ("Abc", "a", "A")]
)
def test_modes_under_other_names_are_refused(names, lost, idle):
    op = op_text(ROWS, "el a b c")
    assert f"only the table has {lost}, and only the basis has {idle}." in str(refusal(op, basis(names)))
    assert len(read(op, basis(names), all_modes=True).terms) == 5


def test_no_matching_grid_mode_is_refused_however_few_terms_are_lost():
    assert "1 of 3 terms" in str(refusal(op_text("1 |1 S1&1\n1 |1 S2&2\n1 |2 q", "el a"), basis("u")))


def test_a_smaller_model_is_read_and_a_small_mismatch_is_named():
    op = op_text(ROWS, "el a b c")
    close(read(op, basis("a")).to_dense(), np.diag([2, 3, 1, 2]))
    assert not warned(read(op, basis("a")), "do not match")
    assert warned(read(op, basis("ubc")), "only the table has a,", "only the basis has u.")


def test_a_named_operator_need_not_list_every_mode():
    op = (
        op_text(ROWS, "el a b c")
        + "HAMILTONIAN-SECTION_mu\nmodes|b|c\n1 |1 q\n1 |2 q\n1 |2 q^2\nend-hamiltonian-section"
    )
    assert len(read(op, basis("ab"), operator="mu").terms) == 1


@pytest.mark.parametrize(
    ("labels", "surface"),
    [
        ("V_x = q[1]", ""),
        ("V_x = srffile{s}\nf_x = q[1]", op_text("1 | f_x")),
        ("V_x = srffile{s}", op_text("1 | f_x", labels="f_x = q[1]")),
    ],
)
def test_a_label_named_after_a_mode_adds_nothing_where_the_table_uses_it(labels, surface):
    sop = read(op_text("3 | V_x", labels=labels), files={"s.srf": surface}, basis={"x": "sin 3 1 3"})
    close(sop.to_dense(), np.diag([0, 3, 6]))
    assert not sop.warnings


def test_such_a_label_in_a_named_operator_alone_is_in_doubt():
    op = op_text("1 | q", labels="f_x = q[1]") + "HAMILTONIAN-SECTION_mu\nmodes|x\n1 | f_x\nend-hamiltonian-section"
    sop = read(op, basis={"x": "sin 3 1 3"})
    close(sop.to_dense(), np.diag([1, 3, 5]))
    assert warned(sop, "'f_x'", "not known") and not warned(sop, "as in MCTDH")
    close(read(op.replace("f_x", "f"), basis={"x": "sin 3 1 3"}).to_dense(), np.diag([1, 2, 3]))


@pytest.mark.parametrize("mode", ["R1_F(1,BF)", "u(1,2)", "r'"])
def test_the_mass_of_a_mode_whose_name_no_parameter_can_hold(mode):
    assert "no mass_MODE" in str(refusal(op_text("1 | KE", mode, f"mass_{mode} = 4")))
    close(read(op_text("-0.5/m | dq^2", mode, "m = 4")).to_dense(), matrix("KE", "HO 21 0 1")[0] / 4)


def test_parameters_that_differ_after_32_characters():
    a, b = "w" * 32 + "a", "w" * 32 + "b"
    sop = read(op_text(f"{b} | q", parameters=f"{a} = 1\n{b} = 2"))
    assert sop.coefficients[0] == 2 and warned(sop, "32 characters")


def test_a_surface_on_fewer_modes_than_its_row_must_name_its_columns():
    options = {"files": {"v": "1\n2\n3\n4"}, "basis": {"*": "sin 2 1 2"}}
    assert "'|1&2 V'" in str(refusal(op_text("1 | V | 1 | 1", "a b c", labels="V = readsrf{v ascii}"), **options))
    sop = read(op_text("1 |1&2 V", "a b c", labels="V = readsrf{v ascii}"), **options)
    close(sop.to_dense(), np.diag([1, 1, 3, 3, 2, 2, 4, 4]))
