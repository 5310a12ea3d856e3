"""The 2-SRDMs of the sparse route, at a cost linear in the entries of the tensor.

The 2-SRDM of a pair has a *cross*, its rows and columns (i, 0) and (0, j), and an *interior*, with both
indices nonzero. Only rests r that have an interior entry C[r + i + j] reach the interior: for those,
the whole matrix X_r[j, i] = C[r + i + j] is built, and Σ_r X_r X_r† is one BLAS call. The cross then
follows from one sparse product, and from the partial traces Tr_λ R^κλ = R^κ.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from opsvc.engine.srdm.route import changed, eigen_seconds, entropy
from opsvc.engine.srdm.sparse_singles import SparseSingles
from opsvc.limits import Cost
from opsvc.operators.keys import symbol_keys
from opsvc.operators.matrices import Array, Matrix, triangle

_BATCH = 2**21  # numbers in the working arrays of one batch of pairs
_LARGE = 300  # a 2-SRDM of more rows is diagonalised on its smaller side, if it has one


@dataclass(frozen=True, eq=False)
class _Links:
    """Each symbol of each fibre's rest whose mode comes later, sorted by (pair, what then remains)."""

    fibre: Array
    symbol: Array
    row: Array
    row_pair: Array  # [row] → the later mode's position × modes in the block + the earlier one's place there
    row_rest: Array  # [row] → its number among the rests, or -1
    row_weight: Array  # [row] → the identity's weight there, where there is a shift


