"""The Gram route, which is the paper's: O(d²·S²), on blocks of terms with running products over modes.

R^κ = Σ_ab c_a c*_b Π_{γ≠κ} Ω^γ[a, b] · ν^κ_a ν^κ†_b, where Ω^γ[a, b] = ν^γ_a · ν^γ*_b; R^κλ likewise.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from opsvc.engine import threads
from opsvc.engine.coordinates.products import Products, zero_operator
from opsvc.engine.srdm.route import Route, Spectrum, changed, eigen_seconds, entropy
from opsvc.limits import Cost
from opsvc.operators.keys import group_sums
from opsvc.operators.matrices import Array, as_array
from opsvc.operators.terms import Terms


def _block_size(modes: int) -> int:
    return int(np.clip(math.sqrt(2**21 / modes), 16, 192))


def _slices(count: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, count, step)]


def _times(matrix: Array, columns: Array) -> Array:
    """matrix · columns, without making a real matrix complex."""
    if matrix.dtype.kind != "c" and columns.dtype.kind == "c":
        return np.asarray((matrix @ np.ascontiguousarray(columns).view(float)).view(complex))
    return np.asarray(matrix @ columns)


class _Overlaps:
    """Ω [mode, a, b] for one block of terms at a time, in arrays that are reused and stay in the cache."""

    def __init__(self, factors: Sequence[Array], size: int) -> None:
        self.factors = factors
        self.adjoints = [own.conj().T.copy() for own in factors]
        self.space = np.empty((2 * len(factors) + 2, size * size), dtype=np.result_type(*{f.dtype for f in factors}))

    def outside(self, a: slice, b: slice, first: int | None) -> Iterator[tuple[int, Array]]:
        """For each mode κ, the product of Ω over all others; or for each mode after `first`, over all but those two.

        A block on the diagonal is halved, as its adjoint is added later.
        """
        count, shape = len(self.factors), (len(self.factors[0][a]), len(self.factors[0][b]))
        *arrays, running, result = (row[: shape[0] * shape[1]].reshape(shape) for row in self.space)
        omegas, after, start = arrays[:count], arrays[count:], 0 if first is None else first + 1
        running.fill(0.5 if a == b else 1.0)
        after[-1].fill(1.0)
        for k in reversed(range(count)):
            if k != first:
                np.matmul(self.factors[k][a], self.adjoints[k][:, b], out=omegas[k])
                if k < start:
                    running *= omegas[k]
                elif k > start:
                    np.multiply(after[k], omegas[k], out=after[k - 1])
        for k in range(start, count):
            yield k, np.multiply(running, after[k], out=result)
            running *= omegas[k]


def singles_cost(products: Products) -> Cost:
    count, ranks = len(products.terms) + 1, np.array(products.ranks, dtype=float)
    weight = 3 if products.is_complex else 1
    steps = (count / _block_size(len(ranks)) + 1) ** 2 / 2
    seconds = (count**2 / 2 * (2e-9 + 8e-11 * ranks) + count * 4e-11 * ranks**2) * weight + 2.5e-5 * steps
    seconds += 4 * eigen_seconds(ranks, weight > 1)
    return Cost(float(seconds.sum()), float((count * ranks + 3 * ranks**2).sum()) * 16 + 1e8)


def pairs_cost(count: int, sizes: Sequence[int], is_complex: bool) -> Cost:
    """For `count` terms, and modes with these numbers of NSPOs."""
    values, repeats = np.unique(np.array(sizes, dtype=float), return_counts=True)
    pairs = (np.outer(repeats, repeats) - np.diag(repeats)) / 2
    side, weight = np.outer(values, values), 3 if is_complex else 1
    steps = (count / _block_size(len(sizes)) + 1) ** 2 / 2
    direct = (count**2 / 2 * (2.5e-9 + 5e-11 * side) + count * 4e-11 * side**2) * weight + 3e-5 * steps
    direct += eigen_seconds(side, is_complex) + 4e-5
    smaller = 5 * eigen_seconds(count, is_complex) + count**2 * len(sizes) * 3e-9
    largest = float(np.where(pairs > 0, np.minimum(side, count), 0).max())
    memory = 16 * largest * (6 * count if largest == count else (largest + count) * len(sizes))
    return Cost(float((pairs * np.where(side > count, smaller, direct)).sum()), memory + 1e8)


def one_term_a_mode(products: Products) -> Products:
    """Add up the terms on at most one mode, so that a large constant cancels before anything is squared."""
    terms, coordinates = products.terms, list(products.coordinates)
    single = np.flatnonzero(terms.lengths == 1)
    at = terms.offsets[single]
    firsts = np.cumsum([0, *products.counts])
    weights = group_sums(firsts[terms.modes[at]] + terms.factors[at], products.coefficients[single], firsts[-1])
    constant = products.coefficients[terms.lengths == 0].sum()
    added, values = [], []
    for mode in np.unique(terms.modes[at]).tolist():
        vector = weights[firsts[mode] : firsts[mode + 1]] / products.scale @ coordinates[mode]
        constant, vector[0] = constant + vector[0] * products.scale, 0
        if size := float(np.linalg.norm(vector)):
            added.append([(mode, products.counts[mode])])
            values.append(size * products.scale)
            coordinates[mode] = np.vstack([as_array(coordinates[mode]), vector / size])
    rest = products.take(np.flatnonzero(terms.lengths > 1))
    return replace(
        rest,
        coordinates=tuple(coordinates),
        coefficients=np.r_[rest.coefficients, values, constant],
        terms=Terms.joined([rest.terms, Terms.from_lists([*added, []])]),
    )


def _factors(products: Products) -> list[Array]:
    """Per mode, ν [term, k]."""
    return [as_array(own[row]) for own, row in zip(products.coordinates, products.terms.table(len(products.ranks)))]


def overlap(left: Products, right: Products) -> complex:
    """⟨left, right⟩ divided by both scales, for two operators without a shift in the same frames."""
    bras, kets = _factors(left), _factors(right)

    def strip(a: slice) -> complex:
        total = 0j
        for b in _slices(len(right.terms), 256):
            product: Array = np.ones(1)
            for bra, ket in zip(bras, kets):
                product = product * (bra[a].conj() @ ket[b].T)
            total += np.vdot(left.coefficients[a] / left.scale, product @ (right.coefficients[b] / right.scale)).item()
        return total

    return sum(
        threads.each("Norms", strip, _slices(len(left.terms), 256), len(left.terms) * len(right.terms) * 1e-8), 0j
    )


class GramRoute(Route):
    name = "gram"

    def __init__(self, products: Products) -> None:
        given = products.scale
        products = one_term_a_mode(products.without_shift().merged())
        self.coefficients = products.coefficients / products.scale
        self.factors = _factors(products)
        self.is_complex = products.is_complex
        self.slices = _slices(len(products.terms), min(len(products.terms), _block_size(len(self.factors))))
        halves: list[Array] = [np.zeros(1)] * len(self.factors)
        for strip in threads.each(
            "1-SRDMs", self._single_strip, range(len(self.slices)), singles_cost(products).seconds
        ):
            halves = [total + part for total, part in zip(halves, strip)]
        singles = [half + half.conj().T for half in halves]
        total, squares = (float(np.trace(singles[0]).real), float(np.vdot(self.coefficients, self.coefficients).real))
        if total <= 1e-14 * squares or products.scale * math.sqrt(total) < 3e-15 * given:
            raise zero_operator()
        self.cancellation = squares / total
        self.norm = products.scale * math.sqrt(total)
        self.coefficients = self.coefficients / math.sqrt(total)
        self.spectra = [Spectrum.of_matrix(single / np.trace(single).real) for single in singles]

    def _single_strip(self, index: int) -> list[Array]:
        """Half of each R^κ from the blocks on and right of the diagonal; the rest is its adjoint."""
        a, overlaps = self.slices[index], _Overlaps(self.factors, self.slices[0].stop)
        sums: list[Array] = [np.zeros(1)] * len(self.factors)
        for b in self.slices[index:]:
            for k, product in overlaps.outside(a, b, None):
                sums[k] = sums[k] + _times(product, (self.coefficients[b, None] * self.factors[k][b]).conj())
        return [(self.coefficients[a, None] * own[a]).T @ total for own, total in zip(self.factors, sums)]

    @cached_property
    def _natural(self) -> list[Array]:
        """ν in the NSPOs whose eigenvalues are not mere rounding."""
        kept = [max(1, np.count_nonzero(spectrum.values > 1e-16)) for spectrum in self.spectra]
        return [own @ s.vectors[:count].conj().T for own, s, count in zip(self.factors, self.spectra, kept)]

    def pair_cost(self) -> Cost:
        return pairs_cost(len(self.coefficients), [own.shape[1] for own in self._natural], self.is_complex)

    def blocks(self) -> list[range]:
        return [range(k, k + 1) for k in range(len(self._natural) - 1)]

    def _pairs(self, first: int, seconds: Sequence[int], factors: Sequence[Array]) -> list[Array]:
        """R^κλ [i × j, i' × j'] for one mode κ and ascending later modes λ."""
        weighted = (self.coefficients[:, None] * factors[first]).conj()
        joint = {k: (weighted[:, :, None] * factors[k].conj()[:, None, :]).reshape(len(weighted), -1) for k in seconds}
        sums = {k: np.zeros(own.shape, dtype=complex if self.is_complex else float) for k, own in joint.items()}
        overlaps = _Overlaps(self.factors, self.slices[0].stop)
        for a, b in combinations_with_replacement(self.slices if seconds else [], 2):
            for k, product in overlaps.outside(a, b, first):
                if k in sums:
                    sums[k][a] += _times(product, joint[k][b])
        halves = (joint[k].conj().T @ sums[k] for k in seconds)
        return [half + half.conj().T for half in halves]

    def _smaller_side(self, first: int, second: int) -> Array:
        """An S × S matrix with the nonzero eigenvalues of a 2-SRDM that has more than S rows."""
        sides = [np.outer(self.coefficients, self.coefficients.conj()), np.ones(1)]
        for k, own in enumerate(self.factors):
            outside = k not in (first, second)
            sides[outside] = sides[outside] * (own @ own.conj().T)
        values, vectors = np.linalg.eigh(sides[1])
        root = vectors[:, values > 0] * np.sqrt(values[values > 0])
        return np.asarray(root.T @ sides[0] @ root.conj())

    def entropies(self, block: range) -> tuple[Array, Array, Array]:
        first, sizes = block.start, [own.shape[1] for own in self._natural]
        later = range(first + 1, len(sizes))
        direct = [k for k in later if sizes[first] * sizes[k] <= len(self.coefficients)]
        srdms = dict(zip(direct, self._pairs(first, direct, self._natural)))
        spectra = (np.linalg.eigvalsh(srdms[k] if k in srdms else self._smaller_side(first, k)) for k in later)
        return np.full(len(later), first), np.array(later), np.array([entropy(s / s.sum()) for s in spectra])

    def pair(self, first: int, second: int) -> Array:
        if first > second:
            return self.pair(second, first).transpose(1, 0, 3, 2)
        shape = (self.factors[first].shape[1], self.factors[second].shape[1])
        srdm = self._pairs(first, [second], self.factors)[0].reshape(shape * 2)
        return changed(srdm, self.spectra[first].vectors, self.spectra[second].vectors)
