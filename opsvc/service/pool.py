"""The embedded pool: each order has a process to itself, which is thrown away if anything goes wrong.

Every worker is a pebble pool of one. The workers of one larger pool share a pipe and its lock, so one
that is killed while it sends can break the others' requests.
"""

from __future__ import annotations

import asyncio
import os
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from pebble import ProcessExpired

from opsvc.service.settings import Settings
from opsvc.workers.failures import KilledError
from opsvc.workers.orders import Answer, Caps, Order, execute, execute_reporting, out_of_memory, overrun
from opsvc.workers.processes import start_pool


class Pool:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._idle: asyncio.Queue[Any] = asyncio.Queue()
        self._all: dict[Any, psutil.Process | None] = {}
        self._replacing: set[asyncio.Task[None]] = set()
        self.replaced = 0

    @property
    def busy(self) -> int:
        return self._settings.workers - self._idle.qsize()

    async def start(self) -> None:
        for _ in range(self._settings.workers):
            self._idle.put_nowait(await asyncio.to_thread(self._new))

    def _new(self) -> Any:
        worker = start_pool(1, self._settings.workers, "opsvc.workers.preload", self._settings.max_memory * 1e9)
        self._all[worker] = None
        self._all[worker] = psutil.Process(worker.schedule(os.getpid).result())
        return worker

    def _is_sound(self, worker: Any) -> bool:
        """pebble would blame the next task for a process that died while idle."""
        process = self._all[worker]
        with suppress(psutil.Error):
            return bool(worker.active and process and process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
        return False

    def _retire(self, worker: Any) -> None:
        worker.stop()
        with suppress(RuntimeError):
            worker.join()
        self._all.pop(worker, None)

    async def _replace(self, worker: Any) -> None:
        self.replaced += 1
        await asyncio.to_thread(self._retire, worker)
        while True:
            try:
                return self._idle.put_nowait(await asyncio.to_thread(self._new))
            except (
                OSError,
                EOFError,
                BrokenProcessPool,
                psutil.Error,
            ):  # the machine is out of memory or processes for now
                await asyncio.sleep(1)

    def _discard(self, worker: Any) -> None:
        task = asyncio.create_task(self._replace(worker))
        self._replacing.add(task)
        task.add_done_callback(self._replacing.discard)

    async def stop(self) -> None:
        if self._replacing:
            await asyncio.wait(self._replacing, timeout=10)
        await asyncio.gather(*(asyncio.to_thread(self._retire, worker) for worker in list(self._all)))

    async def answer(
        self, order: Order, caps: Caps, progress: Path | None = None, began: Callable[[], None] | None = None
    ) -> Answer:
        """Wait for a worker, and run the order there. Cancelling this kills the worker."""
        while not self._is_sound(worker := await self._idle.get()):
            self._discard(worker)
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
