"""Progress on a terminal, and a Ctrl-C that acts at once.

Python handles a signal only between calls, and one call into LAPACK may take a minute. So the work
runs in a thread, and the main thread is left free to draw and to listen.
"""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from opsvc.base import progress

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")
_QUIET_SECONDS = 1.0  # shorter work shows no progress bar
_REDRAW_SECONDS = 0.1  # also how long Ctrl-C may wait


class Terminal:
    def __init__(self) -> None:
        self.on_interrupt: Callable[[], None] = lambda: None
        self._state = "Working", 0.0
        self._screen, self._files = threading.Lock(), threading.Lock()
        self._bar: Progress | None = None
        self._interrupted = False

    def run(self, work: Callable[[], T]) -> T:
        future: Future[T] = Future()

        def listen(stage: str, fraction: float) -> None:
            self._state = stage, fraction

        def carry_out() -> None:
            try:
                with progress.listening(listen):
                    future.set_result(work())
            except BaseException as error:  # noqa: BLE001  (raised again in the main thread)
                future.set_exception(error)

        signal.signal(signal.SIGINT, lambda *_: setattr(self, "_interrupted", True))
        threading.Thread(target=carry_out, daemon=True).start()
        start, visible = time.monotonic(), sys.stderr.isatty()
        while not wait([future], timeout=_REDRAW_SECONDS).done and not self._interrupted:
            if visible and time.monotonic() - start > _QUIET_SECONDS and self._screen.acquire(blocking=False):
                self._draw()
                self._screen.release()
        if self._interrupted:
            self._files.acquire()  # files that are being written are finished; no others are begun
            self._hide()
            self.on_interrupt()
            os._exit(130)
        self._hide()
        return future.result()

    @contextmanager
    def speaking(self, *, interruptible: bool = False) -> Iterator[None]:
        """Clear the progress bar for other output. Ctrl-C waits for its end, unless it is `interruptible`."""
        with self._screen, threading.Lock() if interruptible else self._files:
            self._hide()
            yield

    def _draw(self) -> None:
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn

            columns = (
                SpinnerColumn(),
                TextColumn("{task.description}", markup=False),
                BarColumn(),
                TaskProgressColumn(),
            )
            self._bar = Progress(
                *columns,
                console=Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task("", total=1)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=self._state[0], completed=self._state[1], refresh=True)

    def _hide(self) -> None:
        bar, self._bar = self._bar, None
        if bar is not None:
            bar.stop()
