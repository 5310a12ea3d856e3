"""Text and tables as a notebook shows them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from html import escape
from itertools import islice
from typing import Any

from opsvc.errors import printable

_MOST_ROWS = 60
# The table of commands puts here what makes a result's summary into HTML.
SUMMARISERS: list[Callable[[Any], str | None]] = []


def html_paragraph(text: str) -> str:
    return f"<p>{escape(printable(text))}</p>"


def html_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(printable(str(cell)))}</{tag}>" for cell in cells) + "</tr>"

    rows = iter(rows)
    body = "".join(line("td", row) for row in islice(rows, _MOST_ROWS))
    more = sum(1 for _ in rows)
    table = f"<table><thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>"
    return table + (html_paragraph(f"and {more:,} more") if more else "")
