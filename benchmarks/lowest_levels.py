"""The lowest levels of published models."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import opsvc
from benchmarks.harness import OPSVC, ROOT, SHARED, Row, process, release, seconds
from opsvc.base.notes import WAVENUMBERS

TOLERANCE = 0.1  # cm⁻¹
ETHYLENE_ZERO_POINT = 11011.61


def _row(work: str, path: Path, published: np.ndarray | None = None) -> Row:
    operator, start = opsvc.load(path), time.process_time()
    found = opsvc.levels(operator, count=1 if published is None else len(published))
    levels, change = found.levels * WAVENUMBERS, found.convergence.max() * WAVENUMBERS
    ours = f"{seconds(time.process_time() - start)}; lowest {levels[0]:.3f} cm⁻¹, last change {change:.3f}"
    if published is None:
        return Row(work, ours, target=f"change ≤ {TOLERANCE}", met=change <= TOLERANCE)
    error = np.abs(levels - published).max()
    beside = f"published {published[0]:.2f}; largest difference {error:.3f}"
    return Row(work, ours, beside, target=f"within {TOLERANCE}", met=max(error, change) <= TOLERANCE)


def _beside_the_release(folder: Path) -> Row:
    arguments = "levels", SHARED / "models/ethylene12.op", "-o", folder / "levels.json"
    theirs, ours = (process(*command, *arguments)[0] for command in (release(folder), OPSVC))
    change = opsvc.load(folder / "levels.json").convergence.max() * WAVENUMBERS
    return Row(
        "`ethylene12`, 5 levels, the whole command",
        f"{seconds(ours)}; last change {change:.3f}",
        f"release c15a691: {seconds(theirs)}",
        f"{ours / theirs:.2f}",
        f"≤ 0.5, change ≤ {TOLERANCE}",
        ours <= theirs / 2 and change <= TOLERANCE,
    )


def rows(folder: Path) -> Iterator[Row]:
    if SHARED.is_dir():
        zero_point, *above = np.loadtxt(SHARED / "formats/vhci/ch3cn.ref_avci.dat", max_rows=8)
        yield _row("`acetonitrile12`, 8 levels", SHARED / "models/acetonitrile12.op", zero_point + np.r_[0, above])
        yield _row("`ethylene12`, zero point", SHARED / "models/ethylene12.op", np.array([ETHYLENE_ZERO_POINT]))
        yield _beside_the_release(folder)
    yield _row("`pyrazine24`, ground state", ROOT / "samples/pyrazine24.op")
