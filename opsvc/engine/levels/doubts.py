"""What the grid does to a level: whether the level lies in a hole, and how far too small a grid has moved it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opsvc.bases.oscillator import oscillator_states
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.levels.solution import CONVERGED, Solution, populations_of
from opsvc.engine.states.axis import Axis
from opsvc.engine.states.modals import Modals
from opsvc.engine.states.walls import lowest_eigenstates, walls_of
from opsvc.operators.matrices import Array
from opsvc.operators.mode import Mode

_OUT_OF_REACH = 0.5  # a level with more than this weight beyond a well's reach, on some mode, is not that well's
_PRESSING_ERROR = 10 * CONVERGED  # an exact level of a small grid may touch its ends; one with this error presses
_LAST = 2  # functions that count as a basis's last: one of each parity
_LEAST_POINTS = 2 * _LAST + 1
_TINY = 1e-300  # added to a divisor, so that 0/0 gives 0


@dataclass(frozen=True, eq=False)
class JudgedLevels:
    """The solution for the `landscape`'s operator, whose grids may have been sized for it.

    `at_an_edge` and `grid_errors` are [level, mode]: where a level lies in a hole or against the edge of the grid,
    and about how far a larger grid would move it. One `has_fallen` if it is in a hole beside a well.
    """

    landscape: Landscape
    solution: Solution
    at_an_edge: Array
    grid_errors: Array
    has_fallen: bool

    @property
    def modes(self) -> tuple[Mode, ...]:
        return self.landscape.operator.modes

    @property
    def edge_modes(self) -> tuple[str, ...]:
        return tuple(self.modes[k].name for k in np.flatnonzero(self.at_an_edge.any(axis=0)))

    @property
    def in_hole(self) -> Array:
        """[level]: whether it is at an edge on any mode, be it in a hole or on too small a grid."""
        return np.asarray(self.at_an_edge.any(axis=1))

    @property
    def convergence(self) -> Array:
        """A level is also uncertain by as much as one that was missed may lie below it."""
        return np.asarray(np.maximum(self.solution.convergence, self.solution.levels - self.solution.missing_above))


def presses_on_an_edge(landscape: Landscape, roots: Sequence[Array]) -> Array:
    """[level, mode], from the levels' density roots."""
    return np.array([axis.presses(populations_of(root)) for axis, root in zip(landscape.mean_field.axes, roots)]).T


def lies_in_a_hole(landscape: Landscape, levels: Array, roots: Sequence[Array]) -> Array:
    """[level, mode]: whether the level lies out of the reach of all wells on this mode.

    The excited states of a hole keep off the very edge, so they are known by where they are not. Only modes are
    looked at on which a level or a state of the mean field is at an edge.
    """
    survey, pressed = landscape.survey, presses_on_an_edge(landscape, roots)
    outside = np.zeros(pressed.shape, dtype=bool)
    wells = [well for well in landscape.wells if not survey.cut_off(well.state)]
    if not wells:  # only an edge holds any state
        outside[:, survey.cut_off(landscape.wells[0].state)] = True
        return outside
    suspect_modes = {k for modes in survey.edge_modes.values() for k in modes}
    suspect_modes.update(np.flatnonzero(pressed.any(axis=0)).tolist())
    for k in suspect_modes:
        for n, (level, density) in enumerate(zip(levels, populations_of(roots[k]))):
            reach = np.any([well.modals[k].reach(level - well.energy) for well in wells], axis=0)
            outside[n, k] = density[~reach].sum() > _OUT_OF_REACH
    if holes := landscape.holes_below(levels[0]):
        # A state on its way into a hole is still within reach on each single mode.
        is_too_low = levels < landscape.floor - CONVERGED
        for n in np.flatnonzero(is_too_low & ~outside.any(axis=1)).tolist():
            outside[n, survey.edge_modes[holes[0]]] = True
    return outside


