"""The search for the smallest cut that keeps a tolerance.

The error is not monotonic in the size, so only a cut that was measured is ever taken. No clock has a say.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from opsvc.base import progress
from opsvc.engine.coordinates.truncation import Truncation
from opsvc.engine.tolerance.holes import opens_a_hole
from opsvc.engine.tolerance.ladders import Ladder
from opsvc.engine.tolerance.meter import Meter, Reading
from opsvc.errors import LimitError, OptionError
from opsvc.operators.mpo import Operator

_HOPELESS = 1.5  # tolerances; a first glance that shows more is not followed up
_STEEPNESS = 2.5  # the error falls about as this power of the size
_LEAST_STEP, _LONGEST_STEP = 1.08, 2.0  # factors by which a size changes while one side is open
_MIDDLE = 0.25, 0.75  # of an interval; an interpolated size is kept within
_MOST_TRIALS = 14  # on one ladder
_TYPICAL_TRIALS = 5


@dataclass(frozen=True, eq=False)
class Trial:
    """A cut at a `rung` of its ladder. Its `size` is the one that counts for the user."""

    truncation: Truncation[Operator]
    rung: int
    size: int
    reading: Reading


@dataclass(eq=False)
class Search:
    """`best` is the smallest cut so far that keeps the tolerance and opens no hole.

    `tried` has the size and the worst change of every cut, and `has_met_a_hole` says that one failed only by a hole.
    """

    meter: Meter
    tolerance: float
    size_of: Callable[[Operator], int]
    source_size: int
    best: Trial | None = None
    tried: list[tuple[int, float]] = field(default_factory=list)
    has_met_a_hole: bool = False

    @property
    def best_size(self) -> int:
        return self.source_size if self.best is None else self.best.size

    def measured(self, truncation: Truncation[Operator], rung: int) -> Trial:
        reading = self.meter.measure(truncation.result, _HOPELESS * self.tolerance)
        trial = Trial(truncation, rung, self.size_of(truncation.result), reading)
        if math.isfinite(reading.worst):
            self.tried.append((trial.size, reading.worst))
        return trial

    def keeps_the_levels(self, trial: Trial) -> bool:
        return trial.reading.bound <= self.tolerance

    def is_safe(self, trial: Trial) -> bool:
        has_hole = not self.meter.sees_holes and opens_a_hole(self.meter.landscape, trial.truncation.result)
        self.has_met_a_hole |= has_hole
        return not has_hole

    def _try(self, ladder: Ladder, rung: int) -> Trial | None:
        """None for a rung that cannot be cut, as it would split equal values, or that cannot be measured."""
        with progress.as_one_step(f"Trying cut {len(self.tried) + 1}", self._fraction()):
            try:
                return self.measured(ladder.cut(rung), rung)
            except (OptionError, LimitError):
                return None

    def _fraction(self) -> float:
        return len(self.tried) / (len(self.tried) + _TYPICAL_TRIALS)

    def _confirmed(self, trial: Trial) -> Trial:
        with progress.as_one_step("Checking in a larger basis", self._fraction()):
            reading = self.meter.confirmed(trial.truncation.result, trial.reading)
        self.tried[self.tried.index((trial.size, trial.reading.worst))] = trial.size, reading.worst
        return replace(trial, reading=reading)

    def _takes_one(self, passed: list[Trial]) -> bool:
        """The smallest that stands the last checks becomes the best."""
        for trial in sorted(passed, key=lambda trial: (trial.size, trial.reading.worst)):
            if (
                trial.size < self.best_size
                and self.is_safe(trial)
                and self.keeps_the_levels(trial := self._confirmed(trial))
            ):
                self.best = trial
                return True
        return False

    def narrow_down(self, ladder: Ladder, first_rung: int | None = None) -> None:
        """Between a rung that fails and one that passes, until they are neighbours."""
        if ladder.highest < ladder.lowest:
            return
        failing, passing = (ladder.lowest - 1, math.inf), (ladder.highest + 1, 0.0)  # (rung, error over tolerance)
        with progress.as_one_step("Choosing a first size", self._fraction()):
            rung, passed = first_rung or ladder.first_rung(self.tolerance), []
        for _ in range(_MOST_TRIALS):
            trial = self._try(ladder, rung)
            if trial is not None and self.keeps_the_levels(trial):
                passing = rung, trial.reading.bound / self.tolerance
                passed.append(trial)
            elif trial is not None and trial.size >= self.best_size:
                break
            else:
                failing = rung, math.inf if trial is None else trial.reading.bound / self.tolerance
            if passing[0] - failing[0] <= max(1, ladder.grain * passing[0]):
                break
            rung = _next_rung(failing, passing)
        rung = max((trial.rung for trial in passed), default=ladder.highest)
        for _ in range(_MOST_TRIALS):  # upwards, if a larger basis has overturned them all
            if self._takes_one(passed) or self.has_met_a_hole or rung == ladder.highest:
                return
            rung = min(math.ceil(max(rung, 1) * _LEAST_STEP), ladder.highest)
            trial = self._try(ladder, rung)
            if trial is not None and trial.size >= self.best_size:
                return
            passed = [trial] if trial is not None and self.keeps_the_levels(trial) else []

    def step_down(self, ladder: Ladder) -> None:
        """From the best rung, which may be of another ladder of the same kind, while that gains anything."""
        assert self.best is not None
        rung, failures, passed = self.best.rung, 0, []
        while failures < ladder.patience and (rung := min(rung - 1, round(rung * (1 - ladder.grain)))) >= ladder.lowest:
            trial = self._try(ladder, rung)
            if trial is not None and self.keeps_the_levels(trial):
                failures = 0
                passed.append(trial)
            else:
                failures += 1 if trial is None or trial.reading.bound < 2 * _HOPELESS * self.tolerance else 2
        self._takes_one(passed)


def _next_rung(failing: tuple[int, float], passing: tuple[int, float]) -> int:
    """Where the error meets the tolerance if it follows a power of the size; strictly between the two."""
    (low, too_much), (high, little_enough) = failing, passing
    if math.isfinite(too_much) and little_enough:
        share = math.log(too_much) / math.log(too_much / little_enough)
        guess = low + (high - low) * float(np.clip(share, *_MIDDLE))
    elif math.isfinite(too_much):
        guess = min(low * np.clip(too_much ** (1 / _STEEPNESS), _LEAST_STEP, _LONGEST_STEP), (low + high) / 2)
    elif little_enough:
        guess = max(high / np.clip(little_enough ** (-1 / _STEEPNESS), _LEAST_STEP, _LONGEST_STEP), (low + high) / 2)
    else:
        guess = (low + high) / 2
    return int(np.clip(round(guess), low + 1, high - 1))
