"""A tree → an ML-BASIS-SECTION, with numbers of functions that obey the rules which all public trees obey."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from opsvc.base.notes import Notes
from opsvc.mctdh.writing.names import written_names
from opsvc.operators.mode import Mode
from opsvc.operators.tree import Tree

Counts: TypeAlias = dict[Tree[int], int]  # each node's number of single-particle functions


def write_ml_basis(root: Tree[int], wished: Counts, modes: Sequence[Mode], notes: Notes) -> str:
    """A binary tree over the modes' positions. The counts that are `wished` change as far as the rules demand."""
    counts = wished | {root: 1}
    larger = max(counts[child] for child in root.children)
    for child in root.children:  # the root's coefficients are a square matrix
        _raise_to(child, larger, counts)
    while _lowered(root, modes, counts):
        pass
    return "\n".join(
        [
            "ML-basis-section",
            "# The numbers of functions are starting values: raise them until the lowest natural weights are small.",
            "# This single-set tree takes the place of the SPF-BASIS-SECTION, and needs the VMF integration scheme.",
            *_lines(root, written_names(modes, notes), counts),
            "end-mlbasis-section\n",
        ]
    )


def _raise_to(node: Tree[int], least: int, counts: Counts) -> None:
    """Two children must span as many functions as their parent has."""
    counts[node] = max(counts[node], least)
    for child in node.children:
        _raise_to(child, math.isqrt(counts[node] - 1) + 1, counts)


def _lowered(node: Tree[int], modes: Sequence[Mode], counts: Counts) -> bool:
    """No count may pass the child's dimension, nor its sibling's count times its parent's. Says if one did."""
    has_changed = False
    for child, sibling in zip(node.children, reversed(node.children)):
        has_changed |= _lowered(child, modes, counts)
        dimension = math.prod([modes[k].size for k in child.items] or [counts[below] for below in child.children])
        if counts[child] > (most := min(dimension, counts[sibling] * counts[node])):
            counts[child], has_changed = most, True
    return has_changed


def _lines(root: Tree[int], names: Sequence[str], counts: Counts) -> Iterator[str]:
    for depth, node in root.nodes():
        of_children = " ".join(str(counts[child]) for child in node.children)
        yield f"{'  ' * depth}{depth}> " + (of_children or f"[{' '.join(names[k] for k in node.items)}]")
