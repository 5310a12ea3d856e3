"""A fit to a tolerance or to a size, without new holes, and with the source's symmetry if that is cheap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from opsvc.base import progress
from opsvc.base.notes import Notes, listing
from opsvc.engine.accuracy.assessment import Assessor
from opsvc.engine.coordinates.references import references
from opsvc.engine.coordinates.truncation import Truncation
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.reducing.fitting import SWEEPS, fitted_rows
from opsvc.engine.reducing.fitting.symmetry import has_symmetries_of, sign_symmetries
from opsvc.engine.tolerance import holes
from opsvc.engine.tolerance.ladders import FitLadder, References
from opsvc.engine.tolerance.search import Search
from opsvc.engine.tolerance.smallest import Goal, climb, climb_lines, new_search, outcome, references_for
from opsvc.engine.tolerance.weights import Weighting, mean_field_densities, references_of
from opsvc.operators.mpo import Operator
from opsvc.operators.sop import SOP

_EMPHASIS = 1.0
_MOST_TERMS = 600
_PRICE_OF_SYMMETRY = 1.2  # times the factors, or the error, of a fit without it
_SYMMETRIC_TERMS = 1.3  # times the terms of a fit without it, since such terms have fewer factors
_SPARE_TERMS = 0.5  # a symmetric fit starts with this share too many, as no term can change its parities
_PROMISING = 1.5  # times the error of a fit without it, after a first rough fit
_MOSTLY_FITTED = 0.5  # of the listed factors; with fewer, pruning is tried as well
_SEARCH_SECONDS = 1.5


def _symmetry_in_words(source: SOP, fit: SOP, weights: References) -> tuple[str, ...]:
    names = [source.modes[k].name for k in np.flatnonzero(sign_symmetries(source, weights).any(axis=0))]
    if not names:
        return ()
    symmetries = f"The source's sign symmetries (q → −q on {listing(names)})"
    if has_symmetries_of(source, fit, weights):
        return (f"{symmetries} are kept",)
    return (f"{symmetries} are not kept, as that would cost too much: forbidden couplings are small, but not zero",)


def _symmetric_fit(source: SOP, count: int, weights: References, free: Truncation[SOP]) -> FitLadder | None:
    """None if the `free` fit has lost no symmetry, or if a fit with it has no chance against that one."""
    if has_symmetries_of(source, free.result, weights):
        return None
    ladder = FitLadder(source, count, weights, keeps_symmetry=True)
    with progress.as_one_step("Trying to keep the symmetry", 1.0):
        ladder.fitter.fit(count, SWEEPS // 10, spare_terms=round(_SPARE_TERMS * count))
        if ladder.fitter.error > _PROMISING * free.measured * free.rms:
            return None
        ladder.fitter.fit(count)
    return ladder


def _prefer_symmetry(search: Search, source: SOP, weights: References) -> SOP:
    """Take a symmetric fit for the best, if its price is right. Gives the best."""
    free = search.best
    assert free is not None
    count = round(_SYMMETRIC_TERMS * free.rung)
    if ladder := _symmetric_fit(source, count, weights, cast("Truncation[SOP]", free.truncation)):
        search.best, source_size = None, search.source_size
        search.source_size = min(round(_PRICE_OF_SYMMETRY * free.size) + 1, source_size)
        search.narrow_down(ladder, count)
        search.best, search.source_size = search.best or free, source_size
    return cast("SOP", (search.best or free).truncation.result)


def cheapest_fit(operator: SOP, goal: Goal, factors_of: Callable[[Operator], int], notes: Notes) -> SOP:
    source = operator._merged()
    search = new_search(source, goal, factors_of, factors_of(operator))
    is_fitted, findings = fitted_rows(source), tuple[str, ...]()
    if is_fitted.any():
        ladder_in = partial(FitLadder, source, min(int(is_fitted.sum()), _MOST_TERMS))
        weights = references_for(search, climb(search, ladder_in, [_EMPHASIS]))
        if search.best is not None:
            findings = _symmetry_in_words(source, _prefer_symmetry(search, source, weights), weights)
    fit, lengths = search.best, source.terms.lengths
    if fit is None or lengths[is_fitted].sum() < _MOSTLY_FITTED * lengths[lengths > 1].sum():
        climb_lines(search, source)
        if search.best is not fit:
            findings = (
                "Some of the source's own rows are cheaper here than a fit, which leaves derivatives and el alone",
            )
    return outcome(search, "factors", lambda: replace(operator, error=None, uniform_modes=None), notes, *findings)


def fit_of_size(source: SOP, count: int, weight: float, levels: int, notes: Notes) -> SOP:
    """With `count` fitted terms. A `weight` of 1 stands for the weights of the lowest `levels` in the mean field."""
    landscape = Landscape(source, levels, seconds=_SEARCH_SECONDS)
    densities = mean_field_densities(landscape)
    for even_share in holes.EVEN_SHARES:
        weights: References = references_of(landscape, densities, Weighting(_EMPHASIS, even_share))
        if weight != 1 and not even_share:
            weights = references(source, weight, by_state=True)
        ladder = FitLadder(source, count, weights)
        ladder.fitter.fit(ladder.grow(count), 2 * SWEEPS)
        truncation = ladder.present()
        symmetric = _symmetric_fit(source, count, weights, truncation)
        if symmetric and symmetric.fitter.error <= _PRICE_OF_SYMMETRY * ladder.fitter.error:
            truncation = symmetric.present()
        if not (has_hole := holes.opens_a_hole(landscape, truncation.result)):
            break
    if has_hole:
        notes.add("the fit opens a hole, also with wider weights: far from the well it falls below the low levels")
    error = Assessor(source).assess(truncation, lambda _: "; --levels measures it", notes)
    findings = _symmetry_in_words(source, truncation.result, weights)
    return replace(truncation.result, error=replace(error, findings=findings))
