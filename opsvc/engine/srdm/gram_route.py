"""The Gram route, which is the paper's: O(d²·S²), on tiles of terms with running products over modes.

R^κ = Σ_ab c_a c*_b Π_{γ≠κ} Ω^γ[a, b] · ν^κ_a ν^κ†_b, where Ω^γ[a, b] = ν^γ_a · ν^γ*_b; R^κλ likewise.
Term a of the S terms has the coefficient c_a, and on mode κ of the d modes a factor with the coordinates ν^κ_a.
A *tile* is the part of an S × S matrix for two runs of terms. Only those on and right of the diagonal are made.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from opsvc.base import threads
from opsvc.base.limits import Cost
from opsvc.engine.coordinates.products import Products, zero_operator
from opsvc.engine.srdm import timings
from opsvc.engine.srdm.route import Route, Spectrum, eigen_seconds, entropy, pair_in_bases
from opsvc.operators.keys import group_sums
from opsvc.operators.matrices import Array, as_array
from opsvc.operators.terms import Terms

_CACHED_NUMBERS = 2**21  # in one tile of every mode
_WORKING_BYTES = 1e8  # the tiles of all threads
_OVERLAP_TILE_SIZE = 256
_SQUARES_NOISE = 1e-14  # ‖O‖² is rounding below this share of the coefficients' squares,
_COEFFICIENT_NOISE = 3e-15  # and ‖O‖ below this share of the largest coefficient before terms were added up
_EIGENVALUE_NOISE = 1e-16


def _tile_size(mode_count: int) -> int:
    return int(np.clip(math.sqrt(_CACHED_NUMBERS / mode_count), 16, 192))


def _tile_count(term_count: int, mode_count: int) -> float:
    return (term_count / _tile_size(mode_count) + 1) ** 2 / 2


def _slices(count: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, count, step)]


def _times(matrix: Array, columns: Array) -> Array:
    """matrix · columns, without making a real matrix complex."""
    if matrix.dtype.kind != "c" and columns.dtype.kind == "c":
        return np.asarray((matrix @ np.ascontiguousarray(columns).view(float)).view(complex))
    return np.asarray(matrix @ columns)


class _Tiles:
    """Ω [mode, a, b] for one tile at a time, in arrays that are reused and stay in the cache."""

    def __init__(self, factors: Sequence[Array], size: int) -> None:
        self.factors = factors
        self.adpair_factorss = [nu.conj().T.copy() for nu in factors]
        self.space = np.empty((2 * len(factors) + 2, size * size), dtype=np.result_type(*{f.dtype for f in factors}))

    def other_modes(self, a: slice, b: slice, first: int | None) -> Iterator[tuple[int, Array]]:
        """For each mode κ, the product of Ω over all others; or for each mode after `first`, over all but those two.

        A tile on the diagonal is halved, as its adpair_factors is added later.
        """
        count, shape = len(self.factors), (len(self.factors[0][a]), len(self.factors[0][b]))
        *arrays, running, result = (row[: shape[0] * shape[1]].reshape(shape) for row in self.space)
        omegas, after, start = arrays[:count], arrays[count:], 0 if first is None else first + 1
        # At mode k, `running` is the product over the modes before it, and after[k] over those after it.
        running.fill(0.5 if a == b else 1.0)
        after[-1].fill(1.0)
        for k in reversed(range(count)):
            if k != first:
                np.matmul(self.factors[k][a], self.adpair_factorss[k][:, b], out=omegas[k])
                if k < start:
                    running *= omegas[k]
                elif k > start:
                    np.multiply(after[k], omegas[k], out=after[k - 1])
        for k in range(start, count):
            yield k, np.multiply(running, after[k], out=result)
            running *= omegas[k]


def singles_cost(products: Products) -> Cost:
    term_count, ranks = len(products.terms) + 1, np.array(products.ranks, dtype=float)
    per_element = timings.GRAM_SINGLE_PER_ELEMENT + timings.GRAM_SINGLE_PER_COORDINATE * ranks
    seconds = term_count**2 / 2 * per_element + term_count * timings.GRAM_PER_MULTIPLY_ADD * ranks**2
    seconds *= timings.COMPLEX_FACTOR if products.is_complex else 1
    seconds += timings.GRAM_SINGLE_PER_TILE * _tile_count(term_count, len(ranks))
    seconds += timings.EIGENVECTORS_FACTOR * eigen_seconds(ranks, products.is_complex)
    return Cost(float(seconds.sum()), float((term_count * ranks + 3 * ranks**2).sum()) * 16 + _WORKING_BYTES)


def pairs_cost(term_count: int, nspo_counts: Sequence[int], is_complex: bool) -> Cost:
    """Summed over the kinds of pair, which differ in their two modes' numbers of NSPOs."""
    mode_count = len(nspo_counts)
    sizes, repeats = np.unique(np.array(nspo_counts, dtype=float), return_counts=True)
    pair_counts, dimensions = (np.outer(repeats, repeats) - np.diag(repeats)) / 2, np.outer(sizes, sizes)
    per_element = timings.GRAM_PAIR_PER_ELEMENT + timings.GRAM_PAIR_PER_COORDINATE * dimensions
    by_tiles = term_count**2 / 2 * per_element + term_count * timings.GRAM_PER_MULTIPLY_ADD * dimensions**2
    by_tiles *= timings.COMPLEX_FACTOR if is_complex else 1
    by_tiles += timings.GRAM_PAIR_PER_TILE * _tile_count(term_count, mode_count)
    by_tiles += eigen_seconds(dimensions, is_complex) + timings.GRAM_PAIR_SETUP
    among_terms = (timings.EIGENVECTORS_FACTOR + 1) * eigen_seconds(term_count, is_complex)
    among_terms += term_count**2 * mode_count * timings.GRAM_UNTILED_PER_ELEMENT
    seconds = float((pair_counts * np.where(dimensions > term_count, among_terms, by_tiles)).sum())
    largest = float(np.where(pair_counts > 0, np.minimum(dimensions, term_count), 0).max())
    numbers = largest * (6 * term_count if largest == term_count else (largest + term_count) * mode_count)
    return Cost(seconds, 16 * numbers + _WORKING_BYTES)


