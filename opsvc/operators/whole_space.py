"""An operator on the whole product space, with the first mode as the slowest index: sparse, or as an action."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from opsvc.base import limits
from opsvc.base.on_first_use import sparse
from opsvc.operators.matrices import Array, Matrix, Sparse, adjoint, as_array, csr, diagonal_of, is_sparse
from opsvc.operators.stack import stacks
from opsvc.operators.terms import Terms

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_FEWER = "Fewer modes or grid points would reduce it."


def checked_size(sizes: Sequence[int]) -> int:
    limits.STATES.check(math.prod(map(float, sizes)), "the operator", _FEWER)
    return math.prod(sizes)


def on_axis(matrix: Matrix, tensor: Array, before: int) -> Array:
    """The matrix applied to one axis of a tensor, which has `before` index values on the axes in front of it."""
    view = tensor.reshape(before, matrix.shape[-1], -1)
    if matrix.ndim == 1:
        image = matrix[:, None] * view
    elif view.shape[2] == 1:
        image = (matrix @ view[:, :, 0].T).T
    elif is_sparse(matrix):
        image = (matrix @ view.swapaxes(0, 1).reshape(view.shape[1], -1)).reshape(view.shape[1], before, -1)
        image = image.swapaxes(0, 1)
    else:
        image = matrix @ view
    return np.asarray(image).reshape(tensor.shape)


def _sparse(matrix: Matrix) -> Sparse:
    converted: Sparse = sparse.diags_array(matrix, format="csr") if matrix.ndim == 1 else csr(matrix)
    return converted


def _plus_sparse_product(total: Sparse | int, left: Matrix, right: Matrix) -> Sparse:
    """total + left ⊗ right, where total may be the number 0."""
    left, right = _sparse(left), _sparse(right)
    hint = "to_linear_operator() stores no matrix."
    limits.SPARSE_ELEMENTS.check(float(left.nnz) * right.nnz, "the operator", hint)
    summed: Sparse = total + sparse.kron(left, right, format="csr")
    limits.SPARSE_ELEMENTS.check(summed.nnz, "the operator", hint)
    return summed


def _plus_diagonal_product(total: Array | int, left: Matrix, right: Matrix) -> Array:
    return total + np.multiply.outer(diagonal_of(left), diagonal_of(right)).ravel()


class WholeSpace:
    """What sums of products and MPOs have in common here."""

    sizes: list[int]
    size: int
    dtype: np.dtype[Any]

    def applied(self, vectors: Array, *, adjoint_of: bool = False) -> Array:
        """O · vectors [state, n], or O† · vectors."""
        raise NotImplementedError

    def diagonal(self) -> Array:
        raise NotImplementedError

    def sparse(self) -> Sparse:
        raise NotImplementedError

    def linear_operator(self) -> LinearOperator:
        from scipy.sparse.linalg import LinearOperator

        def forward(vectors: Matrix) -> Array:
            return self.applied(as_array(vectors).reshape(self.size, -1))

        def backward(vectors: Matrix) -> Array:
            return self.applied(as_array(vectors).reshape(self.size, -1), adjoint_of=True)

        shape = (self.size, self.size)
        return LinearOperator(shape, forward, rmatvec=backward, matmat=forward, rmatmat=backward, dtype=self.dtype)


class WholeSum(WholeSpace):
    """A sum of products. Its diagonal terms are added up once, and the others are applied one by one."""

    def __init__(self, factors: Sequence[Sequence[Matrix]], coefficients: Array, terms: Terms) -> None:
        self.sizes = [of_mode[0].shape[0] for of_mode in factors]
        self.size = checked_size(self.sizes)
        self.dtype = np.result_type(coefficients, *{factor.dtype for of_mode in factors for factor in of_mode})
        self._factors, self._coefficients, self._terms = factors, coefficients, terms
        is_matrix = terms.spread([np.array([factor.ndim - 1 for factor in of_mode]) for of_mode in factors])
        matrices = terms.reduce(np.add, is_matrix)
        self._others = np.flatnonzero(matrices)
        self._potential = self._diagonal_of(np.flatnonzero(matrices == 0))

    def _summed(self, chosen: Array, plus_product: Callable[[Any, Matrix, Matrix], Matrix]) -> Matrix:
        """The sum of some terms, with each factor taken out of all the terms that share it."""
        table = self._terms.take(chosen).table(len(self.sizes))
        coefficients = self._coefficients[chosen]
        for mode in np.flatnonzero(np.equal(self.sizes, 1)).tolist():
            coefficients = coefficients * np.concatenate(list(map(diagonal_of, self._factors[mode])))[table[mode]]

        def over(modes: list[int], rows: Array) -> Matrix:
            if not modes:
                return np.asarray(coefficients[rows].sum(keepdims=True))
            total: Matrix | int = 0
            rows = rows[np.argsort(table[modes[0], rows], kind="stable")]
            for group in np.split(rows, np.flatnonzero(np.diff(table[modes[0], rows])) + 1):
                factor = self._factors[modes[0]][table[modes[0], group[0]]]
                total = plus_product(total, factor, over(modes[1:], group))
            assert not isinstance(total, int)  # there is at least one group
            return total

        return over([mode for mode, size in enumerate(self.sizes) if size > 1], np.arange(len(chosen)))

    def _diagonal_of(self, chosen: Array) -> Array:
        return np.asarray(self._summed(chosen, _plus_diagonal_product)) if len(chosen) else np.zeros(self.size)

    def diagonal(self) -> Array:
        return np.asarray(self._potential + self._diagonal_of(self._others))

    def sparse(self) -> Sparse:
        others = self._summed(self._others, _plus_sparse_product) if len(self._others) else 0
        return csr(_sparse(self._potential) + others)

    def applied(self, vectors: Array, *, adjoint_of: bool = False) -> Array:
        vectors = np.ascontiguousarray(vectors, dtype=np.result_type(vectors, float))
        potential = self._potential.conj() if adjoint_of else self._potential
        total = (potential[:, None] * vectors).astype(np.result_type(self.dtype, vectors), copy=False)
        for term in self._others.tolist():
            image, coefficient = vectors, self._coefficients[term]
            for mode, index in self._terms[term]:
                factor, coefficient = coefficient * self._factors[mode][index], 1
                image = on_axis(adjoint(factor) if adjoint_of else factor, image, math.prod(self.sizes[:mode]))
            total += image
        return total


class WholeChain(WholeSpace):
    """An MPO, applied core by core."""

    def __init__(self, operators: Sequence[Sequence[Matrix]], cores: Sequence[Array], shift: complex) -> None:
        self.sizes = [of_mode[0].shape[0] for of_mode in operators]
        self.size = checked_size(self.sizes)
        self.dtype = np.result_type(shift, *{stack.dtype for stack in stacks(operators)}, *{c.dtype for c in cores})
        self._operators, self._cores, self._shift = operators, cores, shift
        self._numbers = self.size * max(max(len(core), core.shape[2]) for core in cores)
        limits.DENSE_NUMBERS.check(self._numbers, "one vector for each state of the MPO's widest bond", _FEWER)

    def diagonal(self) -> Array:
        carry = np.ones((1, 1))
        for operators, core in zip(self._operators, self._cores):
            diagonals = np.array([diagonal_of(matrix) for matrix in operators])
            carry = np.tensordot(carry, diagonals.T @ core, 1).reshape(-1, core.shape[2])
        return np.asarray(carry[:, 0] + self._shift)

    def sparse(self) -> Sparse:
        tails, size = [_sparse(np.ones(1))], 1
        for operators, core in zip(self._operators[::-1], self._cores[::-1]):
            size *= operators[0].shape[0]
            longer = []
            for row in core:
                total = csr((size, size))
                for index in np.flatnonzero(row.any(axis=1)).tolist():
                    tail: Any = sum(row[index, right] * tails[right] for right in np.flatnonzero(row[index]))
                    total = _plus_sparse_product(total, operators[index], tail)
                longer.append(total)
                limits.SPARSE_ELEMENTS.check(sum(part.nnz for part in longer), "the operator", _FEWER)
            tails = longer
        return csr(tails[0] + _sparse(np.full(size, self._shift)))

    def applied(self, vectors: Array, *, adjoint_of: bool = False) -> Array:
        if adjoint_of:
            vectors = vectors.conj()
        total = (self._shift * vectors).astype(np.result_type(self.dtype, vectors))
        step = max(1, 2**22 // self._numbers)
        for start in range(0, vectors.shape[1], step):
            carry, before = vectors[:, start : start + step].reshape(1, -1), 1
            for operators, core, size in zip(self._operators, self._cores, self.sizes):
                following = np.zeros((core.shape[2], carry.shape[1]), dtype=total.dtype)
                for index, matrix in enumerate(operators):
                    image = on_axis(matrix.T if adjoint_of else matrix, carry, len(carry) * before)
                    following += core[:, index].T @ image
                carry, before = following, before * size
            total[:, start : start + step] += carry.reshape(self.size, -1)
        return total.conj() if adjoint_of else total


class WholeMatrices:
    """The views on the whole space that every form of an operator has."""

    def _whole_space(self) -> WholeSpace:
        raise NotImplementedError

    def to_sparse(self) -> Any:  # the whole of scipy's interface, and not only that of `Sparse`
        """The whole matrix as a scipy CSR array, indexed as in `to_dense`."""
        return self._whole_space().sparse()

    def to_linear_operator(self) -> LinearOperator:
        """A scipy LinearOperator, indexed as in `to_dense`, that never forms the matrix."""
        return self._whole_space().linear_operator()
