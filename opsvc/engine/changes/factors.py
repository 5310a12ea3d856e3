"""The factors of two operators on one mode, with those as one that differ only by a number."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opsvc.base.on_first_use import sparse
from opsvc.operators.matrices import Array, Matrix, diagonal_of, is_sparse
from opsvc.operators.stack import Stack

_LARGEST_LISTED = 64  # points; a larger dense matrix is known by what it does to a few vectors
_PROBES = 3
_ROUNDING = 1e-11
_LEAST_WEIGHT = 1e-9  # of a unit factor in a sum
_PIVOT = 0.618  # of the largest element; the first that is so large sets a factor's size and sign


def signatures(factors: Sequence[Matrix]) -> Array:
    """[factor, n]: numbers that are linear in a factor and tell it from others: its diagonal, and then the rest."""
    diagonals = np.array([diagonal_of(factor) for factor in factors])
    size, matrices = diagonals.shape[1], {f: factor for f, factor in enumerate(factors) if factor.ndim == 2}
    if not matrices:
        return diagonals
    if size <= _LARGEST_LISTED or all(map(is_sparse, matrices.values())):
        rows = sparse.vstack([sparse.coo_array(matrix).reshape((1, size**2)) for matrix in matrices.values()]).tocsc()
        used = np.flatnonzero(np.diff(rows.indptr))
        beside = rows[:, used[used % (size + 1) != 0]].toarray()
    else:
        probes = np.random.default_rng(0).normal(size=(size, _PROBES))
        images = Stack(list(matrices.values())).applied(probes) - diagonals[list(matrices), :, None] * probes
        beside = images.reshape(len(matrices), -1)
    rest = np.zeros((len(factors), beside.shape[1]), dtype=beside.dtype)
    rest[list(matrices)] = beside
    return np.hstack([diagonals, rest])


def _tolerances(factor: Matrix, signature: Array) -> Array:
    """A function is judged value by value, so that no wall hides a difference in the well."""
    sizes = np.abs(signature)
    typical = sizes.max() if factor.ndim == 2 or not sizes.any() else np.median(sizes[sizes > 0])
    return np.asarray(_ROUNDING * (sizes + typical))


@dataclass(frozen=True, eq=False)
class JointFactors:
    """Given factor f is scales[f] times joint factor numbers[f]. Joint factor n is given factor firsts[n]."""

    numbers: Array
    scales: Array
    firsts: list[int]
    signatures: Array  # of the joint factors

    @classmethod
    def of(cls, factors: Sequence[Matrix]) -> JointFactors:
        """The first factor is the identity."""
        rows = signatures(factors)
        sizes = np.abs(rows)
        pivots = rows[np.arange(len(rows)), np.argmax(sizes >= _PIVOT * sizes.max(axis=1, keepdims=True), axis=1)]
        keys = rows / np.where(pivots != 0, pivots, 1)[:, None] @ np.random.default_rng(0).normal(size=rows.shape[1])
        numbers, scales, firsts = np.zeros(len(rows), dtype=int), np.zeros(len(rows), dtype=rows.dtype), list[int]()
        for f in np.flatnonzero(pivots).tolist():
            for number in np.flatnonzero(np.abs(keys[firsts] - keys[f]) < np.sqrt(_ROUNDING)).tolist():
                scale = pivots[f] / pivots[firsts[number]]
                if (np.abs(rows[f] - scale * rows[firsts[number]]) <= _tolerances(factors[f], rows[f])).all():
                    numbers[f], scales[f] = number, scale
                    break
            else:
                numbers[f], scales[f] = len(firsts), 1
                firsts.append(f)
        return cls(numbers, scales, firsts, rows[firsts])


def in_earlier_rows(rows: Array) -> Array:
    """W with rows = W · rows, in which a sum of earlier rows is that sum, and any other row is itself."""
    # Each column is scaled by its largest, so that a wall does not make all functions alike.
    units = rows / np.maximum(np.abs(rows).max(axis=0), 1e-300)
    norms = np.maximum(np.linalg.norm(units, axis=1), 1e-300)
    units = units / norms[:, None]
    basis, independent = np.zeros((0, units.shape[1]), dtype=units.dtype), []
    for index, unit in enumerate(units):
        rest = unit - basis.conj() @ unit @ basis
        rest -= basis.conj() @ rest @ basis
        if np.linalg.norm(rest) > _ROUNDING:
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
            independent.append(index)
    weights = np.eye(len(rows), dtype=units.dtype)
    if len(dependent := np.setdiff1d(np.arange(len(rows)), independent)):
        sums = np.linalg.lstsq(units[independent].T, units[dependent].T)[0].T
        weights[dependent] = 0
        sums[np.abs(sums) < _LEAST_WEIGHT] = 0
        weights[np.ix_(dependent, np.array(independent))] = sums * norms[dependent, None] / norms[independent]
    return weights
