"""MCTDH's `.op` and `.inp` as a file format."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from opsvc.base.text.files import read_path
from opsvc.errors import InputError, Message, OpsvcError, OptionError
from opsvc.formats.format import Export, Format, Writer
from opsvc.formats.mctdh.text_reading import READER
from opsvc.mctdh.writing.factors import FOLDER_ENDING
from opsvc.mctdh.writing.inp import is_unedited, is_written_basis, signed
from opsvc.mctdh.writing.op import write_operator
from opsvc.operators.results import ErrorFigures, MctdhText
from opsvc.operators.sop import SOP

_SIDE_FILE = re.compile(rf"([^/\\]*{re.escape(FOLDER_ENDING)}/)?[^/\\]*\.dat")


def _exported(sop: SOP, export: Export) -> MctdhText:
    text = write_operator(sop, export.name, export.notes, export.source, export.run)
    if export.max_terms is not None and text.rows > export.max_terms:
        cause = f"{export.max_terms:,} terms take {text.rows:,} rows, as some factors are matrices without a symbol"
        raise InputError(cause, hint="Write the result as JSON, or give a smaller --max-terms.")
    return replace(text, error=sop.error or ErrorFigures(level_error=0.0))


def _is_replaceable(path: Path, is_ours: Callable[[bytes], bool]) -> bool:
    try:
        return not path.is_file() or is_ours(read_path(path))
    except OpsvcError:
        return False


def _write(text: MctdhText, path: Path) -> dict[Path, bytes]:
    inputs = {path.with_name(f"{path.stem}.basis.inp"): (text.inp, is_written_basis)}
    if text.run_inp:
        inputs[path.with_suffix(".inp")] = (signed(text.run_inp), is_unedited)
    for inp, (_, is_ours) in inputs.items():
        if not _is_replaceable(inp, is_ours):
            cause = "this file was not written by opsvc, or was edited since, so it is not replaced"
            raise InputError(Message(cause, "Move it away, or choose another name for the output.", str(inp)))
    for name in text.files:  # a document from elsewhere must not choose where files land
        if not _SIDE_FILE.fullmatch(name) or not name.isprintable():
            raise InputError(f"'{name}' is not a name for a side file")
    files = {path.parent / name: content.encode() for name, content in text.files.items()}
    return files | {inp: content.encode() for inp, (content, _) in inputs.items()} | {path: text.op.encode()}


def _bare_text(text: MctdhText) -> str:
    if text.run_inp:
        raise OptionError("bare text cannot hold the .inp of --run beside the .op", hint="Ask for JSON.")
    if text.files:
        raise OptionError("this .op needs side files, which bare text cannot hold", hint="Ask for JSON.")
    return text.op


MCTDH = Format(
    "mctdh",
    "MCTDH text",
    ".op",
    READER,
    Writer(
        _write,
        MctdhText,
        target="op",
        text_answer=_bare_text,
        export=_exported,
        label="MCTDH operator",
        beside="its basis",
    ),
    checked="The grids, matrices, energies and autocorrelations of runs of MCTDH and Quantics",
)
