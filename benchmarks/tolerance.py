"""`--tolerance`: the sizes that it reaches, and its printed figure against a check in a larger basis."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import eigvalsh

import opsvc
from benchmarks.harness import SHARED, Row, loaded, model, seconds
from benchmarks.level_error import MODELS
from opsvc.base import limits
from opsvc.base.limits import Cost
from opsvc.base.notes import WAVENUMBERS
from opsvc.base.threads import serial_blas
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.tolerance.well_meter import WellMeter

CUTS = {
    "--fit": partial(opsvc.prune, fit=True),
    "rows": opsvc.prune,
    "MPO": opsvc.to_mpo,
    "triangular MPO": partial(opsvc.to_mpo, form="triangular"),
    "compress": opsvc.compress,
}
_FIELDS = ("ethylene12", "formaldehyde", "acetonitrile12", "cyclopropenyl12", "ethylene-oxide15", "oxazole18")
_MOST_SIZES = {(1, "--fit"): 1000, (1, "rows"): 2200, (1, "MPO"): 16, (0.1, "MPO"): 27}  # for ethylene
_CHECK_COST = Cost(120.0, 12e9)


def force_field(name: str) -> opsvc.SOP:
    return opsvc.load(SHARED / "formats/gaussian/h2co_g16.log", points=11) if name == "formaldehyde" else model(name)


def printed(cut) -> float:
    """The worst change that the summary gives, in cm⁻¹."""
    return max(map(abs, cut.error.level_changes)) * WAVENUMBERS


class LargerBasis:
    """The change of 20 levels with more quanta and fuller shells than any search has, solved more finely."""

    def __init__(self, source: opsvc.SOP, quanta: int, tolerance: float) -> None:
        with serial_blas(), limits.within(Cost(1e4, 2e10)):
            resolution = tolerance / 2 / WAVENUMBERS
            self.meter = WellMeter(Landscape(source, 20), resolution, quanta=quanta, allowed=_CHECK_COST)

    def __call__(self, cut) -> float:
        with serial_blas(), limits.within(Cost(1e4, 2e10)):
            return self.meter.confirmed(cut, self.meter.measure(cut, np.inf)).worst * WAVENUMBERS


def _field_rows(name: str, cases: list[tuple[float, str]]) -> Iterator[Row]:
    source, check = force_field(name), None
    for tolerance, kind in cases:
        start = time.perf_counter()
        cut = CUTS[kind](source, tolerance=tolerance)
        taken, search = time.perf_counter() - start, cut.error.search
        quanta = int(re.search(r"(\d+) quanta", cut.error.level_basis)[1])
        check = check or LargerBasis(source, quanta + 1, min(tolerance for tolerance, _ in cases))
        truth, most = check(cut), _MOST_SIZES.get((tolerance, kind)) if name == "ethylene12" else None
        terms = f" in {search.terms} terms" if search.terms else ""
        yield Row(
            f"`{name}`, {tolerance} cm⁻¹, {kind}",
            f"{search.unit} {search.source_size:,} → {search.size:,}{terms}; {printed(cut):.2g} cm⁻¹; {seconds(taken)}",
            f"{truth:.2g} cm⁻¹ with {check.meter.most_quanta} quanta",
            f"{printed(cut) / truth:.2f}",
            f"≤ {1.15 * tolerance:.3g} cm⁻¹" + (f", size ≤ {most:,}" if most else ""),
            truth <= 1.15 * tolerance and search.size <= (most or search.source_size),
        )


@dataclass(frozen=True)
class Trial:
    """A cut that is smaller than its source. All figures are in cm⁻¹."""

    tolerance: float
    figure: float
    truth: float


def dense_levels(operator, count: int = 20) -> np.ndarray:
    matrix = operator.to_dense() if isinstance(operator, opsvc.MPO) else operator.to_sparse().toarray()
    return eigvalsh(matrix, subset_by_index=(0, count - 1)) * WAVENUMBERS


def trials(folder: Path, seeds: range, models=tuple(MODELS)) -> Iterator[Trial]:
    """Seeded models against dense matrices, each with two kinds of cut."""
    for seed in seeds:
        for name in models:
            random = np.random.default_rng(seed)
            text, basis = MODELS[name](random)
            source = loaded(text, folder, basis=basis)
            exact = dense_levels(source)
            for kind in random.choice(list(CUTS), 2, replace=False):
                tolerance = float(10 ** random.uniform(0, 2.3))
                cut = CUTS[kind](source, tolerance=tolerance)
                truth = np.abs(dense_levels(cut) - exact).max()
                if cut.error.search.size < cut.error.search.source_size and truth > 1e-3:
                    yield Trial(tolerance, printed(cut), truth)


def rows(folder: Path, fields: tuple[str, ...] = _FIELDS) -> Iterator[Row]:
    for name in fields if SHARED.is_dir() else ():
        cases = [(1, "--fit"), (1, "rows"), (1, "MPO")]
        if name == "ethylene12":
            cases += [(1, "triangular MPO"), (1, "compress"), (0.1, "--fit"), (0.1, "MPO")]
        yield from _field_rows(name, cases)
    made = list(trials(folder, range(16)))
    ratios = np.array([trial.figure / trial.truth for trial in made])
    most_used = max(trial.truth / trial.tolerance for trial in made)
    yield Row(
        f"{len(made)} cuts of seeded models, 1 to 200 cm⁻¹",
        f"at most {most_used:.2f} of the tolerance",
        "dense matrices",
        f"{ratios.min():.2f} to {ratios.max():.2f}",
        "0.8 to 2 in 95%",
        most_used <= 1.15 and np.mean((ratios >= 0.8) & (ratios <= 2)) >= 0.95,
    )
