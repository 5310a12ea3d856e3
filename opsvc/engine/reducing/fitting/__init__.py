"""Fewer terms, each with new functions on its modes: a canonical polyadic fit in the weighted norm.

    functions.py   each mode's orthonormal functions
    symmetry.py    the changes of sign q → −q that leave an operator alone
    sweeping.py    the least squares

What is fitted are the real rows that act on several modes, and there by functions of the coordinates alone. All other
rows stay. The rows on one mode take up what the fit has changed of the constant and the one-mode parts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opsvc.base import progress
from opsvc.base.limits import Cost
from opsvc.engine.coordinates.products import from_coordinates
from opsvc.engine.coordinates.references import NoReference, Reference
from opsvc.engine.mpo.builder import chain_from_products
from opsvc.engine.reducing.fitting.functions import FunctionBasis
from opsvc.engine.reducing.fitting.sweeping import Fit, Target, low_parts
from opsvc.engine.reducing.fitting.symmetry import sign_symmetries
from opsvc.operators import algebra
from opsvc.operators.lines import heaviest_cover, lines_of
from opsvc.operators.matrices import Array
from opsvc.operators.parity import ODD, parity
from opsvc.operators.sop import FITTED, SOP
from opsvc.operators.terms import Terms

SWEEPS = 160
_TARGET_NOISE = 1e-7  # Schmidt values of the target that no fit reaches
_NOISE, _NOISE_RATIO = 0.3, 0.5  # on a new term's functions, from one to the next
_DENSE_SWEEPS = 40  # before any factor is set to 1, so that the terms can spread first
_SUPPORT_PERIOD = 4  # sweeps between those that move the supports
_LAST_SWEEPS = 3  # without over-relaxation
_STEP_SECONDS, _SECONDS_PER_PRODUCT = 1.5e-4, 4e-11


def fitted_rows(sop: SOP) -> Array:
    """Which terms a fit can replace."""
    is_other = [
        np.array([mode.kind != "grid" or factor.ndim > 1 or factor.dtype.kind == "c" for factor in factors], dtype=int)
        for mode, factors in zip(sop.modes, sop.factors)
    ]
    terms = sop.terms
    return np.asarray(
        (terms.lengths > 1) & ~terms.reduce(np.add, terms.spread(is_other)).astype(bool) & np.isreal(sop.coefficients)
    )


class Fitter:
    """Fits `source`, whose equal terms are added up.

    Each size grows from the largest fit so far that is no larger, which does far better than shrinking one.
    """

    def __init__(self, source: SOP, references: Sequence[Reference | NoReference], *, keeps_symmetry: bool) -> None:
        self.source, self._is_fitted = source, fitted_rows(source)
        rows = source.terms.take(np.flatnonzero(self._is_fitted))
        self._modes = np.unique(rows.modes).tolist()
        uses = rows.uses(source._counts)
        self._factors = [np.union1d([0], np.flatnonzero(uses[k])) for k in self._modes]
        symmetric = np.asarray(sign_symmetries(source, references).any(axis=0))[self._modes]
        self._bases = []
        for k, factors, is_symmetric in zip(self._modes, self._factors, symmetric):
            functions, reference = [np.asarray(source.factors[k][f]) for f in factors], references[k]
            is_odd = np.array([is_symmetric and parity(source.modes[k], f) == ODD for f in functions])
            self._bases.append(
                FunctionBasis.of(functions, is_odd, reference if isinstance(reference, Reference) else None)
            )
        own_numbers = [np.cumsum(np.r_[0, of_mode[1:] > 0]) for of_mode in uses]
        terms = Terms(rows.offsets, np.searchsorted(self._modes, rows.modes), rows.spread(own_numbers))
        self._products = from_coordinates(
            [basis.coordinates for basis in self._bases],
            [np.eye(1, len(basis.values))[0] for basis in self._bases],
            source.coefficients[self._is_fitted].real,
            terms,
        )
        table = terms.table(len(self._modes))
        self._row_factors = [np.asarray(of_mode)[f] for of_mode, f in zip(self._products.coordinates, table)]
        self._lines, self._line_modes = lines_of(terms, self._products.counts)
        self._random = np.random.default_rng(0)
        self._fit = Fit(self._target(), symmetric & keeps_symmetry)
        self._fits = {0: self._fit}

    def _target(self) -> Target:
        chain, coefficients = chain_from_products(self._products, _TARGET_NOISE)[0], self._products.coefficients
        constants, one_mode = low_parts(self._row_factors)
        constant, parts = float(coefficients @ constants), [coefficients @ part for part in one_mode]
        square = max(chain.norm**2 - constant**2 - sum(part @ part for part in parts), 1e-16 * chain.norm**2)
        cores = list(map(np.ascontiguousarray, [chain.cores[0] * chain.norm, *chain.cores[1:]]))
        return Target(cores, constant, parts, square, [basis.is_odd for basis in self._bases])

    @property
    def error(self) -> float:
        """Of the last fit: the weighted norm of what it has changed, in hartree."""
        return float(np.sqrt(self._fit.square))

    def _add_lines(self, count: int) -> None:
        """The heaviest lines that no term has started from, and after the last the first again."""
        coefficients, started = self._products.coefficients, len(self._fit.coefficients)
        constants, one_mode = low_parts(self._row_factors)
        coupling = (1 - constants**2 - (np.hstack(one_mode) ** 2).sum(axis=1)).clip(0)
        cover = heaviest_cover(self._lines, coefficients**2 * coupling, started + count)
        chosen = [cover[n % len(cover)] for n in range(started, started + count)]
        factors, sizes = [of_mode[[rows[0] for _, rows in chosen]] for of_mode in self._row_factors], np.zeros(count)
        for term, (line, rows) in enumerate(chosen):
            mode = self._line_modes[line]
            summed = coefficients[rows] @ self._row_factors[mode][rows]
            sizes[term] = np.linalg.norm(summed)
            factors[mode][term] = summed / (sizes[term] or 1.0)
        noise = [_NOISE * self._random.normal(size=f.shape) * _NOISE_RATIO ** np.arange(f.shape[1]) for f in factors]
        self._fit.add(sizes * (started == 0), factors, noise)

    def _cost(self, count: int, sweeps: int) -> Cost:
        cores = self._fit.target.cores
        products = sum(2 * count * core.size + count**3 + 40 * count**2 for core in cores)
        return Cost(
            sweeps * (_STEP_SECONDS * len(cores) + _SECONDS_PER_PRODUCT * products), 16.0 * len(cores) * count**2
        )

    def fit(self, count: int, sweeps: int = SWEEPS, *, spare_terms: int = 0) -> None:
        """With `count` terms in place of the rows that can be fitted, chosen among some `spare_terms` more."""
        self._cost(count, sweeps).check(f"a fit of {count:,} terms", "Fewer terms would reduce it.")
        self._fit = fit = self._fits[max(size for size in self._fits if size <= count)].copy()
        if missing := count - len(fit.coefficients):
            self._add_lines(missing + spare_terms)
            for _ in range(sweeps if spare_terms else 0):
                fit.sweep()
            fit.keep(count)
        self._fits[count] = fit
        fit.sweep(relaxation=1.0)
        for sweep in progress.track(f"Fitting {count} terms", range(sweeps), sweeps):
            fit.sweep(moves_supports=sweep > _DENSE_SWEEPS and sweep % _SUPPORT_PERIOD == 0)
        for _ in range(_LAST_SWEEPS):
            fit.sweep(relaxation=1.0)

    def operator(self) -> SOP:
        source, fit = self.source, self._fit
        constants, one_mode = low_parts(fit.factors)
        factors, labels = list(map(list, source.factors)), list(map(list, source.labels))
        lost_constant = fit.target.constant - fit.coefficients @ constants
        corrections: list[list[tuple[int, int]]] = []
        weights: list[float] = []
        table, coefficients = np.zeros((len(constants), len(factors)), dtype=int), fit.coefficients.copy()
        for place, (k, basis) in enumerate(zip(self._modes, self._bases)):
            lost = (fit.target.one_mode[place] - fit.coefficients @ one_mode[place]) @ basis.mixing[1:]
            lost_constant += lost[0]
            corrections += [[(k, factor)] for factor in self._factors[place][1:].tolist()]
            weights += lost[1:].tolist()
            for term, values in enumerate(fit.factors[place] @ basis.values):
                highest = values[np.argmax(np.abs(values))]
                coefficients[term] *= highest
                if highest and fit.factors[place][term, 1:].any():
                    table[term, k] = len(factors[k])
                    factors[k].append(values / highest)
                    labels[k].append(f"{FITTED}({term + 1})")
        stays = np.flatnonzero(~self._is_fitted)
        whole = replace(
            source,
            factors=tuple(map(tuple, factors)),
            labels=tuple(map(tuple, labels)),
            coefficients=np.r_[source.coefficients[stays], weights, lost_constant, coefficients],
            terms=Terms.joined(
                [source.terms.take(stays), Terms.from_lists([*corrections, []]), Terms.from_table(table)]
            ),
            _sources=None,
        )
        return algebra.without_unused_factors(whole._merged())
