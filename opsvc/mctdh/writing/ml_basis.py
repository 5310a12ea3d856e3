"""A tree → an ML-BASIS-SECTION, with numbers of functions that obey the rules which all public trees obey."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from opsvc.mctdh.writing.names import written_names
from opsvc.notes import Notes
from opsvc.operators.mode import Mode


@dataclass
class Node:
    """A leaf with its `modes`, or two `children`. `count` is its number of single-particle functions."""

    count: int
    modes: Sequence[int] = ()
    children: Sequence[Node] = ()


def write_ml_basis(root: Node, modes: Sequence[Mode], notes: Notes) -> str:
    """The nodes come with the counts that are wished for, which are changed as far as the rules demand."""
    root.count = 1
    larger = max(child.count for child in root.children)
    for child in root.children:  # the root's coefficients are a square matrix
        _raise_to(child, larger)
    while _lowered(root, modes):
        pass
    return "\n".join(
        [
            "ML-basis-section",
            "# The numbers of functions are starting values: raise them until the lowest natural weights are small.",
            "# This single-set tree takes the place of the SPF-BASIS-SECTION, and needs the VMF integration scheme.",
            *_lines(root, written_names(modes, notes), depth=0),
            "end-mlbasis-section\n",
        ]
    )


def _raise_to(node: Node, least: int) -> None:
    """Two children must span as many functions as their parent has."""
    node.count = max(node.count, least)
    for child in node.children:
        _raise_to(child, math.isqrt(node.count - 1) + 1)


def _lowered(node: Node, modes: Sequence[Mode]) -> bool:
    """No count may pass the child's dimension, nor its sibling's count times its parent's. Says if one did."""
    has_changed = False
    for child, sibling in zip(node.children, reversed(node.children)):
        has_changed |= _lowered(child, modes)
        dimension = math.prod([modes[k].size for k in child.modes] or [below.count for below in child.children])
        if child.count > (most := min(dimension, sibling.count * node.count)):
            child.count, has_changed = most, True
    return has_changed


def _lines(node: Node, names: Sequence[str], depth: int) -> Iterator[str]:
    counts = " ".join(str(child.count) for child in node.children)
    yield f"{'  ' * depth}{depth}> " + (counts or f"[{' '.join(names[k] for k in node.modes)}]")
    for child in node.children:
        yield from _lines(child, names, depth + 1)
