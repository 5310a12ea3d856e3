"""Choosing a meter, and the measured error of a cut that is made already."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from opsvc.base.notes import WAVENUMBERS, Notes, wavenumbers
from opsvc.engine import hermiticity
from opsvc.engine.accuracy import assessment
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.tolerance import holes
from opsvc.engine.tolerance.meter import Meter, OutOfReachError, Reading
from opsvc.engine.tolerance.well_meter import WellMeter
from opsvc.engine.tolerance.whole_meter import WholeMeter, cheapest_solver
from opsvc.errors import LimitError
from opsvc.operators.mpo import Operator
from opsvc.operators.results import ErrorFigures

_SEARCH_SECONDS = 1.5
# Estimated seconds for one solution on the whole space: up to which nothing else is tried; up to which it replaces a
# basis that has not settled; and up to which it is the last resort.
_QUICK_SECONDS, _SURER_SECONDS, _MOST_SECONDS = 0.4, 8.0, 40.0
_COARSEST, _FINEST = 1 / WAVENUMBERS, 0.01 / WAVENUMBERS  # resolutions, where no tolerance sets one
_CAUTION = 30.0  # about how many times too large a `level_error` may be
_SHARP = 0.5  # a doubt of up to this share leaves a figure worth printing


def meter_for(source: Operator, count: int, resolution: float) -> Meter:
    """Raises a LimitError that says why, if the change of the lowest `count` levels cannot be measured."""
    import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, for `serial_blas` to find)

    if hermiticity.defect(source).size:
        raise OutOfReachError("the operator is not Hermitian, as with an absorber, so it has no real levels")
    landscape = Landscape(source, count, seconds=_SEARCH_SECONDS)
    cost = cheapest_solver(landscape).cost(landscape)
    # On the whole space, the states of a hole would take the place of the well's.
    seconds = (
        cost.seconds if cost.fits() and not (landscape.has_well and landscape.holes_below(landscape.top)) else np.inf
    )
    if seconds > _QUICK_SECONDS:
        try:
            meter = WellMeter(landscape, resolution)
            if meter.has_settled or seconds > _SURER_SECONDS:
                return meter
        except LimitError:
            if seconds > _MOST_SECONDS:
                raise
    return WholeMeter(landscape)


def with_reading(error: ErrorFigures, meter: Meter, reading: Reading, *findings: str) -> ErrorFigures:
    return replace(
        error,
        level_error=reading.bound,
        level_changes=tuple(reading.changes.tolist()),
        source_levels=tuple(meter.levels.tolist()),
        level_basis=meter.basis,
        findings=(*error.findings, *findings),
    )


def sharp_reading(source: Operator, cut: Operator, count: int, resolution: float) -> tuple[Meter, Reading]:
    """With ever finer meters, until the resolution suits the change."""
    resolution = max(resolution, _FINEST)
    while True:
        meter = meter_for(source, count, resolution)
        reading = meter.confirmed(cut, meter.measure(cut, np.inf))
        if meter.sees_holes or resolution <= max(2 * reading.worst, _FINEST):
            break
        resolution = max(reading.worst, _FINEST)
    if not reading.doubt <= _SHARP * max(reading.worst, resolution) or not np.isfinite(reading.worst):
        raise OutOfReachError("their change has not settled in the largest basis")
    return meter, reading


def measured_error(source: Operator, cut: Operator, error: ErrorFigures, count: int, notes: Notes) -> ErrorFigures:
    """`error` with the change of the lowest `count` levels, which then takes the place of the cautious warning."""
    try:
        resolution = _COARSEST if error.level_error is None else min(error.level_error / _CAUTION, _COARSEST)
        meter, reading = sharp_reading(source, cut, count, resolution)
        has_new_hole = not meter.sees_holes and holes.opens_a_hole(meter.landscape, cut)
    except LimitError as refusal:
        notes.add(f"the levels are not measured: {refusal.messages[0].cause}. The figure is a cautious estimate")
        return error
    if has_new_hole:
        notes.add(
            "the cut opens a hole: far from the well its potential falls below the levels. The well's own levels "
            f"have moved by up to {wavenumbers(reading.worst)}"
        )
        return replace(with_reading(error, meter, reading), level_error=error.level_error)
    notes.discard(assessment.MOVED_LEVEL, assessment.OWN_HOLE)
    return with_reading(error, meter, reading, *(() if meter.sees_holes else (holes.holes_in_words(meter.landscape),)))
