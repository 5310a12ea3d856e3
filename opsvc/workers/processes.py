"""Worker processes on this machine, kept by pebble."""

from __future__ import annotations

import multiprocessing
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from importlib import import_module
from typing import Any

from pebble import ProcessExpired, ProcessPool

from opsvc import tasks
from opsvc.base import limits, threads
from opsvc.errors import Message, OpsvcError
from opsvc.operators.results import Result
from opsvc.workers.batch import Outcome, Planned, in_order
from opsvc.workers.launching import Launcher


def _start(thread_count: int, memory: float | None, preload: str) -> None:
    import_module(preload)  # the fork server has done so, where there is one
    os.environ.setdefault("OPSVC_THREADS", str(thread_count))
    if hasattr(os, "nice"):
        os.nice(5)  # with every core busy, the parent must still answer /health at once
    parent = multiprocessing.parent_process()
    if parent is not None:  # a worker must not outlive a parent that was killed

        def follow() -> None:
            parent.join()
            os._exit(1)

        threading.Thread(target=follow, daemon=True).start()
    if memory is not None and sys.platform == "linux":
        import resource

        import psutil

        cap, hard = (int(psutil.Process().memory_info().data + memory), resource.getrlimit(resource.RLIMIT_DATA)[1])
        resource.setrlimit(resource.RLIMIT_DATA, (cap if hard == resource.RLIM_INFINITY else min(cap, hard), hard))


def start_pool(workers: int, sharing: int, preload: str, memory: float | None = None) -> Any:
    """`workers` processes, out of `sharing` on this machine, each with `memory` bytes beyond its code."""
    arguments = [max(1, threads.count() // sharing), memory, preload]
    context: Any = Launcher(preload)
    return ProcessPool(workers, initializer=_start, initargs=arguments, context=context)


def _pool_failure(error: BaseException) -> OpsvcError:
    hint = "The machine may be out of memory or processes. A single file needs no workers."
    return OpsvcError(f"worker processes cannot be run: {error.__cause__ or error}", hint=hint)


def _run_in_share(task: tasks.Task, sharers: int) -> Result | None:
    """None if the task needs more than its share of the memory."""
    with suppress(limits.BeyondShareError), limits.shared_by(sharers):
        return tasks.run(task)
    return None


def run_batch(planned: Sequence[Planned]) -> Iterator[Outcome]:
    """The workers share the memory budget. A task that needs more than its share runs again, alone."""
    workers = min(len(planned), threads.count())
    pool = start_pool(workers, workers, tasks.__name__)
    under_way: set[Future[Result | None]] = set()

    def submit(task: tasks.Task, sharers: int = workers) -> Future[Result | None]:
        try:
            future: Future[Result | None] = pool.schedule(_run_in_share, [task, sharers])
        except (OSError, RuntimeError) as error:
            raise _pool_failure(error) from None
        under_way.add(future)
        return future

    def result(future: Future[Result | None], task: tasks.Task) -> Result:
        under_way.remove(future)
        try:
            outcome = future.result()
        except (ProcessExpired, MemoryError):
            raise OpsvcError(
                Message("the worker died on this file", "It may have run out of memory.", task.input.name)
            ) from None
        except BrokenProcessPool as error:
            raise _pool_failure(error) from None
        if outcome is not None:
            return outcome
        wait(under_way)
        return result(submit(task, sharers=1), task)

    try:
        yield from in_order(planned, submit, result, 2 * workers)
    finally:
        pool.stop()
        with suppress(RuntimeError):
            pool.join(5)
