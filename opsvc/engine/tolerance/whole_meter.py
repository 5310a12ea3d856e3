"""The change of the levels on the whole space, where that is small enough. It has no error of a basis."""

from __future__ import annotations

from opsvc.engine.levels import choice
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.tolerance.meter import Reading, mean_densities
from opsvc.operators.mpo import Operator

_SEARCH_SECONDS = 0.2  # for the wells of a cut, from which the iteration starts


def cheapest_solver(landscape: Landscape) -> choice.Solver:
    return min(choice.DENSE, choice.DAVIDSON, key=lambda solver: solver.cost(landscape).seconds)


class WholeMeter:
    sees_holes = True

    def __init__(self, landscape: Landscape) -> None:
        self.landscape, self._solver = landscape, cheapest_solver(landscape)
        solution = self._solver.solve(landscape, choice.allowed_cost(1.0))
        self.levels, self.densities = solution.levels, mean_densities(solution.density_roots)
        self.basis = solution.method.partition(" on ")[2]

    def measure(self, cut: Operator, hopeless: float) -> Reading:
        seconds = 0.0 if self._solver is choice.DENSE else _SEARCH_SECONDS
        landscape = Landscape(cut, len(self.levels), seconds=seconds)
        levels = self._solver.solve(landscape, choice.allowed_cost(1.0)).levels
        if len(levels) < len(self.levels):  # the cut has raised a wall
            return Reading(self.levels * float("inf"))
        return Reading(levels - self.levels)

    def confirmed(self, cut: Operator, reading: Reading) -> Reading:
        return reading
