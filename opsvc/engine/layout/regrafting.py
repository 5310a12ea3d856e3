"""Improving a tree by pruning a branch and grafting it elsewhere.

All places for a branch S are priced at once. Joining S to a set of units A changes the cut of A by
cut(S) − 2·w(S, A): the weight between the two no longer crosses, and all the rest of S's does. Grafted beside node Y,
S joins every ancestor of Y, and their new common parent has the cut of Y with S joined.

For that a tree is held as arrays, parents first, so that a branch is a slice. ((0, 1), 2) has

    labels  −1  −2   0   1   2      a leaf's label is its unit; forks have negative ones
    sizes    5   3   1   1   1      the branch of node a is the nodes a ≤ b < a + sizes[a]
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from opsvc.engine.layout.cuts import LEAST_GAIN, cut_of
from opsvc.operators.matrices import Array
from opsvc.operators.tree import Tree


@dataclass(frozen=True)
class FlatTree:
    """`cuts[a]` is the cut of node a's branch."""

    labels: Array
    sizes: Array
    cuts: Array

    @classmethod
    def of(cls, tree: Tree[int], graph: Array) -> FlatTree:
        branches = [node.all_items() for _, node in tree.nodes()]
        return cls(
            labels=np.array([units[0] if len(units) == 1 else -1 - node for node, units in enumerate(branches)]),
            sizes=np.array([2 * len(units) - 1 for units in branches]),
            cuts=np.array([cut_of(graph, units) for units in branches]),
        )

    def to_tree(self, node: int = 0) -> Tree[int]:
        if self.labels[node] >= 0:
            return Tree.leaf(int(self.labels[node]))
        first_child = node + 1
        second_child = first_child + self.sizes[first_child]
        return Tree.over(self.to_tree(first_child), self.to_tree(second_child))

    @property
    def cost(self) -> float:
        return float(self.cuts.sum())

    @property
    def units(self) -> Array:
        return np.asarray(self.labels[self.labels >= 0])

    @property
    def ends(self) -> Array:
        """For each node, the first one after its branch."""
        return np.asarray(np.arange(len(self.sizes)) + self.sizes)

    def take(self, nodes: Array | slice) -> FlatTree:
        return FlatTree(self.labels[nodes], self.sizes[nodes], self.cuts[nodes])

    def ancestors(self, node: int) -> Array:
        """From the root to the parent."""
        return np.flatnonzero(self.ends[:node] > node)

    def summed_over_branches(self, by_unit: Array) -> Array:
        """For each node, the sum over the units of its branch."""
        by_node = np.where(self.labels >= 0, by_unit[self.labels.clip(0)], 0)
        running = np.concatenate([[0], np.cumsum(by_node)])
        return np.asarray(running[self.ends] - running[:-1])

    def summed_from_root(self, by_node: Array) -> Array:
        """For each node, the sum over itself and its ancestors: a value counts from its node to its branch's end."""
        return np.cumsum(by_node - np.bincount(self.ends, by_node)[:-1])

    def depths(self) -> Array:
        return self.summed_from_root(np.ones(len(self.sizes))) - 1

    def deepest_below(self) -> Array:
        """For each node, the depth of the deepest leaf of its branch."""
        # `reduceat` also reduces from each end to the next start, which is dropped; and an end must be an index.
        starts_and_ends = np.column_stack([np.arange(len(self.sizes)), self.ends]).ravel()
        return np.asarray(np.maximum.reduceat(np.append(self.depths(), 0), starts_and_ends)[::2])


def refined(tree: FlatTree, graph: Array, most_layers: int) -> FlatTree:
    """Every branch in turn goes to its best place, until a whole round moves none."""
    while True:
        before = tree
        for label in before.labels[::-1]:
            node = int(np.flatnonzero(tree.labels == label)[0])
            if node:  # the root cannot be pruned
                tree = _regrafted(tree, node, graph, most_layers)
        if tree is before:
            return tree


def _pruned(tree: FlatTree, node: int, graph: Array) -> tuple[FlatTree, FlatTree, Array]:
    """The node's branch; the rest, without its parent; and how the branch would change each cut of the rest."""
    *ancestors, parent = tree.ancestors(node)
    end = node + tree.sizes[node]
    branch = tree.take(slice(node, end))
    rest = tree.take(np.r_[:parent, parent + 1 : node, end : len(tree.sizes)])
    rest.sizes[ancestors] -= len(branch.sizes) + 1  # its parent goes with it
    weight_to_branch = rest.summed_over_branches(graph[branch.units].sum(axis=0))
    joining = branch.cuts[0] - 2 * weight_to_branch
    rest.cuts[ancestors] -= joining[ancestors]
    return branch, rest, joining


def _grafted(branch: FlatTree, rest: FlatTree, joining: Array, sibling: int, parent_label: int) -> FlatTree:
    """With a new parent in the sibling's place, which has the branch and the sibling as its children."""
    added_nodes = len(branch.sizes) + 1
    parent_size = added_nodes + rest.sizes[sibling]
    parent_cut = rest.cuts[sibling] + joining[sibling]
    ancestors = rest.ancestors(sibling)
    rest.sizes[ancestors] += added_nodes
    rest.cuts[ancestors] += joining[ancestors]

    def inserted(of_rest: Array, of_parent: float, of_branch: Array) -> Array:
        return np.concatenate([of_rest[:sibling], [of_parent], of_branch, of_rest[sibling:]])

    return FlatTree(
        inserted(rest.labels, parent_label, branch.labels),
        inserted(rest.sizes, parent_size, branch.sizes),
        inserted(rest.cuts, parent_cut, branch.cuts),
    )


def _regrafted(tree: FlatTree, node: int, graph: Array, most_layers: int) -> FlatTree:
    """The tree with this node's branch at its best place, or `tree` itself if it is there already."""
    parent = tree.ancestors(node)[-1]
    branch, rest, joining = _pruned(tree, node, graph)
    costs = rest.cuts + rest.summed_from_root(joining)  # of grafting it beside each node
    to_beat = costs[parent] - LEAST_GAIN  # its sibling now stands where the parent stood
    if costs.min() >= to_beat:
        return tree
    # The sibling's branch and the grafted one both start a layer below their new parent.
    layers = 1 + np.maximum(rest.deepest_below(), rest.depths() + branch.depths().max())
    costs[layers > most_layers] = np.inf
    sibling = int(costs.argmin())
    if costs[sibling] >= to_beat:
        return tree
    return _grafted(branch, rest, joining, sibling, tree.labels[parent])
