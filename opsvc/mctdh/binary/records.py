"""Fortran's sequential files: each record is a length of four bytes, the payload, and the length again."""

from __future__ import annotations

import struct
from array import array

from opsvc.base import limits
from opsvc.errors import InputError

_MARKER = struct.Struct("<i")
_ONE_REAL = _MARKER.pack(8)


def is_record_file(data: bytes | str) -> bool:
    """Whether it starts with a record of one real, as far as it goes."""
    if isinstance(data, str):  # the real may have been decoded to fewer characters
        return data.startswith(_ONE_REAL.decode())
    return data.startswith(_ONE_REAL) and _ONE_REAL.startswith(data[12:16])


class Records:
    """The records of one of MCTDH's files, whose first record is the version. `kind` is its name, as "oper"."""

    def __init__(self, data: bytes | str, kind: str) -> None:
        self.kind = kind
        if isinstance(data, str):
            raise InputError(
                f"the {kind} file is binary, but came as text", hint="It must be sent as a file, or in base64."
            )
        limits.FILE_BYTES.check(len(data), "the file")
        if not is_record_file(data):
            raise InputError(
                f"this is no {kind} file of MCTDH: it " + ("does not start with a version" if data else "is empty"),
                hint="Only little-endian files with record markers of four bytes are read.",
            )
        self._data = memoryview(data)
        self._starts = array("q", [0])
        while self._starts[-1] < len(data):
            self._starts.append(self._end_of_record(self._starts[-1]))
            if len(self) > limits.RECORDS.most:
                limits.RECORDS.check(len(self), "the file")
        self.version: float = round(struct.unpack("<d", self[0])[0], 4)
        if not 1 <= self.version < 100:
            raise self.misfit(f"its version would be {self.version:g}")

    def _end_of_record(self, start: int) -> int:
        number, room = len(self) + 1, len(self._data) - start - 8
        length = _MARKER.unpack_from(self._data, start)[0] if room >= 0 else 0
        if length < 0:
            raise InputError(f"record {number} is damaged, or is written in parts, which is not read")
        if length > room:
            raise self.cut_short(f"in record {number}")
        if _MARKER.unpack_from(self._data, start + 4 + length)[0] != length:
            raise InputError(
                f"the file is damaged: the two lengths of record {number} differ",
                hint="Copy it again, as a binary file.",
            )
        return int(start + length + 8)

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, index: int) -> memoryview:
        return self._data[self._starts[index] + 4 : self._starts[index + 1] - 4]

    def cut_short(self, where: str) -> InputError:
        return InputError(f"the file is cut short: it ends {where}", hint=f"Copy the whole {self.kind} file again.")

    def misfit(self, finding: str) -> InputError:
        return InputError(
            f"this is no {self.kind} file in a known layout: {finding}",
            hint=f"Give the file that the program named '{self.kind}'; its other binary files start alike. "
            "If this is that file, it is damaged, or its release writes another layout.",
        )
