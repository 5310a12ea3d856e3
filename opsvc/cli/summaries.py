"""Printing a command's summary for a person."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

import rich.table
from rich.console import Console
from rich.text import Text

from opsvc.base.notes import listing
from opsvc.errors import printable, shorten
from opsvc.operators.results import Result
from opsvc.tasks.command import Summary, SummaryTable
from opsvc.tasks.summaries import operator_heading


def show(summary: Summary, result: Result, saved: Result, written: Sequence[Path]) -> None:
    """`saved` is what the files hold: the result, or the result converted for their format."""
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 200)
    if result.title:
        console.print(Text(printable(shorten(result.title.split("\n")[0], 150)), style="bold"))
    lines = list(summary)
    if saved is not result:
        lines.append(f"Written as {operator_heading(saved)}")
    if written:
        lines.append(f"Wrote {listing(list(map(str, written[::-1])), 4)}")
    for line in lines:
        if isinstance(line, SummaryTable):
            console.print(_laid_out(line))
        else:
            console.print(Text(printable(line)), soft_wrap=True)


def _laid_out(table: SummaryTable) -> rich.table.Table:
    """Cells are text, never markup."""
    columns = rich.table.Table(box=None, padding=(0, 0, 0, 2))
    for heading in table.headings:
        columns.add_column(heading.rstrip(">"), justify="right" if heading.endswith(">") else "left", overflow="fold")
    for row in table.rows:
        columns.add_row(*(Text(printable(str(cell))) for cell in row))
    return columns
