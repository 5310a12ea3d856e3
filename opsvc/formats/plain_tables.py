"""An SMI's matrix or a spectrum alone, for a spreadsheet or for numpy."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np

from opsvc.base.notes import WAVENUMBERS
from opsvc.formats.format import Format, Writer
from opsvc.operators.results import SMI, Spectrum


def _write_npy(result: SMI, path: Path) -> dict[Path, bytes]:
    stream = io.BytesIO()
    np.save(stream, result.smi, allow_pickle=False)
    return {path: stream.getvalue()}


def _smi_rows(result: SMI) -> list[Sequence[object]]:
    # A spreadsheet would take a name that starts like this for a formula.
    names = [f"'{name}" if name.lstrip()[:1] in "=+-@" or name[0] in "\t\r" else name for name in result.modes]
    return [["mode", *names], *([name, *row] for name, row in zip(names, result.smi.tolist()))]


def _spectrum_rows(result: Spectrum) -> list[Sequence[object]]:
    """The spectrum, and beside it the autocorrelation function, which has fewer or more rows."""
    columns = {
        "energy_cm-1": result.energies * WAVENUMBERS,
        "intensity_per_cm-1": result.intensities / WAVENUMBERS,
        "time_fs": result.times,
        "autocorrelation_real": result.autocorrelation.real,
        "autocorrelation_imag": result.autocorrelation.imag,
    }
    return [list(columns), *zip_longest(*(column.tolist() for column in columns.values()))]


def _write_csv(result: SMI | Spectrum, path: Path) -> dict[Path, bytes]:
    stream = io.StringIO()
    csv.writer(stream).writerows(_smi_rows(result) if isinstance(result, SMI) else _spectrum_rows(result))
    return {path: stream.getvalue().encode()}


CSV = Format("csv", "an SMI with mode names, or a spectrum", ".csv", writer=Writer(_write_csv, (SMI, Spectrum)))
NPY = Format("npy", "an SMI matrix", ".npy", writer=Writer(_write_npy, SMI))
