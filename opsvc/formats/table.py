"""The one table of file formats, and how a format is chosen for a file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from opsvc.base.text.files import Gathered, Gathering, Text
from opsvc.base.text.packing import plain_name
from opsvc.errors import InputError, OptionError, nearest, shorten
from opsvc.formats import foreign, npz, plain_tables
from opsvc.formats.documents import json_document
from opsvc.formats.format import Conversion, Format, Input, Reader, Writer
from opsvc.formats.mctdh import mctdh_text, ml_basis, program_operator
from opsvc.formats.polynomials import gaussian, mop, orca, qcmaquis, sharc, vhci
from opsvc.operators.mpo import MPO
from opsvc.operators.results import ExportedText, Result

# A file goes to the first reader that recognises it. MCTDH text takes what is left, so it stands last.
FORMATS = (
    json_document.JSON,
    npz.NPZ,
    plain_tables.CSV,
    plain_tables.NPY,
    ml_basis.ML_BASIS,
    program_operator.OPER,
    mop.MOP,
    mop.SINDO,
    vhci.VHCI,
    gaussian.GAUSSIAN,  # after those whose comments may name it
    orca.ORCA,
    sharc.SHARC,
    qcmaquis.QCMAQUIS,
    qcmaquis.QCMAQUIS_INTERNAL,
    mctdh_text.MCTDH,
)
PLOT_EXTENSIONS = (".png", ".svg", ".pdf")


def _conversions() -> list[Conversion]:
    """The two kinds of document, and each writer with a target. Those that hold the grids too come first."""
    document = json_document.JSON
    assert document.writer is not None
    conversions = [
        Conversion("sop", "sop", "Sum of products", document.extension, document.writer),
        Conversion("mpo", "mpo", "MPO", document.extension, document.writer),
    ]
    for row in FORMATS:
        writer = row.writer
        if writer is None or writer.target is None:
            continue
        makes: Literal["sop", "mpo", "text"] = "sop"
        if writer.export:
            makes = "text"
        elif writer.holds is MPO:
            makes = "mpo"
        conversions.append(Conversion(writer.target, makes, writer.label or row.what, row.extension, writer))
    return sorted(conversions, key=lambda conversion: not conversion.writer.holds_grids)


CONVERSIONS = {conversion.to: conversion for conversion in _conversions()}
# Those that choose a conversion without --to.
OPERATOR_EXTENSIONS = tuple(dict.fromkeys(row.extension for row in CONVERSIONS.values() if not row.writer.needs_target))


def _reader_for(given: Input) -> tuple[Format, Reader]:
    """By --format; or by the extension where that is decisive; or else by the content."""
    readers = {row: row.reader for row in FORMATS if row.reader}
    by_name = {row.name: row for row in readers}
    if (name := given.options.format) is not None and name not in by_name:
        hint = f"{nearest(name, by_name)}The formats are {', '.join(by_name)}."
        raise OptionError(f"there is no format '{shorten(name)}'", hint=hint)
    if given.document is not None:
        if name not in (None, json_document.JSON.name):
            raise OptionError(f"format {name} cannot apply to a document")
        chosen = json_document.JSON
    elif name is not None:
        chosen = by_name[name]
    elif given.file is None:
        chosen = mctdh_text.MCTDH
    else:
        extension = Path(plain_name(given.file.name)).suffix.lower()
        by_extension = next((row for row in readers if row.is_decisive and row.extension == extension), None)
        chosen = by_extension or next(row for row, reader in readers.items() if reader.recognises(given.file))
    return chosen, readers[chosen]


def read(given: Input) -> Result:
    given = given.unpacked()
    row, reader = _reader_for(given)
    if reader.options is not None:
        given.refuse_options(reader.options, f"this is {row.what}", "Leave that out.")
    left_over = None  # a file that no other reader has recognised
    if row is mctdh_text.MCTDH and given.options.format is None:
        left_over = given.file
    if left_over:
        foreign.refuse_other_program(left_over)
    try:
        result = reader.read(given)
    except InputError as error:
        if left_over and error.file == left_over.name:
            foreign.refuse_unless_mctdh(left_over)
        raise
    if isinstance(result, ExportedText):  # a document that holds such a file stands for it
        return read(Input(Text(f"{given.name} (text)", result.text), options=given.options.for_other()))
    return result


def companions(given: Input) -> Gathered:
    """The other files that an input needs, for sending it to another machine."""
    files = Gathering(given.files)
    given = replace(given.unpacked(), files=files)
    _reader_for(given)[1].companions(given)
    return files.gathered


def writer_for(path: Path, allowed: Sequence[str] | None = None, target: str | None = None) -> tuple[Format, Writer]:
    """By the extension, which must be among the `allowed` ones if those are given.

    Another program's file, if that is the `target`, may have any name that means nothing else.
    """
    writers = {row.extension: (row, row.writer) for row in FORMATS if row.writer and not row.writer.needs_target}
    extension, (wanted, writer) = path.suffix.lower(), writer_of_target(target)
    if writer.holds is ExportedText and (extension == wanted.extension or extension not in writers):
        return wanted, writer
    if allowed is None:
        allowed = list(writers)
    if extension not in allowed:
        hint = ""
        if set(OPERATOR_EXTENSIONS) <= set(allowed):
            others = [row.label for row in CONVERSIONS.values() if row.extension not in OPERATOR_EXTENSIONS]
            hint = f"For {' or '.join(others)}, name the format with --to."
        raise OptionError(f"cannot write '{path.name}': its extension must be {' or '.join(allowed)}", hint=hint)
    return writers[extension]


def writer_of_target(target: str | None) -> tuple[Format, Writer]:
    """The format that `--to target` makes; a JSON document, unless a format claims the target."""
    writers = {row.writer.target: (row, row.writer) for row in reversed(FORMATS) if row.writer}
    return writers.get(target, writers[None])


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in PLOT_EXTENSIONS:
        raise OptionError(f"cannot draw '{path.name}': its extension must be .png or .svg or .pdf")