def one_term_a_mode(products: Products) -> Products:
    """Add up the terms on at most one mode, so that a large constant cancels before anything is squared."""
    terms, coordinates = products.terms, list(products.coordinates)
    one_mode_terms = np.flatnonzero(terms.lengths == 1)
    modes, factors = terms.modes[terms.offsets[one_mode_terms]], terms.factors[terms.offsets[one_mode_terms]]
    starts = np.cumsum([0, *products.counts])
    weights = group_sums(starts[modes] + factors, products.coefficients[one_mode_terms], starts[-1])
    constant = products.coefficients[terms.lengths == 0].sum()
    new_terms, new_coefficients = [], []
    for mode in np.unique(modes).tolist():
        vector = weights[starts[mode] : starts[mode + 1]] / products.scale @ coordinates[mode]
        constant, vector[0] = constant + vector[0] * products.scale, 0
        if size := float(np.linalg.norm(vector)):
            new_terms.append([(mode, products.counts[mode])])
            new_coefficients.append(size * products.scale)
            coordinates[mode] = np.vstack([as_array(coordinates[mode]), vector / size])
    couplings = products.take(np.flatnonzero(terms.lengths > 1))
    return replace(
        couplings,
        coordinates=tuple(coordinates),
        coefficients=np.r_[couplings.coefficients, new_coefficients, constant],
        terms=Terms.joined([couplings.terms, Terms.from_lists([*new_terms, []])]),
    )


def _factors(products: Products) -> list[Array]:
    """Per mode, ν [term, k]."""
    table = products.terms.table(len(products.ranks))
    return [as_array(coordinates[factors]) for coordinates, factors in zip(products.coordinates, table)]


def overlap(left: Products, right: Products) -> complex:
    """⟨left, right⟩ divided by both scales, for two operators without a shift in the same frames."""
    bras, kets = _factors(left), _factors(right)

    def row_of_tiles(a: slice) -> complex:
        total = 0j
        for b in _slices(len(right.terms), _OVERLAP_TILE_SIZE):
            product: Array = np.ones(1)
            for bra, ket in zip(bras, kets):
                product = product * (bra[a].conj() @ ket[b].T)
            total += np.vdot(left.coefficients[a] / left.scale, product @ (right.coefficients[b] / right.scale)).item()
        return total

    seconds = len(left.terms) * len(right.terms) * timings.OVERLAP_ROUGHLY
    return sum(threads.each("Norms", row_of_tiles, _slices(len(left.terms), _OVERLAP_TILE_SIZE), seconds), 0j)