def _last_functions(modals: Modals) -> Array:
    """[point, function]: the last ones of the basis behind the grid, in order. Beyond them it has nothing."""
    mode = modals.axis.mode
    if mode._family == "ho":
        return oscillator_states(mode.size)[-2 * _LAST :].T
    # On any other grid they are the fastest: the highest eigenstates of the kinetic energy.
    kinetic = modals.field.copy()
    np.fill_diagonal(kinetic, modals.axis.kinetic_diagonal(modals.field))
    return lowest_eigenstates(-kinetic, 2 * _LAST)[1][:, ::-1]


def _error_beyond_last_function(modals: Modals, roots: Array, energies: Array) -> Array:
    """[level]: what the functions after the basis's last would add.

    A population p of a function that lies Δ above the level is worth p·Δ. The populations are taken to go on falling
    from pair to pair as they do between the last two pairs, and two more pairs are counted.
    """
    last = _last_functions(modals)
    populations = populations_of(last.conj().T @ roots)
    last_energies = np.einsum("pf,pf->f", last.conj(), modals.field @ last).real
    heights = np.abs(last_energies - energies[:, None])
    ratio = populations[:, _LAST:].sum(axis=1) / (populations[:, :_LAST].sum(axis=1) + _TINY)
    ratio = np.minimum(ratio, 1.0)
    in_last_pair = (populations * heights)[:, _LAST:].sum(axis=1)
    return np.asarray(in_last_pair * (ratio + ratio**2))


def _cutting_edges(axis: Axis) -> list[int]:
    """An oscillator's last functions are also its widest, so they already tell of its edges."""
    if axis.mode._family == "ho":
        return []
    if axis.mode._family == "rho":  # a radial coordinate starts at its origin
        return [edge for edge in axis.edges if edge != 0]
    return list(axis.edges)


def _error_beyond_edge(modals: Modals, roots: Array, energies: Array, edge: int) -> Array:
    """[level]: what it costs to cut off the state that would go on beyond this edge, and decay under the potential."""
    axis, field = modals.axis, modals.field
    neighbour = 1 if edge == 0 else edge - 1
    hopping = abs(field[edge, neighbour]) / 2  # 1/(2m·step²)
    # A level above the potential there is taken to decay over the length of the grid.
    barrier = np.maximum(axis.potential(field)[edge] - energies, hopping / axis.mode.size**2)
    decay = np.sqrt(barrier / (hopping + _TINY))  # of the amplitude, per step
    return np.asarray(populations_of(roots)[:, edge] * hopping / (2 * decay + decay**2 / 4))


def grid_error(modals: Modals, roots: Array) -> Array:
    """About how far a larger grid on this mode would move each level, from their density roots [level, point, n].

    A grid may be too coarse, which shows in the last functions of its basis, or too short, which shows at its edges.
    """
    axis, field = modals.axis, modals.field
    if not axis.is_continuous or axis.mode.size < _LEAST_POINTS or walls_of(field).any():
        return np.zeros(len(roots))
    energies = np.einsum("lpn,lpn->l", roots.conj(), field @ roots).real  # each level's, in this mode's field
    errors = _error_beyond_last_function(modals, roots, energies)
    for edge in _cutting_edges(axis):
        errors += _error_beyond_edge(modals, roots, energies, edge)
    return errors


def grid_errors(solution: Solution) -> Array:
    """[level, mode], each level in the fields of the well that it is named after."""
    errors = np.zeros((len(solution.levels), len(solution.density_roots)))
    for well in dict.fromkeys(product.well for product in solution.leading):
        chosen = [n for n, product in enumerate(solution.leading) if product.well is well]
        for mode, (modals, roots) in enumerate(zip(well.modals, solution.density_roots)):
            errors[chosen, mode] = grid_error(modals, roots[chosen])
    return errors


def judge(landscape: Landscape, solution: Solution) -> JudgedLevels:
    errors = grid_errors(solution)
    pressing = presses_on_an_edge(landscape, solution.density_roots) & (errors > _PRESSING_ERROR)
    in_a_hole = lies_in_a_hole(landscape, solution.levels, solution.density_roots)
    has_fallen = bool(in_a_hole.any()) and landscape.has_well
    if has_fallen:
        errors[in_a_hole.any(axis=1)] = 0  # no grid would converge such a level
    return JudgedLevels(landscape, solution, in_a_hole | pressing, errors, has_fallen)
