"""How far a result's lowest level may lie from its source's, in hartree."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from opsvc.engine.accuracy import wells
from opsvc.engine.accuracy.differences import difference
from opsvc.engine.accuracy.mean_field import MeanField, ProductState
from opsvc.engine.coordinates.representation import Representation
from opsvc.operators.matrices import Array, combination, peak
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.sop import SOP, NaturalSOP

_BASIS_ROUNDING = 1e-14  # the most that orthonormalising takes from a factor, relative to its norm
_MARGIN = 3.0  # for sums of terms that are more peaked than any one of them
_MPO_PEAKING = 10.0  # stands in for the terms that an MPO does not have; its lowest state is probed as well
_SLOW_SWEEP_SECONDS = 1.0  # estimated; beyond it, no other options are tried for a hint


def _term_peaks(operator: SOP | NaturalSOP) -> Array:
    """A bound on each term's spectral norm."""
    if isinstance(operator, SOP):
        distinct = {id(factor): factor for factors in operator.factors for factor in factors}
        peak_by_id = {key: peak(factor) for key, factor in distinct.items()}
        peaks = [np.array([peak_by_id[id(factor)] for factor in factors]) for factors in operator.factors]
    else:
        peaks = [
            np.array([peak(combination(row, nspos)) for row in rows]) + 1e-300
            for rows, nspos in zip(operator.coordinates, operator.nspos)
        ]
    ratios = operator.terms.reduce(np.multiply, operator.terms.spread([of_mode / of_mode[0] for of_mode in peaks]))
    return np.asarray(np.abs(operator.coefficients) * ratios * np.prod([of_mode[0] for of_mode in peaks]))


class LevelGauge:
    """Judges results against one source, whose low states are found once."""

    def __init__(self, source: Operator) -> None:
        self.source = source

    def from_norm(self, representation: Representation, rms: float, lost: float) -> float:
        """How far any level may move if the share `lost` of the norm `rms` is lost, besides rounding.

        An error in the norm is an average over the grid. Where it is concentrated, it is larger by as much as
        the source's most concentrated term stands above its own average.
        """
        if isinstance(self.source, MPO):
            return _MARGIN * _MPO_PEAKING * (lost + _BASIS_ROUNDING) * rms
        with np.errstate(all="ignore"):
            peaks = _term_peaks(self.source)
            sizes = np.abs(representation.products.coefficients[: len(peaks)])
            peaking = float(np.max(peaks / sizes, initial=1.0, where=peaks > 0))
            rounding_scale = max(peaking * rms, float(np.linalg.norm(peaks)), abs(representation.products.shift))
            bound = _MARGIN * (lost * peaking * rms + _BASIS_ROUNDING * rounding_scale)
        return bound if math.isfinite(bound) else math.inf

    @cached_property
    def _field(self) -> MeanField:
        return MeanField(self.source)

    @cached_property
    def _wells(self) -> tuple[list[ProductState], bool]:
        """The source's wells, the lowest first, and whether it has a hole below them."""
        central = wells.central_wells(self._field)
        lower = [state for state in wells.far_states(self._field) if state.energy < central[0].energy - 1e-6]
        inside = [state for state in lower if not wells.in_a_hole(state, self.source.modes)]
        return sorted(central + inside, key=lambda state: state.energy), len(inside) < len(lower)

    @property
    def has_hole(self) -> bool:
        return self._wells[1]

    @property
    def is_slow(self) -> bool:
        return self._field.sweep_cost.seconds > _SLOW_SWEEP_SECONDS

    def from_states(self, result: Operator) -> float:
        """‖(Õ − O)ψ‖ for the source's lowest product state ψ, plus the change of the lowest product energy.

        The first covers what the cut does to the state's correlation. The second also covers a state that the
        cut has brought down, in another well or in a new hole. A hole that the source has itself is no level.
        """
        (lowest, *higher), has_hole = self._wells
        change = difference(self.source, result, [vector[:, None] for vector in lowest.vectors])
        field = MeanField(result)
        starts = [lowest, *higher[: wells.spare_starts(field)]]
        states = [wells.relax(field, start.vectors) for start in starts]
        if not has_hole:
            states += wells.far_states(field)
        energy_change = abs(min(state.energy for state in states) - lowest.energy)
        return max(change.residual, abs(change.shift), change.resolution) + energy_change
