"""Functions whose values come from a side file."""

from __future__ import annotations

import re

import numpy as np

from opsvc.base.text.files import required
from opsvc.base.text.source import Place, Source
from opsvc.errors import InputError
from opsvc.mctdh.symbols.symbol import FROM_RUN, Call, ModeContext, Symbol
from opsvc.mctdh.syntax import grammar
from opsvc.operators.matrices import Array

_NUMBER = re.compile(rf"[+-]?{grammar.NUMBER}")


def option_words(options: str | None) -> list[str]:
    return (options or "").replace(",", " ").split()


def _read_columns(mode: ModeContext, call: Call, columns: int) -> Array:
    name, *rest = option_words(call.options) or [""]
    if not name:
        raise InputError(f"{call.name} needs a file", hint=f"Write {call.name}{{FILE}}.")
    if columns == 1 and [word.lower() for word in rest] != ["ascii"]:
        raise InputError(
            f"{call.name} reads a binary file unless it says 'ascii', and MCTDH's binary layout is not known",
            hint=f"Write the values as text, one a line, and use {call.name}{{{name} ascii}}. {FROM_RUN}",
        )
    if columns == 2 and rest:
        raise InputError(f"external1d takes a file alone, and '{rest[0]}' is not known")
    source = Source(required(mode.files, name, "the data file", instead=FROM_RUN), name, f"{name} line")
    values: list[float] = []
    for line, text in enumerate(source.code.split("\n"), 1):
        words = text.split()
        if words and not (len(words) == columns and all(map(_NUMBER.fullmatch, words))):
            hint = "Write one value a line, with no x column." if columns == 1 else "Write one 'x y' pair a line."
            at = len(text) - len(text.lstrip())
            raise grammar.syntax_error(text, at, Place(source, line), what=f"a line of {call.name} data", hint=hint)
        values += map(grammar.number, words)
    return np.array(values).reshape(-1, columns)


def _read_grid_values(call: Call, mode: ModeContext, *grids: Array) -> Array:
    """One value for each point, the first index running fastest."""
    values, shape = _read_columns(mode, call, 1), [grid.size for grid in grids]
    if len(values) != np.prod(shape):
        columns = "Name the columns that it acts on, as in '|1&2 V'. " if call.name == "readsrf" else ""
        raise InputError(
            f"the file holds {len(values):,} values, but the grid has {' × '.join(map(str, shape))} points",
            hint=columns + mode.basis_hint,
        )
    return values.reshape(shape, order="F")


def _interpolate(mode: ModeContext, call: Call) -> Array:
    x, y = _read_columns(mode, call, 2).T
    grid = mode.basis.grid
    step = (x[-1] - x[0]) / (len(x) - 1) if len(x) >= 3 else 0.0
    if not (0 < step < np.inf and np.abs(np.diff(x) - step).max() <= 1e-2 * step):
        raise InputError("external1d needs at least three values of x that increase in equal steps")
    if grid.min() < x[0] - 1e-9 * step or grid.max() > x[-1] + 1e-9 * step:
        raise InputError(
            f"the data run from {x[0]:g} to {x[-1]:g}, but the grid from {grid.min():g} to {grid.max():g}",
            hint=f"Extend the data past both ends. {mode.basis_hint}",
        )
    middle = np.clip(np.rint((grid - x[0]) / step).astype(int), 1, len(x) - 2)
    a, b, c = middle - 1, middle, middle + 1
    left, right = (y[b] - y[a]) / (x[b] - x[a]), (y[c] - y[b]) / (x[c] - x[b])
    return np.asarray(y[b] + (grid - x[b]) * (left + (grid - x[a]) * (right - left) / (x[c] - x[a])))


DATA = (
    Symbol(
        "read1d",
        "{FILE ascii}: one value for each grid point",
        "local",
        lambda mode, call: _read_grid_values(call, mode, mode.basis.grid),
        braces=True,
        remark="refused when binary",
    ),
    Symbol(
        "external1d",
        "{FILE}: a parabola through the three nearest x y pairs",
        "local",
        _interpolate,
        braces=True,
        caveat="MCTDH may choose other points, and differ slightly",
    ),
    Symbol(
        "readsrf",
        "{FILE ascii}: values on the product grid, first index fastest",
        "several",
        _read_grid_values,
        braces=True,
        remark="refused when binary",
    ),
)
