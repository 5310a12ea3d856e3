"""What MCTDH makes of an operator's rows: the terms that it sums them into, which decide the cost of a run.

The rules are inferred from the logs of public runs, so every count of terms is an estimate.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from opsvc.base.on_first_use import sparse
from opsvc.operators.lines import lines_of
from opsvc.operators.matrices import Array, Matrix
from opsvc.operators.mode import Mode
from opsvc.operators.sop import SOP
from opsvc.operators.terms import Terms

# The defaults that release 8.6.4 lists in a run's `alloc` file.
DEFAULT_SIZES = {
    "maxkoe": 4000,
    "maxhtm": 4000,
    "maxhop": 4000,
    "maxfac": 200,
    "maxdef": 240,
    "maxpar": 300,
    "maxnhtmshift": 10,
    "maxrdf": 16,
}
_MOST_CELLS = 2_000_000  # rows and their factors together; summing as many takes seconds

StatePairs: TypeAlias = Sequence[tuple[int, int]]


class Cost(NamedTuple):
    """The terms, their factors other than 1, and the most rows in one term. All are None if there are too many rows."""

    terms: int | None = None
    factors: int | None = None
    longest_sum: int | None = None


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a table, whose mode k has `counts[k]` factors.

    In a multi-set run, `electronic` is the mode of the states, and its factor f joins the `state_pairs[f]`.
    """

    terms: Terms
    counts: Sequence[int]
    electronic: int | None = None
    state_pairs: Sequence[StatePairs] = ()

    @classmethod
    def of(cls, sop: SOP, chosen: Array, *, is_multi_set: bool) -> Rows:
        """The `chosen` terms, each as one row."""
        electronic = multi_set_mode(sop.modes) if is_multi_set else None
        pairs = [] if electronic is None else [_state_pairs(factor) for factor in sop.factors[electronic]]
        return cls(sop.terms.take(chosen), sop._counts, electronic, pairs)

    def _electronic_factors(self) -> Array:
        factors, is_electronic = np.zeros(len(self.terms), dtype=int), self.terms.modes == self.electronic
        factors[self.terms.rows[is_electronic]] = self.terms.factors[is_electronic]
        return factors

    def copies(self) -> Array:
        """How often each row counts: in multi-set, once for each pair of states that it joins."""
        if self.electronic is None:
            return np.ones(len(self.terms), dtype=int)
        return np.asarray(np.array([len(pairs) for pairs in self.state_pairs])[self._electronic_factors()])

    def _by_state_pair(self) -> tuple[Terms, Array]:
        """The copies without their electronic factor, and the number of each one's pair of states."""
        if self.electronic is None:
            return self.terms, np.zeros(len(self.terms), dtype=int)
        numbers: dict[tuple[int, int], int] = {}
        numbered = [[numbers.setdefault(pair, len(numbers)) for pair in pairs] for pairs in self.state_pairs]
        blocks = np.array([number for factor in self._electronic_factors() for number in numbered[factor]], dtype=int)
        terms = self.terms.take(np.repeat(np.arange(len(self.terms)), self.copies()))
        kept = terms.modes != self.electronic
        return Terms.from_triples(len(terms), terms.rows[kept], terms.modes[kept], terms.factors[kept]), blocks

    def cost(self) -> Cost:
        """Rows on one mode are summed first. Then each row that is left takes its partners on its best mode."""
        if self.copies() @ (self.terms.lengths + 1) > _MOST_CELLS:
            return Cost()
        terms, blocks = self._by_state_pair()
        _, constants = np.unique(blocks[terms.lengths == 0], return_counts=True)
        alone = np.flatnonzero(terms.lengths == 1)
        _, one_mode = np.unique(blocks[alone] * len(self.counts) + terms.take(alone).modes, return_counts=True)
        coupling = np.flatnonzero(terms.lengths > 1)
        sizes, lengths = _summed(terms.take(coupling), self.counts, blocks[coupling])
        return Cost(
            terms=len(constants) + len(one_mode) + len(sizes),
            factors=len(one_mode) + sum(lengths),
            longest_sum=int(max(constants.max(initial=0), one_mode.max(initial=0), max(sizes, default=0))),
        )


def multi_set_mode(modes: Sequence[Mode]) -> int | None:
    """The position of the mode whose states would each have their own functions."""
    return next((k for k, mode in enumerate(modes) if mode.kind == "electronic"), None)


def _state_pairs(factor: Matrix) -> StatePairs:
    finals, initials = sparse.coo_array(sparse.diags_array(factor) if factor.ndim == 1 else factor).nonzero()
    return list(zip(finals.tolist(), initials.tolist()))


def _summed(terms: Terms, counts: Sequence[int], blocks: Array) -> tuple[list[int], list[int]]:
    """For each term that rows of several modes make: its number of rows, and of factors."""
    if not len(terms):
        return [], []
    by_row = lines_of(terms, counts, blocks)[0]  # the first mode wins a tie
    by_set = by_row.tocsc()
    sets, set_starts = by_row.indices.tolist(), by_row.indptr.tolist()
    members, member_starts = by_set.indices.tolist(), by_set.indptr.tolist()
    members_left, row_lengths = np.diff(by_set.indptr).tolist(), terms.lengths.tolist()
    is_taken, sizes, lengths = [False] * len(terms), [], []
    for row in range(len(terms)):
        if is_taken[row]:
            continue
        best = max(sets[set_starts[row] : set_starts[row + 1]], key=members_left.__getitem__)
        taken = [member for member in members[member_starts[best] : member_starts[best + 1]] if not is_taken[member]]
        for member in taken:
            is_taken[member] = True
            for its_set in sets[set_starts[member] : set_starts[member + 1]]:
                members_left[its_set] -= 1
        sizes.append(len(taken))
        lengths.append(max(row_lengths[member] for member in taken))
    return sizes, lengths


def cost_of(sop: SOP, *, is_multi_set: bool) -> Cost:
    """With each term that is not zero as one row."""
    return Rows.of(sop, np.flatnonzero(sop.coefficients), is_multi_set=is_multi_set).cost()


def sizes_exceeded(needed: Mapping[str, int], stated: Mapping[str, int]) -> dict[str, int]:
    """Those of the `needed` sizes that pass an ALLOC-SECTION with the `stated` ones."""
    return {key: size for key, size in needed.items() if size > stated.get(key, DEFAULT_SIZES[key])}
