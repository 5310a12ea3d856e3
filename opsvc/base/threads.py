"""Our own threads over independent blocks, with BLAS held to one thread each.

BLAS threads lose time on the tiny matrices that most of the work has, and their number would change
the rounding. With fixed blocks joined in a fixed order, a result does not depend on the cores used.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache
from typing import Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from opsvc.base import machine, progress
from opsvc.errors import OptionError

T = TypeVar("T")
R = TypeVar("R")
_WORTH_THREADS = 0.02  # estimated seconds; shorter work does not repay starting a pool


class _BlasLimit(Protocol):
    def restore_original_limits(self) -> None: ...


_lock = threading.Lock()
_holders: list[_BlasLimit | None] = []  # one entry for each caller inside `serial_blas`; only the first holds a limit


@cache
def _controller(with_scipy: bool) -> ThreadpoolController:
    """SciPy brings a BLAS of its own, which a controller made before its import does not know."""
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """The limit is the whole process's, so the first caller sets it and the last one lifts it."""
    with _lock:
        first = not _holders
        _holders.append(_controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas") if first else None)
    try:
        yield
    finally:
        with _lock:
            limiter = _holders.pop()
            if limiter is not None:
                limiter.restore_original_limits()


def count() -> int:
    """How many threads to use."""
    setting = os.environ.get("OPSVC_THREADS")
    if setting and not (setting.isdecimal() and int(setting) > 0):
        raise OptionError("OPSVC_THREADS must be a whole number, at least 1")
    return int(setting) if setting else min(machine.cores(), 4)


def mapped(function: Callable[[T], R], items: Sequence[T], seconds: float) -> Generator[R]:
    """function(item) for each item, in order; `seconds` estimates the whole."""
    workers = min(count(), len(items))
    if workers < 2 or seconds < _WORTH_THREADS:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def each(stage: str, function: Callable[[T], R], items: Sequence[T], seconds: float) -> Iterator[R]:
    """The same, as a stage of the progress."""
    with closing(mapped(function, items, seconds)) as results:
        yield from progress.track(stage, results, len(items))
