"""Long loops say how far they are; a front end may listen."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

WAITING = "Waiting for a worker"
T = TypeVar("T")
Listener = Callable[[str, float], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(stage: str, fraction: float) -> None:
    listener = _listener.get()
    if listener is not None:
        listener(stage, fraction)


def track(stage: str, items: Iterable[T], total: int) -> Iterator[T]:
    report(stage, 0.0)
    for done, item in enumerate(items, 1):
        yield item
        report(stage, done / total)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def as_one_step(stage: str, fraction: float) -> Iterator[None]:
    """Whatever is reported inside reaches the listener as this."""
    outer = _listener.get()
    report(stage, fraction)
    with listening(outer and (lambda _stage, _fraction: outer(stage, fraction))):
        yield
