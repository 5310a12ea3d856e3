"""A sum of products as a sparse tensor C, with index 0 for factor 0 on every mode."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from opsvc import progress
from opsvc.engine.coordinates.products import Products
from opsvc.limits import Cost
from opsvc.operators.keys import Keys, group_sums, symbol_keys
from opsvc.operators.matrices import Array, Matrix
from opsvc.operators.terms import Terms


@dataclass(frozen=True, eq=False)
class Tensor:
    """Entry e has the value values[e] and the nonzero indices symbols[e, :], where 0 fills the rest.

    Index i ≥ 1 of mode κ is the symbol starts[κ] + i − 1. Entries are distinct and sorted by key, so the
    first is the one without symbols, which is always there. Values are divided by the operator's scale.
    """

    starts: Array
    symbols: Array
    keys: Keys
    values: Array


@dataclass(frozen=True)
class Extent:
    """Upper estimates: the entries, and their numbers of symbols and of pairs of symbols in all."""

    entries: float
    symbols: float
    pairs: float
    cost: Cost


def _nonzeros(own: Matrix) -> tuple[Array, Array, Array]:
    if sparse.issparse(own):
        listed = own.tocoo()
        return listed.row, listed.col, listed.data
    rows, columns = np.nonzero(own)
    return rows, columns, own[rows, columns]


def extent(products: Products) -> Extent:
    """A term gives the product of its factors' numbers of coordinates; terms on the same modes share entries."""
    terms = products.terms
    widths = [np.diff(own.indptr) if sparse.issparse(own) else (own != 0).sum(axis=1) for own in products.coordinates]
    logarithms = terms.reduce(np.add, np.log(np.maximum(terms.spread(widths), 1)))
    sizes, lengths = np.exp(np.minimum(logarithms, 100)), terms.lengths
    largest = 0.0
    if sizes.sum() > 2 * len(terms) + 20_000:
        supports = Terms(terms.offsets, terms.modes, np.ones_like(terms.factors))
        members, group = supports.keys([2] * len(widths)).groups()
        room = terms.reduce(np.add, np.log(products.ranks)[terms.modes])[members]
        # Before the last slot, entries that differ in a factor cannot be added up yet.
        apart = terms.reduce(np.add, np.log(np.maximum(products.ranks, products.counts))[terms.modes])[members]
        before_last = np.bincount(group, sizes ** (1 - 1 / np.maximum(lengths, 1)))
        largest = float(np.minimum(before_last, np.exp(np.minimum(apart, 100))).sum())
        sizes, lengths = np.minimum(np.bincount(group, sizes), np.exp(np.minimum(room, 100))), lengths[members]
    entries, slots = float(sizes.sum()) + 1, float(lengths.max(initial=1))
    handled = entries + len(terms)
    seconds = 2e-4 * slots + handled * slots * (3.5e-8 + 1e-9 * slots) + 3e-7 * max(largest - entries, 0)
    cost = Cost(seconds, max(handled, largest) * (12 * slots + 100))
    return Extent(entries, float(sizes @ lengths), float(sizes @ (lengths * (lengths - 1) / 2)), cost)


def expand(products: Products) -> Tensor:
    """Replace factors by their coordinates one slot at a time, adding up whatever has become equal."""
    starts = np.cumsum([1, *(rank - 1 for rank in products.ranks)])
    firsts = np.cumsum([0, *products.counts])
    total = int(starts[-1])
    keys = symbol_keys(total + int(firsts[-1]))
    parts = [_nonzeros(own) for own in products.coordinates]
    # Row firsts[κ] + f holds that factor's symbols. Row 0 is a factor 0, and so serves for empty slots.
    table = sparse.csr_array(
        (
            np.concatenate([values for _, _, values in parts]),
            (
                np.concatenate([rows + first for (rows, _, _), first in zip(parts, firsts)]),
                np.concatenate([np.where(i > 0, i + start - 1, 0) for (_, i, _), start in zip(parts, starts)]),
            ),
        ),
        shape=(firsts[-1], total),
    )
    widths = np.diff(table.indptr)
    terms = products.terms
    live = np.flatnonzero(products.coefficients)
    symbols = terms.padded((terms.flat(products.counts) + total).astype(np.int32))[live]
    values = products.coefficients[live] / products.scale
    own = keys.sums(symbols)
    for slot in progress.track("Expanding", range(symbols.shape[1]), symbols.shape[1]):
        own = own - keys[symbols[:, slot]]
        factors = np.maximum(symbols[:, slot] - total, 0)
        counts = widths[factors]
        if counts.sum() <= 1.5 * len(counts) + 1000:  # too little growth to be worth a sort
            source = np.repeat(np.arange(len(counts)), counts)
            at = np.repeat(table.indptr[factors] - np.cumsum(counts) + counts, counts) + np.arange(len(source))
            found, values = table.indices[at], values[source] * table.data[at]
        else:
            members, group = own.groups()
            merged = (sparse.csr_array((values, (group, factors)), shape=(len(members), firsts[-1])) @ table).tocoo()
            source, found, values = members[merged.row], merged.col, merged.data
        symbols = symbols.take(source, axis=0)
        symbols[:, slot] = found
        own = own[source] + keys[found]
    symbols = np.vstack([symbols, np.zeros((1, symbols.shape[1]), dtype=symbols.dtype)])
    own = own.followed_by(keys[:1])
    members, group = own.groups()
    values = group_sums(group[:-1], values, len(members))
    kept = values != 0
    kept[0] = True
    return Tensor(starts, symbols.take(members[kept], axis=0), own[members[kept]], values[kept])
