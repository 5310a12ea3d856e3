"""Alternating least squares for Σ_r c_r ⊗_κ x_κr, where only what acts on two modes or more has to fit.

Each mode has an orthonormal basis that starts with the identity, and x_κr has norm 1 in it. One step solves for all
terms on one mode. Over the other modes, let W hold the overlaps of the terms' products, u their constant parts, and U
those and their one-mode parts. B[r, j] is the target's overlap with term r and function j on this mode. Then

    (W − UUᵀ) y_0 = B_0    for the identity,        (W − uuᵀ) y_j = B_j    for every other function.

The constant and the one-mode parts stay free, and are put right afterwards by rows of their own.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from opsvc.operators.matrices import Array

_OVER_RELAXATION = 1.94
_RIDGE_SHARE = 0.05  # of the squared error over Σc²; with less, huge terms cancel each other
_LEAST_RIDGE = 1e-12
_FACTOR_PRICE = 2.0  # a factor stays if it saves this many times the squared error for each factor
_MOST_CHANGES = 3  # of the modes that terms act on, in one step
_HYSTERESIS = 1.1


def low_parts(factors: Sequence[Array]) -> tuple[Array, list[Array]]:
    """Of the products of factors [term, function]: the constant parts [term], and each mode's [term, function − 1]."""
    means = np.array([of_mode[:, 0] for of_mode in factors])
    ones = np.ones((1, means.shape[1]))
    before, after = np.cumprod(np.vstack([ones, means]), axis=0), np.cumprod(np.vstack([ones, means[::-1]]), axis=0)
    others = before[:-1] * after[-2::-1]
    return before[-1], [of_mode[:, 1:] * weights[:, None] for of_mode, weights in zip(factors, others)]


@dataclass(frozen=True, eq=False)
class Target:
    """A tensor train of `cores` [left, function, right], with its `constant` and its `one_mode` parts.

    `square` is the squared norm of the rest. `is_odd[κ]` marks the functions that change their sign with q.
    """

    cores: Sequence[Array]
    constant: float
    one_mode: Sequence[Array]
    square: float
    is_odd: Sequence[Array]


def _solved(matrix: Array, right_sides: Array) -> Array:
    from scipy.linalg.lapack import dposv

    if not right_sides.size:
        return right_sides
    _, solution, failed = dposv(matrix, right_sides)
    return np.asarray(np.linalg.lstsq(matrix, right_sides)[0] if failed else solution)


