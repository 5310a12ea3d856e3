"""`convert --run`: the start, the times and the functions of an input file that is ready to run."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from opsvc.base.notes import Notes, listing
from opsvc.base.options import Flag
from opsvc.engine.states.excitation import (
    LEFT_OUT,
    GroundState,
    check_state,
    electronic_mode,
    start_in_words,
    vibrational_ground_state,
)
from opsvc.errors import InputError
from opsvc.mctdh.run.plan import RunKind, RunPlan
from opsvc.mctdh.run.record import record_of
from opsvc.operators.sop import SOP
from opsvc.tasks import layout
from opsvc.tasks.command import Context

State = Annotated[
    int | None,
    Flag("N"),
    Field(ge=1, description="Start on this electronic state, with the vibrational ground state of the lowest."),
]
FromState = Annotated[
    int | None,
    Flag("M"),
    Field(
        ge=0,
        description="Take the vibrational ground state of this state instead. 0 is a ground state that the model "
        "leaves out: the rows that all states share.",
    ),
]
_MOST_PLAIN_MODES = 4  # more get a tree


def _warn_of_holes(ground: GroundState, notes: Notes) -> None:
    if (hole := ground.hole_below) is not None:
        names = [ground.surface.modes[k].name for k in ground.survey.edge_modes[hole]]
        notes.add(
            f"the potential falls below the start at the edge of the grid of {listing(names)}: a run may end there"
        )


def plan_run(sop: SOP, kind: RunKind, state: int | None, from_state: int | None, context: Context) -> RunPlan:
    """The source's own start counts, unless a state is named. A propagation without one starts with an excitation."""
    modes, notes, record = sop.modes, context.notes, record_of(sop)
    if all(mode.kind == "electronic" for mode in modes):
        raise InputError("--run needs a mode that is not electronic")
    if state is not None:
        check_state(modes, state, "--state")
    own_start = {mode.name: mode.initial for mode in modes if mode.initial is not None}
    takes_own_start = state is None and from_state is None and len(own_start) == len(modes)
    remarks = Notes() if takes_own_start else notes
    ground = vibrational_ground_state(sop, from_state, remarks, is_excited=kind == "propagation")
    if takes_own_start:
        start, about_start = own_start, "that of the source's own run"
    else:
        if record.why_no_start and state is None:
            notes.add(f"{record.why_no_start}. The written input has another")
        electronic = electronic_mode(modes)
        if state is None:
            state = (ground.state or LEFT_OUT) + (kind == "propagation")
            state = int(np.clip(state, 1, 1 if electronic is None else modes[electronic].size))
        start = dict(zip((mode.name for mode in modes), ground.placed_on(modes, state)))
        about_start = start_in_words(ground, state)
    if not record.assumed.is_chosen:  # else --points auto has said it
        _warn_of_holes(ground, remarks)
    ml_basis = ""
    if sum(mode.kind != "electronic" for mode in modes) > _MOST_PLAIN_MODES:
        ml_basis = layout.LAYOUT.work(sop, layout.LayoutOptions(), context).ml_basis
    return RunPlan(kind, start, about_start, float(ground.quanta.min()), float(ground.quanta.max()), ml_basis)
