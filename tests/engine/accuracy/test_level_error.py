"""The error in cm⁻¹, and the warnings and hints that follow from it."""

import re

import numpy as np
import pytest

import opsvc
from benchmarks.level_error import trials
from opsvc.base.notes import WAVENUMBERS
from tests.support import SAMPLES, op_text, read, warned

TWO_OSCILLATORS = "0.006 |1 KE\n0.003 |1 q^2\n0.006 |2 KE\n0.003 |2 q^2\n0.001 |1 q |2 q"


def levels(operator):
    return np.linalg.eigvalsh(operator.to_dense()) * WAVENUMBERS


@pytest.mark.slow
def test_the_figure_covers_the_truth_without_being_far_above_it(tmp_path):
    ratios = np.array([trial.figure / trial.moved for trial in trials(tmp_path, range(50, 53))])
    assert len(ratios) > 40
    assert np.mean(ratios >= 0.5) >= 0.95
    assert ratios.min() >= 0.1
    assert np.median(ratios) <= 30


JAHN_TELLER = """0.005 |1 KE\n0.0025 |1 q^2\n0.005 |2 KE\n0.0025 |2 q^2\n-0.0034 |3 S1&1
0.005 |1 q |3 S2&2\n-0.005 |1 q |3 S3&3\n0.005 |2 q |3 S2&3"""


def test_a_state_that_only_correlation_makes_the_lowest_is_probed():
    """The mean field puts A lowest, and no cut changes A."""
    sop = read(op_text(JAHN_TELLER, "x y el"), points=12)
    for cut in (opsvc.to_mpo(sop, max_bond=3, form="triangular"), opsvc.prune(sop, max_terms=7, weight=0.3)):
        moved = abs(levels(cut)[0] - levels(sop)[0])
        assert 20 < moved <= cut.error.level_error * WAVENUMBERS


def test_a_well_at_the_pole_of_an_angle_is_no_hole():
    rows = "3d-5 |1 j^2\n-0.005 |1 line\n-0.009 |1 bent\n0.005 |2 KE\n0.0025 |2 q^2\n0.006 |3 KE\n0.003 |3 q^2"
    rows += "\n0.011 |1 line |2 q\n0.003 |1 line |3 q"
    labels = "line = gauss[5,3.14159265]\nbent = gauss[5,1.3]"
    sop = read(op_text(rows, "theta r s", labels=labels), basis={"theta": "Leg 24 0 all", "r": "HO 11 0 1 1"}, points=5)
    cut = opsvc.prune(sop, max_terms=8)
    moved = abs(levels(cut)[0] - levels(sop)[0])
    assert 50 < moved <= cut.error.level_error * WAVENUMBERS
    assert not warned(cut, "hole")


def test_a_coupling_cut_beside_a_constant_warns_and_names_the_option_that_keeps_it():
    sop = read(op_text(f"-3000 |1 1\n{TWO_OSCILLATORS}", "a b"), points=12)
    for cut in (opsvc.to_mpo(sop, eps=1e-10), opsvc.compress(sop, eps=1e-10), opsvc.smi(sop, eps=1e-10)):
        # What is cut is 0.001 q q, which takes the ground state to 0.0005 times |1 1⟩.
        assert cut.error.level_error == pytest.approx(0.0005, rel=0.05)
        assert warned(cut, "may move the lowest level by 11", "with --traceless,")
        assert not warned(cut, "--weight")
    for kept in (opsvc.to_mpo(sop, eps=1e-10, traceless=True), opsvc.to_mpo(sop, max_bond=3, traceless=True)):
        found = levels(kept)
        np.testing.assert_allclose(found[1:3] - found[0], 0.006 * np.sqrt([5 / 6, 7 / 6]) * WAVENUMBERS, atol=1e-3)
        assert (kept.bonds, kept.warnings) == ((3,), sop.warnings)


@pytest.mark.parametrize("bond", [2, 3, 4, 5])
def test_the_constant_that_traceless_adds_back_counts_among_the_bonds(bond):
    sop = opsvc.load(SAMPLES / "pyrazine4.op", points=4)
    mpo = opsvc.to_mpo(sop, max_bond=bond, traceless=True)
    assert max(core.shape[-1] for core in mpo.to_cores()) <= bond
    whole = sop.to_dense()
    traceless = whole - np.trace(whole) / len(whole) * np.eye(len(whole))
    assert mpo.error.measured == pytest.approx(
        np.linalg.norm(mpo.to_dense() - whole) / np.linalg.norm(traceless), abs=1e-12
    )


@pytest.mark.slow
def test_a_hint_gives_the_figure_that_following_it_gives():
    sop = opsvc.load(SAMPLES / "pyrazine24.op")
    (warning,) = opsvc.prune(sop, max_terms=100).warnings[1:]
    promised = float(re.search(r"with --weight 0.3, by ([\d.]+) cm", warning)[1])
    weighted = opsvc.prune(sop, max_terms=100, weight=0.3)
    assert weighted.error.level_error * WAVENUMBERS == pytest.approx(promised, rel=0.01)
    assert warned(weighted, "may move the lowest level")
    assert not warned(weighted, "may move", "--")


