"""DMRG for several states at once: they share all cores but the centre, which has an index for the state.

A core is [left, function, right], an operator's core [left, row, column, right], and an environment
[bra, operator's bond, ket]. Sweeps run from left to right, and the chain is mirrored after each. A bond keeps the
states' largest Schmidt vectors, and gains the leading directions of their two-site residual (as in the AMEn method
of Dolgov and Savostyanov), so that it can grow and change its symmetries at the cost of one site.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from opsvc.engine.levels.davidson import Separable, davidson
from opsvc.operators.matrices import Array
from opsvc.operators.sweeps import svd

_RESIDUAL = 1e-8  # hartree


class Effort(NamedTuple):
    """A bond keeps the Schmidt values above `cutoff`, but `least` to `most` of them, and gains `extra` states."""

    cutoff: float
    least: int
    most: int
    extra: int
    steps: int  # of Davidson's method at each site


def _as_matrix(operator: Array) -> Array:
    """[(row, right), (left, column)]."""
    return operator.transpose(1, 3, 0, 2).reshape(operator.shape[1] * operator.shape[3], -1)


def _half_applied(left: Array, matrix: Array, core: Array) -> Array:
    """The left environment and the site's operator applied to a core: [(bra, row), (operator's bond, right)]."""
    bond, size, right = core.shape
    carry = (left.reshape(-1, bond) @ core.reshape(bond, -1)).reshape(bond, -1, right)
    return np.asarray((matrix @ carry).reshape(bond * size, -1))


def _extended(left: Array, matrix: Array, core: Array) -> Array:
    right = core.shape[2]
    return np.asarray((core.reshape(-1, right).conj().T @ _half_applied(left, matrix, core)).reshape(right, -1, right))


def _density(centre: Array, axis: int) -> Array:
    """[bra, ket], such that its sum with a matrix, element by element, is the mean over the states."""
    rows = np.moveaxis(centre, axis, 0).reshape(centre.shape[axis], -1)
    return np.asarray(rows.conj() @ rows.T / len(centre))


class States:
    """`centre` [state, 1, function, right] stands for the first core; the other `cores` are right-orthogonal."""

    def __init__(self, products: Sequence[Array]) -> None:
        """From product states, as [state, function] for each mode."""
        carry, self.cores = np.ones((len(products[0]), 1)), []
        for vectors in products[:0:-1]:
            q, r = np.linalg.qr((vectors[:, :, None] * carry[:, None, :]).reshape(len(carry), -1).T)
            self.cores.append(q.T.reshape(q.shape[1], vectors.shape[1], -1))
            carry = r.T
        self.centre = products[0][:, None, :, None] * carry[:, None, None, :]
        self.cores = [self.centre[0], *self.cores[::-1]]
        self._random = np.random.default_rng(0)

    @property
    def bonds(self) -> list[int]:
        return [len(core) for core in self.cores[1:]]

    def there_and_back(
        self, operators: Sequence[Array], weights: Array, effort: Effort
    ) -> Iterator[tuple[int, Array, Array]]:
        """At each visit: the mode, the levels, and the centre. There are as many states as `weights`.

        The modes may have gained functions since the last call.
        """
        gains = [operator.shape[1] - core.shape[1] for operator, core in zip(operators, self.cores)]
        self.cores = [np.pad(core, ((0, 0), (0, gain), (0, 0))) for core, gain in zip(self.cores, gains)]
        self.centre = np.pad(self.centre, ((0, 0), (0, 0), (0, gains[0]), (0, 0)))
        self.centre = self.centre.astype(np.result_type(self.centre, *{operator.dtype for operator in operators}))
        mirrored = [operator.transpose(3, 1, 2, 0) for operator in operators[::-1]]
        behind = [np.ones((1, 1, 1))]
        for operator, core in zip(mirrored, self.cores[:0:-1]):
            behind.append(_extended(behind[-1], _as_matrix(operator), core.transpose(2, 1, 0)))
        last = len(operators) - 1
        for is_back, chain in enumerate((operators, mirrored)):
            rights, behind = behind, [np.ones((1, 1, 1))]
            for site, operator in enumerate(chain):
                right, matrix = rights.pop(), _as_matrix(operator)
                levels = self._solve(behind[-1], operator, matrix, right, count=len(weights), steps=effort.steps)
                yield last - site if is_back else site, levels, self.centre
                if site < last:
                    ahead = self._sketch(rights[-1], chain[site + 1], self.cores[site + 1], effort.extra + 4)
                    residuals = [
                        weight * (_half_applied(behind[-1], matrix, state) @ ahead[0] - level * _rows(state) @ ahead[1])
                        for weight, level, state in zip(weights, levels, self.centre)
                    ]
                    self._move(site, weights, np.hstack(residuals), effort)
                    behind.append(_extended(behind[-1], matrix, self.cores[site]))
            self.cores[last] = self.centre[0]
            self.cores = [core.transpose(2, 1, 0) for core in self.cores[::-1]]
            self.centre = self.centre.transpose(0, 3, 2, 1)

    def _solve(self, left: Array, operator: Array, matrix: Array, right: Array, *, count: int, steps: int) -> Array:
        shape, closing = self.centre.shape[1:], right.reshape(len(right), -1).T
        of_left, of_site, of_right = (_density(self.centre, axis) for axis in (1, 2, 3))
        before, after = np.einsum("awb,ab->w", left, of_left), np.einsum("awb,ab->w", right, of_right)
        link = np.einsum("vstw,st->vw", operator, of_site)
        fields = [link @ after @ left, np.tensordot(before, operator, 1) @ after, before @ link @ right]

        def apply(vectors: Array) -> Array:
            return np.array([(_half_applied(left, matrix, v.reshape(shape)) @ closing).ravel() for v in vectors])

        iteration = davidson(
            apply, Separable(fields, count), self.centre.reshape(len(self.centre), -1), count, _RESIDUAL
        )
        found = deque(islice(iteration, steps + 1), maxlen=1)[0]
        self.centre = found.vectors.reshape(-1, *shape)
        return found.levels

    def _sketch(self, right: Array, operator: Array, core: Array, columns: int) -> tuple[Array, Array]:
        """All that lies right of a bond, on random vectors: with the operator applied, and without."""
        core = core.transpose(2, 1, 0)
        probes = self._random.normal(size=(len(core) * core.shape[1], columns))
        return _half_applied(right, _as_matrix(operator.transpose(3, 1, 2, 0)), core).T @ probes, _rows(core).T @ probes

    def _move(self, site: int, weights: Array, residuals: Array, effort: Effort) -> None:
        """Choose the states of the next bond, and take the centre across it."""
        count, left, size, _ = self.centre.shape
        states = self.centre.reshape(count, left * size, -1)
        weighted = np.hstack(list(weights[:, None, None] * states))
        squares, vectors = np.linalg.eigh(weighted @ weighted.conj().T)
        keep = int(np.clip(np.count_nonzero(squares > effort.cutoff**2), effort.least, effort.most))
        kept, others = vectors[:, ::-1][:, :keep], vectors[:, : max(len(vectors) - keep, 0)]
        if others.size:
            kept = np.hstack([kept, others @ svd(others.conj().T @ residuals)[0][:, : effort.extra]])
        self.cores[site], following = kept.reshape(left, size, -1), self.cores[site + 1]
        self.centre = np.tensordot(kept.conj().T @ states, following, 1)


def _rows(core: Array) -> Array:
    return core.reshape(-1, core.shape[2])
