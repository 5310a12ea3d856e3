"""The first half of the sparse route: the norm and the 1-SRDMs, from the fibres.

A shift α adds |α|² p p† + α p t† + h.c., where p is the identity and t the operator contracted with
it on all other modes. So the propagator of a real operator is real until that last step.
"""

from __future__ import annotations

import math

import numpy as np

from opsvc.engine.coordinates.products import Products, zero_operator
from opsvc.engine.srdm.expansion import expand
from opsvc.engine.srdm.fibres import group_fibres
from opsvc.engine.srdm.route import Route, Spectrum
from opsvc.operators.matrices import Array


class SparseSingles(Route):
    """`sparse_route` adds the pairs."""

    name = "sparse"

    def __init__(self, products: Products) -> None:
        self.fibres = fibres = group_fibres(expand(products), products)
        self.sizes = np.array([len(basis) for basis in fibres.bases])
        self.shift = products.shift / products.scale
        self.dtype = np.result_type(*{own.dtype for own in fibres.vectors})
        # A pair belongs to its earlier mode in this order, which puts modes of the same size together.
        self.order = np.argsort(-self.sizes, kind="stable")
        self.position = np.argsort(self.order)
        self.singles = [own.T @ own.conj() for own in fibres.vectors]
        for single, outside in zip(self.singles, fibres.outside):
            single[0, 0] += outside
        plain = self.total = float(np.vdot(fibres.tensor.values, fibres.tensor.values).real)
        self.everywhere = bool(self.shift and products.projected_modes)
        if self.shift:
            self._contract_with_identity(products)
            self.total += abs(self.shift) ** 2 + 2 * (self.shift * np.conj(self.overlap * self.mean)).real
        if self.total <= 1e-29 + 1e-14 * abs(self.shift) ** 2:
            raise zero_operator()
        self.cancellation = (plain + abs(self.shift) ** 2) / self.total
        self.norm = products.scale * math.sqrt(self.total)
        self._local = [self._spectrum(mode) for mode in range(len(self.sizes))]
        self.spectra = [Spectrum(s.values, s.vectors @ basis, s.noise) for s, basis in zip(self._local, fibres.bases)]

    def _contract_with_identity(self, products: Products) -> None:
        """With ρ = p*/p₀* on each symbol, t is Π p₀* times the sum of C weighted by Π ρ over the rest."""
        fibres = self.fibres
        self.identity = [one @ basis.conj().T for one, basis in zip(products.identity, fibres.bases)]
        self.ratios = np.concatenate([[1], *((one[1:] / one[0]).conj() for one in products.identity)])
        self.overlap = np.prod([one[0].conj() for one in products.identity])
        self.mean = fibres.tensor.values @ self.ratios[fibres.tensor.symbols].prod(axis=1)
        self.traces = []
        for mode, (vectors, one) in enumerate(zip(fibres.vectors, self.identity)):
            trace = self.ratios[fibres.rest_symbols(slice(*fibres.bounds[mode : mode + 2]))].prod(axis=1) @ vectors
            trace[0] = self.mean - trace[1:] @ (one[1:] / one[0]).conj()
            self.traces.append(trace)

    def _spectrum(self, mode: int) -> Spectrum:
        if self.shift:
            one = self.identity[mode]
            trace = self.traces[mode] * (self.overlap / one[0].conj())
            return Spectrum.of_matrix(self._shifted(self.singles[mode], one, trace) / self.total)
        last = np.zeros((1, self.sizes[mode]))
        last[0, 0] = math.sqrt(self.fibres.outside[mode])
        return Spectrum.of_root(np.concatenate([self.fibres.vectors[mode], last]) / math.sqrt(self.total))

    def _shifted(self, matrix: Array, one: Array, trace: Array) -> Array:
        half = (self.shift * one)[..., :, None] * (trace + self.shift / 2 * one).conj()[..., None, :]
        return np.asarray(matrix + half + half.conj().swapaxes(-1, -2))
