"""What every meter gives: how far a cut has moved each of the lowest levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from opsvc.engine.levels.landscape import Landscape
from opsvc.errors import LimitError
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import Operator


class OutOfReachError(LimitError):
    """No basis that can be afforded holds the levels well enough to measure their change."""


@dataclass(frozen=True, eq=False)
class Reading:
    """The `changes` of the levels, and the `doubt`: how far a larger basis may take the largest. Both in hartree."""

    changes: Array
    doubt: float = 0.0

    @property
    def worst(self) -> float:
        return float(np.abs(self.changes).max())

    @property
    def bound(self) -> float:
        return self.worst + self.doubt


def mean_densities(roots: Sequence[Array]) -> list[Array]:
    """From the `density_roots` of a `Solution`."""
    return [np.einsum("lin,ljn->ij", root, root.conj(), optimize=True) / len(root) for root in roots]


class Meter(Protocol):
    """`levels` are the source's. `densities[mode]` [point, point] is their mean density matrix on that mode.

    `basis` says in words where they are solved. A meter that `sees_holes` takes their states for levels.
    """

    landscape: Landscape
    levels: Array
    densities: list[Array]
    basis: str
    sees_holes: bool

    def measure(self, cut: Operator, hopeless: float) -> Reading:
        """A rough reading will do if it is above `hopeless`."""

    def confirmed(self, cut: Operator, reading: Reading) -> Reading:
        """The same reading in a still larger basis, if the meter has one. This is the one to report."""
