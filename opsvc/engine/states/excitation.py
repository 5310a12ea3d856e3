"""The start of a run that names none: a vibrational ground state, perhaps placed on another electronic state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opsvc.base.notes import WAVENUMBERS, Notes, listing
from opsvc.engine.states.axis import state_on_point
from opsvc.engine.states.mean_field import MeanField, ProductState
from opsvc.engine.states.modals import Well
from opsvc.engine.states.wells import Survey, survey
from opsvc.errors import OptionError
from opsvc.operators import algebra
from opsvc.operators.matrices import Array, diagonal_of
from opsvc.operators.mode import Mode
from opsvc.operators.sop import SOP

LEFT_OUT = 0  # the number of a ground state that the model leaves out; its own states count from 1
_SEARCH_SECONDS, _EXPLORED_WELLS = 0.5, 2
_USUAL_QUANTUM = 1000 / WAVENUMBERS  # stands in where no mode has a level spacing
_TUNNELLING = 1e-6  # a spacing below this share of the largest is no vibration's
_UNDISPLACED = 0.99  # an overlap of two vibrational ground states


def electronic_mode(modes: Sequence[Mode]) -> int | None:
    """The mode `el`, or else the only electronic one. Several are sites or spins, and count as other modes do."""
    candidates = [k for k, mode in enumerate(modes) if mode.name == "el"]
    candidates = candidates or [k for k, mode in enumerate(modes) if mode.kind == "electronic"]
    return candidates[0] if len(candidates) == 1 else None


def check_state(modes: Sequence[Mode], state: int, option: str) -> int:
    """The position of the electronic mode, if it has a state of this number."""
    electronic = electronic_mode(modes)
    if electronic is None:
        raise OptionError(f"{option} cannot apply, as no single mode holds electronic states")
    if state > modes[electronic].size:
        raise OptionError(
            f"{option} cannot be {state}: mode '{modes[electronic].name}' has {modes[electronic].size} states"
        )
    return electronic


@dataclass(frozen=True, eq=False)
class GroundState:
    """The lowest `well` of a `surface`, which is the operator on one electronic `state`, or the whole of it."""

    surface: SOP
    state: int | None
    well: Well
    survey: Survey

    @classmethod
    def of(cls, surface: SOP, state: int | None = None) -> GroundState:
        mean_field = MeanField(surface)
        wells = survey(mean_field, _SEARCH_SECONDS, _EXPLORED_WELLS)
        return cls(surface, state, Well.around(wells.wells[0], mean_field), wells)

    @property
    def quanta(self) -> Array:
        """The level spacings of the modes that vibrate."""
        quanta = np.array([modals.quantum for modals in self.well.modals])
        return quanta[quanta > _TUNNELLING * quanta.max()] if quanta.max() > 0 else np.array([_USUAL_QUANTUM])

    @property
    def hole_below(self) -> ProductState | None:
        return next((hole for hole in self.survey.holes[:1] if hole.energy < self.well.energy), None)

    def placed_on(self, modes: Sequence[Mode], state: int) -> list[Array]:
        """One vector for each of the whole operator's `modes`."""
        vectors = list(self.well.state.vectors)
        if self.state is not None and (electronic := electronic_mode(modes)) is not None:
            vectors.insert(electronic, state_on_point(modes[electronic].size, state - 1))
        return vectors


def start_in_words(ground: GroundState, state: int) -> str:
    if ground.state is None:
        return "the ground state in the mean field"
    origin = "the rows that all states share" if ground.state == LEFT_OUT else f"state {ground.state}"
    return f"the vibrational ground state of {origin}" + (f", placed on state {state}" if state != ground.state else "")


def _on_state(sop: SOP, electronic: int, state: int) -> GroundState:
    factors = sop.factors[electronic]
    if state == LEFT_OUT:
        values = state_on_point(len(factors), 0)  # only the identity is left
    else:
        values = np.array([diagonal_of(factor)[state - 1] for factor in factors])
    return GroundState.of(algebra.without_modes(sop, {electronic: values}, keeps_sources=False), state)


def _is_bound(ground: GroundState) -> bool:
    has_edge = bool(ground.survey.cut_off(ground.well.state))
    return not has_edge and all(modals.quantum > 0 for modals in ground.well.modals)


def vibrational_ground_state(sop: SOP, from_state: int | None, notes: Notes, *, is_excited: bool) -> GroundState:
    """That of `from_state`, by default the lowest electronic state. It `is_excited` if it will be placed on another."""
    if from_state is not None:
        check_state(sop.modes, from_state, "--from-state")
    electronic = electronic_mode(sop.modes)
    if electronic is None or len(sop.modes) == 1:
        ground = GroundState.of(sop)
    elif from_state is not None:
        ground = _on_state(sop, electronic, from_state)
    else:
        lowest = 1 + int(np.argmax(np.abs(GroundState.of(sop).well.state.vectors[electronic])))
        ground = _on_state(sop, electronic, lowest)
        common = _on_state(sop, electronic, LEFT_OUT) if is_excited else None
        if common and _is_bound(common) and common.well.state.overlap(ground.well.state) < _UNDISPLACED:
            notes.add(
                f"the start comes from state {lowest}, which is displaced from the minimum of the rows that all states "
                "share. If the model leaves out its ground state, --from-state 0 starts from those rows"
            )
    if at_edge := [ground.surface.modes[k].name for k in ground.survey.cut_off(ground.well.state)]:
        notes.add(f"the start lies against the edge of the grid of {listing(at_edge)}: the potential does not hold it")
    return ground