class Fit:
    """`factors[κ]` [term, function] and `coefficients`. A term that `acts` [term, mode] not on a mode has 1 there.

    On the `symmetric` modes, each term keeps the parity that it starts with: `odd` [term, mode].
    """

    def __init__(self, target: Target, symmetric: Array) -> None:
        self.target, self.symmetric = target, symmetric
        self.factors = [np.zeros((0, core.shape[1])) for core in target.cores]
        self.coefficients = np.zeros(0)
        self.acts = self.odd = np.zeros((0, len(target.cores)), dtype=bool)
        self.square = target.square  # of the error

    def copy(self) -> Fit:
        return deepcopy(self, {id(self.target): self.target})

    def add(self, coefficients: Array, factors: Sequence[Array], noise: Sequence[Array]) -> None:
        """More terms. The `noise` lets them spread to all modes."""
        odd = np.array([(f[:, is_odd] ** 2).sum(axis=1) > 0.5 for f, is_odd in zip(factors, self.target.is_odd)]).T
        odd &= self.symmetric
        for k, (of_mode, is_odd) in enumerate(zip(factors, self.target.is_odd)):
            new = (of_mode + noise[k]) * ((odd[:, [k]] == is_odd) | ~self.symmetric[k])
            self.factors[k] = np.vstack([self.factors[k], new / np.linalg.norm(new, axis=1, keepdims=True)])
        self.coefficients = np.r_[self.coefficients, coefficients]
        self.odd, self.acts = np.vstack([self.odd, odd]), np.vstack([self.acts, np.ones_like(odd)])

    def keep(self, count: int) -> None:
        """Drop the terms that the others can best stand in for."""
        if count == len(self.coefficients):
            return
        constants, one_mode = low_parts(self.factors)
        low = np.column_stack([constants, *one_mode])
        gram = np.prod([of_mode @ of_mode.T for of_mode in self.factors], axis=0) - low @ low.T
        inverse, values = np.linalg.inv(gram + self._ridge() * np.eye(len(gram))), self.coefficients.copy()
        is_kept = np.ones(len(values), dtype=bool)
        while is_kept.sum() > count:
            kept = np.flatnonzero(is_kept)
            term = kept[np.argmin(values[kept] ** 2 / inverse.diagonal()[kept])]
            column = inverse[term] / inverse[term, term]
            values -= column * values[term]
            inverse -= np.outer(column, inverse[term])
            is_kept[term] = False
        self.factors = [of_mode[is_kept] for of_mode in self.factors]
        self.coefficients, self.acts, self.odd = values[is_kept], self.acts[is_kept], self.odd[is_kept]

    def _ridge(self) -> float:
        size = max(float(self.coefficients @ self.coefficients), self.square)
        return max(_RIDGE_SHARE * self.square / size, _LEAST_RIDGE)

    def sweep(self, *, relaxation: float = _OVER_RELAXATION, moves_supports: bool = False) -> None:
        cores, count = self.target.cores, len(self.coefficients)
        rights, later_overlaps = [np.ones((count, 1))], [np.ones((count, count))]
        for core, of_mode in zip(cores[:0:-1], self.factors[:0:-1]):
            with_core = (rights[-1] @ core.reshape(-1, core.shape[2]).T).reshape(count, len(core), -1)
            rights.append((with_core @ of_mode[:, :, None])[:, :, 0])
            later_overlaps.append(later_overlaps[-1] * (of_mode @ of_mode.T))
        left, earlier_overlaps = np.ones((count, 1)), np.ones((count, count))
        for mode, core in enumerate(cores):
            with_core = (left @ core.reshape(len(core), -1)).reshape(count, core.shape[1], -1)
            overlaps = (with_core @ rights.pop()[:, :, None])[:, :, 0]
            self._step(mode, earlier_overlaps * later_overlaps.pop(), overlaps, relaxation, moves_supports)
            left = (self.factors[mode][:, None, :] @ with_core)[:, 0]
            earlier_overlaps *= self.factors[mode] @ self.factors[mode].T

    def _step(self, mode: int, gram: Array, overlaps: Array, relaxation: float, moves_supports: bool) -> None:
        target, others = self.target, [k for k in range(len(self.factors)) if k != mode]
        constants, one_mode = low_parts([self.factors[k] for k in others])
        low = np.hstack(one_mode)
        overlaps[:, 0] -= constants * target.constant + low @ np.concatenate([target.one_mode[k] for k in others])
        overlaps[:, 1:] -= np.outer(constants, target.one_mode[mode])
        ridge = self._ridge()
        gram -= np.outer(constants, constants)
        gram.flat[:: len(gram) + 1] += ridge
        identity_gram = gram - low @ low.T

        is_odd = target.is_odd[mode] & self.symmetric[mode]
        even_functions, even_terms = 1 + np.flatnonzero(~is_odd[1:]), ~self.odd[:, mode]
        if moves_supports and self._move_support(mode, gram, overlaps[:, even_functions]):
            relaxation = 1.0
        best = np.zeros_like(overlaps)
        for matrix, terms, functions in (
            (identity_gram, even_terms, np.zeros(1, dtype=int)),
            (gram, even_terms & self.acts[:, mode], even_functions),
            (gram, ~even_terms, np.flatnonzero(is_odd)),
        ):
            if terms.any():
                block = np.ix_(terms, functions)
                best[block] = _solved(matrix if terms.all() else matrix[terms][:, terms], overlaps[block])
        present = self.coefficients[:, None] * self.factors[mode]
        new = present + relaxation * (best - present)
        self.square = max(
            float(target.square - np.vdot(best, overlaps) - ridge * np.vdot(best, best)), 1e-15 * target.square
        )
        self.coefficients = sizes = np.linalg.norm(new, axis=1)
        self.factors[mode] = np.divide(new, sizes[:, None], out=self.factors[mode], where=sizes[:, None] > 0)

    def _move_support(self, mode: int, gram: Array, overlaps: Array) -> bool:
        """Set to 1 the factors that are not worth their price, and free those that would be. Says if any changed."""
        price, is_even = _FACTOR_PRICE * self.square / self.acts.sum(), ~self.odd[:, mode]
        inside, outside = np.flatnonzero(is_even & self.acts[:, mode]), np.flatnonzero(~self.acts[:, mode])
        inverse = np.linalg.inv(gram[np.ix_(inside, inside)])
        values, border = inverse @ overlaps[inside], gram[np.ix_(outside, inside)]
        unexplained = gram.diagonal()[outside] - np.einsum("ij,ij->i", border @ inverse, border)
        gains = ((overlaps[outside] - border @ values) ** 2).sum(axis=1) / np.maximum(unexplained, _LEAST_RIDGE)
        losses = (values**2).sum(axis=1) / inverse.diagonal()
        losses[self.acts[inside].sum(axis=1) <= 2] = np.inf  # on fewer modes a term would be lost for good
        profits = np.r_[price / _HYSTERESIS - losses, gains - price * _HYSTERESIS]
        best = np.argsort(-profits, kind="stable")[:_MOST_CHANGES]
        changed = np.r_[inside, outside][best[profits[best] > 0]]
        self.acts[changed, mode] ^= True
        dropped = changed[~self.acts[changed, mode]]
        self.coefficients[dropped] *= self.factors[mode][dropped, 0]
        self.factors[mode][dropped] = np.eye(1, self.factors[mode].shape[1])
        return bool(len(changed))
