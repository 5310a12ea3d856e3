"""Numbers and names from records: in Heidelberg's fixed order, or by Quantics' tags.

Every array is a view of a record that has exactly the expected length, so no count in a file allocates anything.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod

import numpy as np

from opsvc.mctdh.binary.records import Records
from opsvc.operators.matrices import Array

_TAG = re.compile(rb"<([ -;=?-~]+)> *")


def decoded(text: memoryview) -> str:
    return bytes(text).decode(errors="replace").strip(" \0")


def split_names(text: memoryview, width: int) -> list[str]:
    return [decoded(text[start : start + width]) for start in range(0, len(text), width)]


class Values(ABC):
    """Each method takes the name of the array in the programs, which is also its tag."""

    records: Records

    @abstractmethod
    def record(self, name: str) -> memoryview: ...

    def sized(self, name: str, length: int) -> memoryview:
        record = self.record(name)
        if len(record) != length:
            raise self.records.misfit(f"the record '{name}' has {len(record):,} bytes, and not {length:,}")
        return record

    def integers(self, name: str, count: int) -> Array:
        return np.frombuffer(self.sized(name, 4 * count), "<i4")

    def reals(self, name: str, count: int) -> Array:
        return np.frombuffer(self.sized(name, 8 * count), "<f8")

    def names(self, name: str, count: int, width: int) -> list[str]:
        return split_names(self.sized(name, count * width), width)

    def integer(self, name: str) -> int:
        return int(self.integers(name, 1)[0])

    def count(self, name: str, least: int = 0) -> int:
        count = self.integer(name)
        if count < least:
            raise self.records.misfit(f"the count '{name}' is {count}")
        return count


class InOrder(Values):
    """One record after the other, from the one after the version."""

    def __init__(self, records: Records) -> None:
        self.records, self.position = records, 1

    def record(self, name: str) -> memoryview:
        if self.position >= len(self.records):
            raise self.records.cut_short(f"before the record '{name}'")
        self.position += 1
        return self.records[self.position - 1]

    def counted_integers(self, name: str, each: int = 1) -> Array:
        """A record of a count n, and then n × `each` integers; gives those."""
        record = self.record(name)
        if len(record) < 4 or len(record) != 4 + 4 * each * int.from_bytes(record[:4], "little"):
            raise self.records.misfit(f"the record '{name}' does not have the length that it states")
        return np.frombuffer(record[4:], "<i4")


def tag_of(record: memoryview) -> str | None:
    match = _TAG.fullmatch(record) if len(record) == 32 else None
    return " ".join(match[1].decode().split()) if match else None


def is_tagged(records: Records) -> bool:
    return len(records) > 1 and tag_of(records[1]) is not None


class ByTag(Values):
    """A tag's values are all records up to the next tag. `last` is the tag that ends a whole file."""

    def __init__(self, records: Records, last: str) -> None:
        self.records, self.last = records, last
        self.positions: dict[str, list[int]] = {}
        positions: list[int] = []
        for position in range(1, len(records)):
            if (tag := tag_of(records[position])) is None:
                positions.append(position)
            else:
                positions = self.positions.setdefault(tag, [])

    def check_whole(self) -> None:
        if tag_of(self.records[len(self.records) - 1]) != self.last:
            raise self.records.misfit(f"it does not end with <{self.last}>, so it is cut short or of another kind")

    def all(self, name: str) -> list[memoryview]:
        return [self.records[position] for position in self.positions.get(name, ())]

    def record(self, name: str) -> memoryview:
        records = self.all(name)
        if len(records) != 1:
            raise self.records.misfit(f"<{name}> has {len(records)} values, and not one")
        return records[0]
