"""The file of an `external` basis: one grid point a line."""

from __future__ import annotations

import re
from collections.abc import Callable

from opsvc.base.text.files import Files, required
from opsvc.base.text.source import Place, Source
from opsvc.errors import InputError
from opsvc.mctdh.syntax import grammar

_NUMBER = re.compile(rf"[+-]?{grammar.NUMBER}")


def grid_file(basis_line: str) -> str | None:
    """The file that a basis line names, given without its mode."""
    words = basis_line.replace(",", " ").split()
    return words[2] if len(words) > 2 and words[0].lower() == "external" else None


def read_points(files: Files, name: str, size: int, warn: Callable[[str], None]) -> list[float]:
    source = Source(required(files, name, "the grid file"), name, f"{name} line")
    points: list[float] = []
    for line, text in enumerate(source.code.split("\n"), 1):
        if not text.strip():
            continue
        if len(points) == size:
            warn(
                f"the first {size:,} values of '{name}' are taken as the grid; the rest, from line {line}, is not read"
            )
            break
        if not _NUMBER.fullmatch(text.strip()):
            at = len(text) - len(text.lstrip())
            raise grammar.syntax_error(text, at, Place(source, line), what="a grid point", hint="Write one a line.")
        points.append(grammar.number(text.strip()))
    if len(set(points)) < size:
        cause = f"'{name}' holds {len(set(points)):,} distinct points, and not {size:,}"
        raise InputError(cause, hint="Write each point once, one a line.")
    return points
