"""Spectra above their autocorrelation functions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from opsvc.base.notes import WAVENUMBERS
from opsvc.operators.results import Spectrum
from opsvc.plots.style import BLUE, GRID_GREY, ORANGE


def draw_spectra(figure: Figure, spectra: Sequence[Spectrum]) -> None:
    """One spectrum, or the two of a comparison with their difference."""
    above, below = figure.subplots(2, 1, height_ratios=(3, 2))
    highest = max(spectrum.intensities.max() for spectrum in spectra)
    for spectrum, label, colour, dashes in zip(spectra, "AB", (BLUE, ORANGE), ("-", "--")):
        style = {"color": colour, "linestyle": dashes, "label": label}
        above.plot(spectrum.energies * WAVENUMBERS, spectrum.intensities / highest, **style)
        below.plot(spectrum.times, np.abs(spectrum.autocorrelation), **style)
    if len(spectra) == 2:
        difference = np.abs(spectra[0].autocorrelation - spectra[1].autocorrelation)
        below.plot(spectra[0].times, difference, color="black", linewidth=1, label="difference")
        below.legend(loc="upper right", ncols=3)
    above.set(xlabel="energy / cm⁻¹", ylabel="intensity")
    below.set(xlabel="time / fs", ylabel="|autocorrelation|", xlim=(0, spectra[0].times[-1]), ylim=(0, None))
    for axes in (above, below):
        axes.grid(color=GRID_GREY)
