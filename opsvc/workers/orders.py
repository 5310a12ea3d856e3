"""A request as it travels to a worker, and the answer that comes back. Both are plain bytes."""

from __future__ import annotations

import json
import logging
import time
import traceback
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from opsvc import tasks
from opsvc.base import limits, progress
from opsvc.base.limits import Cost
from opsvc.engine.information import Spreader, on_threads
from opsvc.errors import LimitError, Message, OpsvcError, OptionError
from opsvc.formats import table
from opsvc.formats.documents import problems
from opsvc.formats.documents.encoding import encode
from opsvc.formats.documents.problems import Problem
from opsvc.workers.requests import is_understood, parse_request

_REPORT_SECONDS = 0.1  # between two writes of a job's progress
# Generated clients parse one media type for each route, so the .npz has a route that answers nothing else.
CONVERT_TO_NPZ = "convert.npz"
NPZ_TYPE = "application/octet-stream"


@dataclass(frozen=True)
class Order:
    """`command` is one of the table, or CONVERT_TO_NPZ. `plain` says that the caller accepts bare text."""

    command: str
    content_type: str
    plain: bool
    body: bytes = field(repr=False)


@dataclass(frozen=True)
class Caps:
    """What one order may take: the estimated work, the real time, and the bytes of its answer."""

    budget: Cost
    seconds: float
    answer: int


@dataclass(frozen=True)
class Answer:
    status: int
    media_type: str
    body: bytes = field(repr=False)

    @classmethod
    def of_problem(cls, problem: Problem) -> Answer:
        return cls(problem.status, problems.MEDIA_TYPE, problem.encoded())

    @classmethod
    def failure(cls, code: str, cause: str, hint: str = "") -> Answer:
        return cls.of_problem(Problem.of(code, Message(cause, hint)))


def overrun(seconds: float) -> Answer:
    hint = "Long work is sent as a job, with 'Prefer: respond-async'; the service's settings cap both kinds."
    return Answer.failure("time", f"the work passed the limit of {seconds:g} s, and was stopped", hint)


def out_of_memory(caps: Caps) -> Answer:
    return Answer.failure("memory", f"the work passed the limit of {caps.budget.memory / 1e9:g} GB of memory")


def execute(
    order: Order, caps: Caps, listener: progress.Listener | None = None, spread: Spreader = on_threads
) -> Answer:
    if not is_understood(order.content_type, order.body):
        return Answer.failure(
            "media-type", "the body must be JSON or a multipart form", "For example: curl -F op=@h.op"
        )
    try:
        with limits.within(caps.budget), progress.listening(listener):
            answer = _answer(order, spread)
        if len(answer.body) > caps.answer:
            raise LimitError(
                f"the answer would have {len(answer.body):,} bytes, and passes the limit of {caps.answer:,}",
                hint="Truncate further, use fewer grid points, or run the command on your own machine.",
            )
    except OpsvcError as error:
        return Answer.of_problem(Problem.of_error(error))
    except MemoryError:
        return out_of_memory(caps)
    except Exception as error:  # noqa: BLE001  (a fault of ours fails this request alone)
        # The exception's own text may quote the file, so only its type and its place are logged.
        place = traceback.extract_tb(error.__traceback__)[-1]
        logging.getLogger("opsvc").error("%s in %s, line %s", type(error).__name__, place.name, place.lineno)
        return Answer.failure("internal", "opsvc failed on this request", "This is a fault in opsvc; please report it.")
    return answer


def execute_reporting(order: Order, caps: Caps, path: Path) -> Answer:
    """The same, with the stage and the fraction done kept in a small file for another process to read."""
    last = 0.0

    def report(stage: str, fraction: float) -> None:
        nonlocal last
        if (now := time.monotonic()) > last + _REPORT_SECONDS:
            last = now
            with suppress(OSError):
                path.with_suffix(".draft").write_text(json.dumps([stage, fraction]))
                path.with_suffix(".draft").replace(path)

    return execute(order, caps, report)


def _task(order: Order) -> tasks.Task:
    if order.command != CONVERT_TO_NPZ:
        return parse_request(order.command, order.content_type, order.body)
    task = parse_request("convert", order.content_type, order.body)
    if task.options.target() not in (None, "npz"):
        raise OptionError(f"to cannot be '{task.options.target()}' on this route", hint="Send it to /v1/convert.")
    return replace(task, options=task.options.model_copy(update={"to": "npz"}))


def _answer(order: Order, spread: Spreader) -> Answer:
    task = _task(order)
    result = tasks.run(task, spread)
    _, writer = table.writer_of_target(task.options.target())
    if writer.binary_answer:
        return Answer(200, NPZ_TYPE, writer.binary_answer(result))
    if writer.text_answer and order.plain:
        return Answer(200, "text/plain; charset=utf-8", writer.text_answer(result).encode())
    return Answer(200, "application/json", encode(result))
