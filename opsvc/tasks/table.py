"""The one table of commands."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from opsvc.formats.documents.parts import COMMAND_DOCUMENTS
from opsvc.operators.mpo import Operator
from opsvc.operators.notebook import SUMMARISERS, html_paragraph, html_table
from opsvc.operators.results import Result
from opsvc.tasks import compare, compress, convert, inspect, layout, levels, smi, spectrum
from opsvc.tasks.command import Command, CommandOptions, Summary
from opsvc.tasks.summaries import operator_summary

_ROWS: tuple[Command[Any, Any], ...] = (
    inspect.INSPECT,
    compress.COMPRESS,
    smi.SMI_COMMAND,
    convert.CONVERT,
    levels.LEVELS,
    compare.COMPARE,
    layout.LAYOUT,
    spectrum.SPECTRUM,
)
COMMANDS = {command.name: command for command in _ROWS}
COMMAND_DOCUMENTS.extend(command.document for command in _ROWS if command.document)


def command_of(options: CommandOptions) -> Command[Any, Any]:
    """The type of the options says which command is meant."""
    return {command.options: command for command in _ROWS}[type(options)]


def _summary_as_html(result: Result) -> str | None:
    summary = next((row.summary for row in _ROWS if row.document and type(result) is row.document.holds), None)
    if summary is None and not isinstance(result, Operator):
        return None
    summarise: Callable[[Any], Summary] = summary or operator_summary
    lines = [*result.title.splitlines()[:1], *summarise(result)]
    return "".join(
        html_paragraph(line) if isinstance(line, str) else html_table([h.rstrip(">") for h in line.headings], line.rows)
        for line in lines
    )


SUMMARISERS.append(_summary_as_html)
