"""The same operator with its modes in another order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from opsvc.base.notes import Notes
from opsvc.engine.coordinates.chain import sweep_cost
from opsvc.engine.reducing.driver import to_sop
from opsvc.operators import algebra, sweeps
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import LARGEST_MIXED_RMS, MPO, Operator

_SCHMIDT_ROUNDING = 1e-15
OperatorT = TypeVar("OperatorT", bound=Operator)


def reordered(operator: OperatorT, order: Sequence[int]) -> OperatorT:
    """Mode k of the result is mode order[k] of the operator. An MPO is kept to 1e-15 of its norm at each exchange."""
    if list(order) == list(range(len(operator.modes))):
        return operator
    if isinstance(operator, MPO):
        cores = _sorted_cores(operator.cores, np.argsort(order).tolist())
        return replace(operator, cores=cores, **algebra.lists_of_modes(operator, order))
    return algebra.in_order(operator, order)


def exactly_reordered(operator: Operator, order: Sequence[int], notes: Notes) -> Operator:
    """The same, but by way of its terms for an MPO with a wall, whose rounding would reach the well."""
    if isinstance(operator, MPO) and sweeps.log_norm(operator.cores) > math.log(LARGEST_MIXED_RMS):
        return reordered(to_sop(operator, notes), order)
    return reordered(operator, order)


def _sorted_cores(given: Sequence[Array], places: list[int]) -> tuple[Array, ...]:
    """A bubble sort that brings core k to places[k]. Sweeps start canonical, so their SVDs see Schmidt values."""
    cores, logarithm = list(given), 0.0
    while places != sorted(places):
        cores, step = sweeps.right_canonical(cores)
        logarithm += step
        for k in range(len(cores) - 1):
            if places[k] > places[k + 1]:
                places[k], places[k + 1] = places[k + 1], places[k]
                cores[k], cores[k + 1] = _exchanged(cores[k], cores[k + 1])
            else:
                q, r = np.linalg.qr(cores[k].reshape(-1, cores[k].shape[2]))
                cores[k], cores[k + 1] = q.reshape(*cores[k].shape[:2], -1), np.tensordot(r, cores[k + 1], 1)
    return (*cores[:-1], cores[-1] * sweeps.exponential(logarithm))


def _exchanged(left: Array, right: Array) -> tuple[Array, Array]:
    """Two neighbouring cores [left, operator, right] with their operator indices exchanged; the first is orthogonal."""
    sweep_cost([(len(left) * right.shape[1], 1, left.shape[1] * right.shape[2])]).check(
        "changing the order of this MPO's modes", "Change the order of its source, the .op or SOP, instead."
    )
    pair = np.tensordot(left, right, 1).transpose(0, 2, 1, 3)
    u, values, vh = sweeps.svd(pair.reshape(pair.shape[0] * pair.shape[1], -1))
    bond = max(1, int(np.count_nonzero(values > _SCHMIDT_ROUNDING * values[0])))
    return u[:, :bond].reshape(*pair.shape[:2], bond), (values[:bond, None] * vh[:bond]).reshape(bond, *pair.shape[2:])
