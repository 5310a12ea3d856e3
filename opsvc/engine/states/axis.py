r"""One mode as its low states meet it: its edges, the potential in a one-mode operator, and that potential's basins.

          barrier
    \       /\
     \     /  \          Two basins. A state in the left one is a well's.
      \___/    \         The right one falls all the way to an edge, so a state in it is a hole's.
    0           N − 1
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from opsvc.bases import equidistant, oscillator
from opsvc.engine.states.walls import lowest_eigenstates
from opsvc.operators.matrices import Array, Matrix, diagonal_of
from opsvc.operators.mode import Mode

_LEAST_POINTS = 5  # on fewer, every state touches the ends
# A state presses against the edges if it has this weight on them, or this share of its peak density on one.
_PRESSING_WEIGHT, _PRESSING_DENSITY = 0.25, 0.5
_SEAM_KINK = 2.0  # how much more than anywhere else a periodic function may bend where the grid's ends meet
_POLE_STEPS = 1.5  # a restricted Legendre grid that ends this close to a pole is not restricted there
_MOST_MERGES = 6  # basins that are joined one by one, before the potential is taken for rough and used whole
_FARTHEST_WELL = 2.0  # lengths of the grid beyond its edge, at which a minimum is still looked for
_PARABOLA_POINTS = 3
_ROUNDING = 1e-12  # relative


def state_on_point(size: int, point: int) -> Array:
    """The vector [point] that is 1 there and 0 elsewhere."""
    return np.asarray(np.eye(1, size, point)[0])


def likeliest_point(state: Array) -> int:
    return int(np.argmax(np.abs(state)))


@dataclass(frozen=True, eq=False)
class Basin:
    """The `points` between two barriers or ends, in order; the `lowest` of them; and the lower barrier's height."""

    points: Array
    lowest: int
    barrier: float

    def lowest_state(self, field: Array) -> tuple[float, Array]:
        """The energy and the vector [point] of a one-mode operator's lowest state that is zero outside."""
        is_whole = len(self.points) == len(field)
        energies, states = lowest_eigenstates(field if is_whole else field[np.ix_(self.points, self.points)], 1)
        state = np.zeros(len(field), dtype=states.dtype)
        state[slice(None) if is_whole else self.points] = states[:, 0]
        return float(energies[0]), state


@dataclass(frozen=True, eq=False)
class Axis:
    """`edges` are indices of the grid. A mode `is_continuous` if a derivative acts on it; any other has no basins."""

    mode: Mode
    edges: tuple[int, ...]
    is_continuous: bool
    is_periodic: bool

    @classmethod
    def of(cls, mode: Mode, matrices: Sequence[Matrix]) -> Axis:
        """From the matrices that an operator stores for the mode."""
        if mode.shape == "discrete" or mode.grid is None or not any(map(_is_derivative, matrices)):
            return cls(mode, (), is_continuous=False, is_periodic=False)
        # Plane waves also serve for a coordinate that is not periodic, which shows where the grid's ends meet.
        is_periodic = mode.shape == "periodic" or (mode._family in ("fft", "exp") and all(map(_is_seamless, matrices)))
        edges: tuple[int, ...] = (0, mode.size - 1)
        if is_periodic or mode.shape == "polar" or mode.size < _LEAST_POINTS:
            edges = ()
        elif mode._family == "leg/r":
            near = _POLE_STEPS * abs(mode.grid[1] - mode.grid[0])
            edges = tuple(edge for edge in edges if near < mode.grid[edge] < math.pi - near)
        return cls(mode, edges, is_continuous=True, is_periodic=is_periodic)

    def potential(self, field: Array) -> Array:
        """The diagonal of a one-mode operator, without what its kinetic energy puts there."""
        return np.asarray(field.diagonal().real - self.kinetic_diagonal(field))

    def kinetic_diagonal(self, field: Array) -> Array:
        """The kinetic energy is known by the elements beside the diagonal, to which the potential adds nothing."""
        return np.asarray(_diagonal_over_neighbours(self.mode._family, self.mode.size) * _neighbours(field))

    def presses(self, densities: Array) -> Array:
        """For densities [..., point]: whether each is large at an edge."""
        ends = densities[..., list(self.edges)]
        is_dense = ends.max(axis=-1, initial=0.0) > _PRESSING_DENSITY * densities.max(axis=-1)
        return np.asarray(is_dense | (ends.sum(axis=-1) > _PRESSING_WEIGHT))

    def is_at_an_edge(self, field: Array, state: Array) -> bool:
        """Whether an edge, and not the potential, holds the lowest state of a basin.

        The hard wall of a fine grid keeps a state off the last points, so a potential that falls all the way counts.
        """
        if not self.edges or not _neighbours(field).any():  # without a kinetic energy, any point is a state
            return False
        density = np.abs(state) ** 2
        if self.presses(density):
            return True
        potential, peak = self.potential(field), int(np.argmax(density))
        rounding = _ROUNDING * np.abs(_neighbours(field)).max()
        ways_out = (potential[peak::-1] if edge == 0 else potential[peak:] for edge in self.edges)
        return any((np.diff(way) < -rounding).all() for way in ways_out)

    def fall_beyond(self, field: Array) -> float:
        """How far the potential falls beyond its lower edge, if it goes on as a parabola with a minimum in reach."""
        potential = self.potential(field)
        edge = min(self.edges, key=lambda edge: potential[edge])
        points = slice(_PARABOLA_POINTS) if edge == 0 else slice(-_PARABOLA_POINTS, None)
        assert self.mode.grid is not None
        curvature, slope, _ = np.polyfit(self.mode.grid[points] - self.mode.grid[edge], potential[points], 2)
        # V = slope·x + curvature·x² has its minimum at a distance of |slope| / (2·curvature).
        if 2 * curvature * _FARTHEST_WELL * np.ptp(self.mode.grid) > abs(slope):
            return float(slope**2 / (4 * curvature))
        return 0.0

    def basins(self, field: Array) -> list[Basin]:
        potential = self.potential(field)
        return self._between(potential, self._barriers(potential, field))

    def _barriers(self, potential: Array, field: Array) -> list[int]:
        """The highest points between minima. A flat stretch goes with the slope before it."""
        if not self.is_continuous:
            return []
        steps = np.diff(potential, append=potential[0]) if self.is_periodic else np.diff(potential)
        sloping = np.flatnonzero(np.abs(steps) > _ROUNDING * np.abs(field[0, 1]))
        falls = steps[sloping] < 0
        if not (self.is_periodic or (falls[1:] > falls[:-1]).any()):  # by far the commonest case
            return []
        turns_down = falls & ~np.roll(falls, 1)
        if not self.is_periodic:  # nothing comes before the first slope
            turns_down[:1] = False
        return list(sloping[turns_down])

    def _between(self, potential: Array, barriers: Sequence[int]) -> list[Basin]:
        """The basins that these barriers divide. A barrier's point belongs to both of its basins."""
        size, heights = self.mode.size, [float(potential[barrier]) for barrier in barriers]
        if not barriers or (self.is_periodic and len(barriers) == 1):  # it takes two to divide a ring
            return [Basin(np.arange(size), int(np.argmin(potential)), math.inf)]
        if self.is_periodic:
            bounds, heights = [*barriers, barriers[0] + size], [*heights, heights[0]]
        else:
            bounds, heights = [0, *barriers, size - 1], [math.inf, *heights, math.inf]
        basins = []
        for index, (first, last) in enumerate(pairwise(bounds)):
            points = np.arange(first, last + 1) % size
            lowest = int(points[np.argmin(potential[points])])
            basins.append(Basin(points, lowest, min(heights[index], heights[index + 1])))
        return basins

    def lowest_near(self, field: Array, point: int) -> tuple[Array, Basin]:
        """The lowest state in the basin of `point`. A basin that is too shallow for a state spills over its barrier."""
        potential = self.potential(field)
        barriers = self._barriers(potential, field)
        for merges in range(_MOST_MERGES + 1):
            basins = self._between(potential, barriers if merges < _MOST_MERGES else [])
            basin = min((basin for basin in basins if point in basin.points), key=lambda b: potential[b.lowest])
            energy, state = basin.lowest_state(field)
            if not energy >= basin.barrier:
                break
            own_barriers = set(barriers) & {basin.points[0], basin.points[-1]}
            barriers.remove(min(own_barriers, key=lambda at: potential[at]))
        return state, basin

    def hole_basins(self, field: Array, own: Basin) -> list[Basin]:
        """Those outside the basin `own` that fall to an edge."""
        return [b for b in self.basins(field) if b.lowest in self.edges and b.lowest not in own.points]


