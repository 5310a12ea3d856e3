"""Choosing rows by exchange: add the group that lowers the error most, and drop the one that is missed least."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from opsvc.base import progress
from opsvc.operators.matrices import Array

RIDGE = 1e-10  # on the change of unit rows: dependent ones keep their coefficients, and none runs away
_LEAST_INDEPENDENT = 100 * RIDGE  # a row of which the set leaves less gains nothing, and would cost all digits
_OVERSHOOTS = (1.0, 0.5, 0.25, 0.25, 0.1, 0.1, 0.05)  # each round adds this share too many rows, and drops as many
_PENDING_UPDATES = 64  # rank-one changes wait until there are this many, and are applied as one product


class Selection:
    """A set K of rows, with the normal equations *swept* on it: Gauss–Jordan steps with those rows as pivots.

    Within K, `matrix` holds −G[K, K]⁻¹ and `vector` the fitted values, up to sign. Outside, they hold what K does
    not explain of the other rows and of the target. So one formula, vector²/|diagonal|, gives by how much the
    squared error changes when a row comes or goes. In the package's example with K = {A, B, C}, dropping A, B or
    C costs 3.24, 1.44 or 2.25.
    """

    def __init__(self, gram: Array, target: Array, groups: Array) -> None:
        self.matrix, self.vector = np.asfortranarray(gram + RIDGE * np.eye(len(gram))), target.copy()
        self.diagonal = self.matrix.diagonal().copy()  # always up to date, unlike `matrix`
        self.groups, self.group_sizes = groups, np.bincount(groups)
        self.has_row = np.zeros(len(gram), dtype=bool)
        # `matrix` still lacks −Σ_n outer(pending[0, n], pending[1, n]), for n below `pending_count`.
        self.pending = np.zeros((2, _PENDING_UPDATES, len(gram)))
        self.pending_count = 0

    def toggle(self, group: int) -> None:
        """Take the group in if it is out, and out if it is in."""
        self.toggle_rows(np.flatnonzero(self.groups == group))

    def toggle_rows(self, rows: Array) -> None:
        for row in rows.tolist():
            self._sweep(row)

    def _sweep(self, row: int) -> None:
        count = self.pending_count
        column = self.matrix[:, row] - self.pending[1, :count, row] @ self.pending[0, :count]
        pivot, sign = column[row], -1.0 if self.has_row[row] else 1.0
        column[row] -= sign  # so that the one rank-one change also sets the pivot's row and column
        self.vector -= column * (self.vector[row] / pivot)
        self.diagonal -= column**2 / pivot
        self.matrix[row, row] -= 2 * sign
        self.diagonal[row] = -1 / pivot
        self.has_row[row] = not self.has_row[row]
        self.pending[:, count] = column, column / pivot
        self.pending_count += 1
        if self.pending_count == _PENDING_UPDATES:
            self._apply_pending()

    def _apply_pending(self) -> None:
        from scipy.linalg.blas import dgemm

        left, right = self.pending
        self.matrix = dgemm(-1.0, left.T, right.T, 1.0, self.matrix, trans_b=True, overwrite_c=True)
        self.pending_count = 0

    def changes(self) -> Array:
        """For each row, the gain if it alone came, or the loss if it alone went."""
        changes = self.vector**2 / np.maximum(np.abs(self.diagonal), RIDGE)
        changes[~self.has_row & (self.diagonal < _LEAST_INDEPENDENT)] = 0
        return np.asarray(changes)

    def joint_changes(self, row_sets: Sequence[Array], ridge: float) -> Array:
        """The same for sets of rows that come or go together."""
        lengths = np.array([len(rows) for rows in row_sets])
        is_row = np.arange(max(lengths.max(), 1)) < lengths[:, None]
        rows = np.zeros(is_row.shape, dtype=int)
        rows[is_row] = np.concatenate(row_sets)
        left, right = self.pending[:, : self.pending_count][:, :, rows]  # [update, set, row]
        blocks = self.matrix[rows[:, :, None], rows[:, None]] - left.transpose(1, 2, 0) @ right.swapaxes(0, 1)
        blocks *= np.where(self.has_row[rows], -1, 1)[:, None] * is_row[:, None] * is_row[:, :, None]
        vectors = self.vector[rows] * is_row
        solutions = np.linalg.solve(blocks + ridge * np.eye(is_row.shape[1]), vectors[:, :, None])[:, :, 0]
        return np.asarray((solutions * vectors).sum(axis=1))

    def _worth(self) -> tuple[Array, Array]:
        """For each group, the mean gain or loss of its rows, and whether it is in the set."""
        changes = self.changes()
        return np.bincount(self.groups, changes) / self.group_sizes, np.bincount(self.groups, self.has_row) > 0

    def fill_to(self, row_count: int) -> None:
        while True:
            gains, has_group = self._worth()
            gains[has_group | (self.group_sizes > row_count - self.has_row.sum())] = -1
            if gains.max() <= 0:
                return
            self.toggle(int(gains.argmax()))

    def trim_to(self, row_count: int, group_must_stay: Array) -> None:
        while self.has_row.sum() > row_count:
            losses, has_group = self._worth()
            self.toggle(int(np.where(has_group & ~group_must_stay, losses, np.inf).argmin()))


def search_rows(gram: Array, target: Array, groups: Array, must_stay: Array, max_rows: int) -> Array:
    """At most `max_rows` rows that fit well, in whole groups. `groups` and `must_stay` are given for each row."""
    groups = np.unique(groups, return_inverse=True)[1]
    group_must_stay = np.bincount(groups, must_stay) > 0
    selection = Selection(gram, target, groups)
    for group in np.flatnonzero(group_must_stay).tolist():
        selection.toggle(group)
    for overshoot in progress.track("Choosing rows", _OVERSHOOTS, len(_OVERSHOOTS)):
        selection.fill_to(max_rows + max(2, int(overshoot * max_rows)))
        selection.trim_to(max_rows, group_must_stay)
    selection.fill_to(max_rows)
    return np.flatnonzero(selection.has_row)
