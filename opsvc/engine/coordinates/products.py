"""A sum of products in orthonormal coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from opsvc.engine.coordinates.operator_basis import gram_schmidt, row_norms
from opsvc.errors import InputError
from opsvc.operators.matrices import Array, Matrix, as_array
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
        return [own.shape[0] for own in self.coordinates]

    @cached_property
    def ranks(self) -> list[int]:
        return [own.shape[1] for own in self.coordinates]

    @cached_property
    def projected_modes(self) -> list[int]:
        """The modes whose factor 0 is not the identity."""
        return [k for k, own in enumerate(self.identity) if own[1:].any() or abs(own[0] - 1) > 1e-14]

    @cached_property
    def scale(self) -> float:
        """The largest coefficient, which routes divide out so that no square overflows."""
        return max(float(np.abs(self.coefficients).max(initial=0.0)), abs(self.shift), 1e-300)

    @property
    def is_complex(self) -> bool:
        return any(array.dtype.kind == "c" for array in (self.coefficients, *self.coordinates))

    def contracted(self, vectors: Sequence[Array]) -> complex:
        """Σ of the operator's coordinates times one vector on each mode, without conjugation."""
        values = [np.asarray(own @ vector) for own, vector in zip(self.coordinates, vectors)]
        defaults = np.array([own[0] for own in values])
        vanish = np.abs(defaults) < 1e-3  # not safe to divide by, so such a factor 0 is multiplied in
        ratios = [own / (1 if small else own[0]) for own, small in zip(values, vanish)]
        products = self.terms.reduce(np.multiply, self.terms.spread(ratios)) * np.prod(defaults[~vanish])
        for mode in np.flatnonzero(vanish):
            listed = np.bincount(self.terms.rows[self.terms.modes == mode], minlength=len(self.terms))
            products = products * np.where(listed, 1, defaults[mode])
        total = np.sum(self.coefficients * products)
        if self.shift:
            total += self.shift * np.prod([own @ vector for own, vector in zip(self.identity, vectors)])
        result: complex = total.item()
        return result

    def mean(self) -> complex:
        """⟨1, O⟩: in the paper's norm, Tr(O)/dim."""
        return self.contracted([own.conj() for own in self.identity])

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
            (own, one) if matrix is None else (own @ matrix, one @ matrix)
            for own, one, matrix in zip(self.coordinates, self.identity, maps)
        ]

    def projected(self, vectors: Sequence[Array]) -> Products:
        """The projection on the orthonormal `vectors` [m, k] of each mode, in a frame of its own."""
        whole = self.without_shift()
        pairs = list(map(projected_vectors, whole.coordinates, whole.identity, vectors))
        return from_vectors(pairs, whole.coefficients, whole.terms)[0]


def zero_operator() -> InputError:
    return InputError(
        "the operator is zero, or its terms cancel to rounding",
        hint="Check the coefficients; for a pulse, give another --time; with --traceless, a constant is zero.",
    )


def projection(coordinates: Matrix, vectors: Array) -> Array:
    """The coordinates of unit rows along orthonormal `vectors`, with what is only rounding as zeros."""
    projected = np.asarray(coordinates @ vectors.conj().T)
    projected[np.abs(projected) < 1e-15] = 0
    return projected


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


def _unit_rows(own: Matrix) -> tuple[Matrix, Array]:
    """Rows of norm 1, real where a phase can make them so, and what each was divided by."""
    sizes = row_norms(own)
    if own.dtype.kind == "c":
        imaginary = np.asarray(abs(own.real).sum(axis=1)) == 0
        sizes = sizes * np.where(imaginary, 1j, 1)
    sizes = sizes.astype(np.result_type(sizes, own.dtype))
    sizes[0] = own[0, 0]
    inverse = 1 / np.where(np.abs(sizes) > 1e-300, sizes, np.inf)
    units = sparse.csr_array(sparse.diags_array(inverse) @ own) if sparse.issparse(own) else inverse[:, None] * own
    if units.dtype.kind == "c" and not abs(units.imag).sum():
        units = units.real.copy()
    return units, sizes


def from_coordinates(
    coordinates: Sequence[Matrix], identity: Sequence[Array], coefficients: Array, terms: Terms, shift: complex = 0.0
) -> Products:
    """From coordinates of any size whose row 0 lies along the first direction."""
    with np.errstate(all="ignore"):
        done = {id(own): own for own in coordinates}
        done = {key: _unit_rows(own) for key, own in done.items()}
        units, sizes = zip(*(done[id(own)] for own in coordinates))
        defaults = np.array([own[0] for own in sizes])
        defaults[np.abs(defaults - 1) < 1e-15] = 1  # a thousand identities must not add up their rounding
        ratios = terms.spread([own / default for own, default in zip(sizes, defaults)])
        scaled = coefficients * terms.reduce(np.multiply, ratios) * np.prod(defaults)
        scaled[coefficients == 0] = 0
        if not np.abs(scaled).max(initial=0.0) < 1e300:
            raise InputError("a term's size is beyond double precision", hint="Scale its coefficient or its factors.")
    return Products(units, tuple(identity), scaled if scaled.imag.any() else scaled.real, terms, shift)


def from_vectors(
    vectors: Sequence[tuple[Matrix, Array]], coefficients: Array, terms: Terms, shift: complex = 0.0
) -> tuple[Products, list[Array | None]]:
    """From each mode's (factors, identity) as vectors in any orthonormal basis.

    Also gives each mode's new basis in terms of that one, or None where the vectors had the right form.
    """
    uses = terms.uses([own.shape[0] for own, _ in vectors])
    coordinates, identities, listed = [], [], []
    bases: list[Array | None] = []
    for k, (own, one) in enumerate(vectors):
        if sparse.issparse(own):  # only a plain SOP's own coordinates are ever sparse
            coordinates.append(own)
            identities.append(one)
            bases.append(None)
            continue
        used = uses[k]
        if not _LEAST_OVERLAP * max(1.0, float(np.linalg.norm(own[0]))) < abs(np.vdot(own[0], one)):
            own, used = np.vstack([one, own]), np.r_[0, len(terms) - used.sum(), used[1:]]
            listed.append(k)
        order = by_use(used)
        basis, found = gram_schmidt(np.vstack([own[order], one]))
        coordinates.append(found[np.argsort(order)])
        identities.append(found[-1])
        bases.append(basis)
    return from_coordinates(coordinates, identities, coefficients, terms.listing_default(listed), shift), bases
