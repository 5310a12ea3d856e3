"""Choosing the rows that stay, and fitting their values, in the terms of the package's docstring."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from opsvc.base import progress
from opsvc.base.limits import Cost
from opsvc.engine.coordinates.products import Products, from_coordinates, from_vectors
from opsvc.engine.coordinates.references import NoReference
from opsvc.engine.coordinates.representation import Representation
from opsvc.engine.reducing.pruning.rows import Rows
from opsvc.engine.reducing.pruning.search import RIDGE, search_rows
from opsvc.engine.srdm import overlaps
from opsvc.errors import OptionError
from opsvc.operators.matrices import Array
from opsvc.operators.sop import SOP

_MOST_ROWS_FOR_SEARCH = 2500  # with more to keep, the largest are taken
MOST_CANDIDATES = 6000  # the search chooses among this many of the largest rows
# An error on the diagonal moves a level in first order, and any other in second. So with weights, rows are
# chosen with the square of the diagonal counted this many times more (found on ethylene, where 10⁴ does as
# well). The refit is in the weighted norm itself.
_DIAGONAL_EMPHASIS = 1000.0
_SOLVE_SECONDS_PER_CUBE = 3e-11  # of the number of rows; measured like those in srdm/timings.py
_BYTES_PER_GRAM_ELEMENT = 48.0  # six copies of the matrix


@dataclass(frozen=True, eq=False)
class _NormalEquations:
    """G and b among the candidates: the rows that may stay."""

    gram: Array
    target: Array

    def solve(self, subset: Array, old_values: Array) -> Array:
        """The least-squares values of a subset of the candidates, as a change to the values that they had."""
        gram, start = self.gram[np.ix_(subset, subset)], old_values[subset]
        return np.asarray(start + np.linalg.solve(gram + RIDGE * np.eye(len(gram)), self.target[subset] - gram @ start))

    def misfit(self, subset: Array, values: Array) -> float:
        """The squared error, less the operator's own square."""
        return float(values @ self.gram[np.ix_(subset, subset)] @ values - 2 * values @ self.target[subset])


def _normal_equations(
    products: Products, terms: Array, scales: Array, values: Array, candidates: Array
) -> _NormalEquations:
    """For O = Σ_r values[r] · O_r, where O_r is scales[r] times the unit factors of term terms[r] of `products`."""
    term_overlaps, count = overlaps.TermOverlaps(products), len(candidates)
    seconds = count * term_overlaps.seconds + _SOLVE_SECONDS_PER_CUBE * count**3
    Cost(seconds, _BYTES_PER_GRAM_ELEMENT * count**2).check(
        f"refitting {count:,} rows", "A smaller --max-terms would reduce it."
    )
    gram, target = np.empty((count, count)), np.empty(count)
    for index, row in enumerate(progress.track("Overlaps of the rows", candidates, count)):
        with_all_rows = (scales[row].conj() * term_overlaps.row(terms[row])[terms] * scales).real
        gram[index], target[index] = with_all_rows[candidates], with_all_rows @ values
    return _NormalEquations(gram, target)


def _diagonal_part(representation: Representation, products: Products) -> Products:
    """The terms' diagonal elements in the product reference states, weighted, with factors of norm 1."""
    to_diagonals: list[Array | None] = []
    for basis, reference in zip(representation.bases, representation.references or ()):
        if isinstance(reference, NoReference):
            to_diagonals.append(None)
        else:
            images = basis.applied(reference.states).reshape(basis.rank, *reference.states.shape)
            to_diagonals.append(np.sum(images * reference.states.conj(), axis=1) * np.sqrt(reference.weights))
    return from_vectors(products.mapped(to_diagonals), np.ones(len(products.terms)), products.terms)[0]


def _first_that_fit(ranking: Array, group_sizes: Array, max_rows: int) -> Array:
    """The groups of `ranking` that fit into `max_rows` rows, taken as they come."""
    groups, room = [], max_rows
    for group, size in zip(ranking.tolist(), group_sizes[ranking].tolist()):
        if size <= room:
            groups.append(group)
            room -= size
    return np.array(groups, dtype=int)


