"""One log line for each request, and the Prometheus figures."""

from __future__ import annotations

import logging
import re
import time
from http import HTTPStatus
from urllib.parse import urlsplit, urlunsplit

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from opsvc.errors import printable
from opsvc.service.routes import Service
from opsvc.service.settings import PREFIX_PATTERN

_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")
log = logging.getLogger("opsvc")


class Metrics:
    def __init__(self, service: Service) -> None:
        self._service, self._registry = service, CollectorRegistry()
        registry = self._registry
        ProcessCollector(registry=registry)
        self.requests = Counter(
            "opsvc_requests", "Requests answered.", ["method", "route", "status"], registry=registry
        )
        buckets = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300)
        self.seconds = Histogram(
            "opsvc_request_seconds", "Time to answer.", ["route"], registry=registry, buckets=buckets
        )
        self._jobs = Gauge("opsvc_jobs", "Jobs in the store.", ["status"], registry=registry)
        for name, text, value in (
            ("opsvc_requests_admitted", "Requests being received, waiting or running.", lambda: service.admitted),
            ("opsvc_workers_busy", "Workers that are not idle.", lambda: service.pool.busy),
            ("opsvc_workers_replaced", "Workers replaced since the start.", lambda: service.pool.replaced),
        ):
            Gauge(name, text, registry=registry).set_function(value)

    def text(self) -> bytes:
        counts = self._service.stored_jobs.store.counts() if self._service.stored_jobs else {}
        for status in ("queued", "running", "done", "failed"):
            self._jobs.labels(status).set(counts.get(status, 0))
        return generate_latest(self._registry)


class ObservedApp:
    """The outermost layer. It logs the route's pattern and never the path, which may hold a job's id."""

    def __init__(self, app: ASGIApp, metrics: Metrics, root_path: str) -> None:
        self.app, self.metrics, self.root_path = app, metrics, root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        _place_under_prefix(scope, self.root_path)
        start, status, size = time.perf_counter(), 499, 0

        async def send_and_count(message: Message) -> None:
            nonlocal status, size
            if message["type"] == "http.response.start":
                status = message["status"]
                if status == HTTPStatus.TEMPORARY_REDIRECT:
                    _make_location_relative(message)
                message["headers"] = [*message.get("headers", ()), (b"x-content-type-options", b"nosniff")]
            size += len(message.get("body", b""))
            await send(message)

        try:
            await self.app(scope, receive, send_and_count)
        finally:
            seconds, route = time.perf_counter() - start, getattr(scope.get("route"), "path", "other")
            method = scope["method"] if scope["method"] in _METHODS else "other"
            self.metrics.requests.labels(method, route, status).inc()
            self.metrics.seconds.labels(route).observe(seconds)
            client = printable(str((scope.get("client") or "-")[0]))[:60]
            log.info("%s %s %s %d %d bytes %.0f ms", client, method, route, status, size, 1000 * seconds)
        return None


def _place_under_prefix(scope: Scope, root_path: str) -> None:
    """Make the path start with the prefix, whether or not the proxy has taken it off."""
    forwarded = dict(scope["headers"]).get(b"x-forwarded-prefix", b"")[:200].decode("latin-1")
    prefix = (root_path or (forwarded if re.fullmatch(PREFIX_PATTERN, forwarded) else "")).rstrip("/")
    scope["root_path"] = prefix
    if not (scope["path"] + "/").startswith(prefix + "/"):
        scope["path"] = prefix + scope["path"]


def _make_location_relative(start: Message) -> None:
    """The router's redirects add or remove a final slash. Said relatively, they hold under any proxy and prefix."""
    headers = MutableHeaders(scope=start)
    target = urlsplit(headers["location"])
    last = target.path.rstrip("/").rpartition("/")[2]
    path = f"./{last}/" if target.path.endswith("/") else f"../{last}"
    headers["location"] = urlunsplit(("", "", path, target.query, ""))
