"""The weighted norm, against dense matrices in the eigenbases of the modes' own operators."""

from functools import reduce

import numpy as np
import pytest

import opsvc
from opsvc.operators.matrices import dense as full
from tests import dense
from tests.support import close, matrix, op_text, read, warned

ROWS = """0.010 |1 KE |4 S1&1
0.012 |1 KE |4 S2&2
0.005 |1 q^2
0.001 |1 q |4 S1&1
0.0002 |1 q^4
0.020 |2 KE
0.010 |2 q^2
0.015 |3 KE
0.007 |3 q^2
0.003 |4 S2&2
0.002 |2 q |4 S1&2
0.0004 |1 q |2 q^2
0.0003 |1 q^3 |3 q
0.0002 |2 q^2 |3 q^2 |4 S1&1
0.0001 |1 q^2 |2 q^3 |3 q |4 S1&2
0.0002 |1 dq |3 dq
0.0001*I |1 q |2 q |4 Z1&2
-0.0001*I |1 q |2 q |4 Z2&1"""
SIZES = [5, 5, 5, 2]


class Weighted:
    def __init__(self, ratio):
        self.sop = read(op_text(ROWS, "a b c el"), points=5)
        self.matrix = self.sop.to_dense()
        kinetic, q = (matrix(cell, "HO 5 0 1 1")[0] for cell in ("KE", "q"))
        first = 0.005 * q**2 + 0.0002 * q**4
        by_state = [
            [0.010 * kinetic + first + 0.001 * q, 0.012 * kinetic + first],
            [0.02 * kinetic + 0.01 * q**2],
            [0.015 * kinetic + 0.007 * q**2],
        ]
        self.lowest = [np.linalg.eigh(np.mean(own, axis=0))[1][:, :1] for own in by_state]
        rho = ratio ** np.arange(5.0) / np.sum(ratio ** np.arange(5.0))
        mixtures = [np.mean([u * rho @ u.T for _, u in map(np.linalg.eigh, own)], axis=0) for own in by_state]
        weights, self.states = zip(*map(np.linalg.eigh, [*mixtures, np.eye(2) / 2]))
        self.roots = [np.sqrt(np.add.outer(p, p) / 2) for p in weights]

    def scaled(self, whole):
        turn = reduce(np.kron, self.states)
        return reduce(np.kron, self.roots) * (turn.T @ whole @ turn)

    def check_error(self, result):
        change = result.to_dense() - self.matrix
        error = np.linalg.norm(self.scaled(change)) / np.linalg.norm(self.scaled(self.matrix))
        assert error > 1e-5
        assert result.error.measured == pytest.approx(error, rel=1e-6)
        assert result.error.bound >= error * (1 - 1e-6)
        psi = reduce(np.kron, [*self.lowest, np.eye(2) / 2**0.5])
        assert result.error.energy_shift == pytest.approx(np.trace(psi.T @ change @ psi).real, abs=1e-14)
        assert result.error.residual == pytest.approx(np.linalg.norm(change @ psi), rel=1e-6)
        close(result.to_dense(), result.to_dense().conj().T)


@pytest.mark.parametrize("ratio", [1.0, 0.3, 0.02])
def test_nspos_spectra_and_errors(ratio):
    model = Weighted(ratio)
    natural = opsvc.compress(model.sop, max_rank=3, weight=ratio)
    model.check_error(natural)
    assert natural.uniform_modes == (None if ratio == 1 else ("el",))
    values = dense.tensor(model.scaled(model.matrix), SIZES)
    for k, (u, root) in enumerate(zip(model.states, model.roots)):
        vectors, singular, _ = np.linalg.svd(dense.unfolded(values, k), full_matrices=False)
        np.testing.assert_allclose(dense.padded(natural.eigenvalues[k], 25), dense.padded(singular**2, 25), atol=1e-12)
        nspos = np.array([(root * (u.T @ full(one) @ u)).ravel() for one in natural.nspos[k]])
        np.testing.assert_allclose(abs(nspos.conj() @ vectors[:, : len(nspos)]), np.eye(len(nspos)), atol=1e-8)
    np.testing.assert_allclose(
        opsvc.smi(model.sop, weight=ratio).smi, dense.smi(model.scaled(model.matrix), SIZES), atol=1e-11
    )
    np.testing.assert_allclose(opsvc.smi(natural).smi, dense.smi(natural.to_dense(), SIZES), atol=1e-11)


