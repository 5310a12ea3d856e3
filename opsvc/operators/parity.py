"""What q → −q does to factors and terms. On a grid that is symmetric about its middle, it reverses the points."""

from __future__ import annotations

import numpy as np

from opsvc.operators.matrices import Array, Matrix, as_array
from opsvc.operators.mode import Mode

EVEN, ODD, NEITHER = 1, -1, 0
_ROUNDING = 1e-10


def parity(mode: Mode, factor: Matrix) -> int:
    if mode.shape == "discrete" or mode.grid is None:
        return NEITHER
    if np.ptp(mode.grid + mode.grid[::-1]) > _ROUNDING * np.ptp(mode.grid):
        return NEITHER
    values = as_array(factor)
    reversed_values, rounding = np.flip(values), _ROUNDING * np.abs(values).max()
    return next((sign for sign in (EVEN, ODD) if np.abs(values - sign * reversed_values).max() <= rounding), NEITHER)


def reduced_rows(rows: Array) -> tuple[Array, list[int]]:
    """The reduced echelon form of a boolean matrix modulo 2, without its zero rows; and each row's leading column."""
    rows, leading = rows.copy(), list[int]()
    for column in range(rows.shape[1]):
        done = len(leading)
        if rows[done:, column].any():
            pivot = done + int(np.argmax(rows[done:, column]))
            rows[[done, pivot]] = rows[[pivot, done]]
            others = rows[:, column] & (np.arange(len(rows)) != done)
            rows[others] ^= rows[done]
            leading.append(column)
    return rows[: len(leading)], leading


def symmetric_flips(is_odd: Array) -> Array:
    """[flip, mode]: a basis of the sets of modes whose common flip changes no term, from is_odd [term, mode]."""
    rows, leading = reduced_rows(is_odd)
    free = np.setdiff1d(np.arange(is_odd.shape[1]), leading)
    flips = np.eye(is_odd.shape[1], dtype=bool)[free]
    flips[:, leading] = rows[:, free].T
    return flips
