"""An operator's rows, and which of them are each other's adjoints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from opsvc.operators.keys import group_sums
from opsvc.operators.matrices import Array
from opsvc.operators.sop import SOP


@dataclass(frozen=True, eq=False)
class Adjoints:
    """With the distinct products of factors numbered, term t is products[t], and t† is phases[t] · partners[t]."""

    products: Array
    partners: Array
    phases: Array

    @classmethod
    def of(cls, both: SOP, phases: Array) -> Adjoints:
        """From what `hermiticity.with_adjoint` gives."""
        numbers = both.terms.keys(both._counts).groups()[1]
        return cls(numbers[: len(phases)], numbers[len(phases) :], phases)

    def hermitian_part(self, coefficients: Array) -> Array:
        """Average each row with its partner, which the fit has made equal only to its own rounding."""
        numbers = np.r_[self.products, self.partners]
        halves = np.r_[coefficients, coefficients.conj() * self.phases] / 2
        means = group_sums(numbers, halves, len(numbers))[self.products]
        real = np.where(coefficients.real != 0, means.real, 0)  # a row that was dropped must not come back
        imaginary = np.where(coefficients.imag != 0, means.imag, 0)
        return np.where(np.isin(self.products, self.partners), real + 1j * imaginary, coefficients)


@dataclass(frozen=True, eq=False)
class Rows:
    """Row r is values[r] · phases[r] · term terms[r], with a real value and the phase 1 or i.

    A *group* is a row with its Hermitian partners. Its rows stay or go together.
    """

    terms: Array
    phases: Array
    values: Array
    groups: Array

    @classmethod
    def of(cls, sop: SOP, adjoints: Adjoints) -> Rows:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        parts = np.column_stack([sop.coefficients.real, sop.coefficients.imag])
        terms, is_imaginary = np.nonzero(parts)
        # A graph with two nodes for each product, real and imaginary, and an edge from each row to its adjoint.
        swaps_parts = np.abs(adjoints.phases.imag) > np.abs(adjoints.phases.real)
        nodes = 2 * adjoints.products[terms] + is_imaginary
        adjoint_nodes = 2 * adjoints.partners[terms] + (is_imaginary ^ swaps_parts[terms])
        node_count = 4 * len(sop.terms)
        edges = coo_array((np.ones(len(terms)), (nodes, adjoint_nodes)), shape=(node_count, node_count))
        groups = np.unique(connected_components(edges, directed=False)[1][nodes], return_inverse=True)[1]
        return cls(terms, np.where(is_imaginary, 1j, 1), parts[terms, is_imaginary], groups)
