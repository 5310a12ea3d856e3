"""The sparse tensor, grouped under what remains of an entry when one of its modes is taken out.

A *rest* r is a set of symbols. The *fibre* of mode κ at a rest without κ is the vector C[r + i] over
that mode's indices i; it is stored where any i ≥ 1 occurs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from opsvc.engine import threads
from opsvc.engine.coordinates.products import Products
from opsvc.engine.srdm.expansion import Tensor
from opsvc.engine.srdm.route import shortened
from opsvc.operators.keys import Keys, symbol_keys
from opsvc.operators.matrices import Array
from opsvc.operators.sweeps import svd


@dataclass(frozen=True, eq=False)
class Fibres:
    """Fibres are sorted by mode, then by rest: those of mode κ are bounds[κ] to bounds[κ + 1].

    A mode's indices i ≥ 1 are turned to as few as its fibres and the identity need: `bases[κ]` [m, k]
    holds the new directions, of which the first is still factor 0, and `vectors[κ]` [fibre, m] the fibres.
    """

    tensor: Tensor
    mode_of: Array  # [symbol]
    rests: Keys  # sorted; they include the entries themselves
    at_rest: Array  # [rest] → C[r]
    codes: Array  # [fibre] → mode × rests + rest
    bounds: Array
    entry: Array  # [fibre] → an entry in it
    slot: Array  # [fibre] → where that entry has the mode's symbol
    items: tuple[Array, Array, Array]  # the rest, symbol and value of each symbol of each entry
    bases: list[Array]
    vectors: list[Array]
    outside: Array  # [mode] → Σ|C|² over the entries that are in none of its fibres

    def rest_symbols(self, fibres: Array | slice) -> Array:
        """[fibre, slot]: the symbols of each one's rest."""
        symbols = self.tensor.symbols.take(self.entry[fibres], axis=0)
        symbols[np.arange(len(symbols)), self.slot[fibres]] = 0
        return symbols


def group_fibres(tensor: Tensor, products: Products) -> Fibres:
    count, starts, size = len(products.ranks), tensor.starts, len(tensor.values)
    mode_of = np.repeat(np.arange(-1, count), np.diff(starts, prepend=0))
    entries, slots = np.nonzero(tensor.symbols)
    symbols = tensor.symbols[entries, slots]
    keys = tensor.keys.followed_by(tensor.keys[entries] - symbol_keys(int(starts[-1]))[symbols])
    members, group = keys.groups()
    rests, entry_rest, item_rest = keys[members], group[:size], group[size:]
    del keys
    at_rest = np.zeros(len(rests), dtype=tensor.values.dtype)
    at_rest[entry_rest] = tensor.values

    codes = mode_of[symbols] * len(rests) + item_rest
    order = np.argsort(codes)
    codes, entries, slots, symbols = codes[order], entries[order], slots[order], symbols[order]
    fresh = np.diff(codes, prepend=-1) != 0
    fibre = np.cumsum(fresh) - 1
    edges = np.arange(count + 1) * len(rests)
    item_bounds = np.searchsorted(codes, edges)
    codes, values = codes[fresh], tensor.values[entries]
    bounds = np.searchsorted(codes, edges)
    weights = np.abs(at_rest) ** 2
    total = weights.sum()

    def reduce(mode: int) -> tuple[Array, Array, float]:
        items, rest = (slice(*item_bounds[mode : mode + 2]), codes[bounds[mode] : bounds[mode + 1]] - edges[mode])
        raw = np.zeros((len(rest), products.ranks[mode] - 1), dtype=values.dtype)
        raw[fibre[items] - bounds[mode], symbols[items] - starts[mode]] = values[items]
        basis = _directions(raw, products.identity[mode])
        vectors = np.concatenate([at_rest[rest, None], raw @ basis[1:, 1:].conj().T], axis=1)
        outside = total - np.vdot(vectors, vectors).real
        if outside < 1e-6 * total:  # the difference has lost its digits
            others = weights.copy()
            others[rest] = others[entry_rest[entries[items]]] = 0
            outside = others.sum()
        return basis, vectors, outside

    bases, vectors, outside = zip(*threads.each("1-SRDMs", reduce, range(count), len(entries) * 1e-7))
    items = (item_rest[order], symbols, values)
    return Fibres(
        tensor, mode_of, rests, at_rest, codes, bounds, entries[fresh], slots[fresh], items,
        list(bases), list(vectors), np.array(outside),
    )  # fmt: skip


def _directions(raw: Array, identity: Array) -> Array:
    rows = shortened(raw)
    if identity[1:].any():
        rows = np.vstack([rows, identity[1:] * ((np.linalg.norm(rows) or 1) / np.linalg.norm(identity[1:]))])
    found = np.zeros((0, raw.shape[1]))
    if rows.size:
        _, values, found = svd(rows)
        found = found[values > 2e-15 * values[0]]
    basis = np.zeros((len(found) + 1, raw.shape[1] + 1), dtype=found.dtype)
    basis[0, 0], basis[1:, 1:] = 1, found
    return basis
