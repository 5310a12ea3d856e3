"""An operator of fewer rows, with its coefficients refitted by least squares.

A row is the real or the imaginary part of a term's coefficient, as an `.op` has it, so the unknowns are
real and a row's Hermitian partner is another row. Two sets of rows are tried, and the one that fits
better is taken: those of the largest norm, and those that a search for the least error finds. The
search wins where terms overlap, as q⁴ and q² do on the low states.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from opsvc import progress
from opsvc.engine import hermiticity
from opsvc.engine.accuracy.assessment import Norm, Truncation, assess, exact_error
from opsvc.engine.coordinates.products import Products, from_coordinates, from_vectors
from opsvc.engine.coordinates.references import NoReference
from opsvc.engine.coordinates.representation import Representation, represent
from opsvc.engine.srdm import overlaps
from opsvc.errors import OptionError
from opsvc.limits import Cost
from opsvc.notes import Notes
from opsvc.operators.keys import group_sums
from opsvc.operators.matrices import Array
from opsvc.operators.sop import SOP

_RIDGE = 1e-10  # on the change of unit rows: dependent ones keep their coefficients, and none runs away
_SEARCHED = 2500  # the most rows for which the search is run
_CANDIDATES = 6000
# An error on the diagonal moves a level in first order, and any other in second. So with weights, rows are
# chosen with the square of the diagonal counted this many times more (found on ethylene, where 10⁴ does as
# well). The refit is in the weighted norm itself.
_FIRST_ORDER = 1000.0


@dataclass(frozen=True, eq=False)
class _Rows:
    """Row r is values[r] · phases[r] · term terms[r]. Rows of one group stay or go together."""

    terms: Array
    phases: Array
    values: Array
    groups: Array


def _rows(sop: SOP) -> _Rows:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    parts = np.column_stack([sop.coefficients.real, sop.coefficients.imag])
    terms, imaginary = np.nonzero(parts)
    both, phase = hermiticity.with_adjoint(sop)
    group = both.terms.keys(both._counts).groups()[1]
    # The adjoint of a row is the row of the adjoint term with the conjugate of its phase, times z.
    turned = imaginary ^ (np.abs(phase.imag) > np.abs(phase.real))[terms]
    mine, theirs = 2 * group[terms] + imaginary, 2 * group[len(parts) + terms] + turned
    links = coo_array((np.ones(len(terms)), (mine, theirs)), shape=(2 * len(group),) * 2)
    groups = np.unique(connected_components(links, directed=False)[1][mine], return_inverse=True)[1]
    return _Rows(terms, np.where(imaginary, 1j, 1), parts[terms, imaginary], groups)


def _largest(order: Array, sizes: Array, room: int) -> Array:
    """The groups of `order` that fit into `room` rows, taken as they come."""
    chosen = []
    for group, size in zip(order.tolist(), sizes[order].tolist()):
        if size <= room:
            chosen.append(group)
            room -= size
    return np.array(chosen, dtype=int)


def _searched(gram: Array, target: Array, groups: Array, forced: Array, room: int) -> Array:
    """Choose rows by exchange: add the group that lowers the error most, and drop the one that is missed least.

    `matrix` is the Gram matrix swept on the chosen rows: −G⁻¹ among them, and among the others what is
    left of theirs. So one formula, vector²/|diagonal|, gives each row's gain or loss.
    """
    from scipy.linalg.blas import dgemm

    matrix, vector = np.asfortranarray(gram + _RIDGE * np.eye(len(gram))), target.copy()
    chosen = np.zeros(len(gram), dtype=bool)
    groups = np.unique(groups, return_inverse=True)[1]
    sizes, fixed = np.bincount(groups), np.bincount(groups, forced) > 0
    pending = np.zeros((2, 64, len(gram)))  # rank-one changes wait here, and are applied as one product
    diagonal, waiting = matrix.diagonal().copy(), 0

    def toggle(group: int) -> None:
        nonlocal waiting, matrix
        for row in np.flatnonzero(groups == group):
            column = matrix[:, row] - pending[1, :waiting, row] @ pending[0, :waiting]
            pivot, sign = column[row], -1.0 if chosen[row] else 1.0
            column[row] -= sign
            vector[:] -= column * (vector[row] / pivot)
            diagonal[:] -= column**2 / pivot
            matrix[row, row] -= 2 * sign
            diagonal[row] = -1 / pivot
            pending[:, waiting], waiting = (column, column / pivot), waiting + 1
            chosen[row] = not chosen[row]
            if waiting == pending.shape[1]:
                matrix, waiting = (
                    dgemm(-1.0, pending[0].T, pending[1].T, 1.0, matrix, trans_b=True, overwrite_c=True),
                    0,
                )

    def worth() -> tuple[Array, Array]:
        gains = vector**2 / np.maximum(np.abs(diagonal), _RIDGE)
        return np.bincount(groups, gains) / sizes, np.bincount(groups, chosen) > 0

    def fill(limit: int) -> None:
        while True:
            gains, inside = worth()
            gains[inside | (sizes > limit - chosen.sum())] = -1
            if gains.max() <= 0:
                return
            toggle(int(gains.argmax()))

    def trim() -> None:
        while chosen.sum() > room:
            losses, inside = worth()
            toggle(int(np.where(inside & ~fixed, losses, np.inf).argmin()))

    for group in np.flatnonzero(fixed).tolist():
        toggle(group)
    for extra in progress.track("Choosing rows", (1.0, 0.5, 0.25, 0.25, 0.1, 0.1, 0.05), 7):
        fill(room + max(2, int(extra * room)))
        trim()
    fill(room)
    return np.flatnonzero(chosen)


def _normal_equations(
    unit: Products, terms: Array, scales: Array, start: Array, candidates: Array
) -> tuple[Array, Array]:
    """The candidates' overlaps with each other and with the operator, where row r is scales[r] · term terms[r]."""
    products, count = overlaps.TermOverlaps(unit), len(candidates)
    Cost(count * products.seconds + 3e-11 * count**3, 48.0 * count**2).check(
        f"refitting {count:,} rows", "A smaller --max-terms would reduce it."
    )
    gram, target = np.empty((count, count)), np.empty(count)
    for index, row in enumerate(progress.track("Overlaps of the rows", candidates, count)):
        line = (scales[row].conj() * products.row(terms[row])[terms] * scales).real
        gram[index], target[index] = line[candidates], line @ start
    return gram, target


