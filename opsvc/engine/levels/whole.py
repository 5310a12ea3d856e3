"""The lowest levels on the whole space: from the dense matrix, or by iteration."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from itertools import islice

import numpy as np

from opsvc.base import progress
from opsvc.base.limits import Cost
from opsvc.engine.levels.davidson import BLOCKS_KEPT, Separable, davidson, hermitian_part
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.levels.solution import LeadingProduct, Solution, density_root, naming_states
from opsvc.engine.states.modals import Well, lowest_products
from opsvc.engine.states.walls import EIGH_SECONDS, walls, walls_of
from opsvc.errors import InputError
from opsvc.operators.matrices import Array
from opsvc.operators.mode import Mode
from opsvc.operators.mpo import MPO
from opsvc.operators.sop import SOP

_RESIDUAL = 1e-9  # hartree
_TYPICAL_STEPS, _MOST_STEPS = 30, 300
_NOISE = 1e-2  # the share of random numbers in a start vector, which gives it a part of every symmetry
# Rough estimates for one core, good to a factor of a few.
_PASS_SECONDS = 2e-9  # an element of an array that is read and written
_PRODUCT_SECONDS = 2e-10  # a multiplication in a product with a small matrix


def _state_count(modes: Sequence[Mode]) -> float:
    return min(math.prod(float(mode.size) for mode in modes), 1e90)


def _leading_products(well: Well, vectors: Array) -> list[LeadingProduct]:
    amplitudes, shape = vectors, [len(vectors)]
    for states in naming_states(well):
        amplitudes = states.conj().T @ amplitudes.reshape(math.prod(shape), len(states), -1)
        shape.append(states.shape[1])
    weights = np.abs(amplitudes.reshape(len(vectors), -1)) ** 2
    return [LeadingProduct(well, np.array(np.unravel_index(row.argmax(), shape[1:])), row.max()) for row in weights]


def _solution(landscape: Landscape, levels: Array, vectors: Array, convergence: Array, method: str) -> Solution:
    count, sizes = len(vectors), [mode.size for mode in landscape.operator.modes]
    roots = [
        density_root(vectors.reshape(count, math.prod(sizes[:k]), size, -1).swapaxes(1, 2).reshape(count, size, -1))
        for k, size in enumerate(sizes)
    ]
    by_level = zip(*(_leading_products(well, vectors) for well in landscape.wells))
    leading = [max(products, key=lambda product: product.weight) for products in by_level]
    return Solution(levels, convergence, f"{method} on the whole space of {vectors.shape[1]:,} states", roots, leading)


def dense_cost(landscape: Landscape) -> Cost:
    size = _state_count(landscape.operator.modes)
    return Cost(EIGH_SECONDS * size**3, 48 * size**2)


def dense_levels(landscape: Landscape) -> Solution:
    """Walls enter in second order, so that LAPACK's rounding is that of the well. Their own levels are left out."""
    from scipy.linalg import eigh

    operator, count = landscape.operator, landscape.count
    dense_cost(landscape).check("diagonalising the operator", "Fewer grid points would reduce it.")
    progress.report("Diagonalising", 0.0)
    matrix = operator.to_dense() if isinstance(operator, MPO) else operator.to_sparse().toarray()
    if not np.isfinite(matrix).all():
        raise InputError("the operator's size is beyond double precision", hint="Scale its coefficients or factors.")
    matrix = hermitian_part(matrix if matrix.imag.any() else matrix.real)
    wall, inside = walls_of(matrix), matrix
    if wall.any():
        diagonal, couplings = matrix.diagonal().real, matrix[np.ix_(wall, ~wall)]
        leak = couplings / (diagonal[wall, None] - diagonal.min())
        inside = matrix[np.ix_(~wall, ~wall)] - couplings.conj().T @ leak
    levels, states = eigh(inside, subset_by_index=(0, min(count, len(inside)) - 1))
    vectors = np.zeros((len(levels), len(matrix)), dtype=states.dtype)
    vectors[:, ~wall] = states.T
    rounding = np.full(len(levels), np.finfo(float).eps * np.abs(inside).max())
    return _solution(landscape, levels, vectors, rounding, "dense diagonalisation")


