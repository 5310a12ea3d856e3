"""An HTTP body, JSON or multipart → a task. It is parsed in the worker, as it may be large or hostile."""

from __future__ import annotations

import math
import threading
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args
from urllib.parse import unquote

from pydantic import Base64Bytes, Field, WithJsonSchema, create_model
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import Field as FormField
from python_multipart.multipart import File, FormParser, parse_options_header

from opsvc.base.options import InputOptions, M, Options, checked
from opsvc.base.text.files import Bundle, Files, Gathered, SearchStart, Text
from opsvc.base.text.source import decode
from opsvc.errors import InputError, OpsvcError, OptionError, printable, shorten
from opsvc.formats import table
from opsvc.formats.documents.decoding import parse_json
from opsvc.tasks import COMMANDS, Input, Task

_MOST_PARTS = 100_000


class Binary(Options):
    """A file that is not text."""

    base64: Base64Bytes


def _content(given: str | Binary) -> str | bytes:
    return given.base64 if isinstance(given, Binary) else given


class Contents(Options):
    op: str | Binary | None = Field(None, description="The file, in any format: its text, or its bytes in base64.")
    inp: str | None = Field(None, description="The text of the .inp: bases, active modes and overrides.")
    files: dict[str, str | Binary] = Field(
        default={}, description="Side files by the names that the input gives them, and companions such as dvr."
    )
    lookups: dict[str, str] = Field(
        default={},
        description="Which of files each name leads to; no other name then finds one. A key is inp:, op: or run:, for "
        "the folder that the name starts from, and then the name, percent-encoded.",
    )
    document: Annotated[dict[str, Any] | None, WithJsonSchema({"type": ["object", "null"]})] = Field(
        None, description="In place of op: a document that holds an operator."
    )


class OtherContents(Options):
    other: Annotated[
        str | Binary | dict[str, Any] | None,
        Field(union_mode="left_to_right"),
        WithJsonSchema({"type": ["string", "object", "null"]}),
    ] = Field(None, description="The second operator: a text, its bytes in base64, or a document.")
    other_inp: str | None = Field(None, description="The .inp of the second operator.")
    other_files: dict[str, str | Binary] | None = Field(
        None, description="Its side files, if they are not among files."
    )
    other_lookups: dict[str, str] = Field(default={}, description="As lookups, for the second operator.")


# The fields that a form gives as one file, and as any number of named files.
FILE_FIELDS = ("op", "inp", "document", "other", "other_inp")
FILES_FIELDS = ("files", "other_files")


@cache
def request_model(command: str) -> type[Options]:
    contents = (OtherContents, Contents) if COMMANDS[command].takes_other else (Contents,)
    bases: Any = (COMMANDS[command].options, InputOptions, *contents)
    model: type[Options] = create_model(f"{command.title()}Request", __base__=bases)
    return model


class _Part(NamedTuple):
    field: str
    file_name: str
    content: bytes


def _parts(body: bytes, boundary: bytes) -> list[_Part]:
    parts: list[_Part] = []
    ended = threading.Event()

    def add(field: bytes | None, file_name: bytes | None, content: bytes | None) -> None:
        if len(parts) >= _MOST_PARTS:
            raise InputError(f"the form has more than {_MOST_PARTS:,} parts")
        field_text, file_text = ((name or b"").decode(errors="replace") for name in (field, file_name))
        parts.append(_Part(field_text, file_text, content or b""))

    def on_field(part: FormField) -> None:
        add(part.field_name, None, part.value)

    def on_file(part: File) -> None:
        part.file_object.seek(0)
        add(part.field_name, part.file_name, part.file_object.read())

    # The body is in memory already and within its limit, so no part need be limited again or put on disk.
    unlimited = dict.fromkeys(("MAX_MEMORY_FILE_SIZE", "MAX_FIELDS", "MAX_FIELD_SIZE"), math.inf)
    with suppress(FormParserError):
        FormParser("multipart/form-data", on_field, on_file, ended.set, boundary, config=unlimited).write(body)
    if not ended.is_set():
        raise InputError("the multipart form is malformed, or was cut off")
    return parts


