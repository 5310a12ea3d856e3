"""Tasks and orders on a Dask cluster. Inputs travel with their side files, so workers share no disk."""

from __future__ import annotations

import asyncio
import logging
import math
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from opsvc import tasks
from opsvc.base import limits, progress
from opsvc.base.limits import Cost
from opsvc.base.threads import serial_blas
from opsvc.engine.information import on_threads
from opsvc.engine.srdm.route import Route
from opsvc.errors import OpsvcError, in_file
from opsvc.formats import table
from opsvc.operators.matrices import Array
from opsvc.operators.results import Result
from opsvc.workers.batch import Outcome, Planned, in_order
from opsvc.workers.failures import KilledError, UnreachableError
from opsvc.workers.orders import Answer, Caps, Order, execute, overrun

try:
    import distributed
except ImportError:
    raise OpsvcError("a scheduler needs Dask", hint="Install opsvc with its extra: pip install '.[cluster]'.") from None

_WORTH_SPLITTING = 1.0  # estimated seconds; for less, sending the route to the workers costs more than it saves
_SHARES_A_THREAD = 6  # so that a slow worker holds up only a small share
_CONNECT_SECONDS, _CLOSE_SECONDS = 5, 2
_REPORT_SECONDS = 0.3  # between two reports of progress, each of which is a message to the scheduler
_POLL_SECONDS = 0.2  # how soon a wait notices that its result is no longer wanted
_TOPIC, _RUNS_TOPIC = "opsvc-progress", "opsvc-runs"
_MOST_UNEXPLAINED = 3  # times that Dask gives a task up while none runs; its mere arrival may be what kills
Entropies = tuple[Array, Array, Array]


class _StoppedError(BaseException):
    """Unwinds a task that is overdue or no longer wanted; a Dask worker's thread cannot be killed."""


def _share(route: Route, blocks: Sequence[range]) -> list[Entropies]:
    with serial_blas():
        return [route.entropies(block) for block in blocks]


def over_workers(route: Route) -> Iterable[Entropies]:
    """From inside a task: the pairs of a large SMI, in shares for all workers."""
    if route.pair_cost().seconds < _WORTH_SPLITTING:
        return on_threads(route)
    with distributed.worker_client() as client:
        threads = client.nthreads()
        if len(threads) < 2:
            return list(on_threads(route))
        blocks = route.blocks()
        count = min(len(blocks), _SHARES_A_THREAD * sum(threads.values()))
        shares = [blocks[start::count] for start in range(count)]
        [remote_route] = client.scatter([route], hash=False, direct=True, workers=[distributed.get_worker().address])
        futures = [client.submit(_share, remote_route, share, pure=False) for share in shares]
        entropies: list[Entropies] = []
        for future, share in zip(progress.track("2-SRDMs", futures, count), shares):
            try:
                entropies += future.result()
            except (CancelledError, distributed.KilledWorker):  # lost with a worker; the route is still here
                entropies += _share(route, share)
        return entropies


def _reporter(seconds: float) -> progress.Listener:
    worker, deadline, last = distributed.get_worker(), time.monotonic() + seconds, 0.0
    key = worker.get_current_task()

    def report(stage: str, fraction: float) -> None:
        nonlocal last
        if (now := time.monotonic()) > last + _REPORT_SECONDS:
            last = now
            if now > deadline or getattr(worker.state.tasks.get(key), "state", "") == "cancelled":
                raise _StoppedError
            worker.log_event(_TOPIC, [key, stage, fraction])

    return report


def _announced(work: Callable[[], Any]) -> Any:
    """Tell the clients where the work starts, and that it has ended. So they know whom a worker died of."""
    worker = distributed.get_worker()
    key = worker.get_current_task()

    def announce(is_running: bool) -> None:
        # The worker's own `log_event` does not wait, and a message may die with the worker.
        with suppress(OSError):
            message = [key, worker.id, is_running]
            distributed.sync(worker.loop, worker.scheduler.log_event, topic=_RUNS_TOPIC, msg=message)

    announce(True)
    try:
        return work()
    finally:
        announce(False)


def _run_task(task: tasks.Task, budget: Cost) -> Outcome:
    try:
        with limits.within(budget), progress.listening(_reporter(float("inf"))):
            return tasks.run(task, over_workers)
    except OpsvcError as error:  # returned, as a raised one would be logged by the worker with the file's text
        return error
    except _StoppedError:
        return OpsvcError("the task was cancelled")


def _run_order(order: Order, caps: Caps) -> Answer:
    try:
        return execute(order, caps, _reporter(caps.seconds), over_workers)
    except _StoppedError:
        return overrun(caps.seconds)


def _portable(given: tasks.Input) -> tasks.Input:
    return replace(given, files=table.companions(given))


def _in_background(work: Callable[[], Any]) -> Future[Any]:
    """On a thread that nothing waits for at the exit, as a pool's would be."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:  # noqa: BLE001  (raised again where the result is asked for)
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


class _Client(distributed.Client):  # type: ignore[misc]
    async def _ensure_connected(self, timeout: float | None = None) -> None:
        """Dask waits for ever for a silent peer's greeting, and fails in any way on that of another protocol."""
        try:
            await asyncio.wait_for(super()._ensure_connected(timeout), 2 * _CONNECT_SECONDS)
        except Exception as error:
            raise OSError("no scheduler answers") from error


