"""An operator of fewer rows, with its coefficients refitted by least squares.

A *row* is the real or the imaginary part of a term's coefficient, as an `.op` has it, so the unknowns are real
(`rows`). With each row's operator scaled to norm 1, O = Σ_r x_r O_r. The Gram matrix is G[r, s] = Re⟨O_r, O_s⟩, and
the *target* b = G x holds the rows' overlaps with O. The best values y for a set K of rows solve G[K, K] y = b[K].

Two sets are tried, and the one that fits better is taken (`fit`): the rows of the largest norm, and those that a
`search` for the least error finds. The search wins where terms overlap, as q⁴ and q² do on the low states.

Example. O = 3 A + 2 B + 1.5 C is to keep two rows, where ⟨A, B⟩ = 0.8 and C is orthogonal to both. So
b = (4.6, 4.4, 1.5). The largest rows give 3 A + 2 B, with an error of norm 1.5. The search gives 4.6 A + 1.5 C,
with an error of norm 1.2, since A stands in for most of B.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from opsvc.base.notes import Notes
from opsvc.engine import hermiticity
from opsvc.engine.coordinates.products import from_coordinates
from opsvc.engine.coordinates.representation import Representation, represent
from opsvc.engine.coordinates.truncation import Norm, Truncation
from opsvc.engine.reducing.pruning.fit import fit_rows
from opsvc.engine.reducing.pruning.rows import Adjoints, Rows
from opsvc.engine.srdm import overlaps
from opsvc.operators.keys import group_sums
from opsvc.operators.matrices import Array
from opsvc.operators.sop import SOP


class Pruner:
    """Cuts an operator's `rows`, if called to at most `room`. Its `source` has the equal terms added up."""

    def __init__(self, operator: SOP, room: int = 0) -> None:
        self.source, self._room = operator._merged(), room
        self._with_adjoint, phases = hermiticity.with_adjoint(self.source)
        self._adjoints = Adjoints.of(self._with_adjoint, phases)
        self.rows = Rows.of(self.source, self._adjoints)
        self._fits_by_weight: dict[float, tuple[Representation, Array]] = {}

    @property
    def has_room_for_all(self) -> bool:
        return len(self.rows.terms) <= self._room

    @cached_property
    def is_hermitian(self) -> bool:
        return not hermiticity.defect_of_terms(self.source, self._with_adjoint).size

    def __call__(self, norm: Norm, notes: Notes) -> Truncation[SOP]:
        # The constant is a row that stays, so taking it off changes only what the error is relative to.
        if norm.weight not in self._fits_by_weight:
            representation = represent(self.source, norm.weight, notes)
            values = fit_rows(self.source, representation, self.rows, self._room)
            self._fits_by_weight[norm.weight] = representation, values
        return self.with_values(*self._fits_by_weight[norm.weight], traceless=norm.traceless)

    def with_values(self, representation: Representation, values: Array, *, traceless: bool) -> Truncation[SOP]:
        """With these values for the rows."""
        coefficients = group_sums(self.rows.terms, values * self.rows.phases, len(self.source.terms))
        if self.is_hermitian:
            coefficients = self._adjoints.hermitian_part(coefficients)
        return _with_coefficients(self.source, representation, coefficients, traceless)


def _with_coefficients(
    sop: SOP, representation: Representation, coefficients: Array, traceless: bool
) -> Truncation[SOP]:
    """The terms whose new coefficients are not zero, and the relative error of the change."""
    products = representation.products
    size = overlaps.norm(products.plus(-products.mean()) if traceless else products)
    change = from_coordinates(representation.factors, products.identity, coefficients - sop.coefficients, sop.terms)
    error = overlaps.norm(change) / size if size else 0.0
    nonzero = np.flatnonzero(coefficients)
    terms = sop.terms.take(nonzero)
    result = replace(sop, coefficients=coefficients[nonzero], terms=terms, uniform_modes=representation.uniform_modes)
    return Truncation(result, representation, size, error, error)
