"""Norms and inner products of sums of products, by the cheaper of the two routes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opsvc.base.limits import Cost
from opsvc.engine.coordinates.products import Products, from_coordinates, from_vectors, norm_with_shift
from opsvc.engine.srdm import gram_route, timings
from opsvc.engine.srdm.choice import HOW_TO_REDUCE, cheapest
from opsvc.engine.srdm.expansion import expand, extent
from opsvc.operators.matrices import Array, Matrix, as_array
from opsvc.operators.terms import Terms

# Each mode's (factors, identity) as vectors in an orthonormal basis; the coefficients; the terms.
VectorSum = tuple[Sequence[tuple[Matrix, Array]], Array, Terms]

_AFFORDABLE_SECONDS = 0.5  # the sparse route cancels before it squares, which is worth this much time
# The rounding in a norm, relative to what was added up: with squares added, half of the digits are lost.
_NOISE_OF_VALUES = 1e-14
_NOISE_OF_SQUARES = 1e-7
_ROUNDING = 1e-15  # in an overlap of unit vectors
_SAFE_PIVOT = 0.1  # of the largest element in its row and column


def _scaled_overlap(left: Products, right: Products) -> tuple[complex, str]:
    """⟨left, right⟩ divided by both scales, and the route taken. Both are in the same frames."""
    sides = [left] if left is right else [left, right]
    term_count, coordinate_count = len(left.terms) + len(right.terms), sum(left.ranks)
    per_two_terms = timings.OVERLAP_PER_MODE * len(left.ranks) + timings.OVERLAP_PER_COORDINATE * coordinate_count
    costs = {
        "sparse": sum((extent(side).cost for side in sides), Cost(0.0)),
        "gram": Cost(len(left.terms) * len(right.terms) * per_two_terms, 16.0 * term_count * coordinate_count),
    }
    route = "sparse" if costs["sparse"].seconds < _AFFORDABLE_SECONDS and costs["sparse"].fits() else cheapest(costs)
    costs[route].check("the operator's norm", HOW_TO_REDUCE)
    if route == "gram":
        return gram_route.overlap(left, right), route
    bra = expand(left)
    ket = bra if left is right else expand(right)
    in_bra = bra.keys.find(ket.keys)
    in_both = in_bra >= 0
    return complex(np.vdot(bra.values[in_bra[in_both]], ket.values[in_both])), route


def norm_and_noise(products: Products) -> tuple[float, float]:
    """‖O‖, and the size below which it is only rounding."""
    terms_only = gram_route.one_term_a_mode(replace(products, shift=0.0).merged())
    square, route = _scaled_overlap(terms_only, terms_only)
    size = terms_only.scale * math.sqrt(max(square.real, 0))
    relative_noise = _NOISE_OF_SQUARES if route == "gram" else _NOISE_OF_VALUES
    noise = terms_only.scale * float(np.linalg.norm(terms_only.coefficients / terms_only.scale)) * relative_noise
    if not products.shift:
        return size, noise
    noise = max(noise, _NOISE_OF_SQUARES * max(size, abs(products.shift)))
    return norm_with_shift(size, terms_only.mean(), products.shift), noise


def norm(products: Products) -> float:
    return norm_and_noise(products)[0]


def _triangular_factors(matrix: Array) -> tuple[Array, Array]:
    """matrix = lower · upperᵀ with pivots down the diagonal where that is safe, and (0, 0) first.

    Triangular factors give an index no coordinates beyond itself, so the tensors stay sparse.
    """
    remainder, lower, upper = matrix.copy(), [], []
    for _ in range(min(matrix.shape)):
        sizes = np.abs(remainder)
        if sizes.max() < _ROUNDING:
            break
        count = min(matrix.shape)
        largest_in_line = np.maximum(sizes.max(axis=1)[:count], sizes.max(axis=0)[:count])
        safe = np.flatnonzero(sizes.diagonal() >= np.maximum(_SAFE_PIVOT * largest_in_line, _ROUNDING))
        row, column = (safe[0], safe[0]) if len(safe) else np.unravel_index(sizes.argmax(), sizes.shape)
        lower.append(remainder[:, column] / remainder[row, column])
        upper.append(remainder[row].copy())
        remainder -= np.outer(lower[-1], upper[-1])
        remainder[row] = remainder[:, column] = 0
        remainder[np.abs(remainder) < _ROUNDING] = 0
    return np.array(lower).T, np.array(upper).T


def overlap(left: VectorSum, right: VectorSum) -> complex:
    """⟨A, B⟩ for two operators with different factors, factor 0 included, in the same bases.

    Their frames are made biorthogonal, after which the inner product is a plain sum over equal indices.
    """
    (bra, bra_bases), (ket, ket_bases) = from_vectors(*left), from_vectors(*right)
    bras, kets = list(bra.coordinates), list(ket.coordinates)
    for k, (bra_basis, ket_basis) in enumerate(zip(bra_bases, ket_bases)):
        if bra_basis is not None and ket_basis is not None:
            metric = bra_basis.conj() @ ket_basis.T
            lower, upper = _triangular_factors(np.where(np.abs(metric) < _ROUNDING, 0, metric))
            bras[k], kets[k] = bras[k] @ lower.conj(), kets[k] @ upper
    first_directions = [np.eye(1, coordinates.shape[1])[0] for coordinates in bras]
    bra = from_coordinates(bras, first_directions, bra.coefficients, bra.terms)
    ket = from_coordinates(kets, first_directions, ket.coefficients, ket.terms)
    return _scaled_overlap(bra, ket)[0] * bra.scale * ket.scale


class TermOverlaps:
    """⟨term a, term b⟩ without coefficients, a row at a time, at a cost of terms × listed factors.

    The factors of all modes are numbered in one run, those of mode κ from factor_starts[κ].
    """

    def __init__(self, products: Products) -> None:
        self.products, terms = products, products.terms
        self.factor_starts = np.cumsum([0, *products.counts])
        # [n, term] → its nth factor. After a term's last comes number 0, whose overlap below is always 1.
        self.listed_factors = np.ascontiguousarray(terms.padded(terms.flat(products.counts)).T)
        self.overlaps_with_factor_0 = np.concatenate(
            [as_array(coordinates[:, [0]])[:, 0] for coordinates in products.coordinates]
        )
        mode_stops = np.cumsum(np.bincount(terms.modes, minlength=len(products.counts)))
        self.terms_on_mode = np.split(terms.rows[np.argsort(terms.modes, kind="stable")], mode_stops[:-1])
        self.seconds = timings.TERM_OVERLAPS_SETUP + timings.TERM_OVERLAPS_PER_FACTOR * self.listed_factors.size

    def row(self, term: int) -> Array:
        """⟨term, b⟩ for every term b; it takes about `seconds`."""
        factor_overlaps = self.overlaps_with_factor_0.copy()
        unlisted_overlaps = []
        for mode, factor in self.products.terms[term]:
            coordinates = self.products.coordinates[mode]
            overlaps = coordinates @ as_array(coordinates[[factor]])[0].conj()
            factor_overlaps[self.factor_starts[mode] + 1 : self.factor_starts[mode + 1]] = overlaps[1:]
            unlisted_overlaps.append((mode, overlaps[0]))
        row = factor_overlaps[self.listed_factors].prod(axis=0)
        for mode, with_factor_0 in unlisted_overlaps:  # a term that does not list the mode has factor 0 there
            of_listing_terms = row[self.terms_on_mode[mode]]
            row *= with_factor_0
            row[self.terms_on_mode[mode]] = of_listing_terms
        return np.asarray(row)
