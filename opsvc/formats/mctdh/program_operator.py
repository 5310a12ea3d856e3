"""`oper`, the operator as MCTDH or Quantics built it, as a file format."""

from __future__ import annotations

from pathlib import Path

from opsvc.base.text.files import Text
from opsvc.formats.format import Format, Input, Reader
from opsvc.mctdh.binary.records import is_record_file
from opsvc.operators.sop import SOP


def read_program_operator(oper: Text, dvr: bytes | str | None, operator: str | None) -> SOP:
    from opsvc.mctdh.binary.oper import read_oper

    return read_oper(oper, None if dvr is None else Text(str(Path(oper.name).with_name("dvr")), dvr), operator)


def _read(given: Input) -> SOP:
    return read_program_operator(given.main_file, given.files.read("dvr"), given.options.operator)


OPER = Format(
    "oper",
    "a run's binary operator, with its bases and parameters built in",
    "",
    Reader(
        _read,
        lambda text: is_record_file(text.data),
        options=("operator",),
        companions=lambda given: given.files.read("dvr"),
    ),
    checked="The text of the same runs",
)
