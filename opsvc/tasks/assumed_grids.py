"""`--points auto`, and the warning of a hole where the assumed grids keep their size."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from opsvc.base.notes import Notes, listing, wavenumbers
from opsvc.engine.levels.sizing import TO_CONVERGE, TO_HOLD, FreeGrids, GridSizer, Sizing, reaching_holes
from opsvc.engine.states.mean_field import MeanField
from opsvc.errors import LimitError
from opsvc.mctdh.resizing import Resizer
from opsvc.mctdh.run.record import record_of, with_record
from opsvc.operators.mode import Mode
from opsvc.operators.mpo import Operator
from opsvc.operators.sop import SOP

AUTO = "auto"
_LOW_LEVELS = 5  # that a grid must hold where no number is asked for
# `inspect` searches less than `levels`. By the estimated seconds of a sweep over all modes, it looks for no holes in a
# very large operator, and for no size that mends them in a large one.
_INSPECTING_EFFORT = 0.3
_SLOWEST_SWEEP_FOR_HOLES, _SLOWEST_SWEEP_FOR_A_SIZE = 0.05, 0.02


def free_grids(operator: Operator) -> FreeGrids | None:
    """Those whose size is ours to choose, if there are any."""
    return _assumed_grids(operator) if record_of(operator).assumed.is_free else None


def _assumed_grids(operator: Operator) -> FreeGrids | None:
    if not isinstance(operator, SOP):
        return None
    resizer = Resizer(operator)
    return FreeGrids(resizer.modes, resizer) if resizer.modes else None


def _sizes_text(modes: Sequence[Mode]) -> str:
    by_size: dict[int, list[str]] = {}
    for mode in modes:
        by_size.setdefault(mode.size, []).append(mode.name)
    return "; ".join(f"{size} points for {listing(names)}" for size, names in sorted(by_size.items()))


def as_sized(source: SOP, sized: Operator) -> SOP:
    """The operator on the chosen grids, with a warning that says which they are."""
    assert isinstance(sized, SOP)
    smaller = [new for old, new in zip(source.modes, sized.modes) if new.size < old.size]
    larger = [new for old, new in zip(source.modes, sized.modes) if new.size > old.size]
    warnings, notes = source.warnings, Notes()
    for modes, reason in (
        (smaller, "to leave out a hole, where the potential falls away"),
        (larger, "to hold the levels"),
    ):
        if modes:
            notes.add(f"--points auto chose {_sizes_text(modes)}, {reason}")
    for basis in {old.basis for old, new in zip(source.modes, sized.modes) if new.size != old.size}:
        warnings = tuple(text.replace(f"'{basis}'", "'HO N 0 1 1'") for text in warnings)
    return replace(sized, warnings=warnings + notes.texts(), options={**source.options, "points": AUTO})


def _hole_text(sizing: Sizing) -> str:
    landscape, hole = sizing.landscape, sizing.holes[0]
    names = [landscape.operator.modes[k].name for k in hole.edge_modes]
    height = hole.state.energy - landscape.wells[0].energy
    return (
        f"the potential has a hole: at the edge of the grid of {listing(names)} it falls away, to "
        f"{wavenumbers(abs(height))} {'above' if height > 0 else 'below'} the lowest level, and adds false levels"
    )


def _no_well_text(sizing: Sizing) -> str | None:
    landscape = sizing.landscape
    names = [landscape.operator.modes[k].name for k in landscape.survey.cut_off(landscape.wells[0].state)]
    return f"the lowest state lies against the edge of the grid of {listing(names)}" if names else None


def on_chosen_grids(operator: Operator) -> Operator:
    """On grids that hold its low levels and no hole, for a use in which a hole would do harm."""
    grids, record = free_grids(operator), record_of(operator)
    if grids is None or not isinstance(operator, SOP) or record.assumed.is_chosen:
        return operator
    sizer, notes = GridSizer(operator, grids, _LOW_LEVELS), Notes()
    sizing = sizer.sized(TO_CONVERGE)
    if no_well := _no_well_text(sizing):
        notes.add(f"--points auto found no grid that holds a well: {no_well}")
    elif sizing.holes:
        tighter = sizer.without_holes(sizing, TO_HOLD)
        if tighter.holes:
            notes.add(f"--points auto found no safe grid: {_hole_text(sizing)}. A relaxation may fall into it")
        else:
            sizing = tighter
            notes.add("only very small grids leave the holes out, so the levels on them may be off by some cm⁻¹")
    sized = as_sized(operator, sizing.landscape.operator)
    record = replace(record, assumed=replace(record.assumed, is_chosen=True))
    return with_record(replace(sized, warnings=sized.warnings + notes.texts()), record)


def warn_of_holes(operator: Operator, notes: Notes) -> None:
    """Of a hole on the assumed grids that reaches the low levels, with a size that leaves it out."""
    grids = _assumed_grids(operator)
    if grids is None or not isinstance(operator, SOP):
        return
    sweep_seconds = MeanField(operator).sweep_cost.seconds
    if sweep_seconds > _SLOWEST_SWEEP_FOR_HOLES:
        return
    with suppress(LimitError):
        sizer = GridSizer(operator, grids, _LOW_LEVELS, _INSPECTING_EFFORT)
        present = Sizing(sizer.first, holes=reaching_holes(sizer.first))
        if finding := _hole_text(present) if present.holes and sizer.first.has_well else _no_well_text(present):
            is_quick = sweep_seconds <= _SLOWEST_SWEEP_FOR_A_SIZE / (1 if sizer.first.has_well else 4)
            notes.add(f"{finding}. {_remedy(sizer) if is_quick else '--points auto looks for a size that mends that'}")


def _remedy(sizer: GridSizer) -> str:
    sizing = sizer.sized(TO_HOLD)
    if (size := sizer.common_size(sizing)) is not None:
        is_small = size < TO_CONVERGE.spare_points
        return f"--points {size} mends that" + (", but may itself move the levels by some cm⁻¹" if is_small else "")
    if sizing.holes or not sizing.landscape.has_well:
        return "No size of the assumed grid mends that; `levels` keeps to the well, if there is one"
    return "--points auto mends that"


def on_grids_of(operator: Operator, partners: Sequence[Mode]) -> Operator:
    """With each free grid at the size of its mode's partner, where that has an assumed basis of another size."""
    grids = free_grids(operator)
    if grids is None or not isinstance(operator, SOP):
        return operator
    sizes = {k: partners[k].size for k in grids.modes if partners[k].basis == f"HO {partners[k].size} 0 1 1"}
    return grids.resized(sizes) or operator
