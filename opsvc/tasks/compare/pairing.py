"""Which mode of one operator is which of the other, and both on the same grids."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from opsvc.base.notes import Notes, listing
from opsvc.errors import InputError, OptionError, nearest
from opsvc.mctdh.resizing import on_bases_of
from opsvc.operators import algebra
from opsvc.operators.mode import Mode, same_grid
from opsvc.operators.mpo import Operator
from opsvc.operators.sop import SOP


@contextmanager
def said_of(which: str, notes: Notes) -> Iterator[Notes]:
    """What is added inside reaches `notes` as a warning about the "first" or the "second" operator."""
    remarks = Notes()
    yield remarks
    for text in remarks.texts():
        notes.add(f"the {which} operator: {text}")


def partners(first: Operator, second: Operator, match: Mapping[str, str]) -> list[int]:
    """For each mode of the first, the position of its partner in the second."""
    names, others = [mode.name for mode in first.modes], {mode.name: k for k, mode in enumerate(second.modes)}
    for name, partner in match.items():
        for word, known, which in ((name, names, "first"), (partner, list(others), "second")):
            if word not in known:
                raise OptionError(f"--match: the {which} operator has no mode '{word}'", hint=nearest(word, known))
    if len(set(match.values())) < len(match):
        raise OptionError("--match pairs two modes with the same one")
    partner_of = {name: name for name in names if name in others and name not in match.values()} | dict(match)
    alone = {
        "first": [name for name in names if name not in partner_of],
        "second": [name for name in others if name not in partner_of.values()],
    }
    if any(alone.values()):
        cause = "; ".join(f"only the {which} operator has {listing(left)}" for which, left in alone.items() if left)
        if all(alone.values()):
            hint = f"Pair them, as in --match {alone['first'][0]}={alone['second'][0]}."
        else:
            hint = "If an .inp leaves modes out, give both the same one (--inp and --other-inp), or add --all-modes."
        raise InputError(f"the modes do not match: {cause}", hint=hint)
    return [others[partner_of[name]] for name in names]


def with_frozen_modes(first: Operator, second: Operator) -> tuple[Operator, Operator, tuple[set[str], set[str]]]:
    """A sum of products with only some of the other's modes gets the rest, idle. Last come the names that each got."""
    ours, theirs = ({mode.name for mode in operator.modes} for operator in (first, second))
    if isinstance(first, SOP) and isinstance(second, SOP):
        if theirs < ours:
            return first, algebra.with_idle_modes(second, first.modes), (set(), ours - theirs)
        if ours < theirs:
            return algebra.with_idle_modes(first, second.modes), second, (theirs - ours, set())
    return first, second, (set(), set())


def without_idle_modes(operator: Operator, names: Collection[str]) -> Operator:
    if not names or not isinstance(operator, SOP):
        return operator
    values = {k: np.eye(1, len(operator.factors[k]))[0] for k, mode in enumerate(operator.modes) if mode.name in names}
    return algebra.without_modes(operator, values, keeps_sources=True)


def _basis(mode: Mode) -> str:
    return f"'{mode.basis}'" if mode.basis else f"{mode.size} points"


def on_the_same_grids(first: Operator, second: Operator, order: list[int], notes: Notes) -> tuple[Operator, Operator]:
    """Where the grids differ, an operator in symbols is built again on the other's. `order` gives the `partners`."""
    theirs = [second.modes[k] for k in order]
    unlike = [(mode, partner) for mode, partner in zip(first.modes, theirs) if not same_grid(mode, partner)]
    if not unlike:
        return first, second
    mode, partner = unlike[0]
    more = f"; so do those of {listing([mode.name for mode, _ in unlike[1:]])}" if unlike[1:] else ""
    cause = f"the bases of mode '{mode.name}' differ: {_basis(mode)} and {_basis(partner)}{more}"
    if isinstance(first, SOP) and isinstance(second, SOP):
        how = f"{cause}. Rows are compared by their symbols, levels each on its own grids, and the rest on those of"
        if rebuilt := on_bases_of(second, [first.modes[k] for k in np.argsort(order)]):
            notes.add(f"{how} the first")
            return first, rebuilt
        if rebuilt := on_bases_of(first, theirs):
            notes.add(f"{how} the second")
            return rebuilt, second
    model = partner if partner.basis and not (mode.basis and isinstance(second, SOP)) else mode
    pattern = mode.name if mode.name == partner.name else "*"
    example = f'--basis "{pattern}={model.basis}"' if model.basis else "--basis"
    raise InputError(
        cause,
        hint="Read both on the same basis: --inp is for the first, --other-inp for the second, and --points "
        f"and {example} for both. A converted operator keeps the basis that it was made with. "
        "If the coordinates differ, run levels on each.",
    )
