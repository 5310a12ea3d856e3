"""`--points auto`: a size for each assumed grid that holds the wanted levels and leaves the holes out.

A grid keeps its size unless there is a reason. One that cuts a well off grows. Those on whose edges a hole lies shrink
together, a point at a time, until no hole is as low as the wanted levels. If they get too small for the levels first,
the force field has no safe grid.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from opsvc.bases.oscillator import oscillator_states
from opsvc.engine.levels.doubts import grid_error
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.levels.solution import CONVERGED
from opsvc.engine.states import wells
from opsvc.engine.states.mean_field import MeanField, ProductState
from opsvc.operators.sop import SOP

MOST_POINTS = 250
_GROWTH = 1.5
_NEGLIGIBLE = 0.1 * CONVERGED  # a grid's error in the mean field, which correlation may make several times larger
_SEARCH_SECONDS = 1.5  # estimated, for each look at the wells and holes
_FOLLOWED_HOLES = 4
_SMALLER_TRIALS = (15, 11, 8)  # sizes on which to look for a well, if the start in the middle slides off the grid


@dataclass(frozen=True)
class LeastGrid:
    """How small a grid may get: `spare_points` beyond the wanted quanta, and an `error` in hartree in its modals."""

    spare_points: int
    error: float


TO_CONVERGE = LeastGrid(spare_points=7, error=0.1 * CONVERGED)
TO_HOLD = LeastGrid(spare_points=5, error=30 * CONVERGED)


@dataclass(frozen=True)
class FreeGrids:
    """The `modes` whose size may be chosen. `resized` gives the operator with new sizes by mode, or None."""

    modes: Collection[int]
    resized: Callable[[Mapping[int, int]], SOP | None]


@dataclass(frozen=True, eq=False)
class Hole:
    state: ProductState
    edge_modes: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Sizing:
    """`shrunk` are the modes that were made smaller for a hole. `holes` are those that still reach the levels."""

    landscape: Landscape
    shrunk: frozenset[int] = frozenset()
    holes: list[Hole] = field(default_factory=list)

    @property
    def sizes(self) -> list[int]:
        return [mode.size for mode in self.landscape.operator.modes]


def _ceiling(landscape: Landscape) -> float:
    """A hole above this leaves the levels alone. Correlation lowers it, by less than half of its largest quantum."""
    return landscape.top + max(modals.quantum for modals in landscape.wells[0].modals if modals.axis.is_continuous) / 2


def reaching_holes(landscape: Landscape) -> list[Hole]:
    """The lowest first. Beyond a barrier, a last point that lies below the wanted levels is the start of a hole."""
    survey, well = landscape.survey, landscape.wells[0]
    holes = [Hole(hole, survey.edge_modes[hole]) for hole in survey.holes if hole.energy < _ceiling(landscape)]
    for k, modals in enumerate(well.modals):
        for edge in modals.hole_edges:
            energy = well.energy + modals.axis.potential(modals.field)[edge] - modals.own_energy
            if energy < landscape.top and not any(k in hole.edge_modes for hole in holes):
                vectors = (*well.state.vectors[:k], np.eye(len(modals.field))[edge], *well.state.vectors[k + 1 :])
                holes.append(Hole(ProductState(vectors, energy), (k,)))
    return holes


def grown(size: int) -> int:
    return min(math.ceil(_GROWTH * size), MOST_POINTS)


class GridSizer:
    def __init__(self, operator: SOP, grids: FreeGrids, count: int, effort: float = 1.0) -> None:
        self._grids, self._count, self._effort = grids, count, effort
        self.first = Landscape(operator, count, effort, _SEARCH_SECONDS)

    def landscape(self, sizes: Mapping[int, int], seconds: float = _SEARCH_SECONDS) -> Landscape | None:
        operator = self._grids.resized(sizes)
        return None if operator is None else Landscape(operator, self._count, self._effort, seconds)

    def _sizes(self, landscape: Landscape) -> dict[int, int]:
        return {k: landscape.operator.modes[k].size for k in self._grids.modes}

    def _cut_off(self, landscape: Landscape) -> set[int]:
        return {k for well in landscape.wells for k in landscape.survey.cut_off(well.state) if k in self._grids.modes}

    def _too_small(self, landscape: Landscape) -> set[int]:
        """The modes that cut a well off, or the modal one step above those that are wanted."""
        modes = self._cut_off(landscape)
        for well in landscape.wells:
            for k in self._grids.modes:
                modals = well.modals[k]
                roots = modals.states[:, modals.ladder[: landscape.wanted_steps[k] + 2]].T[:, :, None]
                if not modals.hole_edges and grid_error(modals, roots).max() > _NEGLIGIBLE:
                    modes.add(k)
        return modes

    def _holding_the_wells(self, first: Landscape) -> tuple[Landscape, frozenset[int]]:
        """The landscape on grids that are large enough, and the modes that had to shrink for there to be a well."""
        if not first.has_well and self._cut_off(first):
            for size in _SMALLER_TRIALS:
                sizes = {k: min(size, present) for k, present in self._sizes(first).items()}
                trial = self.landscape(sizes, seconds=0.0)
                if trial is not None and not self._cut_off(trial):
                    return self.landscape(sizes) or trial, frozenset(sizes)
        landscape = first
        while small := {k for k in self._too_small(landscape) if landscape.operator.modes[k].size < MOST_POINTS}:
            sizes = {k: grown(size) if k in small else size for k, size in self._sizes(landscape).items()}
            larger = self.landscape(sizes, seconds=0.0 if self._cut_off(landscape) else _SEARCH_SECONDS)
            if larger is None:
                break
            landscape = larger
        if self._cut_off(landscape):  # it slides on without end
            return first, frozenset()
        return landscape if landscape is first else self.landscape(self._sizes(landscape)) or landscape, frozenset()

    def sized(self, least_grid: LeastGrid) -> Sizing:
        return self.without_holes(Sizing(*self._holding_the_wells(self.first)), least_grid)

    def common_size(self, sizing: Sizing) -> int | None:
        """One size for all the grids that does as well as the `sizing`, if there is one."""
        sizes = [sizing.sizes[k] for k in self._grids.modes]
        size = min(sizes) if sizing.shrunk else max(sizes)
        common = self.landscape(dict.fromkeys(self._grids.modes, size))
        return None if common is None or reaching_holes(common) or self._cut_off(common) else size

    def without_holes(self, sizing: Sizing, least_grid: LeastGrid) -> Sizing:
        landscape, shrunk = sizing.landscape, set(sizing.shrunk)
        least = {k: self._least_size(landscape, k, least_grid) for k in self._grids.modes}
        limit = max((sizing.sizes[k] for k in shrunk), default=MOST_POINTS)
        while holes := reaching_holes(landscape):
            sizes = self._sizes(landscape)
            edges = {k for hole in holes for k in hole.edge_modes if k in sizes}
            if all(sizes[k] <= least[k] for k in edges):
                return Sizing(landscape, frozenset(shrunk), holes)
            shrunk |= edges
            # The holes that are known are followed down, and only then is a new search made.
            limit = min(limit + 1, max(sizes[k] for k in edges if sizes[k] > least[k]))
            while holes and limit > min(least[k] for k in edges):
                limit -= 1
                sizes |= {k: min(sizes[k], max(limit, least[k])) for k in shrunk}
                holes = self._remaining(holes[:_FOLLOWED_HOLES], sizes, _ceiling(landscape))
            sizes |= {k: min(sizes[k], max(limit, least[k])) for k in shrunk}
            smaller = self.landscape(sizes)
            if smaller is None or self._cut_off(smaller) - self._cut_off(landscape):
                return Sizing(landscape, frozenset(shrunk), reaching_holes(landscape))
            landscape = smaller
        return Sizing(landscape, frozenset(shrunk))

    def _least_size(self, landscape: Landscape, mode: int, least_grid: LeastGrid) -> int:
        """A well that is displaced, or wider or narrower than the assumed oscillator, takes points for that too."""
        steps = int(landscape.wanted_steps[mode])
        least = steps + least_grid.spare_points
        for modals in (well.modals[mode] for well in landscape.wells):
            # A state that leaks into a hole converges on no grid.
            wanted = modals.states[:, modals.ladder[: 1 if modals.hole_edges else steps + 1]]
            oscillator = oscillator_states(len(wanted))
            heights = np.abs(np.einsum("np,np->n", oscillator @ modals.field, oscillator) - modals.own_energy)
            errors = np.cumsum((heights * (np.abs(oscillator @ wanted) ** 2).max(axis=1))[::-1])
            tolerance = TO_HOLD.error if modals.hole_edges else least_grid.error
            least = max(least, int(np.count_nonzero(errors > tolerance)))
        return least

    def _remaining(self, holes: list[Hole], sizes: dict[int, int], ceiling: float) -> list[Hole]:
        """Those that are still holes below the ceiling on grids of these sizes."""
        operator = self._grids.resized(sizes)
        if operator is None:
            return []
        mean_field, remaining = MeanField(operator), []
        for hole in holes:
            places = [np.argmax(np.abs(vector)) / max(len(vector) - 1, 1) for vector in hole.state.vectors]
            start = [
                vector if len(vector) == mode.size else np.eye(1, mode.size, round(place * (mode.size - 1)))[0]
                for vector, place, mode in zip(hole.state.vectors, places, operator.modes)
            ]
            state = wells.settled(mean_field, start)
            if state.energy < ceiling and (edge_modes := wells.modes_at_an_edge(mean_field, state)):
                remaining.append(Hole(state, edge_modes))
        return remaining
