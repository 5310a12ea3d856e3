"""JSON documents as a file format.

The operators' models take longer to import than a small file takes to analyse, so they are imported when needed.
"""

from __future__ import annotations

from pathlib import Path

from opsvc.base import progress
from opsvc.base.text.files import Bundle, Text
from opsvc.base.text.source import decode as decode_text
from opsvc.formats.format import Format, Input, Reader, Writer, first_bytes
from opsvc.mctdh.reader import ProjectReader
from opsvc.operators.results import ExportedText, MctdhText, Result


def _read(given: Input) -> Result:
    from opsvc.formats.documents.decoding import decode, parse_json

    progress.report("Reading", 0.0)
    tree = given.document
    if tree is None:
        tree = parse_json(decode_text(given.main_file.data), given.name)
    stored = decode(tree, given.name)
    if isinstance(stored, MctdhText) and given.inp is None:
        inp = Text(f"{given.name} (inp)", stored.inp) if stored.inp else None
        op = Text(f"{given.name} (op)", stored.op)
        return ProjectReader(op, inp, Bundle(stored.files), given.options).operator()
    if not isinstance(stored, ExportedText):
        given.refuse_options_as_built()
    return stored


def _write(result: Result, path: Path) -> dict[Path, bytes]:
    from opsvc.formats.documents.encoding import encode

    return {path: encode(result)}


JSON = Format(
    "json",
    "a document",
    ".json",
    Reader(_read, lambda text: first_bytes(text).startswith(b"{"), options=None),
    Writer(_write, Result),
    is_decisive=True,
)
