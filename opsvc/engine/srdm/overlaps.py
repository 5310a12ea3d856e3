"""Norms and inner products of sums of products, by the cheaper of the two routes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opsvc.engine.coordinates.products import Products, from_coordinates, from_vectors
from opsvc.engine.srdm import gram_route
from opsvc.engine.srdm.choice import REDUCE, cheapest
from opsvc.engine.srdm.expansion import expand, extent
from opsvc.limits import Cost
from opsvc.operators.matrices import Array, Matrix, as_array
from opsvc.operators.terms import Terms

# Each mode's (factors, identity) as vectors in an orthonormal basis; the coefficients; the terms.
VectorSum = tuple[Sequence[tuple[Matrix, Array]], Array, Terms]


def _scaled_overlap(left: Products, right: Products) -> tuple[complex, str]:
    """⟨left, right⟩ divided by both scales, and the route taken. Both are in the same frames."""
    sides = [left] if left is right else [left, right]
    count, ranks = len(left.terms) + len(right.terms), sum(left.ranks)
    costs = {
        "sparse": sum((extent(side).cost for side in sides), Cost(0.0)),
        "gram": Cost(
            len(left.terms) * len(right.terms) * (1e-9 * len(left.ranks) + 5e-11 * ranks), 16.0 * count * ranks
        ),
    }
    # The sparse route cancels before it squares, which is worth a little time.
    route = "sparse" if costs["sparse"].seconds < 0.5 and costs["sparse"].fits() else cheapest(costs)
    costs[route].check("the operator's norm", REDUCE)
    if route == "gram":
        return gram_route.overlap(left, right), route
    bra = expand(left)
    ket = bra if left is right else expand(right)
    at = bra.keys.find(ket.keys)
    return complex(np.vdot(bra.values[at[at >= 0]], ket.values[at >= 0])), route


def norm_and_noise(products: Products) -> tuple[float, float]:
    """‖O‖, and the size below which it is only rounding."""
    bare = gram_route.one_term_a_mode(replace(products, shift=0.0).merged())
    square, route = _scaled_overlap(bare, bare)
    size = bare.scale * math.sqrt(max(square.real, 0))
    noise = bare.scale * float(np.linalg.norm(bare.coefficients / bare.scale)) * (1e-7 if route == "gram" else 1e-14)
    if not products.shift:
        return size, noise
    scale = max(size, abs(products.shift))
    shift, mean = products.shift / scale, bare.mean() / scale
    square = (size / scale) ** 2 + abs(shift) ** 2 + 2 * (shift.conjugate() * mean).real
    return scale * math.sqrt(max(square.real, 0)), max(noise, 1e-7 * scale)


def norm(products: Products) -> float:
    return norm_and_noise(products)[0]


def _triangular_factors(matrix: Array) -> tuple[Array, Array]:
    """matrix = lower · upperᵀ with pivots down the diagonal where that is safe, and (0, 0) first.

    Triangular factors give an index no coordinates beyond itself, so the tensors stay sparse.
    """
    remainder, lower, upper = matrix.copy(), [], []
    for _ in range(min(matrix.shape)):
        sizes = np.abs(remainder)
        if sizes.max() < 1e-15:
            break
        count = min(matrix.shape)
        around = np.maximum(sizes.max(axis=1)[:count], sizes.max(axis=0)[:count])
        safe = np.flatnonzero(sizes.diagonal() >= np.maximum(0.1 * around, 1e-15))
        row, column = (safe[0], safe[0]) if len(safe) else np.unravel_index(sizes.argmax(), sizes.shape)
        lower.append(remainder[:, column] / remainder[row, column])
        upper.append(remainder[row].copy())
        remainder -= np.outer(lower[-1], upper[-1])
        remainder[row] = remainder[:, column] = 0
        remainder[np.abs(remainder) < 1e-15] = 0
    return np.array(lower).T, np.array(upper).T


def overlap(left: VectorSum, right: VectorSum) -> complex:
    """⟨A, B⟩ for two operators with different factors, factor 0 included, in the same bases.

    Their frames are made biorthogonal, after which the inner product is a plain sum over equal indices.
    """
    (a, a_bases), (b, b_bases) = from_vectors(*left), from_vectors(*right)
    bras, kets = list(a.coordinates), list(b.coordinates)
    for k, (mine, theirs) in enumerate(zip(a_bases, b_bases)):
        if mine is not None and theirs is not None:
            metric = mine.conj() @ theirs.T
            lower, upper = _triangular_factors(np.where(np.abs(metric) < 1e-15, 0, metric))
            bras[k], kets[k] = bras[k] @ lower.conj(), kets[k] @ upper
    firsts = [np.eye(1, own.shape[1])[0] for own in bras]
    a, b = (
        from_coordinates(bras, firsts, a.coefficients, a.terms),
        from_coordinates(kets, firsts, b.coefficients, b.terms),
    )
    return _scaled_overlap(a, b)[0] * a.scale * b.scale


class TermOverlaps:
    """⟨term a, term b⟩ without coefficients, a row at a time, at a cost of terms × listed factors."""

    def __init__(self, products: Products) -> None:
        self.products, terms = products, products.terms
        self.firsts = np.cumsum([0, *products.counts])
        self.slots = np.ascontiguousarray(terms.padded(terms.flat(products.counts)).T)
        self.beside_default = np.concatenate([as_array(own[:, [0]])[:, 0] for own in products.coordinates])
        order = np.argsort(terms.modes, kind="stable")
        self.acting = np.split(
            terms.rows[order], np.cumsum(np.bincount(terms.modes, minlength=len(products.counts)))[:-1]
        )
        self.seconds = 3e-5 + 4e-9 * self.slots.size

    def row(self, term: int) -> Array:
        values = self.beside_default.copy()
        missing = []
        for mode, factor in self.products.terms[term]:
            own = self.products.coordinates[mode]
            overlaps = own @ as_array(own[[factor]])[0].conj()
            values[self.firsts[mode] + 1 : self.firsts[mode + 1]] = overlaps[1:]
            missing.append((mode, overlaps[0]))
        row = values[self.slots].prod(axis=0)
        for mode, default in missing:  # terms that do not list one of this term's modes have factor 0 there
            listed = row[self.acting[mode]]
            row *= default
            row[self.acting[mode]] = listed
        return np.asarray(row)
