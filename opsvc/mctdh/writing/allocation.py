"""What a written operator costs in MCTDH, and the sizes of the tables that it needs."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from opsvc.mctdh.run.cost import Cost, Rows, StatePairs, multi_set_mode, sizes_exceeded
from opsvc.operators.mode import Mode
from opsvc.operators.terms import Terms

_ELEMENT = re.compile(r"([SZ])(\d+)&(\d+)")
_BUILT_IN_LABELS = 3  # 1, -1 and I
_BESIDE_A_SUM = 3  # entries of maxfac that every sum takes


def _state_pairs(label: str, size: int) -> StatePairs:
    """What is no single element is taken to be diagonal."""
    if (element := _ELEMENT.fullmatch(label)) is None:
        return [(state, state) for state in range(size)]
    pair = (int(element[2]) - 1, int(element[3]) - 1)
    return [pair] if element[1] == "Z" else sorted({pair, pair[::-1]})


@dataclass(frozen=True, eq=False)
class WrittenTable:
    """`cells` holds each row's cells, as '|2 q^2', and `coefficients` its coefficient as it is written."""

    modes: Sequence[Mode]
    cells: Sequence[Sequence[str]]
    coefficients: Sequence[str]
    is_multi_set: bool

    @cached_property
    def _labels(self) -> dict[int, dict[str, int]]:
        """By the position of a column, the number of each label in it; the identity is 0."""
        labels = {position: {"1": 0} for position in range(len(self.modes))}
        for position, label in map(_split, dict.fromkeys(chain.from_iterable(self.cells))):
            numbers = labels.setdefault(position, {"1": 0})
            numbers.setdefault(label, len(numbers))
        return labels

    @cached_property
    def _rows(self) -> Rows:
        labels = self._labels
        pairs = {f"|{k + 1} {label}": (k, number) for k in labels for label, number in labels[k].items()}
        modes, factors = np.array([pairs[cell] for row in self.cells for cell in row], dtype=int).reshape(-1, 2).T
        rows = np.repeat(np.arange(len(self.cells)), [len(row) for row in self.cells] or 0)
        terms = Terms.from_triples(len(self.cells), rows, modes, factors)
        counts = [len(labels.get(position, "1")) for position in range(max(labels) + 1)]
        if not self.is_multi_set or (electronic := multi_set_mode(self.modes)) is None:
            return Rows(terms, counts)
        size = self.modes[electronic].size
        return Rows(terms, counts, electronic, [_state_pairs(label, size) for label in labels[electronic]])

    @cached_property
    def cost(self) -> Cost:
        return self._rows.cost()

    def _longest_sum(self) -> int:
        """The most rows that agree on all modes but one, in whatever order MCTDH takes them."""
        terms, counts = self._rows.terms, self._rows.counts
        listed = Terms(np.arange(len(terms.modes) + 1), terms.modes, terms.factors)
        mode_keys = replace(listed, factors=np.zeros_like(terms.factors)).keys(counts)
        _, sums = (terms.keys(counts)[terms.rows] - listed.keys(counts) + mode_keys).groups()
        one_leaves_the_mode_alone = 1
        return max(int(np.bincount(sums).max(initial=0)) + one_leaves_the_mode_alone, self.cost.longest_sum or 0)

    def needed_sizes(self, definitions: Mapping[str, str], *, file_count: int, parameter_count: int) -> dict[str, int]:
        """What each table must hold, rather too much than too little."""
        cells = [(k, label.split("*")) for k, labels in self._labels.items() for label in labels]
        column_words = {(k, word) for k, words in cells for word in words}
        shifts = {label for label, definition in definitions.items() if definition.startswith("shift[")}
        products = [re.split(r"[*/]", coefficient.lstrip("-")) for coefficient in set(self.coefficients)]
        scalars = len(set(chain.from_iterable(products))) + _BUILT_IN_LABELS
        sign_and_separator = 2
        summand = max(len(words) for _, words in cells) + max(map(len, products), default=1) + sign_and_separator
        row_count = int(self._rows.copies().sum())
        sums = min(row_count if self.cost.terms is None else self.cost.terms, row_count // 2)
        return {
            "maxkoe": row_count,
            "maxhtm": scalars + len(cells) + sums,
            "maxhop": scalars + len({word for _, word in column_words}) + len(definitions),
            "maxfac": self._longest_sum() * summand + _BESIDE_A_SUM,
            "maxdef": len(definitions),
            "maxpar": parameter_count,
            "maxnhtmshift": max(Counter(k for k, word in column_words if word in shifts).values(), default=0),
            "maxrdf": file_count,
        }


def _split(cell: str) -> tuple[int, str]:
    column, _, label = cell.partition(" ")
    return int(column[1:]) - 1, label


def sizes_to_raise(
    table: WrittenTable, definitions: Mapping[str, str], *, file_count: int, parameter_count: int, other_rows: int = 0
) -> dict[str, int]:
    """The keys whose defaults are too small, with a tenth to spare.

    `definitions` are by label. `other_rows` are outside the `table`, as those of named operators; each
    may bring a number.
    """
    needed = table.needed_sizes(definitions, file_count=file_count, parameter_count=parameter_count)
    for key in ("maxkoe", "maxhtm", "maxhop"):
        needed[key] += other_rows
    return {key: count + count // 10 for key, count in sizes_exceeded(needed, {}).items()}
