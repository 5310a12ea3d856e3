"""`compare`: the rows in which two operators differ, their levels side by side, and how far they are apart."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, cast

import numpy as np
from pydantic import Field

from opsvc.base.notes import Notes, wavenumbers
from opsvc.base.options import Flag
from opsvc.engine.changes import changes
from opsvc.engine.difference import ROUNDING, difference
from opsvc.engine.levels import lowest_levels
from opsvc.engine.ordering import reordered
from opsvc.errors import InputError, OptionError
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.results import EXACT_LEVEL_ERROR
from opsvc.operators.sop import SOP, scalar
from opsvc.tasks import assumed_grids
from opsvc.tasks.command import Command, CommandOptions, Context, PlotOptions
from opsvc.tasks.compare import pairing, propagation
from opsvc.tasks.compare.comparison import COMPARISON, Comparison, ModeSet
from opsvc.tasks.compare.rows import described
from opsvc.tasks.compare.summary import summary
from opsvc.tasks.quantities import Time
from opsvc.tasks.run_plan import FromState, State
from opsvc.tasks.spectrum import MaxBond, SpectrumOptions, refuse_time_column


class CompareOptions(CommandOptions):
    match: Annotated[dict[str, str], Flag("NAME=OTHER_NAME")] = Field(
        default={}, description="Pairs a mode of the first operator with one of another name in the second."
    )
    levels: Annotated[int | None, Flag("N")] = Field(
        default=None, ge=1, le=1000, description="Also set the N lowest levels of both side by side."
    )
    until: Annotated[Time | None, Flag("T")] = Field(
        default=None, description="Also propagate both for this time, in fs or with a unit as in 2000,au."
    )
    state: State = None
    from_state: FromState = None
    max_bond: MaxBond = None

    def check_drawable(self) -> None:
        if self.until is None:
            raise OptionError("--plot draws the two spectra, and needs --until")

    def for_propagation(self) -> SpectrumOptions | None:
        given = self.model_dump(include={"until", "state", "from_state", "max_bond"}, exclude_none=True)
        if given and self.until is None:
            raise OptionError(f"--{next(iter(given)).replace('_', '-')} needs --until")
        return SpectrumOptions(**given) if given else None


def _levels(operators: tuple[Operator, Operator], count: int, notes: Notes) -> tuple[Array, Array]:
    spectra = []
    for which, operator in zip(("first", "second"), operators):
        try:
            with pairing.said_of(which, notes) as remarks:
                spectra.append(lowest_levels(operator, count, remarks))
        except InputError as error:
            raise type(error)(f"the {which} operator: {error.messages[0].cause}", hint=error.messages[0].hint) from None
    shared = min(len(spectrum.convergence) for spectrum in spectra)
    return np.array([s.solution.levels[:shared] for s in spectra]), np.array([s.convergence[:shared] for s in spectra])


def _in_one_order(first: Operator, second: Operator, order: list[int]) -> tuple[Operator, Operator]:
    if isinstance(second, MPO) and not isinstance(first, MPO):  # terms change their order for nothing
        return reordered(first, np.argsort(order).tolist()), second
    return first, reordered(second, order)


def _by_the_norm(a: Operator, b: Operator, names: list[str], notes: Notes) -> Comparison:
    """`names` has the order in which modes are listed."""
    apart = difference(a, b)
    if apart.rms and not apart.first_rms:
        raise InputError("the first operator is zero, so no distance is relative to it", hint="Exchange the two.")
    if ROUNDING * apart.first_rms > EXACT_LEVEL_ERROR:
        notes.add(
            f"beside an rms of {apart.first_rms:.2g} hartree, the distance cannot show a difference below "
            f"{wavenumbers(ROUNDING * apart.first_rms)}, nor one that is small beside a wall"
            + ("" if isinstance(a, SOP) and isinstance(b, SOP) else ". Compare the --levels too")
        )
    differences = tuple(
        ModeSet(tuple(sorted((a.modes[k].name for k in modes), key=names.index)), share)
        for modes, share in apart.mode_sets
    )
    return Comparison(apart.distance, apart.rms, scalar(apart.constant), differences)


def _compare(first: Operator, options: CompareOptions, context: Context) -> Comparison:
    second, notes, dynamics = context.other, context.notes, options.for_propagation()
    assert second is not None
    lacking: tuple[set[str], set[str]] = set(), set()
    if dynamics:
        refuse_time_column(first)
        refuse_time_column(second)
        if not (options.match or options.levels):
            first, second, lacking = pairing.with_frozen_modes(first, second)
    as_read = first, second
    order = pairing.partners(first, second, options.match)
    second = assumed_grids.on_grids_of(second, [first.modes[k] for k in np.argsort(order)])
    first = assumed_grids.on_grids_of(first, [second.modes[k] for k in order])
    a, b = _in_one_order(*pairing.on_the_same_grids(first, second, order, notes), order)
    names = [mode.name for mode in first.modes]
    result = _by_the_norm(a, b, names, notes)
    if isinstance(a, SOP) and isinstance(b, SOP):
        changed = changes(a, b)
        result = replace(
            result,
            changes=described(changed.rows, *cast("tuple[SOP, SOP]", as_read)),
            flipped_modes=tuple(names[flip.mode] for flip in changed.flips if flip.state is None),
            flipped_states=tuple(f"{names[f.mode]}={f.state + 1}" for f in changed.flips if f.state is not None),
        )
    if options.levels:
        levels, convergence = _levels((first, second), options.levels, notes)
        result = replace(result, levels=levels, convergence=convergence)
    if dynamics:
        if options.match:
            b = replace(b, modes=tuple(replace(mode, name=partner.name) for mode, partner in zip(b.modes, a.modes)))
        spectra = propagation.spectra(
            pairing.without_idle_modes(a, lacking[0]), pairing.without_idle_modes(b, lacking[1]), dynamics, context
        )
        apart = float(np.abs(spectra[0].autocorrelation - spectra[1].autocorrelation).max())
        result = replace(result, spectra=spectra, autocorrelation_difference=apart)
    return result


COMPARE = Command(
    name="compare",
    purpose="Compare two operators: every row that differs, their sign conventions, their levels and their dynamics.",
    options=CompareOptions,
    work=_compare,
    summary=summary,
    document=COMPARISON,
    usage=(
        "mine.op hers.op",
        "h.op smaller.op --levels 5",
        "run.inp smaller.op --until 100 --plot both.png",
    ),
    plot=PlotOptions,
    takes_other=True,
)
