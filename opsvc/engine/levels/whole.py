"""The lowest levels on the whole space: from the dense matrix, or by Davidson's iteration.

A vector has one element for each point of the product grid, with the first mode the slowest. Walls (`states/walls.py`)
are kept out of both methods, since their height would set the rounding of every level.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from itertools import islice

import numpy as np
from numpy.typing import DTypeLike

from opsvc.base import progress
from opsvc.base.limits import Cost
from opsvc.engine.levels.davidson import BLOCKS_KEPT, Ritz, Separable, davidson, hermitian_part
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.levels.solution import COMPLEX_BYTES, LeadingProduct, Solution, density_root, heaviest, naming_states
from opsvc.engine.states.modals import Well, lowest_products
from opsvc.engine.states.walls import EIGH_SECONDS, walls, walls_of
from opsvc.errors import InputError
from opsvc.operators.matrices import Array
from opsvc.operators.mode import Mode
from opsvc.operators.mpo import MPO
from opsvc.operators.sop import SOP

_RESIDUAL = 1e-9  # hartree, to which the iteration goes
_RESIDUAL_OVER_GAP = 1e-5  # it goes further for levels that lie close together,
_RESIDUAL_ROUNDING = 1e-13  # but not below this share of their size
_TYPICAL_STEPS, _MOST_STEPS = 30, 300
_LEAST_SPARES = 3  # levels that are carried beyond those asked for
_FALL_OVER_RESIDUAL = 10  # a spare level is taken to fall by at most this many times its residual
_STARTS_PER_LEVEL = 2
_NOISE = 1e-2  # the share of random numbers in a start vector, which gives it a part of every symmetry
_CAPPED_WALL = 1e3  # times the range of the rest of a field, or times a hartree if that is more
_MOST_STATES = 1e90  # that are counted, so that their cube is still a double
# Rough estimates for one core, good to a factor of a few.
_PASS_SECONDS = 2e-9  # an element of an array that is read and written
_PRODUCT_SECONDS = 2e-10  # a multiplication in a product with a small matrix
_DAVIDSON_PASSES = 40  # over each vector in a step, besides those of the operator
_SUBSPACE_PRODUCTS = 20  # for each element of a vector, and each vector of the block
_FIELD_DIAGONALISATIONS = 3
_STORED_BLOCKS = 3 * BLOCKS_KEPT + 6  # the subspace, its images and a copy; and a step's working vectors
_DENSE_COPIES = 3


def _state_count(modes: Sequence[Mode]) -> float:
    return min(math.prod(float(mode.size) for mode in modes), _MOST_STATES)


def _leading_products(well: Well, vectors: Array) -> list[LeadingProduct]:
    """For each of the vectors [level, state], its largest product in this well."""
    amplitudes, shape = vectors, [len(vectors)]
    for states in naming_states(well):  # one axis after the other goes from points to quanta
        amplitudes = states.conj().T @ amplitudes.reshape(math.prod(shape), len(states), -1)
        shape.append(states.shape[1])
    weights = np.abs(amplitudes.reshape(len(vectors), -1)) ** 2
    return [LeadingProduct(well, np.array(np.unravel_index(row.argmax(), shape[1:])), row.max()) for row in weights]


def _by_point(vectors: Array, sizes: Sequence[int], mode: int) -> Array:
    """The vectors as [level, point of this mode, points of the others]."""
    count, size = len(vectors), sizes[mode]
    return vectors.reshape(count, math.prod(sizes[:mode]), size, -1).swapaxes(1, 2).reshape(count, size, -1)


def _solution(landscape: Landscape, levels: Array, vectors: Array, convergence: Array, method: str) -> Solution:
    sizes = [mode.size for mode in landscape.operator.modes]
    roots = [density_root(_by_point(vectors, sizes, mode)) for mode in range(len(sizes))]
    by_level = zip(*(_leading_products(well, vectors) for well in landscape.wells))
    leading = [heaviest(products) for products in by_level]
    return Solution(levels, convergence, f"{method} on the whole space of {vectors.shape[1]:,} states", roots, leading)


def dense_cost(landscape: Landscape) -> Cost:
    size = _state_count(landscape.operator.modes)
    return Cost(EIGH_SECONDS * size**3, _DENSE_COPIES * COMPLEX_BYTES * size**2)


def _without_walls(matrix: Array, wall: Array) -> Array:
    """H_ij − Σ_w H_iw·H_wj / (H_ww − E) between the points that are no walls, with the lowest H_ii for E."""
    if not wall.any():
        return matrix
    diagonal, couplings = matrix.diagonal().real, matrix[np.ix_(wall, ~wall)]
    leak = couplings / (diagonal[wall, None] - diagonal.min())
    return np.asarray(matrix[np.ix_(~wall, ~wall)] - couplings.conj().T @ leak)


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
    wall = walls_of(matrix)
    inside = _without_walls(matrix, wall)
    levels, states = eigh(inside, subset_by_index=(0, min(count, len(inside)) - 1))
    vectors = np.zeros((len(levels), len(matrix)), dtype=states.dtype)
    vectors[:, ~wall] = states.T
    rounding = np.full(len(levels), np.finfo(float).eps * np.abs(inside).max())
    return _solution(landscape, levels, vectors, rounding, "dense diagonalisation")


def _block_size(count: int) -> int:
    return count + max(_LEAST_SPARES, count // 4)


def _work_of_applying(operator: SOP | MPO, sizes: Array) -> tuple[float, float, float]:
    """For each element of a vector: the passes over it, the multiplications, and the copies held at once."""
    if isinstance(operator, SOP):
        terms = operator.terms
        is_matrix = terms.spread([np.array([factor.ndim - 1 for factor in of_mode]) for of_mode in operator.factors])
        # Terms of diagonal factors alone are summed once, and cost nothing in a step.
        is_applied = (terms.reduce(np.add, is_matrix) > 0)[terms.rows]
        return 2 * is_applied.sum(), float(is_matrix @ sizes[terms.modes]), 0
    left, rank, right = np.array([core.shape for core in operator.cores], dtype=float).T
    return rank @ (left + right), (rank * left) @ (sizes + right), 4 * right.max()


def _cost_in_form(operator: SOP | MPO, count: int) -> Cost:
    sizes = np.array([mode.size for mode in operator.modes])
    states, block = _state_count(operator.modes), _block_size(count)
    passes, products, copies = _work_of_applying(operator, sizes)
    passes += _DAVIDSON_PASSES
    products += 2 * sizes.sum()  # the preconditioner, into the fields' eigenstates and back
    products += _SUBSPACE_PRODUCTS * block
    element_seconds = _PASS_SECONDS * passes + _PRODUCT_SECONDS * products
    setup_seconds = _FIELD_DIAGONALISATIONS * EIGH_SECONDS * (sizes**3).sum()
    seconds = _TYPICAL_STEPS * block * states * element_seconds + setup_seconds
    return Cost(float(seconds), float(COMPLEX_BYTES * states * (_STORED_BLOCKS * block + copies)))


def _quickest_form(landscape: Landscape) -> SOP | MPO:
    """The operator as its terms or as an MPO, whichever is quicker to apply."""
    if not isinstance(landscape.operator, SOP):
        return landscape.mpo
    forms: list[SOP | MPO] = [landscape.operator, landscape.mpo]
    return min(forms, key=lambda form: _cost_in_form(form, landscape.count).seconds)


def iterative_cost(landscape: Landscape) -> Cost:
    return _cost_in_form(_quickest_form(landscape), landscape.count)


def _capped(field: Array) -> Array:
    """The field with its walls lowered to where they still keep states out, but cost no digits."""
    wall, diagonal = walls_of(field), field.diagonal().real
    capped = field * np.outer(~wall, ~wall)
    capped[wall, wall] = diagonal.min() + _CAPPED_WALL * max(float(np.ptp(diagonal[~wall])), 1.0)
    return np.asarray(capped)


class _Preconditioner:
    """D·S·D, where S is the `Separable` of the lowest well's fields and D is a damping of each point.

    Where the operator's diagonal is far higher than the sum of its fields, S would correct too much, and
    D² = min((fields + scale) / (diagonal + scale), 1), both counted from their least. On walls D is zero.
    `scale` is about how far the wanted levels lie from the bottom.
    """

    def __init__(self, landscape: Landscape, diagonal: Array, inside: Array, block: int) -> None:
        if inside.all():
            fields = [_capped(modals.field) for modals in landscape.wells[0].modals]
        else:  # the mean field of a wall on several modes would shut points that are open
            fields = [_capped(cut) for cut in landscape.cuts]
        self.separable = Separable(fields, block)
        of_fields = reduce(np.add.outer, [field.diagonal().real for field in fields]).ravel()
        self.scale = max(of_fields.min() - self.separable.lowest, 0) + self.separable.gap
        ratio = (of_fields - of_fields.min() + self.scale) / (diagonal - diagonal.min() + self.scale)
        self._damping = inside * np.sqrt(np.minimum(ratio, 1))

    def __call__(self, residuals: Array, above_lowest: Array) -> Array:
        return np.asarray(self._damping * self.separable(self._damping * residuals, above_lowest))


def _start_vectors(
    landscape: Landscape, block: int, inside: Array, precondition: _Preconditioner, dtype: DTypeLike
) -> Array:
    """[n, state]: the mean field's lowest products, each with some noise, which the preconditioner makes smooth."""
    products = [product.vectors for product in lowest_products(landscape.wells, _STARTS_PER_LEVEL * block)]
    # Every well and every low hole gets a start, however many soft excitations lie lower in the mean field.
    products += [list(well.state.vectors) for well in landscape.wells[1:]]
    products += [list(hole.vectors) for hole in landscape.survey.holes[:block]]
    count = max(_STARTS_PER_LEVEL * block, len(products))
    start = precondition(np.random.default_rng(0).normal(size=(count, len(inside))), np.zeros(count))
    start *= _NOISE / np.linalg.norm(start, axis=1, keepdims=True)
    start = start.astype(np.result_type(start, dtype, *(vector.dtype for vectors in products for vector in vectors)))
    start[: len(products)] += inside * np.array([reduce(np.kron, vectors) for vectors in products])
    return start


