"""Taking a request's body in, and sending an answer out, without holding up the event loop."""

from __future__ import annotations

import asyncio
import gzip
import re
from collections.abc import Coroutine, Mapping
from typing import Any

from fastapi import Request, Response
from starlette.requests import ClientDisconnect

from opsvc.workers.orders import NPZ_TYPE, Answer

_GZIP_FROM = 20_000  # bytes
_IDLE_SECONDS = 60


class RefusedError(Exception):
    """Ends a request with a problem document."""

    def __init__(self, code: str, cause: str, hint: str = "", headers: Mapping[str, str] | None = None) -> None:
        self.answer, self.headers = Answer.failure(code, cause, hint), headers


async def read_body(request: Request, most: int) -> bytes:
    too_large = RefusedError(
        "limit",
        f"the request passes the limit of {most:,} bytes",
        "Run the command on your own machine, or ask for a higher limit.",
    )
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared[:30]) > most:
        raise too_large
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise RefusedError("media-type", "a compressed request is not understood", "Send it without Content-Encoding.")
    chunks, size, loop = [], 0, asyncio.get_running_loop()
    try:
        async with asyncio.timeout(_IDLE_SECONDS) as patience:
            async for chunk in request.stream():
                size += len(chunk)
                if size > most:
                    raise too_large
                chunks.append(chunk)
                patience.reschedule(loop.time() + _IDLE_SECONDS)
    except TimeoutError:
        raise RefusedError("slow-upload", f"no part of the request came for {_IDLE_SECONDS} s") from None
    if size < 10**6:
        return b"".join(chunks)
    return await asyncio.to_thread(b"".join, chunks)


async def while_connected(request: Request, work: Coroutine[Any, Any, Answer]) -> Answer:
    """The work's answer. It is cancelled if the client leaves first."""

    async def until_client_leaves() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass

    working, watching = asyncio.create_task(work), asyncio.create_task(until_client_leaves())
    try:
        await asyncio.wait([working, watching], return_when=asyncio.FIRST_COMPLETED)
        if not working.done():
            raise ClientDisconnect
        return working.result()
    finally:
        working.cancel()
        watching.cancel()


def quality(header: str, value: str) -> float:
    """The q that an Accept or Accept-Encoding header gives exactly this value; 0 if it is not listed."""
    entry = re.search(
        rf"(?i)(?:^|,)\s*{re.escape(value)}\s*(?:;[^,]*?)??(?:;\s*q=([01](?:\.\d*)?))?\s*(?:,|$)", header[:1000]
    )
    if entry is None:
        return 0.0
    return float(entry[1] or 1)


async def respond(request: Request, answer: Answer, headers: Mapping[str, str] | None = None) -> Response:
    body, extra = answer.body, {"Vary": "Accept, Accept-Encoding", "Cache-Control": "no-store"}
    if answer.media_type == NPZ_TYPE:
        extra["Content-Disposition"] = 'attachment; filename="operator.npz"'
    if len(body) >= _GZIP_FROM and quality(request.headers.get("accept-encoding", ""), "gzip"):
        body, extra["Content-Encoding"] = await asyncio.to_thread(gzip.compress, body, 1), "gzip"
    return Response(body, answer.status, extra | dict(headers or {}), answer.media_type)
