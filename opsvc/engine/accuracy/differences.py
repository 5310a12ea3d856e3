"""⟨ψ|Õ − O|ψ⟩ and ‖(Õ − O)ψ‖ for a product state ψ, from the two operators as they are stored.

Every one-mode matrix is applied to its mode's state first. The images are orthonormalised with the state itself
as the first direction, and all else is done on their coordinates. What ψ does not reach, such as a wall, is gone
before anything is added up, and nothing is taken from the steps that made Õ.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from opsvc.engine.coordinates.chain import sweep_cost
from opsvc.engine.coordinates.operator_basis import gram_schmidt, span
from opsvc.engine.coordinates.products import from_vectors
from opsvc.engine.mpo.builder import carry_times_core, cover_sites
from opsvc.engine.srdm import overlaps
from opsvc.engine.states.mean_field import ProductState
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array, as_array, triangle
from opsvc.operators.mpo import MPO, Operator, mode_operators, shift_of
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.stack import stacks
from opsvc.operators.terms import Terms

# Per mode a root [point, n] of its density matrix, or None for the average over all its states.
Probe: TypeAlias = Sequence[Array | None]
# One site of a chain: carry [row, left] → carry · core, as [row × direction, right].
_Step: TypeAlias = Callable[[Array], Array]
_ROOT_OF_ROUNDING = 3e-8  # what a norm resolves when it comes from a difference of squares


@dataclass(frozen=True)
class ActionOfCut:
    """`shift` is ⟨ψ|Õ − O|ψ⟩, `residual` is ‖(Õ − O)ψ‖, which is only rounding below `resolution`."""

    shift: complex
    residual: float
    resolution: float = 0.0


def _images(source: Operator, result: Operator, probe: Probe) -> tuple[list[Array], list[Array]]:
    """For both operators, per mode, the coordinates [stored matrix, direction] of each matrix times the state."""
    pairs = []
    lists = mode_operators(source), mode_operators(result)
    for root, first, second, first_stack, second_stack in zip(probe, *lists, *map(stacks, lists)):
        if root is None:
            coordinates = as_array(span([np.ones(first_stack.size), *first, *second], first_stack.size)[1])
        else:
            images = np.concatenate([root[None], first_stack.applied(root), second_stack.applied(root)])
            coordinates = gram_schmidt(images.reshape(len(images), -1))[1]
        pairs.append((coordinates[1 : 1 + len(first)], coordinates[1 + len(first) :]))
    return [first for first, _ in pairs], [second for _, second in pairs]


def _core_step(core: Array, carry: Array) -> Array:
    return np.asarray(np.tensordot(carry, core, 1).reshape(-1, core.shape[2]))


def _product_steps(vectors: Sequence[Array]) -> list[_Step]:
    return [partial(_core_step, vector.reshape(1, -1, 1)) for vector in vectors]


def _chain_steps(operator: Operator, images: Sequence[Array]) -> tuple[list[_Step], list[int]]:
    """The sites of O·ψ without the shift, and the bond after each."""
    if isinstance(operator, MPO):
        cores = list(map(sweeps.transformed, operator.cores, images))
        return [partial(_core_step, core) for core in cores], [core.shape[2] for core in cores]
    sites = cover_sites(operator.terms, operator._counts, operator.coefficients, [i.shape[1] for i in images])
    steps: list[_Step] = [
        partial(carry_times_core, site, operator._by_factor(k, of_mode))
        for k, (site, of_mode) in enumerate(zip(sites, images))
    ]
    return steps, [site.bonds[1] for site in sites]


def _sum_of_chains(weights: Sequence[complex], chains: Sequence[Sequence[_Step]]) -> tuple[complex, float]:
    """Of Σ weight · chain: the component along the first direction of every mode, and the norm, by a QR sweep."""
    along = carries = [np.array([[weight]]) for weight in weights]
    logarithm = 0.0
    for steps in zip(*chains):
        along = [step(row)[:1] for step, row in zip(steps, along)]
        blocks = [step(carry) for step, carry in zip(steps, carries)]
        joint, growth = sweeps.split_off_norm(triangle(np.hstack(blocks)))
        carries, logarithm = np.split(joint, np.cumsum([b.shape[1] for b in blocks[:-1]]), axis=1), logarithm + growth
    return complex(np.sum(along)), float(np.linalg.norm(np.sum(carries, axis=0))) * math.exp(min(logarithm, 700))


def _by_chains(
    source: Operator, result: Operator, images: tuple[list[Array], list[Array]], state: list[Array]
) -> ActionOfCut:
    (first, first_bonds), (second, second_bonds) = map(_chain_steps, (source, result), images)
    bonds = [1, *(a + b + 1 for a, b in zip(first_bonds, second_bonds))]
    sweep_cost(list(zip(bonds, map(len, state), bonds[1:]))).check("the error in the lowest level", "")
    weights = (-1.0, 1.0, shift_of(result) - shift_of(source))
    return ActionOfCut(*_sum_of_chains(weights, (first, second, _product_steps(state))))


class _EnergyAndRest:
    """O·ψ = energy · (the product of the images of the factors 0) + `rest`, where the rest is small.

    Norms of sums of products come from their squares. Taking the energy off first keeps a large constant from
    using up the digits.
    """

    def __init__(self, operator: SOP | NaturalSOP, images: Sequence[Array], state: Sequence[Array]) -> None:
        self.vectors = [
            (operator._by_factor(k, of_mode), of_state) for k, (of_mode, of_state) in enumerate(zip(images, state))
        ]
        self.factor_0_images = [factors[0] for factors, _ in self.vectors]
        whole, self._bases = from_vectors(self.vectors, operator.coefficients, operator.terms)
        self.energy = whole.contracted(self._in_bases(state))
        coefficients, terms = operator.terms.with_constant(operator.coefficients, -self.energy)
        self.coefficients, self.terms = terms.merged(operator._counts, coefficients)
        self.rest, self._bases = from_vectors(self.vectors, self.coefficients, self.terms)
        self.norm, self.noise = overlaps.norm_and_noise(self.rest)

    def _in_bases(self, vectors: Sequence[Array]) -> list[Array]:
        return [
            vector.conj() if basis is None else basis @ vector.conj() for basis, vector in zip(self._bases, vectors)
        ]

    def along(self, vectors: Sequence[Array]) -> complex:
        """⟨the product of `vectors`|rest⟩."""
        return self.rest.contracted(self._in_bases(vectors))


def _by_overlaps(
    source: SOP | NaturalSOP, result: SOP | NaturalSOP, images: tuple[list[Array], list[Array]], state: list[Array]
) -> ActionOfCut:
    before, after = _EnergyAndRest(source, images[0], state), _EnergyAndRest(result, images[1], state)
    weights = (after.energy, -before.energy, shift_of(result) - shift_of(source))
    products = (after.factor_0_images, before.factor_0_images, state)
    along, size = _sum_of_chains(weights, list(map(_product_steps, products)))
    cross = sum(np.conj(w) * (after.along(p) - before.along(p)) for w, p in zip(weights, products))
    square = size**2 + 2 * cross.real + before.norm**2 + after.norm**2
    if before.norm and after.norm:
        sides = [(side.vectors, side.coefficients, side.terms) for side in (before, after)]
        square -= 2 * overlaps.overlap(*sides).real
    resolution = max(_ROOT_OF_ROUNDING * (before.norm + after.norm), before.noise, after.noise)
    return ActionOfCut(along + after.along(state) - before.along(state), math.sqrt(max(square, 0)), resolution)


def difference(source: Operator, result: Operator, probe: Probe) -> ActionOfCut:
    images = _images(source, result, probe)
    state = [np.eye(1, of_mode.shape[1])[0] for of_mode in images[0]]
    if isinstance(source, MPO) or isinstance(result, MPO):
        return _by_chains(source, result, images, state)
    return _by_overlaps(source, result, images, state)


def energy_spread(operator: Operator, state: ProductState) -> float:
    """‖(O − E)ψ‖, which is about the most that correlation can lower a product state."""
    identities = tuple((np.ones(mode.size),) for mode in operator.modes)
    energy = SOP(operator.modes, identities, np.array([state.energy]), Terms.from_lists([[]]))
    return difference(operator, energy, [vector[:, None] for vector in state.vectors]).residual
