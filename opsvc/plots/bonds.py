"""An MPO's bonds. Mode k stands at x = k, and the bond between modes k and k + 1 at x = k + ½."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from opsvc.operators.mpo import MPO
from opsvc.plots.style import BLUE, CROWDED_COLUMNS, GRID_GREY, name_ticks, scatter_columns, weight_suffix


def draw_bond_dimensions(axes: Axes, mpo: MPO) -> None:
    width = 0.8 if len(mpo.bonds) <= CROWDED_COLUMNS else 1
    axes.bar(np.arange(len(mpo.bonds)) + 0.5, mpo.bonds, width=width, color=BLUE)
    axes.set_ylabel("bond dimension")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    _modes_along_x(axes, mpo)


def draw_schmidt_values(axes: Axes, mpo: MPO) -> None:
    positive = [values[values > 0] for values in mpo.schmidt_values]
    scatter_columns(axes, positive, marker=".", colour=BLUE, first_x=0.5)
    axes.set(yscale="log", ylabel="Schmidt value" + weight_suffix(mpo), xlabel="bonds, between their modes")
    _modes_along_x(axes, mpo)


def _modes_along_x(axes: Axes, mpo: MPO) -> None:
    axes.set_xlim(-0.5, len(mpo.modes) - 0.5)
    name_ticks(axes.xaxis, [mode.name for mode in mpo.modes], may_turn=True)
    axes.grid(axis="y", color=GRID_GREY)
    axes.set_axisbelow(True)