@dataclass
class _Submission:
    """`open_runs` have started and not ended, so once Dask gives up, it counts the workers that died under it."""

    work: Callable[[], Any]
    future: Any = None
    progress: tuple[str, float] = (progress.WAITING, 0.0)
    open_runs: int = 0
    unexplained: int = 0


class Cluster:
    def __init__(self, address: str) -> None:
        self.address = address
        self._submissions: dict[str, _Submission] = {}
        self._runs: set[tuple[str, str]] = set()  # key and worker of each run that has not ended, of any client
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        warnings.filterwarnings("ignore", "Sending large graph")  # that keeps the input safe from a worker's death
        try:
            self._client = _Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            self._client.subscribe_topic(_TOPIC, self._on_progress)
            self._client.subscribe_topic(_RUNS_TOPIC, self._on_run)
        except (OSError, ValueError):
            raise self._unreachable() from None

    def _unreachable(self) -> UnreachableError:
        hint = "Start it with 'dask scheduler', and give its address as tcp://HOST:8786."
        return UnreachableError(f"the Dask scheduler at {self.address} cannot be reached", hint=hint)

    def _on_progress(self, event: tuple[float, list[Any]]) -> None:
        key, stage, fraction = event[1]
        if submission := self._submissions.get(key):
            submission.progress = stage, fraction

    def _on_run(self, event: tuple[float, list[Any]]) -> None:
        key, worker, is_running = event[1]
        (self._runs.add if is_running else self._runs.discard)((key, worker))
        if submission := self._submissions.get(key):
            submission.open_runs += 1 if is_running else -1

    @property
    def is_connected(self) -> bool:
        return bool(self._client.status == "running")

    def close(self) -> None:
        with suppress(OSError, CancelledError):
            self._client.close(timeout=_CLOSE_SECONDS)

    def _submit(self, submission: _Submission) -> _Submission:
        if not self.is_connected:
            raise self._unreachable()
        key = f"opsvc-{uuid.uuid4().hex}"
        self._submissions[key], submission.progress = submission, (progress.WAITING, 0.0)
        submission.future = self._client.submit(_announced, submission.work, key=key)
        return submission

    def _result(
        self,
        submission: _Submission,
        listener: progress.Listener,
        wanted: Callable[[], bool] = lambda: True,
        download_seconds: float = math.inf,
    ) -> Any:
        """Dask blames every task that was assigned to a dead worker. One that only waited there is sent again."""
        while True:
            try:
                return self._attempt(submission, listener, wanted, download_seconds)
            except distributed.KilledWorker as blame:
                if blame.last_worker.server_id not in {worker for _, worker in self._runs.copy()}:
                    submission.unexplained += 1
                if submission.open_runs > blame.allowed_failures or submission.unexplained >= _MOST_UNEXPLAINED:
                    hint = "It may need more memory."
                    raise KilledError("the task killed one worker after another", hint=hint) from None
            self._submit(submission)

    def _attempt(
        self, submission: _Submission, listener: progress.Listener, wanted: Callable[[], bool], download_seconds: float
    ) -> Any:
        """The timeout of Dask's `result` covers the download too, and starts it over. So the two waits are apart."""
        future = submission.future
        download: Future[Any] | None = None
        deadline = math.inf
        try:
            while wanted() and self.is_connected:
                if download is None:
                    listener(*submission.progress)
                    with suppress(TimeoutError):
                        future.exception(timeout=_POLL_SECONDS)  # returns when the task has ended, without its result
                        download, deadline = _in_background(future.result), time.monotonic() + download_seconds
                elif wait([download], _POLL_SECONDS).done:
                    return download.result()
                elif time.monotonic() > deadline:
                    raise _StoppedError
                else:
                    listener("Fetching the result", 0.0)
        except (CancelledError, OSError):
            pass
        except (ImportError, AttributeError, RuntimeError) as error:
            hint = "Install the same opsvc and Dask on the scheduler and on every worker."
            raise OpsvcError(f"the cluster could not run the task ({type(error).__name__})", hint=hint) from None
        finally:
            del self._submissions[future.key]
            future.release()
        raise self._unreachable()

    def answer(self, order: Order, caps: Caps, listener: progress.Listener, wanted: Callable[[], bool]) -> Answer:
        submission = self._submit(_Submission(partial(_run_order, order, caps)))
        try:
            answer: Answer = self._result(submission, listener, wanted, caps.seconds)
        except _StoppedError:
            return overrun(caps.seconds)
        return answer

    def run_batch(self, planned: Sequence[Planned]) -> Iterator[Outcome]:
        def submit(task: tasks.Task) -> _Submission:
            portable = replace(task, input=_portable(task.input), other=task.other and _portable(task.other))
            return self._submit(_Submission(partial(_run_task, portable, limits.budget(on_cluster=True))))

        def result(submission: _Submission, task: tasks.Task) -> Result:
            try:
                outcome: Outcome = self._result(submission, progress.report if len(planned) == 1 else lambda *_: None)
            except OpsvcError as error:
                raise in_file(error, task.input.name) from None
            if isinstance(outcome, OpsvcError):
                raise outcome
            return outcome

        return in_order(planned, submit, result, max(16, 3 * sum(self._client.nthreads().values())))
