"""The one table of file formats, and how a format is chosen for a file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from opsvc.base.text.files import Gathered, Gathering, Text
from opsvc.base.text.packing import plain_name
from opsvc.errors import InputError, OptionError, nearest, shorten
from opsvc.formats import foreign, npz, smi_matrix
from opsvc.formats.documents import json_document
from opsvc.formats.format import Format, Input, Reader, Writer
from opsvc.formats.mctdh import mctdh_text, ml_basis, program_operator
from opsvc.formats.polynomials import gaussian, mop, orca, qcmaquis, sharc, vhci
from opsvc.operators.results import ExportedText, Result

# A file goes to the first reader that recognises it. MCTDH text takes what is left, so it stands last.
FORMATS = (
    json_document.JSON,
    npz.NPZ,
    smi_matrix.CSV,
    smi_matrix.NPY,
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
    left_over = given.file if row is mctdh_text.MCTDH and given.options.format is None else None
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
    if writer.export and (extension == wanted.extension or extension not in writers):
        return wanted, writer
    allowed = list(writers) if allowed is None else allowed
    if extension not in allowed:
        hint = "For VHCI or QCMaquis, name the format with --to." if mop.MOP.extension in allowed else ""
        raise OptionError(f"cannot write '{path.name}': its extension must be {' or '.join(allowed)}", hint=hint)
    return writers[extension]


def writer_of_target(target: str | None) -> tuple[Format, Writer]:
    """The format that `--to target` makes; a JSON document, unless a format claims the target."""
    writers = {row.writer.target: (row, row.writer) for row in reversed(FORMATS) if row.writer}
    return writers.get(target, writers[None])


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in PLOT_EXTENSIONS:
        raise OptionError(f"cannot draw '{path.name}': its extension must be .png or .svg or .pdf")
