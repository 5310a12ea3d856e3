"""Results → JSON documents."""

from __future__ import annotations

from typing import Any

import numpy as np
from pydantic_core import to_json

from opsvc.base import limits, progress
from opsvc.formats.documents.operator_documents import OPERATOR_DOCUMENTS, TermsInTree
from opsvc.formats.documents.parts import COMMAND_DOCUMENTS, VERSION, DocumentKind
from opsvc.operators.matrices import as_array
from opsvc.operators.results import Result
from opsvc.version import __version__


def document_kinds() -> dict[str, DocumentKind[Any, Any]]:
    return {kind.name: kind for kind in (*OPERATOR_DOCUMENTS, *COMMAND_DOCUMENTS)}


def _count_numbers(tree: Any) -> int:
    if isinstance(tree, dict):
        return sum(map(_count_numbers, tree.values()))
    if isinstance(tree, list | tuple):
        return sum(map(_count_numbers, tree))
    if isinstance(tree, TermsInTree):
        return 2 * len(tree.terms.modes)
    return int(np.prod(getattr(tree, "shape", 0)))


def _as_lists(value: Any) -> Any:
    """Arrays become lists one at a time, as the serialiser meets them."""
    if isinstance(value, TermsInTree):
        return list(value.terms)
    return as_array(value).tolist()


def encode(result: Result) -> bytes:
    kind = next((kind for kind in document_kinds().values() if isinstance(result, kind.holds)), None)
    if kind is None:
        raise TypeError(f"{type(result).__name__} is not a result of opsvc")
    body = kind.body(result)
    limits.DENSE_NUMBERS.check(_count_numbers(body), "this document", "Use fewer grid points, or truncate further.")
    progress.report("Writing", 0.0)
    head: dict[str, Any] = {
        "format": kind.name,
        "version": VERSION,
        "producer": {"name": "opsvc", "version": __version__},
        "title": result.title,
        "options": dict(result.options),
        "warnings": result.warnings,
    }
    if result.uniform_modes is not None:
        head["uniform_modes"] = result.uniform_modes
    if result._combined_modes:
        head["combined_modes"] = result._combined_modes
    return to_json(head | body, fallback=_as_lists) + b"\n"
