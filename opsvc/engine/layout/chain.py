"""An order of the units of a graph in which the weight across all cuts, summed, is small.

That sum is Σ w_ij·|position_i − position_j| over the pairs: a minimum linear arrangement, for which no quick exact
method is known. Several starts are each refined by moving single units, and the best is shaken and refined again.

Example. Let a–c and b–d weigh 1 each, and all other pairs 0. The order a b c d has the cuts 1, 2 and 1. Moving b
past c gives a c b d, with 1, 0 and 1, which is the least.
"""

from __future__ import annotations

import numpy as np

from opsvc.engine.layout.cuts import LEAST_GAIN, chain_cut, pulls_along
from opsvc.operators.matrices import Array

_MOST_SHAKES, _SHAKES_TIMES_UNITS = 60, 4000  # large graphs get fewer


def best_order(weights: Array) -> Array:
    """Parts that nothing joins follow each other, the one with unit 0 first."""
    from scipy.sparse.csgraph import connected_components

    count, part_of = connected_components(weights > 0, directed=False)
    parts = [np.flatnonzero(part_of == part) for part in range(count)]
    return np.concatenate([units[_order_of_connected(weights[np.ix_(units, units)])] for units in parts])


def _order_of_connected(weights: Array) -> Array:
    count = len(weights)
    if count < 3:
        return np.arange(count)
    weights = weights / weights.sum()
    refined_starts = [_refined(weights, start) for start in _starts(weights)]
    best = min(refined_starts, key=lambda order: chain_cut(weights, order))
    least_cut, random = chain_cut(weights, best), np.random.default_rng(0)
    for _ in range(min(_MOST_SHAKES, _SHAKES_TIMES_UNITS // count)):
        order = _refined(weights, _shaken(best, random))
        cut = chain_cut(weights, order)
        if cut < least_cut - LEAST_GAIN:
            best, least_cut = order, cut
    return _oriented(best)


def _oriented(order: Array) -> Array:
    """A chain and its mirror image are equally good: the lowest unit that is off the middle goes to the left."""
    from_middle = np.argsort(order) - (len(order) - 1) / 2  # by unit
    deciding_unit = np.flatnonzero(from_middle)[0]
    return order if from_middle[deciding_unit] < 0 else order[::-1]


def _starts(weights: Array) -> list[Array]:
    """By the Fiedler vector, which suits bands; by clustering; and with the strongest in the middle, for stars."""
    from scipy.linalg import eigh
    from scipy.sparse.csgraph import laplacian

    fiedler = eigh(laplacian(weights), subset_by_index=(1, 1))[1][:, 0]
    fiedler = fiedler * np.sign(fiedler[np.abs(fiedler).argmax()])  # LAPACK may give either sign
    by_strength = np.argsort(-weights.sum(axis=1), kind="stable")
    return [
        np.argsort(fiedler, kind="stable"),
        clustered_order(weights),
        np.concatenate([by_strength[::2][::-1], by_strength[1::2]]),
    ]


def clustered_order(weights: Array) -> Array:
    """The leaves of the average-linkage tree, from left to right."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    distances = weights.max() - weights[np.triu_indices(len(weights), 1)]
    return np.asarray(leaves_list(linkage(distances, "average")), dtype=int)


def _shaken(order: Array, random: np.random.Generator) -> Array:
    """Two neighbouring stretches change places, and one of them is turned round."""
    first, second, third = np.sort(random.choice(len(order) + 1, 3, replace=False))
    return np.concatenate([order[:first], order[second:third][::-1], order[first:second], order[third:]])


def _refined(weights: Array, start: Array) -> Array:
    """Each unit in turn goes to its best place, until none gains by a move."""
    order, has_moved = start.copy(), True
    while has_moved:
        has_moved = False
        pulls = pulls_along(weights, order)
        for unit in range(len(order)):
            position = int(np.flatnonzero(order == unit)[0])
            has_moved |= _move(weights[unit][order], order, pulls, position)
    return order


def _move(row: Array, order: Array, pulls: Array, position: int) -> bool:
    """Take the unit at `position` to its best place, and say whether that is another one.

    `row` holds its weights, and `pulls` each unit's weight to the right less that to the left, both by position.
    The cut after a unit is the cut before it plus its pull. So passing a neighbour changes one cut only, by the
    difference of the two pulls, as they are when each stands first. `order` and `pulls` are updated.
    """
    moves = []
    for step, end in ((1, len(order)), (-1, -1)):
        passed = np.arange(position + step, end, step)
        if len(passed):
            # [n]: the change of the summed cuts, once the unit has passed n + 1 others
            changes = np.cumsum(step * (pulls[passed] - pulls[position]) + 2 * np.cumsum(row[passed]))
            moves.append((changes.min(), step, passed[: changes.argmin() + 1]))
    change, step, passed = min(moves, key=lambda move: move[0])
    if change > -LEAST_GAIN:
        return False
    # The weight between the unit and one that it passes changes sides, and so counts twice in both their pulls.
    unit, new_position = order[position], passed[-1]
    new_pull = pulls[position] - 2 * step * row[passed].sum()
    order[passed - step] = order[passed]
    pulls[passed - step] = pulls[passed] + 2 * step * row[passed]
    order[new_position] = unit
    pulls[new_position] = new_pull
    return True