def _diagonal_part(given: Representation, unit: Products) -> Products:
    """The terms' diagonal elements in the product reference states, weighted, with factors of norm 1."""
    maps = []
    for frame, own in zip(given.bases, given.references or ()):
        images = (
            None if isinstance(own, NoReference) else frame.applied(own.states).reshape(frame.rank, *own.states.shape)
        )
        maps.append(
            None if isinstance(own, NoReference) else np.sum(images * own.states.conj(), axis=1) * np.sqrt(own.weights)
        )
    return from_vectors(unit.mapped(maps), np.ones(len(unit.terms)), unit.terms)[0]


def _refitted(gram: Array, target: Array, start: Array, chosen: Array) -> Array:
    """The least-squares values of the chosen rows."""
    own = gram[np.ix_(chosen, chosen)]
    change = np.linalg.solve(own + _RIDGE * np.eye(len(own)), target[chosen] - own @ start[chosen])
    return np.asarray(start[chosen] + change)


def _misfit(gram: Array, target: Array, chosen: Array, values: Array) -> float:
    """The squared error, less the operator's own square."""
    return float(values @ gram[np.ix_(chosen, chosen)] @ values - 2 * values @ target[chosen])


def _fit(sop: SOP, given: Representation, rows: _Rows, room: int) -> Array:
    """New values for all rows, of which at most `room` are not zero."""
    sizes = np.bincount(rows.groups)
    forced = np.bincount(rows.groups, sop.terms.lengths[rows.terms] <= 1) > 0
    least = int(sizes[forced].sum()) or int(sizes.min())
    if room < least:
        raise OptionError(
            f"--max-terms {room} is too few: the one-mode terms, which always stay, and Hermitian partners need more",
            hint=f"The least possible is {least}.",
        )
    unit = from_coordinates(given.factors, given.form.identity, np.ones(len(sop.terms)), sop.terms)
    scales = rows.phases * unit.coefficients[rows.terms]
    norms = np.abs(scales) / given.products.scale
    directions, start = scales / np.where(norms > 0, np.abs(scales), 1), rows.values * norms
    order = np.lexsort((-np.bincount(rows.groups, start**2) / sizes, ~forced))
    largest = _largest(order, sizes, room)
    pool = np.union1d(largest, _largest(order, sizes, _CANDIDATES)) if room <= _SEARCHED else largest
    candidates = np.flatnonzero(np.isin(rows.groups, pool))
    gram, target = _normal_equations(unit, rows.terms, directions, start, candidates)
    chosen = np.flatnonzero(np.isin(rows.groups[candidates], largest))
    if room <= _SEARCHED:
        judged = gram, target
        if given.references is not None:
            diagonal = _diagonal_part(given, unit)
            extra = _normal_equations(
                diagonal, rows.terms, directions * diagonal.coefficients[rows.terms], start, candidates
            )
            judged = gram + _FIRST_ORDER * extra[0], target + _FIRST_ORDER * extra[1]
        found = _searched(*judged, rows.groups[candidates], forced[rows.groups[candidates]], room)
        chosen = min(
            chosen, found, key=lambda own: _misfit(*judged, own, _refitted(gram, target, start[candidates], own))
        )
    best = _refitted(gram, target, start[candidates], chosen)
    values = np.zeros(len(start))
    values[candidates[chosen]] = best
    return np.asarray(values / np.where(norms > 0, norms, np.inf))


