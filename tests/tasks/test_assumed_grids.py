"""`--points auto`, holes and small grids, as a user meets them."""

import re

import numpy as np
import pytest

import opsvc
from opsvc.base.notes import WAVENUMBERS
from opsvc.tasks.levels import LEVELS
from tests.engine.levels.models import operator_of, oscillator
from tests.support import op_text, read, warned

CM = "cm = 1.0, cm-1"
BEND_AND_STRETCH = "1100*cm |1 KE\n550*cm |1 q^2\n-18*cm |1 q^4\n1900*cm |2 KE\n950*cm |2 q^2\n-12*cm |1 q^2 |2 q"
DISPLACED = "800*cm |1 KE\n400*cm |1 q^2\n3600*cm |1 q"
STRETCH_FOR_VHCI = """Comment: a stretch
HCI_Eps: 0
HBOptimizationStates: 5
PT2: 0
PT2_Eps: 0
Max_quanta: 10
Modes: 2
 0 3100.0 10
 1 4000.0 10
Force_constants: 3
 3 0 0 0 -1700.0
 4 0 0 0 0 20.0
 3 0 1 1 40.0
"""


def in_cm(rows, modes, **options):
    return read(op_text(rows, modes, parameters=CM), **options)


def dense_levels(operator):
    return np.linalg.eigvalsh(operator.to_dense()) * WAVENUMBERS


def test_levels_leave_a_hole_out_and_say_which_grid_they_took():
    found = opsvc.levels(in_cm(BEND_AND_STRETCH, "b s"), count=3)
    assert found.levels * WAVENUMBERS == pytest.approx(
        dense_levels(in_cm(BEND_AND_STRETCH, "b s", points=13))[:3], abs=0.02
    )
    assert found.in_hole == (False,) * 3 and found.options["points"] == "auto"
    assert found.sizes[0] < 21 == found.sizes[1] and warned(found, f"chose {found.sizes[0]} points for b,")
    assert [a.quanta for a in found.assignments] == [{"b": 0, "s": 0}, {"b": 1, "s": 0}, {"b": 0, "s": 1}]


@pytest.mark.parametrize("basis", [{"points": 21}, {"basis": {"b": "sin 120 -6 6"}, "points": 9}])
def test_a_given_basis_is_kept_and_its_hole_states_are_marked(basis):
    operator = in_cm(BEND_AND_STRETCH, "b s", **basis)
    energies, states = np.linalg.eigh(operator.to_dense())
    beyond_barrier = np.repeat(np.abs(operator.modes[0].grid) > 3.9, operator.modes[1].size)
    in_hole = (states[beyond_barrier, :6] ** 2).sum(axis=0) > 0.5
    found = opsvc.levels(operator, count=6)
    assert found.levels == pytest.approx(energies[:6], abs=1e-10)
    assert in_hole.any() and not in_hole.all() and found.in_hole == tuple(in_hole)
    assert [row[4] == "NO: hole or edge" for row in list(LEVELS.summary(found))[1].rows] == list(in_hole)


def test_inspect_names_a_size_that_leaves_the_hole_out():
    (warning,) = (text for text in opsvc.inspect(in_cm(BEND_AND_STRETCH, "b s")).warnings if "hole" in text)
    mended = in_cm(BEND_AND_STRETCH, "b s", points=int(re.search(r"--points (\d+)", warning)[1]))
    assert not any(opsvc.levels(mended).in_hole) and not warned(opsvc.inspect(mended), "hole")
    assert np.diff(dense_levels(mended))[0] == pytest.approx(1040, abs=5)


def test_a_displaced_well_gets_a_larger_grid():
    found = opsvc.levels(in_cm(DISPLACED, "a"), count=4)
    assert found.levels * WAVENUMBERS == pytest.approx(-8100 + 800 * (np.arange(4) + 0.5), abs=1e-3)
    assert warned(found, f"chose {found.sizes[0]} points for a, to hold the levels")


@pytest.mark.parametrize("shift", [7, 12])
def test_so_does_one_that_lies_off_the_first_grid_on_an_upper_state(shift):
    rows = f"500*cm |1 KE\n250*cm |1 q^2\n{500 * shift}*cm |1 q |2 S2&2\n{250 * shift**2 + 300}*cm |2 S2&2"
    found = opsvc.levels(in_cm(rows, "a el"), count=3)
    assert found.levels * WAVENUMBERS == pytest.approx([250, 550, 750], abs=1e-3)
    assert [a.quanta for a in found.assignments] == [{"a": 0, "el": 0}, {"a": 0, "el": 1}, {"a": 1, "el": 0}]
    assert warned(opsvc.levels(in_cm(rows, "a el", points=21), count=3), "cuts off another well")


