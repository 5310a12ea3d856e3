"""Where a result was read from, and where the terms of a sum of products were written."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import numpy as np

from opsvc.base.options import InputOptions
from opsvc.operators.matrices import Array

if TYPE_CHECKING:
    from opsvc.operators.sop import SOP


@dataclass(frozen=True)
class InputPaths:
    """A file or run directory that was loaded, its `.inp`, and the options, which bear on the side files it names."""

    path: Path
    inp: Path | None
    options: InputOptions


@dataclass(frozen=True, eq=False)
class Share:
    """What an edited operator has of another: these `terms`, each times its multiplier."""

    operator: SOP
    terms: Array
    multipliers: Array

    @property
    def coefficients(self) -> Array:
        return np.asarray(self.operator.coefficients[self.terms] * self.multipliers)


class Record(Protocol):
    """Whatever a reader keeps of an operator's files beyond the lines."""

    def edited(self, operator: SOP, shares: Sequence[Share]) -> Record:
        """The record of an operator that holds the terms of these shares, one after the other."""

    def written_coefficients(self, operator: SOP) -> Mapping[int, str]:
        """By the number of the term."""


@dataclass(frozen=True, eq=False)
class TermSources:
    """Term t was written in line `lines[t]` of the file that `places[files[t]]` names, as in "line" or ".inp line".

    A line of 0 is not known. It stays with an operator as long as the terms keep their numbers, and follows an edit.
    """

    places: tuple[str, ...]
    files: Array
    lines: Array
    record: Record | None = None


def followed(operator: SOP, shares: Sequence[Share]) -> TermSources | None:
    """The sources of an operator that holds the terms of these shares, one after the other."""
    known = [share.operator._sources for share in shares if share.operator._sources]
    if not known:
        return None
    places = tuple(dict.fromkeys(place for sources in known for place in sources.places))
    files, lines = [], []
    for share in shares:
        sources, unknown = share.operator._sources, np.zeros(len(share.terms), dtype=int)
        files.append(np.array([*map(places.index, sources.places)])[sources.files[share.terms]] if sources else unknown)
        lines.append(sources.lines[share.terms] if sources else unknown)
    record = next((sources.record for sources in known if sources.record), None)
    return TermSources(places, np.concatenate(files), np.concatenate(lines), record and record.edited(operator, shares))


def place_of_term(sources: TermSources | None, term: int) -> str:
    """As a message names it: "line 4", or "term 3" where no file is known."""
    if sources and sources.lines[term]:
        return f"{sources.places[sources.files[term]]} {sources.lines[term]}"
    return f"term {term}"
