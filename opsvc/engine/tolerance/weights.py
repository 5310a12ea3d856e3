"""The weights in which a cut is made: where the wanted levels are, and a little beyond."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opsvc.engine.coordinates.references import Reference
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.states.modals import Modals
from opsvc.operators.matrices import Array

_TAIL_RATIO = 0.03  # each modal hands this share of its population to the next of its ladder
_DISCRETE_SHARE = 0.01  # is spread over all states of a mode that has no ladder
_LEAST_WEIGHT = 1e-15


@dataclass(frozen=True)
class Weighting:
    """`emphasis` is that of a `Reference`. The `even_share` is spread over the whole grid, to keep holes shut."""

    emphasis: float
    even_share: float = 0.0


def mean_field_densities(landscape: Landscape) -> list[Array]:
    """As a meter has them, but from the products that stand for the levels."""
    by_mode = map(np.array, zip(*(product.vectors for product in landscape.products)))
    return [vectors.T @ vectors.conj() / len(vectors) for vectors in by_mode]


def _reference(modals: Modals, density: Array, weighting: Weighting) -> Reference:
    ladder = modals.states[:, modals.ladder]
    populations = np.einsum("in,in->n", ladder.conj(), density @ ladder).real.clip(0)
    tail = np.convolve(populations, np.r_[0, _TAIL_RATIO ** np.arange(1, len(populations))])[: len(populations)]
    weights, states = np.linalg.eigh(density + (ladder * tail) @ ladder.conj().T)
    even_share = weighting.even_share if modals.axis.is_continuous else max(weighting.even_share, _DISCRETE_SHARE)
    weights = (1 - even_share) * weights[::-1] / weights.sum() + even_share / len(weights)
    held = weights > _LEAST_WEIGHT
    return Reference(states[:, ::-1][:, held], weights[held], emphasis=weighting.emphasis)


def references_of(landscape: Landscape, densities: Sequence[Array], weighting: Weighting) -> list[Reference]:
    return [_reference(modals, density, weighting) for modals, density in zip(landscape.wells[0].modals, densities)]
