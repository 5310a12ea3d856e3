"""New operators from old ones, term by term. Each term keeps its line, and the reader's record follows the edit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from opsvc.errors import InputError
from opsvc.operators.builder import FactorTable
from opsvc.operators.matrices import Array, Matrix, agree, norm
from opsvc.operators.mode import Mode, same_grid
from opsvc.operators.source import Share, followed
from opsvc.operators.terms import Terms

if TYPE_CHECKING:  # their methods call this module
    from opsvc.operators.mpo import Operator
    from opsvc.operators.sop import SOP, NaturalSOP

_PER_MODE = ("modes", "factors", "labels", "nspos", "coordinates", "operators", "eigenvalues")
_SAME_FACTOR = 1e-14
TermsT = TypeVar("TermsT", bound="SOP | NaturalSOP")


def lists_of_modes(operator: Operator, chosen: Sequence[int]) -> dict[str, Any]:
    """The operator's fields that have an entry for each mode, with the entries of the `chosen` ones."""
    lists = {name: getattr(operator, name, None) for name in _PER_MODE}
    return {name: tuple(items[k] for k in chosen) for name, items in lists.items() if items}


def in_order(operator: TermsT, order: Sequence[int]) -> TermsT:
    """Mode k of the result is mode order[k] of the operator."""
    return replace(operator, terms=operator.terms.reordered(order), **lists_of_modes(operator, order))


def _edited(shares: Sequence[Share], **changes: Any) -> SOP:
    """The first share's operator with these changes. What was known of its error is so no longer."""
    bare = replace(shares[0].operator, error=None, uniform_modes=None, _sources=None, **changes)
    return replace(bare, _sources=followed(bare, shares))


def taken(sop: SOP, chosen: Array, multipliers: Array | complex = 1.0) -> SOP:
    """These terms, each times its multiplier."""
    share = Share(sop, chosen, np.broadcast_to(multipliers, chosen.shape))
    with np.errstate(over="ignore", invalid="ignore"):
        return _edited([share], coefficients=share.coefficients, terms=sop.terms.take(chosen))


def _factor_values(sop: SOP, values: Mapping[int, Array]) -> Array:
    numbers = sop.terms.spread([values.get(k, np.ones(count)) for k, count in enumerate(sop._counts)])
    return sop.terms.reduce(np.multiply, numbers)


def without_modes(sop: SOP, values: Mapping[int, Array], *, keeps_sources: bool = True) -> SOP:
    """On the other modes, with the number values[mode][factor] in place of each factor. Terms that vanish go."""
    multipliers = _factor_values(sop, values)
    chosen = np.flatnonzero(multipliers) if multipliers.any() else np.arange(min(1, len(multipliers)))
    share = Share(sop if keeps_sources else replace(sop, _sources=None), chosen, multipliers[chosen])
    kept = [k for k in range(len(sop.modes)) if k not in values]
    terms, names = sop.terms.take(chosen), {sop.modes[k].name for k in kept}
    stays = np.isin(terms.modes, kept)
    groups = (tuple(name for name in group if name in names) for group in sop._combined_modes)
    return _edited(
        [share],
        coefficients=share.coefficients,
        terms=Terms.from_triples(
            len(terms), terms.rows[stays], np.searchsorted(kept, terms.modes[stays]), terms.factors[stays]
        ),
        _combined_modes=tuple(group for group in groups if len(group) > 1),
        **lists_of_modes(sop, kept),
    )


def with_idle_modes(sop: SOP, modes: Sequence[Mode]) -> SOP:
    """With those of the modes that it lacks, at the end. No term acts on them."""
    names = {mode.name for mode in sop.modes}
    idle = [mode for mode in modes if mode.name not in names]
    return replace(
        sop,
        modes=(*sop.modes, *idle),
        factors=(*sop.factors, *((np.ones(mode.size),) for mode in idle)),
        labels=(*sop.labels, *(sop.labels[0][:1] for _ in idle)),
    )


def without_unused_factors(sop: SOP) -> SOP:
    is_used = [np.r_[True, uses[1:] > 0] for uses in sop.terms.uses(sop._counts)]
    numbers = sop.terms.spread([np.cumsum(used, dtype=np.int32) - 1 for used in is_used])
    return replace(
        sop,
        factors=tuple(tuple(compress(factors, used)) for factors, used in zip(sop.factors, is_used)),
        labels=tuple(tuple(compress(labels, used)) for labels, used in zip(sop.labels, is_used)),
        terms=replace(sop.terms, factors=numbers),
    )


def joint_modes(first: Sequence[Mode], second: Sequence[Mode]) -> tuple[Mode, ...]:
    """The first's, and then those that only the second has. Modes of one name must have one grid."""
    by_name = {mode.name: mode for mode in first}
    for mode in second:
        known = by_name.setdefault(mode.name, mode)
        is_same_basis = None in (known.basis, mode.basis) or known._family == mode._family
        if not (same_grid(known, mode) and is_same_basis):
            bases = " and ".join(f"'{m.basis}'" if m.basis else f"{m.size} points" for m in (known, mode))
            raise InputError(f"the bases of mode '{mode.name}' differ: {bases}", hint="Load both on the same basis.")
        if known.initial is None and mode.initial is not None:
            by_name[mode.name] = replace(known, initial=mode.initial)
    return tuple(by_name.values())


def _number_and_scale(table: FactorTable, mode: int, factor: Matrix, label: str) -> tuple[int, float]:
    """A multiple of the factor that has this label already is that factor, as KE is with another mass."""
    if label in table.labels[mode]:
        number = table.labels[mode].index(label)
        known = table.factors[mode][number]
        scale = norm(factor) / (norm(known) or 1.0)
        if abs(scale - 1) > _SAME_FACTOR and agree(scale * known, factor, _SAME_FACTOR):
            return number, scale
    return table.add(mode, factor, label)[0], 1.0


def added(first: SOP, second: SOP, sign: float = 1.0) -> SOP:
    """The terms of the first, and then those of the second times the sign, on the modes of both."""
    modes = joint_modes(first.modes, second.modes)
    position, table = {mode.name: k for k, mode in enumerate(modes)}, FactorTable(mode.size for mode in modes)
    shares, terms, coefficients = [], [], []
    for sop, multiplier in ((first, 1.0), (second, sign)):
        places = np.array([position[mode.name] for mode in sop.modes])
        joined = [
            np.array([_number_and_scale(table, k, factor, label) for factor, label in zip(factors, labels)]).T
            for k, factors, labels in zip(places.tolist(), sop.factors, sop.labels)
        ]
        numbers = sop.terms.spread([of_mode[0].astype(int) for of_mode in joined])
        terms.append(Terms.from_triples(len(sop.terms), sop.terms.rows, places[sop.terms.modes], numbers))
        shares.append(Share(sop, np.arange(len(sop.terms)), np.full(len(sop.terms), multiplier)))
        scales = _factor_values(sop, {k: of_mode[1] for k, of_mode in enumerate(joined)})
        coefficients.append(shares[-1].coefficients * scales)
    return _edited(
        shares,
        modes=modes,
        factors=table.factor_tuples(),
        labels=table.label_tuples(),
        coefficients=np.concatenate(coefficients),
        terms=Terms.joined(terms),
        title=first.title or second.title,
        warnings=tuple(dict.fromkeys(first.warnings + second.warnings)),
        _combined_modes=tuple(dict.fromkeys(first._combined_modes + second._combined_modes)),
        _read_from=first._read_from + second._read_from,
    )
