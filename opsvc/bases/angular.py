"""Angular groups: an angle θ whose functions depend on one projection K (KLeg, PLeg) or on K and M (Wigner).

All projections share one grid in θ. Each has its own N values of j, and its own orthogonal transformation
U[j, point]. So an operator that keeps j is a sum of products: an N × N block in θ, times |K′⟩⟨K|.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from opsvc.base import limits
from opsvc.base.on_first_use import sparse
from opsvc.bases.basis import Array, Basis, on_grid
from opsvc.bases.legendre import legendre
from opsvc.errors import InputError

Projections: TypeAlias = tuple[int, ...]  # (K,) or (K, M)
PARTNERS = {"KLeg": (("K",),), "PLeg": (("exp",),), "Wigner": (("K", "exp"), ("K", "exp"))}  # the types after θ
_SECONDS_PER_MULTIPLY_ADD = 1e-9  # in matrix-vector products
_SMALLEST_LOGARITHM = -660.0  # of a number that keeps all its digits through a few products


def polar_basis(family: str, size: int, symmetry: str, least_k: int = 0) -> Basis:
    """The points and weights of θ. It has no derivative of its own, as each would depend on K."""
    return replace(legendre(size, least_k, symmetry), family=family, matrices={})


def projections_of(partner: Basis) -> list[int]:
    """The values of K that a K or an exp basis holds."""
    if partner.family == "K":
        return [int(k) for k in partner.grid]
    if partner.size % 2 == 0:
        raise InputError("an exp basis in an angular group needs an odd number of points")
    if abs((partner.grid[1] - partner.grid[0]) * partner.size - 2 * np.pi) > 1e-9:
        raise InputError("an exp basis in an angular group needs the period 2pi")
    return list(range(-(partner.size // 2), partner.size // 2 + 1))


def _orthonormal_polynomials(x: Array, envelopes: Array) -> Array:
    """U[e, n, point]: the rows envelopes[e] · xⁿ, orthonormalised in order of n.

    A QR decomposition of the functions themselves loses all digits at large K. Here each row comes from the
    one before it, as in the Lanczos method, which keeps even the tiny values near the poles.
    """
    u = np.zeros((len(envelopes), len(x), len(x)))
    row = envelopes[:, None, :]
    for n in range(len(x)):
        for _ in range(2):
            row = row - (row @ u[:, :n].transpose(0, 2, 1)) @ u[:, :n]
        u[:, n] = (row / np.linalg.norm(row, axis=2, keepdims=True))[:, 0]
        row = u[:, n : n + 1] * x
    return u


@dataclass(frozen=True, eq=False)
class AngularGroup:
    """`partners` holds the basis of K, and for Wigner that of M; `projections` holds their values."""

    theta: Basis
    symmetry: str
    partners: tuple[Basis, ...]
    projections: tuple[list[int], ...]

    @classmethod
    def of(cls, family: str, size: int, symmetry: str, partners: tuple[Basis, ...]) -> AngularGroup:
        projections = tuple(map(projections_of, partners))
        if family == "Wigner" and not all(0 in values for values in projections):
            raise InputError("which grid Wigner has where a range omits 0 is not known")
        least_k = min(map(abs, projections[0]))
        if symmetry != "all" and least_k % 2 != (symmetry == "odd") and len({k % 2 for k in projections[0]}) > 1:
            raise InputError(
                f"how MCTDH builds '{symmetry}' functions for both even and odd K from |K| = {least_k} on is not known"
            )
        return cls(polar_basis(family, size, symmetry, least_k), symmetry, partners, projections)

    def _exponents(self, at: Projections) -> tuple[int, int]:
        """(a, b), where the functions are sin(θ/2)^|a| · cos(θ/2)^|b| times a polynomial in cos θ."""
        return (at[0], at[0]) if len(at) == 1 else (at[1] - at[0], at[1] + at[0])

    def j_values(self, at: Projections) -> Array:
        first = max(map(abs, at))
        if self.symmetry == "all":
            return first + np.arange(self.theta.size)
        return first + (first + (self.symmetry == "odd")) % 2 + 2 * np.arange(self.theta.size)

    @cached_property
    def _transforms(self) -> dict[tuple[int, int], Array]:
        """U but for its sign, by (|a|, |b|)."""
        size, theta = self.theta.size, self.theta.grid
        count = float(np.prod([len(values) for values in self.projections], dtype=float))
        hint = "Use fewer points, or narrower ranges."
        limits.TERMS.check(count, "this angular group", hint)
        limits.FACTOR_NUMBERS.check(count * size**2, "this angular group", hint)
        limits.Cost(2 * count * size**3 * _SECONDS_PER_MULTIPLY_ADD, 16 * count * size**2).check(
            "building this angular group", hint
        )
        powers: dict[tuple[int, int], int] = {}  # of cos θ in the first function, which a symmetry may need
        for at in self.all_projections():
            a, b = self._exponents(at)
            powers[abs(a), abs(b)] = int(self.j_values(at)[0]) - max(map(abs, at))
        z = np.cos(theta)
        bases = np.log([np.sin(theta / 2), np.cos(theta / 2), np.ones(size) if self.symmetry == "all" else z])
        logarithms = np.array([(*key, power) for key, power in powers.items()]) @ bases
        logarithms += np.log(self.theta.weights()) / 2
        logarithms -= logarithms.max(axis=1, keepdims=True)
        if not logarithms.min() > _SMALLEST_LOGARITHM:
            raise InputError("the functions of this angular group are beyond double precision", hint=hint)
        return dict(zip(powers, _orthonormal_polynomials(z if self.symmetry == "all" else z**2, np.exp(logarithms))))

    def all_projections(self) -> Iterable[Projections]:
        return itertools.product(*self.projections)

    def transform(self, at: Projections) -> Array:
        """U[j, point], with the signs of Condon and Shortley."""
        a, b = self._exponents(at)
        u = self._transforms[abs(a), abs(b)]
        return -u if a > 0 and a % 2 else u

    def block(self, final: Projections, initial: Projections, factor: Callable[[Array], Array]) -> Array:
        """The matrix in θ of what takes (j, initial) to factor(j) · (j, final), where both sets have that j."""
        if final == initial:
            return on_grid(self.transform(initial), factor(self.j_values(initial)))
        j, rows, columns = np.intersect1d(self.j_values(final), self.j_values(initial), True, return_indices=True)
        return np.asarray((self.transform(final)[rows].T * factor(j)) @ self.transform(initial)[columns])

    def transition(self, axis: int, elements: Iterable[tuple[int, int, float]]) -> Array | sparse.csr_array:
        """Σ weight · |final⟩⟨initial| over the (final, initial, weight), on the grid of partner `axis`."""
        partner, values = self.partners[axis], self.projections[axis]
        if partner.family == "K":
            finals, initials, weights = zip(*elements)
            places = np.searchsorted(values, finals), np.searchsorted(values, initials)
            return sparse.csr_array((weights, places), shape=(partner.size, partner.size))
        phi = partner.grid
        waves = (w * np.exp(1j * np.subtract.outer(final * phi, initial * phi)) for final, initial, w in elements)
        return sum(waves) / partner.size
