"""Choosing rows by what they cost in MCTDH: a whole line at a time, by its effect on the error for each factor."""

from __future__ import annotations

import numpy as np

from opsvc.base.on_first_use import sparse
from opsvc.engine.coordinates.representation import Representation
from opsvc.engine.reducing.pruning.fit import MOST_CANDIDATES, ScaledRows
from opsvc.engine.reducing.pruning.rows import Rows
from opsvc.engine.reducing.pruning.search import RIDGE, Selection
from opsvc.operators.lines import heaviest_cover, lines_of
from opsvc.operators.matrices import Array
from opsvc.operators.sop import SOP

_SHORT_LIST = 24  # the lines that look best by their single rows, and are then judged as wholes
_OVERSHOOTS = (0.25, 0.1)  # each round adds this share too many factors, and drops as many
_JOINT_RIDGE = 100 * RIDGE


class LineChooser:
    """Keeps a set of lines from one size to the next. A row stays while any line of the set holds it."""

    def __init__(self, sop: SOP, representation: Representation, rows: Rows) -> None:
        self._scaled = scaled = ScaledRows(sop, representation, rows)
        groups = np.union1d(np.flatnonzero(scaled.must_stay), scaled.first_groups(MOST_CANDIDATES))
        self._candidates = candidates = np.flatnonzero(np.isin(rows.groups, groups))
        self._equations = scaled.equations(candidates)
        self._selection = Selection(self._equations.gram, self._equations.target, rows.groups[candidates])
        self._holders = scaled.must_stay[rows.groups[candidates]].astype(int)  # how many lines hold each row
        self._selection.toggle_rows(np.flatnonzero(self._holders))

        terms = sop.terms.take(rows.terms[candidates])
        members = sparse.csr_array(lines_of(terms, sop._counts)[0].T)
        lengths = sparse.csr_array(members * terms.lengths).max(axis=1).toarray().ravel()
        in_group = sparse.csr_array((np.ones(len(terms)), (np.arange(len(terms)), rows.groups[candidates])))
        # [line, row], with each row's Hermitian partners, which bring lines of their own.
        self._members = sparse.csr_array((members @ in_group @ in_group.T > 0).astype(float))
        self._factors = lengths * self._members.sum(axis=1) / members.sum(axis=1)
        self._has_line = np.zeros(len(lengths), dtype=bool)

    def _rows_of(self, line: int) -> Array:
        return np.asarray(self._members.indices[self._members.indptr[line] : self._members.indptr[line + 1]])

    def _best_line(self, *, to_add: bool) -> int | None:
        """The one that gains the most for a factor, or that loses the least."""
        moves = self._holders == (0 if to_add else 1)
        sign, can_move = (1, ~self._has_line & (self._members @ moves > 0)) if to_add else (-1, self._has_line)
        lines = np.flatnonzero(can_move)
        if not len(lines):
            return None
        rough = sign * (self._members @ (self._selection.changes() * moves))[lines] / self._factors[lines]
        if len(lines) > _SHORT_LIST:
            lines = lines[np.sort(np.argpartition(-rough, _SHORT_LIST)[:_SHORT_LIST])]
        moving = [rows[moves[rows]] for rows in map(self._rows_of, lines.tolist())]
        changes = self._selection.joint_changes(moving, _JOINT_RIDGE)
        return int(lines[np.argmax(sign * changes / self._factors[lines])])

    def _move_to(self, factors: float, *, adding: bool) -> None:
        while (self._factors @ self._has_line < factors) == adding:
            line = self._best_line(to_add=adding)
            if line is None:
                return
            rows = self._rows_of(line)
            self._selection.toggle_rows(rows[self._holders[rows] == (0 if adding else 1)])
            self._holders[rows] += 1 if adding else -1
            self._has_line[line] = adding

    def values(self, factors: int) -> Array:
        """New values for all rows, such that those on several modes take about so many factors."""
        for overshoot in _OVERSHOOTS:
            self._move_to((1 + overshoot) * factors, adding=True)
            self._move_to(factors + 0.5, adding=False)
        subset = np.flatnonzero(self._holders)
        fitted = self._equations.solve(subset, self._scaled.values[self._candidates])
        return self._scaled.unscaled(self._candidates[subset], fitted)


def in_order_of_lines(sop: SOP) -> Array:
    """An order of the terms in which MCTDH finds few lines: first those on one mode, then the fullest line."""
    coupling = np.flatnonzero(sop.terms.lengths > 1)
    order = [np.flatnonzero(sop.terms.lengths <= 1)]
    if len(coupling):
        terms = sop.terms.take(coupling)
        members = lines_of(terms, sop._counts)[0]
        order += [coupling[own] for _, own in heaviest_cover(members, terms.lengths.astype(float), len(terms))]
    return np.concatenate(order)
