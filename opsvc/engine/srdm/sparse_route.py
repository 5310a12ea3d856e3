"""The 2-SRDMs of the sparse route, at a cost linear in the entries of the tensor.

The modes are put in order of descending size, and a mode's *position* is its place in that order. Of a pair, the
*earlier* mode has the directions i and the *later* one j. A rest r without either mode has the matrix
X_r[j, i] = C[r + i + j], and with X_r as a vector over (j, i), j the slower, ‖O‖² R^κλ = Σ_r X_r X_r†.

The (j, i) with j = 0 or i = 0 are the *cross*, and the others the *interior*. Most X_r have no interior, and are
never built. A 2-SRDM takes three steps:

1. The X_r that have an interior (`links`) give all rows and columns of the interior, in one BLAS call.
2. The cross's elements between (0, i) and (0, i') follow from Tr_λ R^κλ = R^κ, less what step 1 gave for j ≥ 1.
   Those between (j, 0) and (j', 0) follow likewise from R^λ.
3. Its *mixed* elements, between (0, i ≥ 1) and (j ≥ 1, 0), are one sparse product for all pairs.

Example, with C[x] = 1, C[y] = 2, C[x, y] = 4 and C[x, y, z] = 3 from `expansion`. Of the pair (x, z), only the rest
{y} has an interior, with X = [[2, 4], [0, 3]]. Over (j, i) = (0, 0), (0, 1), (1, 0), (1, 1):

                4   8   0   6       Step 1 gives the last row and column, 3 · (2, 4, 0, 3).
    30 R^xz =   8  17   0  12       Step 2 gives 17 = 26 − 9, from 30 R^x = [[4, 8], [8, 26]].
                0   0   0   0       Step 3 gives Σ_r C[r + x] C*[r + z] = 0.
                6  12   0   9
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from opsvc.base.limits import Cost
from opsvc.base.on_first_use import sparse
from opsvc.engine.srdm import timings
from opsvc.engine.srdm.fibres import Fibres
from opsvc.engine.srdm.links import Links, MatrixBuilder, count_links, find_links
from opsvc.engine.srdm.route import eigen_seconds, entropy, pair_in_bases
from opsvc.engine.srdm.sparse_singles import SparseSingles
from opsvc.operators.matrices import Array, triangle

_BATCH_NUMBERS = 2**21  # in the working arrays of one batch of pairs
_LARGE_DIMENSION = 300  # a 2-SRDM of more rows is diagonalised in the span of its X_r, if that is smaller
_BYTES_PER_ELEMENT = 100  # of the fibres, for the links and the sparse products
# A block is an eighth of the work, but long enough to repay its setup, and short enough to keep threads even.
_BLOCKS_WANTED = 8
_SHORTEST_BLOCK_SECONDS = 0.012
_LONGEST_BLOCK_SECONDS = 0.05


@dataclass(frozen=True, eq=False)
class _Batch:
    """Pairs whose 2-SRDMs have one shape, and are worked out together."""

    earlier: Array  # [pair] → mode
    later: Array
    earlier_size: int
    later_size: int
    mixed: Array  # [pair, j − 1, i − 1] → Σ_r C[r + i] C*[r + j]
    matrix_starts: Array  # [pair] → its run of matrices among the block's links
    matrix_stops: Array
    has_interior: bool

    @property
    def cross_indices(self) -> Array:
        """Where the cross stands among all (j, i): first (0, i), then (j ≥ 1, 0)."""
        return np.append(np.arange(self.earlier_size), np.arange(1, self.later_size) * self.earlier_size)


class _MixedElements:
    """Step 3: Aᵀ A* for A[r, symbol] = C[r + symbol], taken from the symbols to the modes' directions."""

    def __init__(self, fibres: Fibres, sizes: Array) -> None:
        self.fibres, self.sizes = fibres, sizes
        starts, a = fibres.tensor.starts, fibres.elements
        self.transpose, self.conjugate = a.T.tocsr(), a.conj(copy=False)
        self.direction_starts = np.cumsum([0, *(sizes - 1)])  # the directions j ≥ 1 of all modes, in one run

        # [direction, symbol], with a dense block for each mode
        row_lengths = np.repeat(np.diff(starts), sizes - 1)
        row_starts = np.r_[0, np.cumsum(row_lengths)]
        first_symbols = np.repeat(starts[:-1], sizes - 1)
        columns = np.repeat(first_symbols - row_starts[:-1], row_lengths) + np.arange(row_starts[-1])
        values = np.concatenate([directions[1:, 1:].ravel() for directions in fibres.directions])
        self.all_directions = sparse.csr_array(
            (values, columns, row_starts), shape=(self.direction_starts[-1], starts[-1])
        )

    def of_modes(self, modes: Array) -> Array:
        """[direction j of any mode, place in `modes`, i − 1] → Σ_r C[r + i] C*[r + j], for modes of one size."""
        starts, directions = self.fibres.tensor.starts, self.fibres.directions
        symbols = np.concatenate([np.arange(starts[mode], starts[mode + 1]) for mode in modes])
        by_symbol = (self.transpose[symbols] @ self.conjugate).toarray()
        parts = np.split(by_symbol, np.cumsum(np.diff(starts)[modes])[:-1])
        by_direction = np.concatenate([directions[mode][1:, 1:].conj() @ part for mode, part in zip(modes, parts)])
        shape = self.all_directions.shape[0], len(modes), self.sizes[modes[0]] - 1
        return np.asarray(self.all_directions @ by_direction.T).reshape(shape)


