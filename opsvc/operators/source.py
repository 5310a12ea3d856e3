"""Where a result was read from, and where the terms of a sum of products were written."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from opsvc.base.options import InputOptions
from opsvc.operators.matrices import Array


@dataclass(frozen=True)
class InputPaths:
    """A file or run directory that was loaded, its `.inp`, and the options, which bear on the side files it names."""

    path: Path
    inp: Path | None
    options: InputOptions


@dataclass(frozen=True, eq=False)
class TermSources:
    """Term t was written in line `lines[t]` of the file that `places[files[t]]` names, as in "line" or ".inp line".

    It stays with an operator as long as the terms keep their numbers. `record` is whatever else the reader wants to
    keep of those files; nothing at this level looks into it.
    """

    places: tuple[str, ...]
    files: Array
    lines: Array
    record: object = None


def place_of_term(sources: TermSources | None, term: int) -> str:
    """As a message names it: "line 4", or "term 3" where no file is known."""
    return f"{sources.places[sources.files[term]]} {sources.lines[term]}" if sources else f"term {term}"