def prune(operator: SOP, room: int, norm: Norm, notes: Notes) -> SOP:
    sop = operator._merged()
    rows = _rows(sop)
    given = represent(sop, norm.weight, notes)
    if len(rows.terms) <= room:
        return sop._annotated(error=exact_error(sop), uniform_modes=given.uniform_modes)
    is_hermitian = not hermiticity.defect(sop).size
    fits: dict[float, tuple[Representation, Array]] = {}

    def pruned(in_norm: Norm) -> Truncation[SOP]:
        # The constant is a row that stays, so taking it off changes only what the error is relative to.
        if in_norm.weight not in fits:
            frames = given if in_norm.weight == norm.weight else represent(sop, in_norm.weight, Notes())
            fitted = group_sums(rows.terms, _fit(sop, frames, rows, room) * rows.phases, len(sop.terms))
            fits[in_norm.weight] = frames, _hermitian_part(sop, fitted) if is_hermitian else fitted
        return _with_coefficients(sop, *fits[in_norm.weight], in_norm.traceless)

    cut = pruned(norm)
    return cut.result._annotated(error=assess(sop, cut, norm, pruned, notes))


def _with_coefficients(sop: SOP, given: Representation, coefficients: Array, traceless: bool) -> Truncation[SOP]:
    size = overlaps.norm(given.products.plus(-given.products.mean()) if traceless else given.products)
    change = from_coordinates(given.factors, given.form.identity, coefficients - sop.coefficients, sop.terms)
    measured = overlaps.norm(change) / size if size else 0.0
    kept = np.flatnonzero(coefficients)
    result = replace(
        sop, coefficients=coefficients[kept], terms=sop.terms.take(kept), uniform_modes=given.uniform_modes
    )
    return Truncation(result, given, size, measured, measured)


def _hermitian_part(sop: SOP, coefficients: Array) -> Array:
    """Average each row with its partner, which the fit has made equal only to its own rounding."""
    both = hermiticity.with_adjoint(sop._annotated(coefficients=coefficients))[0]
    firsts, group = both.terms.equal_groups(both._counts)
    averaged = group_sums(group, both.coefficients / 2, len(firsts))[group[: len(coefficients)]]
    paired = np.isin(group[: len(coefficients)], group[len(coefficients) :])
    averaged = np.where(coefficients.real != 0, averaged.real, 0) + 1j * np.where(
        coefficients.imag != 0, averaged.imag, 0
    )
    return np.where(paired, averaged, coefficients)
