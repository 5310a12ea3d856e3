"""What the written text says, and what the writer warns of."""

from dataclasses import replace

import numpy as np
import pytest

import opsvc
from opsvc.base.notes import Notes
from opsvc.mctdh.writing.op import write_operator
from tests import dense
from tests.support import close, op_text, read


def written(sop, name="h"):
    """The text, the operator that it reads as, and the warnings."""
    notes = Notes()
    text = write_operator(sop, name, notes)
    return text, read(text.op, text.inp, text.files), " ".join(notes.texts())


def section_lines(text, kind):
    body = text.split(f"{kind}-SECTION\n")[1].split("\nend-")[0]
    return [" ".join(line.split()) for line in body.split("\n")]


def on_one_mode(mode, factor):
    return opsvc.SOP.from_products([mode], [(1.0, {mode.name: factor})])


def test_plain_rows_come_back_as_they_were_without_a_warning():
    rows = ["0.5 |1 q^2", "-2.0 |1 q |2 S1&2", "3.0*I |2 Z1&2", "4.0 |1 1"]
    text, _, warnings = written(read(op_text("\n".join([*rows, "0.0 |1 dq"]), "x el"), points=5))
    assert section_lines(text.op, "HAMILTONIAN") == ["modes | x | el", *rows]
    assert [line.split()[:3] for line in section_lines(text.inp, "PRIMITIVE-BASIS")] == [
        ["x", "HO", "5"],
        ["el", "el", "2"],
    ]
    assert (text.rows, text.files, warnings) == (4, {}, "")


def test_rows_at_or_below_the_cutoff_of_mctdh_are_counted():
    sop = read(op_text("1d-9 | q\n-1d-10 | q^2\n1.1d-9 | q^3\n-1 | q^4"), points=5)
    assert "remove 2 rows at or below its cutoff of 1e-09" in written(sop)[2]


def test_no_row_is_lost_or_repeated_between_batches():
    count = 20_003
    sop = read(op_text("1 | q"), points=2)
    many = opsvc.SOP(sop.modes, sop.factors, np.arange(1.0, count + 1), [[(0, 1)]] * count, sop.labels)
    rows = section_lines(write_operator(many, "h", Notes()).op, "HAMILTONIAN")[1:]
    assert [float(row.split()[0]) for row in rows] == list(range(1, count + 1))


@pytest.mark.parametrize("mass", [1836.15267343, 1 / 3, 1e-3])
def test_a_mass_is_written_so_that_the_kinetic_energy_keeps_its_symbol(mass):
    sop = read(op_text("1 | KE\n1 | q", parameters=f"mass_x = {mass!r}"), points=5)
    text, again, _ = written(sop)
    (line,) = section_lines(text.op, "PARAMETER")
    assert float(line.removeprefix("mass_x = ").replace("d", "e")) == pytest.approx(mass, rel=1e-14, abs=0)
    assert text.files == {}
    close(again.to_dense(), sop.to_dense(), 1e-14)


def test_a_label_keeps_its_arguments_and_its_power():
    sop = read(op_text("1 | g^2\n1 | g\n1 | h^0.5", labels="g = exp[0.3,0.1]\nh = exp[-0.2,0.4]"), points=5)
    text, again, _ = written(sop)
    assert text.files == {}
    close(again.to_dense(), sop.to_dense(), 1e-14)


def test_a_label_that_nearly_gives_its_factor_is_not_trusted():
    sop = read(op_text("1 | q"), points=4)
    moved = replace(sop, factors=((sop.factors[0][0], sop.factors[0][1] + 1e-12),))
    close(written(moved)[1].to_dense(), moved.to_dense(), 1e-15)


def test_electronic_matrices_are_written_by_elements_counted_from_one():
    matrix = np.array([[0, 2, 0], [2, 0, 5], [0, 6, 7.0]])
    text, again, warnings = written(on_one_mode(opsvc.Mode("el", 3, kind="electronic"), matrix))
    rows = section_lines(text.op, "HAMILTONIAN")[1:]
    assert (sorted(rows), warnings) == (["2.0 |1 S1&2", "5.0 |1 Z2&3", "6.0 |1 Z3&2", "7.0 |1 S3&3"], "")
    close(again.to_dense(), matrix)


@pytest.mark.parametrize(
    ("factor", "caveats"),
    [
        ([0, 0, 2.0], []),
        ([[0, 0, 0], [0, 0, 2.0], [0, 0, 0]], ["S and Z"]),
        ([[0, 1j, 0], [0, 0, 2.0], [0, 0, 0]], ["read1d times shift"]),
    ],
)
def test_only_matrices_on_a_grid_carry_a_caveat(factor, caveats):
    _, again, warnings = written(on_one_mode(opsvc.Mode("x", 3), factor))
    assert [words for words in ("S and Z", "read1d times shift") if words in warnings] == caveats
    close(again.to_dense(), dense.square(factor))


