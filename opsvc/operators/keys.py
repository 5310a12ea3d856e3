"""Grouping sets of symbols by hash.

A set's key is the sum of its members' random 128-bit numbers, so taking a member out is a subtraction.
Keys are sorted by their first half, and the second half detects any collision there, which is then
resolved. Among 10⁹ sets, the chance that two agree in both halves is below 10⁻²⁰.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from opsvc.operators.matrices import Array, frozen


@dataclass(frozen=True, eq=False)
class Keys:
    first: Array
    second: Array

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, index: Array | slice) -> Keys:
        return Keys(self.first[index], self.second[index])

    def __add__(self, other: Keys) -> Keys:
        return Keys(self.first + other.first, self.second + other.second)

    def __sub__(self, other: Keys) -> Keys:
        return Keys(self.first - other.first, self.second - other.second)

    def followed_by(self, other: Keys) -> Keys:
        return Keys(np.concatenate([self.first, other.first]), np.concatenate([self.second, other.second]))

    def sums(self, symbols: Array) -> Keys:
        """The key of each row of symbols [set, slot], with these as the symbols' keys."""
        total = self[symbols[:, 0]]
        for slot in range(1, symbols.shape[1]):
            total = total + self[symbols[:, slot]]
        return total

    def groups(self) -> tuple[Array, Array]:
        """A member of each group of equal keys, in sorted order, and each key's group."""
        order = np.argsort(self.first)
        first, second = self.first[order], self.second[order]
        starts = np.ones(len(order), dtype=bool)
        np.not_equal(first[1:], first[:-1], out=starts[1:])
        if ((second[1:] != second[:-1]) & ~starts[1:]).any():
            order = np.lexsort((self.second, self.first))
            starts[1:] |= np.diff(self.second[order]) != 0
        del first, second
        group = np.empty(len(order), dtype=np.intp)
        group[order] = np.cumsum(starts) - 1
        return order[starts], group

    def find(self, wanted: Keys) -> Array:
        """Where each wanted key is among these, which are distinct and sorted; -1 where it is not."""
        positions = np.full(len(wanted), -1)
        looking, at = np.arange(len(wanted)), np.searchsorted(self.first, wanted.first)
        while len(looking) and len(self):
            alike = (at < len(self)) & (self.first.take(at, mode="clip") == wanted.first[looking])
            equal = alike & (self.second.take(at, mode="clip") == wanted.second[looking])
            positions[looking[equal]] = at[equal]
            looking, at = looking[alike & ~equal], at[alike & ~equal] + 1
        return positions


@lru_cache(maxsize=4)
def _random(count: int) -> Array:
    numbers = np.random.PCG64(20_260_101).random_raw(2 * count).reshape(count, 2).T.copy()
    numbers[:, 0] = 0
    return frozen(numbers)


def symbol_keys(count: int) -> Keys:
    """The keys of `count` symbols, always the same. Symbol 0 stands for nothing, and has the key 0."""
    return Keys(*_random(max(1024, 1 << count.bit_length())))


def index_type(count: int) -> type[np.integer[Any]]:
    """For numbers below `count` in a long array: half the memory, where that will do."""
    return np.int32 if count < 2**31 else np.int64


def first_occurrences(numbers: Array, count: int) -> Array:
    """Where each of 0 … count − 1 first stands among `numbers`; -1 for one that is not there."""
    positions = np.full(count, -1)
    positions[numbers[::-1]] = np.arange(len(numbers))[::-1]  # of several writes to one place, the last stays
    return positions


def group_sums(group: Array, values: Array, count: int) -> Array:
    """The sum of the values in each of `count` groups."""
    total = np.bincount(group, values.real, count)
    return total + 1j * np.bincount(group, values.imag, count) if values.dtype.kind == "c" else total