def _from_form(
    model: type[Options], body: bytes, boundary: bytes
) -> tuple[dict[str, Any], dict[str, Text], dict[str, dict[str, bytes | str]]]:
    """The options' values; the single files by their fields; and the companions by their fields and names."""
    values: dict[str, Any] = {}
    texts: dict[str, Text] = {}
    files: dict[str, dict[str, bytes | str]] = {}
    repeated: dict[str, list[str]] = {name: [] for name in model.maps() if name not in FILES_FIELDS}
    for name, file, content in _parts(body, boundary):
        if name in values or name in texts:
            raise OptionError(f"the field '{shorten(name)}' is given twice")
        if name in FILES_FIELDS and name in model.model_fields:
            named = files.setdefault(name, {})
            if not file and content:
                raise OptionError(
                    f"each part of '{name}' needs a file name", hint=f"Send it as in curl -F {name}=@v.dat."
                )
            if file and named.setdefault(file, content) != content:
                hint = f"Send each under its whole name, as in curl -F '{name}=@a/v.dat;filename=a/v.dat'."
                raise InputError(f"two of the files are named '{shorten(file)}'", hint=hint)
        elif name in FILE_FIELDS and name in model.model_fields:
            if content or file or name == "op":  # a browser sends a file input that was left empty
                texts[name] = Text(shorten(printable(file.replace("%22", '"')), 255) or name, content)
        elif name in repeated:
            repeated[name].append(decode(content))
        else:
            values[name] = decode(content)
    return values | {name: model.map_from(name, items) for name, items in repeated.items()}, texts, files


def is_understood(content_type: str, body: bytes) -> bool:
    """curl -d calls JSON a form, so what starts like JSON is taken for it."""
    kind = content_type.partition(";")[0].strip().lower()
    return kind in ("multipart/form-data", "application/json", "") or body[:100].lstrip().startswith(b"{")


def parse_request(command: str, content_type: str, body: bytes) -> Task:
    kind, settings = parse_options_header(content_type)
    texts: dict[str, Text] = {}
    files: dict[str, dict[str, bytes | str]] = {}
    if kind.lower() == b"multipart/form-data":
        values, texts, files = _from_form(request_model(command), body, settings.get(b"boundary") or b"?")
    else:
        values = parse_json(body.removeprefix(b"\xef\xbb\xbf"), "request")
        if not isinstance(values, dict):
            raise InputError("the request must be a JSON object", hint='For example {"op": "<the text of the .op>"}.')
    request = dict(checked(request_model(command), values))
    texts |= {
        name: Text(name, _content(request[name])) for name in FILE_FIELDS if isinstance(request.get(name), str | Binary)
    }
    for name in FILES_FIELDS:
        if request.get(name) is not None:
            files.setdefault(name, {}).update({file: _content(content) for file, content in request[name].items()})
    has_document = "document" in texts or request["document"] is not None
    if has_document and "op" in texts:
        raise OptionError("op and document cannot both be given")
    if not (has_document or "op" in texts or "inp" in texts):
        raise OptionError("the request has no operator", hint="Give op, document, or an inp that holds or names one.")
    inputs, options = _share_of(InputOptions, request), _share_of(COMMANDS[command].options, request)
    claims: dict[str, set[str]] = {}
    own = _side_files(files["files"], request["lookups"], claims)
    first = Input(texts.get("op") or texts.get("document"), texts.get("inp"), own, inputs, request["document"])
    _lay_claims(first)
    if not COMMANDS[command].takes_other:
        return Task(first, options)
    document = request["other"] if isinstance(request["other"], dict) else None
    if document is None and "other" not in texts:
        raise OptionError("the request has no second operator", hint="Give it as other.")
    if "other_files" in files:
        others = _side_files(files["other_files"], request["other_lookups"], {})
    else:  # among the first one's files, an oper belongs to its run alone
        shared = {name: content for name, content in files["files"].items() if name != "oper"}
        others = _side_files(shared, request["other_lookups"], claims)
    second = Input(texts.get("other"), texts.get("other_inp"), others, inputs.for_other(), document)
    _lay_claims(second)
    return Task(first, options, second)


def _side_files(files: dict[str, bytes | str], lookups: dict[str, str], claims: dict[str, set[str]]) -> Files:
    if not lookups:
        return Bundle(files, claims)
    gathered = Gathered(files)
    starts: dict[str, SearchStart] = {start: start for start in get_args(SearchStart)}
    for lookup, file in lookups.items():
        start, _, name = lookup.partition(":")
        if start not in starts or not name:
            raise OptionError(f"'{shorten(lookup)}' is not a lookup", hint="Write inp:NAME, op:NAME or run:NAME.")
        if file not in files:
            raise OptionError(f"the lookup '{shorten(lookup)}' leads to '{shorten(file)}', which was not sent")
        gathered.lookups[starts[start], unquote(name, errors="surrogateescape")] = file
    return gathered


def _lay_claims(given: Input) -> None:
    """Ahead of reading, lest a file be taken by its last name when an unused label or the other input names it."""
    if isinstance(given.files, Bundle) and given.files.files:
        with suppress(OpsvcError):
            table.companions(replace(given, files=Bundle(given.files.files, given.files.claims)))


def _share_of(model: type[M], request: dict[str, Any]) -> M:
    return model(**{name: request[name] for name in model.model_fields})
