"""Figures of results. They need no display, and leave pyplot's state alone."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullFormatter

from opsvc.errors import OptionError, nearest, printable, shorten
from opsvc.formats.table import check_plot
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import MPO
from opsvc.operators.results import SMI, Result
from opsvc.operators.sop import NaturalSOP

# Blue against orange can be told apart with any common form of colour blindness.
_BLUE, _ORANGE, _GREY = "#0072b2", "#d55e00", "#d9d9d9"
_ZERO = 1e-14  # the rounding of an entropy
_LEAST_EIGENVALUE = 1e-20


def draw(result: Result, omit: Sequence[str] = ()) -> Figure:
    if omit and not isinstance(result, SMI):
        raise OptionError("--omit leaves modes out of an SMI's picture, and cannot apply to another")
    if isinstance(result, SMI):
        side = float(np.clip(3.2 + 0.11 * len(result.modes), 4.2, 9))
        figure = _figure(side + 1.2 + 0.9 * bool((result.smi < -_ZERO).any()), side + 0.5)
        smi_map(figure.add_subplot(), result, omit)
    elif isinstance(result, NaturalSOP | MPO):
        panels: list[Any] = [spectra] if result.eigenvalues else []
        panels += [_bonds, _schmidt_values] if isinstance(result, MPO) else []
        if not panels:
            raise OptionError("this natural SOP has no eigenvalues to draw", hint="Draw what compress returns.")
        figure = _figure(float(np.clip(3 + 0.17 * len(result.modes), 5.5, 11)), 1.6 + 2.4 * len(panels))
        for index, panel in enumerate(panels, 1):
            panel(figure.add_subplot(len(panels), 1, index), result)
    else:
        raise OptionError(
            f"there is no picture of a {type(result).__name__}", hint="Draw an SMI, a natural SOP or an MPO."
        )
    if result.title:
        figure.suptitle(
            _text(result.title.split("\n")[0], int(11 * figure.get_figwidth())), fontsize=10, parse_math=False
        )
    return figure


def rendered(figure: Figure, path: Path) -> bytes:
    check_plot(path)
    kind, stream = path.suffix.lower()[1:], io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "opsvc"}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script shows as boxes
        figure.savefig(stream, format=kind, dpi=200, metadata=undated)
    return stream.getvalue()


def _figure(width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def _text(text: str, most: int) -> str:
    return shorten(printable(text), most)


def _name_ticks(axis: Axis, names: Sequence[str], *, upright: bool = False) -> None:
    """Every name, or as many as stay legible, always with the first and the last."""
    step = math.ceil(len(names) / 50)
    shown = [k for k in range(0, len(names) - 1, step) if k <= len(names) - 1 - step] + [len(names) - 1]
    turned = upright and sum(len(names[k]) + 2 for k in shown) > 40
    size = 9 if len(shown) <= 30 else 7
    axis.set_ticks(shown, [_text(names[k], 18) for k in shown], parse_math=False, fontsize=size, rotation=90 * turned)


def _weighted(result: Result) -> str:
    return "" if result.uniform_modes is None else f", weighted (R = {result.options.get('weight')})"


def smi_map(axes: Axes, result: SMI, omit: Sequence[str] = ()) -> None:
    for name in omit:
        if name not in result.modes:
            raise OptionError(f"--omit: there is no mode '{name}'", hint=nearest(name, result.modes))
    kept = [k for k, name in enumerate(result.modes) if name not in omit]
    if not kept:
        raise OptionError("--omit leaves no mode to draw")
    matrix, figure = result.smi[np.ix_(kept, kept)], axes.figure
    sizes = np.abs(matrix)[np.abs(matrix) > _ZERO]
    axes.imshow(np.zeros_like(matrix), cmap=ListedColormap([_GREY]), interpolation="none")
    if len(sizes):
        low, high = math.floor(math.log10(sizes.min())), math.ceil(math.log10(sizes.max()))
        scale = LogNorm(10.0 ** min(low, high - 1), 10.0**high)
        layers: list[tuple[int, Any, str]] = [(1, "viridis", "SMI")]
        if (matrix < -_ZERO).any():
            shades = np.linspace(0.22, 1, 256)
            layers = [(-1, ListedColormap(colormaps["Oranges"](shades)), "negative entries, in magnitude")]
            layers.append((1, ListedColormap(colormaps["Blues"](shades)), "positive entries"))
        for sign, colours, label in layers:
            image = axes.imshow(
                np.ma.masked_less_equal(sign * matrix, _ZERO), cmap=colours, norm=scale, interpolation="none"
            )
            bar = figure.colorbar(image, ax=axes, label=label, shrink=0.8, pad=0.02, aspect=28)
            bar.ax.yaxis.set_minor_formatter(NullFormatter())
    names = [result.modes[k] for k in kept]
    _name_ticks(axes.xaxis, names, upright=True)
    _name_ticks(axes.yaxis, names)
    without = f", without {_text(', '.join(omit), 24)}" if omit else ""
    axes.set_title(result._heading + _weighted(result) + without, fontsize=10, parse_math=False)
    if not figure.legends:
        zero = Patch(facecolor=_GREY, edgecolor="grey", label=f"zero: the diagonal, or below {_ZERO:g}")
        figure.legend(handles=[zero], loc="outside lower center", frameon=False, fontsize=8)


def _scatter(axes: Axes, columns: Sequence[Array], offset: float = 0.0, **style: Any) -> None:
    x = np.repeat(np.arange(len(columns)) + offset, [len(column) for column in columns])
    if len(x):
        axes.plot(x, np.concatenate(columns), linestyle="", markersize=5 if len(columns) <= 60 else 2.2, **style)


def spectra(axes: Axes, result: NaturalSOP | MPO) -> None:
    ranks = result.ranks if isinstance(result, NaturalSOP) else [len(own) for own in result.operators]
    values = [np.maximum(own, _LEAST_EIGENVALUE) for own in result.eigenvalues or ()]
    _scatter(axes, [own[:rank] for own, rank in zip(values, ranks)], marker="o", color=_BLUE, label="kept")
    _scatter(axes, [own[rank:] for own, rank in zip(values, ranks)], marker="x", color=_ORANGE, label="discarded")
    if eps := result.options.get("eps"):
        axes.axhline(eps / len(ranks), color="black", linestyle="--", linewidth=1, label=f"ε/d, ε = {eps:g}")
    if result.options.get("max_rank"):
        cuts = [math.sqrt(own[r - 1] * own[r]) if r < len(own) else math.nan for own, r in zip(values, ranks)]
        axes.hlines(
            cuts, np.arange(len(cuts)) - 0.4, np.arange(len(cuts)) + 0.4, color="black", linewidth=1, label="cut"
        )
    floored = any((own <= _LEAST_EIGENVALUE).any() for own in values)
    axes.set(yscale="log", xlim=(-0.7, len(ranks) - 0.3))
    axes.set_ylabel("1-SRDM eigenvalue" + _weighted(result) + f"\n(smaller ones at {_LEAST_EIGENVALUE:g})" * floored)
    _name_ticks(axes.xaxis, [mode.name for mode in result.modes], upright=True)
    axes.grid(axis="y", color="#eeeeee")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize=8)


def _between_modes(axes: Axes, mpo: MPO) -> None:
    axes.set_xlim(-0.5, len(mpo.modes) - 0.5)
    _name_ticks(axes.xaxis, [mode.name for mode in mpo.modes], upright=True)
    axes.grid(axis="y", color="#eeeeee")
    axes.set_axisbelow(True)


def _bonds(axes: Axes, mpo: MPO) -> None:
    axes.bar(np.arange(len(mpo.bonds)) + 0.5, mpo.bonds, width=0.8 if len(mpo.bonds) <= 60 else 1, color=_BLUE)
    axes.set_ylabel("bond dimension")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    _between_modes(axes, mpo)


def _schmidt_values(axes: Axes, mpo: MPO) -> None:
    _scatter(axes, [own[own > 0] for own in mpo.schmidt_values], 0.5, marker=".", color=_BLUE)
    axes.set(yscale="log", ylabel="Schmidt value" + _weighted(mpo), xlabel="bonds, between their modes")
    _between_modes(axes, mpo)
