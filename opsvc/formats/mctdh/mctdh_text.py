"""MCTDH's `.op` and `.inp` as a file format."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from opsvc.errors import InputError, Message, OptionError
from opsvc.formats.format import Format, Input, Reader, Writer, first_bytes
from opsvc.formats.mctdh.run_directory import read_run, run_files
from opsvc.mctdh.reader import read_operator
from opsvc.mctdh.run.project import look_up_side_files
from opsvc.mctdh.writing.writer import BASIS_MARK
from opsvc.operators.results import MctdhText
from opsvc.operators.sop import SOP


def _read(given: Input) -> SOP:
    if files := run_files(given):
        return read_run(given, files)
    reminder = _basis_reminder(given)
    try:
        sop = read_operator(given.file, given.inp, given.files, given.options)
    except InputError as error:
        if not (reminder and error.messages):
            raise
        first, *others = error.messages
        raise type(error)(replace(first, hint=f"Note that {reminder}. {first.hint}"), *others) from None
    return replace(sop, warnings=(*sop.warnings, reminder)) if reminder else sop


def _companions(given: Input) -> None:
    look_up_side_files(given.file, given.inp, given.files, given.options.basis.values())
    run_files(given)


def _basis_reminder(given: Input) -> str:
    """For an .op that opsvc wrote, if it is read without the basis that its first line names."""
    if given.file is None or given.inp is not None or given.options.basis:
        return ""
    named = re.match(
        rb"# Atomic units\. The operator is meant for the basis in ([\w.+-]+)\.\s", first_bytes(given.file)
    )
    return f"this file was written for its own basis: give --inp {named[1].decode()}" if named else ""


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
    Reader(
        _read,
        recognises=lambda _: True,  # its reader says best what is wrong with a file of no known format
        options=None,
        companions=_companions,
    ),
    Writer(_write, MctdhText, target="op", text_answer=_bare_text),
    checked="The grids, matrices, energies and autocorrelations of runs of MCTDH and Quantics",
)
