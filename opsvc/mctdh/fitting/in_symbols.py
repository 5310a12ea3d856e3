"""Computed factors as sums of symbols.

The factors of a natural SOP or of an MPO are matrices of numbers, and MCTDH has no good way to read one: it takes
a row and a side file for each diagonal. But they are sums of the source's own factors. So each is fitted by
symbols, the terms are multiplied out, and equal rows are added up, which gives back the source's rows where
nothing was cut. What no symbol holds is left as a function on the grid.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from opsvc.base import limits
from opsvc.base.on_first_use import sparse
from opsvc.errors import LimitError
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.run.cost import DEFAULT_SIZES
from opsvc.mctdh.symbols.factor_labels import calls_of, matrix_as_read
from opsvc.operators.matrices import (
    Array,
    Matrix,
    agree,
    compact,
    dense,
    diagonal_of,
    from_elements,
    norm,
    peak,
    triangle,
)
from opsvc.operators.sop import COMBINED, PROJECTED, SOP
from opsvc.operators.terms import Terms

DEFAULT_MOST_ROWS = DEFAULT_SIZES["maxkoe"]  # unless a run raises it
_ROUNDING = 1e-13  # of a computed factor, relative to its largest element
# Hartree. Where the terms' peaks add up to less, _ROUNDING of them moves no level by 0.001 cm⁻¹. Otherwise the
# operator has a wall, and a fit must hold in every element by itself.
_LARGEST_SUM_OF_PEAKS = 1e4
_HIGHEST_GUESSED_POWER = 10
_MOST_SYMBOLS = 100  # of one mode that a fit is tried with
_Sum: TypeAlias = list[tuple[int, complex]]  # (factor, weight)


def _fit(columns: Sequence[Array], target: Array, size: float = 0.0) -> Array:
    """Least-squares weights for as few of the first columns as will do; `target` is part of a whole of `size`."""
    size = max(size, float(np.linalg.norm(target)))
    sizes = np.array([np.linalg.norm(column) for column in columns])
    unit_columns = np.transpose(columns) / sizes
    basis = np.linalg.qr(unit_columns)[0]
    left_over = np.linalg.norm(target[:, None] - np.cumsum(basis * (target @ basis.conj()), axis=1), axis=0)
    enough = np.flatnonzero(left_over <= _ROUNDING / 10 * size)
    used = np.arange(enough[0] + 1 if len(enough) else len(columns))
    weights = np.zeros(len(columns), dtype=np.result_type(unit_columns, target))
    weights[used] = np.linalg.lstsq(unit_columns[:, used], target)[0]
    # Similar functions, such as high powers, share their rounding in weights that are far above it.
    used = np.flatnonzero(np.abs(weights) > 1e-9 * size)
    fewer = np.zeros_like(weights)
    fewer[used] = np.linalg.lstsq(unit_columns[:, used], target)[0]
    as_good = np.linalg.norm(unit_columns @ fewer - target) <= _ROUNDING / 10 * size
    return np.asarray((fewer if as_good else weights) / sizes)


def _off_diagonal(matrix: Matrix) -> Array:
    full = dense(matrix)
    return np.asarray(full - np.diag(full.diagonal()))


class _GridSymbols:
    """One grid mode's new factors: symbols, and after them the numbers that no symbol holds.

    Only linearly independent ones take part in fits, or rows that cancel would not be seen to.
    """

    def __init__(
        self,
        name: str,
        primitive: PrimitiveBasis,
        labels: Sequence[str],
        *,
        has_wall: bool,
        fit_functions: bool,
        whole_functions: bool,
    ) -> None:
        size = primitive.basis.size
        self.factors: list[Matrix] = [np.ones(size)]
        self.labels = ["1"]
        self._has_wall, self._fit_functions, self._whole_functions = has_wall, fit_functions, whole_functions
        self._functions: dict[int, Array] = {0: np.ones(size)}
        self._off_diagonals: dict[int, Array] = {}
        guesses = ["dq^2", "dq", "j^2", "q", *(f"q^{n}" for n in range(2, min(_HIGHEST_GUESSED_POWER, size - 3) + 1))]
        labels_unknown = any(label.startswith(COMBINED) for label in labels)
        for label in dict.fromkeys(guesses if labels_unknown else map(_source_label, labels[1:])):
            calls = calls_of(label)
            matrix = matrix_as_read(calls, name, primitive) if calls else None
            if matrix is not None and norm(matrix) and (fit_functions or matrix.ndim == 2):
                self._add(matrix, label, for_fits=True)

    def _add(self, matrix: Matrix, label: str, *, for_fits: bool) -> int:
        self.factors.append(matrix)
        self.labels.append(label)
        known = self._functions if matrix.ndim == 1 else self._off_diagonals
        if for_fits and len(known) < _MOST_SYMBOLS:
            column = diagonal_of(matrix) if matrix.ndim == 1 else _off_diagonal(matrix).ravel()
            unit_columns = np.transpose([other / norm(other) for other in (*known.values(), column)])
            if len(known) < len(column) and abs(triangle(unit_columns)[-1, -1]) > 1e-8:
                known[len(self.factors) - 1] = column
        return len(self.factors) - 1

    def _agrees(self, approximation: Matrix, target: Matrix, factor: Matrix) -> bool:
        """Whether a part of `factor` is fitted to its rounding."""
        if self._has_wall:
            return agree(approximation, target, _ROUNDING)
        if approximation.ndim == target.ndim == 1:
            difference = approximation - target
        else:
            difference = dense(approximation) - dense(target)
        return bool(abs(difference).max() <= _ROUNDING * abs(factor).max())

    def as_sums(self, factors: Sequence[Matrix], labels: Sequence[str]) -> list[_Sum]:
        unchanged = [self._as_one_symbol(factor, label) for factor, label in zip(factors, labels)]
        if all(unchanged):
            return unchanged
        order = sorted(range(len(factors)), key=lambda f: factors[f].ndim)  # a matrix may hold one of the functions
        sums = {f: self._fit_factor(factors[f], labels[f]) for f in order}
        return [sums[f] for f in range(len(factors))]

    def _as_one_symbol(self, factor: Matrix, label: str) -> _Sum:
        named = (n for n, known in enumerate(self.labels) if n == 0 or known == _source_label(label))
        return next(([(n, 1.0)] for n in named if self._agrees(self.factors[n], factor, factor)), [])

    def _fit_factor(self, factor: Matrix, label: str) -> _Sum:
        parts: _Sum = []
        values = diagonal = diagonal_of(factor)
        if factor.ndim == 2 and not self._agrees(diagonal, factor, factor):
            target = _off_diagonal(factor)
            if self._off_diagonals:
                parts = _nonzero_weights(self._off_diagonals, _fit(list(self._off_diagonals.values()), target.ravel()))
            matrix = sum((weight * dense(self.factors[index]) for index, weight in parts), np.zeros(factor.shape))
            if not self._agrees(_off_diagonal(matrix), target, factor):
                return [(self._add(factor, label, for_fits=False), 1.0)]
            values = diagonal - matrix.diagonal()
        rounding = _ROUNDING * (np.abs(diagonal) if self._has_wall else abs(factor).max())
        if (np.abs(values) <= rounding).all():
            return parts
        columns = list(self._functions.values())
        weights = _fit(columns, values, norm(diagonal))
        is_allowed = not self._whole_functions or np.count_nonzero(weights) == 1
        if is_allowed and (np.abs(weights @ np.array(columns) - values) <= rounding).all():
            return parts + _nonzero_weights(self._functions, weights)
        if self._whole_functions:  # with a peak of 1, as MCTDH's cutoff removes a small factor
            return [
                *parts,
                (self._add(compact(values / peak(values), len(values)), label, for_fits=False), peak(values)),
            ]
        return [*parts, (self._add(compact(values, len(values)), label, for_fits=self._fit_functions), 1.0)]


class _StateSymbols:
    """One electronic mode's new factors: the identity, S1&1 to Sn&n, and then the couplings that occur.

    Sums are written without S1&1, so that they are unique; `_Rows.with_fewest_diagonals` brings it back.
    """

    def __init__(self, size: int, has_wall: bool) -> None:
        self.factors: list[Matrix] = [np.ones(size), *np.eye(size)]
        self.labels = ["1", *(f"S{n}&{n}" for n in range(1, size + 1))]
        self._has_wall, self._couplings = has_wall, dict[str, int]()

    def as_sums(self, factors: Sequence[Matrix], labels: Sequence[str]) -> list[_Sum]:
        return [self._by_elements(dense(factor)) for factor in factors]

    def _by_elements(self, matrix: Array) -> _Sum:
        """The lower triangle is written with S, and what the upper one has beyond that with Z."""
        offset = 0 if self._has_wall else matrix[0, 0]  # beside a wall, no state may be taken from another
        rest = np.tril(matrix - offset * np.eye(len(matrix))) + np.triu(matrix - matrix.T, 1)
        parts = [(0, offset)] if offset else []
        rounding = 0 if self._has_wall else _ROUNDING / 100 * np.abs(matrix).max()
        for row, column in np.argwhere(np.abs(rest) > rounding):
            parts.append((1 + row if row == column else self._coupling(row, column), rest[row, column]))
        return parts

    def _coupling(self, row: int, column: int) -> int:
        if row > column:
            label, places = f"S{column + 1}&{row + 1}", ([row, column], [column, row])
        else:
            label, places = f"Z{row + 1}&{column + 1}", ([row], [column])
        if label not in self._couplings:
            self._couplings[label] = len(self.factors)
            self.factors.append(from_elements(self.factors[0].shape[0], *places, 1.0))
            self.labels.append(label)
        return self._couplings[label]


def _nonzero_weights(known: dict[int, Array], weights: Array) -> _Sum:
    return [(index, weight) for index, weight in zip(known, weights.tolist()) if weight]


def _source_label(label: str) -> str:
    return re.sub(rf"^(?:{PROJECTED}\()+(.*?)\)+$", r"\1", label)


@dataclass(frozen=True, eq=False)
class _Rows:
    """`magnitudes` holds, for each row, the sum of the magnitudes that were added up to its coefficient."""

    coefficients: Array
    magnitudes: Array
    terms: Terms

    def _split_off(self, mode: int) -> tuple[Terms, Array, Array]:
        """Each row as (its factor on `mode`) × (a rest on the other modes).

        Gives the distinct rests, and for each row the number of its rest and of its factor.
        """
        terms, here = self.terms, self.terms.modes == mode
        factor = np.zeros(len(terms), dtype=int)
        factor[terms.rows[here]] = terms.factors[here]
        rests = Terms.from_triples(len(terms), terms.rows[~here], terms.modes[~here], terms.factors[~here])
        counts = [int(terms.factors.max(initial=0)) + 1] * (int(terms.modes.max(initial=0)) + 1)
        firsts, rest = rests.equal_groups(counts)
        return rests.take(firsts), rest, factor

    @staticmethod
    def _from_tables(rests: Terms, mode: int, coefficients: Matrix, magnitudes: Matrix) -> _Rows:
        """The reverse of `_split_off`, from sparse tables indexed [rest, factor]."""
        new = sparse.coo_array(coefficients)
        copies = rests.take(new.row)
        rows_and_modes = (np.r_[copies.rows, np.arange(new.nnz)], np.r_[copies.modes, np.full(new.nnz, mode)])
        terms = Terms.from_triples(new.nnz, *rows_and_modes, np.r_[copies.factors, new.col])
        return _Rows(new.data, magnitudes[new.row, new.col] if new.nnz else np.zeros(0), terms)

    def with_fewest_diagonals(self, mode: int, states: int) -> _Rows:
        """For each rest, share the diagonal of an electronic mode between 1 and the Si&i so that most are zero."""
        rests, rest, factor = self._split_off(mode)
        shape = (len(rests), max(states + 1, int(factor.max(initial=0)) + 1))
        table, magnitudes = (
            sparse.csc_array((values, (rest, factor)), shape) for values in (self.coefficients, self.magnitudes)
        )
        diagonal = table[:, [0]].toarray() + table[:, 1 : states + 1].toarray()
        rounding = _ROUNDING * magnitudes[:, : states + 1].sum(axis=1)[:, None]
        choices = []
        for common in (np.zeros((len(rests), 1)), diagonal[:, :1], np.sort(diagonal)[:, [states // 2]]):
            choice = np.hstack([common, diagonal - common])
            choices.append(np.where(np.abs(choice) > rounding, choice, 0))
        best = np.array(choices)[np.count_nonzero(choices, axis=2).argmin(axis=0), np.arange(len(rests))]
        table = sparse.hstack([sparse.csc_array(best), table[:, states + 1 :]], format="csr")
        return self._from_tables(rests, mode, table, abs(table))

    def substitute(self, mode: int, sums: Sequence[_Sum]) -> _Rows:
        """With each factor of one mode replaced by its sum. Rows that differ on this mode alone are added up."""
        rests, rest, old = self._split_off(mode)
        factors, weights = zip(*(pair for of_factor in sums for pair in of_factor))
        table = sparse.csr_array((weights, factors, np.cumsum([0, *map(len, sums)])))
        widths = np.minimum(np.bincount(rest, np.diff(table.indptr)[old]), table.shape[1])
        limits.WRITTEN_ROWS.check(widths.sum(), "this operator", TOO_MANY_ROWS)
        coefficients, magnitudes = (
            sparse.csr_array((values, (rest, old)), (len(rests), len(sums))) @ weighted
            for values, weighted in ((self.coefficients, table), (self.magnitudes, abs(table)))
        )
        return self._from_tables(rests, mode, coefficients, magnitudes)

    def without_rounding(self, peaks: Sequence[Array], noise: float) -> _Rows:
        """Without the rows that have cancelled to rounding, or whose peak is below `noise`."""
        coefficients, magnitudes, terms = self.coefficients, self.magnitudes, self.terms
        least = np.maximum(_ROUNDING * magnitudes, noise / terms.reduce(np.multiply, terms.spread(peaks)))
        real, imaginary = (np.where(np.abs(part) > least, part, 0) for part in (coefficients.real, coefficients.imag))
        kept = np.flatnonzero(real + 1j * imaginary)
        return _Rows((real + 1j * imaginary)[kept], magnitudes[kept], terms.take(kept))


TOO_MANY_ROWS = (
    "A cell holds no sum, so factors that are sums multiply the rows. Write a natural SOP or "
    "an MPO as JSON or .npz; for a cheaper MCTDH run, convert the original .op with --tolerance or --max-terms."
)


def _multiply_out(
    sop: SOP, primitives: Sequence[PrimitiveBasis], *, fit_functions: bool, whole_functions: bool = False
) -> SOP:
    """`fit_functions` says whether functions are fitted by symbols too, or only derivatives and other matrices."""
    peaks = [np.array([peak(factor) or 1.0 for factor in factors]) for factors in sop.factors]
    with np.errstate(over="ignore"):
        term_peaks = np.abs(sop.coefficients) * sop.terms.reduce(np.multiply, sop.terms.spread(peaks))
    nonconstant_peaks = term_peaks[sop.terms.lengths > 0]
    has_wall = not nonconstant_peaks.sum() < _LARGEST_SUM_OF_PEAKS
    # Computed factors hold rounding of the whole operator's size, which would come out as rows of its own.
    noise = 0.0 if has_wall else 1e-14 * float(term_peaks.max(initial=0.0))
    rows, use_counts = _Rows(sop.coefficients, np.abs(sop.coefficients), sop.terms), sop.terms.uses(sop._counts)
    symbols: list[_StateSymbols | _GridSymbols] = []
    for mode, primitive, mode_labels in zip(sop.modes, primitives, sop.labels):
        if mode.kind == "electronic":
            symbols.append(_StateSymbols(mode.size, has_wall))
        else:
            symbols.append(
                _GridSymbols(
                    mode.name,
                    primitive,
                    mode_labels,
                    has_wall=has_wall,
                    fit_functions=fit_functions,
                    whole_functions=whole_functions,
                )
            )
    for k, mode_symbols in enumerate(symbols):
        used = np.flatnonzero(use_counts[k]).tolist()
        sums: dict[int, _Sum] = {0: [(0, 1.0)]}
        sums.update(
            zip(used, mode_symbols.as_sums([sop.factors[k][f] for f in used], [sop.labels[k][f] for f in used]))
        )
        peaks[k] = np.array([peak(factor) for factor in mode_symbols.factors])
        rows = rows.substitute(k, [sums.get(f, []) for f in range(len(use_counts[k]))]).without_rounding(peaks, noise)
    for k, mode in enumerate(sop.modes):
        if mode.kind == "electronic" and not has_wall and len(rows.terms):
            rows = rows.with_fewest_diagonals(k, mode.size).without_rounding(peaks, noise)
    factors, labels = tuple(tuple(s.factors) for s in symbols), tuple(tuple(s.labels) for s in symbols)
    return SOP(sop.modes, factors, rows.coefficients, rows.terms, labels=labels, title=sop.title)


def in_symbols(sop: SOP, primitives: Sequence[PrimitiveBasis], *, whole_functions: bool = False) -> SOP:
    """The same operator to rounding, with symbols for its computed factors. Any other is returned as it is.

    With `whole_functions`, a function that is no single symbol stays one function on the grid, if that saves rows.
    """
    if not any(label.startswith((f"{PROJECTED}(", f"{COMBINED}(")) for labels in sop.labels for label in labels):
        return sop
    fitted = None
    with suppress(LimitError):
        fitted = _multiply_out(sop, primitives, fit_functions=True)
    if whole_functions:
        with suppress(LimitError):
            whole = _multiply_out(sop, primitives, fit_functions=True, whole_functions=True)
            fitted = whole if fitted is None or len(whole.terms) < len(fitted.terms) else fitted
    if fitted is None:
        return _multiply_out(sop, primitives, fit_functions=False)
    if len(fitted.terms) > max(DEFAULT_MOST_ROWS, len(sop.terms)):  # side files may then be the lesser evil
        with suppress(LimitError):
            return min(fitted, _multiply_out(sop, primitives, fit_functions=False), key=lambda other: len(other.terms))
    return fitted
