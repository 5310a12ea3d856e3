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
from typing import NamedTuple

import numpy as np

from opsvc.engine.levels.block_state import (
    BlockState,
    applied,
    as_matrix,
    environments,
    extended,
    half_applied,
    mirrored_centre,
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


class Visit(NamedTuple):
    """The levels with the centre on one mode. Where that leaves little room, they are fewer than were asked for."""

    levels: Array
    states: BlockState


class _Site(NamedTuple):
    """H as the centre meets it: the operator's core between two environments."""

    left: Array
    operator: Array
    right: Array


class Sweeper:
    """Holds the states between sweeps, with their centre on the first mode."""

    def __init__(self, states: BlockState) -> None:
        self.states = states
        self._random = np.random.default_rng(0)

    def there_and_back(
        self, operators: Sequence[Array], weights: Array, settings: SweepSettings, exciters: Sequence[Array] = ()
    ) -> Iterator[Visit]:
        """Two visits to each mode. `weights` [level] say how much each state counts when a bond is cut.

        `exciters` are a matrix for each mode, and make the sweep an exploring one.
        """
        dtype = np.result_type(*{operator.dtype for operator in operators})
        centre = self.states.centre.astype(dtype)
        cores = [core.astype(dtype) for core in self.states.right_cores]
        # Both lists of environments are stacks, with the one next to the centre on top.
        rights = environments(mirrored_operators(operators[1:]), sweeps.mirrored(cores))
        for is_back in (False, True):
            lefts = environments(operators[:1], [])
            behind: list[Array] = []
            for place, operator in enumerate(operators):
                site, ahead = _Site(lefts[-1], operator, rights.pop()), cores[place:]
                exciter = exciters[place] if exciters else None
                levels, centre = self._lowest(centre, site, len(weights), settings, exciter)
                if is_back:
                    yield Visit(levels, _mirrored(behind, centre, ahead))
                else:
                    yield Visit(levels, BlockState(list(behind), centre, ahead))
                if ahead:
                    sketches = self._sketches(rights[-1], operators[place + 1], ahead[0], settings)
                    residuals = _two_site_residuals(site, centre, levels, weights, sketches)
                    core = _core_left_behind(centre, weights, residuals, settings)
                    centre = _moved_on(centre, core, ahead[0])
                    behind.append(core)
                    lefts.append(extended(site.left, as_matrix(operator), core))
            # Turn the chain round: all that lay behind now lies ahead.
            centre, cores, rights = mirrored_centre(centre), sweeps.mirrored(behind), lefts
            operators, exciters = mirrored_operators(operators), exciters[::-1]
        self.states = BlockState([], centre, cores)

    def _lowest(
        self, centre: Array, site: _Site, block: int, settings: SweepSettings, exciter: Array | None
    ) -> tuple[Array, Array]:
        """The levels and the new centre. H may be applied in single precision, but Davidson's sums are in double."""
        shape, matrix = centre.shape[1:], as_matrix(site.operator)
        precondition = Separable(_mean_fields(centre, site), block)

        def apply(vectors: Array) -> Array:
            centres = vectors.astype(matrix.dtype, copy=False).reshape(-1, *shape)
            return applied(site.left, matrix, site.right, centres).astype(vectors.dtype, copy=False)

        start = centre.reshape(len(centre), -1).astype(np.result_type(centre, float))
        if exciter is not None:
            excited = (exciter @ centre).reshape(start.shape)
            noise = self._random.normal(size=(_NOISE_VECTORS, start.shape[1])).astype(start.dtype)
            start = np.vstack([start, excited, precondition(noise, np.zeros(1))])
        iteration = davidson(apply, precondition, start, block, _RESIDUAL, follows=settings.follows)
        (last,) = deque(islice(iteration, settings.davidson_steps + 1), maxlen=1)
        return last.levels, last.vectors.reshape(-1, *shape).astype(matrix.dtype, copy=False)

    def _sketches(self, right: Array, operator: Array, core: Array, settings: SweepSettings) -> tuple[Array, Array]:
        """All that lies right of a bond, on a few random probes, given the next mode's cores and right environment.

        With the operator applied it is [(operator's bond, bond), probe], and without it [bond, probe].
        """
        (core,), (operator,) = sweeps.mirrored([core]), mirrored_operators([operator])
        shape = len(core) * core.shape[1], settings.new_states + _SPARE_PROBES
        probes = self._random.normal(size=shape).astype(core.real.dtype)
        return half_applied(right, as_matrix(operator), core).T @ probes, _rows(core).T @ probes


def _mirrored(behind: Sequence[Array], centre: Array, ahead: Sequence[Array]) -> BlockState:
    """The states of the way back, in the chain's own direction."""
    return BlockState(sweeps.mirrored(ahead), mirrored_centre(centre), sweeps.mirrored(behind))


def _mean_fields(centre: Array, site: _Site) -> list[Array]:
    """The site's problem on each of the centre's three axes, averaged over the other two."""

    def density(axis: int) -> Array:
        rows = np.moveaxis(centre, axis, 0).reshape(centre.shape[axis], -1)
        return np.asarray(rows.conj() @ rows.T / len(centre))

    left, operator, right = site
    # The expectation values of the three parts, for each channel v or w of the operator's bonds.
    mean_left = np.einsum("awb,ab->w", left, density(1))
    mean_operator = np.einsum("vstw,st->vw", operator, density(2))
    mean_right = np.einsum("awb,ab->w", right, density(3))
    return [
        mean_operator @ mean_right @ left,
        np.tensordot(mean_left, operator, 1) @ mean_right,
        mean_left @ mean_operator @ right,
    ]


def _two_site_residuals(
    site: _Site, centre: Array, levels: Array, weights: Array, sketches: tuple[Array, Array]
) -> Array:
    """weight·(H − E)·ψ on this mode and the next, as [(left, function), (level, probe)]."""
    with_operator, without = sketches
    matrix = as_matrix(site.operator)
    residuals = [
        weight * (half_applied(site.left, matrix, state) @ with_operator - level * _rows(state) @ without)
        for weight, level, state in zip(weights.tolist(), levels.tolist(), centre)  # floats keep single precision
    ]
    return np.hstack(residuals)


def _core_left_behind(centre: Array, weights: Array, residuals: Array, settings: SweepSettings) -> Array:
    """[left, function, right]: the states' largest Schmidt vectors, and of the others those that the residuals need."""
    count, left, size, _ = centre.shape
    weighted = np.hstack(list(weights[:count, None, None] * centre.reshape(count, left * size, -1)))
    squares, vectors = np.linalg.eigh(weighted @ weighted.conj().T)  # rising
    above_cutoff = np.count_nonzero(squares > settings.cutoff**2)
    bond = int(np.clip(above_cutoff, settings.least_bond, settings.most_bond))
    kept = vectors[:, ::-1][:, :bond]
    others = vectors[:, : max(len(vectors) - bond, 0)]
    if others.size:
        leading = sweeps.svd(others.conj().T @ residuals)[0][:, : settings.new_states]
        kept = np.hstack([kept, others @ leading])
    return np.asarray(kept.reshape(left, size, -1).astype(centre.dtype))


def _moved_on(centre: Array, left_behind: Array, next_core: Array) -> Array:
    """The centre on the next mode."""
    on_bond = _rows(left_behind).conj().T @ centre.reshape(len(centre), -1, centre.shape[3])
    return np.tensordot(on_bond, next_core, 1)


def _rows(core: Array) -> Array:
    """A state's core as [(left, function), right]."""
    return core.reshape(-1, core.shape[2])
