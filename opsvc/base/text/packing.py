"""Files that are kept gzipped. They are told by their content, as standard input and uploads may have no name."""

from __future__ import annotations

import gzip
import io
import zlib

from opsvc.base.limits import Limit
from opsvc.errors import InputError, LimitError, Message

SUFFIX = ".gz"
_MAGIC = b"\x1f\x8b"
_CHUNK_BYTES = 2**20


def plain_name(name: str) -> str:
    """`h.op` for `h.op.gz`."""
    return name[: -len(SUFFIX)] if name.lower().endswith(SUFFIX) else name


def spellings(name: str) -> tuple[str, str]:
    """The names under which a side file may be kept, as packing a folder does not change the names in its files."""
    return name, name + SUFFIX


def unpacked_start(data: bytes | str, name: str, count: int) -> bytes | str:
    """The first `count` bytes of what `unpacked` gives."""
    if isinstance(data, str) or not data.startswith(_MAGIC):
        return data[:count]
    return _read(gzip.GzipFile(fileobj=io.BytesIO(data)), name, count)


def unpacked(data: bytes | str, name: str, limit: Limit) -> bytes | str:
    """The content of a gzipped file; any other as it is."""
    if isinstance(data, str) or not data.startswith(_MAGIC):
        return data
    # It is measured before it is kept, so that a small upload that is refused cannot fill the memory.
    stream, size = gzip.GzipFile(fileobj=io.BytesIO(data)), 0
    while chunk := _read(stream, name, min(_CHUNK_BYTES, limit.most + 1 - size)):
        size += len(chunk)
    if size > limit.most:
        raise LimitError(Message(f"once unpacked, the file passes the limit of {limit.most:,} {limit.what}", "", name))
    content = unpacked_start(data, name, size)
    if isinstance(content, bytes) and content.startswith(_MAGIC):
        raise InputError(Message("this file was gzipped twice", "Unpack it once.", name))
    return content


def _read(stream: gzip.GzipFile, name: str, count: int) -> bytes:
    try:
        return stream.read(count)
    except EOFError:
        raise InputError(Message("this gzipped file is cut off", "Copy or pack it again.", name)) from None
    except (OSError, zlib.error) as error:
        raise InputError(Message(f"this gzipped file is damaged: {error}", "Copy or pack it again.", name)) from None
