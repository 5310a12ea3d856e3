"""A sum of products as a sparse tensor C, the first step of the sparse route.

C has one index for each mode, which runs over that mode's orthonormal directions. Index 0 is factor 0, as a rule
the identity, so most indices of an entry are 0. A *symbol* is a mode together with an index i ≥ 1, and an entry is
named by its set of symbols. The symbols of all modes are numbered in one run from 1; symbol 0 stands for nothing.

Example. Modes x, y and z each have the directions (1, q), so the symbols 1, 2 and 3 are their q's, which we write
x, y and z. With the factor f = 0.6 + 0.8 x, the operator O = 5 f y − y + x + 3 x y z has these entries:

    symbols    { }   {x}   {y}   {x, y}   {x, y, z}
    C           0     1     2      4          3

The first term gave 3 to {y} and 4 to {x, y}, and ‖O‖² = Σ|C|² = 30. The values are stored divided by the
operator's scale, which is 5; the examples leave that out.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from opsvc.base import progress
from opsvc.base.limits import Cost
from opsvc.base.on_first_use import sparse
from opsvc.engine.coordinates.products import Products
from opsvc.engine.srdm import timings
from opsvc.operators.keys import Keys, group_sums, symbol_keys
from opsvc.operators.matrices import Array, Matrix, is_sparse
from opsvc.operators.terms import Terms

_LARGEST_LOGARITHM = 100  # of a number of entries: far past any budget, and short of overflow
_BYTES_PER_SYMBOL = 12
_BYTES_PER_ENTRY = 100  # its key and value, and the index arrays of a pass


@dataclass(frozen=True, eq=False)
class Tensor:
    """Entries are distinct and sorted by key, so the first is the one without symbols, which is always there."""

    starts: Array  # [mode] → its first symbol: index i ≥ 1 of mode κ is the symbol starts[κ] + i − 1
    symbols: Array  # [entry, column] → its symbols, with 0 in any column that it does not need
    keys: Keys  # [entry] → the hash of its set of symbols
    values: Array  # [entry] → C, divided by the operator's scale


@dataclass(frozen=True)
class Extent:
    """Upper estimates of a tensor's entries, of their symbols and pairs of symbols in all, and of making it."""

    entries: float
    symbols: float
    symbol_pairs: float
    cost: Cost


def _nonzeros(matrix: Matrix) -> tuple[Array, Array, Array]:
    """Their rows, columns and values."""
    if is_sparse(matrix):
        elements = matrix.tocoo()
        return elements.row, elements.col, elements.data
    rows, columns = np.nonzero(matrix)
    return rows, columns, matrix[rows, columns]


def _nonzeros_per_row(matrix: Matrix) -> Array:
    return np.asarray(np.diff(matrix.indptr) if is_sparse(matrix) else (matrix != 0).sum(axis=1))


def _product_per_term(terms: Terms, logarithms: Array) -> Array:
    """Of one number for each listed factor, given as its logarithm."""
    return np.asarray(np.exp(np.minimum(terms.reduce(np.add, logarithms), _LARGEST_LOGARITHM)))


def _shared_entries(products: Products, entry_counts: Array) -> tuple[Array, Array, float]:
    """A tighter bound than `entry_counts` [term]: terms on the same modes cannot fill more than those modes' block.

    Gives the entries and the number of modes for each such set of terms, and all entries before the last pass.
    """
    terms = products.terms
    mode_sets = Terms(terms.offsets, terms.modes, np.ones_like(terms.factors))
    members, mode_set = mode_sets.keys([2] * len(products.ranks)).groups()
    block_sizes = _product_per_term(terms, np.log(products.ranks)[terms.modes])[members]
    # Before the last pass, entries that differ in a factor cannot be added up yet.
    open_block_sizes = _product_per_term(terms, np.log(np.maximum(products.ranks, products.counts))[terms.modes])
    before_last_pass = np.bincount(mode_set, entry_counts ** (1 - 1 / np.maximum(terms.lengths, 1)))
    peak = float(np.minimum(before_last_pass, open_block_sizes[members]).sum())
    return np.minimum(np.bincount(mode_set, entry_counts), block_sizes), terms.lengths[members], peak


