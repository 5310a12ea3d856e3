"""An HTTP body, JSON or multipart → a task. It is parsed in the worker, as it may be large or hostile."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any

from pydantic import Field, WithJsonSchema, create_model
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from opsvc.errors import InputError, OptionError, printable, shorten
from opsvc.formats.decoding import parse_json
from opsvc.formats.options import COMMANDS, InputOptions, Options, checked, pairs
from opsvc.tasks import Input, Task
from opsvc.text.files import Bundle, Text
from opsvc.text.source import decode

_MOST_PARTS = 100_000


class Contents(Options):
    op: str | None = Field(None, description="The text of the .op.")
    inp: str | None = Field(None, description="The text of the .inp: bases, active modes and overrides.")
    files: dict[str, str] = Field(default={}, description="Side files by the names that the input gives them.")
    document: Annotated[dict[str, Any] | None, WithJsonSchema({"type": ["object", "null"]})] = Field(
        None, description="In place of op: a document that holds an operator."
    )


@cache
def request_model(command: str) -> type[Options]:
    model: type[Options] = create_model(
        f"{command.title()}Request", __base__=(COMMANDS[command], InputOptions, Contents)
    )
    return model


@dataclass
class _Part:
    header: bytearray = field(default_factory=bytearray)
    chunks: list[bytes] = field(default_factory=list)


def _parts(body: bytes, boundary: bytes) -> list[tuple[str, str, bytes]]:
    """Each part's field name, file name and content."""
    parts: list[_Part] = []
    ended = []

    def begin() -> None:
        if len(parts) >= _MOST_PARTS:
            raise InputError(f"the form has more than {_MOST_PARTS:,} parts")
        parts.append(_Part())

    def header(data: bytes, start: int, end: int) -> None:
        parts[-1].header += data[start:end]

    def header_name(data: bytes, start: int, end: int) -> None:
        parts[-1].header += data[start:end] + b"\0"

    callbacks: Any = {
        "on_part_begin": begin,
        "on_header_field": header_name,
        "on_header_value": header,
        "on_header_end": lambda: header(b"\n", 0, 1),
        "on_part_data": lambda data, start, end: parts[-1].chunks.append(data[start:end]),
        "on_end": lambda: ended.append(True),
    }
    try:
        MultipartParser(boundary, callbacks).write(body)
    except FormParserError:
        ended.clear()
    if not ended:
        raise InputError("the multipart form is malformed, or was cut off")
    found = []
    for part in parts:
        headers = {
            name.lower(): value
            for name, _, value in (line.partition(b"\0") for line in bytes(part.header).split(b"\n"))
        }
        settings = parse_options_header(headers.get(b"content-disposition", b""))[1]
        name, file = (settings.get(key, b"").decode(errors="replace") for key in (b"name", b"filename"))
        found.append((name, file, b"".join(part.chunks)))
    return found


def _from_form(body: bytes, boundary: bytes) -> tuple[dict[str, Any], dict[str, Text], dict[str, bytes | str]]:
    values: dict[str, Any] = {}
    texts: dict[str, Text] = {}
    files: dict[str, bytes | str] = {}
    repeated: dict[str, list[str]] = {"params": [], "basis": []}
    for name, file, content in _parts(body, boundary):
        if name in values or name in texts:
            raise OptionError(f"the field '{shorten(name)}' is given twice")
        if name == "files":
            if not file and content:
                raise OptionError("each part of 'files' needs a file name", hint="Send it as in curl -F files=@v.dat.")
            if file and files.setdefault(file, content) != content:
                raise InputError(f"two of the files are named '{shorten(file)}'")
        elif name in ("op", "inp", "document"):
            if content or file or name == "op":  # a browser sends a file input that was left empty
                texts[name] = Text(shorten(printable(file), 255) or name, content)
        elif name in repeated:
            repeated[name].append(decode(content))
        else:
            values[name] = decode(content)
    return values | {name: pairs(name, items) for name, items in repeated.items()}, texts, files


def is_understood(content_type: str, body: bytes) -> bool:
    """curl -d calls JSON a form, so what starts like JSON is taken for it."""
    kind = content_type.partition(";")[0].strip().lower()
    return kind in ("multipart/form-data", "application/json", "") or body[:100].lstrip().startswith(b"{")


def parse_request(command: str, content_type: str, body: bytes) -> Task:
    kind, settings = parse_options_header(content_type)
    texts: dict[str, Text] = {}
    files: dict[str, bytes | str] = {}
    if kind.lower() == b"multipart/form-data":
        values, texts, files = _from_form(body, settings.get(b"boundary") or b"?")
    else:
        values = parse_json(body.removeprefix(b"\xef\xbb\xbf"), "request")
        if not isinstance(values, dict):
            raise InputError("the request must be a JSON object", hint='For example {"op": "<the text of the .op>"}.')
    request = dict(checked(request_model(command), values))
    texts |= {name: Text(name, request[name]) for name in ("op", "inp") if request[name] is not None}
    has_document = "document" in texts or request["document"] is not None
    if has_document and "op" in texts:
        raise OptionError("op and document cannot both be given")
    if not (has_document or texts):
        raise OptionError("the request has no operator", hint="Give op, document, or an inp that holds or names one.")
    inputs, own = (
        model(**{name: request[name] for name in model.model_fields}) for model in (InputOptions, COMMANDS[command])
    )
    assert isinstance(inputs, InputOptions)
    file = texts.get("op") or texts.get("document")
    return Task(Input(file, texts.get("inp"), Bundle(files | request["files"]), inputs, request["document"]), own)
