"""An order for a chain and a tree for ML-MCTDH, which keep the interaction SMI across their bonds small.

A unit is what is placed as one: a mode, or modes that MCTDH needs in one combined mode.

`couplings` gives the SMI between modes, and `Units` sums it into the weights of a graph. `chain.py` orders that graph,
`tree.py` builds a tree over it, and `cuts.py` says what both are judged by.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opsvc.base import progress
from opsvc.base.notes import Notes
from opsvc.engine import information
from opsvc.engine.information import DEFAULT_DT, SmiSettings, Spreader
from opsvc.engine.layout.chain import best_order
from opsvc.engine.layout.tree import best_tree, rooted_in_the_middle
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import Operator
from opsvc.operators.results import SMI
from opsvc.operators.sop import SOP
from opsvc.operators.tree import Tree

DEFAULT_WEIGHT = 0.3
_WELL_RESOLVED = 1e-8  # a largest entry that leaves six decades above the rounding of an entropy
_ROUNDING = 1e-14  # of an entropy; a smaller entry is no coupling
_TIME_STEPS = DEFAULT_DT, 100 * DEFAULT_DT, 10_000 * DEFAULT_DT  # tried in turn; the entries grow as Δt²


def default_weight(operator: Operator) -> float:
    """Only a sum of products has terms to take reference states from."""
    return DEFAULT_WEIGHT if isinstance(operator, SOP) else 1.0


def couplings(operator: Operator, weight: float | None, spread: Spreader, notes: Notes) -> SMI:
    """The interaction SMI, at a Δt that lifts it out of the rounding; `options` says which."""
    weight = weight or default_weight(operator)
    for dt in _TIME_STEPS:
        of_this_step = Notes()
        result = information.smi(operator, SmiSettings("interaction", dt, weight=weight, spread=spread), of_this_step)
        if result.smi.max() >= _WELL_RESOLVED:
            break
    for text in of_this_step.texts(without=information.RESOLUTION):
        notes.add(text)
    matrix = np.where(result.smi > _ROUNDING, result.smi, 0.0)
    if not matrix.any() and len(matrix) > 1:
        notes.add("no two modes are coupled, so every order and every tree is as good as any other")
    return replace(result, smi=matrix, options={"weight": weight, "dt": dt})


@dataclass(frozen=True)
class Units:
    """The `modes` of each unit, and the `weights` between units.

    They are sorted by their total weight, and then by name, so that nothing depends on the file's order.
    """

    modes: list[list[int]]
    weights: Array

    @classmethod
    def of(cls, matrix: Array, names: Sequence[str], combined_modes: Sequence[Sequence[str]]) -> Units:
        """From the couplings [mode, mode]. The weight of two units is the sum over their modes."""
        from scipy.sparse import csr_array

        units = modes_of_units(names, combined_modes)
        starts = np.cumsum([0, *map(len, units)])
        members = csr_array((np.ones(len(names)), np.concatenate(units), starts))  # [unit, mode]
        weights = members @ (members @ matrix).T
        np.fill_diagonal(weights, 0)
        # Rounded, so that units which symmetry makes equal are ranked by name and not by their last digits.
        totals = [float(f"{total:.5e}") for total in weights.sum(axis=1)]
        ranked = sorted(range(len(units)), key=lambda unit: (-totals[unit], names[units[unit][0]]))
        return cls([units[unit] for unit in ranked], weights[np.ix_(ranked, ranked)])

    def order(self) -> list[int]:
        """The units' numbers, by their position in the chain."""
        progress.report("Ordering", 0.0)
        return [int(unit) for unit in best_order(self.weights)]

    def modes_in(self, order: Sequence[int]) -> list[int]:
        return [mode for unit in order for mode in self.modes[unit]]

    def tree(self, order: Sequence[int], electronic_mode: int | None) -> Tree[int]:
        """Over the units, with the electronic one under the root, and children in the `order` of the chain."""
        progress.report("Building the tree", 0.0)
        electronic_unit = next((unit for unit, modes in enumerate(self.modes) if electronic_mode in modes), None)
        others = [unit for unit in range(len(self.modes)) if unit != electronic_unit]
        # The search knows the other units by their places in that list.
        chain_order = np.searchsorted(others, [unit for unit in order if unit != electronic_unit])
        outside = np.zeros(len(others))
        if electronic_unit is not None:
            outside = self.weights[electronic_unit, others]
        over_places = best_tree(self.weights[np.ix_(others, others)], outside, chain_order)
        tree = over_places.with_leaves(lambda place: Tree.leaf(others[place]))
        positions = np.argsort(order)
        if electronic_unit is None:
            return _in_chain_order(rooted_in_the_middle(tree), positions)
        return Tree.over(Tree.leaf(electronic_unit), _in_chain_order(tree, positions))

    def branch_of(self, unit: int) -> Tree[int]:
        """The unit's modes, as a tree with one on each leaf."""
        return Tree.balanced([Tree.leaf(mode) for mode in self.modes[unit]])


def modes_of_units(names: Sequence[str], combined_modes: Sequence[Sequence[str]]) -> list[list[int]]:
    """First the combined modes, and then each mode that is in none by itself."""
    unplaced = {name: k for k, name in enumerate(names)}
    units = []
    for group in [*combined_modes, *([name] for name in names)]:
        if modes := [unplaced.pop(name) for name in group if name in unplaced]:
            units.append(modes)
    return units


def _in_chain_order(tree: Tree[int], positions: Array) -> Tree[int]:
    """The same tree, with each fork's children sorted by where their units stand in the chain."""
    if not tree.children:
        return tree
    children = sorted(tree.children, key=lambda child: positions[child.all_items()].mean())
    return Tree.over(*(_in_chain_order(child, positions) for child in children))


def order_by(result: SMI, combined_modes: Sequence[Sequence[str]]) -> list[int]:
    """The modes' numbers, in the order that keeps this SMI across the cuts small."""
    units = Units.of(np.abs(result.smi), result.modes, combined_modes)
    return units.modes_in(units.order())
