"""`opsvc serve`."""

from __future__ import annotations

import asyncio
import gc
import ipaddress
import logging
import os
import signal
import socket
import threading
import time
from contextlib import ExitStack, closing, suppress
from importlib import import_module
from types import FrameType
from typing import Any

import platformdirs
import psutil
import uvicorn

from opsvc.errors import OpsvcError
from opsvc.service.app import make_app
from opsvc.service.settings import Settings, read_settings
from opsvc.service.store import Store
from opsvc.workers.launching import remove_socket_folder

_STALL_SECONDS = 5.0  # while stopping, a client that takes nothing for so long is dropped
_LAST_WORD_SECONDS = 1.0  # after OPSVC_STOP_TIMEOUT, for the refusals to go out
_TIDY_SECONDS = 8.0  # after OPSVC_STOP_TIMEOUT, until the process ends whatever holds it
log = logging.getLogger("opsvc")


def _end_now(status: int) -> None:
    """The store is safe against this at any moment, and the next start takes up its unfinished jobs."""
    try:
        for child in psutil.Process().children():
            with suppress(psutil.Error):
                for worker in child.children():
                    worker.kill()
        remove_socket_folder()
    finally:
        os._exit(status)


class _Server(uvicorn.Server):
    """uvicorn, with a bound on its shutdown."""

    def __init__(self, config: uvicorn.Config, stop: asyncio.Event, stop_seconds: float) -> None:
        super().__init__(config)
        self._stop, self._stop_seconds = stop, stop_seconds

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        if self.should_exit:
            _end_now(128 + sig)
        self.should_exit = True
        last_resort = threading.Timer(self._stop_seconds + _TIDY_SECONDS, _end_now, [1])
        last_resort.daemon = True
        last_resort.start()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        log.info("stopping within %g s; a second signal ends it at once", self._stop_seconds + _TIDY_SECONDS)
        self._stop.set()
        dropping = asyncio.create_task(self._drop_connections())
        try:
            await super().shutdown(sockets)
        finally:
            dropping.cancel()

    async def _drop_connections(self) -> None:
        """Those whose clients have stopped reading, and at the deadline all."""
        deadline = time.monotonic() + self._stop_seconds + _LAST_WORD_SECONDS
        since: dict[tuple[asyncio.Transport, int], float] = {}  # when a connection first had so many bytes unsent
        while True:
            now, transports = time.monotonic(), [connection.transport for connection in self.server_state.connections]
            states = [(transport, transport.get_write_buffer_size()) for transport in transports]
            since = {state: since.get(state, now) for state in states}
            for (transport, unsent), start in since.items():
                if now > deadline or (unsent and now > start + _STALL_SECONDS):
                    transport.abort()
            await asyncio.sleep(0.1)


def _listen(settings: Settings) -> socket.socket:
    try:
        addresses = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
        family, _, _, _, address = min(addresses, key=lambda entry: entry[0] != socket.AF_INET)
        listener = socket.create_server(address[:2], family=family, backlog=1024)
    except (OSError, UnicodeError) as error:
        cause = f"cannot listen on {settings.host}, port {settings.port}: {getattr(error, 'strerror', error)}"
        raise OpsvcError(cause, hint="Choose another with --host and --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _store(settings: Settings) -> Store | None:
    """A folder that was asked for must work. The default one may be another service's, or read-only."""
    try:
        return Store(settings.data_dir or platformdirs.user_data_path("opsvc"), settings.store_size, settings.job_ttl)
    except OpsvcError as error:
        if settings.data_dir is not None:
            raise
        log.warning("warning: %s, so this one refuses jobs. %s", error.messages[0].cause, error.messages[0].hint)
        return None


def run_server(**flags: Any) -> None:
    settings = read_settings(**flags)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    if settings.scheduler:
        import_module("opsvc.workers.cluster")  # says now if Dask is not installed
    with ExitStack() as stack:
        listener, store = stack.enter_context(_listen(settings)), _store(settings)
        if store is not None:
            stack.enter_context(closing(store))
        host, port = listener.getsockname()[:2]
        if settings.token is None and not ipaddress.ip_address(host).is_loopback:
            log.warning(
                "warning: listening on %s without a token, so anyone who can reach it may use it. Set OPSVC_TOKEN.",
                host,
            )
        stop = asyncio.Event()
        config = uvicorn.Config(
            make_app(settings, store, stop),
            access_log=False,
            log_level="warning",
            server_header=False,
            lifespan="on",
            ws="none",
        )
        server = _Server(config, stop, settings.stop_timeout)
        for number in (signal.SIGINT, signal.SIGTERM):  # also before and after uvicorn listens for them
            signal.signal(number, server.handle_exit)
        # A collection stops the event loop, so each must be short: frequent, and never through the modules.
        gc.freeze()
        gc.set_threshold(2000)
        log.info("opsvc is at http://%s:%d/", f"[{host}]" if ":" in host else host, port)
        server.run([listener])
