"""Running the stored jobs, on the embedded pool or on a Dask cluster."""

from __future__ import annotations

import asyncio
import json
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING, Any

from opsvc.base.progress import WAITING
from opsvc.errors import OpsvcError
from opsvc.formats.documents.jobs import Job, Progress
from opsvc.formats.documents.problems import Problem
from opsvc.service.pool import Pool
from opsvc.service.settings import Settings
from opsvc.service.store import DiskFullError, NoSuchJobError, Record, Store, StoreError, StoreFullError
from opsvc.workers.failures import KilledError, UnreachableError
from opsvc.workers.orders import Answer, Order

if TYPE_CHECKING:
    from opsvc.workers.cluster import Cluster

MOST_DEATHS = 3
MOST_STARTS = 10  # a job that takes the whole service down with it is seen only by its starts
RESULT_WAIT_SECONDS = 60.0  # for which a result that cannot be stored is kept in memory
_MOST_SET_ASIDE = 4  # such results that let the next job start; more of them would fill the memory
_RETRY_SECONDS = 2.0  # before a failing store or a lost scheduler is tried again
log = logging.getLogger("opsvc")


def _waiting_for(error: StoreError) -> str:
    if isinstance(error, DiskFullError):
        return "Waiting for room on the job store's disk, which is full"
    return f"Waiting, because {error.messages[0].cause}"


