"""The embedded pool: each order has a process to itself, which is thrown away if anything goes wrong.

Every worker is a pebble pool of one. The workers of one larger pool share a pipe and its lock, so one
that is killed while it sends can break the others' requests.
"""

from __future__ import annotations

import asyncio
import logging
import os
import time
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from pebble import ProcessExpired

from opsvc.service.settings import Settings
from opsvc.workers.failures import BusyError, KilledError, UnavailableError
from opsvc.workers.orders import Answer, Caps, Order, execute, execute_reporting, out_of_memory, overrun
from opsvc.workers.processes import start_pool

_CHECK_SECONDS = 1.0  # between two looks at the idle workers, and two tries to start one
_START_SECONDS = 30.0  # a start that takes longer counts as failed
log = logging.getLogger("opsvc")


def stopping() -> UnavailableError:
    return UnavailableError("the service is stopping", hint="Send the request again when it is back.")


class Pool:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._idle: asyncio.Queue[Any] = asyncio.Queue()
        self._all: dict[Any, psutil.Process | None] = {}
        self._replacing: dict[asyncio.Task[None], float] = {}  # since when
        self._waits: set[asyncio.Timeout] = set()
        self._watching: asyncio.Task[None] | None = None
        self._start_failed = self._closed = False
        self.replaced = 0

    @property
    def busy(self) -> int:
        return self._settings.workers - self._idle.qsize()

    def fault(self) -> UnavailableError | None:
        """Why no work can be done, if so. An ordinary replacement, even of the only worker, is no fault."""
        if self._closed:
            return stopping()
        if len(self._replacing) >= self._settings.workers and (
            self._start_failed or time.monotonic() > min(self._replacing.values()) + _START_SECONDS
        ):
            hint = "It keeps trying; its log has the cause."
            return UnavailableError("the service has no workers, and cannot start one", hint=hint)
        return None

    async def start(self) -> None:
        for _ in range(self._settings.workers):
            if not await self._add():
                self._discard(None)
        self._watching = asyncio.create_task(self._watch())

    def _new(self) -> Any:
        worker = start_pool(1, self._settings.workers, "opsvc.workers.preload", self._settings.max_memory * 1e9)
        self._all[worker] = None
        try:
            self._all[worker] = psutil.Process(worker.schedule(os.getpid).result(_START_SECONDS))
        except Exception:
            self._retire(worker)
            raise
        return worker

    async def _add(self) -> bool:
        try:
            self._idle.put_nowait(await asyncio.to_thread(self._new))
        except Exception as error:  # noqa: BLE001  (whatever it is, the pool must not shrink for good)
            if not self._start_failed and not self._closed:
                log.error("a worker cannot be started, and is tried again each second: %r", error.__cause__ or error)
            self._start_failed = True
            return False
        if self._start_failed:
            log.info("a worker has started again")
        self._start_failed = False
        return True

    def _is_sound(self, worker: Any) -> bool:
        """pebble would blame the next task for a process that died while idle."""
        process = self._all[worker]
        with suppress(psutil.Error):
            return bool(worker.active and process and process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
        return False

    async def _watch(self) -> None:
        """Notice deaths without waiting for a request, and let no request wait for workers that do not come."""
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            for _ in range(self._idle.qsize()):
                if self._is_sound(worker := self._idle.get_nowait()):
                    self._idle.put_nowait(worker)
                else:
                    self._discard(worker)
            if self.fault():
                self._end_waits()

    def _retire(self, worker: Any) -> None:
        worker.stop()
        if process := self._all.get(worker):  # pebble loses sight of it if the fork server dies
            with suppress(psutil.Error):
                process.kill()
        with suppress(RuntimeError, OSError):
            worker.join()
        self._all.pop(worker, None)

    async def _replace(self, worker: Any) -> None:
        if worker is not None:
            self.replaced += 1
            with suppress(RuntimeError):  # no thread can be started for now
                await asyncio.to_thread(self._retire, worker)
        while not self._closed and not await self._add():
            await asyncio.sleep(_CHECK_SECONDS)

    def _discard(self, worker: Any) -> None:
        task = asyncio.create_task(self._replace(worker))
        self._replacing[task] = time.monotonic()
        task.add_done_callback(self._replacing.pop)

    def _end_waits(self) -> None:
        for wait in self._waits:
            if not wait.expired():
                wait.reschedule(0)

    def close(self) -> None:
        """Turn away the requests that wait, and all later ones. Those that run go on."""
        self._closed = True
        self._end_waits()

    async def stop(self) -> None:
        self.close()
        if self._watching is not None:
            self._watching.cancel()
        if self._replacing:
            await asyncio.wait(self._replacing, timeout=2 * _CHECK_SECONDS)
        await asyncio.gather(*(asyncio.to_thread(self._retire, worker) for worker in list(self._all)))

    async def _take(self) -> Any:
        while not self._is_sound(worker := await self._idle.get()):
            self._discard(worker)
        return worker

    async def _take_within(self, seconds: float) -> Any:
        if fault := self.fault():
            raise fault
        try:
            async with asyncio.timeout(seconds) as wait:
                self._waits.add(wait)
                try:
                    return await self._take()
                finally:
                    self._waits.remove(wait)
        except TimeoutError:
            hint = "Try again shortly, or send it as a job, with 'Prefer: respond-async'."
            raise self.fault() or BusyError(f"no worker became free within {seconds:g} s", hint=hint) from None

    async def answer(
        self,
        order: Order,
        caps: Caps,
        progress: Path | None = None,
        began: Callable[[], None] | None = None,
        *,
        patience: float | None = None,
    ) -> Answer:
        """Wait for a worker, and run the order there. Cancelling this kills the worker.

        A request waits for `patience` seconds at most. A job, which is safe on disk, waits as long as it takes.
        """
        if patience is None:
            worker = await self._take()
        else:
            worker = await self._take_within(patience)
        sound = False
        try:
            if began is not None:
                began()
            work = (execute, [order, caps]) if progress is None else (execute_reporting, [order, caps, progress])
            async with asyncio.timeout(caps.seconds):
                answer: Answer = await asyncio.wrap_future(worker.schedule(*work))
            sound = True
        except TimeoutError:
            return overrun(caps.seconds)
        except MemoryError:
            return out_of_memory(caps)
        except (ProcessExpired, BrokenProcessPool, RuntimeError):
            raise KilledError("the worker died on this request", hint="It may have run out of memory.") from None
        finally:
            if sound:
                self._idle.put_nowait(worker)
            else:
                self._discard(worker)
        return answer
