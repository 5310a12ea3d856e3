"""`levels`: the lowest levels of a Hermitian operator."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from opsvc.engine.levels import CONVERGED, doubts, lowest_levels
from opsvc.errors import InputError
from opsvc.formats.documents import Document, DocumentKind, Tree
from opsvc.notes import WAVENUMBERS, counted
from opsvc.operators.matrices import Array, numbers
from opsvc.operators.mpo import Operator
from opsvc.operators.results import Result
from opsvc.tasks.command import Command, CommandOptions, Context, Summary, Table
from opsvc.tasks.summaries import change_text

MOST_LEVELS = 1000


class LevelsOptions(CommandOptions):
    count: int = Field(default=5, ge=1, le=MOST_LEVELS, description="How many of the lowest levels to find.")


@dataclass(frozen=True, eq=False, repr=False)
class Levels(Result):
    """The lowest `levels`, rising, and in `convergence` each one's change at the last enlargement; in hartree.

    `edge_modes` names the modes on which a level presses against the end of the grid, as it does in a hole.
    """

    levels: Array
    convergence: Array
    method: str
    edge_modes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Levels: {len(self.levels)} from {self.levels[0] * WAVENUMBERS:.3f} cm⁻¹, by {self.method}>"


def _levels(operator: Operator, options: LevelsOptions, context: Context) -> Levels:
    found = lowest_levels(operator, options.count, context.notes)
    return Levels(
        numbers(found.levels, "levels"), numbers(found.convergence, "convergence"), found.method, found.edge_modes
    )


class LevelsDocument(Document):
    format: Literal["opsvc.levels"]
    levels: list[float] = Field(min_length=1, description="In hartree, rising.")
    convergence: list[float] = Field(description="Each level's change at the last enlargement, in hartree.")
    method: str
    edge_modes: list[str] = Field([], description="The modes on which a level presses against the end of the grid.")


def _body(result: Levels) -> Tree:
    return {name: getattr(result, name) for name in ("levels", "convergence", "method", "edge_modes")}


def _result(document: LevelsDocument) -> Levels:
    if len(document.levels) != len(document.convergence):
        raise InputError("convergence must have one entry for each level")
    levels, convergence = numbers(document.levels, "levels"), numbers(document.convergence, "convergence")
    return Levels(levels, convergence, document.method, tuple(document.edge_modes))


def _summary(result: Levels) -> Summary:
    yield f"The lowest {counted(len(result.levels), 'level').removeprefix('1 ')} in cm⁻¹, by {result.method}"
    energies = result.levels * WAVENUMBERS
    yield Table(
        ["level>", "energy>", "above the lowest>", "last change>", "converged"],
        [
            (
                n,
                f"{energy:.3f}",
                f"{energy - energies[0]:.3f}",
                change_text(change),
                "yes" if change <= CONVERGED else "NO",
            )
            for n, (energy, change) in enumerate(zip(energies, result.convergence))
        ],
    )
    for text in doubts(result.convergence, result.edge_modes):
        yield f"{text[0].upper()}{text[1:]}."


LEVELS = Command(
    name="levels",
    purpose="Compute the lowest levels of a Hermitian operator, and how far each has converged.",
    options=LevelsOptions,
    work=_levels,
    summary=_summary,
    document=DocumentKind("opsvc.levels", Levels, LevelsDocument, _body, _result),
    usage=("h.op --inp run.inp --count 10",),
    example={"count": 1},
)
