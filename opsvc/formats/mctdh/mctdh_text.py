"""MCTDH's `.op` and `.inp` as a file format."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from opsvc.errors import InputError, Message, OptionError
from opsvc.formats.format import Export, Format, Writer
from opsvc.formats.mctdh.text_reading import READER
from opsvc.mctdh.writing.inp import BASIS_MARK
from opsvc.mctdh.writing.op import write_operator
from opsvc.operators.results import ErrorFigures, MctdhText
from opsvc.operators.sop import SOP


def _exported(sop: SOP, export: Export) -> MctdhText:
    text = write_operator(sop, export.name, export.notes, export.source)
    if export.max_terms is not None and text.rows > export.max_terms:
        cause = f"{export.max_terms:,} terms take {text.rows:,} rows, as some factors are matrices without a symbol"
        raise InputError(cause, hint="Write the result as JSON, or give a smaller --max-terms.")
    return replace(text, error=sop.error or ErrorFigures(level_error=0.0))


def _write(text: MctdhText, path: Path) -> dict[Path, bytes]:
    basis = path.with_name(f"{path.stem}.basis.inp")
    if basis.is_file():
        with basis.open("rb") as stream:
            if stream.readline(200).strip() != BASIS_MARK.encode():
                hint = "Move it away, or choose another name for the output."
                raise InputError(Message("this file was not written by opsvc, so it is not replaced", hint, str(basis)))
    for name in text.files:  # a document from elsewhere must not choose where files land
        if Path(name).name != name or "\\" in name or not name.endswith(".dat") or not name.isprintable():
            raise InputError(f"'{name}' is not a name for a side file")
    files = {path.with_name(name): content.encode() for name, content in text.files.items()}
    return files | {basis: text.inp.encode(), path: text.op.encode()}


def _bare_text(text: MctdhText) -> str:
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
