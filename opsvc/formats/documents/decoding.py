"""JSON documents → results."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from pydantic import ValidationError
from pydantic_core import from_json

from opsvc.errors import InputError, Message, OpsvcError, in_file, printable, shorten
from opsvc.formats.documents.encoding import document_kinds
from opsvc.formats.documents.parts import VERSION, Document, DocumentKind
from opsvc.operators.results import Result


def parse_json(text: bytes | str, name: str | None) -> Any:
    try:
        return from_json(text, allow_inf_nan=False, cache_strings="keys")
    except (ValueError, TypeError) as error:
        cause, *where = re.split(r" at line (\d+) column (\d+)$", str(error))
        line, column = map(int, where[:2]) if where else (None, None)
        hint = "It may have been cut off." if "EOF" in cause else ""
        raise InputError(Message(f"this is not valid JSON: {cause}", hint, name, line, column)) from None


def decode(tree: Any, name: str) -> Result:
    """The result that a parsed document holds; errors call it `name`."""
    try:
        kind = _kind_of(tree)
        document = _validated(tree, kind.model)
        result: Result = kind.result(document)
    except OpsvcError as error:
        raise in_file(error, name) from None
    return replace(
        result,
        title=document.title,
        options=document.options,
        warnings=tuple(map(printable, document.warnings)),
        uniform_modes=None if document.uniform_modes is None else tuple(document.uniform_modes),
        _combined_modes=tuple(map(tuple, document.combined_modes)),
    )


def _kind_of(tree: Any) -> DocumentKind[Any, Any]:
    name = tree.get("format") if isinstance(tree, dict) else None
    kinds = document_kinds()
    if not isinstance(name, str) or name not in kinds:
        raise InputError("this is not an opsvc document", hint=f"Its 'format' must be one of {', '.join(kinds)}.")
    if tree.get("version") != VERSION:
        hint = f"This release reads version {VERSION}; a later version needs a newer opsvc."
        raise InputError(f"the document has the version {shorten(repr(tree.get('version')), 20)}", hint=hint)
    return kinds[name]


def _validated(tree: Any, model: type[Document]) -> Document:
    try:
        return model.model_validate(tree)
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False)[:10]
        raise InputError(*(f"{shorten('.'.join(map(str, f['loc'])))}: {f['msg'].lower()}" for f in faults)) from None
