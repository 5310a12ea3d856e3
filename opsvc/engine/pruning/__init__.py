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

import numpy as np

from opsvc.engine import hermiticity
from opsvc.engine.accuracy.assessment import Norm, Truncation, assess, exact_error
from opsvc.engine.coordinates.products import from_coordinates
from opsvc.engine.coordinates.representation import Representation, represent
from opsvc.engine.pruning.fit import fit_rows
from opsvc.engine.pruning.rows import Adjoints, Rows
from opsvc.engine.srdm import overlaps
from opsvc.notes import Notes
from opsvc.operators.keys import group_sums
from opsvc.operators.matrices import Array
from opsvc.operators.sop import SOP


def prune(operator: SOP, room: int, norm: Norm, notes: Notes) -> SOP:
    """The operator in at most `room` rows, with the error that this makes in `norm`."""
    sop = operator._merged()
    with_adjoint, phases = hermiticity.with_adjoint(sop)
    adjoints = Adjoints.of(with_adjoint, phases)
    rows = Rows.of(sop, adjoints)
    representation = represent(sop, norm.weight, notes)
    if len(rows.terms) <= room:
        return sop._annotated(error=exact_error(sop), uniform_modes=representation.uniform_modes)
    is_hermitian = not hermiticity.defect_of_terms(sop, with_adjoint).size
    fits_by_weight: dict[float, tuple[Representation, Array]] = {}

    def prune_in(other: Norm) -> Truncation[SOP]:
        # The constant is a row that stays, so taking it off changes only what the error is relative to.
        if other.weight not in fits_by_weight:
            at_weight = representation if other.weight == norm.weight else represent(sop, other.weight, Notes())
            values = fit_rows(sop, at_weight, rows, room)
            coefficients = group_sums(rows.terms, values * rows.phases, len(sop.terms))
            if is_hermitian:
                coefficients = adjoints.hermitian_part(coefficients)
            fits_by_weight[other.weight] = at_weight, coefficients
        return _with_coefficients(sop, *fits_by_weight[other.weight], other.traceless)

    truncation = prune_in(norm)
    return truncation.result._annotated(error=assess(sop, truncation, norm, prune_in, notes, is_hermitian=is_hermitian))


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
