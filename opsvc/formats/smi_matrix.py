"""An SMI's matrix alone, for a spreadsheet or for numpy."""

from __future__ import annotations

import csv
import io
from pathlib import Path

import numpy as np

from opsvc.formats.format import Format, Writer
from opsvc.operators.results import SMI


def _write_npy(result: SMI, path: Path) -> dict[Path, bytes]:
    stream = io.BytesIO()
    np.save(stream, result.smi, allow_pickle=False)
    return {path: stream.getvalue()}


def _write_csv(result: SMI, path: Path) -> dict[Path, bytes]:
    # A spreadsheet would take a name that starts like this for a formula.
    names = [f"'{name}" if name.lstrip()[:1] in "=+-@" or name[0] in "\t\r" else name for name in result.modes]
    stream = io.StringIO()
    csv.writer(stream).writerows([["mode", *names], *([name, *row] for name, row in zip(names, result.smi.tolist()))])
    return {path: stream.getvalue().encode()}


CSV = Format("csv", "an SMI with mode names", ".csv", writer=Writer(_write_csv, SMI))
NPY = Format("npy", "an SMI matrix", ".npy", writer=Writer(_write_npy, SMI))
