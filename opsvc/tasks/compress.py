"""`compress`: an operator in its natural single-particle operators."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from opsvc.base.options import Flag
from opsvc.engine.coordinates.truncation import Norm
from opsvc.engine.reducing import driver
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.sop import NaturalSOP
from opsvc.tasks.command import EPS_HELP, Command, CommandOptions, Context, PlotOptions, Traceless, Weight
from opsvc.tasks.summaries import operator_summary


class CompressOptions(CommandOptions):
    eps: Annotated[float, Flag("E")] = Field(default=1e-8, ge=0, lt=1, description=EPS_HELP)
    max_rank: Annotated[int | None, Flag("M")] = Field(
        default=None, ge=1, description="Keep at most this many NSPOs on a mode."
    )
    traceless: Traceless = False
    weight: Weight = 1.0


def _compress(operator: Operator, options: CompressOptions, context: Context) -> NaturalSOP | MPO:
    norm = Norm(options.traceless, options.weight)
    return driver.compress(operator, options.eps, options.max_rank, norm, context.notes)


COMPRESS = Command(
    name="compress",
    purpose="Compress an operator in its natural single-particle operators (NSPOs).",
    options=CompressOptions,
    work=_compress,
    summary=operator_summary,
    operator_documents=("opsvc.natural-sop", "opsvc.mpo"),
    extensions=(".json", ".npz", ".op"),
    plot=PlotOptions,
    usage=("h.op --eps 1e-6 --weight 0.3 -o natural.json --plot spectra.png",),
    example={"eps": 1e-8},
)
