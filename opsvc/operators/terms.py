"""Which factor each term takes on each mode, stored so that size grows with the factors listed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise

import numpy as np

from opsvc.base import limits
from opsvc.errors import InputError
from opsvc.operators.keys import Keys, first_occurrences, group_sums, symbol_keys
from opsvc.operators.matrices import Array, frozen


@dataclass(frozen=True, eq=False, repr=False)
class Terms:
    """Term t lists the pairs (modes[i], factors[i]) for offsets[t] ≤ i < offsets[t + 1].

    Modes ascend within a term. A mode that is not listed takes factor 0, which is never listed.
    """

    offsets: Array
    modes: Array
    factors: Array

    @classmethod
    def from_triples(cls, count: int, rows: Array, modes: Array, factors: Array) -> Terms:
        """From (term, mode, factor) triples in any order."""
        keys = np.asarray(rows, dtype=np.int64) * (int(modes.max(initial=0)) + 1) + modes
        if (keys[1:] <= keys[:-1]).any():
            order = np.argsort(keys, kind="stable")
            rows, modes, factors = rows[order], modes[order], factors[order]
            twice = np.flatnonzero(np.diff(keys[order]) == 0)
            if len(twice):
                raise InputError(f"term {rows[twice[0]]} lists mode {modes[twice[0]]} twice")
        del keys
        if not factors.all():
            listed = factors != 0
            rows, modes, factors = rows[listed], modes[listed], factors[listed]
        offsets = np.zeros(count + 1, dtype=np.int64)
        np.cumsum(np.bincount(rows, minlength=count), out=offsets[1:])
        return cls(frozen(offsets), frozen(modes.astype(np.int32)), frozen(factors.astype(np.int32)))

    @classmethod
    def from_table(cls, table: Array) -> Terms:
        """From [term, mode] → factor."""
        rows, modes = np.nonzero(table)
        return cls.from_triples(len(table), rows, modes, table[rows, modes])

    @classmethod
    def from_lists(cls, terms: Sequence[Sequence[Sequence[int]]]) -> Terms:
        limits.TERMS.check(len(terms), "the operator")
        malformed = InputError("a term must be a list of [mode, factor] pairs of whole numbers from 0")
        try:
            pairs = np.array(list(chain.from_iterable(terms)) or np.zeros((0, 2), dtype=int))
            rows = np.repeat(np.arange(len(terms)), [len(term) for term in terms])
        except (TypeError, ValueError):
            raise malformed from None
        if pairs.dtype.kind != "i" or pairs.shape[1:] != (2,) or ((pairs < 0) | (pairs >= 2**31)).any():
            raise malformed
        return cls.from_triples(len(terms), rows, pairs[:, 0], pairs[:, 1])

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, term: int) -> list[tuple[int, int]]:
        term = range(len(self))[term]
        span = slice(self.offsets[term], self.offsets[term + 1])
        return list(zip(self.modes[span].tolist(), self.factors[span].tolist()))

    def __iter__(self) -> Iterator[list[tuple[int, int]]]:
        pairs = list(zip(self.modes.tolist(), self.factors.tolist()))
        return (pairs[start:stop] for start, stop in pairwise(self.offsets.tolist()))

    def __repr__(self) -> str:
        return f"<{len(self):,} terms>"

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.offsets)

    @cached_property
    def rows(self) -> Array:
        """The term of each listed pair."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.lengths)

    def spread(self, tables: Sequence[Array]) -> Array:
        """tables[mode][factor] for each listed pair."""
        return np.asarray(np.concatenate(tables)[self.flat([len(table) for table in tables])])

    def flat(self, counts: Sequence[int]) -> Array:
        """Each listed factor's number among those of all modes, given how many each mode has."""
        starts = np.cumsum([0, *counts[:-1]])
        return np.asarray(starts[self.modes] + self.factors)

    def uses(self, counts: Sequence[int]) -> list[Array]:
        """Per mode, how many terms list each factor."""
        return np.split(np.bincount(self.flat(counts), minlength=sum(counts)), np.cumsum(counts[:-1], dtype=int))

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        """Per term, the sum or product of one value for each listed pair."""
        result = np.full(len(self), operation.identity, dtype=values.dtype)
        listed = self.lengths > 0
        if len(values):
            result[listed] = operation.reduceat(values, self.offsets[:-1][listed])
        return result

    def padded(self, values: Array) -> Array:
        """[term, position in the term] from one value for each listed pair, with zeros after a term's last."""
        table = np.zeros((len(self), max(1, self.lengths.max(initial=0))), dtype=values.dtype)
        table[np.arange(table.shape[1]) < self.lengths[:, None]] = values
        return table

    def table(self, mode_count: int) -> Array:
        """[mode, term] → factor."""
        table = np.zeros((mode_count, len(self)), dtype=np.int32)
        table[self.modes, self.rows] = self.factors
        return table

    def reordered(self, order: Sequence[int]) -> Terms:
        """The same terms, for an operator whose mode k is the present mode order[k]."""
        return Terms.from_triples(len(self), self.rows, np.argsort(order)[self.modes], self.factors)

    def take(self, chosen: Array) -> Terms:
        """The terms with these numbers, in this order."""
        lengths = self.lengths[chosen]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        index = np.repeat(self.offsets[:-1][chosen] - offsets[:-1], lengths) + np.arange(offsets[-1])
        return Terms(offsets, self.modes[index], self.factors[index])

    def keys(self, counts: Sequence[int]) -> Keys:
        """A key for each term, equal for terms that list the same factors."""
        listed = symbol_keys(sum(counts))[self.flat(counts)]
        return Keys(self.reduce(np.add, listed.first), self.reduce(np.add, listed.second))

    def equal_groups(self, counts: Sequence[int]) -> tuple[Array, Array]:
        """The first of each group of equal terms, in their order, and each term's group."""
        members, group = self.keys(counts).groups()
        firsts = first_occurrences(group, len(members))
        return np.sort(firsts), np.argsort(np.argsort(firsts))[group]

    def merged(self, counts: Sequence[int], coefficients: Array) -> tuple[Array, Terms]:
        """The coefficients and terms after equal terms were added up, without those that are zero."""
        firsts, group = self.equal_groups(counts)
        sums = group_sums(group, coefficients, len(firsts))
        kept = np.flatnonzero(sums)
        return sums[kept], self.take(firsts[kept])

    def with_constant(self, coefficients: Array, constant: complex) -> tuple[Array, Terms]:
        """The coefficients and terms with one more term, which lists no factor."""
        return np.append(coefficients, constant), Terms.joined([self, Terms.from_lists([[]])])

    @classmethod
    def joined(cls, parts: Sequence[Terms]) -> Terms:
        offsets = np.cumsum(np.concatenate([[0], *(part.lengths for part in parts)]), dtype=np.int64)
        return cls(offsets, np.concatenate([p.modes for p in parts]), np.concatenate([p.factors for p in parts]))

    def listing_default(self, modes: Iterable[int]) -> Terms:
        """The same terms after a new factor 0 was put in front of the factors of `modes`."""
        shifted_modes = np.array(sorted(modes), dtype=np.int32)
        if not len(shifted_modes):
            return self
        limits.FACTOR_NUMBERS.check(3 * len(shifted_modes) * len(self), "listing every factor of every term")
        inside = np.isin(self.modes, shifted_modes)
        block = np.ones((len(self), len(shifted_modes)), dtype=np.int32)
        block[self.rows[inside], np.searchsorted(shifted_modes, self.modes[inside])] += self.factors[inside]
        return Terms.from_triples(
            len(self),
            np.concatenate([self.rows[~inside], np.repeat(np.arange(len(self)), len(shifted_modes))]),
            np.concatenate([self.modes[~inside], np.tile(shifted_modes, len(self))]),
            np.concatenate([self.factors[~inside], block.ravel()]),
        )

    def check(self, counts: Sequence[int], coefficients: Array) -> None:
        limits.TERMS.check(len(self), "the operator")
        if coefficients.shape != (len(self),):
            raise InputError(f"there are {len(self)} terms, but the coefficients have the shape {coefficients.shape}")
        if self.modes.max(initial=0) >= len(counts):
            raise InputError(f"a term lists mode {self.modes.max()}, but modes count from 0 to {len(counts) - 1}")
        beyond = np.flatnonzero(self.factors >= np.asarray(counts)[self.modes])
        if len(beyond):
            at = beyond[0]
            raise InputError(
                f"term {self.rows[at]} lists factor {self.factors[at]} of mode {self.modes[at]}, "
                f"whose factors count from 0 to {counts[self.modes[at]] - 1}"
            )
