"""The sparse tensor, grouped under what remains of an entry when one of its modes is taken out.

A *rest* r is a set of symbols, and r + i is that set with index i of one more mode; r + 0 is r. The *fibre* of
mode κ at a rest without κ is the vector C[r + i] over that mode's indices i. It is stored where any i ≥ 1 occurs.
The entries in none of κ's fibres lie *outside*: they have i = 0, and so add only to one element of its 1-SRDM,

    ‖O‖² R^κ = Σ fibre · fibre† + (Σ|C|² outside) · |0⟩⟨0|.

Example, with C[x] = 1, C[y] = 2, C[x, y] = 4 and C[x, y, z] = 3 from `expansion`:

    mode   fibres, each at its rest                          Σ|C|² outside   30 R^κ
    x      (0, 1) at { }   (2, 4) at {y}   (0, 3) at {y, z}   0               [[4, 8], [8, 26]]
    z      (4, 3) at {x, y}                                   1 + 4           [[21, 12], [12, 9]]

A mode may have more indices than its fibres span. So the fibres are stored in the mode's *directions*: an
orthonormal basis of what they and the identity span, of which the first is still factor 0.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from opsvc.base import threads
from opsvc.base.on_first_use import sparse
from opsvc.engine.coordinates.products import Products
from opsvc.engine.srdm import timings
from opsvc.engine.srdm.expansion import Tensor
from opsvc.engine.srdm.route import with_few_rows
from opsvc.operators.keys import Keys, index_type, symbol_keys
from opsvc.operators.matrices import Array
from opsvc.operators.sweeps import svd

_SINGULAR_VALUE_NOISE = 2e-15  # relative to the largest
_LEAST_SAFE_DIFFERENCE = 1e-6  # a smaller share of a sum has lost too many digits if found by subtraction


@dataclass(frozen=True, eq=False)
class Fibres:
    """Fibres are sorted by mode, then by rest: those of mode κ are bounds[κ] to bounds[κ + 1]."""

    tensor: Tensor
    mode_of: Array  # [symbol] → its mode; −1 for symbol 0
    rests: Keys  # sorted; they include the entries themselves
    value_at_rest: Array  # [rest] → C[r]
    codes: Array  # [fibre] → mode × number of rests + rest, which ascends
    bounds: Array
    entry: Array  # [fibre] → an entry in it
    column: Array  # [fibre] → where that entry has the mode's symbol
    elements: sparse.csr_array  # [rest, symbol] → C[rest + symbol]: the fibres' elements with i ≥ 1
    directions: list[Array]  # per mode, [direction, index]
    # For the modes with so many directions, [row, direction]. The last row is zeros, for a fibre that is not stored.
    vectors_by_size: dict[int, Array]
    offsets: Array  # [mode] → from a fibre's number to its row there
    squares_outside: Array  # [mode] → Σ|C|² over the entries that are in none of its fibres

    def vectors_of(self, mode: int) -> Array:
        """[fibre, direction]."""
        start, stop = self.bounds[mode : mode + 2] + self.offsets[mode]
        return self.vectors_by_size[len(self.directions[mode])][start:stop]

    @property
    def vectors(self) -> list[Array]:
        return [self.vectors_of(mode) for mode in range(len(self.directions))]

    def rest_symbols(self, fibres: Array | slice) -> Array:
        """[fibre, column]: the symbols of each one's rest."""
        symbols = self.tensor.symbols.take(self.entry[fibres], axis=0)
        symbols[np.arange(len(symbols)), self.column[fibres]] = 0
        return symbols


def _number_rests(tensor: Tensor, entries: Array, symbols: Array) -> tuple[Keys, Array, Array]:
    """The distinct rests; which of them each entry is; and which is left of each of `entries` without its symbol."""
    keys = tensor.keys.followed_by(tensor.keys[entries] - symbol_keys(int(tensor.starts[-1]))[symbols])
    members, rest = keys.groups()
    rest = rest.astype(index_type(len(rest)))
    return keys[members], rest[: len(tensor.values)], rest[len(tensor.values) :]


def _directions(fibres: Array, identity: Array) -> Array:
    """[direction, index] for one mode, from its fibres [fibre, i ≥ 1]."""
    rows = with_few_rows(fibres)
    if identity[1:].any():  # at the fibres' size, so that neither is taken for the other's rounding
        rows = np.vstack([rows, identity[1:] * ((np.linalg.norm(rows) or 1) / np.linalg.norm(identity[1:]))])
    span = np.zeros((0, fibres.shape[1]))
    if rows.size:
        _, values, span = svd(rows)
        span = span[values > _SINGULAR_VALUE_NOISE * values[0]]
    directions = np.zeros((len(span) + 1, fibres.shape[1] + 1), dtype=span.dtype)
    directions[0, 0], directions[1:, 1:] = 1, span
    return directions


