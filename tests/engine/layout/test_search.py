"""The order and the tree against all orders and all trees of small graphs."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opsvc.engine.layout import cuts
from opsvc.engine.layout.chain import best_order
from opsvc.engine.layout.regrafting import FlatTree, refined
from opsvc.engine.layout.tree import best_tree, rooted_in_the_middle
from opsvc.operators.tree import Tree


def graph(count, seed, share=0.7):
    random = np.random.default_rng(seed)
    weights = np.triu(10 ** random.uniform(-3, 0, (count, count)) * (random.random((count, count)) < share), 1)
    return weights + weights.T


def across(weights, side):
    return sum(weights[i, j] for i in side for j in range(len(weights)) if j not in side)


def chain_cost(weights, order):
    return sum(across(weights, order[:end]) for end in range(len(order)))


def least_tree_cost(weights, units):
    first, *others = units
    if not others:
        return 0
    parts = (part for size in range(1, len(units)) for part in itertools.combinations(others, size))
    return across(weights, units) + min(
        least_tree_cost(weights, part) + least_tree_cost(weights, [first, *(k for k in others if k not in part)])
        for part in parts
    )


@settings(max_examples=25)
@given(st.integers(2, 6), st.integers(0, 1000))
def test_small_graphs_get_the_best_order(count, seed):
    weights = graph(count, seed)
    order = best_order(weights).tolist()
    assert sorted(order) == list(range(count))
    least = min(chain_cost(weights, other) for other in itertools.permutations(range(count)))
    assert cuts.chain_cut(weights, order) == pytest.approx(chain_cost(weights, order)) == pytest.approx(least)


@settings(max_examples=25)
@given(st.integers(2, 6), st.integers(0, 1000))
def test_small_graphs_get_the_best_tree(count, seed):
    weights = graph(count + 1, seed)
    tree = best_tree(weights[:-1, :-1], weights[-1, :-1], np.arange(count))
    assert sorted(tree.all_items()) == list(range(count))
    found = sum(across(weights, side) for side in tree.sides())
    assert found == pytest.approx(least_tree_cost(weights, range(count)))


@pytest.mark.slow
def test_a_shuffled_band_is_found_again_and_its_tree_stays_shallow():
    band = np.eye(100, k=1) + 0.3 * np.eye(100, k=2)
    hidden = np.random.default_rng(0).permutation(100)
    weights = (band + band.T)[np.ix_(hidden, hidden)]
    order = best_order(weights)
    assert (np.abs(np.diff(hidden[order])) == 1).all()
    tree = best_tree(weights, np.zeros(100), order)
    assert tree.layers <= 2 * math.ceil(math.log2(100)) + 2
    assert all(np.ptp(hidden[side]) == len(side) - 1 for side in tree.sides())


def test_another_root_changes_no_bond():
    comb, weights = Tree.from_lists([0, [1, [2, [3, [4, [5, [6, 7]]]]]]]), graph(8, 0)
    tree = rooted_in_the_middle(comb)
    assert [len(child.all_items()) for child in tree.children] == [4, 4]
    wanted = sum(across(weights, range(size)) for size in range(2, 7))
    assert cuts.tree_cut(weights, tree.sides()) == pytest.approx(wanted)


def test_nodes_with_many_children_are_paired_up():
    outline = [(0, []), (1, [0]), (1, []), (2, [1, 2]), (2, [3]), (2, [4]), (1, [5])]
    sides = Tree.from_outline(outline).sides()
    assert sorted(sides) == [[0, 1, 2, 3, 4, 5], [1, 2], [1, 2, 3, 4], [1, 2, 3, 4, 5], [3, 4]]


def test_a_tree_of_thousands_of_layers_has_its_sides():
    outline = [entry for depth in range(3000) for entry in ((depth, []), (depth + 1, [depth]))]
    assert sorted(map(len, Tree.from_outline(outline).sides())) == list(range(2, 3001))


def test_the_example_of_regrafting():
    graph = np.zeros((5, 5))
    graph[[0, 2, 1, 3], [2, 0, 3, 1]] = 1
    start = FlatTree.of(Tree.from_lists([[0, 1], [2, 3]]), graph)
    assert start.cost == 4 + 2 + 2
    best = refined(start, graph, most_layers=4)
    assert best.cost == 4 and sorted(map(sorted, best.to_tree().sides())) == [[0, 1, 2, 3], [0, 2], [1, 3]]