def _check_room(max_rows: int, group_sizes: Array, must_stay: Array) -> None:
    least = int(group_sizes[must_stay].sum()) or int(group_sizes.min())
    if max_rows < least:
        raise OptionError(
            f"--max-terms {max_rows} is too few: the one-mode terms, which always stay, "
            "and Hermitian partners need more",
            hint=f"The least possible is {least}.",
        )


class ScaledRows:
    """Row r as values[r] · O_r, where O_r is phases[r] times a product of unit factors.

    The groups that `must_stay` are those on one mode or none.
    """

    def __init__(self, sop: SOP, representation: Representation, rows: Rows) -> None:
        self.rows, self.group_sizes = rows, np.bincount(rows.groups)
        self.must_stay = np.bincount(rows.groups, sop.terms.lengths[rows.terms] <= 1) > 0
        self.products = from_coordinates(
            representation.factors, representation.form.identity, np.ones(len(sop.terms)), sop.terms
        )
        scales = rows.phases * self.products.coefficients[rows.terms]
        self._norms = np.abs(scales) / representation.products.scale
        self.phases, self.values = scales / np.where(self._norms > 0, np.abs(scales), 1), rows.values * self._norms

    def first_groups(self, max_rows: int) -> Array:
        """Those that fit into so many rows: the ones that must stay, then the others by their mean square."""
        ranking = np.lexsort((-np.bincount(self.rows.groups, self.values**2) / self.group_sizes, ~self.must_stay))
        return _first_that_fit(ranking, self.group_sizes, max_rows)

    def equations(self, candidates: Array) -> _NormalEquations:
        return _normal_equations(self.products, self.rows.terms, self.phases, self.values, candidates)

    def unscaled(self, kept: Array, values: Array) -> Array:
        """Values for all rows as `Rows` has them, from the scaled ones of those that are kept."""
        new_values = np.zeros(len(self.values))
        new_values[kept] = values
        return np.asarray(new_values / np.where(self._norms > 0, self._norms, np.inf))


def fit_rows(sop: SOP, representation: Representation, rows: Rows, max_rows: int) -> Array:
    """New values for all rows, of which at most `max_rows` are not zero."""
    scaled = ScaledRows(sop, representation, rows)
    _check_room(max_rows, scaled.group_sizes, scaled.must_stay)
    largest_groups = candidate_groups = scaled.first_groups(max_rows)
    with_search = max_rows <= _MOST_ROWS_FOR_SEARCH
    if with_search:
        candidate_groups = np.union1d(largest_groups, scaled.first_groups(MOST_CANDIDATES))
    candidates = np.flatnonzero(np.isin(rows.groups, candidate_groups))
    groups, old_values = rows.groups[candidates], scaled.values[candidates]

    equations = criterion = scaled.equations(candidates)
    subset = np.flatnonzero(np.isin(groups, largest_groups))
    subset_values = equations.solve(subset, old_values)
    if with_search:
        if representation.references is not None:
            diagonal = _diagonal_part(representation, scaled.products)
            diagonal_scales = scaled.phases * diagonal.coefficients[rows.terms]
            extra = _normal_equations(diagonal, rows.terms, diagonal_scales, scaled.values, candidates)
            criterion = _NormalEquations(
                equations.gram + _DIAGONAL_EMPHASIS * extra.gram, equations.target + _DIAGONAL_EMPHASIS * extra.target
            )
        rival = search_rows(criterion.gram, criterion.target, groups, scaled.must_stay[groups], max_rows)
        rival_values = equations.solve(rival, old_values)
        if criterion.misfit(rival, rival_values) < criterion.misfit(subset, subset_values):
            subset, subset_values = rival, rival_values
    return scaled.unscaled(candidates[subset], subset_values)
