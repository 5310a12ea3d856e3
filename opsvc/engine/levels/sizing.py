"""`--points auto`: a size for each assumed grid that holds the wanted levels and leaves the holes out.

A grid keeps its size unless there is a reason. One that cuts a well off grows. Those on whose edges a hole lies shrink
together, a point at a time, until no hole is as low as the wanted levels. If they get too small for the levels first,
the force field has no safe grid.

Example. Let x and y have 21 points each, and let a hole lie at an edge of x. x goes to 20, 19, … points, which moves
its edges inwards and lifts the hole, while y keeps its 21. Sizes go by mode number, as in {0: 19, 1: 21}.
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
from opsvc.engine.states.axis import likeliest_point, state_on_point
from opsvc.engine.states.mean_field import MeanField, ProductState
from opsvc.engine.states.modals import Modals
from opsvc.operators.matrices import Array
from opsvc.operators.sop import SOP

MOST_POINTS = 250
_GROWTH = 1.5
_NEGLIGIBLE = 0.1 * CONVERGED  # a grid's error in the mean field, which correlation may make several times larger
_SEARCH_SECONDS = 1.5  # estimated, for each look at the wells and holes
_FOLLOWED_HOLES = 4  # the lowest, while the grids shrink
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
    """A state that only the edges of these modes hold."""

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
    quanta = [modals.quantum for modals in landscape.wells[0].modals if modals.axis.is_continuous]
    return landscape.top + max(quanta) / 2


def reaching_holes(landscape: Landscape) -> list[Hole]:
    """The lowest first. Beyond a barrier, a last point that lies below the wanted levels is the start of a hole."""
    survey, well = landscape.survey, landscape.wells[0]
    holes = [Hole(hole, survey.edge_modes[hole]) for hole in survey.holes if hole.energy < _ceiling(landscape)]
    for k, modals in enumerate(well.modals):
        for edge in modals.hole_edges:
            energy = well.energy + modals.axis.potential(modals.field)[edge] - modals.own_energy
            if energy < landscape.top and not any(k in hole.edge_modes for hole in holes):
                vectors = list(well.state.vectors)
                vectors[k] = state_on_point(len(modals.field), edge)
                holes.append(Hole(ProductState(tuple(vectors), energy), (k,)))
    return holes


def grown(size: int) -> int:
    return min(math.ceil(_GROWTH * size), MOST_POINTS)


class GridSizer:
    """Tries sizes for the free grids. `first` is the landscape on the grids as they are."""

    def __init__(self, operator: SOP, grids: FreeGrids, count: int, effort: float = 1.0) -> None:
        self._grids, self._count, self._effort = grids, count, effort
        self.first = Landscape(operator, count, effort, _SEARCH_SECONDS)

    def landscape(self, sizes: Mapping[int, int], seconds: float = _SEARCH_SECONDS) -> Landscape | None:
        """On grids of these sizes, if there can be such. With no `seconds`, it hardly looks beyond their middle."""
        operator = self._grids.resized(sizes)
        return None if operator is None else Landscape(operator, self._count, self._effort, seconds)

    def _sizes(self, landscape: Landscape) -> dict[int, int]:
        return {k: landscape.operator.modes[k].size for k in self._grids.modes}

    def _cut_off(self, landscape: Landscape) -> set[int]:
        """The free modes whose grid cuts a well off."""
        return {k for well in landscape.wells for k in landscape.survey.cut_off(well.state) if k in self._grids.modes}

    def _too_small(self, landscape: Landscape) -> set[int]:
        """The modes that cut a well off, or the modal one step above those that are wanted."""
        modes = self._cut_off(landscape)
        for well in landscape.wells:
            for k in self._grids.modes:
                modals = well.modals[k]
                highest_step = landscape.wanted_steps[k] + 1
                roots = modals.states[:, modals.ladder[: highest_step + 1]].T[:, :, None]  # each modal as a level
                if not modals.hole_edges and grid_error(modals, roots).max() > _NEGLIGIBLE:
                    modes.add(k)
        return modes

    def _shrunk_to_a_well(self) -> Sizing | None:
        """If the start in the middle slides off the first grids, smaller ones may yet show a well."""
        for size in _SMALLER_TRIALS:
            sizes = {k: min(size, present) for k, present in self._sizes(self.first).items()}
            trial = self.landscape(sizes, seconds=0.0)
            if trial is not None and not self._cut_off(trial):
                return Sizing(self.landscape(sizes) or trial, shrunk=frozenset(sizes))
        return None

    def _grown_to_hold_the_wells(self) -> Landscape:
        landscape = self.first
        while small := {k for k in self._too_small(landscape) if landscape.operator.modes[k].size < MOST_POINTS}:
            sizes = self._sizes(landscape)
            sizes |= {k: grown(sizes[k]) for k in small}
            larger = self.landscape(sizes, seconds=0.0 if self._cut_off(landscape) else _SEARCH_SECONDS)
            if larger is None:
                break
            landscape = larger
        if landscape is self.first or self._cut_off(landscape):  # nothing had to grow, or it slides on without end
            return self.first
        return self.landscape(self._sizes(landscape)) or landscape  # the last one may have had no full search

    def sized(self, least_grid: LeastGrid) -> Sizing:
        """First grids that hold the wells, and then without the holes."""
        sizing = None
        if not self.first.has_well and self._cut_off(self.first):
            sizing = self._shrunk_to_a_well()
        if sizing is None:
            sizing = Sizing(self._grown_to_hold_the_wells())
        return self.without_holes(sizing, least_grid)

    def common_size(self, sizing: Sizing) -> int | None:
        """One size for all the grids that does as well as the `sizing`, if there is one."""
        sizes = [sizing.sizes[k] for k in self._grids.modes]
        size = min(sizes) if sizing.shrunk else max(sizes)
        common = self.landscape(dict.fromkeys(self._grids.modes, size))
        if common is None or reaching_holes(common) or self._cut_off(common):
            return None
        return size

    def without_holes(self, sizing: Sizing, least_grid: LeastGrid) -> Sizing:
        """Shrink the grids on whose edges a hole lies, all under one falling `limit`, but each to its least at most."""
        landscape, shrunk = sizing.landscape, set(sizing.shrunk)
        least = {k: self._least_size(landscape, k, least_grid) for k in self._grids.modes}
        limit = max((sizing.sizes[k] for k in shrunk), default=MOST_POINTS)

        def under(limit: int, sizes: dict[int, int]) -> dict[int, int]:
            return sizes | {k: min(sizes[k], max(limit, least[k])) for k in shrunk}

        while holes := reaching_holes(landscape):
            sizes = self._sizes(landscape)
            edge_modes = {k for hole in holes for k in hole.edge_modes if k in sizes}
            shrinkable_sizes = [sizes[k] for k in edge_modes if sizes[k] > least[k]]
            if not shrinkable_sizes:
                return Sizing(landscape, frozenset(shrunk), holes)
            shrunk |= edge_modes
            # The holes that are known are followed down, and only then is a new search made.
            limit = min(limit + 1, max(shrinkable_sizes))
            while holes and limit > min(least[k] for k in edge_modes):
                limit -= 1
                holes = self._remaining(holes[:_FOLLOWED_HOLES], under(limit, sizes), _ceiling(landscape))
            smaller = self.landscape(under(limit, sizes))
            if smaller is None or self._cut_off(smaller) - self._cut_off(landscape):  # a well would go with the hole
                return Sizing(landscape, frozenset(shrunk), reaching_holes(landscape))
            landscape = smaller
        return Sizing(landscape, frozenset(shrunk))

    def _least_size(self, landscape: Landscape, mode: int, least_grid: LeastGrid) -> int:
        """A well that is displaced, or wider or narrower than the assumed oscillator, takes points for that too."""
        wanted_steps = int(landscape.wanted_steps[mode])
        least = wanted_steps + least_grid.spare_points
        for well in landscape.wells:
            modals = well.modals[mode]
            if modals.hole_edges:  # a state that leaks into a hole converges on no grid
                needed = _oscillator_functions_for(modals, 0, TO_HOLD.error)
            else:
                needed = _oscillator_functions_for(modals, wanted_steps, least_grid.error)
            least = max(least, needed)
        return least

    def _remaining(self, holes: list[Hole], sizes: dict[int, int], ceiling: float) -> list[Hole]:
        """Those that are still holes below the ceiling on grids of these sizes."""
        operator = self._grids.resized(sizes)
        if operator is None:
            return []
        mean_field, remaining = MeanField(operator), []
        for hole in holes:
            start = [_on_grid_of(mode.size, vector) for mode, vector in zip(operator.modes, hole.state.vectors)]
            state = wells.settled(mean_field, start)
            if state.energy < ceiling and (edge_modes := wells.modes_at_an_edge(mean_field, state)):
                remaining.append(Hole(state, edge_modes))
        return remaining


def _oscillator_functions_for(modals: Modals, highest_step: int, error: float) -> int:
    """How many of the grid's oscillator functions the ladder needs up to this step, to lose no more than `error`.

    As in `grid_error`, a population p of a function that lies Δ above the well's state is worth p·Δ.
    """
    wanted = modals.states[:, modals.ladder[: highest_step + 1]]
    oscillator = oscillator_states(len(wanted))  # [function, point]
    heights = np.abs(np.einsum("np,np->n", oscillator @ modals.field, oscillator) - modals.own_energy)
    populations = (np.abs(oscillator @ wanted) ** 2).max(axis=1)
    lost_from_the_top = np.cumsum((heights * populations)[::-1])
    return int(np.count_nonzero(lost_from_the_top > error))


def _on_grid_of(size: int, vector: Array) -> Array:
    """On a grid of another size, the point that lies as far along it as the vector's peak does along its own."""
    if len(vector) == size:
        return vector
    fraction = likeliest_point(vector) / max(len(vector) - 1, 1)
    return state_on_point(size, round(fraction * (size - 1)))
