"""A sum of products in orthonormal coordinates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from opsvc.base.on_first_use import sparse
from opsvc.engine.coordinates.operator_basis import gram_schmidt, row_norms
from opsvc.errors import InputError
from opsvc.operators.matrices import Array, Matrix, as_array, is_sparse
from opsvc.operators.terms import Terms

# Factor 0 is what the sparse route expands around. One further than this from the identity is listed
# like any other, which also keeps any two factors 0 of a mode from being orthogonal.
_LEAST_OVERLAP = 0.75


@dataclass(frozen=True, eq=False)
class Products:
    """O = Σ_t coefficients[t] ⊗_κ coordinates[κ][f(t, κ)] + shift · ⊗_κ identity[κ].

    Each row of `coordinates[κ]` [factor, k] has norm 1 or 0, and row 0 is (1, 0, …). In a plain SOP that
    row is the identity; in a natural one it is the projected identity, and `identity[κ]` differs from it.
    """

    coordinates: tuple[Matrix, ...]
    identity: tuple[Array, ...]
    coefficients: Array
    terms: Terms
    shift: complex = 0.0

    @cached_property
    def counts(self) -> list[int]:
        return [factors.shape[0] for factors in self.coordinates]

    @cached_property
    def ranks(self) -> list[int]:
        return [factors.shape[1] for factors in self.coordinates]

    @cached_property
    def projected_modes(self) -> list[int]:
        """The modes whose factor 0 is not the identity."""
        return [k for k, identity in enumerate(self.identity) if identity[1:].any() or abs(identity[0] - 1) > 1e-14]

    @cached_property
    def scale(self) -> float:
        """The largest coefficient, which routes divide out so that no square overflows."""
        return max(float(np.abs(self.coefficients).max(initial=0.0)), abs(self.shift), 1e-300)

    @property
    def is_complex(self) -> bool:
        return any(array.dtype.kind == "c" for array in (self.coefficients, *self.coordinates))

    def contracted(self, vectors: Sequence[Array]) -> complex:
        """Σ C[k_1, …, k_d] · Π_κ vectors[κ][k_κ] for the operator's coordinates C, without conjugation.

        Each factor's value is divided by that of factor 0, so that a term needs only the modes that it lists.
        """
        values = [np.asarray(factors @ vector) for factors, vector in zip(self.coordinates, vectors)]
        factor_0_values = np.array([of_mode[0] for of_mode in values])
        vanishing = np.abs(factor_0_values) < 1e-3  # not safe to divide by, so such a factor 0 is multiplied in
        ratios = [of_mode / (1 if small else of_mode[0]) for of_mode, small in zip(values, vanishing)]
        products = self.terms.reduce(np.multiply, self.terms.spread(ratios)) * np.prod(factor_0_values[~vanishing])
        for mode in np.flatnonzero(vanishing):
            listed = np.bincount(self.terms.rows[self.terms.modes == mode], minlength=len(self.terms))
            products = products * np.where(listed, 1, factor_0_values[mode])
        total = np.sum(self.coefficients * products)
        if self.shift:
            total += self.shift * np.prod([identity @ vector for identity, vector in zip(self.identity, vectors)])
        result: complex = total.item()
        return result

    def mean(self) -> complex:
        """⟨1, O⟩: in the paper's norm, Tr(O)/dim."""
        return self.contracted([identity.conj() for identity in self.identity])

    def plus(self, constant: complex) -> Products:
        """O + constant · 1. It becomes a term where that is exact and keeps a real operator real."""
        constant = self.shift + constant
        constant = constant if constant.imag else constant.real
        if self.projected_modes or not constant or (constant.imag and not self.is_complex):
            return replace(self, shift=constant)
        return replace(self, shift=constant).without_shift()

    def without_shift(self) -> Products:
        """The same operator, with its shift as a last term."""
        if not self.shift:
            return self
        coordinates = list(self.coordinates)
        for k in self.projected_modes:
            coordinates[k] = np.vstack([as_array(coordinates[k]), self.identity[k]])
        term = Terms.from_lists([[(k, self.counts[k]) for k in self.projected_modes]])
        coefficients = np.append(self.coefficients, self.shift)
        return Products(tuple(coordinates), self.identity, coefficients, Terms.joined([self.terms, term]))

    def take(self, chosen: Array) -> Products:
        return replace(self, coefficients=self.coefficients[chosen], terms=self.terms.take(chosen))

    def merged(self) -> Products:
        """The same operator with equal terms added up, and none that is zero."""
        coefficients, terms = self.terms.merged(self.counts, self.coefficients)
        return replace(self, coefficients=coefficients, terms=terms)

    def mapped(self, maps: Sequence[Array | None]) -> list[tuple[Matrix, Array]]:
        """Per mode, the factors and the identity after multiplying their coordinates by a matrix."""
        return [
            (factors, identity) if matrix is None else (factors @ matrix, identity @ matrix)
            for factors, identity, matrix in zip(self.coordinates, self.identity, maps)
        ]

    def projected(self, vectors: Sequence[Array]) -> Products:
        """The projection on the orthonormal `vectors` [m, k] of each mode, in new bases."""
        with_shift_as_term = self.without_shift()
        pairs = list(map(projected_vectors, with_shift_as_term.coordinates, with_shift_as_term.identity, vectors))
        return from_vectors(pairs, with_shift_as_term.coefficients, with_shift_as_term.terms)[0]


class ZeroOperatorError(InputError):
    """Nothing is left to work on. Of a difference of operators, that is an answer."""


