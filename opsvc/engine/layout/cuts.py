"""What an order and a tree are judged by: the weight between the two sides of each bond, summed over the bonds.

`weights` [unit, unit] are symmetric, with a zero diagonal. An `order` lists the units by position.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from opsvc.operators.matrices import Array

LEAST_GAIN = 1e-10  # of all the weight; a move that gains less is rounding


def cut_of(weights: Array, side: Sequence[int]) -> float:
    """The weight between these units and all others."""
    return float(np.delete(weights[list(side)].sum(axis=0), list(side)).sum())


def pulls_along(weights: Array, order: Array) -> Array:
    """By position: each unit's weight to the right less that to the left. Their running sum is the cut."""
    arranged = weights[np.ix_(order, order)]
    return np.asarray(np.triu(arranged).sum(axis=1) - np.tril(arranged).sum(axis=1))


def chain_cut(weights: Array, order: Array | Sequence[int]) -> float:
    """Σ w_ij·|position_i − position_j| over the pairs, since a pair's weight crosses each bond between the two."""
    positions = np.argsort(order)
    return float((weights * np.abs(np.subtract.outer(positions, positions))).sum() / 2)


def tree_cut(weights: Array, sides: Iterable[Sequence[int]]) -> float:
    """Over the bonds that have two units or more on either side. The others are the same in every tree."""
    everything = frozenset(range(len(weights)))
    # A bond is known by its side with unit 0, so that one which is given from both sides counts once.
    bonds = {frozenset(side) if 0 in side else everything.difference(side) for side in sides}
    cuts = [cut_of(weights, sorted(side)) for side in bonds if 1 < len(side) < len(weights) - 1]
    return sum(sorted(cuts), 0.0)  # sorted, so that the rounding does not depend on the order of a set