class Jobs:
    def __init__(self, store: Store, pool: Pool, settings: Settings) -> None:
        self.store, self._pool, self._settings = store, pool, settings
        self._places = asyncio.Semaphore(settings.cluster_jobs if settings.scheduler else max(1, settings.workers - 1))
        self._threads = ThreadPoolExecutor(settings.cluster_jobs)
        self._wake = asyncio.Event()
        self._running: dict[str, asyncio.Task[None]] = {}
        self._progress: dict[str, tuple[str, float]] = {}
        self._loops: list[asyncio.Task[None]] = []
        self._cluster: Cluster | None = None
        self._waiting = WAITING
        self._held_up: dict[str | None, str] = {}  # what a job, or under None the queue, waits for in the store
        self._set_aside: set[asyncio.Task[None]] = set()  # these have given up their place

    def start(self) -> None:
        self._loops = [asyncio.create_task(self._dispatch()), asyncio.create_task(self._expire())]

    async def stop(self) -> None:
        """Running jobs go back to the queue, and the next start takes them up."""
        jobs, tasks = list(self._running), [*self._loops, *self._running.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        for job in jobs:
            with suppress(StoreError):
                self.store.put_back(job, died=False)
        await asyncio.to_thread(self._threads.shutdown)
        if self._cluster is not None:
            await asyncio.to_thread(self._cluster.close)

    async def add(self, order: Order) -> Job:
        record = await asyncio.to_thread(self.store.add, order)
        self._wake.set()
        return await self.describe(record)

    async def remove(self, record: Record) -> Job:
        job = await self.describe(record)
        await asyncio.to_thread(self.store.remove, record.id)
        if record.id in self._running:
            self._running[record.id].cancel()
        if record.finished:
            return job
        return job.model_copy(update={"status": "cancelled"})

    async def describe(self, record: Record) -> Job:
        status, problem = record.status, None
        if record.finished:
            stage, fraction = "Finished", 1.0
        else:
            stage, fraction = self._progress.get(record.id, (self._waiting, 0.0))
        if status == "running" and record.id in self._held_up:
            stage, fraction = self._held_up[record.id], 1.0
        elif not record.finished and stage == self._waiting:
            status, stage = "queued", self._held_up.get(None, stage)
        elif status == "running":
            with suppress(OSError, ValueError):
                stage, fraction = json.loads(self.store.path(record.id, "progress").read_bytes())
        elif status == "failed":
            with suppress(StoreError, NoSuchJobError):
                problem = Problem.model_validate_json((await asyncio.to_thread(self.store.answer, record)).body)
        return Job(
            id=record.id,
            command=record.command,
            status=status,
            progress=Progress(stage=stage, fraction=fraction),
            created=datetime.fromtimestamp(record.created, UTC),
            expires=datetime.fromtimestamp(record.finished + self.store.keep_seconds, UTC) if record.finished else None,
            problem=problem,
        )

    def _hold_up(self, job: str | None, stage: str) -> None:
        if self._held_up.get(job) != stage:
            log.error("%s: %s", "a job" if job else "the queue of jobs", stage)
        self._held_up[job] = stage

    async def _when_store_allows(self, job: str | None, action: Callable[..., Any], *arguments: Any) -> Any:
        """Accepted work is not given up for a store that fails for now."""
        try:
            while True:
                try:
                    return await asyncio.to_thread(action, *arguments)
                except StoreError as error:
                    self._hold_up(job, _waiting_for(error))
                    await asyncio.sleep(_RETRY_SECONDS)
        finally:
            self._held_up.pop(job, None)

    async def _expire(self) -> None:
        while True:
            try:
                await asyncio.to_thread(self.store.expire)
            except StoreError as error:
                log.error("expired jobs stay for now: %s", error.messages[0].cause)
            await asyncio.sleep(min(60, self.store.keep_seconds))

    async def _connect(self, address: str) -> None:
        from opsvc.workers.cluster import Cluster

        while self._cluster is None or not self._cluster.is_connected:
            try:
                if self._cluster is not None:
                    await asyncio.to_thread(self._cluster.close)
                self._cluster = await asyncio.to_thread(Cluster, address)
                self._waiting = WAITING
            except UnreachableError as error:
                if self._waiting == WAITING:
                    log.warning("%s; jobs wait for it", error.messages[0].cause)
                self._cluster, self._waiting = None, "Waiting for the Dask scheduler, which cannot be reached"
                await asyncio.sleep(_RETRY_SECONDS)

    async def _dispatch(self) -> None:
        while True:
            await self._places.acquire()
            if self._settings.scheduler:
                await self._connect(self._settings.scheduler)
            self._wake.clear()
            record = await self._when_store_allows(None, self.store.claim)
            if record is None:
                self._places.release()
                await self._wake.wait()
            else:
                self._running[record.id] = task = asyncio.create_task(self._run(record))
                task.add_done_callback(partial(self._on_end, record.id))

    def _on_end(self, job: str, task: asyncio.Task[None]) -> None:
        if self._running.get(job) is task:
            del self._running[job]
            self._progress.pop(job, None)
            self._held_up.pop(job, None)
        if task in self._set_aside:
            self._set_aside.remove(task)
        else:
            self._places.release()
        self._wake.set()

    async def _run(self, record: Record) -> None:
        try:
            answer = await self._answer(record)
        except UnreachableError:
            await asyncio.sleep(_RETRY_SECONDS)
            await self._when_store_allows(record.id, partial(self.store.put_back, record.id, died=False))
            return
        except KilledError as error:
            if self._cluster is None and record.deaths + 1 < MOST_DEATHS:  # Dask has already tried again
                await self._when_store_allows(record.id, partial(self.store.put_back, record.id, died=True))
                return
            answer = Answer.failure("crash", "the job killed its worker again and again", error.messages[0].hint)
        except OpsvcError as error:
            answer = Answer.of_problem(Problem.of("internal", *error.messages))
        try:
            await self._store_answer(record, answer)
        except (StoreError, StoreFullError) as error:
            code = "store-full" if isinstance(error, DiskFullError | StoreFullError) else "internal"
            cause = f"the result of {len(answer.body):,} bytes could not be kept: {error.messages[0].cause}"
            failure = Answer.failure(code, cause, error.messages[0].hint)
            await self._when_store_allows(record.id, self.store.finish, record, failure)

    async def _store_answer(self, record: Record, answer: Answer) -> None:
        """An answer that the store cannot take waits for a while, and the next job starts meanwhile."""
        deadline, task = time.monotonic() + RESULT_WAIT_SECONDS, self._running[record.id]
        while True:
            try:
                return await asyncio.to_thread(self.store.finish, record, answer)
            except StoreError as error:
                if time.monotonic() >= deadline:
                    raise
                self._hold_up(record.id, f"{_waiting_for(error)}; the result is kept for {RESULT_WAIT_SECONDS:g} s")
            while (left := deadline - time.monotonic()) > 0:
                if task not in self._set_aside and len(self._set_aside) < _MOST_SET_ASIDE:
                    self._set_aside.add(task)
                    self._places.release()
                await asyncio.sleep(min(left, _RETRY_SECONDS))
                with suppress(StoreError):  # a write that is bound to fail would take the room of other jobs
                    if await asyncio.to_thread(self.store.free_bytes) >= len(answer.body):
                        break

    async def _answer(self, record: Record) -> Answer:
        if record.starts > MOST_STARTS:
            return Answer.failure("crash", f"the service was killed {MOST_STARTS} times while it ran this job")
        order, caps = (
            await asyncio.to_thread(self.store.order, record),
            self._settings.caps(self._settings.job_timeout, on_cluster=bool(self._settings.scheduler)),
        )

        def report(stage: str = "Starting", fraction: float = 0.0) -> None:
            if record.id in self._running:
                self._progress[record.id] = stage, fraction

        if not self._settings.scheduler:
            return await self._pool.answer(order, caps, self.store.path(record.id, "progress"), report)
        if self._cluster is None:
            raise UnreachableError("the scheduler was lost")
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(
            self._threads, self._cluster.answer, order, caps, report, lambda: record.id in self._running
        )
