"""Where the low levels lie: the wells, their one-mode states, and the lowest products of those."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opsvc.engine.accuracy import wells
from opsvc.engine.accuracy.mean_field import MeanField, ProductState
from opsvc.engine.coordinates.eigenstates import EIGH_SECONDS, lowest_eigenstates
from opsvc.engine.levels.davidson import hermitian_part
from opsvc.engine.levels.spectrum import has_edges
from opsvc.limits import Cost
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import MPO
from opsvc.operators.stack import stacks

MOST_FUNCTIONS = 256  # of one mode in one well
_SAME_WELL = 0.9  # an overlap of two product states
_WALL = 1e4  # hartree above the lowest point; and at least…
_WALL_RATIO = 1e6  # …this many times the couplings of that point


def walls(diagonal: Array, coupling: float) -> Array:
    """Which points are so high that leaving them out costs less than their rounding would."""
    return np.asarray(diagonal - diagonal.min() > max(_WALL, _WALL_RATIO * coupling))


def walls_of(field: Array) -> Array:
    diagonal = field.diagonal().real
    bottom = int(np.argmin(diagonal))
    return walls(diagonal, float(np.abs(np.delete(field[bottom], bottom)).max(initial=0.0)))


@dataclass(frozen=True, eq=False)
class Well:
    """Per mode, the eigenstates [point, n] of its mean field, and their energies above the lowest."""

    energy: float
    excitations: tuple[Array, ...]
    states: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class Product:
    energy: float
    well: Well
    quanta: Array

    @property
    def vectors(self) -> list[Array]:
        return [states[:, n] for states, n in zip(self.well.states, self.quanta)]


class Landscape:
    """`states` are the distinct self-consistent product states, the lowest first.

    `hole` is one that lies lower still, against the edge of a grid, if there is any.
    """

    def __init__(self, mpo: MPO) -> None:
        self.mpo, self.stacks = mpo, stacks(mpo.operators)
        sizes = [mode.size for mode in mpo.modes]
        Cost(20 * EIGH_SECONDS * sum(size**3 for size in sizes), 32.0 * sum(size**2 for size in sizes)).check(
            "finding the modes' mean fields", "Fewer grid points would reduce it."
        )
        field = MeanField(mpo)
        found = wells.central_wells(field)
        found += self._on_each_surface(field, found[0])
        far = list(wells.far_states(field, least=2))
        holes = [state for state in far if self._is_at_an_edge(state)]
        self.states: list[ProductState] = []
        for state in sorted(found + [state for state in far if state not in holes], key=lambda state: state.energy):
            if np.isfinite(state.energy) and all(_overlap(state, other) < _SAME_WELL for other in self.states):
                self.states.append(state)
        deeper = [state for state in holes if state.energy < self.states[0].energy - 1e-6]
        self.hole = min(deeper, key=lambda state: state.energy, default=None)

    def _is_at_an_edge(self, state: ProductState) -> bool:
        edged = [k for k, mode in enumerate(self.mpo.modes) if has_edges(mode)]
        on_those = ProductState(tuple(state.vectors[k] for k in edged), state.energy)
        return wells.in_a_hole(on_those, [self.mpo.modes[k] for k in edged])

    def _on_each_surface(self, field: MeanField, lowest: ProductState) -> list[ProductState]:
        """The wells of the electronic states, each held fixed: a state may have levels without being the lowest."""
        starts = [
            (k, [*lowest.vectors[:k], vector, *lowest.vectors[k + 1 :]])
            for k, mode in enumerate(self.mpo.modes)
            if mode.kind == "electronic"
            for vector in np.eye(mode.size)
        ]
        most = max(4, 5 * wells.spare_starts(field))
        if len(starts) > most:
            starts = sorted(starts[: 20 * most], key=lambda start: field.energy(start[1]))[:most]
        return [field.relax(vectors, 3, fixed={k}) for k, vectors in starts]

    def fields(self, vectors: Sequence[Array]) -> list[Array]:
        """For each mode, the operator averaged over the `vectors` of all the others."""
        cores = self.mpo.cores
        links = [stack.expectations(vector) @ core for stack, vector, core in zip(self.stacks, vectors, cores)]
        rights = [np.ones(1)]
        for link in links[:0:-1]:
            rights.append(link @ rights[-1])
        left, fields = np.ones(1), []
        for stack, core, link, right in zip(self.stacks, cores, links, reversed(rights)):
            field = stack.combined((np.tensordot(left, core, 1) @ right)[None])[0]
            fields.append(field if field.imag.any() else field.real)
            left = left @ link
        return fields

    @cached_property
    def lowest_fields(self) -> list[Array]:
        return self.fields(self.states[0].vectors)

    @cached_property
    def cuts(self) -> list[Array]:
        """For each mode, the operator with all others at the likeliest point of the lowest state."""
        return self.fields([np.eye(1, len(v), int(np.argmax(np.abs(v))))[0] for v in self.states[0].vectors])

    def _well(self, state: ProductState) -> Well:
        fields = [hermitian_part(field) for field in self.fields(state.vectors)]
        energies, states = zip(*(lowest_eigenstates(field, MOST_FUNCTIONS) for field in fields))
        gain = sum((v.conj() @ field @ v).real - own[0] for v, field, own in zip(state.vectors, fields, energies))
        return Well(state.energy - gain, tuple(own - own[0] for own in energies), states)

    def lowest_products(self, count: int) -> list[Product]:
        """At most `count` products of one well's one-mode states, rising in their mean-field energy."""
        products: list[Product] = []
        for state in self.states:
            if len(products) == count and state.energy > products[-1].energy:
                break
            well = self._well(state)
            energies, quanta = np.array([well.energy]), np.zeros((1, 0), dtype=int)
            for excitations in well.excitations:
                sums = np.add.outer(energies, excitations)
                earlier, own = np.unravel_index(np.argsort(sums, axis=None, kind="stable")[:count], sums.shape)
                energies, quanta = sums[earlier, own], np.column_stack([quanta[earlier], own])
            products += [Product(energy, well, of_modes) for energy, of_modes in zip(energies, quanta)]
            products = sorted(products, key=lambda product: product.energy)[:count]
        return products


def _overlap(first: ProductState, second: ProductState) -> float:
    return float(np.prod([abs(np.vdot(a, b)) for a, b in zip(first.vectors, second.vectors)]))
