"""Reading MCTDH's `.op` and `.inp`, alone or in a run directory."""

from __future__ import annotations

import re
from dataclasses import replace

from opsvc.base.text.files import Text
from opsvc.errors import InputError
from opsvc.formats.format import Input, Reader, first_bytes
from opsvc.formats.mctdh.run_directory import read_run, run_files
from opsvc.mctdh.reader import ProjectReader
from opsvc.mctdh.run.project import look_up_side_files
from opsvc.operators.sop import SOP


def _read(given: Input) -> SOP:
    if files := run_files(given):
        return read_run(given, files)
    reminder = _basis_reminder(given)
    try:
        sop = ProjectReader(given.file, given.inp, given.files, given.options).operator()
    except InputError as error:
        if not (reminder and error.messages):
            raise
        first, *others = error.messages
        raise type(error)(replace(first, hint=f"Note that {reminder}. {first.hint}"), *others) from None
    if reminder:
        return replace(sop, warnings=(*sop.warnings, reminder))
    return sop


def _companions(given: Input) -> None:
    look_up_side_files(given.file, given.inp, given.files, given.options.basis.values())
    run_files(given)
    with_its_own_basis(given)


def _own_basis(given: Input) -> str:
    """For an .op that opsvc wrote and that is read without a basis: the name of the one that its first line names."""
    if given.file is None or given.inp is not None or given.options.basis:
        return ""
    named = re.match(
        rb"# Atomic units\. The operator is meant for the basis in ([\w.+-]+)\.\s", first_bytes(given.file)
    )
    return named[1].decode() if named else ""


def _basis_reminder(given: Input) -> str:
    return f"this file was written for its own basis: give --inp {name}" if (name := _own_basis(given)) else ""


def with_its_own_basis(given: Input) -> Input:
    """Unless the options choose the grids."""
    name = _own_basis(given) if given.options.points is None else ""
    data = given.files.read(name) if name else None
    return given if data is None else replace(given, inp=Text(name, data))


READER = Reader(
    _read,
    recognises=lambda _: True,  # it says best what is wrong with a file of no known format
    options=None,
    companions=_companions,
)
