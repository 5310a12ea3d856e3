"""What an order and a tree are judged by: the weight between the two sides of each bond, summed over the bonds."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from opsvc.operators.matrices import Array

LEAST_GAIN = 1e-10  # of all the weight; a move that gains less is rounding

Branch: TypeAlias = "int | tuple[Branch, Branch]"  # a leaf's number, or two children


def leaves(branch: Branch) -> list[int]:
    return [branch] if isinstance(branch, int) else leaves(branch[0]) + leaves(branch[1])


def balanced(branches: Sequence[Branch]) -> Branch:
    half = len(branches) // 2
    return (balanced(branches[:half]), balanced(branches[half:])) if half else branches[0]


def leaf_sets(branch: Branch) -> list[list[int]]:
    """The leaves under each node that is no leaf itself."""
    return [] if isinstance(branch, int) else [leaves(branch), *leaf_sets(branch[0]), *leaf_sets(branch[1])]


def leaf_sets_of_outline(outline: Iterable[tuple[int, Sequence[int]]]) -> list[list[int]]:
    """The same for a tree given depth first, as (depth, leaves of its own), whose nodes may have many children.

    Those are paired up in their order, so that the tree has as many bonds as a binary one.
    """
    found: list[list[int]] = []

    def joined(children: list[list[int]]) -> list[int]:
        if len(children) < 2:
            return children[0] if children else []
        half = len(children) // 2
        found.append(joined(children[:half]) + joined(children[half:]))
        return found[-1]

    path: list[tuple[int, list[list[int]]]] = [(-2, [])]  # the open nodes' depths, and their children's leaves
    for depth, own_leaves in [*outline, (-1, ())]:
        while path[-1][0] >= depth:
            if below := joined(path.pop()[1]):
                path[-1][1].append(below)
        path.append((depth, [[leaf] for leaf in own_leaves]))
    return found


def cut_of(weights: Array, side: Sequence[int]) -> float:
    """The weight between these units and all others."""
    return float(np.delete(weights[list(side)].sum(axis=0), list(side)).sum())


def pulls_along(weights: Array, order: Array) -> Array:
    """By position: each unit's weight to the right less that to the left. Their running sum is the cut."""
    arranged = weights[np.ix_(order, order)]
    return np.asarray(np.triu(arranged).sum(axis=1) - np.tril(arranged).sum(axis=1))


def chain_cut(weights: Array, order: Array | Sequence[int]) -> float:
    positions = np.argsort(order)
    return float((weights * np.abs(np.subtract.outer(positions, positions))).sum() / 2)


def tree_cut(weights: Array, sides: Iterable[Sequence[int]]) -> float:
    """Over the bonds that have two units or more on either side. The others are the same in every tree."""
    everything = frozenset(range(len(weights)))
    bonds = {frozenset(side) if 0 in side else everything.difference(side) for side in sides}
    return sum(sorted(cut_of(weights, sorted(side)) for side in bonds if 1 < len(side) < len(weights) - 1), 0.0)
