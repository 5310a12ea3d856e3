"""The SMI as a map of all pairs of modes, on a logarithmic colour scale."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, LogNorm
from matplotlib.patches import Patch
from matplotlib.ticker import NullFormatter

from opsvc.errors import OptionError, nearest
from opsvc.operators.matrices import Array
from opsvc.operators.results import SMI, Layout
from opsvc.plots.style import CROWDED_COLUMNS, FEW_ELECTRONIC_MODES, GREY, label_text, name_ticks, weight_suffix

_ZERO = 1e-14  # the rounding of an entropy


def has_negative_entries(matrix: Array) -> bool:
    return bool((matrix < -_ZERO).any())


def draw_smi_map(axes: Axes, result: SMI | Layout, omit: Sequence[str] = ()) -> None:
    if isinstance(result, SMI):
        modes, heading = result.modes, result._heading
    else:
        modes, heading = tuple(result.order), "Interaction SMI in the chain's order"
    shown = _widened(_shown_positions(modes, omit), [name in result.electronic_modes for name in modes])
    matrix = result.smi[np.ix_(shown, shown)]
    axes.imshow(np.zeros_like(matrix), cmap=ListedColormap([GREY]), interpolation="none")
    _draw_nonzero_entries(axes, matrix)
    names = [modes[k] for k in shown]
    name_ticks(axes.xaxis, names, may_turn=True, always=result.electronic_modes)
    name_ticks(axes.yaxis, names, always=result.electronic_modes)
    without = f", without {label_text(', '.join(omit), 24)}" if omit else ""
    axes.set_title(heading + weight_suffix(result) + without, fontsize=10, parse_math=False)
    if not axes.figure.legends:
        zero = Patch(facecolor=GREY, edgecolor="grey", label=f"zero: the diagonal, or below {_ZERO:g}")
        axes.figure.legend(handles=[zero], loc="outside lower center", frameon=False, fontsize=8)


def _shown_positions(modes: Sequence[str], omit: Sequence[str]) -> list[int]:
    for name in omit:
        if name not in modes:
            raise OptionError(f"--omit: there is no mode '{name}'", hint=nearest(name, modes))
    positions = [k for k, name in enumerate(modes) if name not in omit]
    if not positions:
        raise OptionError("--omit leaves no mode to draw")
    return positions


def _widened(positions: list[int], is_electronic: Sequence[bool]) -> list[int]:
    """In a crowded map the electronic row, which often holds the largest entries, is repeated so as to be seen."""
    width = math.ceil(len(positions) / CROWDED_COLUMNS) if sum(is_electronic) <= FEW_ELECTRONIC_MODES else 1
    return [k for k in positions for _ in range(width if is_electronic[k] else 1)]


def _draw_nonzero_entries(axes: Axes, matrix: Array) -> None:
    """One image and one colour bar for each sign that occurs. They share a scale of whole decades."""
    magnitudes = np.abs(matrix)[np.abs(matrix) > _ZERO]
    if not len(magnitudes):
        return
    lowest_decade, highest_decade = math.floor(math.log10(magnitudes.min())), math.ceil(math.log10(magnitudes.max()))
    scale = LogNorm(10.0 ** min(lowest_decade, highest_decade - 1), 10.0**highest_decade)
    layers = [(matrix, colormaps["viridis"], "SMI")]
    if has_negative_entries(matrix):
        layers = [
            (-matrix, _without_palest_shades("Oranges"), "negative entries, in magnitude"),
            (matrix, _without_palest_shades("Blues"), "positive entries"),
        ]
    for entries, colours, label in layers:
        image = axes.imshow(np.ma.masked_less_equal(entries, _ZERO), cmap=colours, norm=scale, interpolation="none")
        colour_bar = axes.figure.colorbar(image, ax=axes, label=label, shrink=0.8, pad=0.02, aspect=28)
        colour_bar.ax.yaxis.set_minor_formatter(NullFormatter())


def _without_palest_shades(name: str) -> Colormap:
    """Those could be taken for the grey of a zero."""
    return ListedColormap(colormaps[name](np.linspace(0.22, 1, 256)))
