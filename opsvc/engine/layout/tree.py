"""A binary tree over the units of a graph in which the weight across all bonds, summed, is small.

Starts come from halving an order again and again. Each is refined by pruning a branch and grafting it where it
costs least. `outside` is each unit's weight to what hangs above the root: the electronic mode.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opsvc.engine.layout.chain import clustered_order
from opsvc.engine.layout.cuts import LEAST_GAIN, Branch, balanced, cut_of, leaves, pulls_along
from opsvc.operators.matrices import Array

_MOST_RANDOM_STARTS, _RANDOM_STARTS_TIMES_UNITS = 12, 300  # large graphs get fewer


def best_tree(weights: Array, outside: Array, chain_order: Array) -> Branch:
    count, total = len(weights), weights.sum() + outside.sum()
    if count < 3 or not total:
        return balanced(chain_order.tolist())
    graph = np.zeros((count + 1, count + 1))
    graph[:count, :count], graph[count, :count], graph[:count, count] = weights, outside, outside
    graph /= total
    # Without a limit, a band of couplings would give a chain, and every layer costs ML-MCTDH time.
    most_layers = 2 * math.ceil(math.log2(count)) + 2
    random = np.random.default_rng(0)
    orders = [chain_order, clustered_order(weights)]
    orders += [random.permutation(count) for _ in range(min(_MOST_RANDOM_STARTS, _RANDOM_STARTS_TIMES_UNITS // count))]
    trees = [_refined(_Nodes.of(_halved(graph, order, most_layers), graph), graph, most_layers) for order in orders]
    least = min(tree.cuts.sum() for tree in trees)
    return next(tree for tree in trees if tree.cuts.sum() < least + LEAST_GAIN).branch()


def rooted_in_the_middle(tree: Branch) -> Branch:
    """The same bonds, with the root on the one that divides the leaves most evenly."""
    while not isinstance(tree, int):
        smaller, larger = sorted(tree, key=_leaf_count)
        if isinstance(larger, int):
            break
        near, far = sorted(larger, key=_leaf_count)
        if _leaf_count(smaller) >= _leaf_count(far):
            break
        tree = ((smaller, near), far)
    return tree


def _leaf_count(branch: Branch) -> int:
    return len(leaves(branch))


def _halved(graph: Array, order: Array, layers: int) -> Branch:
    """Split where the mean weight between the two parts is least, and of equal places nearest the middle."""
    count = len(order)
    if count == 1:
        return int(order[0])
    sizes = np.arange(1, count)
    across = np.cumsum(pulls_along(graph, order))[:-1]
    larger_part = np.maximum(sizes, count - sizes)
    scores = np.where(larger_part <= 2 ** (layers - 1), across, np.inf) + LEAST_GAIN
    split = 1 + int((scores / (sizes * (count - sizes))).argmin())
    return _halved(graph, order[:split], layers - 1), _halved(graph, order[split:], layers - 1)


@dataclass(frozen=True)
class _Nodes:
    """A tree, depth first. The branch of node a is the nodes a ≤ b < a + sizes[a], and `cuts[a]` is its cut.

    A leaf's label is its unit; the other nodes have negative ones. ((0, 1), 2) has the labels −1, −2, 0, 1, 2 and
    the sizes 5, 3, 1, 1, 1.
    """

    labels: Array
    sizes: Array
    cuts: Array

    @classmethod
    def of(cls, tree: Branch, graph: Array) -> _Nodes:
        def depth_first(branch: Branch) -> Iterator[list[int]]:
            yield leaves(branch)
            for child in () if isinstance(branch, int) else branch:
                yield from depth_first(child)

        sides = list(depth_first(tree))
        return cls(
            np.array([side[0] if len(side) == 1 else -1 - node for node, side in enumerate(sides)]),
            np.array([2 * len(side) - 1 for side in sides]),
            np.array([cut_of(graph, side) for side in sides]),
        )

    def branch(self, node: int = 0) -> Branch:
        if self.labels[node] >= 0:
            return int(self.labels[node])
        return self.branch(node + 1), self.branch(node + 1 + self.sizes[node + 1])

    def take(self, chosen: Array | slice) -> _Nodes:
        return _Nodes(self.labels[chosen], self.sizes[chosen], self.cuts[chosen])

    @property
    def ends(self) -> Array:
        return np.asarray(np.arange(len(self.sizes)) + self.sizes)

    def ancestors(self, node: int) -> Array:
        """From the root to the parent."""
        return np.flatnonzero(self.ends[:node] > node)

    def summed_over_branches(self, by_unit: Array) -> Array:
        running = np.concatenate([[0], np.cumsum(np.where(self.labels >= 0, by_unit[self.labels.clip(0)], 0))])
        return np.asarray(running[self.ends] - running[:-1])

    def summed_from_root(self, by_node: Array) -> Array:
        """For each node, the sum over itself and its ancestors."""
        return np.cumsum(by_node - np.bincount(self.ends, by_node)[:-1])

    def depths(self) -> Array:
        return self.summed_from_root(np.ones(len(self.sizes))) - 1

    def deepest_below(self) -> Array:
        bounds = np.column_stack([np.arange(len(self.sizes)), self.ends]).ravel()
        return np.asarray(np.maximum.reduceat(np.append(self.depths(), 0), bounds)[::2])


def _refined(tree: _Nodes, graph: Array, most_layers: int) -> _Nodes:
    while True:
        before = tree
        for label in before.labels[::-1]:
            if node := int(np.flatnonzero(tree.labels == label)[0]):
                tree = _regrafted(tree, node, graph, most_layers)
        if tree is before:
            return tree


def _regrafted(tree: _Nodes, node: int, graph: Array, most_layers: int) -> _Nodes:
    """The tree with this node's branch S at its best place, or `tree` itself if it is there already.

    Joining S to a set A changes the cut of A by cut(S) − 2·w(S, A). Grafted beside node Y, it joins all the
    ancestors of Y, and the new parent has the cut of Y with S joined.
    """
    end, (*ancestors, parent) = node + tree.sizes[node], tree.ancestors(node)
    branch = tree.take(slice(node, end))
    rest = tree.take(np.r_[:parent, parent + 1 : node, end : len(tree.sizes)])
    rest.sizes[ancestors] -= len(branch.sizes) + 1
    joining = branch.cuts[0] - 2 * rest.summed_over_branches(graph[branch.labels[branch.labels >= 0]].sum(axis=0))
    rest.cuts[ancestors] -= joining[ancestors]
    costs = rest.cuts + rest.summed_from_root(joining)
    to_beat = costs[parent] - LEAST_GAIN  # its sibling now stands where the parent stood
    if costs.min() < to_beat:
        deepest = 1 + np.maximum(rest.deepest_below(), rest.depths() + branch.depths().max())
        costs[deepest > most_layers] = np.inf
    sibling = int(costs.argmin())
    if costs[sibling] >= to_beat:
        return tree
    new_parent = tree.labels[parent], 1 + len(branch.sizes) + rest.sizes[sibling], rest.cuts[sibling] + joining[sibling]
    new_ancestors = rest.ancestors(sibling)
    rest.sizes[new_ancestors] += len(branch.sizes) + 1
    rest.cuts[new_ancestors] += joining[new_ancestors]
    columns = zip((rest.labels, rest.sizes, rest.cuts), new_parent, (branch.labels, branch.sizes, branch.cuts))
    return _Nodes(*(np.concatenate([old[:sibling], [first], moved, old[sibling:]]) for old, first, moved in columns))
