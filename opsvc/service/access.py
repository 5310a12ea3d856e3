"""Who may use the /v1 routes: the holder of the token; or, without one, programs and the pages that are allowed.

Without a token, the only guard is that others cannot reach the port. But a browser on the same machine can, for any
page that it shows. Browsers name that page in `Origin`; programs send none.
"""

from __future__ import annotations

import hashlib
import hmac
from urllib.parse import urlsplit

from fastapi import Request

from opsvc.base.addresses import is_loopback
from opsvc.errors import printable, shorten
from opsvc.service.exchange import RefusedError
from opsvc.service.settings import Settings

_EVERY_ADDRESS = ("0.0.0.0", "::", "")


def allowed_origins(settings: Settings) -> list[str]:
    return [origin.strip().rstrip("/") for origin in settings.cors_origins.split(",") if origin.strip()]


def check_token(token: str, given: str | None) -> None:
    # Digests are compared, so that the time taken does not tell the token's length either.
    pair = token.strip().encode(), (given or "").encode("latin-1")
    if not (hmac.compare_digest(*(hashlib.sha256(text).digest() for text in pair)) and given):
        hint = "Send 'Authorization: Bearer TOKEN'; for the opsvc command, set OPSVC_TOKEN."
        raise RefusedError("token", "this service needs its token", hint, {"WWW-Authenticate": "Bearer"})


def _host_name(authority: str) -> str:
    try:
        return urlsplit(f"//{authority}").hostname or ""
    except ValueError:
        return ""


def _is_allowed(origin: str, request: Request, settings: Settings) -> bool:
    if {origin, "*"} & set(allowed_origins(settings)):
        return True
    host, page_host = request.headers.get("host", "").lower(), origin.partition("://")[2].lower()
    if settings.root_path:
        # A proxy may change Host or drop its port. A foreign page can send no header of its own without our consent.
        forwarded = request.headers.get("x-forwarded-host", "").lower()
        is_same_origin = request.headers.get("sec-fetch-site") == "same-origin" or "opsvc-page" in request.headers
        return is_same_origin or (page_host != "" and (page_host in (host, forwarded) or _host_name(page_host) == host))
    if is_loopback(_host_name(host)):
        return page_host == host
    if page_host == host and _host_name(host) == settings.host.lower():
        return True
    # Under another name, a service that only this machine can reach is called through DNS rebinding, or a proxy.
    local_address = (request.scope.get("server") or [""])[0]
    return settings.host in _EVERY_ADDRESS or not is_loopback(local_address)


def check_origin(request: Request, settings: Settings) -> None:
    origin = request.headers.get("origin")
    if origin is not None and not _is_allowed(origin, request, settings):
        shown = shorten(printable(origin), 200)
        raise RefusedError(
            "origin",
            f"a page from {shown} may not use this service, which has no token",
            "If that page is yours, or is this service's own behind a proxy, add its origin to OPSVC_CORS_ORIGINS.",
        )
