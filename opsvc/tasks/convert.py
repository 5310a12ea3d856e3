"""`convert`: an operator as terms, as an MPO or as MCTDH text, exact or made smaller."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field

from opsvc.base.notes import Notes, counted
from opsvc.base.options import Flag
from opsvc.engine.coordinates.truncation import Norm
from opsvc.engine.ordering import exactly_reordered
from opsvc.engine.reducing import driver
from opsvc.engine.tolerance.smallest import Goal, smallest_mpo
from opsvc.errors import LimitError, Message, OptionError
from opsvc.formats import table
from opsvc.formats.format import Conversion, Export
from opsvc.mctdh.run.record import record_of, without_timed_terms
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.results import ExportedText, MctdhText, Result
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.tasks import assumed_grids
from opsvc.tasks.command import EPS_HELP, Command, CommandOptions, Context, PlotOptions, Traceless, Weight
from opsvc.tasks.mode_order import AUTO, Order, chosen_order
from opsvc.tasks.run_plan import FromState, State, plan_run
from opsvc.tasks.summaries import operator_summary
from opsvc.tasks.tolerance import MeasuredLevels, Tolerance, cheapest_terms, fit_in_terms, goal_of, with_measured_levels

if TYPE_CHECKING:  # a type checker cannot follow the table
    Target: TypeAlias = str
else:
    Target = Literal[tuple(table.CONVERSIONS)]

_RECORDED_IF_GIVEN = {"tolerance", "levels", "fit", "run", "state", "from_state"}


class ConvertOptions(CommandOptions):
    to: Target | None = Field(
        default=None,
        description="What to make: sop is a sum of products, and mpo a matrix product operator. "
        "By default what the output's extension implies, or else the input's own kind.",
    )
    form: Literal["minimal", "triangular"] | None = Field(
        default=None,
        description="For an MPO: minimal bonds, the default; or triangular, with the two identity channels that "
        "TeNPy's W-II needs. Only the couplings are then cut.",
    )
    eps: Annotated[float | None, Flag("E")] = Field(
        default=None, ge=0, lt=1, description=f"For an MPO; exact if left out. {EPS_HELP}"
    )
    max_bond: Annotated[int | None, Flag("D")] = Field(
        default=None, ge=1, description="For an MPO: the largest bond dimension."
    )
    max_terms: Annotated[int | None, Flag("S")] = Field(
        default=None, ge=1, description="For a SOP or an .op: the most rows; the coefficients are refitted."
    )
    tolerance: Tolerance = None
    levels: MeasuredLevels = None
    fit: bool = Field(
        default=False,
        description="With a tolerance or the most terms: fit new one-mode functions, which is far cheaper in MCTDH and "
        "needs side files. The terms are then counted as MCTDH sums them.",
    )
    traceless: Traceless = False
    weight: Weight = 1.0
    order: Order = None
    run: Literal["relaxation", "propagation"] | None = Field(
        default=None, description="For an .op: also write NAME.inp, a whole input for such a run."
    )
    state: State = None
    from_state: FromState = None
    name: Annotated[str, Flag(hidden=True)] = Field(
        default="operator", min_length=1, max_length=255, description="For an .op: the stem of its side files' names."
    )

    def conversion(self, operator: Operator) -> Conversion:
        if self.to is not None:
            return table.CONVERSIONS[self.to]
        return table.CONVERSIONS["mpo" if isinstance(operator, MPO) else "sop"]

    def recorded(self, operator: Operator, result: Result) -> dict[str, Any]:
        conversion = self.conversion(operator)
        values = self.model_dump(exclude={"form", "name", "order", *_RECORDED_IF_GIVEN})
        values |= self.model_dump(include=_RECORDED_IF_GIVEN, exclude_defaults=True)
        if conversion.makes != "text":
            values["to"] = conversion.makes
        if conversion.writer.beside:
            values["name"] = self.name
        if self.order:
            values["order"] = self.order
        if conversion.makes == "mpo":
            values["form"] = self.form or "minimal"
        return values

    def target(self) -> str | None:
        return self.to

    def defaults_to_auto_points(self, operator: Operator) -> bool:
        return self.run is not None or _writes_assumed_grids(operator, self.conversion(operator))

    def for_file(self, path: Path) -> Self:
        implied = table.writer_for(path, target=self.to)[1].target
        misfit = f"--to {self.to} does not fit the output '{path.name}'"
        if implied is None:
            if binary := self._binary_conversion():
                kind = "an MPO" if binary.makes == "mpo" else "a sum of products"
                raise OptionError(misfit, hint=f"For {kind} in JSON, give --to {binary.makes}.")
        elif self.to not in (None, implied, table.CONVERSIONS[implied].makes):
            raise OptionError(misfit, hint="Leave --to out.")
        return self.model_copy(update={"to": implied or self.to, "name": path.stem})

    def for_document(self) -> Self:
        if binary := self._binary_conversion():
            return self.model_copy(update={"to": binary.makes})
        return self

    def check_drawable(self) -> None:
        if self.to is not None and table.CONVERSIONS[self.to].makes != "mpo" and self.tolerance is None:
            raise OptionError("--plot draws an MPO's bonds or the search of --tolerance, and this has neither")

    def goal(self) -> Goal | None:
        if self.tolerance is None:
            return None
        chosen = {"--eps": self.eps is not None, "--max-bond": self.max_bond, "--max-terms": self.max_terms}
        return goal_of(
            self.tolerance, self.levels, chosen | {"--traceless": self.traceless, "--weight": self.weight != 1}
        )

    def _binary_conversion(self) -> Conversion | None:
        if self.to is not None and table.CONVERSIONS[self.to].is_binary:
            return table.CONVERSIONS[self.to]
        return None


def _writes_assumed_grids(operator: Operator, conversion: Conversion) -> bool:
    """Whether a model from another program, which had no grids, becomes an input file with those that opsvc chose."""
    is_from_another_program = bool(record_of(operator).provenance)
    return is_from_another_program and conversion.makes == "text" and conversion.writer.holds_grids


def _refuse_misfits(options: ConvertOptions, conversion: Conversion) -> None:
    if options.run is None and (options.state, options.from_state) != (None, None):
        raise OptionError("--state and --from-state cannot apply without --run")
    if options.run is not None and conversion.writer.holds is not MctdhText:
        raise OptionError("--run writes an input for MCTDH, and needs an .op", hint="Add -o NAME.op.")
    if options.fit and (conversion.makes == "mpo" or not conversion.writer.holds_grids):
        raise OptionError("--fit makes functions on the grid, for an .op or a SOP document", hint="Leave it out.")
    if options.fit and options.tolerance is None and options.max_terms is None:
        raise OptionError("--fit needs --tolerance or --max-terms")


def _convert(operator: Operator, options: ConvertOptions, context: Context) -> SOP | MPO | MctdhText | ExportedText:
    conversion = options.conversion(operator)
    _refuse_misfits(options, conversion)
    if conversion.is_binary and (why_no_start := record_of(operator).why_no_start):
        context.notes.add(why_no_start)
    if _writes_assumed_grids(operator, conversion) and assumed_grids.free_grids(operator) is None:
        assumed_grids.warn_of_holes(operator, context.notes)
    source, max_terms = operator, options.max_terms
    if (max_terms or options.tolerance) and conversion.writer.holds is MctdhText:
        operator, options = _static_part(operator, options, context.notes)
    if options.order is not None:
        order = chosen_order(str(options.order), source, options.weight, context)
        operator = exactly_reordered(operator, order, context.notes)
    if conversion.makes == "mpo":
        mpo = _to_mpo(operator, options, context.notes)
        if options.order is None or options.tolerance is not None:
            return replace(mpo, source_order_bonds=None)
        return replace(mpo, source_order_bonds=_bonds(source, options))
    try:
        sop = _to_terms(operator, options, context.notes)
    except OptionError as error:
        if max_terms is None or options.max_terms is None or options.max_terms == max_terms:
            raise
        cause = f"these figures are without the {counted(max_terms - options.max_terms, 'row')} with Time"
        raise OptionError(*error.messages, Message(cause, "Add that many to --max-terms.")) from None
    if conversion.writer.export is None:
        return sop
    run = options.run and plan_run(
        source if isinstance(source, SOP) else sop, options.run, options.state, options.from_state, context
    )
    export = Export(source, options.name, None if options.fit else max_terms, context.notes, run)
    text = conversion.writer.export(replace(sop, title=source.title), export)
    if isinstance(text, ExportedText):
        text = replace(text, lost=tuple(record_of(source).losses(source)))
    return replace(text, uniform_modes=sop.uniform_modes)


def _static_part(operator: Operator, options: ConvertOptions, notes: Notes) -> tuple[Operator, ConvertOptions]:
    """What is cut for an .op, and to how many rows: those with Time stay as they are, as no one time can judge them."""
    static, count = without_timed_terms(operator)
    if not count:
        return operator, options
    notes.add("the rows with Time are not cut, and the error is that of the others")
    if options.max_terms is None:
        return static, options
    if options.max_terms <= count:
        hint = f"Give more than {count:,}, or evaluate them with --time."
        raise OptionError("--max-terms leaves no room beside the rows with Time, which are not cut", hint=hint)
    return static, options.model_copy(update={"max_terms": options.max_terms - count})


def _bonds(source: Operator, options: ConvertOptions) -> tuple[int, ...] | None:
    """Those of the same conversion in the source's order, if that can be done."""
    try:
        return _to_mpo(source, options.model_copy(update={"levels": None}), Notes()).bonds
    except (LimitError, OptionError):
        return None


