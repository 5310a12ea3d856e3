"""New operators from old ones, term by term."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from opsvc.operators.matrices import Array
from opsvc.operators.mpo import Operator
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.terms import Terms

_PER_MODE = ("modes", "factors", "labels", "nspos", "coordinates", "operators", "eigenvalues")
TermsT = TypeVar("TermsT", bound=SOP | NaturalSOP)


def lists_of_modes(operator: Operator, chosen: Sequence[int]) -> dict[str, Any]:
    """The operator's fields that have an entry for each mode, with the entries of the `chosen` ones."""
    lists = {name: getattr(operator, name, None) for name in _PER_MODE}
    return {name: tuple(items[k] for k in chosen) for name, items in lists.items() if items}


def in_order(operator: TermsT, order: Sequence[int]) -> TermsT:
    """Mode k of the result is mode order[k] of the operator."""
    return replace(operator, terms=operator.terms.reordered(order), **lists_of_modes(operator, order))


def without_modes(sop: SOP, values: Mapping[int, Array]) -> SOP:
    """On the other modes, with the number values[mode][factor] in place of each factor. Terms keep their numbers."""
    terms = sop.terms
    numbers = terms.spread([values.get(k, np.ones(count)) for k, count in enumerate(sop._counts)])
    kept = [k for k in range(len(sop.modes)) if k not in values]
    stays = np.isin(terms.modes, kept)
    rest = Terms.from_triples(
        len(terms), terms.rows[stays], np.searchsorted(kept, terms.modes[stays]), terms.factors[stays]
    )
    coefficients = sop.coefficients * terms.reduce(np.multiply, numbers)
    return replace(sop, coefficients=coefficients, terms=rest, **lists_of_modes(sop, kept))


def without_unused_factors(sop: SOP) -> SOP:
    is_used = [np.r_[True, uses[1:] > 0] for uses in sop.terms.uses(sop._counts)]
    numbers = sop.terms.spread([np.cumsum(used, dtype=np.int32) - 1 for used in is_used])
    return replace(
        sop,
        factors=tuple(tuple(compress(factors, used)) for factors, used in zip(sop.factors, is_used)),
        labels=tuple(tuple(compress(labels, used)) for labels, used in zip(sop.labels, is_used)),
        terms=replace(sop.terms, factors=numbers),
    )