def _is_derivative(matrix: Matrix) -> bool:
    """A derivative on a grid joins even the two ends, as ladder operators and shifts do not."""
    if matrix.ndim == 1 or not isinstance(matrix, np.ndarray):
        return False
    return bool(np.abs(matrix[0, len(matrix) // 2 :]).max() > _ROUNDING * np.abs(matrix[0, 1:]).max())


def _is_seamless(matrix: Matrix) -> bool:
    """Whether the diagonal goes on from the last point to the first as smoothly as between any others."""
    values = diagonal_of(matrix)
    bends = np.abs(np.roll(values, 1) - 2 * values + np.roll(values, -1))
    at_seam, elsewhere = max(bends[0], bends[-1]), bends[1:-1].max(initial=0.0)
    return bool(at_seam <= _SEAM_KINK * elsewhere + _ROUNDING * abs(values).max())


def _neighbours(matrix: Array) -> Array:
    """For each point, the sum of the elements that join it to the next points."""
    beside = matrix.diagonal(1).real
    sums = np.zeros(len(matrix))
    sums[1:] += beside
    sums[:-1] += beside
    return sums


@lru_cache(maxsize=64)
def _diagonal_over_neighbours(family: str, size: int) -> Array:
    """For the second derivative. A family whose matrix is not built here gets the ratio of an endless even grid."""
    builders = {
        "ho": lambda: oscillator.oscillator(size, 0.0, 1.0),
        "sin": lambda: equidistant.sine(size, 1, size, 1),
        "cos": lambda: equidistant.cosine(size, 1, size, 1),
        "fft": lambda: equidistant.plane_waves("FFT", size, 1, size, 1),
        "exp": lambda: equidistant.plane_waves("exp", size, 1, size, 1),
    }
    if family not in builders or size == 1:
        # There the diagonal is −π²/3, and each neighbour 2.
        return np.asarray(-(math.pi**2) / 6 / np.maximum(_neighbours(np.ones((size, size))), 1))
    second_derivative = builders[family]().matrices["dq^2"]()
    return np.asarray(second_derivative.diagonal() / _neighbours(second_derivative))


def axes_of(modes: Sequence[Mode], matrices: Sequence[Sequence[Matrix]]) -> list[Axis]:
    return list(map(Axis.of, modes, matrices))