def _to_mpo(operator: Operator, options: ConvertOptions, notes: Notes) -> MPO:
    if options.max_terms is not None:
        raise OptionError("--max-terms cannot apply to an MPO", hint="Truncate it with --eps or --max-bond.")
    form = options.form or "minimal"
    if goal := options.goal():
        return smallest_mpo(operator, goal, form, notes)
    mpo = driver.to_mpo(
        operator, options.eps, options.max_bond, Norm(options.traceless, options.weight), notes, form=form
    )
    return with_measured_levels(operator, mpo, options.levels, notes)


def _to_terms(operator: Operator, options: ConvertOptions, notes: Notes) -> SOP:
    if options.form is not None:
        raise OptionError(
            "--form is for MPOs, and cannot apply to a sum of products", hint="Add --to mpo, or write an .npz."
        )
    if options.eps is not None or options.max_bond is not None:
        hint = "Add --to mpo, or write an .npz. For fewer rows, use --max-terms."
        raise OptionError("--eps and --max-bond are for MPOs, and cannot apply to a sum of products", hint=hint)
    goal = options.goal()
    if (goal or options.max_terms) and not isinstance(operator, SOP):
        option = "--tolerance" if goal else "--max-terms"
        raise OptionError(f"{option} chooses among the original terms", hint="Give the .op or its SOP document.")
    if goal and isinstance(operator, SOP):
        return cheapest_terms(operator, goal, notes, fit=options.fit)
    if options.max_terms and isinstance(operator, SOP) and options.fit:
        sop = fit_in_terms(operator, options.max_terms, options.weight, options.levels, notes)
    elif options.max_terms and isinstance(operator, SOP):
        sop = driver.prune(operator, options.max_terms, Norm(options.traceless, options.weight), notes)
    elif (options.weight != 1 and options.order != AUTO) or options.traceless:
        option = "--traceless" if options.traceless else "--weight"
        raise OptionError(
            f"{option} cannot apply, as this conversion is exact", hint="Add --max-terms, or make an MPO."
        )
    elif isinstance(operator, SOP):
        sop = replace(operator, error=None, uniform_modes=None)
    elif isinstance(operator, NaturalSOP):
        sop = operator.to_sop()
    else:
        sop = driver.to_sop(operator, notes)
    return with_measured_levels(operator, sop, options.levels, notes)


CONVERT = Command(
    name="convert",
    purpose="Convert an operator to another format, exactly or made smaller: cheaper in MCTDH, or smaller MPO bonds.",
    options=ConvertOptions,
    work=_convert,
    summary=operator_summary,
    operator_documents=("opsvc.sop", "opsvc.mpo", "opsvc.mctdh", "opsvc.text"),
    extensions=table.OPERATOR_EXTENSIONS,
    plot=PlotOptions,
    needs_output=True,
    usage=(
        "h2o.log --run relaxation -o h2o.op",
        "run.inp --order auto -o h.npz",
        "h.op --tolerance 1 --fit -o smaller.op",
        "h.op --to vhci -o vhci.inp",
    ),
    example={"to": "mpo"},
)
