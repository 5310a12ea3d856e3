"""`smi`: the super mutual information of all pairs of modes."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from opsvc.base.options import Flag
from opsvc.engine import information, layout
from opsvc.engine.information import DEFAULT_DT, SmiSettings
from opsvc.errors import InputError
from opsvc.formats.documents.parts import (
    Document,
    DocumentKind,
    ErrorPart,
    JsonObject,
    error_json,
    error_of,
    nested_lists,
)
from opsvc.operators.matrices import numbers
from opsvc.operators.mpo import Operator
from opsvc.operators.results import SMI, Result
from opsvc.tasks.command import (
    EPS_HELP,
    Command,
    CommandOptions,
    Context,
    PlotOptions,
    Summary,
    SummaryTable,
    Traceless,
    Weight,
)
from opsvc.tasks.mode_order import AUTO, Order, chosen_order, listed_order
from opsvc.tasks.summaries import counted_modes, error_lines, weight_lines

SmiKind: TypeAlias = Literal["hamiltonian", "propagator", "corrected", "interaction"]


class SmiOptions(CommandOptions):
    of: SmiKind = Field(
        default="hamiltonian",
        description="H itself; the step 1 − iΔt·H; that less the SMI of its uncoupled part; or the couplings alone, "
        "which is what most questions need.",
    )
    dt: float | None = Field(
        default=None, ge=1e-100, le=1e100, description=f"Δt of the propagator in atomic units (default {DEFAULT_DT})."
    )
    eps: Annotated[float | None, Flag("E")] = Field(
        default=None, ge=0, lt=1, description=f"Compress H first; exact if left out. {EPS_HELP}"
    )
    traceless: Traceless = False
    weight: Weight = 1.0
    order: Order = None

    @model_validator(mode="after")
    def _check_dt_applies(self) -> Self:
        if self.dt is not None and self.of == "hamiltonian":
            raise ValueError("--dt cannot apply to the SMI of H itself; add --of propagator, corrected or interaction")
        return self

    def recorded(self, operator: Operator, result: Result) -> dict[str, Any]:
        values = self.model_dump(exclude=set() if self.order else {"order"})
        return values | {"dt": None if self.of == "hamiltonian" else self.dt or DEFAULT_DT}

    def applied_to_saved(self, saved: Result) -> Result:
        if self.order is None:
            return super().applied_to_saved(saved)
        self.model_copy(update={"order": None}).applied_to_saved(saved)
        assert isinstance(saved, SMI)
        saved = replace(saved, options={**saved.options, "order": self.order})
        if self.order != AUTO:
            return saved._in_order(listed_order(str(self.order), saved.modes))
        warning = "without the operator, --order auto goes by this saved SMI, and may differ from the layout's order"
        ordered = saved._in_order(layout.order_by(saved, saved._combined_modes))
        return replace(ordered, warnings=(*saved.warnings, warning))


class SmiPlotOptions(PlotOptions):
    omit: Annotated[list[str], Flag("MODE")] = Field(default=[], description="Leave a mode out of the plot.")


def _smi(operator: Operator, options: SmiOptions, context: Context) -> SMI:
    settings = SmiSettings(
        of=options.of,
        dt=options.dt or DEFAULT_DT,
        eps=options.eps,
        traceless=options.traceless,
        weight=options.weight,
        spread=context.spread,
    )
    if options.order is None:
        return information.smi(operator, settings, context.notes)
    order = chosen_order(str(options.order), operator, options.weight, context)
    return information.smi(operator, settings, context.notes)._in_order(order)


class SmiDocument(Document):
    format: Literal["opsvc.smi"]
    modes: list[str]
    of: SmiKind
    rms: float
    entropies: list[float]
    spectra: list[list[float]]
    smi: Annotated[Any, nested_lists("number", 2)]
    error: ErrorPart | None = None
    electronic_modes: list[str] = Field(default=[])


def _body(result: SMI) -> JsonObject:
    names = ("modes", "of", "rms", "entropies", "spectra", "smi", "electronic_modes")
    return {name: getattr(result, name) for name in names} | error_json(result, result.error)


def _result(document: SmiDocument) -> SMI:
    matrix, count = numbers(document.smi, "smi"), len(document.modes)
    if matrix.shape != (count, count) or not count == len(document.entropies) == len(document.spectra):
        raise InputError("smi, entropies and spectra must each have one entry for each mode")
    spectra = tuple(map(np.array, document.spectra))
    names, entropies = tuple(document.modes), np.array(document.entropies)
    error, electronic_modes = error_of(document.error), tuple(document.electronic_modes)
    return SMI(names, document.of, document.rms, entropies, spectra, matrix, error, electronic_modes)


def _summary(result: SMI) -> Summary:
    step = f", Δt = {result.options.get('dt')}" if result.of != "hamiltonian" else ""
    size = f"rms {result.rms:.6g} hartree" if result.of == "hamiltonian" else f"rms {result.rms:.6g} (no unit)"
    yield f"{result._heading}{step}: {counted_modes(len(result.modes), len(result.electronic_modes))}, {size}"
    yield from error_lines(result, result.error)
    if len(result.modes) > 1:
        yield "Strongest pairs:"
        yield SummaryTable(
            ["mode", "mode", "SMI>"], [(a, b, f"{value:.4e}") for a, b, value in result.strongest() if value]
        )
        if result.of == "hamiltonian":
            yield "Under H, modes that nothing couples have an SMI too. --of interaction shows the couplings alone."
    yield from weight_lines(result)


SMI_COMMAND = Command(
    name="smi",
    purpose="Compute the super mutual information (SMI) of all pairs of modes: which ones go together.",
    options=SmiOptions,
    work=_smi,
    summary=_summary,
    document=DocumentKind("opsvc.smi", SMI, SmiDocument, _body, _result),
    extensions=(".json", ".csv", ".npy"),
    plot=SmiPlotOptions,
    usage=("h.op --inp run.inp --of interaction --plot map.png", "h.op -o smi.csv"),
    example={"of": "hamiltonian"},
)