class SparseRoute(SparseSingles):
    def _later(self, mode_position: Array, symbols: Array) -> Array:
        return np.asarray(np.r_[self.position, -1][self.fibres.mode_of][symbols] > mode_position[:, None])

    @cached_property
    def _link_counts(self) -> Array:
        """[earlier position, later position] → links."""
        fibres, count = self.fibres, len(self.sizes)
        counts = np.zeros(count * count, dtype=np.int64)
        own = np.repeat(self.position, np.diff(fibres.bounds))
        step = max(1, 2**22 // fibres.tensor.symbols.shape[1])
        for start in range(0, len(own), step):
            part = slice(start, start + step)
            symbols = fibres.rest_symbols(part)
            at, slot = np.nonzero(self._later(own[part], symbols))
            counts += np.bincount(
                own[part][at] * count + self.position[fibres.mode_of[symbols[at, slot]]], minlength=count**2
            )
        return counts.reshape(count, count)

    @cached_property
    def _costs(self) -> tuple[Array, float]:
        """Seconds for each position's pairs, and the most bytes that one pair takes."""
        sizes, links = self.sizes[self.order].astype(float), self._link_counts
        is_complex = self.dtype.kind == "c"
        whole, cross = np.outer(sizes, sizes), sizes[:, None] + sizes - 1
        linked = (links > 0) | self.everywhere
        side = np.where(linked, np.where(whole > _LARGE, np.minimum(whole, links + cross), whole), cross)
        seconds = eigen_seconds(side, is_complex or bool(self.shift.imag)) + 1e-5 * linked
        seconds += links * (1.5e-7 + whole * (2e-9 + 2e-11 * side) * (3 if is_complex else 1))
        memory = np.triu(3 * links * whole + 4 * side**2, 1).max() * (16 if is_complex else 8)
        return np.triu(seconds, 1).sum(axis=1), float(memory)

    def pair_cost(self) -> Cost:
        return Cost(float(self._costs[0].sum()), self._costs[1] + 100 * len(self.fibres.items[0]))

    def blocks(self) -> list[range]:
        """Runs of positions with modes of one size, each with a share of the work that suits a thread."""
        sizes, seconds = self.sizes[self.order], self._costs[0]
        share = min(max(seconds.sum() / 8, 0.012), 0.05)
        self._edges, self._pooled  # noqa: B018  (built now, so that threads and workers share them)
        blocks, start, load = [], 0, 0.0
        for position in range(len(sizes) - 1):
            load += seconds[position]
            if load >= share or sizes[position + 1] != sizes[start] or position == len(sizes) - 2:
                blocks.append(range(start, position + 1))
                start, load = position + 1, 0.0
        return blocks

    @cached_property
    def _pooled(self) -> tuple[dict[int, Array], Array, Array]:
        """The fibres of all modes of one size as one array, each mode's offset into it, and for each symbol
        its coordinates along the new directions of its mode."""
        fibres, pools = self.fibres, {}
        offsets = np.zeros(len(self.sizes), dtype=np.intp)
        for size in np.unique(self.sizes).tolist():
            modes = np.flatnonzero(self.sizes == size)
            lengths = np.diff(fibres.bounds)[modes]
            offsets[modes] = np.cumsum(lengths) - lengths - fibres.bounds[modes]
            pools[size] = np.concatenate([*(fibres.vectors[mode] for mode in modes), np.zeros((1, size), self.dtype)])
        starts = fibres.tensor.starts
        later = int(np.sort(self.sizes)[-2])  # the largest mode is never the later one of a pair
        turns = np.zeros((starts[-1], later - 1), dtype=np.result_type(*{basis.dtype for basis in fibres.bases}))
        for mode in self.order[1:].tolist():
            turns[starts[mode] : starts[mode + 1], : self.sizes[mode] - 1] = fibres.bases[mode][1:, 1:].conj().T
        return pools, offsets, turns

    @cached_property
    def _edges(self) -> tuple[Matrix, Matrix, Matrix, Array]:
        """A[r, symbol] = C[r + symbol], transposed and conjugated; the map from symbols to the new
        directions i ≥ 1 of all modes; and where each mode's directions start."""
        fibres, starts = self.fibres, self.fibres.tensor.starts
        rests, symbols, values = fibres.items
        matrix = sparse.csr_array((values, (rests, symbols)), shape=(len(fibres.rests), starts[-1]))
        firsts = np.cumsum([0, *(self.sizes - 1)])
        widths = np.repeat(np.diff(starts), self.sizes - 1)
        pointers = np.r_[0, np.cumsum(widths)]
        columns = np.repeat(np.repeat(starts[:-1], self.sizes - 1) - pointers[:-1], widths) + np.arange(pointers[-1])
        data = np.concatenate([basis[1:, 1:].ravel() for basis in fibres.bases])
        turn = sparse.csr_array((data, columns, pointers), shape=(firsts[-1], starts[-1]))
        return matrix.T.tocsr(), matrix.conj(copy=False), turn, firsts

    def _edge_products(self, modes: Array) -> Array:
        """P[direction j of any mode, position in `modes`, i] = Σ_r C[r + i] C*[r + j], for i, j ≥ 1."""
        by_symbol, by_rest, turn, _ = self._edges
        starts, bases = self.fibres.tensor.starts, self.fibres.bases
        raw = (by_symbol[np.concatenate([np.arange(starts[k], starts[k + 1]) for k in modes])] @ by_rest).toarray()
        parts = np.split(raw, np.cumsum(np.diff(starts)[modes])[:-1])
        turned = np.concatenate([bases[k][1:, 1:].conj() @ part for k, part in zip(modes, parts)])
        return np.asarray(turn @ turned.T).reshape(turn.shape[0], len(modes), self.sizes[modes[0]] - 1)

    def _links(self, block: range) -> _Links:
        fibres = self.fibres
        modes = self.order[block.start : block.stop]
        chosen = np.concatenate([np.arange(fibres.bounds[k], fibres.bounds[k + 1]) for k in modes])
        owner = np.repeat(np.arange(len(modes)), np.diff(fibres.bounds)[modes])
        symbols = fibres.rest_symbols(chosen)
        at, slot = np.nonzero(self._later(owner + block.start, symbols))
        symbol = symbols[at, slot]
        keys = fibres.rests[(fibres.codes[chosen] % len(fibres.rests))[at]] - symbol_keys(len(fibres.mode_of))[symbol]
        members, group = keys.groups()
        # Sorting by the later mode's position first makes each size of later mode one run of rows.
        pair = self.position[fibres.mode_of[symbol]] * len(modes) + owner[at]
        order = np.argsort(pair * len(members) + group)
        pair, group, at, slot = pair[order], group[order], at[order], slot[order]
        fresh = (np.diff(pair, prepend=-1) != 0) | (np.diff(group, prepend=-1) != 0)
        weight = np.ones(0)
        if self.shift:
            ratios = self.ratios[symbols[at[fresh]]]
            ratios[np.arange(len(ratios)), slot[fresh]] = 1
            weight = ratios.prod(axis=1)
        rest = fibres.rests.find(keys[members])[group[fresh]]
        return _Links(chosen[at], symbol[order], np.cumsum(fresh) - 1, pair[fresh], rest, weight)

    def _fibres_at(self, modes: Array, rests: Array, size: int) -> Array:
        """[row, index]: each mode's fibre at its rest, or zeros."""
        fibres, (pools, offsets, _) = self.fibres, self._pooled
        codes = modes * len(fibres.rests) + rests
        at = np.searchsorted(fibres.codes, codes)
        found = (rests >= 0) & (fibres.codes.take(at, mode="clip") == codes)
        return pools[size].take(np.where(found, at + offsets[modes], -1), axis=0)

    def _matrices(self, links: _Links, rows: slice, earlier: Array, later: Array) -> Array:
        """X[row, j, i] for a run of rows, whose modes are given row by row."""
        pools, offsets, turns = self._pooled
        count, small, large = len(earlier), self.sizes[later[0]], self.sizes[earlier[0]]
        own = slice(*np.searchsorted(links.row, [rows.start, rows.stop]))
        row = links.row[own] - rows.start
        spread = sparse.csc_array(
            (
                turns[links.symbol[own], : small - 1].ravel(),
                (row[:, None] * small + np.arange(1, small)).ravel(),
                np.arange(len(row) + 1) * (small - 1),
            ),
            shape=(count * small, len(row)),
        )
        matrices = (spread @ pools[large].take(links.fibre[own] + offsets[earlier[row]], axis=0)).reshape(
            count, small, large
        )
        rests = links.row_rest[rows]
        matrices[:, 0, :] = self._fibres_at(earlier, rests, large)
        matrices[:, :, 0] = self._fibres_at(later, rests, small)
        matrices[:, 0, 0] = np.where(rests >= 0, self.fibres.at_rest[rests], 0)
        return np.asarray(matrices)

    def _cross(self, earlier: Array, later: Array, edges: Array, over_j: Array | int, over_i: Array | int) -> Array:
        """The cross [pair, (0, i) then (j ≥ 1, 0), the same], given the sums Σ_{j≥1} R[j i, j i'] and Σ_{i≥1}."""
        large, small = self.sizes[earlier[0]], self.sizes[later[0]]
        cross = np.zeros((len(earlier), large + small - 1, large + small - 1), dtype=self.dtype)
        tail = _gathered(self.singles, later) - over_i
        cross[:, :large, :large] = _gathered(self.singles, earlier) - over_j
        cross[:, large:, large:], cross[:, large:, 0], cross[:, 0, large:] = (
            tail[:, 1:, 1:],
            tail[:, 1:, 0],
            tail[:, 0, 1:],
        )
        # Entries with i = 0 lie outside the rows that were built, so this element needs the full sum over j.
        first = _gathered(self.singles, earlier)[:, 0, 0]
        cross[:, 0, 0] = first - np.einsum("pjj->p", tail[:, 1:, 1:])
        cross[:, large:, 1:large], cross[:, 1:large, large:] = edges.conj(), edges.swapaxes(1, 2)
        return cross

    def _identity_terms(self, earlier: Array, later: Array, weighted: Array) -> tuple[Array, Array]:
        """p and t as [pair, j × i], given the interior of Σ_r ρ(r) X_r."""
        p, q = _gathered(self.identity, earlier), _gathered(self.identity, later)
        rho, sigma = (p / p[:, :1]).conj()[:, 1:], (q / q[:, :1]).conj()[:, 1:]
        trace = weighted.astype(np.result_type(weighted, p, q, self.ratios))
        trace[:, 1:, 0] = _gathered(self.traces, later)[:, 1:] - np.einsum("pji,pi->pj", trace[:, 1:, 1:], rho)
        trace[:, 0, :] = _gathered(self.traces, earlier) - np.einsum("pji,pj->pi", trace[:, 1:, :], sigma)
        trace *= (self.overlap / (p[:, 0] * q[:, 0]).conj())[:, None, None]
        return (q[:, :, None] * p[:, None, :]).reshape(len(p), -1), trace.reshape(len(p), -1)

    def _srdms(self, block: range, only: int | None = None) -> Iterator[tuple[Array, Array, Array]]:
        """Batches of (earlier modes, later modes, matrices with the eigenvalues of their 2-SRDMs).

        With `only`, the whole 2-SRDM [j × i] with the mode at that position.
        """
        modes, sizes = self.order[block.start : block.stop], self.sizes[self.order]
        links, products, firsts = self._links(block), self._edge_products(modes), self._edges[3]
        codes = np.arange((block.start + 1) * len(modes), len(sizes) * len(modes))
        position, owner = np.divmod(codes, len(modes))
        wanted = (position > owner + block.start) if only is None else (position == only)
        codes, position, owner = codes[wanted], position[wanted], owner[wanted]
        low, high = np.searchsorted(links.row_pair, codes), np.searchsorted(links.row_pair, codes + 1)
        large, smalls = sizes[block.start], sizes[position]
        linked = (high > low) | self.everywhere | (only is not None)
        for small in np.unique(smalls).tolist():
            for is_linked in (False, True):
                pairs = np.flatnonzero((smalls == small) & (linked == is_linked))
                side = large * small if is_linked else large + small
                load = np.cumsum(((high - low)[pairs] + side) * side) // _BATCH
                cuts = np.arange(len(pairs)) if side > _LARGE else np.flatnonzero(np.diff(load, prepend=-1))
                for start, stop in pairwise([*cuts.tolist(), len(pairs)]):
                    batch = pairs[start:stop]
                    earlier, later = modes[owner[batch]], self.order[position[batch]]
                    edges = products[firsts[later][:, None] + np.arange(small - 1), owner[batch][:, None]]
                    if is_linked:
                        spans = low[batch], high[batch]
                        yield (
                            earlier,
                            later,
                            self._linked(links, earlier, later, edges, *spans, whole=only is not None),
                        )
                    else:
                        yield earlier, later, self._unlinked(earlier, later, edges)

    def _cross_indices(self, earlier: Array, later: Array) -> Array:
        large = self.sizes[earlier[0]]
        return np.append(np.arange(large), np.arange(1, self.sizes[later[0]]) * large)

    def _unlinked(self, earlier: Array, later: Array, edges: Array) -> Array:
        cross = self._cross(earlier, later, edges, 0, 0)
        if not self.shift:
            return cross
        zeros = np.zeros((len(earlier), self.sizes[later[0]], self.sizes[earlier[0]]), dtype=self.dtype)
        inside = self._cross_indices(earlier, later)
        return self._shifted(cross, *(part[:, inside] for part in self._identity_terms(earlier, later, zeros)))

    def _linked(
        self, links: _Links, earlier: Array, later: Array, edges: Array, low: Array, high: Array, *, whole: bool
    ) -> Array:
        count, small, large = len(earlier), self.sizes[later[0]], self.sizes[earlier[0]]
        rows, lengths, side = slice(low[0], high[-1]), high - low, small * large
        x = np.zeros((0, small, large), dtype=self.dtype)
        if lengths.any():
            x = self._matrices(links, rows, np.repeat(earlier, lengths), np.repeat(later, lengths))
        flat, inside = x.reshape(len(x), side), self._cross_indices(earlier, later)
        terms: tuple[Array, ...] = ()
        if self.shift:
            weights = sparse.csr_array(
                (links.row_weight[rows], np.arange(len(x)), np.r_[0, np.cumsum(lengths)]), (count, len(x))
            )
            terms = self._identity_terms(earlier, later, (weights @ flat).reshape(count, small, large))
        if not whole and side > _LARGE and len(x) + len(inside) + 1 < side:
            over_j = np.tensordot(x[:, 1:, :], x[:, 1:, :].conj(), ((0, 1), (0, 1)))
            over_i = np.tensordot(x[:, :, 1:], x[:, :, 1:].conj(), ((0, 2), (0, 2)))
            # The interior of X, p and t in an orthonormal basis of the few directions that they span.
            stacked = np.concatenate([flat, *terms])
            interior = triangle(np.delete(stacked, inside, axis=1).T).T
            stacked = np.concatenate([stacked[:, inside], interior], axis=1)
            terms, inside = tuple(stacked[len(x) :, None]), np.arange(len(inside))
            srdms = (stacked[: len(x)].T @ stacked[: len(x)].conj())[None]
        else:
            srdms = np.empty((count, side, side), dtype=flat.dtype)
            conjugate = flat.conj() if flat.dtype.kind == "c" else flat
            for srdm, start, stop in zip(srdms, (low - low[0]).tolist(), (high - low[0]).tolist()):
                np.dot(flat[start:stop].T, conjugate[start:stop], out=srdm)
            indexed = srdms.reshape(count, small, large, small, large)
            over_j = np.einsum("pjajb->pab", indexed[:, 1:, :, 1:, :])
            over_i = np.einsum("paibi->pab", indexed[:, :, 1:, :, 1:])
        cross = self._cross(earlier, later, edges, over_j, over_i)
        srdms = srdms.astype(np.result_type(srdms, cross), copy=False)
        srdms[:, inside[:, None], inside] = cross
        return self._shifted(srdms, *terms) if self.shift else srdms

    def entropies(self, block: range) -> tuple[Array, Array, Array]:
        found = [(a, b, entropy(np.linalg.eigvalsh(srdms) / self.total)) for a, b, srdms in self._srdms(block)]
        earlier, later, values = map(np.concatenate, zip(*found))
        return earlier, later, values

    def pair(self, first: int, second: int) -> Array:
        if self.position[first] > self.position[second]:
            return self.pair(second, first).transpose(1, 0, 3, 2)
        start, shape = int(self.position[first]), (self.sizes[second], self.sizes[first])
        ((_, _, srdms),) = self._srdms(range(start, start + 1), only=int(self.position[second]))
        srdm = srdms[0].reshape(shape * 2).transpose(1, 0, 3, 2) / self.total
        return changed(srdm, self._local[first].vectors, self._local[second].vectors)


def _gathered(arrays: list[Array], modes: Array) -> Array:
    """arrays[mode] for each of `modes`, all of one shape."""
    distinct, inverse = np.unique(modes, return_inverse=True)
    return np.array([arrays[mode] for mode in distinct.tolist()])[inverse]