@pytest.mark.parametrize(
    ("changes", "fits"),
    [
        ({}, True),
        ({"grid": None}, True),
        ({"grid": np.array([1, 2, 3 + 1e-7])}, False),
        ({"basis": "sin 4 1 3"}, False),
        ({"basis": "el 3"}, False),
        ({"basis": "nonsense"}, False),
        ({"basis": None}, False),
    ],
)
def test_a_basis_that_does_not_give_the_grid_is_replaced_with_a_warning(changes, fits):
    mode = opsvc.Mode("x", 3, **({"basis": "sin 3 1 3", "grid": np.array([1.0, 2, 3])} | changes))
    _, again, warnings = written(on_one_mode(mode, [4, 7, 5]))
    assert ("the basis of x is not known" not in warnings) == fits
    close(again.modes[0].grid, [1, 2, 3])
    close(again.to_dense(), np.diag([4, 7, 5]))


@pytest.mark.parametrize("count", [1, 2])
def test_several_electronic_modes_are_warned_of(count):
    modes = [opsvc.Mode(f"e{k}", 2, kind="electronic") for k in range(count)]
    assert ("type el" in written(opsvc.SOP.from_products(modes, [(1.0, {"e0": [1, 2]})]))[2]) == (count > 1)


def test_a_renamed_mode_takes_no_other_modes_name_and_is_announced():
    modes = [opsvc.Mode(name, 2) for name in ("a b", "a_b", "Time", "x" * 17)]
    _, again, warnings = written(opsvc.SOP.from_products(modes, [(1.0, {"a b": [1, 2]})]))
    assert [mode.name for mode in again.modes] == ["a_b1", "a_b", "Time1", "x" * 17]
    assert "'a b' is written as 'a_b1'" in warnings and f"unlike {'x' * 17}" in warnings


def test_operators_of_different_names_share_no_side_file():
    sop = on_one_mode(opsvc.Mode("x", 3), [4, 7, 5])
    names = [name for stem in ("a_b", "a b", "a?b") for name in written(sop, stem)[0].files]
    assert (names[0], len(set(names))) == ("a_b.1.dat", 3)


def test_a_coefficient_beyond_double_precision_is_refused():
    mode = opsvc.Mode("el", 2, kind="electronic")
    with pytest.raises(opsvc.InputError, match="double precision"):
        written(opsvc.SOP.from_products([mode], [(1e250, {"el": [1e100, 0]})]))


@pytest.mark.parametrize("label", ["KE", "nonsense", "exp[a,b]", "reY[1,0]"])
@pytest.mark.parametrize("mode", [opsvc.Mode("x", 3), opsvc.Mode("x", 3, kind="electronic")], ids=["grid", "el"])
@pytest.mark.parametrize("values", [[4, 7, 5], [0, 0, 0]])
def test_a_label_that_cannot_be_evaluated_or_scaled_gives_way_to_the_numbers(label, mode, values):
    sop = opsvc.SOP([mode], [[np.ones(3), np.array(values, dtype=float)]], [1, 2], [[], [(0, 1)]], [["1", label]])
    close(written(sop)[1].to_dense(), np.diag(1 + 2 * np.array(values)))


@pytest.mark.parametrize("mass", ["1836.15267343", "12.7", "0.003", "29156.9457"])
def test_a_mass_is_written_with_the_digits_that_it_was_given(mass):
    text = written(read(op_text("1 | KE", parameters=f"mass_x = {mass}"), points=5))[0]
    assert section_lines(text.op, "PARAMETER") == [f"mass_x = {mass}"]


def test_a_symbol_that_mctdh_may_read_otherwise_is_warned_of():
    text, _, warnings = written(read(op_text("1 | leg:2"), basis={"x": "sin 4 -0.5 0.5"}))
    assert (text.files, "in the written .op: leg:2" in warnings) == ({}, True)


def test_names_that_become_equal_when_made_safe_stay_apart():
    modes = [opsvc.Mode(name, 2) for name in ("a|b", "a_b")]
    _, again, warnings = written(opsvc.SOP.from_products(modes, [(1.0, {"a|b": [1, 2]})]))
    assert ([mode.name for mode in again.modes], "'a|b' is written as" in warnings) == (["a_b1", "a_b"], True)
