"""Tasks carried to a service over HTTP: directly or as jobs, through a full queue and a restart."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any, TypedDict
from urllib.parse import quote

import httpx
from pydantic import ValidationError
from socksio import ProtocolError

from opsvc.base import progress
from opsvc.base.text.files import Text
from opsvc.client.connection import Outages, connect
from opsvc.errors import LimitError, OpsvcError, printable
from opsvc.formats import table
from opsvc.formats.documents.decoding import decode, parse_json
from opsvc.formats.documents.jobs import Job
from opsvc.formats.documents.problems import Problem
from opsvc.operators.results import Result
from opsvc.tasks import Task
from opsvc.tasks.table import command_of
from opsvc.workers.batch import Outcome, Planned, in_order

# Small input is sent directly, and again as a job if no answer has come in this time. So short work never
# waits behind long jobs, and long work holds no connection open.
_DIRECT_BYTES = 1_000_000
_DIRECT_SECONDS = 5.0
_CONNECT_SECONDS, _SILENT_SECONDS = 10, 120  # how long a service may take to accept a call, and to go on with it
_CANCEL_SECONDS = 2  # Ctrl-C waits this long for the service to drop a job
# A job is asked after at growing intervals, so that a short one returns at once and a long one costs little.
_FIRST_POLL_SECONDS, _POLL_GROWTH, _LONGEST_POLL_SECONDS = 0.02, 1.3, 0.5
_RETRY_SECONDS, _LEAST_RETRY_SECONDS = 0.5, 0.1
# A POST that was cut off may have arrived, and left a job that nobody fetches; or it may be what ends the service.
_MOST_POSTS_CUT_OFF = 3
_CALLS_AT_ONCE = 4  # of a batch; twice as many inputs are read ahead

_NO_ANSWER = (httpx.HTTPError, ProtocolError)  # httpx passes on that of a SOCKS proxy
_NOT_CONNECTED = (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError, ProtocolError)
_CUT_OFF = (httpx.ReadError, httpx.WriteError, httpx.RemoteProtocolError)


class _Form(TypedDict):
    """A multipart form, as httpx takes it: values by field, and (field, (file name, content)) for each file."""

    data: dict[str, list[bytes]]
    files: list[tuple[str, tuple[str, bytes]]]


class RemoteService:
    """`url` is without credentials. A call waits up to `patience` seconds for the service to take it."""

    def __init__(self, url: str, token: str | None, patience: float) -> None:
        self._http = connect(url, token, httpx.Timeout(_SILENT_SECONDS, connect=_CONNECT_SECONDS))
        self.url, self._patience = str(self._http.base_url.copy_with(userinfo=b"")).rstrip("/"), patience
        self._jobs: set[str] = set()
        self._outages = Outages(patience)

    def close(self) -> None:
        self._http.close()

    def run_batch(self, planned: Sequence[Planned]) -> Iterator[Outcome]:
        def result(future: Future[Result], task: Task) -> Result:
            return future.result()

        if len(planned) == 1:
            yield self.run(planned[0]())
            return
        with ThreadPoolExecutor(_CALLS_AT_ONCE) as threads:
            yield from in_order(planned, lambda task: threads.submit(self.run, task), result, 2 * _CALLS_AT_ONCE)

    def run(self, task: Task) -> Result:
        route = f"v1/{command_of(task.options).name}"
        form, response = _form(task), None
        progress.report("Sending", 0.0)
        if sum(len(content) for _, (_, content) in form["files"]) < _DIRECT_BYTES:
            with suppress(httpx.ReadTimeout):
                response = self._send(
                    "POST", route, **form, timeout=httpx.Timeout(_CONNECT_SECONDS, read=_DIRECT_SECONDS)
                )
        if response is None or _code(response) in ("work", "time"):
            response = self._as_job(route, form)
        if response.status_code != 200:
            raise self._error(response)
        return decode(parse_json(response.content, self.url), self.url)

    def _as_job(self, route: str, form: _Form) -> httpx.Response:
        response = self._send("POST", route, **form, headers={"Prefer": "respond-async"})
        if _code(response) in ("no-jobs", "store-full"):
            return self._send("POST", route, **form, timeout=httpx.Timeout(_SILENT_SECONDS, read=None))
        if response.status_code != 202:
            return response
        job, pause = Job.model_validate_json(response.content), _FIRST_POLL_SECONDS
        address = f"v1/jobs/{job.id}"
        self._jobs.add(address)
        try:
            while job.status in ("queued", "running"):
                progress.report(printable(job.progress.stage), job.progress.fraction)
                time.sleep(pause := min(_POLL_GROWTH * pause, _LONGEST_POLL_SECONDS))
                response = self._send("GET", address)
                if response.status_code != 200:
                    return response
                job = Job.model_validate_json(response.content)
            return self._send("GET", f"{address}/result")
        finally:
            self._cancel_job(address)

    def _cancel_job(self, address: str) -> None:
        self._jobs.discard(address)
        with suppress(httpx.HTTPError):
            self._http.delete(address, timeout=_CANCEL_SECONDS)

    def cancel_jobs(self) -> None:
        for address in list(self._jobs):
            self._cancel_job(address)

    def _send(self, method: str, route: str, **settings: Any) -> httpx.Response:
        """Wait out a full queue, and a restart of the service."""
        deadline, cut_off = time.monotonic() + self._patience, 0
        while True:
            try:
                response = self._http.request(method, route, **settings)
            except _NO_ANSWER as error:
                if isinstance(error, httpx.ReadTimeout) and "timeout" in settings:
                    raise
                was_accepted = isinstance(error, _CUT_OFF)
                cut_off += method == "POST" and was_accepted
                may_pass = method == "GET" or isinstance(error, _CUT_OFF + _NOT_CONNECTED)
                if may_pass and cut_off < _MOST_POSTS_CUT_OFF and self._comes_back(deadline, was_accepted=was_accepted):
                    continue
                hint = "Check the address, and that 'opsvc serve' runs there."
                raise OpsvcError(f"the service at {self.url} cannot be reached: {error}", hint=hint) from None
            pause = _retry_after(response)
            if pause is None and _is_from_proxy(response):
                cut_off += method == "POST"
                if cut_off < _MOST_POSTS_CUT_OFF and self._comes_back(deadline, was_accepted=False):
                    continue
                return response
            self._outages.answered()
            if pause is None or time.monotonic() + pause > deadline:
                return response
            progress.report("Waiting for the service", 0.0)
            time.sleep(pause or _LEAST_RETRY_SECONDS)

    def _comes_back(self, deadline: float, *, was_accepted: bool) -> bool:
        """Ask for the service's health until it answers, so that no request is sent again and again in vain."""
        while self._outages.is_worth_waiting(was_accepted=was_accepted) and time.monotonic() < deadline:
            progress.report("Waiting for the service", 0.0)
            time.sleep(_RETRY_SECONDS)
            with suppress(*_NO_ANSWER):
                if not _is_from_proxy(self._http.get("health", timeout=_CONNECT_SECONDS)):
                    self._outages.answered()
                    return True
        return False

    def _error(self, response: httpx.Response) -> OpsvcError:
        with suppress(ValidationError):
            return Problem.model_validate_json(response.content).error()
        kind = LimitError if response.status_code == 413 else OpsvcError
        return kind(
            f"{self.url} answered {response.status_code} {response.reason_phrase}", hint="Is that opsvc, or a proxy?"
        )


