"""Modals: the one-mode states of a well, from which the solvers build their bases and levels get their names.

A well's *ladder* on a mode is the list of the modals that lie in its basin, and a *step* is a place in that list.
In a tilted double well, the eigenstates 0, 2 and 4 may lie on the left and 1 and 3 on the right. The left well's
ladder is then (0, 2, 4), and eigenstate 2 is its step 1, with one quantum.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opsvc.engine.states.axis import Axis, Basin, likeliest_point
from opsvc.engine.states.mean_field import MeanField, ProductState
from opsvc.engine.states.walls import lowest_eigenstates
from opsvc.operators.matrices import Array

MOST_MODALS = 256  # of one mode in one well
_IN_A_HOLE = 0.5  # a state with more than this weight in the basins of holes is theirs
_IN_THE_BASIN = 0.02  # tunnelling may spread a state over dozens of equal basins
_REACH_QUANTA = 3  # a level's density is taken to end where the potential is this many quanta above the level
_CANDIDATES_PER_PRODUCT = 8  # since several wells may describe each
_LEAST_NEW_WEIGHT = 0.2  # of a state, outside the span of those before it


@dataclass(frozen=True, eq=False)
class Modals:
    """The eigenstates [point, n] of one mode's mean `field`, by rising energy, without those of its holes.

    `excitations` are their energies above the well's own state. `ladder` lists those that belong to the well and not
    to another basin, its own state first. `in_basin` says which points are the well's, and `hole_edges` where
    the potential falls away beyond a barrier, so that the well's high states are resonances.
    """

    axis: Axis
    field: Array
    states: Array
    excitations: Array
    ladder: Array
    in_basin: Array
    hole_edges: tuple[int, ...]

    @property
    def ladder_quanta(self) -> Array:
        """Electronic states form no ladder: each is one step from the well's own."""
        steps = np.arange(len(self.ladder))
        return np.minimum(steps, 1) if self.axis.mode.kind == "electronic" else steps

    @property
    def quantum(self) -> float:
        """The energy of the first step, or 0 if the ladder has none."""
        return float(self.excitations[self.ladder[:2][-1]])

    @cached_property
    def own_energy(self) -> float:
        """That of the well's own state in the field."""
        own = self.states[:, self.ladder[0]]
        return float(np.vdot(own, self.field @ own).real)

    def reach(self, excitation: float) -> Array:
        """The points on which a level of the well can lie, if it is so far above the lowest."""
        highest = self.own_energy + max(excitation, 0.0) + _REACH_QUANTA * self.quantum
        return np.asarray(self.in_basin & (self.axis.potential(self.field) <= highest))


def _most_like(present: Array, states: Array) -> int:
    return int(np.argmax(np.abs(present.conj() @ states)))


def _belongs_to_holes(holes: Sequence[Basin], energies: Array, states: Array) -> Array:
    """[n]: whether a state lies mostly in the basins of holes, and below their barriers."""
    densities, weights = np.abs(states) ** 2, np.zeros(len(energies))
    for hole in holes:
        weights += densities[hole.points].sum(axis=0) * (energies < hole.barrier)
    return weights > _IN_A_HOLE


def _ladder(axis: Axis, states: Array, present: Array, in_basin: Array) -> Array:
    if axis.mode.kind == "electronic":
        first = _most_like(present, states)
        return np.asarray(np.r_[first, np.delete(np.arange(states.shape[1]), first)])
    weights = (np.abs(states[in_basin]) ** 2).sum(axis=0)
    return np.flatnonzero(weights >= min(_IN_THE_BASIN, weights.max()))


