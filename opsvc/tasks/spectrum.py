"""`spectrum`: the autocorrelation function after an excitation, and its Fourier transform."""

from __future__ import annotations

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from opsvc.base.notes import FEMTOSECOND, WAVENUMBERS, Notes, counted, wavenumbers
from opsvc.base.options import Flag
from opsvc.engine import dynamics
from opsvc.engine.dynamics import transform
from opsvc.engine.dynamics.start import Start, chosen_start
from opsvc.errors import InputError
from opsvc.formats.documents.parts import ArrayPart, Document, DocumentKind, JsonObject, Part, array_json, array_of
from opsvc.mctdh.run.record import AT_TIME_ZERO, record_of
from opsvc.mctdh.syntax.units import UNITS
from opsvc.operators.matrices import numbers
from opsvc.operators.mpo import Operator
from opsvc.operators.results import Spectrum
from opsvc.tasks.command import Command, CommandOptions, Context, PlotOptions, Summary, SummaryTable
from opsvc.tasks.mode_order import AUTO, chosen_order
from opsvc.tasks.quantities import Time, time_of
from opsvc.tasks.run_plan import FromState, State

MaxBond = Annotated[
    int | None,
    Flag("D"),
    Field(
        ge=2,
        le=1024,
        description="Propagate by TDVP with this bond. By default the whole space is used where that is quick, and "
        f"else a bond of {dynamics.DEFAULT_BOND}.",
    ),
]
_MOST_PEAKS = 15
_UNCONVERGED, _ROUNDING = 0.05, 1e-10


class SpectrumOptions(CommandOptions):
    until: Annotated[Time, Flag("T")] = Field(
        default=150.0, description="How long to propagate, in fs or with a unit as in 2000,au."
    )
    step: Annotated[Time | None, Flag("DT")] = Field(
        default=None, description="The spacing of the times given, likewise. By default at most 0.5 fs."
    )
    state: State = None
    from_state: FromState = None
    max_bond: MaxBond = None


def start_of(operator: Operator, state: int | None, from_state: int | None, notes: Notes) -> Start:
    return chosen_start(operator, state, from_state, notes, record_of(operator).why_no_start)


def refuse_time_column(operator: Operator) -> None:
    record = record_of(operator)
    if (record.depends_on_time and not record.time_is_chosen) or AT_TIME_ZERO in operator.warnings:
        hint = "--time T holds it at one time, and --param can switch a pulse off."
        raise InputError("the operator has a Time column, and only a constant one can be propagated", hint=hint)


def planned(
    operator: Operator, start: Start, until: float, step: float | None, max_bond: int | None, context: Context
) -> dynamics.Plan:
    def chain_order() -> list[int]:
        if len(operator.modes) < 3:
            return list(range(len(operator.modes)))
        return chosen_order(AUTO, operator, 1, Context(Notes(), context.spread, operator))

    return dynamics.plan(operator, start, until, step, max_bond, chain_order)


def propagated(plan: dynamics.Plan, start: Start, notes: Notes, shift: float = 0.0) -> Spectrum:
    """`shift` is added to all energies."""
    values, convergence = plan.run()
    if not np.abs(values).max() < 1e6:
        raise InputError("the state grows without bound", hint="An absorber needs a negative imaginary part.")
    if np.abs(values).max() > 1.001:
        notes.add("the autocorrelation function passes 1: the operator is neither Hermitian nor absorbing")
    if convergence > _UNCONVERGED and "TDVP" in plan.method:
        notes.add(f"half the bond changes the autocorrelation function by {convergence:.2g}. Try a larger --max-bond")
    values = values * np.exp(-1j * shift * plan.times)
    energies, intensities = transform.spectrum(plan.times, values, plan.propagation.mean + shift)
    times, values = plan.times[:: plan.stride] / FEMTOSECOND, values[:: plan.stride]
    return Spectrum(times, values, energies, intensities, convergence, plan.method, start.words)