def _is_finished(ritz: Ritz, count: int, tolerance: float) -> bool:
    """A spare level that is still moving may yet come down among the `count` that are asked for."""
    stays_above = ritz.levels - _FALL_OVER_RESIDUAL * ritz.residuals > ritz.levels[:count][-1]
    return bool((stays_above | (ritz.residuals <= tolerance)).all())


def iterative_levels(landscape: Landscape) -> Solution:
    """Davidson's method on the grid without its walls. `convergence` is the norm of each level's residual."""
    iterative_cost(landscape).check_share()
    count, space = landscape.count, _quickest_form(landscape)._whole_space()
    diagonal = space.diagonal().real
    bottom = int(np.argmin(diagonal))
    bottom_column = space.applied(np.eye(1, space.size, bottom).T)[:, 0]
    inside = ~walls(diagonal, bottom_column)

    def apply(vectors: Array) -> Array:
        return np.asarray(np.multiply(space.applied(vectors.T).T, inside, order="C"))

    block = min(_block_size(count), int(inside.sum()))
    precondition = _Preconditioner(landscape, diagonal, inside, block)
    start = _start_vectors(landscape, block, inside, precondition, space.dtype)
    rounding = _RESIDUAL_ROUNDING * (abs(diagonal[bottom]) + precondition.scale)
    tolerance = max(min(_RESIDUAL, _RESIDUAL_OVER_GAP * precondition.separable.gap), rounding)
    for step, ritz in enumerate(islice(davidson(apply, precondition, start, block, tolerance), _MOST_STEPS)):
        progress.report("Iterating on the whole space", step / (step + _TYPICAL_STEPS / 2))
        if _is_finished(ritz, count, tolerance):
            break
    levels, vectors, residuals = (part[:count] for part in ritz[:3])
    return _solution(landscape, levels, vectors, residuals, "block Davidson iteration")
