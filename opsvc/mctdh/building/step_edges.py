"""A grid point on the edge of a step. MCTDH's value there is not known, so the operator must not depend on it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from opsvc.base.notes import Notes
from opsvc.base.text.source import Faults
from opsvc.mctdh.building.assembly import TermBuilder, TermList, concatenate
from opsvc.mctdh.building.tables import LabelledTable
from opsvc.mctdh.symbols.functions import STEPS, edge_error, is_on_edge
from opsvc.operators.matrices import Array, Matrix, combination, fingerprint
from opsvc.operators.terms import Terms

_CANCELLATION = 1e-12  # of the rows' changes, what may be left in their sum
_NEGLIGIBLE = 1e-17  # hartree: the change of a row whose function is zero on the edge but for rounding


def check_step_edges(
    builder: TermBuilder, new_builder: Callable[..., TermBuilder], tables: Sequence[LabelledTable]
) -> None:
    """`builder` has built the tables with ½ on each edge. Their sum must be the same with 0 and with 1."""
    on_edge = [
        (cell, call.arguments[0])
        for cell in builder.assignment.all_cells()
        for call in cell.operator.calls
        if call.name in STEPS and is_on_edge(builder.bases[cell.modes[0]].grid, call.arguments[0]).any()
    ]
    for value in (0.0, 1.0) if on_edge else ():
        other = new_builder(notes=Notes(), faults=Faults(), step_edge=value)
        terms, other_terms = (concatenate([own.terms_of(table) for table in tables]) for own in (builder, other))
        if other.faults or not _same_sum(terms, builder.factors, other_terms, other.factors):
            cell, edge = on_edge[0]
            raise cell.locate(edge_error(edge))


def _same_sum(
    first: TermList, first_factors: list[list[Matrix]], second: TermList, second_factors: list[list[Matrix]]
) -> bool:
    """Whether the terms' changes cancel in a random product state.

    Factors are subtracted before anything is summed, so that no large value away from the edge hides a change.
    """
    if len(first.terms) != len(second.terms):
        return False
    random = np.random.default_rng(0)
    values, changes = first.coefficients + 0j, second.coefficients - first.coefficients + 0j
    for mode, (old, new) in enumerate(zip(first_factors, second_factors)):
        size = old[0].shape[0]
        state = random.uniform(1, 2, size) * np.exp(2j * np.pi * random.random(size))
        state /= np.linalg.norm(state)
        keys = _factor_numbers(first.terms, mode) * len(new) + _factor_numbers(second.terms, mode)
        distinct_keys, pair_of_term = np.unique(keys, return_inverse=True)
        pairs = [(old[key // len(new)], new[key % len(new)]) for key in distinct_keys.tolist()]
        value = np.array([_expectation(before, state) for before, _ in pairs])[pair_of_term]
        change = np.array([_change(before, after, state) for before, after in pairs])[pair_of_term]
        values, changes = values * value, changes * (value + change) + values * change
    return bool(abs(changes.sum()) <= _CANCELLATION * np.abs(changes).sum() + _NEGLIGIBLE)


def _factor_numbers(terms: Terms, mode: int) -> Array:
    numbers, listed = np.zeros(len(terms), dtype=np.int64), terms.modes == mode
    numbers[terms.rows[listed]] = terms.factors[listed]
    return numbers


def _expectation(matrix: Matrix, state: Array) -> complex:
    return complex(np.vdot(state, matrix * state if matrix.ndim == 1 else matrix @ state))


def _change(before: Matrix, after: Matrix, state: Array) -> complex:
    if fingerprint(before) == fingerprint(after):
        return 0j
    return _expectation(combination([1, -1], [after, before]), state)
