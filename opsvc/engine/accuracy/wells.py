"""Where an operator's low states lie: self-consistent product states from several starts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from opsvc.engine.accuracy.mean_field import MeanField, ProductState
from opsvc.engine.coordinates.references import is_periodic
from opsvc.limits import Cost
from opsvc.operators.matrices import Array
from opsvc.operators.mode import Mode

_SWEEPS = 12
_SWEEPS_ON_A_SURFACE = 2  # with the electronic state held, so that the nuclei first find that state's well
_FAR_STARTS = 8
# Starts beyond the first are made as far as they fit into this estimated time. It is an estimate and no clock,
# so the same input gives the same figures.
_SPARE_SECONDS = 1.0
_TYPICAL_SWEEPS = 6


def _point(mode: Mode, index: int) -> Array:
    return np.asarray(np.eye(1, mode.size, index)[0])


def spare_starts(field: MeanField) -> int:
    """How many more starts the spare time allows."""
    return int(_SPARE_SECONDS / (_TYPICAL_SWEEPS * field.sweep_cost.seconds))


def relax(field: MeanField, start: Sequence[Array]) -> ProductState:
    """The self-consistent state that is reached from `start`, one vector [point] a mode."""
    electronic = {k for k, mode in enumerate(field.modes) if mode.kind == "electronic"}
    sweeps = int(np.clip(10 * _SPARE_SECONDS / field.sweep_cost.seconds, 2, _SWEEPS))
    Cost(sweeps * field.sweep_cost.seconds, field.sweep_cost.memory).check(
        "finding the lowest product state", "Fewer grid points would reduce it."
    )
    if electronic and sweeps == _SWEEPS:
        start = field.relax(start, _SWEEPS_ON_A_SURFACE, electronic).vectors
    return field.relax(start, sweeps)


def central_wells(field: MeanField) -> list[ProductState]:
    """The states reached from the middle of the grids, on each electronic state; the lowest first."""
    centre = [_point(mode, 0 if mode.kind == "electronic" else mode.size // 2) for mode in field.modes]
    others = (
        [*centre[:k], _point(mode, state), *centre[k + 1 :]]
        for k, mode in enumerate(field.modes)
        if mode.kind == "electronic"
        for state in range(1, mode.size)
    )
    count = max(2, spare_starts(field))
    starts = [centre, *islice(others, 10 * count)]
    if len(starts) > count:
        starts = sorted(starts, key=field.energy)[:count]
    return sorted((relax(field, start) for start in starts), key=lambda state: state.energy)


def far_states(field: MeanField, least: int = 0) -> Iterator[ProductState]:
    """The states reached from corners of the grid and from points all over it, always the same ones."""
    random = np.random.default_rng(0)
    for attempt in range(max(least, min(_FAR_STARTS, spare_starts(field)))):
        fractions = random.random(len(field.modes))
        places = [
            round(fraction) * (mode.size - 1) if attempt % 4 != 3 and mode.kind == "grid" else int(fraction * mode.size)
            for mode, fraction in zip(field.modes, fractions.tolist())
        ]
        yield relax(field, list(map(_point, field.modes, places)))


def in_a_hole(state: ProductState, modes: Sequence[Mode]) -> bool:
    """Whether the state presses against the edge of a grid, as it does in a hole of a fitted potential."""
    for mode, vector in zip(modes, state.vectors):
        if mode.kind == "grid" and mode.size > 4 and not is_periodic(mode):
            density = np.abs(vector) ** 2
            if max(density[0], density[-1]) > 0.25 * density.max():
                return True
    return False