def _modals(axis: Axis, field: Array, present: Array) -> Modals:
    """For the well in which this mode has the `present` state."""
    energies, states = lowest_eigenstates(field, MOST_MODALS)
    in_basin, holes = np.ones(len(field), dtype=bool), []
    if len(axis.basins(field)) > 1:
        _, own = axis.lowest_near(field, likeliest_point(present))
        in_basin = np.isin(np.arange(len(field)), own.points)
        holes = axis.hole_basins(field, own)
        is_kept = ~_belongs_to_holes(holes, energies, states)
        is_kept[_most_like(present, states)] = True
        energies, states = energies[is_kept], states[:, is_kept]
    ladder = _ladder(axis, states, present, in_basin)
    hole_edges = tuple(hole.lowest for hole in holes)
    return Modals(axis, field, states, energies - energies[ladder[0]], ladder, in_basin, hole_edges)


@dataclass(frozen=True, eq=False)
class Well:
    """A self-consistent `state`, with each mode's modals in its field."""

    state: ProductState
    modals: tuple[Modals, ...]

    @classmethod
    def around(cls, state: ProductState, mean_field: MeanField) -> Well:
        fields = mean_field.fields(state.vectors)
        return cls(state, tuple(map(_modals, mean_field.axes, fields, state.vectors)))

    @property
    def energy(self) -> float:
        return self.state.energy

    def in_order(self, order: Sequence[int]) -> Well:
        """With mode order[k] as the kth."""
        state = ProductState(tuple(self.state.vectors[k] for k in order), self.energy)
        return Well(state, tuple(self.modals[k] for k in order))

    def lowest_products(self, count: int) -> list[ModalProduct]:
        """At most `count` products of the modals on its ladders, by rising energy. Electronic states stay its own."""
        energies, steps = np.array([self.energy]), np.zeros((1, 0), dtype=int)
        for modals in self.modals:  # the lowest products of the modes so far, each with every step of the next
            ladder = modals.ladder[:1] if modals.axis.mode.kind == "electronic" else modals.ladder[:count]
            sums = np.add.outer(energies, modals.excitations[ladder])
            lowest = np.argsort(sums, axis=None, kind="stable")[:count]
            earlier, step = np.unravel_index(lowest, sums.shape)
            energies = sums[earlier, step]
            steps = np.column_stack([steps[earlier], step])
        return [ModalProduct(energy, self, of_modes) for energy, of_modes in zip(energies, steps)]


@dataclass(frozen=True, eq=False)
class ModalProduct:
    """Each mode on one step of its ladder in a well, and the energy of that in the mean field."""

    energy: float
    well: Well
    steps: Array

    @property
    def vectors(self) -> list[Array]:
        return [modals.states[:, modals.ladder[step]] for modals, step in zip(self.well.modals, self.steps)]


def most_quanta_of(products: Sequence[ModalProduct]) -> int:
    """The most steps that one of them takes, summed over its modes."""
    return max(int(product.steps.sum()) for product in products)


def lowest_products(wells: Sequence[Well], count: int) -> list[ModalProduct]:
    """Over all the wells. Two wells may describe one state, which then counts once."""
    candidates = sorted((p for well in wells for p in well.lowest_products(count)), key=lambda p: p.energy)
    if len(wells) == 1:
        return candidates
    candidates = candidates[: _CANDIDATES_PER_PRODUCT * count]
    overlaps = np.ones((len(candidates), len(candidates)))
    for vectors in map(np.array, zip(*(product.vectors for product in candidates))):  # [product, point], mode by mode
        overlaps = overlaps * (vectors.conj() @ vectors.T)
    return [candidates[index] for index in independent(overlaps, count)]


def independent(overlaps: Array, count: int) -> list[int]:
    """The first `count` states that are new enough beside those before them, given all their overlaps."""
    chosen: list[int] = []
    rest = overlaps.copy()  # with the chosen states projected out, as in a Cholesky decomposition
    for index in range(len(overlaps)):
        new_weight = rest[index, index].real
        if len(chosen) < count and new_weight > _LEAST_NEW_WEIGHT * overlaps[index, index].real:
            chosen.append(index)
            rest -= np.outer(rest[:, index], rest[index]) / new_weight
    return chosen
