"""A space of products that grows by one shell of quanta at a time, and keeps the likeliest where a shell is too large.

A product's likelihood comes from the levels in the space before: the weight of each product with one quantum fewer,
times the share by which that mode's population goes on to the next step.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from opsvc.base.limits import Cost
from opsvc.engine.levels.quanta_space import (
    Half,
    QuantaSpace,
    cost_of_shells,
    left_mode_count,
    row_numbers,
    state_counts,
)
from opsvc.operators.matrices import Array

WHOLE_SHELLS = 3  # up to these quanta nothing is left out, as a cubic term reaches them at once
_LEAST_QUARTIC_SHELL = 500  # products that the next shell keeps, for the same reason
_SHELL_SIZES = (10_000, 2000, 1400, 1000, 700, 500, 350, 250)
SMALL_SHELL = _SHELL_SIZES[-1]
_TINY = 1e-30


def _most_products(quanta: Array | int, shell_size: int) -> Array:
    return np.select(
        [np.less_equal(quanta, WHOLE_SHELLS), np.equal(quanta, WHOLE_SHELLS + 1)],
        [np.inf, max(shell_size, _LEAST_QUARTIC_SHELL)],
        shell_size,
    )


def _halves(quanta: Sequence[Array]) -> tuple[Sequence[Array], Sequence[Array]]:
    split = left_mode_count(quanta, WHOLE_SHELLS + 1)
    return quanta[:split], quanta[split:][::-1]


def thinned_cost(quanta: Sequence[Array], most_quanta: int, shell_size: int, bond: int, vectors: int) -> Cost:
    most = _most_products(np.arange(most_quanta + 1), shell_size)
    left, right = (np.minimum(state_counts(half, most_quanta), most) for half in _halves(quanta))
    return cost_of_shells(left, right, bond, vectors)


def largest_shell_size(quanta: Sequence[Array], most_quanta: int, bond: int, vectors: int, allowed: Cost) -> int | None:
    """None if even the smallest costs too much."""
    costs = ((size, thinned_cost(quanta, most_quanta, size, bond, vectors)) for size in _SHELL_SIZES)
    return next(
        (size for size, cost in costs if cost.seconds <= allowed.seconds and cost.memory <= allowed.memory), None
    )


def cost_of(space: QuantaSpace, bond: int, vectors: int) -> Cost:
    left, right = (np.bincount(half.totals, minlength=space.most_quanta + 1) for half in (space.left, space.right))
    return cost_of_shells(left, right, bond, vectors)


def cost_with_next_shell(space: QuantaSpace, quanta: Sequence[Array], shell_size: int, bond: int, vectors: int) -> Cost:
    shell = space.most_quanta + 1
    left, right = (
        np.r_[np.bincount(half.totals, minlength=shell), min(state_counts(of_half, shell)[-1], shell_size)]
        for half, of_half in zip((space.left, space.right), _halves(quanta))
    )
    return cost_of_shells(left, right, bond, vectors)


def first_space(quanta: Sequence[Array], most_quanta: int) -> QuantaSpace:
    left, right = (Half.complete(half, most_quanta) for half in _halves(quanta))
    return QuantaSpace(left, right, most_quanta)


def _with_next_shell(half: Half, weights: Array, quanta: Sequence[Array], shell: int, size: float) -> Half:
    last = half.totals == shell - 1
    candidates, scores = [], []
    for mode, of_mode in enumerate(quanta):
        populations = np.bincount(half.steps[:, mode], weights, len(of_mode)) + _TINY
        for step in range(1, len(of_mode)):
            before = int(np.searchsorted(of_mode, of_mode[step] - 1))
            parents = np.flatnonzero(last & (half.steps[:, mode] == before))
            candidates.append(half.steps[parents])
            candidates[-1][:, mode] = step
            known = step if populations[step] > _TINY or step == 1 else step - 1  # a new step goes by the last
            share = populations[known] / populations[np.searchsorted(of_mode, of_mode[known] - 1)]
            scores.append(weights[parents] * min(share, 1.0))
    if not sum(map(len, candidates)):
        return half
    steps = np.vstack(candidates)
    numbers = row_numbers(steps)
    likeliest = np.argsort(-np.bincount(numbers, np.concatenate(scores)), kind="stable")[: int(min(size, len(steps)))]
    new = steps[np.unique(numbers, return_index=True)[1][likeliest]]
    return Half(np.vstack([half.steps, new]), np.r_[half.totals, np.full(len(new), shell)])


def grown(space: QuantaSpace, vectors: Array, quanta: Sequence[Array], shell_size: int) -> QuantaSpace:
    """With one more quantum. `vectors` are the levels in the present space."""
    shell = space.most_quanta + 1
    left, right = (
        _with_next_shell(half, weights, of_half, shell, float(_most_products(shell, shell_size)))
        for half, weights, of_half in zip((space.left, space.right), space.weights_of_halves(vectors), _halves(quanta))
    )
    return QuantaSpace(left, right, shell)
