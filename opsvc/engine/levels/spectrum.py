"""What a solver for the lowest levels finds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opsvc.engine.coordinates.references import is_periodic
from opsvc.notes import WAVENUMBERS
from opsvc.operators.matrices import Array
from opsvc.operators.mode import Mode

CONVERGED = 0.1 / WAVENUMBERS  # a level that changed by less at the last enlargement has converged


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`levels` rise. `convergence` is each one's change at the last enlargement. Both are in hartree.

    `edge_modes` names the modes on which a level presses against the end of the grid, as it does in a hole.
    """

    levels: Array
    convergence: Array
    method: str
    edge_modes: tuple[str, ...] = ()

    @property
    def has_converged(self) -> bool:
        return bool((self.convergence <= CONVERGED).all())


def has_edges(mode: Mode) -> bool:
    """Whether the grid ends where the user chose to end it. An angle's does not."""
    is_angle = is_periodic(mode) or re.search(r"(?i)\b([kp]?leg|wigner)\b", mode.basis or "")
    return mode.kind == "grid" and mode.grid is not None and mode.size > 4 and not is_angle


def modes_at_an_edge(modes: Sequence[Mode], densities: Sequence[Array]) -> tuple[str, ...]:
    """From each mode's densities [level, point]. An excited state of a small grid may well reach its ends."""
    names = []
    for mode, density in zip(modes, densities):
        ends = np.maximum(density[:, 0], density[:, -1])
        if has_edges(mode) and (ends[0] > 0.5 * density[0].max() or (ends > 0.6).any()):
            names.append(mode.name)
    return tuple(names)
