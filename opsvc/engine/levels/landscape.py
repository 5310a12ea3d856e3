"""What the mean field knows of an operator's lowest levels, before any is solved for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opsvc.base import progress
from opsvc.base.notes import Notes
from opsvc.engine.accuracy.differences import energy_spread
from opsvc.engine.coordinates.truncation import Norm
from opsvc.engine.ordering import reordered
from opsvc.engine.reducing import driver
from opsvc.engine.states import wells
from opsvc.engine.states.axis import likeliest_point, state_on_point
from opsvc.engine.states.mean_field import MeanField, ProductState
from opsvc.engine.states.modals import ModalProduct, Well, lowest_products
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import MPO, Operator

SEARCH_SECONDS = 3.0  # estimated, at an effort of 1
_SPARE_WELLS = 6  # beyond two for each level


def as_mpo(operator: Operator) -> MPO:
    return operator if isinstance(operator, MPO) else driver.to_mpo(operator, None, None, Norm(), Notes())


@dataclass(frozen=True, eq=False)
class ChainProblem:
    """What VCI and DMRG take of a `Landscape`, with the modes in the order of the MPO.

    It `has_hole` if one lies below the highest wanted level.
    """

    mpo: MPO
    wells: list[Well]
    products: list[ModalProduct]
    count: int
    effort: float
    has_hole: bool

    @property
    def top(self) -> float:
        return self.products[-1].energy


class Landscape:
    """`wells` are those that may hold one of the lowest `count` levels, the lowest first.

    `products` are the mean field's guess at those levels, and `top` is the energy of the last.
    `missing_above` is the energy above which a well may have been passed over, or infinity.
    """

    def __init__(self, operator: Operator, count: int, effort: float = 1.0, seconds: float = SEARCH_SECONDS) -> None:
        self.operator, self.count, self.effort = operator, count, effort
        self.mean_field = MeanField(operator)
        progress.report("Looking for wells", 0.0)
        self.survey = wells.survey(self.mean_field, effort * seconds, explored=count + _SPARE_WELLS // 2)
        self.missing_above = self.survey.unexplored
        most_wells = round(max(effort, 1) * (2 * count + _SPARE_WELLS))
        self.wells = self._nearby_wells(most_wells)
        self.products: list[ModalProduct] = lowest_products(self.wells, count)
        self.top = self.products[-1].energy
        if self.missing_above > self.top:
            self.missing_above = np.inf

    def _nearby_wells(self, most_wells: int) -> list[Well]:
        """Those that may sink among the wanted levels. If they are too many, this lowers `missing_above`."""
        lowest, *higher = self.survey.wells
        nearby = [Well.around(lowest, self.mean_field)]
        top = self._top_of(nearby)
        for state in higher:
            if len(nearby) == most_wells:
                if state.energy < top:
                    self.missing_above = min(self.missing_above, state.energy)
                break
            if state.energy <= top or self._lowest_with_correlation(state) <= top:
                nearby.append(Well.around(state, self.mean_field))
                top = self._top_of(nearby)
        return nearby

    def _top_of(self, nearby: list[Well]) -> float:
        """The energy of the last wanted product of these wells, or infinity if they hold too few."""
        products = lowest_products(nearby, self.count)
        return products[-1].energy if len(products) == self.count else np.inf

    def _lowest_with_correlation(self, state: ProductState) -> float:
        """The least energy that the state may reach: with correlation, and on a grid that does not cut it off."""
        energy = state.energy - wells.CORRELATION_OVER_SPREAD * energy_spread(self.operator, state)
        if edge_modes := self.survey.cut_off(state):
            fields = self.mean_field.fields(state.vectors)
            for k in edge_modes:
                axis, vector = self.mean_field.axes[k], state.vectors[k]
                # Down to the lowest point of the grid, and then on beyond its edge.
                energy -= np.vdot(vector, fields[k] @ vector).real - axis.potential(fields[k]).min()
                energy -= axis.fall_beyond(fields[k])
        return float(energy)

    @cached_property
    def mpo(self) -> MPO:
        return as_mpo(self.operator)

    def along(self, order: Sequence[int] | None = None) -> ChainProblem:
        """With mode order[k] as the kth of the chain."""
        has_hole = bool(self.holes_below(self.top))
        if order is None or list(order) == sorted(order):
            return ChainProblem(self.mpo, self.wells, self.products, self.count, self.effort, has_hole)
        mpo = as_mpo(reordered(self.operator, order))
        moved = {well: well.in_order(order) for well in self.wells}
        products = [ModalProduct(p.energy, moved[p.well], p.steps[list(order)]) for p in self.products]
        return ChainProblem(mpo, list(moved.values()), products, self.count, self.effort, has_hole)

    @cached_property
    def cuts(self) -> list[Array]:
        """For each mode, the operator with all others at the likeliest point of the lowest well."""
        vectors = self.wells[0].state.vectors
        return self.mean_field.fields([state_on_point(len(vector), likeliest_point(vector)) for vector in vectors])

    @property
    def wanted_steps(self) -> Array:
        """For each mode, the highest step of its ladder that one of the products takes."""
        return np.asarray(np.max([product.steps for product in self.products], axis=0))

    @property
    def has_well(self) -> bool:
        """Whether the potential holds the lowest state, and not an edge of the grid."""
        return not self.survey.cut_off(self.wells[0].state)

    @cached_property
    def floor(self) -> float:
        """No level of a well is taken to lie below this."""
        return min(self._lowest_with_correlation(well.state) for well in self.wells)

    def holes_below(self, energy: float) -> list[ProductState]:
        return [hole for hole in self.survey.holes if hole.energy < energy]
