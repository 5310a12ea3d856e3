"""The one search for an operator's wells and holes.

It relaxes product states from three kinds of start, and keeps the distinct results:

1. the middle of the grids, on each electronic state, and then on mixtures of the lowest;
2. the far reaches: each end of each mode, and corners and points all over the grid;
3. the neighbours of a low well: the same state, but with one mode in another basin or electronic state.

Neighbours of neighbours reach the combinations. Three torsions with two minima each give one well from the first
kind, three more as its neighbours, and all eight after two more rounds.

Starts are made as far as they fit into an estimated time. That is no clock, so the same input gives the same wells.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, islice, product, zip_longest

import numpy as np

from opsvc.base.limits import Cost
from opsvc.engine.states.axis import likeliest_point, state_on_point
from opsvc.engine.states.mean_field import MeanField, ProductState
from opsvc.errors import InputError
from opsvc.operators.matrices import Array

CORRELATION_OVER_SPREAD = 2.0  # correlation is taken to lower a well by at most this many times ‖(O − E)ψ‖
_SAME_WELL = 0.9  # an overlap of two product states
_LEAST_SWEEPS, _TYPICAL_SWEEPS, _MOST_SWEEPS = 2, 6, 12  # of one relaxation
_HELD_SWEEPS = 2  # with the mode that a start has moved held there, so that the others first follow it
_SLOWEST_RELAXATION = 10.0  # estimated seconds, beyond which it gets fewer sweeps
_ANYWHERE_SECONDS, _ANYWHERE_STARTS = 1.0, 8
_MIXED_WELLS = 4  # the lowest, whose electronic states are mixed in pairs
_CORNERS_PER_MODE = 3
_LEAST_STARTS = 2  # on other surfaces and in other basins, even without time for them
_GAIN_MARGIN = 1.5  # a start that was not made may sink this much further than any that was


@dataclass(frozen=True, eq=False)
class Survey:
    """`wells` and `holes` rise in energy, and there is at least one well.

    What is reached from the middle of the grids counts as a well even at an edge, if the potential levels off there or
    if there is no other: the grid may be too small for it. `cut_off` gives such a well's modes at an edge, and
    `edge_modes` those of a hole.
    `unexplored` is the lowest energy to which a start that was not made might have led.
    """

    wells: list[ProductState]
    holes: list[ProductState]
    edge_modes: dict[ProductState, tuple[int, ...]]
    unexplored: float

    def cut_off(self, well: ProductState) -> tuple[int, ...]:
        return self.edge_modes.get(well, ())


@dataclass(frozen=True, eq=False)
class _Start:
    """`estimate` is its energy before the other modes follow the `held` ones."""

    vectors: Sequence[Array]
    held: Collection[int] = ()
    estimate: float = math.inf
    is_at_an_edge: bool = False


def _moved(vectors: Sequence[Array], mode: int, vector: Array) -> list[Array]:
    """With this vector on that mode."""
    return [*vectors[:mode], vector, *vectors[mode + 1 :]]


def _electronic_modes(mean_field: MeanField) -> set[int]:
    return {k for k, mode in enumerate(mean_field.modes) if mode.kind == "electronic"}


def relaxations_in(seconds: float, mean_field: MeanField) -> int:
    return int(seconds / (_TYPICAL_SWEEPS * mean_field.sweep_cost.seconds))


def _sweeps(mean_field: MeanField) -> int:
    """How many a relaxation may make. Refuses an operator for which even the fewest cost too much."""
    cost = mean_field.sweep_cost
    if len(mean_field.modes) == 1:
        sweeps = 1
    else:
        sweeps = int(np.clip(_SLOWEST_RELAXATION / cost.seconds, _LEAST_SWEEPS, _MOST_SWEEPS))
    Cost(sweeps * cost.seconds, cost.memory).check(
        "finding the lowest product state", "Fewer grid points would reduce it."
    )
    return sweeps


def _on_its_surface(mean_field: MeanField, start: _Start) -> ProductState:
    """The self-consistent state that a start leads to, with its electronic state as it is."""
    vectors, electronic = start.vectors, _electronic_modes(mean_field)
    if set(start.held) - electronic:
        vectors = mean_field.relax(vectors, _HELD_SWEEPS, electronic | set(start.held)).vectors
    return mean_field.relax(vectors, _sweeps(mean_field), electronic)


def _released(mean_field: MeanField, state: ProductState) -> ProductState:
    """The same with the electronic states free to mix."""
    return mean_field.relax(state.vectors, _sweeps(mean_field)) if _electronic_modes(mean_field) else state


def settled(mean_field: MeanField, vectors: Sequence[Array]) -> ProductState:
    """The self-consistent state that is reached from these vectors [point], one a mode."""
    return _released(mean_field, _on_its_surface(mean_field, _Start(vectors)))


def modes_at_an_edge(mean_field: MeanField, state: ProductState) -> tuple[int, ...]:
    by_mode = zip(mean_field.axes, mean_field.fields(state.vectors), state.vectors)
    return tuple(k for k, (axis, matrix, vector) in enumerate(by_mode) if axis.is_at_an_edge(matrix, vector))


def _scattered_starts(mean_field: MeanField) -> Iterator[_Start]:
    """Three corners of the grid, then a point anywhere, and so on without end; always the same ones."""
    random, modes = np.random.default_rng(0), mean_field.modes
    while True:
        for is_corner in (True, True, True, False):
            points = [
                round(fraction) * (mode.size - 1) if is_corner and mode.kind == "grid" else int(fraction * mode.size)
                for mode, fraction in zip(modes, random.random(len(modes)).tolist())
            ]
            yield _Start([state_on_point(mode.size, point) for mode, point in zip(modes, points)])


def least_energy_anywhere(mean_field: MeanField, least_starts: int = 2) -> float:
    """The lowest product energy that a few scattered starts reach, in a well or in a hole."""
    count = max(least_starts, min(_ANYWHERE_STARTS, relaxations_in(_ANYWHERE_SECONDS, mean_field)))
    electronic, energies = _electronic_modes(mean_field), []
    for start in islice(_scattered_starts(mean_field), count):
        vectors = start.vectors
        if electronic:
            vectors = mean_field.relax(vectors, _HELD_SWEEPS, electronic, across_barriers=True).vectors
        energies.append(mean_field.relax(vectors, _sweeps(mean_field), across_barriers=True).energy)
    return min(energies, default=math.inf)


@dataclass(eq=False)
class _Search:
    """What has been reached so far. Each `from_…` method makes one kind of start, and `follow` relaxes it."""

    mean_field: MeanField
    relaxations_left: int
    wells: list[ProductState] = field(default_factory=list)
    holes: list[ProductState] = field(default_factory=list)
    edge_modes: dict[ProductState, tuple[int, ...]] = field(default_factory=dict)
    explored_wells: list[ProductState] = field(default_factory=list)
    lowest_skipped: float = math.inf  # of the estimates of the starts that were not made
    largest_gain: float = 0.0  # from a start's estimate to its well

    def follow(self, start: _Start, *, is_central: bool = False) -> None:
        """Keep the state that it leads to on its own surface, and if that is new, also with the surfaces mixed."""
        self.relaxations_left -= 1
        on_surface = _on_its_surface(self.mean_field, start)
        if self._keep(on_surface, is_central=is_central):
            if math.isfinite(start.estimate) and not self.edge_modes[on_surface]:
                self.largest_gain = max(self.largest_gain, start.estimate - on_surface.energy)
            self._keep(_released(self.mean_field, on_surface), is_central=is_central)

    def follow_lowest(self, starts: Sequence[_Start], count: int, *, is_central: bool = False) -> None:
        """The `count` lowest, those at an edge last. The deepest at an edge is always followed, to know the hole."""
        ranked = sorted(starts, key=lambda start: (start.is_at_an_edge, start.estimate))
        deepest_at_an_edge = next((start for start in ranked if start.is_at_an_edge), None)
        for index, start in enumerate(ranked):
            if index < count or start is deepest_at_an_edge:
                self.follow(start, is_central=is_central)
            elif not start.is_at_an_edge:
                self.lowest_skipped = min(self.lowest_skipped, start.estimate)

    def _keep(self, state: ProductState, *, is_central: bool) -> bool:
        """File it as a well or a hole, or in place of a higher copy of itself. Says whether it is new."""
        if not math.isfinite(state.energy):
            return False
        for known_states in (self.wells, self.holes):
            for index, known in enumerate(known_states):
                if state.overlap(known) > _SAME_WELL:
                    if state.energy < known.energy:
                        known_states[index], self.edge_modes[state] = state, self.edge_modes.pop(known)
                    return False
        self.edge_modes[state] = edge_modes = modes_at_an_edge(self.mean_field, state)
        is_well = not edge_modes or (is_central and self._levels_off(state))
        (self.wells if is_well else self.holes).append(state)
        return True

    def _levels_off(self, state: ProductState) -> bool:
        """Whether a minimum lies within reach beyond each edge that holds the state."""
        fields = self.mean_field.fields(state.vectors)
        return all(self.mean_field.axes[k].fall_beyond(fields[k]) for k in self.edge_modes[state])

    @property
    def first(self) -> ProductState:
        """The first well that was found; without any, the hole that the middle of the grids leads to."""
        return (self.wells or self.holes)[0]

    def on_other_surfaces(self, state: ProductState, fields: Sequence[Array]) -> Iterator[_Start]:
        for k in sorted(_electronic_modes(self.mean_field)):
            vector, energies = state.vectors[k], fields[k].diagonal().real
            rest = state.energy - np.vdot(vector, fields[k] @ vector).real
            for index in np.flatnonzero(np.abs(vector) < _SAME_WELL).tolist():
                yield _Start(_moved(state.vectors, k, state_on_point(len(vector), index)), {k}, rest + energies[index])

    def in_other_basins(self, state: ProductState, fields: Sequence[Array]) -> Iterator[_Start]:
        for k, (axis, matrix, vector) in enumerate(zip(self.mean_field.axes, fields, state.vectors)):
            basins = axis.basins(matrix)
            if len(basins) == 1:
                continue
            own = axis.lowest_near(matrix, likeliest_point(vector))[1]
            rest = state.energy - np.vdot(vector, matrix @ vector).real
            # A basin that is too shallow for a state in this field may hold one once the other modes have followed.
            for basin in (basin for basin in basins if basin.lowest not in own.points):
                energy, inside = basin.lowest_state(matrix)
                yield _Start(_moved(state.vectors, k, inside), {k}, rest + energy, basin.lowest in axis.edges)

    def from_the_middle(self) -> None:
        middle = [state_on_point(m.size, 0 if m.kind == "electronic" else m.size // 2) for m in self.mean_field.modes]
        self.follow(_Start(middle), is_central=True)
        if (self.wells or self.holes) and _electronic_modes(self.mean_field):
            # The estimates are those in the first well, as a single point has a huge kinetic energy.
            first = self.first
            vertical = self.on_other_surfaces(first, self.mean_field.fields(first.vectors))
            starts = [
                _Start([start.vectors[k] if k in start.held else at for k, at in enumerate(middle)], (), start.estimate)
                for start in vertical
            ]
            self.follow_lowest(starts, max(_LEAST_STARTS, self.relaxations_left // 2), is_central=True)

    def from_afar(self, count: int) -> None:
        """In turn a scattered start, and the lowest well with one mode at an end of its grid."""
        axes = self.mean_field.axes
        lowest = min(self.wells, key=lambda well: well.energy, default=self.first)
        ends = [
            _Start(_moved(lowest.vectors, k, state_on_point(axis.mode.size, end)), {k})
            for k, axis in enumerate(axes)
            if axis.is_continuous
            for end in (0, axis.mode.size - 1)
        ]
        scattered = list(islice(_scattered_starts(self.mean_field), min(count, _CORNERS_PER_MODE * len(axes))))
        in_turn = [start for pair in zip_longest(scattered, ends) for start in pair if start is not None]
        for start in in_turn[:count]:
            self.follow(start)

    def from_mixed_states(self, count: int) -> None:
        """A coupling of two electronic states can make wells of their mixtures, to which neither state alone leads."""
        electronic = sorted(_electronic_modes(self.mean_field))
        lowest = sorted(self.wells, key=lambda well: well.energy)[:_MIXED_WELLS]
        pairs = [(a, b, k) for a, b in combinations(lowest, 2) for k in electronic]
        for (first, second, k), sign in islice(product(pairs, (1, -1)), count):
            mixture = first.vectors[k] + sign * second.vectors[k]
            if abs(np.vdot(first.vectors[k], second.vectors[k])) < _SAME_WELL:
                self.relaxations_left -= 1
                start = _moved(first.vectors, k, mixture / np.linalg.norm(mixture))
                self._keep(settled(self.mean_field, start), is_central=True)

    def from_neighbours(self, explored: int) -> None:
        """Until each of the `explored` lowest wells has had its neighbours tried, however many new ones appear."""
        done = self.explored_wells
        while True:
            lowest = sorted(self.wells, key=lambda well: well.energy)[:explored]
            well = next((well for well in lowest if all(well.overlap(other) < _SAME_WELL for other in done)), None)
            if well is None:
                return
            done.append(well)
            fields = self.mean_field.fields(well.vectors)
            starts = list(self.in_other_basins(well, fields))
            if starts or len(_electronic_modes(self.mean_field)) > 1:  # else the middle has led to every surface
                starts += self.on_other_surfaces(well, fields)
            choices = {k for start in starts for k in start.held}
            self.follow_lowest([s for s in starts if not self._is_known(s, choices)], self._neighbours_allowed())

    def _neighbours_allowed(self) -> int:
        """The first well has some even without time, to show how far a neighbour sinks as the other modes follow."""
        return max(self.relaxations_left, _LEAST_STARTS if len(self.explored_wells) == 1 else 0)

    def _is_known(self, start: _Start, choices: Collection[int]) -> bool:
        """Whether a well is where the start is on every mode that has a choice. The others can only follow."""
        return any(
            all(abs(np.vdot(well.vectors[k], start.vectors[k])) > _SAME_WELL for k in choices) for well in self.wells
        )


def survey(mean_field: MeanField, seconds: float, explored: int) -> Survey:
    """The wells and holes that can be found in about so many seconds, with the neighbours of the `explored` lowest."""
    search = _Search(mean_field, relaxations_in(seconds, mean_field))
    search.from_the_middle()
    if not (search.wells or search.holes):
        raise InputError("the operator's size is beyond double precision", hint="Scale its coefficients or factors.")
    # Mixtures get half of the relaxations that are left, and the far reaches three quarters.
    search.from_mixed_states(max(search.relaxations_left // 2, 0))
    search.from_neighbours(explored)
    search.from_afar(max(search.relaxations_left * 3 // 4, 0))
    search.from_neighbours(explored)
    if not search.wells:
        search.wells.append(search.holes.pop(0))
    wells, holes = (sorted(states, key=lambda state: state.energy) for states in (search.wells, search.holes))
    return Survey(wells, holes, search.edge_modes, search.lowest_skipped - _GAIN_MARGIN * search.largest_gain)
