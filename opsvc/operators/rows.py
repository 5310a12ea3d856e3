"""A sum of products as a table with a row for each term, and the way back from rows to terms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from opsvc.errors import InputError
from opsvc.operators.matrices import Array
from opsvc.operators.notebook import html_table

if TYPE_CHECKING:
    from opsvc.operators.sop import SOP

_COLUMNS = ("row", "term", "coefficient", "written", "line")  # that a notebook shows


class RowTable(list[dict[str, Any]]):
    def _repr_html_(self) -> str:
        return html_table(_COLUMNS, (["" if row[name] is None else row[name] for name in _COLUMNS] for row in self))


def term_text(factors: Iterable[tuple[str, str]]) -> str:
    """From each mode's name and its factor's label, as in '|x q^2 |el S1&2'."""
    return " ".join(f"|{mode} {label}" for mode, label in factors) or "1"


def row_table(sop: SOP) -> RowTable:
    sources, count = sop._sources, len(sop.terms)
    lines = sources.lines.tolist() if sources else [0] * count
    written = sources.record.written_coefficients(sop) if sources and sources.record else {}
    table = RowTable()
    for row, (term, coefficient, line) in enumerate(zip(sop.terms, sop.coefficients.tolist(), lines)):
        factors = {sop.modes[mode].name: sop.labels[mode][factor] for mode, factor in term}
        table.append(
            {
                "row": row,
                "term": term_text(factors.items()),
                "coefficient": coefficient,
                "written": written.get(row),
                "line": line or None,
                "order": len(factors),
                "modes": tuple(factors),
                "factors": factors,
            }
        )
    return table


def chosen_terms(rows: Any, count: int) -> Array:
    """The numbers of the terms that a user means."""
    if isinstance(rows, slice):
        return np.arange(count)[rows]
    if hasattr(rows, "columns") or isinstance(rows, Mapping):  # a part of the table, or one row
        rows = rows["row"]
    items = rows if isinstance(rows, Iterable) else [rows]
    chosen = np.array([item.get("row") if isinstance(item, Mapping) else item for item in items])
    if chosen.dtype.kind == "b" and chosen.shape == (count,):
        chosen = np.flatnonzero(chosen)
    if not chosen.size:
        raise InputError("no row is chosen, so the operator would be zero")
    if chosen.dtype.kind not in "iu" or chosen.ndim != 1:
        raise InputError(
            f"take needs numbers of rows, rows of rows(), or one truth value for each of the {count:,} rows"
        )
    if (beyond := chosen[(chosen < -count) | (chosen >= count)]).size:
        raise InputError(f"there is no row {beyond[0]}: rows count from 0 to {count - 1}")
    return np.asarray(chosen.astype(int) % count)
