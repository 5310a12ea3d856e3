"""How far a result's lowest level may lie from its source's, in hartree."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from opsvc.engine.accuracy.differences import difference, energy_spread
from opsvc.engine.coordinates.representation import Representation
from opsvc.engine.states import wells
from opsvc.engine.states.mean_field import MeanField, ProductState
from opsvc.operators.matrices import Array, combination, peak
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.sop import SOP, NaturalSOP

_BASIS_ROUNDING = 1e-14  # the most that orthonormalising takes from a factor, relative to its norm
_MARGIN = 3.0  # for sums of terms that are more peaked than any one of them
_MPO_PEAKING = 10.0  # stands in for the terms that an MPO does not have; its lowest state is probed as well
_SEARCH_SECONDS = 1.0  # estimated, for the wells of the source, and again for those of a result
_MOST_WELLS = 8
_LEAST_WELLS = 2  # are probed, however long it takes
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
    def _survey(self) -> wells.Survey:
        return wells.survey(self._field, _SEARCH_SECONDS, explored=_LEAST_WELLS)

    @cached_property
    def _wells_with_shares(self) -> list[tuple[ProductState, float]]:
        """The lowest wells, each with the most of it that the lowest level may hold.

        Correlation can lower a well by about its energy spread, and so make it the lowest. A well that stays higher
        is still mixed in: by (coupling/gap)², where the lowest well's spread bounds the coupling.
        """
        count = int(np.clip(wells.relaxations_in(_SEARCH_SECONDS, self._field), _LEAST_WELLS, _MOST_WELLS))
        lowest, *higher = self._survey.wells[:count]
        shares, coupling = [(lowest, 1.0)], energy_spread(self.source, lowest) if higher else 0.0
        for well in higher:
            gap = well.energy - lowest.energy - wells.CORRELATION_OVER_SPREAD * energy_spread(self.source, well)
            shares.append((well, 1.0 if gap <= coupling else (coupling / gap) ** 2))
        return shares

    @property
    def has_hole(self) -> bool:
        return any(hole.energy < self._survey.wells[0].energy for hole in self._survey.holes)

    @property
    def is_slow(self) -> bool:
        return self._field.sweep_cost.seconds > _SLOW_SWEEP_SECONDS

    def from_states(self, result: Operator) -> float:
        """The largest ‖(Õ − O)ψ‖ of the source's wells ψ, each by its share, plus the change of the lowest well.

        The first covers what the cut does to the level's correlation. The second also covers a state that the
        cut has brought down, in another well or in a new hole. A hole that the source has itself is no level.
        """
        largest_change = 0.0
        for well, share in self._wells_with_shares:
            change = difference(self.source, result, [vector[:, None] for vector in well.vectors])
            largest_change = max(largest_change, share * max(change.residual, abs(change.shift), change.resolution))
        field = MeanField(result)
        energies = [wells.settled(field, well.vectors).energy for well, _ in self._wells_with_shares]
        if not self.has_hole:
            energies.append(wells.least_energy_anywhere(field, least_starts=0))
        return largest_change + abs(min(energies) - self._survey.wells[0].energy)