def test_weights_are_not_offered_where_no_mode_has_a_well():
    sop = read(op_text("1 |1 q |2 q\n0.1 |1 q^2 |2 q^2\n0.1 |1 KE", "a b"), points=5)
    cut = opsvc.to_mpo(sop, max_bond=1)
    assert warned(cut, "may move the lowest level")
    assert not warned(cut, "--weight")


def test_a_cut_of_an_mpo_has_the_figure_too():
    mpo = opsvc.to_mpo(opsvc.load(SAMPLES / "pyrazine4.op", points=5))
    for cut in (opsvc.to_mpo(mpo, max_bond=3), opsvc.compress(mpo, max_rank=2)):
        moved = abs(levels(cut)[0] - levels(mpo)[0])
        assert 0.1 < moved <= cut.error.level_error * WAVENUMBERS < 100 * moved


def test_a_hole_that_the_cut_opens_is_found():
    """Only the small quartic term keeps the corner of the grid above the well."""
    rows = "0.01 |1 KE\n0.005 |1 q^2\n0.01 |2 KE\n0.005 |2 q^2\n-2d-4 |1 q^3 |2 q^3\n1.4d-5 |1 q^4 |2 q^4"
    sop = read(op_text(rows, "a b"), basis={"*": "HO 13 0 1 1"})
    cut = opsvc.prune(sop, max_terms=5, weight=0.01)
    moved = levels(sop)[0] - levels(cut)[0]
    assert moved > 10_000
    assert cut.error.level_error * WAVENUMBERS > moved / 2
    assert not warned(cut, "before any cut")
    holed = read(op_text(rows.replace("1.4d-5", "1d-6"), "a b"), basis={"*": "HO 13 0 1 1"})
    assert warned(opsvc.to_mpo(holed, max_bond=2), "before any cut")


def test_an_absorber_that_becomes_a_source_warns():
    rows = "5d-4 |1 KE\n0.01 |2 KE\n0.005 |2 q^2\n1 |1 cap\n0.02 |1 g |2 q\n0.004 |1 e |2 q^2"
    labels = "cap = CAP[5,2d-4,3]\ng = gauss[0.3,0]\ne = exp[-0.3,0]"
    sop = read(op_text(rows, "x y", labels=labels), basis={"x": "sin 24 -5 10"}, points=5)
    for cut in (opsvc.to_mpo(sop, max_bond=2), opsvc.compress(sop, max_rank=2), opsvc.to_mpo(sop, max_bond=9)):
        gain = np.linalg.eigvals(cut.to_dense()).imag.max()
        assert warned(cut, "absorber into a source") == (gain > 1e-12) == (cut.error.bound > 1e-10)
    assert not warned(opsvc.prune(sop, max_terms=5), "absorber")


def test_a_cut_that_breaks_hermiticity_warns():
    """The two couplings are Hermitian only together, and neither is the other's adjoint."""
    modes = [opsvc.Mode("a", 2), opsvc.Mode("b", 3)]
    up, skew, q = np.array([[0, 1.0], [0, 0]]), np.array([[0, -1.0], [1, 0]]), np.array([1.0, 2, 4])
    sop = opsvc.SOP.from_products(modes, [(1.0, {"b": q}), (2.0, {"a": up, "b": q}), (1.0, {"a": skew, "b": q})])
    assert opsvc.inspect(sop).hermitian
    cut = opsvc.prune(sop, max_terms=2)
    assert abs(cut.to_dense() - cut.to_dense().T).max() > 0.1
    assert warned(cut, "makes a Hermitian operator non-Hermitian")


@pytest.mark.parametrize("upper", ["0.1 |1 far^2 |3 S2&2\n0.002 |3 S2&2", "0.4 |1 wall |3 S2&2\n0.1 |3 S2&2"])
def test_weights_cover_the_well_of_each_electronic_state(upper):
    rows = f"1d-4 |1 KE\n0.15 |1 y^2 |3 S1&1\n{upper}\n0.008 |2 KE\n0.004 |2 q^2"
    rows += "\n-0.002 |1 y |2 q^2\n0.001 |1 y^3 |2 q^2 |3 S1&1\n0.001 |1 y^2 |2 q |3 S1&1"
    labels = "y = exp1[-1.1,1.9]\nfar = exp1[-0.7,3.3]\nwall = exp[-1.4,1.9]"
    sop = read(op_text(rows, "r q el", labels=labels), basis={"r": "sin 70 1.2 4.6"}, points=5)
    cut = opsvc.compress(sop, max_rank=5, weight=0.3)
    assert cut.error.bound > 1e-7
    assert abs(levels(cut) - levels(sop))[:6].max() < 0.5
    assert warned(cut, "give up the motion") == ("wall" in upper)
