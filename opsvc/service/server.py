"""`opsvc serve`."""

from __future__ import annotations

import gc
import ipaddress
import logging
import signal
import socket
from contextlib import ExitStack, closing
from importlib import import_module
from typing import Any

import platformdirs
import uvicorn

from opsvc.errors import OpsvcError
from opsvc.service.app import make_app
from opsvc.service.settings import Settings, read_settings
from opsvc.service.store import Store

log = logging.getLogger("opsvc")


def _listen(settings: Settings) -> socket.socket:
    try:
        found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
        family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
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
        config = uvicorn.Config(
            make_app(settings, store),
            access_log=False,
            log_level="warning",
            server_header=False,
            lifespan="on",
            ws="none",
        )
        # uvicorn finishes the running requests on these signals, and then raises them again.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: None)
        # A collection stops the event loop, so each must be short: frequent, and never through the modules.
        gc.freeze()
        gc.set_threshold(2000)
        log.info("opsvc is at http://%s:%d/", f"[{host}]" if ":" in host else host, port)
        uvicorn.Server(config).run([listener])