def _code(response: httpx.Response) -> str | None:
    if response.is_error:
        with suppress(ValidationError):
            return Problem.model_validate_json(response.content).code
    return None


def _is_from_proxy(response: httpx.Response) -> bool:
    """Whether this is what a proxy answers while the service behind it restarts."""
    return response.status_code in (502, 503) and not _code(response)


def _retry_after(response: httpx.Response) -> float | None:
    value = response.headers.get("retry-after")
    if response.status_code not in (429, 503) or not value:
        return None
    try:
        return float(value) if value.isdecimal() else max(0.0, parsedate_to_datetime(value).timestamp() - time.time())
    except ValueError:
        return None


def _as_bytes(content: bytes | str) -> bytes:
    return content if isinstance(content, bytes) else content.encode(errors="replace")


def _form(task: Task) -> _Form:
    """Files travel as the bytes that they are, so the service decodes them as a local command would."""
    data = {}
    for options in (task.input.options, task.options.for_document()):
        for name, value in options.model_dump(exclude_defaults=True).items():
            texts = [f"{key}={item}" for key, item in value.items()] if isinstance(value, dict) else [str(value)]
            data[name] = list(map(_as_bytes, texts))
    texts_by_field: list[tuple[str, Text | None]] = []
    for given, field, prefix in ((task.input, "op", ""), (task.other, "other", "other_")):
        if given is None:
            continue
        gathered = table.companions(given)
        texts_by_field += [(field, given.file), (f"{prefix}inp", given.inp)]
        texts_by_field += [(f"{prefix}files", Text(key, content)) for key, content in gathered.files.items()]
        data[f"{prefix}lookups"] = [
            f"{start}:{quote(name, errors='surrogateescape')}={key}".encode()
            for (start, name), key in gathered.lookups.items()
        ]
    if task.other is not None:
        data["other_files"] = [b""]  # so that, with none, it does not take those of the first
    files = [(field, (printable(text.name), _as_bytes(text.data))) for field, text in texts_by_field if text]
    return {"data": data, "files": files}
