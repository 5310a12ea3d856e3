"""Conversions that follow the terms one by one, and so keep every matrix element to its own rounding.

They orthonormalise nothing across the grid and cut nothing, at the price of larger bonds or more terms.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from opsvc.base import limits
from opsvc.engine.mpo.builder import carry_times_core, cover_sites
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array, Matrix, compact, is_constant
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.sop import COMBINED, SOP, NaturalSOP
from opsvc.operators.stack import stacks
from opsvc.operators.terms import Terms
from opsvc.operators.zones import zoned_basis

TOO_MANY_PATHS = "A sum of products is for small MPOs only: truncate it first, or keep it as .npz or JSON."


def termwise_mpo(operator: Operator, *, pointwise: bool = False) -> MPO:
    """With `pointwise`, each basis starts with one operator for each point, and so holds the identity exactly."""
    basis_of = partial(zoned_basis, pointwise=pointwise)
    if isinstance(operator, MPO):
        bases, coordinates = zip(*map(basis_of, operator.operators))
        return MPO(
            operator.modes, bases, tuple(map(sweeps.transformed, operator.cores, coordinates)), shift=operator.shift
        )
    sop = (operator.to_sop() if isinstance(operator, NaturalSOP) else operator)._merged()
    bases, coordinates = zip(*map(basis_of, sop.factors))
    # Imaginary factors such as p hand their i to the coefficient, so that a real operator has real cores.
    phases = [np.where(of_mode.real.any(axis=1), 1, 1j) for of_mode in coordinates]
    coefficients = _real_if_it_is(sop.coefficients * sop.terms.reduce(np.multiply, sop.terms.spread(phases)))
    sites = cover_sites(sop.terms, sop._counts, coefficients, list(map(len, bases)))
    limits.DENSE_NUMBERS.check(
        sum(site.bonds[0] * len(basis) * site.bonds[1] for site, basis in zip(sites, bases)),
        "this MPO, built term by term,",
        "Cap the walls or markers on the grid, or take a large constant off, so that minimal bonds will do.",
    )
    cores = []
    for site, of_mode, phase in zip(sites, coordinates, phases):
        left, right = site.bonds
        cores.append(
            carry_times_core(site, _real_if_it_is(of_mode / phase[:, None]), np.eye(left)).reshape(left, -1, right)
        )
    return MPO(sop.modes, bases, tuple(cores))


def _real_if_it_is(values: Array) -> Array:
    return values if values.imag.any() else values.real


def termwise_sop(mpo: MPO) -> SOP:
    """One term for each path through the blocks of the cores that are not zero."""
    paths, ends, coefficients = np.zeros((1, 0), dtype=np.int32), np.zeros(1, dtype=int), np.ones(1)
    factors = []
    for core, stack in zip(mpo.cores, stacks(mpo.operators)):
        lefts, rights = np.nonzero(core.any(axis=1))
        limits.FACTOR_NUMBERS.check(len(lefts) * stack.size**2, "writing out this MPO", TOO_MANY_PATHS)
        blocks: list[Matrix] = [compact(block, stack.size) for block in stack.combined(core[lefts, :, rights])]
        weights = np.array([block[0] if is_constant(block) else 1 for block in blocks])
        numbers = np.array([0 if is_constant(block) else n for n, block in enumerate(blocks, 1)], dtype=np.int32)
        factors.append((np.ones(stack.size), *blocks))
        branches = np.bincount(lefts, minlength=len(core))[ends]
        limits.WRITTEN_ROWS.check(branches.sum(), "writing out this MPO", TOO_MANY_PATHS)
        path = np.repeat(np.arange(len(ends)), branches)
        block = np.searchsorted(lefts, ends)[path] + np.arange(len(path)) - (np.cumsum(branches) - branches)[path]
        paths, ends = np.column_stack([paths[path], numbers[block]]), rights[block]
        coefficients = coefficients[path] * weights[block]
    terms = Terms.from_table(paths)
    if mpo.shift:
        coefficients, terms = terms.with_constant(coefficients, mpo.shift)
    return SOP(mpo.modes, tuple(factors), coefficients, terms, labels=combined_labels(factors))


def combined_labels(factors: Sequence[Sequence[Matrix]]) -> tuple[tuple[str, ...], ...]:
    return tuple(("1", *(f"{COMBINED}({f})" for f in range(1, len(of_mode)))) for of_mode in factors)
