"""Finding the matrices X_r[j, i] = C[r + i + j] that have an interior, in the terms of `sparse_route`.

A *link* is a fibre of a pair's earlier mode whose rest holds a symbol of the later mode. Without that symbol the
rest is r, and the fibre is the symbol's line of X_r. So the links with the same pair and r make up one *matrix*.
Its line j = 0 and its column i = 0 are the two modes' fibres at r itself.

In the example, the fibre (0, 3) of x at {y, z} is the only link of the pair (x, z), with r = {y}. The fibre of x at
{y} is (2, 4), and z has none there, which gives X_r = [[2, 4], [0, 3]].
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from opsvc.base.on_first_use import sparse
from opsvc.engine.srdm.sparse_singles import SparseSingles
from opsvc.operators.keys import symbol_keys
from opsvc.operators.matrices import Array

_SYMBOLS_AT_ONCE = 2**18  # while links are counted


@dataclass(frozen=True, eq=False)
class Links:
    """Those of a block of earlier modes, sorted by matrix. The matrices are sorted by pair."""

    fibre: Array  # [link]
    symbol: Array  # [link] → that of the later mode
    matrix: Array  # [link]
    pair_code: Array  # [matrix] → the later mode's position × modes in the block + the earlier one's place in it
    rest: Array  # [matrix] → the number of r among the fibres' rests, or −1
    ratio: Array  # [matrix] → ρ(r) of `sparse_singles`; empty without a shift


def _later_symbols(route: SparseSingles, positions: Array, symbols: Array) -> tuple[Array, ...]:
    """The rows and columns of those `symbols` [row, column] whose mode comes after positions[row]."""
    position_of_symbol = np.r_[route.position, -1][route.fibres.mode_of]
    return np.nonzero(position_of_symbol[symbols] > positions[:, None])


def count_links(route: SparseSingles) -> Array:
    """[earlier position, later position] → the number of links."""
    fibres, mode_count = route.fibres, len(route.sizes)
    counts = np.zeros(mode_count**2, dtype=np.int64)
    position_of_fibre = np.repeat(route.position.astype(np.int32), np.diff(fibres.bounds))
    step = max(1, max(_SYMBOLS_AT_ONCE, mode_count**2) // fibres.tensor.symbols.shape[1])
    for start in range(0, len(position_of_fibre), step):
        part = slice(start, start + step)
        earlier, symbols = position_of_fibre[part], fibres.rest_symbols(part)
        rows, columns = _later_symbols(route, earlier, symbols)
        later = route.position[fibres.mode_of[symbols[rows, columns]]]
        counts += np.bincount(earlier[rows] * mode_count + later, minlength=mode_count**2)
    return counts.reshape(mode_count, mode_count)


def find_links(route: SparseSingles, block: range) -> Links:
    """Of the pairs whose earlier mode has its position in `block`."""
    fibres, modes = route.fibres, route.order[block.start : block.stop]
    block_fibres = np.concatenate([np.arange(fibres.bounds[mode], fibres.bounds[mode + 1]) for mode in modes])
    place_in_block = np.repeat(np.arange(len(modes)), np.diff(fibres.bounds)[modes])
    rest_symbols = fibres.rest_symbols(block_fibres)
    rows, columns = _later_symbols(route, place_in_block + block.start, rest_symbols)
    symbols = rest_symbols[rows, columns]

    # Take each link's symbol out of its fibre's rest, and number the distinct sets r that remain.
    fibre_rests = fibres.codes[block_fibres] % len(fibres.rests)
    keys = fibres.rests[fibre_rests[rows]] - symbol_keys(len(fibres.mode_of))[symbols]
    members, r = keys.groups()

    # Sorting by the later mode's position first makes each size of later mode one run of matrices.
    pair_codes = route.position[fibres.mode_of[symbols]] * len(modes) + place_in_block[rows]
    order = np.argsort(pair_codes * len(members) + r)
    pair_codes, r, rows, columns = pair_codes[order], r[order], rows[order], columns[order]
    opens_matrix = (np.diff(pair_codes, prepend=-1) != 0) | (np.diff(r, prepend=-1) != 0)

    ratio = np.ones(0)
    if route.shift:
        symbol_ratios = route.ratios[rest_symbols[rows[opens_matrix]]]
        symbol_ratios[np.arange(len(symbol_ratios)), columns[opens_matrix]] = 1  # the link's symbol is not in r
        ratio = symbol_ratios.prod(axis=1)
    return Links(
        fibre=block_fibres[rows],
        symbol=symbols[order],
        matrix=np.cumsum(opens_matrix) - 1,
        pair_code=pair_codes[opens_matrix],
        rest=fibres.rests.find(keys[members])[r[opens_matrix]],
        ratio=ratio,
    )


class MatrixBuilder:
    """Builds the X_r of many pairs at once."""

    def __init__(self, route: SparseSingles) -> None:
        self.fibres, self.sizes = fibres, sizes = route.fibres, route.sizes
        self.vectors_by_size, self.offsets = fibres.vectors_by_size, fibres.offsets

        # [symbol, j − 1] → its component along direction j of its mode. The first mode is never the later one.
        starts, largest_later_size = fibres.tensor.starts, int(np.sort(sizes)[-2])
        dtype = np.result_type(*{directions.dtype for directions in fibres.directions})
        self.components = np.zeros((starts[-1], largest_later_size - 1), dtype=dtype)
        for mode in route.order[1:].tolist():
            symbols = slice(starts[mode], starts[mode + 1])
            self.components[symbols, : sizes[mode] - 1] = fibres.directions[mode][1:, 1:].conj().T

    def _fibres_at(self, modes: Array, rests: Array) -> Array:
        """[n, direction]: the fibre of modes[n] at rests[n], or zeros. The modes are of one size."""
        codes = modes * len(self.fibres.rests) + rests
        numbers = np.searchsorted(self.fibres.codes, codes)
        is_stored = (rests >= 0) & (self.fibres.codes.take(numbers, mode="clip") == codes)
        rows = np.where(is_stored, numbers + self.offsets[modes], -1)
        return self.vectors_by_size[self.sizes[modes[0]]].take(rows, axis=0)

    def build(self, links: Links, matrices: slice, earlier: Array, later: Array) -> Array:
        """X[matrix, j, i] for a run of matrices of one shape, given the two modes of each."""
        count, later_size, earlier_size = len(earlier), self.sizes[later[0]], self.sizes[earlier[0]]
        run = slice(*np.searchsorted(links.matrix, [matrices.start, matrices.stop]))
        matrix_of_link = links.matrix[run] - matrices.start
        # [matrix × j, link]: a link adds its fibre to each line j ≥ 1 of its matrix, times its symbol's component.
        links_to_lines = sparse.csc_array(
            (
                self.components[links.symbol[run], : later_size - 1].ravel(),
                (matrix_of_link[:, None] * later_size + np.arange(1, later_size)).ravel(),
                np.arange(len(matrix_of_link) + 1) * (later_size - 1),
            ),
            shape=(count * later_size, len(matrix_of_link)),
        )
        rows = links.fibre[run] + self.offsets[earlier[matrix_of_link]]
        lines = links_to_lines @ self.vectors_by_size[earlier_size].take(rows, axis=0)
        x, rests = lines.reshape(count, later_size, earlier_size), links.rest[matrices]
        x[:, 0, :] = self._fibres_at(earlier, rests)
        x[:, :, 0] = self._fibres_at(later, rests)
        x[:, 0, 0] = np.where(rests >= 0, self.fibres.value_at_rest[rests], 0)
        return np.asarray(x)
