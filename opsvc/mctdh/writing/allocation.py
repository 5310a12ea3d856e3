"""The sizes of MCTDH's tables that a written operator needs."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from opsvc.mctdh.fitting.in_symbols import DEFAULT_MOST_ROWS
from opsvc.operators.mode import Mode

# The defaults that release 8.6.4 lists in a run's `alloc` file.
DEFAULT_SIZES = {
    "maxkoe": DEFAULT_MOST_ROWS,
    "maxhtm": 4000,
    "maxhop": 4000,
    "maxfac": 200,
    "maxdef": 240,
    "maxpar": 300,
    "maxsub": 100,
    "maxnhtmshift": 10,
    "maxrdf": 16,
}


def _longest_sum(rows: Sequence[Sequence[str]]) -> int:
    """The most rows that agree on all modes but one, which MCTDH adds up to one term."""
    if len(rows) <= DEFAULT_SIZES["maxfac"]:
        return len(rows)
    sums: Counter[int] = Counter()
    for cells in rows:
        row_hash = sum(map(hash, cells))
        sums.update(row_hash - hash(cell) + hash(cell.partition(" ")[0]) for cell in cells)
    return max(sums.values()) + 1  # and a row that leaves the mode alone


def sizes_to_raise(
    modes: Sequence[Mode],
    rows: Sequence[Sequence[str]],
    definitions: dict[str, str],
    *,
    file_count: int,
    parameter_count: int,
) -> dict[str, int]:
    """The keys whose defaults are too small, with a tenth to spare. `rows` holds each row's cells, as '|2 q^2'."""
    cells = {cell for row in rows for cell in row}
    shifts = {label for definition, label in definitions.items() if definition.startswith("shift[")}
    column_shifts = {
        (cell.partition(" ")[0], word) for cell in cells for word in re.split(r"[ *]", cell) if word in shifts
    }
    needed = {
        "maxkoe": len(rows),
        "maxhtm": len(cells) + len(modes),
        "maxhop": len({cell.partition(" ")[2] for cell in cells}) + len(definitions),
        "maxfac": _longest_sum(rows),
        "maxdef": len(definitions),
        "maxpar": parameter_count,
        "maxsub": max(mode.size for mode in modes),
        "maxnhtmshift": max(Counter(column for column, _ in column_shifts).values(), default=0),
        "maxrdf": file_count,
    }
    return {key: count + count // 10 for key, count in needed.items() if count > DEFAULT_SIZES[key]}
