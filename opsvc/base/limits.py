"""What opsvc refuses as too large: fixed limits on the input, and a budget for the work."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from opsvc.base import machine
from opsvc.errors import LimitError, OptionError, WorkLimitError


@dataclass(frozen=True)
class Limit:
    most: int
    what: str

    def check(self, amount: float, subject: str = "the input", hint: str = "") -> None:
        if not amount <= self.most:
            shown = f"{round(amount):,}" if amount < 1e15 else f"{min(amount, 1e300):.1e}"
            raise LimitError(f"{subject} passes the limit of {self.most:,} {self.what}: {shown}", hint=hint)


FILE_BYTES = Limit(512 * 2**20, "bytes in a file of MCTDH text or data")
# Enough for DENSE_NUMBERS in either form, so that whatever is written can be read back.
STORED_BYTES = Limit(3 * 2**30, "bytes in a JSON document or an .npz")
LINES = Limit(20_000_000, "lines in a file")
RECORDS = Limit(5_000_000, "records in a binary file")
LINE_LENGTH = Limit(200_000, "characters in a line")
EXPRESSION_LENGTH = Limit(2_000, "characters in an expression or a cell")
TERMS = Limit(5_000_000, "terms")
MODES = Limit(5_000, "modes")
POINTS = Limit(10_000, "points or states on a mode")
POWER = Limit(1_000, "as the size of an exponent")
DEGREE = Limit(1_000, "as the degree of a polynomial")
MONOMIAL_DEGREE = Limit(100, "as the degree of a term of a force field")
FACTOR_NUMBERS = Limit(300_000_000, "numbers in the matrices of an operator")
SURFACE_DEPTH = Limit(8, "levels of srffile")
SURFACE_FILES = Limit(1_000, "surface files")
SURFACE_POINTS = Limit(4_000_000, "grid points of a function of several modes")
SURFACE_MODES = Limit(20, "modes of one function")
SURFACE_TERMS = Limit(2_000_000, "products for a function of several modes")
DENSE_NUMBERS = Limit(100_000_000, "numbers in dense cores, a dense operator or a document")
STATES = Limit(50_000_000, "states in the whole space")
SPARSE_ELEMENTS = Limit(100_000_000, "elements in a sparse matrix")
WRITTEN_ROWS = Limit(2_000_000, "rows in a written .op")


class BeyondShareError(Exception):
    """A step fits the budget, but not this process's share of it. Nothing that makes do with less may catch it."""


@dataclass(frozen=True)
class Cost:
    """An estimate: seconds on one core of the machine in docs/performance.md, and bytes at the peak."""

    seconds: float
    memory: float = 0.0

    def __add__(self, other: Cost) -> Cost:
        return Cost(self.seconds + other.seconds, self.memory + other.memory)

    def fits(self) -> bool:
        allowed = budget()
        return self.seconds <= allowed.seconds and self.memory <= allowed.memory

    def check(self, work: str, hint: str) -> None:
        if not self.fits():
            allowed = budget()
            raise WorkLimitError(
                f"{work} would take an estimated {self.seconds:.3g} s and {self.memory / 1e9:.3g} GB; "
                f"the limits are {allowed.seconds:.4g} s and {allowed.memory / 1e9:.3g} GB",
                hint=f"{hint} OPSVC_MAX_WORK (seconds) and OPSVC_MAX_MEMORY (GB) set the limits.",
            )
        self.check_share()

    def check_share(self) -> None:
        allowed = budget().memory
        if min(self.memory, allowed) > allowed / _sharers.get():
            raise BeyondShareError


DEFAULT_WORK_SECONDS = 3600.0
DEFAULT_MEMORY_GB = 8.0
_RESERVED_GB = 0.5  # of a container's memory, for the code and for the requests that wait
_budget: ContextVar[Cost | None] = ContextVar("budget", default=None)
_sharers: ContextVar[int] = ContextVar("sharers", default=1)


def container_memory_gb() -> float:
    """What a container's limit leaves for the work; huge or infinite outside one."""
    limit = machine.memory_limit() / 1e9
    return max(limit - _RESERVED_GB, limit / 2)


def default_memory_gb(processes: int = 1) -> float:
    """For each of `processes` that share a container, so that work is refused rather than killed."""
    return min(DEFAULT_MEMORY_GB, container_memory_gb() / processes)


def _from_environment(name: str, default: float) -> float:
    try:
        value = float(os.environ.get(name) or default)
    except ValueError:
        value = 0.0
    if not value > 0:
        raise OptionError(f"{name} must be a positive number")
    return value


def budget(*, on_cluster: bool = False) -> Cost:
    """The most that one step of the work may be estimated to cost. Our container's limit is not a cluster's."""
    return _budget.get() or Cost(
        _from_environment("OPSVC_MAX_WORK", DEFAULT_WORK_SECONDS),
        _from_environment("OPSVC_MAX_MEMORY", DEFAULT_MEMORY_GB if on_cluster else default_memory_gb()) * 1e9,
    )


@contextmanager
def within(allowed: Cost) -> Iterator[None]:
    token = _budget.set(allowed)
    try:
        yield
    finally:
        _budget.reset(token)


@contextmanager
def shared_by(processes: int) -> Iterator[None]:
    """Methods are still chosen by the whole budget, so that a result does not depend on what runs beside it."""
    token = _sharers.set(processes)
    try:
        yield
    finally:
        _sharers.reset(token)