@pytest.mark.parametrize(
    "basis",
    ["HO 21 0 1 1", "HO 25 0 1 1", "HO 12 -4.5 4 1", "HO 14 -4.5 0.25 1", "sin 40 -7 2", "sin 11 -10 2", "FFT 40 -7 2"],
)
def test_a_grid_that_is_too_small_is_reported_with_its_error(basis):
    found = opsvc.levels(in_cm(DISPLACED, "a", basis={"a": basis}), count=3)
    worst = np.abs(found.levels * WAVENUMBERS + 8100 - 800 * (np.arange(3) + 0.5)).max()
    (warning,) = (text for text in found.warnings if "is too small for" in text)
    assert worst / 4 < float(re.search(r"about ([\d,.]+) cm", warning)[1].replace(",", "")) < 4 * worst


def test_a_grid_that_is_large_enough_is_not():
    for basis in ("HO 50 0 1 1", "sin 50 -11 2", "FFT 48 -11 2", "HO 5 -4.5 1 1"):
        assert not opsvc.levels(in_cm(DISPLACED, "a", basis={"a": basis}), count=3).warnings


def test_a_periodic_grid_has_no_edge_however_it_is_typed():
    rows = "-4*cm | dq^2\n-500*cm | cos\n-900*cm | cos^2"
    results = [opsvc.levels(in_cm(rows, "x", basis={"x": line})) for line in ("FFT 60 2pi", "FFT 60 0 6.178465552")]
    assert results[1].levels == pytest.approx(results[0].levels, abs=1e-10)
    assert not results[1].warnings and not any(results[1].in_hole)


def test_a_potential_without_a_well_is_said_to_have_none():
    found = opsvc.levels(
        in_cm("1000*cm |1 KE\n-300*cm |1 q^3\n-900*cm |1 q\n900*cm |2 KE\n450*cm |2 q^2", "a b"), count=2
    )
    assert all(found.in_hole) and warned(found, "no level of a well was found")


def test_a_state_that_slides_off_the_grid_does_not_hide_the_well_of_another():
    rows = "1000*cm |1 KE\n500*cm |1 q^2 |2 S2&2\n-200*cm |1 q^3 |2 S1&1\n-900*cm |1 q |2 S1&1"
    found = opsvc.levels(in_cm(rows, "a el"), count=2)
    assert found.levels[~np.array(found.in_hole)][0] * WAVENUMBERS == pytest.approx(500)


def test_a_force_field_without_a_safe_grid_gives_the_levels_of_its_well():
    """Second-order perturbation theory gives the zero point."""
    names, coupling = [f"q{k}" for k in range(8)], -120.0
    rows = [row for name in names for row in oscillator(name, 2000)]
    rows.append((coupling, dict.fromkeys(names[:4], "q")))
    rows.append((-0.4, dict.fromkeys(names[2:], "q^2")))
    found = opsvc.levels(operator_of(rows, dict.fromkeys(names, "HO 9 0 1 1")), count=1)
    assert warned(found, "without those of a hole")
    assert found.levels * WAVENUMBERS == pytest.approx([8000 - coupling**2 / 16 / 8000 - 0.4 / 64], abs=0.005)


def test_the_basis_that_is_written_for_another_programs_file_holds_the_well(tmp_path):
    (tmp_path / "ff.inp").write_text(STRETCH_FOR_VHCI)
    source = opsvc.load(tmp_path / "ff.inp")
    assert [mode.size for mode in source.modes] == [21, 21] and np.diff(dense_levels(source))[0] < 2500
    opsvc.save(source, tmp_path / "ff.op")
    written = opsvc.load(tmp_path / "ff.op", inp=tmp_path / "ff.basis.inp")
    small = dense_levels(opsvc.load(tmp_path / "ff.inp", points=10))
    assert dense_levels(written)[:3] == pytest.approx(small[:3], abs=3)
    assert opsvc.compare(source, written).distance < 1e-14
    assert opsvc.load(tmp_path / "ff.inp", points="auto").modes == written.modes


def test_symbols_that_are_equal_on_the_first_grid_only_keep_it():
    """Both steps are zero on 21 points, where the reader takes them as one factor."""
    rows = DISPLACED + "\n1 |1 near\n1 |1 far"
    found = opsvc.levels(read(op_text(rows, "a", parameters=CM, labels="near = rstep[-6]\nfar = rstep[-60]")), count=1)
    assert found.sizes == (21,) and warned(found, "is too small")


@pytest.mark.parametrize("points", ["many", 0, 2.5])
def test_points_is_a_size_or_auto(tmp_path, points):
    with pytest.raises(opsvc.InputError, match="points cannot be"):
        opsvc.load(tmp_path / "h.op", points=points)
