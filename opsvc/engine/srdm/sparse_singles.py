"""The first half of the sparse route: the norm and the 1-SRDMs, from the fibres.

A shift α · 1 is not in the tensor. It adds |α|² p p† + α p t† + h.c. to an SRDM, where p is the identity on the
SRDM's modes, and t the tensor contracted with the identity on all others. So the propagator of a real operator is
real until that last step.

With the ratio ρ = p*/p₀* for each symbol, and ρ(r) their product over a set r, the contraction is
t[i] = (Π p₀* over the other modes) · Σ_r ρ(r) C[r + i]. Where factor 0 is the identity, ρ is 0 and only r = { } counts.
"""

from __future__ import annotations

import math

import numpy as np

from opsvc.base import machine
from opsvc.engine.coordinates.products import Products, zero_operator
from opsvc.engine.srdm.expansion import expand
from opsvc.engine.srdm.fibres import group_fibres
from opsvc.engine.srdm.route import Route, Spectrum
from opsvc.operators.matrices import Array

# ‖O‖² is rounding below these shares of the squares of the largest coefficient and of the shift.
_TERM_NOISE = 1e-29
_SHIFT_NOISE = 1e-14
_MANY_TERMS = 200_000


def _make_room(products: Products) -> None:
    if len(products.terms) > _MANY_TERMS:
        machine.return_freed_memory()


class SparseSingles(Route):
    """All is in the modes' directions, and in units of the operator's scale. `sparse_route` adds the pairs."""

    name = "sparse"

    def __init__(self, products: Products) -> None:
        _make_room(products)
        self.fibres = fibres = group_fibres(expand(products), products)
        _make_room(products)
        self.sizes = np.array([len(directions) for directions in fibres.directions])
        self.shift = products.shift / products.scale
        self.dtype = np.result_type(*{vectors.dtype for vectors in fibres.vectors})
        self.order = np.argsort(-self.sizes, kind="stable")  # [position] → mode, the largest first
        self.position = np.argsort(self.order)  # [mode] → position
        self.singles = [vectors.T @ vectors.conj() for vectors in fibres.vectors]  # ‖O‖² R^κ, without the shift
        for single, outside in zip(self.singles, fibres.squares_outside):
            single[0, 0] += outside
        self.norm_squared = tensor_squared = float(np.vdot(fibres.tensor.values, fibres.tensor.values).real)
        self.shift_couples_all_pairs = bool(self.shift and products.projected_modes)  # as p has some i ≥ 1
        if self.shift:
            mean = self._contract_with_identity(products)
            self.norm_squared += abs(self.shift) ** 2 + 2 * (self.shift * np.conj(mean)).real
        if self.norm_squared <= _TERM_NOISE + _SHIFT_NOISE * abs(self.shift) ** 2:
            raise zero_operator()
        self.cancellation = (tensor_squared + abs(self.shift) ** 2) / self.norm_squared
        self.norm = products.scale * math.sqrt(self.norm_squared)
        self._spectra_in_directions = [self._spectrum(mode) for mode in range(len(self.sizes))]
        self.spectra = [
            Spectrum(spectrum.values, spectrum.vectors @ directions, spectrum.noise)
            for spectrum, directions in zip(self._spectra_in_directions, fibres.directions)
        ]

    def _contract_with_identity(self, products: Products) -> complex:
        """Set p, ρ, Π p₀* over all modes, and each mode's Σ_r ρ(r) C[r + i]. Gives ⟨1, tensor⟩."""
        fibres = self.fibres
        self.identity = [p @ directions.conj().T for p, directions in zip(products.identity, fibres.directions)]
        self.ratios = np.concatenate([[1], *((p[1:] / p[0]).conj() for p in products.identity)])
        self.identity_at_zero = np.prod([p[0].conj() for p in products.identity])
        whole_sum = fibres.tensor.values @ self.ratios[fibres.tensor.symbols].prod(axis=1)
        self.ratio_sums = []
        for mode, (vectors, p) in enumerate(zip(fibres.vectors, self.identity)):
            rests = fibres.rest_symbols(slice(fibres.bounds[mode], fibres.bounds[mode + 1]))
            sums = self.ratios[rests].prod(axis=1) @ vectors
            sums[0] = whole_sum - sums[1:] @ (p[1:] / p[0]).conj()  # which takes in the entries outside the fibres
            self.ratio_sums.append(sums)
        mean: complex = self.identity_at_zero * whole_sum
        return mean

    def _spectrum(self, mode: int) -> Spectrum:
        if self.shift:
            p = self.identity[mode]
            t = self.ratio_sums[mode] * (self.identity_at_zero / p[0].conj())
            return Spectrum.of_matrix(self._with_shift(self.singles[mode], p, t) / self.norm_squared)
        outside = np.zeros((1, self.sizes[mode]))
        outside[0, 0] = math.sqrt(self.fibres.squares_outside[mode])
        return Spectrum.of_root(np.concatenate([self.fibres.vectors_of(mode), outside]) / math.sqrt(self.norm_squared))

    def _with_shift(self, srdm: Array, p: Array, t: Array) -> Array:
        """srdm + |α|² p p† + α p t† + h.c., for one SRDM or a stack of them."""
        half = (self.shift * p)[..., :, None] * (t + self.shift / 2 * p).conj()[..., None, :]
        return np.asarray(srdm + half + half.conj().swapaxes(-1, -2))
