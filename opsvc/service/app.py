"""The application: its routes, its page, and how each failure becomes a problem document."""

# No `from __future__ import annotations`: FastAPI reads the annotations of these nested functions.
import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp

from opsvc.base import resources
from opsvc.errors import OpsvcError
from opsvc.formats.documents.encoding import document_kinds
from opsvc.formats.documents.problems import Problem
from opsvc.service import access, openapi, page_constants
from opsvc.service.exchange import RefusedError, respond
from opsvc.service.jobs import Jobs
from opsvc.service.observation import Metrics, ObservedApp
from opsvc.service.pool import Pool
from opsvc.service.routes import RETRY, Service, router
from opsvc.service.settings import Settings
from opsvc.service.store import DiskFullError, NoSuchJobError, Store, StoreError, StoreFullError
from opsvc.version import __version__
from opsvc.workers.failures import BusyError, KilledError, UnavailableError
from opsvc.workers.orders import Answer

_PAGE = Path(__file__).parent / "page"
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
_CODES: dict[type[Exception], str] = {
    BusyError: "busy",
    UnavailableError: "unavailable",
    KilledError: "crash",
    NoSuchJobError: "not-found",
    StoreError: "internal",
    DiskFullError: "store-full",
    StoreFullError: "store-full",
}


def make_app(settings: Settings, store: Store | None, stop: asyncio.Event) -> ASGIApp:
    """The server sets `stop` as it begins to shut down, before it waits for the open requests."""
    pool = Pool(settings)
    service = Service(settings, pool, None if store is None else Jobs(store, pool, settings))
    metrics = Metrics(service)

    async def wind_down() -> None:
        await stop.wait()
        await service.wind_down()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        await pool.start()
        if service.stored_jobs:
            service.stored_jobs.start()
        winding_down = asyncio.create_task(wind_down())
        yield
        stop.set()
        await winding_down
        await pool.stop()

    app = FastAPIOffline(
        title="opsvc",
        version=__version__,
        summary="Read MCTDH operator files; compress, analyse and convert the operators in them.",
        redoc_url=None,
        lifespan=lifespan,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.include_router(router(service))
    _add_plain_routes(app, metrics, pool)
    for kind in (RefusedError, HTTPException, ClientDisconnect, *_CODES, Exception):
        app.add_exception_handler(kind, _problem_response)
    if origins := access.allowed_origins(settings):
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["Authorization", "Content-Type", "Prefer"],
            expose_headers=["Location", "Retry-After"],
        )
    app.openapi().setdefault("components", {}).setdefault("schemas", {}).update(openapi.schemas())
    return ObservedApp(app, metrics, settings.root_path)


def _add_plain_routes(app: FastAPI, metrics: Metrics, pool: Pool) -> None:
    @app.head("/health", include_in_schema=False)
    @app.get("/health", **openapi.health())
    async def health() -> dict[str, str]:
        if fault := pool.fault():
            raise fault
        return {"status": "ok", "version": __version__}

    @app.get("/metrics", operation_id="metrics", summary="Figures for Prometheus", response_class=PlainTextResponse)
    def figures() -> Response:
        return Response(metrics.text(), media_type=CONTENT_TYPE_LATEST)

    @app.get("/schemas/{name}.json", include_in_schema=False)
    async def schema(name: str) -> Any:
        kinds = document_kinds()
        if name not in kinds:
            raise RefusedError("not-found", "there is no such schema", f"There are {', '.join(kinds)}.")
        dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
        return JSONResponse(dialect | kinds[name].model.model_json_schema())

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(_PAGE / "index.html", headers={"Content-Security-Policy": _POLICY})

    @app.get("/page/samples.json", include_in_schema=False)
    def samples() -> dict[str, str]:
        return {name: path.read_text(encoding="utf-8") for name, path in resources.samples().items()}

    @app.get("/page/constants.js", include_in_schema=False)
    async def constants() -> Response:
        return Response(page_constants.script(), media_type="text/javascript")

    app.mount("/page", StaticFiles(directory=_PAGE))


async def _problem_response(request: Request, error: Exception) -> Response:
    if isinstance(error, ClientDisconnect):
        return Response(status_code=499)
    if isinstance(error, RefusedError):
        return await respond(request, error.answer, error.headers)
    if isinstance(error, HTTPException):
        if error.status_code == 405:
            return await respond(
                request, Answer.failure("method", "this route does not take that method"), error.headers
            )
        return await respond(request, Answer.failure("not-found", "there is no such route", "See /docs."))
    if isinstance(error, OpsvcError) and type(error) in _CODES:
        answer = Answer.of_problem(Problem.of(_CODES[type(error)], *error.messages))
        return await respond(request, answer, RETRY if isinstance(error, UnavailableError) else None)
    return await respond(request, Answer.failure("internal", "opsvc failed on this request"))
