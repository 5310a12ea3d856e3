"""Differences that are only another way to split a term, as S1&2 against Z1&2 + Z2&1, or 1 against S1&1 + S2&2."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from opsvc.base.on_first_use import sparse
from opsvc.engine.changes.factors import JointFactors, in_earlier_rows
from opsvc.operators.matrices import Array
from opsvc.operators.terms import Terms

_MOST_ENTRIES = 500_000  # of all the rows that differ, multiplied out
_MOST_ROWS = 400  # that are tied to each other
_MOST_ORDERS = 6


def _multiplied_out(terms: Terms, joint: Sequence[JointFactors]) -> Any | None:
    """[term, product of independent factors]; None if every term is one such product, or if they are too many."""
    sums: list[dict[int, list[tuple[int, complex]]]] = []
    for factors, uses in zip(joint, terms.uses([len(factors.firsts) for factors in joint])):
        used = np.union1d([0], np.flatnonzero(uses))
        weights = in_earlier_rows(factors.signatures[used])
        dependent = np.flatnonzero(weights.diagonal() == 0)
        sums.append({used[f]: [(used[g], weights[f, g]) for g in np.flatnonzero(weights[f])] for f in dependent})
    if not any(sums):
        return None
    columns: dict[tuple[tuple[int, int], ...], int] = {}
    entries: list[tuple[int, int, complex]] = []
    for row, term in enumerate(terms):
        choices = [[(mode, *summand) for summand in sums[mode].get(factor, [(factor, 1.0)])] for mode, factor in term]
        if len(entries) + math.prod(map(len, choices)) > _MOST_ENTRIES:
            return None
        for choice in itertools.product(*choices):
            product = tuple((mode, factor) for mode, factor, _ in choice if factor)
            entries.append((row, columns.setdefault(product, len(columns)), math.prod(w for *_, w in choice)))
    rows, places, values = zip(*entries)
    return sparse.csr_array((values, (rows, places)), shape=(len(terms), len(columns)))


def tied_rows(terms: Terms, joint: Sequence[JointFactors]) -> Iterator[tuple[Array, Array]]:
    """Each set of terms that share products once they are multiplied out, and [term, product] for it."""
    from scipy.sparse.csgraph import connected_components

    if (products := _multiplied_out(terms, joint)) is None:
        return
    links = sparse.block_array([[None, products != 0], [products.T != 0, None]])
    sets = connected_components(links, directed=False)[1][: len(terms)]
    order = np.argsort(sets, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(sets[order])) + 1):
        if 1 < len(members) <= _MOST_ROWS:
            yield members, products[members][:, np.unique(products[members].indices)].toarray()


def in_fewest_rows(products: Array, differences: Array, roundings: Array, in_first: Array, in_both: Array) -> Array:
    """The same difference in as few of these tied rows as is found, the first operator's where they will do."""
    ours, theirs = np.flatnonzero(in_first), np.flatnonzero(~in_first)
    best = differences
    for shift in range(int(np.clip(len(theirs), 1, _MOST_ORDERS))):
        order = np.r_[ours, np.roll(theirs, -shift)]
        weights = np.zeros((len(order), len(order)), dtype=np.result_type(products, float))
        weights[np.ix_(order, order)] = in_earlier_rows(products[order])
        moved = differences @ weights
        moved[np.abs(moved) <= roundings @ np.abs(weights)] = 0
        # Rows that both have were changed one by one, unless it all cancels.
        if in_both.all() and moved.any():
            break
        if np.count_nonzero(moved) < np.count_nonzero(best):
            best = moved
    return best
