"""A binary tree over the units of a graph in which the weight across all bonds, summed, is small.

The *cut* of a branch is the weight between its units and all others, and a tree costs the sum of its branches' cuts.
`outside` is each unit's weight to what hangs above the root: the electronic mode.

1. Several orders of the units are each halved again and again, where little weight crosses. That gives the starts.
2. In each start, every branch in turn is pruned and grafted where it costs least (`regrafting.py`), until none moves.
3. The cheapest tree is taken.

Example. Let a–c and b–d weigh 1 each, and all other pairs 0. The order a b c d may be halved into ((a, b), (c, d)),
whose two halves have cuts of 2. Grafting a beside c gives (b, ((a, c), d)), where (a, c) has the cut 0 and
((a, c), d) the cut 1. Grafting b beside d then gives ((a, c), (b, d)), and nothing crosses between its halves.
"""

from __future__ import annotations

import math

import numpy as np

from opsvc.engine.layout.chain import clustered_order
from opsvc.engine.layout.cuts import LEAST_GAIN, pulls_along
from opsvc.engine.layout.regrafting import FlatTree, refined
from opsvc.operators.matrices import Array
from opsvc.operators.tree import Tree

_MOST_RANDOM_STARTS = 12
_RANDOM_STARTS_TIMES_UNITS = 300  # large graphs get fewer


def best_tree(weights: Array, outside: Array, chain_order: Array) -> Tree[int]:
    """From `weights` [unit, unit], `outside` [unit] and the units' order in the chain. Of equals, the first wins."""
    count, total_weight = len(weights), weights.sum() + outside.sum()
    if count < 3 or not total_weight:
        return Tree.balanced([Tree.leaf(unit) for unit in chain_order.tolist()])
    graph = _with_outside(weights, outside) / total_weight
    most_layers = _most_layers(count)
    trees = []
    for order in _starting_orders(weights, chain_order):
        start = FlatTree.of(_halved(graph, order, most_layers), graph)
        trees.append(refined(start, graph, most_layers))
    least_cost = min(tree.cost for tree in trees)
    return next(tree for tree in trees if tree.cost < least_cost + LEAST_GAIN).to_tree()


def _with_outside(weights: Array, outside: Array) -> Array:
    """The graph with one more unit, which is in no tree and so counts in every cut."""
    return np.block([[weights, outside[:, None]], [outside[None, :], np.zeros((1, 1))]])


def _most_layers(count: int) -> int:
    """About twice a balanced tree's. A band of couplings would else give a chain, and layers cost ML-MCTDH time."""
    return 2 * math.ceil(math.log2(count)) + 2


def _starting_orders(weights: Array, chain_order: Array) -> list[Array]:
    count, random = len(weights), np.random.default_rng(0)
    random_starts = min(_MOST_RANDOM_STARTS, _RANDOM_STARTS_TIMES_UNITS // count)
    return [chain_order, clustered_order(weights), *(random.permutation(count) for _ in range(random_starts))]


def _halved(graph: Array, order: Array, layers: int) -> Tree[int]:
    """Split where the mean weight between the two parts is least, and of equal places nearest the middle."""
    count = len(order)
    if count == 1:
        return Tree.leaf(int(order[0]))
    left_sizes = np.arange(1, count)
    right_sizes = count - left_sizes
    weight_across = np.cumsum(pulls_along(graph, order))[:-1]
    fits_the_layers = np.maximum(left_sizes, right_sizes) <= 2 ** (layers - 1)
    # The small addition decides for the middle where no weight crosses at all.
    mean_weights = (np.where(fits_the_layers, weight_across, np.inf) + LEAST_GAIN) / (left_sizes * right_sizes)
    split = 1 + int(mean_weights.argmin())
    return Tree.over(_halved(graph, order[:split], layers - 1), _halved(graph, order[split:], layers - 1))


def rooted_in_the_middle(tree: Tree[int]) -> Tree[int]:
    """The same bonds, with the root on the one that divides the leaves most evenly."""
    while tree.children:
        smaller, larger = sorted(tree.children, key=_leaf_count)
        if not larger.children:
            break
        near, far = sorted(larger.children, key=_leaf_count)
        if _leaf_count(smaller) >= _leaf_count(far):
            break
        tree = Tree.over(Tree.over(smaller, near), far)  # the root moves one bond towards the larger side
    return tree


def _leaf_count(tree: Tree[int]) -> int:
    return len(tree.all_items())
