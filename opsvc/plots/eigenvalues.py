"""Each mode's 1-SRDM eigenvalues, kept and discarded, with the cut between them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from opsvc.operators.matrices import Array
from opsvc.operators.mpo import MPO
from opsvc.operators.sop import NaturalSOP
from opsvc.plots.style import BLUE, GRID_GREY, ORANGE, name_ticks, scatter_columns, weight_suffix

_LEAST_EIGENVALUE = 1e-20  # smaller ones are drawn here, as a logarithmic axis has no zero


def draw_eigenvalues(axes: Axes, operator: NaturalSOP | MPO) -> None:
    ranks = operator.ranks if isinstance(operator, NaturalSOP) else [len(nspos) for nspos in operator.operators]
    spectra = [np.maximum(eigenvalues, _LEAST_EIGENVALUE) for eigenvalues in operator.eigenvalues or ()]
    kept = [spectrum[:rank] for spectrum, rank in zip(spectra, ranks)]
    discarded = [spectrum[rank:] for spectrum, rank in zip(spectra, ranks)]
    scatter_columns(axes, kept, marker="o", colour=BLUE, label="kept")
    scatter_columns(axes, discarded, marker="x", colour=ORANGE, label="discarded")
    if eps := operator.options.get("eps"):
        axes.axhline(eps / len(ranks), color="black", linestyle="--", linewidth=1, label=f"ε/d, ε = {eps:g}")
    if operator.options.get("max_rank"):
        _draw_cuts(axes, kept, discarded)

    label = "1-SRDM eigenvalue" + weight_suffix(operator)
    if any((spectrum <= _LEAST_EIGENVALUE).any() for spectrum in spectra):
        label += f"\n(smaller ones at {_LEAST_EIGENVALUE:g})"
    axes.set(yscale="log", ylabel=label, xlim=(-0.7, len(ranks) - 0.3))
    name_ticks(axes.xaxis, [mode.name for mode in operator.modes], may_turn=True)
    axes.grid(axis="y", color=GRID_GREY)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize=8)


def _draw_cuts(axes: Axes, kept: Sequence[Array], discarded: Sequence[Array]) -> None:
    """A dash on each mode that lost something, midway between its last kept and its first discarded value."""
    heights = [math.sqrt(above[-1] * below[0]) if len(below) else math.nan for above, below in zip(kept, discarded)]
    x = np.arange(len(heights))
    axes.hlines(heights, x - 0.4, x + 0.4, color="black", linewidth=1, label="cut")
