"""What a command consists of, and the options that several commands share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Generic, Self, TypeAlias, TypeVar

from pydantic import Field

from opsvc.base.notes import Notes, listing
from opsvc.base.options import Flag, Options
from opsvc.engine.information import Spreader
from opsvc.errors import OptionError
from opsvc.formats.documents.parts import DocumentKind
from opsvc.operators.mpo import Operator
from opsvc.operators.results import Result

EPS_HELP = "ε is the SQUARED relative error allowed, so 1e-8 is 1e-4 in norm."
Traceless = Annotated[
    bool, Field(description="Work on O − Tr(O)/dim, so that a large constant does not take over the norm.")
]
Weight = Annotated[
    float,
    Flag("R"),
    Field(
        gt=0,
        le=1,
        description="Weigh each mode's nth state by Rⁿ: 0.3 suits low levels, and 1 weighs the whole grid alike.",
    ),
]


class CommandOptions(Options):
    """A command's own options. Those whose output depends on them override the methods."""

    def recorded(self, operator: Operator, result: Result) -> dict[str, Any]:
        """What the result's `options` says of these."""
        return self.model_dump()

    def target(self) -> str | None:
        """Which file format the result is meant for, as a writer's `target`."""
        return None

    def sizes_its_grids(self) -> bool:
        """Whether the work itself chooses the assumed grids, by what it is asked for."""
        return False

    def defaults_to_auto_points(self, operator: Operator) -> bool:
        """Whether assumed grids are chosen as by `--points auto` if no size is given."""
        return False

    def for_file(self, path: Path) -> Self:
        """These options, completed by what the output's name implies."""
        return self

    def for_document(self) -> Self:
        """The options that make a service answer with a JSON document of the same result."""
        return self

    def applied_to_saved(self, saved: Result) -> Result:
        """This command's own result, read from a document to be drawn again."""
        if given := list(self.model_dump(exclude_defaults=True)):
            raise OptionError(f"{listing(given)} cannot apply to a saved result", hint="Give the operator instead.")
        return saved

    def check_drawable(self) -> None:
        """Refuse, before the work, a --plot of a result that will have no picture."""


class PlotOptions(Options):
    """What a command's picture takes: keyword arguments of `plots.draw`."""


@dataclass
class Context:
    """Where the work puts its warnings, and how it may share the pairs of an SMI among workers.

    The result takes its title, input options and first warnings from `operator`, which work that chooses other grids
    replaces. `other` is the second operator of a command that `takes_other`.
    """

    notes: Notes
    spread: Spreader
    operator: Operator
    other: Operator | None = None


@dataclass(frozen=True)
class SummaryTable:
    """A table in a summary. A heading that ends in `>` is aligned to the right."""

    headings: Sequence[str]
    rows: Iterable[Sequence[object]]


Summary: TypeAlias = Iterator[str | SummaryTable]  # its first line says what the result is
OptionsT = TypeVar("OptionsT", bound=CommandOptions)
ResultT = TypeVar("ResultT", bound=Result)


@dataclass(frozen=True, kw_only=True)
class Command(Generic[OptionsT, ResultT]):
    """All that the command line, the routes, OpenAPI, jobs, batches and the client know of a command."""

    name: str
    purpose: str
    options: type[OptionsT]
    work: Callable[[Operator, OptionsT, Context], ResultT]
    summary: Callable[[ResultT], Summary]
    document: DocumentKind[Any, Any] | None = None  # the kind that this command brings
    operator_documents: tuple[str, ...] = ()  # the operators' kinds that it may answer with
    extensions: tuple[str, ...] = (".json",)  # what -o may write
    plot: type[PlotOptions] | None = None  # None if there is no picture
    needs_output: bool = False  # whether the summary alone would be pointless
    takes_other: bool = False  # whether it works on two operators
    usage: tuple[str, ...] = ("h.op",)  # the arguments of each example that --help shows
    example: Mapping[str, Any] = field(default_factory=dict)  # options for the request that /docs shows

    @property
    def answers(self) -> tuple[str, ...]:
        return (self.document.name, *self.operator_documents) if self.document else self.operator_documents