def _spectrum(operator: Operator, options: SpectrumOptions, context: Context) -> Spectrum:
    refuse_time_column(operator)
    start = start_of(operator, options.state, options.from_state, context.notes)
    step = None if options.step is None else time_of(options.step)
    plan = planned(operator, start, time_of(options.until), step, options.max_bond, context)
    return propagated(plan, start, context.notes)


class SpectrumPart(Part):
    times: list[float] = Field(min_length=2, description="In fs.")
    autocorrelation: ArrayPart = Field(description="⟨ψ(0)|ψ(t)⟩, with no shift of the energy's zero.")
    energies: list[float] = Field(min_length=1, description="In hartree.")
    intensities: list[float] = Field(description="The damped Fourier transform, per hartree.")
    convergence: float = Field(description="The autocorrelation's largest change at the last enlargement.")
    method: str
    start: str = ""


class SpectrumDocument(SpectrumPart, Document):
    format: Literal["opsvc.spectrum"]


def spectrum_json(result: Spectrum) -> JsonObject:
    body: dict[str, Any] = {name: getattr(result, name) for name in SpectrumPart.model_fields}
    return body | {"autocorrelation": array_json(result.autocorrelation)}


def spectrum_of(part: SpectrumPart) -> Spectrum:
    times, energies, intensities = (numbers(getattr(part, name), name) for name in ("times", "energies", "intensities"))
    values = array_of(part.autocorrelation, "autocorrelation").astype(complex)
    if values.shape != times.shape or intensities.shape != energies.shape or not times[-1] > 0:
        raise InputError("there must be one value for each of the rising times, and one intensity for each energy")
    return Spectrum(times, values, energies, intensities, part.convergence, part.method, part.start)


def convergence_in_words(result: Spectrum) -> str:
    if "TDVP" not in result.method:
        in_walls = f", but for {result.convergence:.2g} of the start that lies in walls" * (
            result.convergence > _ROUNDING
        )
        return f"exact on these grids{in_walls}"
    return f"half the bond and twice the step change the autocorrelation function by up to {result.convergence:.2g}"


def _summary(result: Spectrum) -> Summary:
    yield f"Spectrum from {result.times[-1]:.6g} fs, by {result.method}: {convergence_in_words(result)}"
    yield f"Start: {result.start}"
    energies, heights = transform.peaks(result.energies, result.intensities)
    shown = np.sort(np.argsort(-heights, kind="stable")[:_MOST_PEAKS])
    which = (
        counted(len(shown), "peak")
        if len(shown) == len(heights)
        else f"The highest {len(shown)} of {len(heights)} peaks"
    )
    width = wavenumbers(transform.line_width(result.times[-1] * FEMTOSECOND))
    yield f"{which}, counted from the operator's own zero. A single line is {width} wide:"
    electron_volt, above = UNITS["ev"].to_atomic(1), (energies - energies[:1]) * WAVENUMBERS
    yield SummaryTable(
        ["cm⁻¹>", "eV>", "above the first>", "height>"],
        [
            (
                f"{energies[k] * WAVENUMBERS:.0f}",
                f"{energies[k] / electron_volt:.4f}",
                f"{above[k]:.0f}",
                f"{heights[k]:.2f}",
            )
            for k in shown
        ],
    )


SPECTRUM = Command(
    name="spectrum",
    purpose="Propagate a start, and give its autocorrelation function and its spectrum.",
    options=SpectrumOptions,
    work=_spectrum,
    summary=_summary,
    document=DocumentKind("opsvc.spectrum", Spectrum, SpectrumDocument, spectrum_json, spectrum_of),
    extensions=(".json", ".csv"),
    plot=PlotOptions,
    usage=("run.inp --plot spectrum.png", "h.op --state 2 --until 100 -o spectrum.csv"),
    example={"until": 10, "state": 2},
)
