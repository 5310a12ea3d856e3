"""Sums of products: O = Σ_t c_t ⊗_κ factors[κ][f(t, κ)]."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opsvc.base import limits
from opsvc.errors import InputError, nearest
from opsvc.operators import algebra
from opsvc.operators.arithmetic import Arithmetic
from opsvc.operators.builder import FactorTable
from opsvc.operators.matrices import Array, Matrix, combination, compact, dense, is_identity, numbers
from opsvc.operators.mode import Mode, check_dense, checked_modes
from opsvc.operators.notebook import html_paragraph
from opsvc.operators.results import ErrorFigures, Result, normalise
from opsvc.operators.rows import chosen_terms, row_table
from opsvc.operators.source import TermSources
from opsvc.operators.terms import Terms
from opsvc.operators.whole_space import WholeMatrices, WholeSum, checked_size

# How the labels of computed factors start: projected(q^2) in a natural SOP, combined(3) from an MPO, fitted(7).
PROJECTED, COMBINED, FITTED = "projected", "combined", "fitted"
_MOST_ROWS_LISTED = 20_000  # for a notebook, which shows the first few


@dataclass(frozen=True, eq=False, repr=False)
class SOP(Arithmetic["SOP"], WholeMatrices, Result):
    """A sum of products: O = Σ_t coefficients[t] · ⊗_κ factors[κ][f(t, κ)].

    `opsvc.load` reads one, and `from_products` is the easy way to build one. Like every result, it also has `title`,
    `options` (all that shaped it), `warnings`, and `uniform_modes` (None unless it is weighted; else the modes that
    took no weights).

    `a + b`, `a - b` and `2 * a` keep each term with its symbols, parameters and line. Modes are paired by name, and a
    number stands for that multiple of the identity.

    Args:
        modes: The Modes, κ = 0, 1, …
        factors: `factors[κ]` lists the distinct operators on mode κ, the identity first. Each is a 1-D array (a
            diagonal), a 2-D array or a scipy sparse array.
        coefficients: One for each term, in atomic units, so that the term is in hartree.
        terms: `terms[t]` lists (mode, factor) pairs of positions. A mode that it does not list takes the identity.
        labels: `labels[κ][f]` names a factor, in MCTDH's symbols where it has them.
        error: None unless it is pruned. How far it is from its source O. `measured` and its `bound` are ‖O − Õ‖/‖O‖,
            not squared. `level_error` (how far the lowest level may have moved), `energy_shift` and `residual` are in
            hartree.

    Example:
        2·z_a·z_b + 0.5, built in both ways:

        >>> z = [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> h = opsvc.SOP.from_products(spins, [(2, {"a": z, "b": z}), (0.5, {})])
        >>> h.to_dense().diagonal().tolist()
        [2.5, -1.5, -1.5, 2.5]
        >>> same = opsvc.SOP(spins, [[[1, 1], z], [[1, 1], z]], [2, 0.5], [[(0, 1), (1, 1)], []])
        >>> same.to_sparse().diagonal().tolist()
        [2.5, -1.5, -1.5, 2.5]
        >>> (h.to_linear_operator() @ np.array([1, 2, 3, 4])).tolist()
        [2.5, -3.0, -4.5, 10.0]
    """

    modes: tuple[Mode, ...]
    factors: tuple[tuple[Matrix, ...], ...]
    coefficients: Array
    terms: Terms
    labels: tuple[tuple[str, ...], ...] = ()
    error: ErrorFigures | None = field(default=None, kw_only=True)
    _sources: TermSources | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        modes = checked_modes(self.modes)
        normalise(self, "modes", modes)
        normalise(self, "factors", one_mode_operators(modes, self.factors, "factor"))
        for mode, factors in zip(modes, self.factors):
            if not is_identity(factors[0]):
                raise InputError(f"factor 0 of mode '{mode.name}' must be the identity")
        _set_terms(self, [len(factors) for factors in self.factors])
        if self._sources is not None and len(self._sources.lines) != len(self.terms):
            normalise(self, "_sources", None)

    @classmethod
    def from_products(
        cls, modes: Iterable[Mode], products: Iterable[tuple[complex, Mapping[str, ArrayLike | Matrix]]]
    ) -> SOP:
        """Build a sum of products from its terms. Equal factors are stored once.

        Args:
            modes: The Modes, in their order.
            products: For each term, (coefficient in hartree, {mode name: matrix or diagonal}). A mode that is not named
                takes the identity.

        Returns:
            The SOP.

        Example:
            >>> opsvc.SOP.from_products([opsvc.Mode("a", 2)], [(0.5, {"a": [[0, 1], [1, 0]]})]).to_dense().tolist()
            [[0.0, 0.5], [0.5, 0.0]]
        """
        modes = checked_modes(modes)
        position = {mode.name: k for k, mode in enumerate(modes)}
        table = FactorTable(mode.size for mode in modes)
        coefficients, terms = [], []
        for coefficient, product in products:
            term = []
            for name, matrix in product.items():
                if name not in position:
                    raise InputError(f"there is no mode '{name}'", hint=nearest(str(name), position))
                k = position[name]
                factor = compact(matrix, modes[k].size, f"a factor of mode '{name}'")
                term.append((k, table.add(k, factor)[0]))
            coefficients.append(coefficient)
            terms.append(term)
        return cls(modes, table.factor_tuples(), np.array(coefficients), Terms.from_lists(terms))

    def rows(self) -> list[dict[str, Any]]:
        """The terms as a table, which `pandas.DataFrame` takes as it is.

        Each row has its number `row`; the `term` as text; its `coefficient` in hartree, and as it is `written`; its
        `line`; its `order`, which is the number of its `modes`; and its `factors`, a label by each mode's name.
        """
        return row_table(self)

    def take(self, rows: Any) -> SOP:
        """Keep some of the terms.

        Args:
            rows: Their numbers from 0; a truth value for each term; a slice; or some of `rows()`, also as a DataFrame.

        Returns:
            A SOP of those terms, on the same modes.

        Example:
            >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
            >>> h = opsvc.SOP.from_products(spins, [(4, {"a": [1, -1], "b": [1, -1]}), (3, {"a": [0, 1]})])
            >>> coupling = h.take([row["order"] == 2 for row in h.rows()])
            >>> (h - 0.5 * coupling).to_dense().diagonal().tolist()
            [2.0, -2.0, 1.0, 5.0]
        """
        return algebra.taken(self, chosen_terms(rows, len(self.terms)))

    def _times(self, number: complex) -> SOP:
        return algebra.taken(self, np.arange(len(self.terms)), scalar(number, "the multiplier"))

    def _plus(self, other: Any, sign: float) -> SOP:
        if isinstance(other, NaturalSOP):
            other = other.to_sop()
        elif isinstance(other, Arithmetic) and not isinstance(other, SOP):
            raise InputError("a sum of products and an MPO cannot be added", hint="Make both MPOs, with to_mpo.")
        elif not isinstance(other, SOP):
            if not other:  # as `sum` starts with
                return self
            other = SOP.from_products(self.modes, [(scalar(other, "the constant"), {})])
        return algebra.added(self, other, sign)

    def _repr_html_(self) -> str:
        shown = (
            self
            if len(self.terms) <= _MOST_ROWS_LISTED
            else replace(self, _sources=None).take(range(_MOST_ROWS_LISTED))
        )
        return (super()._repr_html_() or html_paragraph(repr(self))) + row_table(shown)._repr_html_()

    @property
    def _counts(self) -> list[int]:
        return [len(factors) for factors in self.factors]

    def _by_factor(self, mode: int, values: Array) -> Array:
        """From something linear in each of a mode's stored matrices to the same for its factors."""
        return values

    def _by_matrix(self, mode: int, weights: Array) -> Array:
        """From the weights [..., factor] of a mode's factors to those of its stored matrices."""
        return weights

    def _merged(self) -> SOP:
        """The same operator with equal terms added up."""
        coefficients, terms = self.terms.merged(self._counts, self.coefficients)
        return replace(self, coefficients=coefficients, terms=terms, _sources=None)

    def to_dense(self) -> Array:
        """The whole matrix [state, state] in hartree, with the first mode as the slowest index.

        Raises:
            LimitError: It would be too large. `to_sparse` and `to_linear_operator` reach further.
        """
        check_dense(self.modes)
        size = int(np.prod([mode.size for mode in self.modes]))
        total: Array = np.zeros((size, size))
        for coefficient, term in zip(self.coefficients, self.terms.table(len(self.modes)).T):
            total = total + coefficient * reduce(np.kron, [dense(factors[f]) for factors, f in zip(self.factors, term)])
        return total

    def _whole_space(self) -> WholeSum:
        return WholeSum(self.factors, self.coefficients, self.terms)

    def __repr__(self) -> str:
        return f"<SOP: {len(self.modes)} modes, {len(self.terms):,} terms>"


@dataclass(frozen=True, eq=False, repr=False)
class NaturalSOP(Arithmetic[SOP], WholeMatrices, Result):
    """A sum of products in natural single-particle operators (NSPOs), plus `shift` times the identity.

    `opsvc.compress` makes one. Like every result, it also has `title`, `options` (all that shaped it), `warnings`, and
    `uniform_modes` (None unless it is weighted; else the modes that took no weights).

    Args:
        modes: The Modes, κ = 0, 1, …
        nspos: `nspos[κ]` lists the NSPOs of mode κ, weightiest first, stored as a SOP's factors are.
        coordinates: Factor f of mode κ is Σ_i coordinates[κ][f, i] · nspos[κ][i].
        coefficients: One for each term, in atomic units, so that the term is in hartree.
        terms: `terms[t]` lists (mode, factor) pairs. A mode that it does not list takes factor 0, the projected
            identity.
        labels: `labels[κ][f]` names the factor of the source that was projected.
        shift: A constant, in hartree.
        eigenvalues: `eigenvalues[κ]` is the whole spectrum of the mode's 1-SRDM, with that of the NSPOs left out.
        rms: The source's ‖O‖/√dim in hartree, in the norm that it was compressed in, or None.
        identity_share: The share of the source's squared norm that its constant part has, or None.
        error: How far it is from its source O. `measured` and its `bound` are ‖O − Õ‖/‖O‖, not squared. `level_error`
            (how far the lowest level may have moved), `energy_shift` and `residual` are in hartree.

    Example:
        >>> x, z = [[0, 1], [1, 0]], [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> h = opsvc.SOP.from_products(spins, [(4, {"a": z, "b": z}), (3, {"a": x, "b": x})])
        >>> natural = opsvc.compress(h)
        >>> natural.ranks, natural.eigenvalues[0][:2].round(10).tolist()
        ((2, 2), [0.64, 0.36])
        >>> abs(natural.core_tensor()).round(10).tolist()
        [[4.0, 0.0], [0.0, 3.0]]
        >>> np.allclose(natural.to_sop().to_dense(), h.to_dense())
        True
    """

    modes: tuple[Mode, ...]
    nspos: tuple[tuple[Matrix, ...], ...]
    coordinates: tuple[Array, ...]
    coefficients: Array
    terms: Terms
    labels: tuple[tuple[str, ...], ...] = ()
    shift: complex = field(default=0.0, kw_only=True)
    eigenvalues: tuple[Array, ...] | None = field(default=None, kw_only=True)
    rms: float | None = field(default=None, kw_only=True)
    identity_share: float | None = field(default=None, kw_only=True)
    error: ErrorFigures = field(default_factory=ErrorFigures, kw_only=True)

    def __post_init__(self) -> None:
        modes = checked_modes(self.modes)
        normalise(self, "modes", modes)
        normalise(self, "nspos", one_mode_operators(modes, self.nspos, "NSPO"))
        normalise(self, "coordinates", tuple(numbers(table, "a table of coordinates") for table in self.coordinates))
        normalise(self, "shift", scalar(self.shift))
        if len(self.coordinates) != len(modes):
            raise InputError("there must be one table of coordinates for each mode")
        for mode, nspos, coordinates in zip(modes, self.nspos, self.coordinates):
            if coordinates.ndim != 2 or not len(coordinates) or coordinates.shape[1] != len(nspos):
                raise InputError(f"each factor of mode '{mode.name}' needs {len(nspos)} coordinates, one an NSPO")
        _set_terms(self, [len(coordinates) for coordinates in self.coordinates])

    @property
    def ranks(self) -> tuple[int, ...]:
        """The number of NSPOs kept on each mode."""
        return tuple(map(len, self.nspos))

    @property
    def _counts(self) -> list[int]:
        return [len(factors) for factors in self.coordinates]

    def _by_factor(self, mode: int, values: Array) -> Array:
        return np.asarray(self.coordinates[mode] @ values)

    def _by_matrix(self, mode: int, weights: Array) -> Array:
        return np.asarray(weights @ self.coordinates[mode])

    def core_tensor(self) -> Array:
        """C[i_1, …, i_d] in hartree, such that O = Σ C ⊗_κ nspos[κ][i_κ] + shift; for small operators."""
        size = float(np.prod(self.ranks, dtype=float))
        limits.DENSE_NUMBERS.check(size, "the core tensor", "An MPO holds the same operator in less space.")
        table = self.terms.table(len(self.modes))
        # C = leftᵀ · right, with the outer products [term, …] over the modes up to `middle`, and over the others.
        middle = int(np.searchsorted(np.cumprod(self.ranks), size**0.5))
        core: Array = np.zeros(1)
        step = max(1, int(2**22 / (size**0.5 * max(self.ranks))))
        for start in range(0, len(self.terms), step):
            chunk = slice(start, start + step)
            halves = [self.coefficients[chunk, None], np.ones((len(self.coefficients[chunk]), 1))]
            for k, coordinates in enumerate(self.coordinates):
                side = 0 if k <= middle else 1
                half = halves[side]
                halves[side] = (half[:, :, None] * coordinates[table[k, chunk], None, :]).reshape(len(half), -1)
            core = core + (halves[0].T @ halves[1]).ravel()
        return np.broadcast_to(core, (int(size),)).reshape(self.ranks).copy()

    def to_sop(self) -> SOP:
        """The same operator with its factors as matrices, and the shift as a last term."""
        limits.FACTOR_NUMBERS.check(
            sum(
                len(coordinates) * max(math.prod(n.shape) for n in nspos)
                for coordinates, nspos in zip(self.coordinates, self.nspos)
            ),
            "the natural SOP, as a plain one,",
        )
        factors, labels, projected_modes = [], [], []
        for k, (mode, nspos, coordinates) in enumerate(zip(self.modes, self.nspos, self.coordinates)):
            matrices = [combination(row, nspos) for row in coordinates]
            names = [f"{PROJECTED}({label})" for label in self.labels[k]]
            identity = np.ones(mode.size) if matrices[0].ndim == 1 else np.eye(mode.size)
            if np.abs(matrices[0] - identity).max() > 1e-14:
                projected_modes.append(k)
            else:
                del matrices[0], names[0]
            factors.append((np.ones(mode.size), *matrices))
            labels.append(("1", *names))
        terms, coefficients = self.terms.listing_default(projected_modes), self.coefficients
        if self.shift:
            coefficients, terms = terms.with_constant(coefficients, self.shift)
        return SOP(
            self.modes, tuple(factors), coefficients, terms, tuple(labels), title=self.title, _read_from=self._read_from
        )

    def _times(self, number: complex) -> SOP:
        return self.to_sop()._times(number)

    def _plus(self, other: Any, sign: float) -> SOP:
        return self.to_sop()._plus(other, sign)

    def to_dense(self) -> Array:
        """The whole matrix [state, state] in hartree, shift included, with the first mode as the slowest index.

        Raises:
            LimitError: It would be too large. `to_sparse` and `to_linear_operator` reach further.
        """
        check_dense(self.modes)
        return self.to_sop().to_dense()

    def _whole_space(self) -> WholeSum:
        checked_size([mode.size for mode in self.modes])
        return self.to_sop()._whole_space()

    def __repr__(self) -> str:
        return (
            f"<NaturalSOP: {len(self.modes)} modes, {len(self.terms):,} terms, "
            f"{min(self.ranks)} to {max(self.ranks)} NSPOs a mode, error {self.error.measured:.2g}>"
        )


def scalar(value: object, what: str = "the shift") -> complex:
    array = numbers(value, what)
    if array.ndim:
        raise InputError(f"{what} must be a single number")
    result: complex = array.item()
    return result


class _Checked(tuple[tuple[Matrix, ...], ...]):
    """Lists that `one_mode_operators` has passed, so that a copy of their operator need not look at them again."""


def one_mode_operators(
    modes: Sequence[Mode], operators: Sequence[Sequence[Matrix]], noun: str
) -> tuple[tuple[Matrix, ...], ...]:
    """Check each mode's list of operators. An array that several modes share stays shared."""
    if isinstance(operators, _Checked) and [m[0].shape[0] for m in operators] == [mode.size for mode in modes]:
        return operators
    lists = [list(matrices) for matrices in operators]
    if len(lists) != len(modes) or not all(lists):
        raise InputError(f"each of the {len(modes)} modes needs a list with at least one {noun}")
    compact_forms: dict[tuple[int, int], Matrix] = {}
    for mode, matrices in zip(modes, lists):
        for index, matrix in enumerate(matrices):
            if (id(matrix), mode.size) not in compact_forms:
                compact_forms[id(matrix), mode.size] = compact(
                    matrix, mode.size, f"{noun} {index} of mode '{mode.name}'"
                )
    return _Checked(
        tuple(compact_forms[id(matrix), mode.size] for matrix in matrices) for mode, matrices in zip(modes, lists)
    )


def _set_terms(operator: SOP | NaturalSOP, counts: list[int]) -> None:
    argument: Terms | Sequence[Sequence[Sequence[int]]] = operator.terms  # a user may give plain lists
    terms = argument if isinstance(argument, Terms) else Terms.from_lists(argument)
    coefficients = numbers(operator.coefficients, "the list of coefficients")
    terms.check(counts, coefficients)
    labels = operator.labels or [["1"] + [f"factor({f})" for f in range(1, count)] for count in counts]
    if list(map(len, labels)) != counts:
        raise InputError("there must be one label for each factor")
    normalise(operator, "terms", terms)
    normalise(operator, "coefficients", coefficients)
    normalise(operator, "labels", tuple(map(tuple, labels)))
