"""The changes of sign q → −q that leave an operator alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from opsvc.base.notes import WAVENUMBERS
from opsvc.engine.coordinates.references import NoReference, Reference
from opsvc.operators.matrices import Array, peak
from opsvc.operators.parity import NEITHER, ODD, parity, reduced_rows, symmetric_flips
from opsvc.operators.sop import SOP
from opsvc.operators.stack import Stack

_NOISE_ROW = 0.01 / WAVENUMBERS


def _sizes_in_the_well(sop: SOP, references: Sequence[Reference | NoReference]) -> Array:
    """About what each term does to a low state, in hartree."""
    norms = [
        np.linalg.norm(Stack(factors).applied(reference.states * np.sqrt(reference.weights)), axis=(1, 2))
        if isinstance(reference, Reference)
        else np.array([peak(factor) for factor in factors])
        for factors, reference in zip(sop.factors, references)
    ]
    return np.asarray(np.abs(sop.coefficients) * sop.terms.reduce(np.multiply, sop.terms.spread(norms)))


def sign_symmetries(sop: SOP, references: Sequence[Reference | NoReference]) -> Array:
    """[flip, mode]: a basis of the changes of sign that leave the rows without `el` alone.

    Published force fields hold rows that are only numerical noise, and those do not count.
    """
    is_electronic = np.array([mode.kind == "electronic" for mode in sop.modes], dtype=int)
    is_nuclear = sop.terms.reduce(np.add, is_electronic[sop.terms.modes]) == 0
    terms = sop.terms.take(np.flatnonzero(is_nuclear & (_sizes_in_the_well(sop, references) > _NOISE_ROW)))
    signs = terms.spread([np.array([parity(m, f) for f in factors]) for m, factors in zip(sop.modes, sop.factors)])
    is_odd = np.zeros((len(terms), len(sop.modes)), dtype=bool)
    is_odd[terms.rows, terms.modes] = signs == ODD
    never = np.eye(len(sop.modes), dtype=bool)[np.union1d(terms.modes[signs == NEITHER], np.flatnonzero(is_electronic))]
    return symmetric_flips(np.vstack([is_odd, never]))


def has_symmetries_of(source: SOP, fit: SOP, references: Sequence[Reference | NoReference]) -> bool:
    wanted, kept = (sign_symmetries(sop, references) for sop in (source, fit))
    return len(reduced_rows(np.vstack([kept, wanted]))[0]) == len(kept)
