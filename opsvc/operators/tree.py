"""A tree over modes, or over anything else: what a layout finds, an `.inp` holds, and a plot draws.

Trees that users write may be thousands of layers deep, so `nodes`, `sides` and `from_outline` do not recurse.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")
Other = TypeVar("Other")


@dataclass(frozen=True, eq=False, repr=False)
class Tree(Generic[Item]):
    """A node. A leaf holds `items`, several if they are combined; any other node has `children`."""

    items: tuple[Item, ...] = ()
    children: tuple[Tree[Item], ...] = ()

    @staticmethod
    def leaf(item: Other) -> Tree[Other]:
        return Tree((item,))

    @staticmethod
    def over(*children: Tree[Other]) -> Tree[Other]:
        return Tree((), children)

    @staticmethod
    def balanced(branches: Sequence[Tree[Other]]) -> Tree[Other]:
        """Binary, with these branches in their order."""
        half = len(branches) // 2
        if not half:
            return branches[0]
        return Tree.over(Tree.balanced(branches[:half]), Tree.balanced(branches[half:]))

    @staticmethod
    def from_lists(nested: Any) -> Tree[Any]:
        """From lists within lists, as in [["a", "b"], "c"]."""
        if isinstance(nested, list):
            return Tree.over(*map(Tree.from_lists, nested))
        return Tree.leaf(nested)

    def to_lists(self) -> Any:
        """The reverse of `from_lists`, for leaves of one item."""
        if self.children:
            return [child.to_lists() for child in self.children]
        (item,) = self.items
        return item

    @staticmethod
    def from_outline(outline: Iterable[tuple[int, Sequence[Other]]]) -> Tree[Other]:
        """From each node's depth and items, parents first, as an ML-BASIS-SECTION lists them; under one more root."""
        path: list[tuple[int, tuple[Other, ...], list[Tree[Other]]]] = [(-2, (), [])]  # the nodes that are still open
        for depth, items in [*outline, (-1, ())]:  # the last entry closes them all
            while path[-1][0] >= depth:
                _, own_items, children = path.pop()
                path[-1][2].append(Tree(own_items, tuple(children)))
            path.append((depth, tuple(items), []))
        return Tree.over(*path[0][2])

    def nodes(self) -> Iterator[tuple[int, Tree[Item]]]:
        """Each node with its depth, parents first."""
        waiting = [(0, self)]
        while waiting:
            depth, node = waiting.pop()
            yield depth, node
            waiting += [(depth + 1, child) for child in reversed(node.children)]

    def all_items(self) -> list[Item]:
        """From left to right."""
        return [item for _, node in self.nodes() for item in node.items]

    @property
    def layers(self) -> int:
        """The depth of its deepest leaf."""
        return max(depth for depth, _ in self.nodes())

    def sides(self) -> list[list[Item]]:
        """The items under each fork, which are one side of the bond above it.

        More than two children or items are paired up in their order, so that every tree has a binary one's bonds.
        """
        sides: list[list[Item]] = []

        def joined(parts: list[list[Item]]) -> list[Item]:
            if len(parts) < 2:
                return parts[0] if parts else []
            half = len(parts) // 2
            sides.append(joined(parts[:half]) + joined(parts[half:]))
            return sides[-1]

        below: dict[Tree[Item], list[Item]] = {}
        for _, node in reversed(list(self.nodes())):  # children before their parent
            parts = [[item] for item in node.items] + [below.pop(child) for child in node.children]
            below[node] = joined([part for part in parts if part])
        return sides

    def with_leaves(self, replacement: Callable[[Item], Tree[Other]]) -> Tree[Other]:
        """With a branch in place of each leaf of one item."""
        if self.children:
            return Tree.over(*(child.with_leaves(replacement) for child in self.children))
        (item,) = self.items
        return replacement(item)
