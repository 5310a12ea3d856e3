"""DMRG's sweep, for the states of a `BlockState` together.

The centre moves from mode to mode. At each it takes a few steps of Davidson's method towards the lowest states, with
all other cores fixed. The bond that it then crosses keeps the states' largest Schmidt vectors, and gains the leading
directions of their two-site residual (as in the AMEn method of Dolgov and Savostyanov). So a bond can grow at the cost
of one site. Sweeps run from left to right, and the chain is mirrored for the way back.

A residual never leaves the symmetry blocks that the states are in. So an exploring sweep also tries each state with the
present mode excited, and some noise.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from opsvc.engine.levels.block_state import (
    BlockState,
    as_matrix,
    environments,
    extended,
    half_applied,
    mirrored_operators,
)
from opsvc.engine.levels.davidson import Separable, davidson
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array

_RESIDUAL = 1e-8  # hartree; a state with less takes no further step
_SPARE_PROBES = 4  # random vectors beyond the directions that are sought in a residual
_NOISE_VECTORS = 2


@dataclass(frozen=True, kw_only=True)
class SweepSettings:
    """A bond keeps the Schmidt values above `cutoff`, but `least_bond` to `most_bond` of them, and gains `new_states`.

    With `follows`, each state stays near what it was, even if a lower one appears.
    """

    cutoff: float
    least_bond: int
    most_bond: int
    new_states: int
    davidson_steps: int
    follows: bool = False


class Sweeper:
    """Holds the states between sweeps, with their centre on the first mode."""

    def __init__(self, states: BlockState) -> None:
        self.states = states
        self._random = np.random.default_rng(0)

    def there_and_back(
        self, operators: Sequence[Array], weights: Array, settings: SweepSettings, exciters: Sequence[Array] = ()
    ) -> Iterator[tuple[Array, BlockState]]:
        """The levels and their states at each visit. There are as many as `weights`, which the bonds serve them by.

        `exciters` are a matrix for each mode, and make the sweep an exploring one.
        """
        dtype = np.result_type(*{part.dtype for part in operators})
        centre, cores = self.states.centre.astype(dtype), [core.astype(dtype) for core in self.states.right_cores]
        lefts = environments(mirrored_operators(operators[1:]), sweeps.mirrored(cores))
        for is_back in (False, True):
            rights, lefts = lefts, environments(operators[:1], [])
            behind: list[Array] = []
            for site, operator in enumerate(operators):
                left, matrix, exciter = lefts[-1], as_matrix(operator), exciters[site] if exciters else None
                levels, centre = self._lowest(centre, (left, operator, rights.pop()), len(weights), settings, exciter)
                ahead = cores[site:]
                yield levels, _mirrored(behind, centre, ahead) if is_back else BlockState(list(behind), centre, ahead)
                if ahead:
                    with_operator, without = self._sketch(rights[-1], operators[site + 1], ahead[0], settings)
                    residuals = [
                        weight * (half_applied(left, matrix, state) @ with_operator - level * _rows(state) @ without)
                        for weight, level, state in zip(weights.tolist(), levels.tolist(), centre)
                    ]
                    core = _bond_states(centre, weights, np.hstack(residuals), settings)
                    across = _rows(core).conj().T @ centre.reshape(len(centre), -1, centre.shape[3])
                    centre = np.tensordot(across, ahead[0], 1)
                    behind.append(core)
                    lefts.append(extended(left, matrix, core))
            centre, cores = centre.transpose(0, 3, 2, 1), sweeps.mirrored(behind)
            operators, exciters = mirrored_operators(operators), exciters[::-1]
        self.states = BlockState([], centre, cores)

    def _lowest(
        self,
        centre: Array,
        surroundings: tuple[Array, Array, Array],
        count: int,
        settings: SweepSettings,
        exciter: Array | None,
    ) -> tuple[Array, Array]:
        """The levels and the new centre, given the left environment, the site's operator and the right one."""
        left, operator, right = surroundings
        shape, matrix, closing = centre.shape[1:], as_matrix(operator), right.reshape(len(right), -1).T
        precondition = Separable(_mean_fields(centre, left, operator, right), count)

        def apply(vectors: Array) -> Array:
            cores = vectors.astype(matrix.dtype, copy=False).reshape(-1, *shape)
            return np.array([(half_applied(left, matrix, core) @ closing).ravel() for core in cores], vectors.dtype)

        start = centre.reshape(len(centre), -1).astype(np.result_type(centre, float))
        if exciter is not None:
            noise = self._random.normal(size=(_NOISE_VECTORS, start.shape[1])).astype(start.dtype)
            start = np.vstack([start, (exciter @ centre).reshape(start.shape), precondition(noise, np.zeros(1))])
        iteration = davidson(apply, precondition, start, count, _RESIDUAL, follows=settings.follows)
        (ritz,) = deque(islice(iteration, settings.davidson_steps + 1), maxlen=1)
        return ritz.levels, ritz.vectors.reshape(-1, *shape).astype(matrix.dtype, copy=False)

    def _sketch(self, right: Array, operator: Array, core: Array, settings: SweepSettings) -> tuple[Array, Array]:
        """All that lies right of a bond, on random vectors: with the operator applied, and without."""
        core = core.transpose(2, 1, 0)
        shape = len(core) * core.shape[1], settings.new_states + _SPARE_PROBES
        probes = self._random.normal(size=shape).astype(core.real.dtype)
        return half_applied(right, as_matrix(operator.transpose(3, 1, 2, 0)), core).T @ probes, _rows(core).T @ probes


def _mirrored(behind: Sequence[Array], centre: Array, ahead: Sequence[Array]) -> BlockState:
    return BlockState(sweeps.mirrored(ahead), centre.transpose(0, 3, 2, 1), sweeps.mirrored(behind))


def _mean_fields(centre: Array, left: Array, operator: Array, right: Array) -> list[Array]:
    """The site's problem on each of the centre's three axes, averaged over the other two."""
    densities = []
    for axis in (1, 2, 3):
        rows = np.moveaxis(centre, axis, 0).reshape(centre.shape[axis], -1)
        densities.append(rows.conj() @ rows.T / len(centre))
    before, after = np.einsum("awb,ab->w", left, densities[0]), np.einsum("awb,ab->w", right, densities[2])
    link = np.einsum("vstw,st->vw", operator, densities[1])
    return [link @ after @ left, np.tensordot(before, operator, 1) @ after, before @ link @ right]


def _bond_states(centre: Array, weights: Array, residuals: Array, settings: SweepSettings) -> Array:
    """The core [left, function, right] that the centre leaves behind."""
    count, left, size, _ = centre.shape
    weighted = np.hstack(list(weights[:count, None, None] * centre.reshape(count, left * size, -1)))
    squares, vectors = np.linalg.eigh(weighted @ weighted.conj().T)
    keep = int(np.clip(np.count_nonzero(squares > settings.cutoff**2), settings.least_bond, settings.most_bond))
    kept, others = vectors[:, ::-1][:, :keep], vectors[:, : max(len(vectors) - keep, 0)]
    if others.size:
        kept = np.hstack([kept, others @ sweeps.svd(others.conj().T @ residuals)[0][:, : settings.new_states]])
    return np.asarray(kept.reshape(left, size, -1).astype(centre.dtype))


def _rows(core: Array) -> Array:
    return core.reshape(-1, core.shape[2])