class SparseRoute(SparseSingles):
    """A block is a run of positions, and holds the pairs whose earlier mode stands there."""

    @cached_property
    def _costs(self) -> tuple[Array, float]:
        """Seconds for each position's pairs, and the most bytes that one pair takes."""
        sizes, links = self.sizes[self.order].astype(float), count_links(self)
        is_complex = self.dtype.kind == "c"
        full_size, cross_size = np.outer(sizes, sizes), sizes[:, None] + sizes - 1
        has_interior = (links > 0) | self.shift_couples_all_pairs
        size_with_interior = np.where(
            full_size > _LARGE_DIMENSION, np.minimum(full_size, links + cross_size), full_size
        )
        dimension = np.where(has_interior, size_with_interior, cross_size)
        seconds = eigen_seconds(dimension, is_complex or bool(self.shift.imag))
        seconds += np.where(has_interior, timings.PAIRS_PER_INTERIOR, 0)
        per_matrix = full_size * (timings.PAIRS_PER_ELEMENT + timings.PAIRS_PER_MULTIPLY_ADD * dimension)
        seconds += links * (timings.PAIRS_PER_LINK + per_matrix * (timings.COMPLEX_FACTOR if is_complex else 1))
        numbers = np.triu(3 * links * full_size + 4 * dimension**2, 1).max()  # X and the 2-SRDM, with their copies
        return np.triu(seconds, 1).sum(axis=1), float(numbers * (16 if is_complex else 8))

    @cached_property
    def _tables(self) -> tuple[_MixedElements, MatrixBuilder]:
        return _MixedElements(self.fibres, self.sizes), MatrixBuilder(self)

    def pair_cost(self) -> Cost:
        seconds, pair_bytes = self._costs
        return Cost(float(seconds.sum()), pair_bytes + _BYTES_PER_ELEMENT * self.fibres.elements.nnz)

    def blocks(self) -> list[range]:
        """Runs of positions with modes of one size, each with a share of the work that suits a thread."""
        sizes, seconds = self.sizes[self.order], self._costs[0]
        share = min(max(seconds.sum() / _BLOCKS_WANTED, _SHORTEST_BLOCK_SECONDS), _LONGEST_BLOCK_SECONDS)
        self._tables  # noqa: B018  (built here, so that threads and workers share them)
        blocks, start, load = [], 0, 0.0
        for position in range(len(sizes) - 1):
            load += seconds[position]
            if load >= share or sizes[position + 1] != sizes[start] or position == len(sizes) - 2:
                blocks.append(range(start, position + 1))
                start, load = position + 1, 0.0
        return blocks

    def entropies(self, block: range) -> tuple[Array, Array, Array]:
        links, results = find_links(self, block), []
        for batch in self._batches(block, links):
            eigenvalues = np.linalg.eigvalsh(self._with_same_eigenvalues(batch, links))
            results.append((batch.earlier, batch.later, entropy(eigenvalues / self.norm_squared)))
        earlier, later, values = map(np.concatenate, zip(*results))
        return earlier, later, values

    def pair(self, first: int, second: int) -> Array:
        if self.position[first] > self.position[second]:
            return self.pair(second, first).transpose(1, 0, 3, 2)
        block = range(self.position[first], self.position[first] + 1)
        links = find_links(self, block)
        (batch,) = self._batches(block, links, only_later=int(self.position[second]))
        shape = batch.later_size, batch.earlier_size
        srdm = self._full_srdms(batch, links)[0].reshape(*shape, *shape).transpose(1, 0, 3, 2) / self.norm_squared
        spectra = self._spectra_in_directions
        return pair_in_bases(srdm, spectra[first].vectors, spectra[second].vectors)

    def _batches(self, block: range, links: Links, only_later: int | None = None) -> Iterator[_Batch]:
        """The block's pairs, or only those with the later mode at the position `only_later`."""
        modes, sizes = self.order[block.start : block.stop], self.sizes[self.order]
        mixed_elements, _ = self._tables
        mixed = mixed_elements.of_modes(modes)
        pair_codes = np.arange((block.start + 1) * len(modes), len(sizes) * len(modes))
        later_positions, places = np.divmod(pair_codes, len(modes))
        wanted = (later_positions > places + block.start) if only_later is None else (later_positions == only_later)
        pair_codes, later_positions, places = pair_codes[wanted], later_positions[wanted], places[wanted]
        starts, stops = np.searchsorted(links.pair_code, pair_codes), np.searchsorted(links.pair_code, pair_codes + 1)
        earlier_size, later_sizes = int(sizes[block.start]), sizes[later_positions]
        interiors = (stops > starts) | self.shift_couples_all_pairs
        for later_size in np.unique(later_sizes).tolist():
            for has_interior in (False, True):
                alike = np.flatnonzero((later_sizes == later_size) & (interiors == has_interior))
                dimension = earlier_size * later_size if has_interior else earlier_size + later_size
                for pairs in _split_to_fit(alike, (stops - starts)[alike], dimension):
                    later = self.order[later_positions[pairs]]
                    directions = mixed_elements.direction_starts[later][:, None] + np.arange(later_size - 1)
                    yield _Batch(
                        earlier=modes[places[pairs]],
                        later=later,
                        earlier_size=earlier_size,
                        later_size=later_size,
                        mixed=mixed[directions, places[pairs][:, None]],
                        matrix_starts=starts[pairs],
                        matrix_stops=stops[pairs],
                        has_interior=has_interior,
                    )

    def _with_same_eigenvalues(self, batch: _Batch, links: Links) -> Array:
        """For each pair, the smallest matrix at hand that has the nonzero eigenvalues of ‖O‖² R^κλ."""
        if not batch.has_interior:
            return self._crosses_alone(batch)
        # The cross, each X_r, and a shift's p and t each add at most one to the rank.
        rank = batch.matrix_stops[-1] - batch.matrix_starts[0] + (batch.earlier_size + batch.later_size - 1) + 2
        if batch.earlier_size * batch.later_size >= max(_LARGE_DIMENSION + 1, rank):
            return self._srdm_in_span(batch, links)
        return self._full_srdms(batch, links)

    def _crosses_alone(self, batch: _Batch) -> Array:
        """For pairs without an interior."""
        cross = self._cross(batch, 0, 0)
        if not self.shift:
            return cross
        no_interior = np.zeros((len(batch.earlier), batch.later_size, batch.earlier_size), dtype=self.dtype)
        p, t = self._shift_vectors(batch, no_interior)
        indices = batch.cross_indices
        return self._with_shift(cross, p[:, indices], t[:, indices])

    def _full_srdms(self, batch: _Batch, links: Links) -> Array:
        """‖O‖² R^κλ [pair, j × i, j' × i']."""
        x, shift_vectors = self._matrices(batch, links)
        pair_count, shape = len(batch.earlier), (batch.later_size, batch.earlier_size)
        srdms = np.empty((pair_count, x.shape[1], x.shape[1]), dtype=x.dtype)
        conjugate, first = x.conj() if x.dtype.kind == "c" else x, batch.matrix_starts[0]
        for srdm, start, stop in zip(
            srdms, (batch.matrix_starts - first).tolist(), (batch.matrix_stops - first).tolist()
        ):
            np.dot(x[start:stop].T, conjugate[start:stop], out=srdm)
        by_direction = srdms.reshape(pair_count, *shape, *shape)
        trace_over_j = np.einsum("pjajb->pab", by_direction[:, 1:, :, 1:, :])
        trace_over_i = np.einsum("paibi->pab", by_direction[:, :, 1:, :, 1:])
        return self._with_cross_and_shift(
            srdms, batch.cross_indices, self._cross(batch, trace_over_j, trace_over_i), shift_vectors
        )

    def _srdm_in_span(self, batch: _Batch, links: Links) -> Array:
        """One large pair's 2-SRDM, its interior in an orthonormal basis of what the X_r, p and t span there."""
        x, shift_vectors = self._matrices(batch, links)
        count, indices = len(x), batch.cross_indices
        by_direction = x.reshape(count, batch.later_size, batch.earlier_size)
        trace_over_j = np.tensordot(by_direction[:, 1:, :], by_direction[:, 1:, :].conj(), ((0, 1), (0, 1)))
        trace_over_i = np.tensordot(by_direction[:, :, 1:], by_direction[:, :, 1:].conj(), ((0, 2), (0, 2)))
        vectors = np.concatenate([x, *shift_vectors])
        interior = triangle(np.delete(vectors, indices, axis=1).T).T
        vectors = np.concatenate([vectors[:, indices], interior], axis=1)
        srdms = (vectors[:count].T @ vectors[:count].conj())[None]
        cross = self._cross(batch, trace_over_j, trace_over_i)
        return self._with_cross_and_shift(srdms, np.arange(len(indices)), cross, tuple(vectors[count:, None]))

    def _with_cross_and_shift(
        self, srdms: Array, cross_indices: Array, cross: Array, shift_vectors: tuple[Array, ...]
    ) -> Array:
        """The 2-SRDMs of step 1, with their cross put in and the shift added."""
        srdms = srdms.astype(np.result_type(srdms, cross), copy=False)
        srdms[:, cross_indices[:, None], cross_indices] = cross
        return self._with_shift(srdms, *shift_vectors) if self.shift else srdms

    def _matrices(self, batch: _Batch, links: Links) -> tuple[Array, tuple[Array, ...]]:
        """The X_r with an interior as [matrix, j × i], pair after pair; and p and t, if there is a shift."""
        run, counts = slice(batch.matrix_starts[0], batch.matrix_stops[-1]), batch.matrix_stops - batch.matrix_starts
        x = np.zeros((0, batch.later_size * batch.earlier_size), dtype=self.dtype)
        if counts.any():
            _, builder = self._tables
            x = builder.build(links, run, np.repeat(batch.earlier, counts), np.repeat(batch.later, counts))
            x = x.reshape(len(x), -1)
        if not self.shift:
            return x, ()
        ratios_by_pair = sparse.csr_array(
            (links.ratio[run], np.arange(len(x)), np.r_[0, np.cumsum(counts)]), shape=(len(counts), len(x))
        )
        ratio_sums = (ratios_by_pair @ x).reshape(len(counts), batch.later_size, batch.earlier_size)
        return x, self._shift_vectors(batch, ratio_sums)

    def _cross(self, batch: _Batch, trace_over_j: Array | int, trace_over_i: Array | int) -> Array:
        """Steps 2 and 3, in the order of `cross_indices`, given Σ_{j≥1} R[j i, j i'] and Σ_{i≥1} R[j i, j' i]."""
        size = batch.earlier_size + batch.later_size - 1
        all_i, nonzero_i = slice(batch.earlier_size), slice(1, batch.earlier_size)
        nonzero_j = slice(batch.earlier_size, size)
        earlier_singles = _stack(self.singles, batch.earlier)
        at_zero_i = _stack(self.singles, batch.later) - trace_over_i
        cross = np.zeros((len(batch.earlier), size, size), dtype=self.dtype)
        cross[:, all_i, all_i] = earlier_singles - trace_over_j
        cross[:, nonzero_j, nonzero_j] = at_zero_i[:, 1:, 1:]
        cross[:, nonzero_j, 0] = at_zero_i[:, 1:, 0]
        cross[:, 0, nonzero_j] = at_zero_i[:, 0, 1:]
        # An X_r that was not built may still have a (j ≥ 1, 0), so this element needs the full sum over j.
        cross[:, 0, 0] = earlier_singles[:, 0, 0] - np.einsum("pjj->p", at_zero_i[:, 1:, 1:])
        cross[:, nonzero_j, nonzero_i] = batch.mixed.conj()
        cross[:, nonzero_i, nonzero_j] = batch.mixed.swapaxes(1, 2)
        return cross

    def _shift_vectors(self, batch: _Batch, ratio_sums: Array) -> tuple[Array, Array]:
        """p and t of `sparse_singles` as [pair, j × i], given the interior of Σ_r ρ(r) X_r [pair, j, i].

        The cross of that sum follows from the single modes' sums, as in step 2.
        """
        p_i, p_j = _stack(self.identity, batch.earlier), _stack(self.identity, batch.later)
        ratio_i, ratio_j = (p_i / p_i[:, :1]).conj()[:, 1:], (p_j / p_j[:, :1]).conj()[:, 1:]
        t = ratio_sums.astype(np.result_type(ratio_sums, p_i, p_j, self.ratios))
        t[:, 1:, 0] = _stack(self.ratio_sums, batch.later)[:, 1:] - np.einsum("pji,pi->pj", t[:, 1:, 1:], ratio_i)
        t[:, 0, :] = _stack(self.ratio_sums, batch.earlier) - np.einsum("pji,pj->pi", t[:, 1:, :], ratio_j)
        t *= (self.identity_at_zero / (p_i[:, 0] * p_j[:, 0]).conj())[:, None, None]
        return (p_j[:, :, None] * p_i[:, None, :]).reshape(len(t), -1), t.reshape(len(t), -1)


def _split_to_fit(pairs: Array, matrix_counts: Array, dimension: int) -> list[Array]:
    """Runs of `pairs` whose matrices and 2-SRDMs fill about one batch. A large pair is a run by itself."""
    batch_numbers = np.cumsum((matrix_counts + dimension) * dimension) // _BATCH_NUMBERS
    starts = (
        np.arange(len(pairs)) if dimension > _LARGE_DIMENSION else np.flatnonzero(np.diff(batch_numbers, prepend=-1))
    )
    return [pairs[start:stop] for start, stop in pairwise([*starts.tolist(), len(pairs)])]


def _stack(arrays: list[Array], modes: Array) -> Array:
    """arrays[mode] for each of `modes`, all of one shape."""
    distinct, inverse = np.unique(modes, return_inverse=True)
    return np.array([arrays[mode] for mode in distinct.tolist()])[inverse]
