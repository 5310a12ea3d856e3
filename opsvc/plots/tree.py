"""A layout's tree, with the root on the left and one row for each mode."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from opsvc.operators.results import Layout
from opsvc.operators.tree import Tree
from opsvc.plots.style import BLUE, CROWDED_COLUMNS, GRID_GREY, name_ticks


def draw_tree(axes: Axes, layout: Layout) -> None:
    names: list[str] = []
    leaf_layers: list[int] = []
    forks: list[list[tuple[float, float]]] = []

    def row_of(node: Tree[str], layer: int) -> float:
        if not node.children:
            names.extend(node.items)
            leaf_layers.append(layer)
            return len(names) - 1
        upper, lower = (row_of(child, layer + 1) for child in node.children)
        forks.append([(layer + 1, upper), (layer, upper), (layer, lower), (layer + 1, lower)])
        return (upper + lower) / 2

    row_of(Tree.from_lists(layout.tree), 0)
    right, is_crowded = max(leaf_layers) + 0.3, len(names) > CROWDED_COLUMNS
    axes.hlines(range(len(names)), leaf_layers, right, color=GRID_GREY, linewidth=0.5 if is_crowded else 1)
    axes.add_collection(LineCollection(forks, color=BLUE, linewidth=0.6 if is_crowded else 1.2))
    axes.plot(leaf_layers, range(len(names)), "o", color=BLUE, markersize=1 if is_crowded else 3.5)
    axes.set(xlim=(-0.3, right), ylim=(len(names) - 0.5, -0.5), xlabel="layer")
    axes.xaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))
    axes.yaxis.tick_right()
    name_ticks(axes.yaxis, names, always=layout.electronic_modes)
    axes.spines[["left", "top", "right"]].set_visible(False)
    axes.set_title("The tree", fontsize=10)
