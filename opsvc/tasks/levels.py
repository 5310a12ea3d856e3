"""`levels`: the lowest levels of a Hermitian operator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field

from opsvc.base.notes import WAVENUMBERS, Notes, counted
from opsvc.base.options import Flag
from opsvc.engine.levels import CONVERGED, lowest_levels
from opsvc.errors import InputError
from opsvc.formats.documents.parts import Document, DocumentKind, JsonObject, Part
from opsvc.operators.matrices import Array, numbers
from opsvc.operators.mpo import Operator
from opsvc.operators.results import Result
from opsvc.operators.sop import SOP
from opsvc.tasks import assumed_grids
from opsvc.tasks.command import Command, CommandOptions, Context, Summary, SummaryTable
from opsvc.tasks.summaries import change_text

MOST_LEVELS = 1000
_MOST_MODES_NAMED = 6  # in a level's assignment


class LevelsOptions(CommandOptions):
    count: int = Field(default=5, ge=1, le=MOST_LEVELS, description="How many of the lowest levels to find.")
    effort: Annotated[float, Flag("X")] = Field(
        default=1.0, gt=0, le=1000, description="Allow X times the usual work, to look for wells and to converge."
    )

    def sizes_its_grids(self) -> bool:
        return True


@dataclass(frozen=True)
class Assignment:
    """A level's leading product state: its `quanta` by mode name, and its `weight`, from 0 to 1.

    Quanta count a mode's states in the mean field of the level's well. An electronic state is counted from 0.
    """

    quanta: Mapping[str, int]
    weight: float


@dataclass(frozen=True, eq=False, repr=False)
class Levels(Result):
    """The lowest levels of an operator, as `opsvc.levels` gives them.

    Like every result, it also has `title`, `options` (all that shaped it), `warnings`, and `uniform_modes` (None unless
    it is weighted; else the modes that took no weights).

    Attributes:
        levels: The energies in hartree, rising.
        convergence: Each level's change at the last enlargement, in hartree.
        method: How they were computed, in words.
        edge_modes: The names of the modes on which a level presses against the end of the grid.
        in_hole: For each level, whether it lives in a hole of the potential or against such an edge.
        grid_errors: For each level, about how far larger grids would move it, in hartree.
        assignments: For each level, its leading product state: `quanta` by mode name, and `weight`, from 0 to 1.
        modes: The modes' names.
        sizes: The sizes of the grids that were used, for those modes.
        electronic_modes: The names of those that are electronic.

    Example:
        Two uncoupled ladders, with steps of 0.02 and 0.03 hartree:

        >>> ladders, n = [opsvc.Mode("a", 4), opsvc.Mode("b", 4)], [0, 1, 2, 3]
        >>> h = opsvc.SOP.from_products(ladders, [(0.025, {}), (0.02, {"a": n}), (0.03, {"b": n})])
        >>> result = opsvc.levels(h, count=3)
        >>> result.levels.round(10).tolist()
        [0.025, 0.045, 0.055]
        >>> result.assignments[2].quanta
        {'a': 0, 'b': 1}
    """

    levels: Array
    convergence: Array
    method: str
    edge_modes: tuple[str, ...] = ()
    in_hole: tuple[bool, ...] = ()
    grid_errors: tuple[float, ...] = ()
    assignments: tuple[Assignment, ...] = ()
    modes: tuple[str, ...] = ()
    sizes: tuple[int, ...] = ()
    electronic_modes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Levels: {len(self.levels)} from {self.levels[0] * WAVENUMBERS:.3f} cm⁻¹, by {self.method}>"


def _levels(operator: Operator, options: LevelsOptions, context: Context) -> Levels:
    grids, remarks = assumed_grids.free_grids(operator), Notes()
    judged = lowest_levels(operator, options.count, remarks, effort=options.effort, grids=grids)
    if grids is not None and isinstance(operator, SOP):
        context.operator = assumed_grids.as_sized(operator, judged.landscape.operator)
    for text in remarks.texts():
        context.notes.add(text)
    names = tuple(mode.name for mode in judged.modes)
    return Levels(
        numbers(judged.solution.levels, "levels"),
        numbers(judged.convergence, "convergence"),
        judged.solution.method,
        edge_modes=judged.edge_modes,
        in_hole=tuple(judged.in_hole.tolist()),
        grid_errors=tuple(judged.grid_errors.sum(axis=1).tolist()),
        assignments=tuple(
            Assignment(dict(zip(names, product.quanta.tolist())), min(float(product.weight), 1.0))
            for product in judged.solution.leading
        ),
        modes=names,
        sizes=tuple(mode.size for mode in judged.modes),
        electronic_modes=tuple(mode.name for mode in judged.modes if mode.kind == "electronic"),
    )


class AssignmentPart(Part):
    quanta: dict[str, int] = Field(description="By mode name. An electronic state is counted from 0.")
    weight: float


class LevelsDocument(Document):
    format: Literal["opsvc.levels"]
    levels: list[float] = Field(min_length=1, description="In hartree, rising.")
    convergence: list[float] = Field(description="Each level's change at the last enlargement, in hartree.")
    method: str
    edge_modes: list[str] = Field([], description="The modes on which a level presses against the end of the grid.")
    in_hole: list[bool] = Field([], description="For each level, whether it lives in a hole or against an edge.")
    grid_errors: list[float] = Field([], description="About how far larger grids would move each level, in hartree.")
    assignments: list[AssignmentPart] = Field([], description="Each level's leading product state.")
    modes: list[str] = Field(default=[])
    sizes: list[int] = Field([], description="The grid sizes used, for the modes.")
    electronic_modes: list[str] = Field(default=[])


_LISTS = ("edge_modes", "in_hole", "grid_errors", "modes", "sizes", "electronic_modes")


def _body(result: Levels) -> JsonObject:
    return {name: getattr(result, name) for name in ("levels", "convergence", "method", "assignments", *_LISTS)}


def _result(document: LevelsDocument) -> Levels:
    for name in ("convergence", "in_hole", "grid_errors", "assignments"):
        entries = getattr(document, name)
        if len(entries) != len(document.levels) and (entries or name == "convergence"):
            raise InputError(f"{name} must have one entry for each level")
    lists: dict[str, Any] = {name: tuple(getattr(document, name)) for name in _LISTS}
    return Levels(
        numbers(document.levels, "levels"),
        numbers(document.convergence, "convergence"),
        document.method,
        assignments=tuple(Assignment(part.quanta, part.weight) for part in document.assignments),
        **lists,
    )


def _verdict(result: Levels, level: int) -> str:
    if result.in_hole and result.in_hole[level]:
        return "NO: hole or edge"
    if result.convergence[level] > CONVERGED:
        return "NO"
    if result.grid_errors and result.grid_errors[level] > CONVERGED:
        return f"NO: grid, by {result.grid_errors[level] * WAVENUMBERS:.2g}"
    return "yes"


def _assignment_cells(result: Levels, level: int) -> tuple[str, str]:
    if not result.assignments:
        return "", ""
    assignment = result.assignments[level]
    states = [f"state {assignment.quanta[name] + 1}" for name in result.electronic_modes if name in assignment.quanta]
    excited = [
        f"{name}({quanta})"
        for name, quanta in assignment.quanta.items()
        if quanta and name not in result.electronic_modes
    ]
    if len(excited) > _MOST_MODES_NAMED:
        excited[_MOST_MODES_NAMED:] = ["…"]
    return f"{assignment.weight:.2f}", " ".join(states + (excited or ["ground"]))


def _summary(result: Levels) -> Summary:
    yield f"The lowest {counted(len(result.levels), 'level').removeprefix('1 ')} in cm⁻¹, by {result.method}"
    energies = result.levels * WAVENUMBERS
    lowest = next((energy for energy, in_hole in zip(energies, result.in_hole) if not in_hole), energies[0])
    yield SummaryTable(
        ["level>", "energy>", "above the lowest>", "last change>", "converged", "weight>", "of mode(quanta)"],
        [
            (
                n,
                f"{energy:.3f}",
                f"{energy - lowest:.3f}",
                change_text(result.convergence[n]),
                _verdict(result, n),
                *_assignment_cells(result, n),
            )
            for n, energy in enumerate(energies)
        ],
    )
    if "whole space" not in result.method:
        yield "This method starts from the wells that a search found. A level in another well would be missing."


LEVELS = Command(
    name="levels",
    purpose="Compute the lowest levels of a Hermitian operator, what each is, and how far it has converged.",
    options=LevelsOptions,
    work=_levels,
    summary=_summary,
    document=DocumentKind("opsvc.levels", Levels, LevelsDocument, _body, _result),
    usage=("h2o.log", "h.op --inp run.inp --count 10"),
    example={"count": 1},
)
