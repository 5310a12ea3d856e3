"""What the panels share: colours, labels, mode names as ticks, and columns of points."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from opsvc.errors import printable, shorten
from opsvc.operators.matrices import Array
from opsvc.operators.results import Result

# Blue against orange can be told apart with any common form of colour blindness.
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#d9d9d9"
GRID_GREY = "#eeeeee"
CROWDED_COLUMNS = 60  # with more columns than this, points shrink and bars touch
FEW_ELECTRONIC_MODES = 3  # up to this many are singled out; more are sites or spins

_MOST_TICKS = 50
_CHARACTERS_SIDE_BY_SIDE = 40  # of all names along x; longer ones are turned


def label_text(text: str, most_characters: int) -> str:
    return shorten(printable(text), most_characters)


def weight_suffix(result: Result) -> str:
    """The end of a label whose numbers are in the weighted norm."""
    return "" if result.uniform_modes is None else f", weighted (R = {result.options.get('weight')})"


def name_ticks(axis: Axis, names: Sequence[str], *, may_turn: bool = False, always: Collection[str] = ()) -> None:
    """Every name, or as many as stay legible: those of `always` and, if there is room, the first and the last."""
    step, last = math.ceil(len(names) / _MOST_TICKS), len(names) - 1
    singled_out = [name for name in always if name in names] if len(always) <= FEW_ELECTRONIC_MODES else []
    fixed = [names.index(name) + names.count(name) // 2 for name in singled_out]  # the middle of a repeated row
    evenly_spaced = [*range(0, last - step + 1, step), last]
    positions = sorted(fixed + [k for k in evenly_spaced if all(abs(k - other) >= step for other in fixed)])
    too_wide = sum(len(names[k]) + 2 for k in positions) > _CHARACTERS_SIDE_BY_SIDE
    axis.set_ticks(
        positions,
        [label_text(names[k], 18) for k in positions],
        parse_math=False,
        fontsize=9 if len(positions) <= 30 else 7,
        rotation=90 if may_turn and too_wide else 0,
    )


def scatter_columns(
    axes: Axes, columns: Sequence[Array], *, marker: str, colour: str, label: str | None = None, first_x: float = 0.0
) -> None:
    """The values of column k as points above x = first_x + k."""
    x = np.repeat(np.arange(len(columns)) + first_x, [len(column) for column in columns])
    if len(x):
        size = 5 if len(columns) <= CROWDED_COLUMNS else 2.2
        axes.plot(x, np.concatenate(columns), linestyle="", marker=marker, markersize=size, color=colour, label=label)
