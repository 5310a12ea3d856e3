"""The one table from an extension to its reader and its writer."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from opsvc.errors import InputError, Message, OptionError
from opsvc.mctdh.writing.writer import BASIS_MARK
from opsvc.operators.mpo import MPO
from opsvc.operators.results import SMI, MctdhText, Result
from opsvc.text.files import Text
from opsvc.text.source import decode as decode_text

# The documents' models take longer to import than a small file takes to analyse, so the functions
# below import them only when they run.


def _read_json(text: Text) -> Result:
    from opsvc.formats.decoding import decode, parse_json

    return decode(parse_json(decode_text(text.data), text.name), text.name)


def _write_json(result: Result, path: Path) -> dict[Path, bytes]:
    from opsvc.formats.encoding import encode

    return {path: encode(result)}


def _read_npz(text: Text) -> Result:
    from opsvc.formats.npz import read_npz

    return read_npz(text.data if isinstance(text.data, bytes) else b"", text.name)


def _write_npz(mpo: MPO, path: Path) -> dict[Path, bytes]:
    from opsvc.formats.npz import write_npz

    return {path: write_npz(mpo)}


def _write_npy(result: SMI, path: Path) -> dict[Path, bytes]:
    stream = io.BytesIO()
    np.save(stream, result.smi, allow_pickle=False)
    return {path: stream.getvalue()}


def _write_csv(result: SMI, path: Path) -> dict[Path, bytes]:
    # A spreadsheet would take a name that starts like this for a formula.
    names = [f"'{name}" if name.lstrip()[:1] in "=+-@" or name[0] in "\t\r" else name for name in result.modes]
    stream = io.StringIO()
    csv.writer(stream).writerows([["mode", *names], *([name, *row] for name, row in zip(names, result.smi.tolist()))])
    return {path: stream.getvalue().encode()}


def _write_op(text: MctdhText, path: Path) -> dict[Path, bytes]:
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


@dataclass(frozen=True)
class Format:
    """`holds` is the kind of result that it takes, and `target` the conversion that gives one.

    MCTDH text has no `read` here: it takes options and side files, and `tasks` gives those to its reader.
    """

    what: str
    holds: type[Result]
    write: Callable[[Any, Path], dict[Path, bytes]]
    read: Callable[[Text], Result] | None = None
    starts: tuple[bytes, ...] = ()
    target: str | None = None


FORMATS = {
    ".json": Format("a document", Result, _write_json, _read_json, (b"{",)),
    ".npz": Format("plain MPO cores", MPO, _write_npz, _read_npz, (b"PK\x03\x04", b"PK\x05\x06"), "npz"),
    ".op": Format("MCTDH text", MctdhText, _write_op, target="op"),
    ".csv": Format("an SMI with mode names", SMI, _write_csv),
    ".npy": Format("an SMI matrix", SMI, _write_npy),
}


def format_for(path: Path, allowed: tuple[str, ...] = tuple(FORMATS)) -> Format:
    if path.suffix.lower() not in allowed:
        raise OptionError(f"cannot write '{path.name}': its extension must be {' or '.join(allowed)}")
    return FORMATS[path.suffix.lower()]


def reader_for(text: Text) -> Callable[[Text], Result] | None:
    """By the extension, or else by how the content starts; None for MCTDH text."""
    suffix = Path(text.name).suffix.lower()
    if suffix in FORMATS and FORMATS[suffix].read:
        return FORMATS[suffix].read
    start = text.data[:4096] if isinstance(text.data, bytes) else text.data[:4096].encode(errors="replace")
    start = start.lstrip(b" \t\r\n\0\xef\xbb\xbf\xfe\xff")
    return next((row.read for row in FORMATS.values() if row.starts and start.startswith(row.starts)), None)


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise OptionError(f"cannot draw '{path.name}': its extension must be .png or .svg or .pdf")
