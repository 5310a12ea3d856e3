"""Many tasks at once: a bad one is reported, and the rest go on."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias, TypeVar

from opsvc.errors import OpsvcError
from opsvc.operators.results import Result
from opsvc.tasks import Task

F = TypeVar("F")
Planned: TypeAlias = Callable[[], Task]  # reads its files when called, so that a scan is never in memory at once
Outcome: TypeAlias = Result | OpsvcError


def in_order(
    planned: Sequence[Planned], submit: Callable[[Task], F], result: Callable[[F, Task], Result], ahead: int
) -> Iterator[Outcome]:
    """Each task's outcome in turn, with at most `ahead` of the later ones under way."""
    waiting: deque[tuple[F, Task] | OpsvcError] = deque()

    def outcome() -> Outcome:
        entry = waiting.popleft()
        try:
            return entry if isinstance(entry, OpsvcError) else result(*entry)
        except OpsvcError as error:
            return error

    for plan in planned:
        try:
            task = plan()
            waiting.append((submit(task), task))
        except OpsvcError as error:
            waiting.append(error)
        if len(waiting) > ahead:
            yield outcome()
    while waiting:
        yield outcome()