@pytest.mark.parametrize("ratio", [1.0, 0.3])
def test_a_cut_mpo(ratio):
    model = Weighted(ratio)
    mpo = opsvc.to_mpo(model.sop, max_bond=3, weight=ratio)
    model.check_error(mpo)
    np.testing.assert_allclose(opsvc.smi(mpo).smi, dense.smi(mpo.to_dense(), SIZES), atol=1e-11)
    with pytest.raises(opsvc.InputError, match="no terms"):
        opsvc.compress(mpo, weight=0.3)


@pytest.mark.parametrize("ratio", [1.0, 0.3])
@pytest.mark.parametrize("room", [7, 10, 13, 16])
def test_pruned_rows_are_a_least_squares_fit(ratio, room):
    model = Weighted(ratio)
    pruned = opsvc.prune(model.sop, max_terms=room, weight=ratio)
    model.check_error(pruned)
    assert np.count_nonzero(pruned.coefficients.real) + np.count_nonzero(pruned.coefficients.imag) <= room
    assert all(term in list(pruned.terms) for term in model.sop.terms if len(term) == 1)
    columns = [
        model.scaled(opsvc.SOP(pruned.modes, pruned.factors, [1.0], [term]).to_dense()).ravel() for term in pruned.terms
    ]
    best = np.linalg.lstsq(np.transpose(columns), model.scaled(model.matrix).ravel())[0]
    close(pruned.coefficients, best, 1e-7)


def test_too_few_rows_give_the_least_possible():
    with pytest.raises(opsvc.InputError, match="least possible is 7"):
        opsvc.prune(Weighted(1).sop, max_terms=6)


def test_enough_rows_change_nothing():
    model = Weighted(1)
    pruned = opsvc.prune(model.sop, max_terms=18)
    close(pruned.to_dense(), model.matrix, 1e-15)
    assert pruned.error.measured == 0


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [1e-2, 1e-6, 1e-30])
@pytest.mark.parametrize("basis", ["HO 200 0 1 1", "sin 301 -20 20"])
def test_tiny_weights_leave_the_corners_of_a_large_grid_alone(ratio, basis):
    rows = "1 |1 KE\n0.5 |1 q^2\n1d-4 |1 q^4\n0.1 |1 q |2 S1&2\n1d-7 |1 q^6 |2 S1&1\n0.3 |1 wall |2 S2&2"
    sop = read(op_text(rows, "x el", labels="wall = switch2[9,15]"), basis={"x": basis})
    for result in (opsvc.compress(sop, eps=0, weight=ratio), opsvc.to_mpo(sop, weight=ratio)):
        close(result.to_dense(), sop.to_dense(), 1e-7)
    cut = opsvc.compress(sop, max_rank=2, weight=ratio).to_dense()
    close(cut, cut.T, 1e-10)
    assert abs(cut).max() < 10 * abs(sop.to_dense()).max()


@pytest.mark.parametrize(
    ("rows", "basis", "reason"),
    [
        ("1 |1 q^2", "HO 9 0 1 1", "no kinetic"),
        ("1 |1 KE", "HO 9 0 1 1", "no potential"),
        ("1 |1 KE", "FFT 33 -5 5", "no potential"),
        ("1 |1 KE\n1 |1 exp^-1", "sin 60 0 9", "edge"),
        ("1 |1 KE\n-9 |1 q^2", "HO 9 0 1 1", "edge"),
        ("1 |1 KE\n-9 |1 cos", "exp 21 2pi", None),
        ("1 |1 KE\n5 |1 well", "sin 60 -1.5 9", None),
    ],
)
def test_a_mode_that_binds_nothing_stays_uniform(rows, basis, reason):
    sop = read(op_text(f"{rows}\n1 |1 q |2 S1&2", "x el", labels="well = morse1[1,1,0,0]"), basis={"x": basis})
    found = opsvc.compress(sop, max_rank=1, weight=0.3)
    assert found.uniform_modes == (("x", "el") if reason else ("el",))
    assert warned(found, "no weights on x", reason or "") == bool(reason)
    assert (found.error.energy_shift is None) == bool(reason)
