"""Each way to cut, as a ladder of sizes: one source in one weighted norm, cut to any rung."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from opsvc.base.notes import Notes
from opsvc.engine.coordinates.references import NoReference, Reference
from opsvc.engine.coordinates.representation import represent_with
from opsvc.engine.coordinates.truncation import Truncation
from opsvc.engine.reducing import bonds, nspos
from opsvc.engine.reducing.fitting import Fitter
from opsvc.engine.reducing.pruning import Pruner
from opsvc.engine.reducing.pruning.by_lines import LineChooser, in_order_of_lines
from opsvc.engine.srdm import overlaps
from opsvc.engine.srdm.choice import route_for
from opsvc.operators.mpo import Operator
from opsvc.operators.sop import SOP

References = Sequence[Reference | NoReference]
_NORM_OVER_CHANGE = 40.0  # at most about how much larger a fit's weighted error is than the worst change of a level
_ROUGH_SWEEPS, _ROUGH_GROWTH, _FEWEST_TERMS = 25, 1.3, 4


class Ladder(Protocol):
    """The rungs run from `lowest` to `highest`. Those within the share `grain` of each other count as equal.

    The error goes up and down from rung to rung. `patience` is how many failures below the best are worth the time.
    """

    lowest: int
    highest: int
    grain: float
    patience: int

    def first_rung(self, tolerance: float) -> int:
        """The one to try first."""
        return self.lowest + (self.highest - self.lowest) // 4

    def cut(self, rung: int) -> Truncation[Operator]: ...


class BondLadder(Ladder):
    """A rung is the largest bond."""

    grain, patience = 0.0, 5

    def __init__(self, source: Operator, form: bonds.Form, exact_bond: int, references: References) -> None:
        self._representation, self._form = represent_with(source, references), form
        self.lowest, self.highest = 2 if form == "triangular" else 1, exact_bond - 1

    def cut(self, rung: int) -> Truncation[Operator]:
        return bonds.BUILDERS[self._form](self._representation, None, rung, traceless=False)


class NspoLadder(Ladder):
    """A rung is the number of NSPOs, over all modes."""

    grain, patience = 0.01, 2

    def __init__(self, source: Operator, references: References) -> None:
        self._source, self._representation = source, represent_with(source, references)
        form = self._representation.form
        spectra = route_for(form.plus(-form.mean()), pairs=False).spectra
        self._eigenvalues = np.sort(np.concatenate([spectrum.values for spectrum in spectra]))[::-1].clip(0)
        self.lowest, self.highest = len(spectra), len(self._eigenvalues) - 1

    def first_rung(self, tolerance: float) -> int:
        return (self.lowest + self.highest) // 2

    def cut(self, rung: int) -> Truncation[Operator]:
        eps = self._eigenvalues[rung - 1 : rung + 1].mean() * len(self._source.modes)
        selection = nspos.select_nspos(self._representation, Notes(), eps=eps, max_rank=None, traceless=True)
        return nspos.natural_operator(self._source, self._representation, selection)


class LineLadder(Ladder):
    """A rung is the number of factors that the rows on several modes may take in MCTDH."""

    grain, patience = 0.05, 2

    def __init__(self, pruner: Pruner, exact_factors: int, references: References) -> None:
        self._pruner, self._representation = pruner, represent_with(pruner.source, references)
        self._chooser = LineChooser(pruner.source, self._representation, pruner.rows)
        self.lowest, self.highest = 0, exact_factors

    def first_rung(self, tolerance: float) -> int:
        return min(self.highest // 4, 100 * len(self._pruner.source.modes))

    def cut(self, rung: int) -> Truncation[Operator]:
        truncation = self._pruner.with_values(self._representation, self._chooser.values(rung), traceless=True)
        sop, order = truncation.result, in_order_of_lines(truncation.result)
        ordered = replace(sop, coefficients=sop.coefficients[order], terms=sop.terms.take(order))
        return replace(truncation, result=ordered)


class FitLadder(Ladder):
    """A rung is the number of fitted terms. `source` has its equal terms added up."""

    grain, patience = 0.1, 0

    def __init__(self, source: SOP, most_terms: int, references: References, *, keeps_symmetry: bool = False) -> None:
        self.fitter = Fitter(source, references, keeps_symmetry=keeps_symmetry)
        self._representation = represent_with(source, references)
        products = self._representation.products
        self._rms = overlaps.norm(products.plus(-products.mean()))
        self.lowest, self.highest = 1, most_terms

    def grow(self, most: int, error: float = 0.0) -> int:
        """Make rough fits of rising size for a real one to start from, until one has this size or error."""
        rung = min(_FEWEST_TERMS, most)
        while True:
            self.fitter.fit(rung, _ROUGH_SWEEPS)
            if rung == most or self.fitter.error <= error:
                return rung
            rung = min(round(_ROUGH_GROWTH * rung), most)

    def first_rung(self, tolerance: float) -> int:
        return self.grow(self.highest, _NORM_OVER_CHANGE * tolerance)

    def cut(self, rung: int) -> Truncation[Operator]:
        self.fitter.fit(rung)
        return self.present()

    def present(self) -> Truncation[SOP]:
        result = replace(self.fitter.operator(), uniform_modes=self._representation.uniform_modes)
        error = self.fitter.error / self._rms
        return Truncation(result, self._representation, self._rms, error, error)
