"""From an autocorrelation function to a spectrum and its peaks."""

from __future__ import annotations

import math

import numpy as np

from opsvc.base.notes import FEMTOSECOND
from opsvc.operators.matrices import Array

_POINTS_PER_LINE = 16  # across the full width at half height
_SHOWN = 2e-4  # of the highest peak: the energies end where the spectrum stays below this
_LEAST_PEAK = 0.02  # of the highest; the window's own positive ripples reach 0.008


def usual_step(width: float) -> float:
    """A time step that resolves ten standard deviations `width` of the energy to either side."""
    return min(FEMTOSECOND / 2, math.pi / 10 / width if width else math.inf)


def line_width(until: float) -> float:
    return 2 * math.pi / until


def spectrum(times: Array, autocorrelation: Array, centre: float) -> tuple[Array, Array]:
    """Energies around the `centre`, and Re ∫ C(t) cos²(πt/2T) exp(iEt) dt / π, whose area is 1."""
    signal = autocorrelation * np.exp(1j * centre * times) * np.cos(np.pi * times / (2 * times[-1])) ** 2
    signal[0] /= 2
    count = _POINTS_PER_LINE * (len(times) - 1)
    intensities = np.fft.fftshift(np.fft.ifft(signal, count)).real * count * times[1] / np.pi
    energies = centre + 2 * np.pi * np.fft.fftshift(np.fft.fftfreq(count, times[1]))
    first, last = np.flatnonzero(intensities >= _SHOWN * intensities.max())[[0, -1]]
    return energies[first : last + 1], intensities[first : last + 1]


def peaks(energies: Array, intensities: Array) -> tuple[Array, Array]:
    """The energies of the maxima, by a parabola through three points, and their heights as shares of the largest."""
    before, at, after = intensities[:-2], intensities[1:-1], intensities[2:]
    found = np.flatnonzero((at > before) & (at >= after) & (at > _LEAST_PEAK * intensities.max()))
    slopes = (after - before)[found] / 2
    offsets = slopes / (2 * at - before - after)[found]
    heights = at[found] + slopes * offsets / 2
    return energies[found + 1] + offsets * np.diff(energies)[found], heights / heights.max(initial=0)