def zero_operator() -> ZeroOperatorError:
    return ZeroOperatorError(
        "the operator is zero, or its terms cancel to rounding",
        hint="Check the coefficients; for a pulse, give another --time; with --traceless, a constant is zero.",
    )


def norm_with_shift(norm: float, mean: complex, shift: complex) -> float:
    """‖A + s · 1‖ from ‖A‖² + |s|² + 2 Re(s* ⟨1, A⟩), scaled so that no square overflows."""
    if not shift:
        return norm
    scale = max(norm, abs(shift))
    shift, mean = shift / scale, mean / scale
    square = (norm / scale) ** 2 + abs(shift) ** 2 + 2 * (shift.conjugate() * mean).real
    return scale * math.sqrt(max(square, 0))


def projection(coordinates: Matrix, vectors: Array) -> Array:
    """The coordinates of unit rows along orthonormal `vectors`, with what is only rounding as zeros."""
    components = np.asarray(coordinates @ vectors.conj().T)
    components[np.abs(components) < 1e-15] = 0
    return components


def projected_vectors(coordinates: Matrix, identity: Array, vectors: Array) -> tuple[Array, Array]:
    """The projected factors and the whole identity, with one more direction for what is cut from that."""
    inside = identity @ vectors.conj().T
    outside = np.linalg.norm(identity - inside @ vectors)
    return np.pad(projection(coordinates, vectors), ((0, 0), (0, 1))), np.append(inside, outside)


def by_use(uses: Array) -> Array:
    """Factor 0, then the others with the most used first, which gives those the fewest coordinates.

    Counts are rounded coarsely, so that modes with the same factors mostly get the same order.
    """
    return np.append(0, 1 + np.argsort(-np.floor(np.log2(uses[1:] + 0.5) / 2), kind="stable"))


def _unit_rows(rows: Matrix) -> tuple[Matrix, Array]:
    """Rows of norm 1, real where a phase can make them so, and what each was divided by."""
    sizes = row_norms(rows)
    if rows.dtype.kind == "c":
        imaginary = np.asarray(abs(rows.real).sum(axis=1)) == 0
        sizes = sizes * np.where(imaginary, 1j, 1)
    sizes = sizes.astype(np.result_type(sizes, rows.dtype))
    sizes[0] = rows[0, 0]
    inverse = 1 / np.where(np.abs(sizes) > 1e-300, sizes, np.inf)
    units = sparse.csr_array(sparse.diags_array(inverse) @ rows) if is_sparse(rows) else inverse[:, None] * rows
    if units.dtype.kind == "c" and not abs(units.imag).sum():
        units = units.real.copy()
    return units, sizes


def from_coordinates(
    coordinates: Sequence[Matrix], identity: Sequence[Array], coefficients: Array, terms: Terms, shift: complex = 0.0
) -> Products:
    """From each mode's coordinates [factor, k] of any size, whose row 0 lies along the first direction.

    The rows are scaled to norm 1, and their sizes go into the coefficients.
    """
    with np.errstate(all="ignore"):
        distinct = {id(factors): factors for factors in coordinates}
        unit_rows = {key: _unit_rows(factors) for key, factors in distinct.items()}
        units, sizes = zip(*(unit_rows[id(factors)] for factors in coordinates))
        factor_0_sizes = np.array([of_mode[0] for of_mode in sizes])
        factor_0_sizes[np.abs(factor_0_sizes - 1) < 1e-15] = 1  # a thousand identities must not add up their rounding
        ratios = terms.spread([of_mode / size for of_mode, size in zip(sizes, factor_0_sizes)])
        new_coefficients = coefficients * terms.reduce(np.multiply, ratios) * np.prod(factor_0_sizes)
        new_coefficients[coefficients == 0] = 0
        if not np.abs(new_coefficients).max(initial=0.0) < 1e300:
            raise InputError("a term's size is beyond double precision", hint="Scale its coefficient or its factors.")
    return Products(
        units, tuple(identity), new_coefficients if new_coefficients.imag.any() else new_coefficients.real, terms, shift
    )


def from_vectors(
    vectors: Sequence[tuple[Matrix, Array]], coefficients: Array, terms: Terms, shift: complex = 0.0
) -> tuple[Products, list[Array | None]]:
    """From each mode's (factors, identity) as vectors in any orthonormal basis.

    Also gives each mode's new basis [new, old] in terms of that one, or None where the vectors had the right form.
    """
    uses = terms.uses([factors.shape[0] for factors, _ in vectors])
    coordinates: list[Matrix] = []
    identities, listed_modes = [], []
    bases: list[Array | None] = []
    for k, (factors, identity) in enumerate(vectors):
        if is_sparse(factors):  # only a plain SOP's own coordinates are ever sparse
            coordinates.append(factors)
            identities.append(identity)
            bases.append(None)
            continue
        factor_uses = uses[k]
        # Where factor 0 is far from the identity, the identity takes its place, and every term lists the mode.
        if not _LEAST_OVERLAP * max(1.0, float(np.linalg.norm(factors[0]))) < abs(np.vdot(factors[0], identity)):
            factors, factor_uses = (
                np.vstack([identity, factors]),
                np.r_[0, len(terms) - factor_uses.sum(), factor_uses[1:]],
            )
            listed_modes.append(k)
        order = by_use(factor_uses)
        basis, in_new_basis = gram_schmidt(np.vstack([factors[order], identity]))
        coordinates.append(in_new_basis[np.argsort(order)])
        identities.append(in_new_basis[-1])
        bases.append(basis)
    return from_coordinates(
        coordinates, identities, coefficients, terms.listing_default(listed_modes), shift=shift
    ), bases
