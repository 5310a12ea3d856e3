"""The same operator with its modes in another order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opsvc.operators.sop import SOP
from opsvc.operators.terms import Terms


def reordered(sop: SOP, order: Sequence[int]) -> SOP:
    """Mode k of the result is mode order[k] of the operator."""
    terms = sop.terms
    return replace(
        sop,
        modes=tuple(sop.modes[k] for k in order),
        factors=tuple(sop.factors[k] for k in order),
        labels=tuple(sop.labels[k] for k in order),
        terms=Terms.from_triples(len(terms), terms.rows, np.argsort(order)[terms.modes], terms.factors),
    )
