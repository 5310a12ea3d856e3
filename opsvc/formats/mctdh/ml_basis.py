"""A layout's tree as a file of its own, to paste into a run's `.inp` or to give as one."""

from __future__ import annotations

from pathlib import Path

from opsvc.formats.format import Format, Writer
from opsvc.operators.results import Layout


def _write(layout: Layout, path: Path) -> dict[Path, bytes]:
    return {path: f"{layout.ml_basis}\nend-input\n".encode()}


ML_BASIS = Format("ml-basis", "a layout's ML-BASIS-SECTION", ".inp", writer=Writer(_write, Layout))