def _block_size(count: int) -> int:
    return count + max(3, count // 4)


def _cost_in_form(operator: SOP | MPO, count: int) -> Cost:
    sizes, block = np.array([mode.size for mode in operator.modes]), _block_size(count)
    if isinstance(operator, SOP):
        terms, copies = operator.terms, 0
        is_matrix = terms.spread([np.array([factor.ndim - 1 for factor in of_mode]) for of_mode in operator.factors])
        applied = (terms.reduce(np.add, is_matrix) > 0)[terms.rows]
        passes, products = 2 * applied.sum(), is_matrix @ sizes[terms.modes]
    else:
        left, rank, right = np.array([core.shape for core in operator.cores], dtype=float).T
        passes, products, copies = rank @ (left + right), (rank * left) @ (sizes + right), 4 * right.max()
    element = _PASS_SECONDS * (passes + 40) + _PRODUCT_SECONDS * (products + 2 * sizes.sum() + 20 * block)
    states = _state_count(operator.modes)
    seconds = _TYPICAL_STEPS * block * states * element + 3 * EIGH_SECONDS * (sizes**3).sum()
    return Cost(float(seconds), float(16 * states * ((3 * BLOCKS_KEPT + 6) * block + copies)))


def _quickest_form(landscape: Landscape) -> SOP | MPO:
    forms: list[SOP | MPO] = [landscape.operator] if isinstance(landscape.operator, SOP) else []
    return min([*forms, landscape.mpo], key=lambda form: _cost_in_form(form, landscape.count).seconds)


def iterative_cost(landscape: Landscape) -> Cost:
    return _cost_in_form(_quickest_form(landscape), landscape.count)


def iterative_levels(landscape: Landscape) -> Solution:
    """Davidson's method on the grid without its walls. `convergence` is the norm of each level's residual."""
    count = landscape.count
    iterative_cost(landscape).check_share()
    space, block = _quickest_form(landscape)._whole_space(), _block_size(count)
    diagonal = space.diagonal().real
    bottom = int(np.argmin(diagonal))
    column = space.applied(np.eye(1, space.size, bottom).T)[:, 0]
    inside = ~walls(diagonal, column)
    block = min(block, int(inside.sum()))
    # The mean field of a wall on several modes would shut points that are open.
    lowest_fields = [modals.field for modals in landscape.wells[0].modals]
    fields = [_capped(field) for field in (lowest_fields if inside.all() else landscape.cuts)]
    separable = Separable(fields, block)
    # Where the operator is far higher than the sum of its fields, the corrections are damped by as much.
    of_fields = reduce(np.add.outer, [field.diagonal().real for field in fields]).ravel()
    base = max(of_fields.min() - separable.lowest, 0) + separable.gap
    damping = inside * np.sqrt(np.minimum((of_fields - of_fields.min() + base) / (diagonal - diagonal.min() + base), 1))

    def apply(vectors: Array) -> Array:
        return np.asarray(np.multiply(space.applied(vectors.T).T, inside, order="C"))

    def precondition(residuals: Array, above_lowest: Array) -> Array:
        return np.asarray(damping * separable(damping * residuals, above_lowest))

    products = [product.vectors for product in lowest_products(landscape.wells, 2 * block)]
    # Every well and every low hole gets a start, however many soft excitations lie lower in the mean field.
    products += [list(well.state.vectors) for well in landscape.wells[1:]]
    products += [list(hole.vectors) for hole in landscape.survey.holes[:block]]
    starts = max(2 * block, len(products))
    start = precondition(np.random.default_rng(0).normal(size=(starts, space.size)), np.zeros(starts))
    start *= _NOISE / np.linalg.norm(start, axis=1, keepdims=True)
    start = start.astype(np.result_type(start, space.dtype, *(v.dtype for vectors in products for v in vectors)))
    start[: len(products)] += inside * np.array([reduce(np.kron, vectors) for vectors in products])
    tolerance = max(min(_RESIDUAL, 1e-5 * separable.gap), 1e-13 * (abs(diagonal[bottom]) + base))
    for step, found in enumerate(islice(davidson(apply, precondition, start, block, tolerance), _MOST_STEPS)):
        progress.report("Iterating on the whole space", step / (step + _TYPICAL_STEPS / 2))
        # A spare level that is still moving may yet come down among those that are asked for.
        settled = found.levels - 10 * found.residuals > found.levels[:count][-1]
        if (settled | (found.residuals <= tolerance)).all():
            break
    levels, vectors, residuals = (part[:count] for part in found)
    return _solution(landscape, levels, vectors, residuals, "block Davidson iteration")


def _capped(field: Array) -> Array:
    """The field with its walls lowered to where they still keep states out, but cost no digits."""
    wall, diagonal = walls_of(field), field.diagonal().real
    capped = field * np.outer(~wall, ~wall)
    capped[wall, wall] = diagonal.min() + 1e3 * max(float(np.ptp(diagonal[~wall])), 1.0)
    return np.asarray(capped)
