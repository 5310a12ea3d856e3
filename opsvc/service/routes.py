"""The /v1 routes."""

# No `from __future__ import annotations`: FastAPI reads the annotations of these nested functions.
import asyncio
import re
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass, field
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from opsvc.formats.documents.jobs import Job
from opsvc.service import access, openapi
from opsvc.service.exchange import RefusedError, quality, read_body, respond, while_connected
from opsvc.service.jobs import Jobs
from opsvc.service.pool import Pool, stopping
from opsvc.service.settings import Settings
from opsvc.service.store import Record
from opsvc.tasks import COMMANDS
from opsvc.workers.orders import CONVERT_TO_NPZ, NPZ_TYPE, Answer, Order

RETRY = {"Retry-After": "2"}
_bearer = HTTPBearer(auto_error=False, description="Needed if the service has OPSVC_TOKEN set.")


@dataclass
class Service:
    """`admitted` counts the requests that are being received, waiting or running."""

    settings: Settings
    pool: Pool
    stored_jobs: Jobs | None
    admitted: int = 0
    _stopping: bool = False
    _graces: dict[asyncio.Timeout, float] = field(default_factory=dict)

    @property
    def jobs(self) -> Jobs:
        if self.stored_jobs is None:
            raise RefusedError(
                "no-jobs", "this service has no job store", "Send the request without 'Prefer: respond-async'."
            )
        return self.stored_jobs

    @contextmanager
    def admission(self) -> Iterator[None]:
        if self.admitted >= self.settings.workers + self.settings.queue:
            raise RefusedError("busy", "the queue is full", "Try again shortly.", RETRY)
        self.admitted += 1
        try:
            yield
        finally:
            self.admitted -= 1

    @asynccontextmanager
    async def _until_stop(self, grace: float) -> AsyncIterator[None]:
        """The block is given up `grace` seconds after the service begins to stop, and is not begun after that."""
        if self._stopping:
            raise stopping()
        try:
            async with asyncio.timeout(None) as deadline:
                self._graces[deadline] = grace
                try:
                    yield
                finally:
                    del self._graces[deadline]
        except TimeoutError:
            raise stopping() from None

    async def wind_down(self) -> None:
        """Refuse the requests that have no worker yet, bound those that have, and put the running jobs back."""
        self._stopping = True
        for deadline, grace in self._graces.items():
            deadline.reschedule(asyncio.get_running_loop().time() + grace)
        self.pool.close()
        if self.stored_jobs:
            await self.stored_jobs.stop()

    async def record(self, job: str) -> Record:
        record = None
        if self.stored_jobs is not None:
            record = await asyncio.to_thread(self.stored_jobs.store.get, job)
        if record is None:
            raise RefusedError("not-found", "there is no such job", "It may have expired, or been deleted.")
        return record

    async def result(self, job: str) -> Answer:
        record = await self.record(job)
        if record.finished is None:
            raise RefusedError("unfinished", "the job has not finished", "Ask for its status until it has.", RETRY)
        return await asyncio.to_thread(self.jobs.store.answer, record)

    async def compute(self, command: str, request: Request) -> Response:
        as_job = re.search(r"(?i)(^|,)\s*respond-async\s*($|[,;])", ",".join(request.headers.getlist("prefer")))
        with self.admission():
            if as_job:
                counts = await asyncio.to_thread(self.jobs.store.counts)
                if counts.get("queued", 0) + counts.get("running", 0) >= self.settings.max_jobs:
                    raise RefusedError("busy", "the queue of jobs is full", "Try again shortly.", RETRY)
            accept = request.headers.get("accept", "")
            plain = quality(accept, "text/plain") > quality(accept, "application/json")
            async with self._until_stop(0):
                body = await read_body(request, self.settings.max_body)
            order = Order(command, request.headers.get("content-type", ""), plain, body)
            if as_job:
                job = await self.jobs.add(order)
                location = f"{request.scope.get('root_path', '')}/v1/jobs/{job.id}"
                return await _job_response(
                    request, job, 202, {"Location": location, "Preference-Applied": "respond-async"}
                )
            caps, patience = self.settings.caps(self.settings.timeout), self.settings.queue_timeout
            async with self._until_stop(self.settings.stop_timeout):
                answer = await while_connected(request, self.pool.answer(order, caps, patience=patience))
        return await respond(request, answer)


async def _job_response(
    request: Request, job: Job, status: int = 200, headers: dict[str, str] | None = None
) -> Response:
    return await respond(
        request, Answer(status, "application/json", job.model_dump_json(exclude_none=True).encode()), headers
    )


def router(service: Service) -> APIRouter:
    async def authorised(
        request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
    ) -> None:
        if service.settings.token is None:
            access.check_origin(request, service.settings)
        else:
            access.check_token(service.settings.token.get_secret_value(), given.credentials if given else None)

    routes = APIRouter(prefix="/v1", dependencies=[Depends(authorised)])

    def add(command: str, description: dict[str, Any]) -> None:
        @routes.post(f"/{command}", **description)
        async def compute(request: Request) -> Response:
            return await service.compute(command, request)

    for command in COMMANDS:
        add(command, openapi.computation(command))
    add(CONVERT_TO_NPZ, openapi.convert_to_npz())

    @routes.get("/jobs/{id}", **openapi.job("job", "A job's status and progress"))
    async def status(id: str, request: Request) -> Response:
        record = await service.record(id)
        return await _job_response(request, await service.jobs.describe(record))

    @routes.get("/jobs/{id}/result", **openapi.job_result())
    async def result(id: str, request: Request) -> Response:
        return await respond(request, await service.result(id))

    @routes.get("/jobs/{id}/result.npz", **openapi.job_result_npz())
    async def result_npz(id: str, request: Request) -> Response:
        answer = await service.result(id)
        if answer.status == 200 and answer.media_type != NPZ_TYPE:
            raise RefusedError("not-found", "this job's result is not an .npz", "Ask for it without '.npz'.")
        return await respond(request, answer)

    @routes.delete("/jobs/{id}", **openapi.job("delete_job", "Cancel a job, and remove it"))
    async def delete(id: str, request: Request) -> Response:
        record = await service.record(id)
        return await _job_response(request, await service.jobs.remove(record))

    return routes
