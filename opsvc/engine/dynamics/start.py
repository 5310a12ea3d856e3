"""The state that a propagation starts from."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from opsvc.base.notes import Notes
from opsvc.engine.states.excitation import check_state, start_in_words, vibrational_ground_state
from opsvc.errors import OptionError
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import Operator
from opsvc.operators.sop import SOP

RELAXATION_STEPS = 16  # in imaginary time, each of which leaves 1/e of the lowest excitation


@dataclass(frozen=True, eq=False)
class Start:
    """A product of `vectors`, by mode name. With a `surface`, it is only the mean field's guess of that ground state.

    The surface has all modes but the electronic one. `quantum` is its smallest level spacing.
    """

    vectors: dict[str, Array]
    words: str
    surface: SOP | None = None
    quantum: float = 0.0

    def on(self, operator: Operator) -> list[Array]:
        return [self.vectors[mode.name] / np.linalg.norm(self.vectors[mode.name]) for mode in operator.modes]

    def in_mean_field(self) -> Start:
        return replace(self, words=f"{self.words}, in the mean field", surface=None) if self.surface else self


def has_own_start(operator: Operator) -> bool:
    return all(mode.initial is not None for mode in operator.modes)


def _own_start(operator: Operator, why_none: str) -> Start:
    if not has_own_start(operator):
        hint = "Give --state N to excite to an electronic state, or an .inp with an INIT_WF-SECTION."
        raise OptionError(why_none or "there is no state to start from", hint=hint)
    return Start({mode.name: np.asarray(mode.initial) for mode in operator.modes}, "the run's own start")


def chosen_start(operator: Operator, state: int | None, from_state: int | None, notes: Notes, why_none: str) -> Start:
    """`why_none` says why the operator has no start of its own, if a run named one."""
    if state is None:
        if from_state is not None:
            raise OptionError("--from-state needs --state")
        return _own_start(operator, why_none)
    modes = operator.modes
    check_state(modes, state, "--state")
    if not isinstance(operator, SOP) or len(modes) == 1:
        hint = "Give the source itself; or convert it with an .inp, whose start the result keeps."
        raise OptionError("--state needs a sum of products with vibrations, to find their ground state", hint=hint)
    ground = vibrational_ground_state(operator, from_state, notes, is_excited=True)
    vectors = dict(zip((mode.name for mode in modes), ground.placed_on(modes, state)))
    start = Start(vectors, start_in_words(ground, state), ground.surface, float(ground.quanta.min()))
    if ground.surface.terms.lengths.max(initial=0) < 2:  # the mean field is exact
        return replace(start, surface=None)
    if ground.hole_below is not None:
        notes.add("the start is left in the mean field, as its potential falls below it at the edge of the grid")
        return start.in_mean_field()
    return start