def extent(products: Products) -> Extent:
    """A term gives as many entries as the product of its factors' numbers of nonzero coordinates."""
    terms = products.terms
    coordinate_counts = terms.spread([_nonzeros_per_row(coordinates) for coordinates in products.coordinates])
    entry_counts = _product_per_term(terms, np.log(np.maximum(coordinate_counts, 1)))
    lengths, peak = terms.lengths, 0.0
    if entry_counts.sum() > 2 * len(terms) + 20_000:  # enough growth for a tighter bound to be worth a sort
        entry_counts, lengths, peak = _shared_entries(products, entry_counts)
    entries, passes = float(entry_counts.sum()) + 1, float(lengths.max(initial=1))
    rows = entries + len(terms)
    seconds = (
        timings.EXPANSION_PER_PASS * passes
        + rows * passes * (timings.EXPANSION_PER_ENTRY + timings.EXPANSION_PER_SYMBOL * passes)
        + timings.EXPANSION_PER_PASSING_ENTRY * max(peak - entries, 0)
    )
    cost = Cost(seconds, max(rows, peak) * (_BYTES_PER_SYMBOL * passes + _BYTES_PER_ENTRY))
    return Extent(entries, float(entry_counts @ lengths), float(entry_counts @ (lengths * (lengths - 1) / 2)), cost)


def _factor_table(products: Products, starts: Array) -> Any:
    """[factor, symbol] → coordinate, with the factors of all modes in one run, and each index 0 as symbol 0.

    Row 0 is a factor 0, which expands to symbol 0 alone, and so serves for a column that holds no factor.
    """
    factor_starts = np.cumsum([0, *products.counts])
    factors, symbols, values = [], [], []
    for coordinates, first_factor, first_symbol in zip(products.coordinates, factor_starts, starts):
        rows, indices, elements = _nonzeros(coordinates)
        factors.append(rows + first_factor)
        symbols.append(np.where(indices > 0, indices + first_symbol - 1, 0))
        values.append(elements)
    positions = np.concatenate(factors), np.concatenate(symbols)
    return sparse.csr_array((np.concatenate(values), positions), shape=(factor_starts[-1], starts[-1]))


def _expand_column(
    table: sparse.csr_array, factors: Array, values: Array, other_columns: Keys
) -> tuple[Array, Array, Array]:
    """Replace one factor of each entry by its symbols. Gives each new entry's old entry, symbol and value.

    Entries that agree in their `other_columns` are added up on the way, if the growth is worth a sort.
    """
    counts = np.diff(table.indptr)[factors]
    if counts.sum() <= 1.5 * len(counts) + 1000:
        parents = np.repeat(np.arange(len(counts)), counts)
        in_table = np.repeat(table.indptr[factors] - np.cumsum(counts) + counts, counts) + np.arange(len(parents))
        return parents, table.indices[in_table], values[parents] * table.data[in_table]
    members, group = other_columns.groups()
    sums = (sparse.csr_array((values, (group, factors)), shape=(len(members), table.shape[0])) @ table).tocoo()
    return members[sums.row], sums.col, sums.data


def expand(products: Products) -> Tensor:
    """Start with an entry for each term and a column for each of its factors, and expand a column in each pass.

    Until its pass, factor f stands in its column as the extra symbol `symbol_count` + f.
    """
    starts = np.cumsum([1, *(rank - 1 for rank in products.ranks)])
    table = _factor_table(products, starts)
    symbol_count = int(starts[-1])
    key_of = symbol_keys(symbol_count + sum(products.counts))
    terms, nonzero_terms = products.terms, np.flatnonzero(products.coefficients)
    symbols = terms.padded((terms.flat(products.counts) + symbol_count).astype(np.int32))[nonzero_terms]
    values = products.coefficients[nonzero_terms] / products.scale
    keys = key_of.sums(symbols)
    for column in progress.track("Expanding", range(symbols.shape[1]), symbols.shape[1]):
        keys = keys - key_of[symbols[:, column]]
        factors = np.maximum(symbols[:, column] - symbol_count, 0)
        parents, new_symbols, values = _expand_column(table, factors, values, keys)
        symbols = symbols.take(parents, axis=0)
        symbols[:, column] = new_symbols
        keys = keys[parents] + key_of[new_symbols]

    # Append the entry without symbols, add up equal entries, and drop the others that are zero.
    symbols = np.vstack([symbols, np.zeros((1, symbols.shape[1]), dtype=symbols.dtype)])
    keys = keys.followed_by(key_of[:1])
    members, group = keys.groups()
    values = group_sums(group[:-1], values, len(members))
    stays = values != 0
    stays[0] = True
    return Tensor(starts, symbols.take(members[stays], axis=0), keys[members[stays]], values[stays])