class GramRoute(Route):
    name = "gram"

    def __init__(self, products: Products) -> None:
        largest_coefficient = products.scale
        products = one_term_a_mode(products.without_shift().merged())
        self.coefficients = products.coefficients / products.scale
        self.factors = _factors(products)
        self.is_complex = products.is_complex
        self.slices = _slices(len(products.terms), min(len(products.terms), _tile_size(len(self.factors))))
        halves: list[Array] = [np.zeros(1)] * len(self.factors)
        seconds = singles_cost(products).seconds
        for parts in threads.each("1-SRDMs", self._singles_from_row, range(len(self.slices)), seconds):
            halves = [half + part for half, part in zip(halves, parts)]
        singles = [half + half.conj().T for half in halves]
        norm_squared = float(np.trace(singles[0]).real)
        squares = float(np.vdot(self.coefficients, self.coefficients).real)
        self.norm = products.scale * math.sqrt(max(norm_squared, 0))
        if norm_squared <= _SQUARES_NOISE * squares or self.norm < _COEFFICIENT_NOISE * largest_coefficient:
            raise zero_operator()
        self.cancellation = squares / norm_squared
        self.coefficients = self.coefficients / math.sqrt(norm_squared)
        self.spectra = [Spectrum.of_matrix(single / np.trace(single).real) for single in singles]

    def _singles_from_row(self, index: int) -> list[Array]:
        """Half of each R^κ from one row of tiles, on and right of the diagonal; the rest is its adpair_factors."""
        a, tiles = self.slices[index], _Tiles(self.factors, self.slices[0].stop)
        sums: list[Array] = [np.zeros(1)] * len(self.factors)
        for b in self.slices[index:]:
            for k, product in tiles.other_modes(a, b, None):
                sums[k] = sums[k] + _times(product, (self.coefficients[b, None] * self.factors[k][b]).conj())
        return [(self.coefficients[a, None] * nu[a]).T @ total for nu, total in zip(self.factors, sums)]

    @cached_property
    def _factors_in_nspos(self) -> list[Array]:
        """ν in the NSPOs whose eigenvalues are not mere rounding."""
        counts = [max(1, np.count_nonzero(spectrum.values > _EIGENVALUE_NOISE)) for spectrum in self.spectra]
        nspos = [spectrum.vectors[:count] for spectrum, count in zip(self.spectra, counts)]
        return [nu @ vectors.conj().T for nu, vectors in zip(self.factors, nspos)]

    def pair_cost(self) -> Cost:
        return pairs_cost(len(self.coefficients), [nu.shape[1] for nu in self._factors_in_nspos], self.is_complex)

    def blocks(self) -> list[range]:
        return [range(k, k + 1) for k in range(len(self._factors_in_nspos) - 1)]

    def _pairs(self, first: int, later: Sequence[int], factors: Sequence[Array]) -> list[Array]:
        """R^κλ [i × j, i' × j'] for one mode κ and ascending later modes λ."""
        first_factors = (self.coefficients[:, None] * factors[first]).conj()
        pair_factors = {
            k: (first_factors[:, :, None] * factors[k].conj()[:, None, :]).reshape(len(first_factors), -1)
            for k in later
        }
        sums = {k: np.zeros(pair_factors[k].shape, dtype=complex if self.is_complex else float) for k in later}
        tiles = _Tiles(self.factors, self.slices[0].stop)
        for a, b in combinations_with_replacement(self.slices if later else [], 2):
            for k, product in tiles.other_modes(a, b, first):
                if k in sums:
                    sums[k][a] += _times(product, pair_factors[k][b])
        halves = (pair_factors[k].conj().T @ sums[k] for k in later)
        return [half + half.conj().T for half in halves]

    def _among_terms(self, first: int, second: int) -> Array:
        """An S × S matrix with the nonzero eigenvalues of a 2-SRDM that has more than S rows."""
        on_pair = np.outer(self.coefficients, self.coefficients.conj())
        on_other_modes: Array = np.ones(1)
        for k, nu in enumerate(self.factors):
            if k in (first, second):
                on_pair = on_pair * (nu @ nu.conj().T)
            else:
                on_other_modes = on_other_modes * (nu @ nu.conj().T)
        values, vectors = np.linalg.eigh(on_other_modes)
        root = vectors[:, values > 0] * np.sqrt(values[values > 0])
        return np.asarray(root.T @ on_pair @ root.conj())

    def entropies(self, block: range) -> tuple[Array, Array, Array]:
        first, sizes = block.start, [nu.shape[1] for nu in self._factors_in_nspos]
        later = range(first + 1, len(sizes))
        by_tiles = [k for k in later if sizes[first] * sizes[k] <= len(self.coefficients)]
        srdms = dict(zip(by_tiles, self._pairs(first, by_tiles, self._factors_in_nspos)))
        spectra = (np.linalg.eigvalsh(srdms[k] if k in srdms else self._among_terms(first, k)) for k in later)
        entropies = np.array([entropy(values / values.sum()) for values in spectra])
        return np.full(len(later), first), np.array(later), entropies

    def pair(self, first: int, second: int) -> Array:
        if first > second:
            return self.pair(second, first).transpose(1, 0, 3, 2)
        shape = (self.factors[first].shape[1], self.factors[second].shape[1])
        srdm = self._pairs(first, [second], self.factors)[0].reshape(shape * 2)
        return pair_in_bases(srdm, self.spectra[first].vectors, self.spectra[second].vectors)
