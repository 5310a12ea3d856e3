"""A mode's shape, its edges, and the wells and holes that follow from them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import opsvc
from opsvc.engine.states import wells
from opsvc.engine.states.axis import Axis
from opsvc.engine.states.mean_field import MeanField
from tests.support import op_text, read


def one_mode(rows, basis, **sections):
    return read(op_text(rows, **sections), basis={"x": basis})


@pytest.mark.parametrize(
    ("basis", "shape"),
    [
        ("HO 9 0 1 1", "line"),
        ("sin 9 -3 3", "line"),
        ("FFT 32 -10 10", "line"),
        ("FFT 32 2pi", "periodic"),
        ("exp 15 s-2pi/3", "periodic"),
        ("FFT 32 -4 4 periodic", "periodic"),
        ("FFT 32 0 6.0868357663", "periodic"),
        ("FFT 32 -3.1416 2.9452", "periodic"),
        ("exp 21 0 1.99466", "periodic"),
        ("FFT 32 0 6.283185", "periodic"),
        ("Leg 12 0 all", "polar"),
        ("sin 12 2pi/2", "polar"),
        ("Leg/R 30 0 all 0.5 2.5", "line"),
        ("K -2 2", "discrete"),
        ("el 3", "discrete"),
    ],
)
def test_a_mode_knows_its_shape_also_from_a_document(tmp_path, basis, shape):
    operator = one_mode("1 | 1", basis)
    opsvc.save(operator, tmp_path / "h.json")
    assert operator.modes[0].shape == opsvc.load(tmp_path / "h.json").modes[0].shape == shape


@pytest.mark.parametrize(
    ("rows", "basis", "edges"),
    [
        ("1 | KE\n1 | q^2", "FFT 32 -10 10", (0, 31)),
        ("1 | KE\n1 | lattice", "FFT 40 0 9.75", ()),  # two periods of 5
        ("1 | j^2\n1 | cos", "Leg 12 0 all", ()),
        ("1 | NN\n1 | AD\n1 | AA", "sin 12 0 11", ()),
        ("1 | q", "HO 9 0 1 1", ()),
    ],
)
def test_only_a_coordinate_on_a_line_has_edges(rows, basis, edges):
    operator = one_mode(rows, basis, labels="lattice = cos[1.2566370614359172,0]")
    assert Axis.of(operator.modes[0], operator.factors[0]).edges == edges


@given(st.sampled_from(["HO {} 0.3 2 1", "sin {} -2 3", "FFT {} -2 3"]), st.integers(6, 60), st.floats(0.01, 100))
def test_the_potential_is_told_from_any_kinetic_energy(basis, size, strength):
    operator = one_mode(f"{strength} | KE\n0.7 | q^3", basis.format(size))
    axis = Axis.of(operator.modes[0], operator.factors[0])
    assert axis.potential(operator.to_dense()) == pytest.approx(0.7 * operator.modes[0].grid ** 3, abs=1e-8)


@pytest.mark.parametrize("basis", ["HO 31 0 1 1", "sin 40 -7 7", "sin 400 -7 7", "FFT 64 -7 7"])
def test_a_well_is_kept_beside_a_deeper_hole_on_any_grid(basis):
    survey = wells.survey(MeanField(one_mode("0.01 | KE\n0.005 | q^2\n-1.5d-4 | q^4", basis)), 5.0, explored=3)
    (well,) = survey.wells
    assert well.energy == pytest.approx(0.005 - 0.75 * 1.5e-4 - 21 / 8 * 1.5e-4**2 / 0.01, abs=2e-6)
    assert len(survey.holes) == 2 and survey.holes[1].energy < 0


def test_a_box_without_a_potential_has_no_hole():
    survey = wells.survey(MeanField(one_mode("1 | KE", "sin 50 0 1 long")), 5.0, explored=3)
    assert not survey.holes and not survey.cut_off(survey.wells[0])
    assert [well.energy for well in survey.wells] == pytest.approx([np.pi**2 / 2])
