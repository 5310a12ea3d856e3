"""`compress`: an operator in its natural single-particle operators."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field

from opsvc.base.options import Flag
from opsvc.engine.coordinates.truncation import Norm
from opsvc.engine.reducing import driver
from opsvc.engine.tolerance.smallest import fewest_nspos
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.results import Result
from opsvc.operators.sop import NaturalSOP
from opsvc.tasks.command import EPS_HELP, Command, CommandOptions, Context, PlotOptions, Summary, Traceless, Weight
from opsvc.tasks.summaries import operator_summary
from opsvc.tasks.tolerance import MeasuredLevels, Tolerance, goal_of, with_measured_levels

_DEFAULT_EPS = 1e-8


class CompressOptions(CommandOptions):
    eps: Annotated[float, Flag("E")] = Field(default=_DEFAULT_EPS, ge=0, lt=1, description=EPS_HELP)
    max_rank: Annotated[int | None, Flag("M")] = Field(
        default=None, ge=1, description="Keep at most this many NSPOs on a mode."
    )
    traceless: Traceless = False
    weight: Weight = 1.0
    tolerance: Tolerance = None
    levels: MeasuredLevels = None

    def recorded(self, operator: Operator, result: Result) -> dict[str, Any]:
        unused = {name for name in ("tolerance", "levels") if getattr(self, name) is None}
        return self.model_dump(exclude=unused if self.tolerance is None else {*unused, "eps"})


def _compress(operator: Operator, options: CompressOptions, context: Context) -> NaturalSOP | MPO:
    if options.tolerance is not None:
        chosen = {"--eps": options.eps != _DEFAULT_EPS, "--max-rank": options.max_rank}
        chosen |= {"--traceless": options.traceless, "--weight": options.weight != 1}
        return fewest_nspos(operator, goal_of(options.tolerance, options.levels, chosen), context.notes)
    norm = Norm(options.traceless, options.weight)
    natural = driver.compress(operator, options.eps, options.max_rank, norm, context.notes)
    return with_measured_levels(operator, natural, options.levels, context.notes)


def _summary(result: NaturalSOP | MPO) -> Summary:
    yield from operator_summary(result)
    if isinstance(result, NaturalSOP):
        yield "This keeps every row. For fewer rows in MCTDH: opsvc convert FILE --tolerance 1 -o NAME.op"


COMPRESS = Command(
    name="compress",
    purpose="Compress an operator in its natural single-particle operators (NSPOs).",
    options=CompressOptions,
    work=_compress,
    summary=_summary,
    operator_documents=("opsvc.natural-sop", "opsvc.mpo"),
    extensions=(".json", ".npz", ".op"),
    plot=PlotOptions,
    usage=(
        "h.op --tolerance 1 -o natural.json",
        "h.op --eps 1e-6 --weight 0.3 -o natural.json --plot spectra.png",
    ),
    example={"eps": 1e-8},
)