def _room_for_vectors(directions: list[Array], bounds: Array, dtype: DTypeLike) -> tuple[dict[int, Array], Array]:
    """`vectors_by_size`, as zeros, and `offsets`."""
    sizes, offsets, arrays = np.array(list(map(len, directions))), np.zeros(len(directions), dtype=np.intp), {}
    dtype = np.result_type(dtype, *{of_mode.dtype for of_mode in directions})
    for size in np.unique(sizes).tolist():
        modes = np.flatnonzero(sizes == size)
        counts = np.diff(bounds)[modes]
        offsets[modes] = np.cumsum(counts) - counts - bounds[modes]
        arrays[size] = np.zeros((counts.sum() + 1, size), dtype)
    return arrays, offsets


def group_fibres(tensor: Tensor, products: Products) -> Fibres:
    mode_count, starts = len(products.ranks), tensor.starts
    mode_of = np.repeat(np.arange(-1, mode_count), np.diff(starts, prepend=0))

    # Each symbol of each entry is an element of one fibre.
    entries, columns = np.nonzero(tensor.symbols)
    entries, columns = entries.astype(index_type(len(tensor.values))), columns.astype(np.int16)
    symbols = tensor.symbols[entries, columns]
    rests, rest_of_entry, rest_of_element = _number_rests(tensor, entries, symbols)
    value_at_rest = np.zeros(len(rests), dtype=tensor.values.dtype)
    value_at_rest[rest_of_entry] = tensor.values

    # Sorted by mode and rest, the elements of a fibre are neighbours.
    codes = mode_of[symbols] * len(rests) + rest_of_element
    order = np.argsort(codes)
    codes, entries, columns, symbols = codes[order], entries[order], columns[order], symbols[order]
    values = tensor.values[entries]
    by_rest = sparse.csr_array((values, (rest_of_element[order], symbols)), shape=(len(rests), starts[-1]))
    del order, rest_of_element
    opens_fibre = np.diff(codes, prepend=-1) != 0
    fibre_of_element = np.cumsum(opens_fibre, dtype=index_type(len(codes))) - 1
    first_codes = np.arange(mode_count + 1) * len(rests)
    element_bounds = np.searchsorted(codes, first_codes)
    codes = codes[opens_fibre]
    bounds = np.searchsorted(codes, first_codes)
    squares = np.abs(value_at_rest) ** 2
    total = squares.sum()

    def by_index(mode: int) -> Array:
        """[fibre, i ≥ 1]."""
        elements = slice(element_bounds[mode], element_bounds[mode + 1])
        fibres = np.zeros((bounds[mode + 1] - bounds[mode], products.ranks[mode] - 1), dtype=values.dtype)
        fibres[fibre_of_element[elements] - bounds[mode], symbols[elements] - starts[mode]] = values[elements]
        return fibres

    def directions_of(mode: int) -> Array:
        return _directions(by_index(mode), products.identity[mode])

    def store_vectors(mode: int) -> float:
        """Gives Σ|C|² outside."""
        fibre_rests = codes[bounds[mode] : bounds[mode + 1]] - first_codes[mode]
        vectors = vectors_by_size[len(directions[mode])][bounds[mode] + offsets[mode] :][: len(fibre_rests)]
        vectors[:, 0], vectors[:, 1:] = value_at_rest[fibre_rests], by_index(mode) @ directions[mode][1:, 1:].conj().T
        outside = total - np.vdot(vectors, vectors).real
        if outside < _LEAST_SAFE_DIFFERENCE * total:
            other_squares, own_entries = squares.copy(), entries[element_bounds[mode] : element_bounds[mode + 1]]
            other_squares[fibre_rests] = other_squares[rest_of_entry[own_entries]] = 0
            outside = other_squares.sum()
        return float(outside)

    seconds = len(entries) * timings.DIRECTIONS_PER_SYMBOL
    directions = list(threads.each("1-SRDMs", directions_of, range(mode_count), seconds))
    vectors_by_size, offsets = _room_for_vectors(directions, bounds, values.dtype)
    squares_outside = list(threads.each("Storing the fibres", store_vectors, range(mode_count), seconds))
    return Fibres(
        tensor=tensor,
        mode_of=mode_of,
        rests=rests,
        value_at_rest=value_at_rest,
        codes=codes,
        bounds=bounds,
        entry=entries[opens_fibre],
        column=columns[opens_fibre],
        elements=by_rest,
        directions=directions,
        vectors_by_size=vectors_by_size,
        offsets=offsets,
        squares_outside=np.array(squares_outside),
    )
