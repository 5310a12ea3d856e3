"""The cuts that a search for a tolerance has tried: the worst change of a level against their size."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from opsvc.base.notes import WAVENUMBERS
from opsvc.operators.results import EXACT_LEVEL_ERROR, ErrorFigures
from opsvc.plots.style import BLUE, GRID_GREY

_SIZES = {"factors": "factors in MCTDH", "bond": "largest bond", "NSPOs": "NSPOs on all modes"}


def draw_search(axes: Axes, error: ErrorFigures) -> None:
    search, changes = error.search, error.level_changes or ()
    assert search is not None
    sizes, worst = np.array([*search.tried, (search.size, max(map(abs, changes), default=0.0))]).T
    worst = np.maximum(worst, EXACT_LEVEL_ERROR) * WAVENUMBERS
    axes.plot(sizes[:-1], worst[:-1], "o", color=BLUE, markerfacecolor="none", label="tried")
    axes.plot(sizes[-1], worst[-1], "o", color=BLUE, markersize=9, label=f"result: {search.size:,}")
    axes.axhline(search.tolerance * WAVENUMBERS, color="black", linestyle="--", linewidth=1, label="tolerance")
    axes.axvline(search.source_size, color="black", linewidth=1, label=f"source: {search.source_size:,}")
    tolerance = search.tolerance * WAVENUMBERS
    axes.set(
        xlim=(0, 1.05 * max(search.source_size, sizes.max())),
        yscale="log",
        ylim=(min(worst.min() / 2, tolerance / 10), max(2 * worst.max(), 10 * tolerance)),
        xlabel=_SIZES.get(search.unit, "size"),
        ylabel=f"worst change of {len(changes)} levels / cm⁻¹",
    )
    axes.yaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(color=GRID_GREY)
    axes.legend(loc="upper center")
