"""DMRG on models with symmetry blocks, several wells or holes, whose levels are known."""

import numpy as np
import pytest
import scipy.sparse.linalg

import opsvc
from opsvc.base.notes import WAVENUMBERS
from opsvc.base.threads import serial_blas
from opsvc.engine.levels import CONVERGED, choice, doubts
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.levels.remarks import remarks
from tests.engine.levels import models

QUICK_SEEDS = 2


def by_dmrg(operator, count, **search):
    with serial_blas():
        landscape = Landscape(operator, count, **search)
        return doubts.judge(landscape, choice.DMRG.solve(landscape, choice.allowed_cost(1)))


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=() if seed < QUICK_SEEDS else pytest.mark.slow) for seed in range(200)]
)
def test_dmrg_converges_to_the_known_levels(seed):
    model = models.model(seed)
    judged = by_dmrg(model.operator, len(model.levels))
    assert judged.convergence.max() <= CONVERGED and not judged.in_hole.any()
    assert judged.solution.levels * WAVENUMBERS == pytest.approx(model.levels, abs=0.1)


def torsions(count):
    """Each has two equal minima, so the lowest level is 2^count-fold."""
    rows, basis = models.oscillator("s", 250), {"s": "HO 9 0 1 1"}
    for k in range(count):
        p, y = f"p{k}", f"y{k}"
        rows += [(-1.5, {p: "dq^2"}), (700, {p: "c2"}), (420, {p: "sin", y: "q"}), *models.oscillator(y, 380)]
        basis |= {p: "exp 41 2pi", y: "HO 13 0 1 1"}
    return models.operator_of(rows, basis, "c2 = cos[2.0,0.0]")


def lowest_of_three_torsions():
    """The soft mode's zero point is in the level of each single one."""
    one = scipy.sparse.linalg.eigsh(torsions(1).to_sparse(), k=1, which="SA", return_eigenvectors=False)[0]
    return 3 * one - 250 / WAVENUMBERS


@pytest.mark.slow
def test_every_combination_of_minima_is_found():
    found = opsvc.levels(torsions(3), count=8)
    assert found.levels == pytest.approx([lowest_of_three_torsions()] * 8, abs=CONVERGED / 10, rel=0)
    assert found.convergence.max() <= CONVERGED


def test_levels_are_not_called_converged_if_wells_were_passed_over():
    judged = by_dmrg(torsions(3), 8, seconds=0.02)
    is_wrong = np.abs(judged.solution.levels - lowest_of_three_torsions()) > CONVERGED
    assert is_wrong.any() and (judged.convergence[is_wrong] > CONVERGED).all()
    assert any("may be missing" in text for text in remarks(judged))
