"""The client's connection to a service: its address and token, proxies and TLS, and how long it may be away."""

from __future__ import annotations

import math
import os
import ssl
import threading
import time
import urllib.request

import httpx

from opsvc.base.addresses import is_loopback
from opsvc.errors import OptionError

# uvicorn closes an idle connection after 5 s, and a call that is sent on it just then is lost.
_LIMITS = httpx.Limits(max_connections=100, max_keepalive_connections=20, keepalive_expiry=2.0)
# An address that has never answered is more likely wrong than restarting; less so if it accepted a call.
_UNKNOWN_SECONDS, _ACCEPTED_SECONDS = 2.0, 20.0
_SAME_OUTAGE_SECONDS = 30.0  # a failure after a longer pause starts a new outage


class Outages:
    """How long a service has been away. A client's calls share that, so a batch waits once, and not for each file."""

    def __init__(self, patience: float) -> None:
        self._patience, self._seconds = patience, min(patience, _UNKNOWN_SECONDS)
        self._first_failure = self._last_failure = -math.inf
        self._lock = threading.Lock()

    def answered(self) -> None:
        with self._lock:
            self._seconds, self._last_failure = self._patience, -math.inf

    def is_worth_waiting(self, *, was_accepted: bool) -> bool:
        """To be asked after each failure."""
        with self._lock:
            now = time.monotonic()
            if was_accepted:
                self._seconds = max(self._seconds, min(self._patience, _ACCEPTED_SECONDS))
            if now - self._last_failure > _SAME_OUTAGE_SECONDS:
                self._first_failure = now
            self._last_failure = now
            return now - self._first_failure < self._seconds


def connect(url: str, token: str | None, timeout: httpx.Timeout) -> httpx.Client:
    """httpx would set up every proxy and certificate that the environment names, and fail on one that is not needed."""
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL:
        raise OptionError(f"'{url}' is not an address", hint="Write it as http://HOST:8000.") from None
    return httpx.Client(
        base_url=address,
        headers=_headers(token),
        timeout=timeout,
        limits=_LIMITS,
        trust_env=False,
        verify=_trusted(address),
        proxy=_proxy(address),
    )


def _headers(token: str | None) -> dict[bytes, bytes]:
    token = (token or os.environ.get("OPSVC_TOKEN") or "").strip()
    if not token.isprintable():
        raise OptionError("the token holds a line end or another control character")
    return {b"Authorization": f"Bearer {token}".encode()} if token else {}


def _trusted(address: httpx.URL) -> ssl.SSLContext:
    if address.scheme != "https":
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # never used, and trusts no one
    try:
        return httpx.create_ssl_context(trust_env=True)
    except OSError as error:
        cause = f"the certificates that SSL_CERT_FILE names cannot be read: {error.strerror}"
        raise OptionError(cause, hint="Correct that variable, or unset it.") from None


def _proxy(address: httpx.URL) -> httpx.Proxy | None:
    """The environment's proxy for this address. A proxy's loopback is not ours, so calls to that go directly."""
    proxies = urllib.request.getproxies()
    scheme = address.scheme if address.scheme in proxies else "all"
    names = (address.host, address.netloc.decode())  # an IPv6 address is listed with brackets or without
    if scheme not in proxies or is_loopback(address.host) or any(map(urllib.request.proxy_bypass, names)):
        return None
    try:
        return httpx.Proxy(proxies[scheme] if "://" in proxies[scheme] else f"http://{proxies[scheme]}")
    except (ValueError, httpx.InvalidURL):  # the text may hold a password, so it is not shown
        hint = f"It must start with http://, https:// or socks5://. Or add {address.host} to no_proxy."
        raise OptionError(f"the proxy that {scheme}_proxy names cannot be used", hint=hint) from None
