"""Which changes of sign explain the most: q → −q on a mode, or the phase of an electronic state.

Each row that both operators have asks for an even or an odd number of flips among those that it feels. That is a
linear system modulo 2, of which a few equations are wrong. It is solved from ever other choices of equations.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opsvc.base.on_first_use import sparse
from opsvc.operators.matrices import Array, Matrix
from opsvc.operators.mode import Mode
from opsvc.operators.parity import NEITHER, ODD, parity, symmetric_flips
from opsvc.operators.terms import Terms

_WORK, _FEWEST_TRIES, _MOST_TRIES = 2e6, 3, 200
_MOST_SYMMETRIES = 10  # of which every product is tried, to find the fewest flips


@dataclass(frozen=True)
class Flip:
    """Of a mode's coordinate, or of the phase of one of its states, from 0."""

    mode: int
    state: int | None = None


def _felt_by_factors(mode: Mode, factors: Sequence[Matrix]) -> Array:
    """[factor, flip]: which of this mode's flips turn each factor's sign. It has none that would do anything else."""
    if mode.kind != "electronic":
        signs = np.array([parity(mode, factor) for factor in factors])
        return np.zeros((len(factors), 0), dtype=bool) if NEITHER in signs else (signs == ODD)[:, None]
    felt = np.zeros((len(factors), mode.size), dtype=bool)
    for f, factor in enumerate(factors):
        pairs = {frozenset(pair) for pair in zip(*sparse.coo_array(factor).nonzero())} if factor.ndim == 2 else set()
        if len(pairs) > 1:
            return felt[:, :0]
        felt[f, [state for pair in pairs if len(pair) == 2 for state in pair]] = True
    return felt


def flips_felt(modes: Sequence[Mode], factors: Sequence[Sequence[Matrix]], terms: Terms) -> tuple[list[Flip], Array]:
    """The possible flips, and [term, flip] whether one turns a term's sign."""
    flips, columns, table = [], [np.zeros((len(terms), 0), dtype=bool)], terms.table(len(modes))
    for k, (mode, of_mode) in enumerate(zip(modes, factors)):
        felt = _felt_by_factors(mode, of_mode)
        flips += [Flip(k, state if mode.kind == "electronic" else None) for state in range(felt.shape[1])]
        columns.append(felt[table[k]])
    return flips, np.hstack(columns)


def _solution(patterns: Array, is_odd: Array) -> Array:
    """Of the first equations that are independent."""
    rows, pivots = np.column_stack([patterns, is_odd]), {}
    is_free = np.ones(len(rows), dtype=bool)
    while (candidates := is_free & rows[:, :-1].any(axis=1)).any():
        pivot = int(np.argmax(candidates))
        column = int(np.argmax(rows[pivot]))
        others = rows[:, column].copy()
        others[pivot] = is_free[pivot] = False
        rows[others] ^= rows[pivot]
        pivots[column] = pivot
    chosen = np.zeros(patterns.shape[1], dtype=bool)
    chosen[list(pivots)] = rows[list(pivots.values()), -1]
    return chosen


def turned(felt: Array, chosen: Array) -> Array:
    """For each row of `felt`, whether the chosen flips turn its sign."""
    return np.asarray(np.logical_xor.reduce(felt[:, chosen], axis=1))


def _fewest(chosen: Array, patterns: Array, prices: Array) -> Array:
    """Among the flips that do the same to every row."""
    symmetries = symmetric_flips(patterns)
    if len(symmetries) <= _MOST_SYMMETRIES:
        products = np.array(list(itertools.product((0, 1), repeat=len(symmetries)))) @ symmetries % 2 != 0
        return np.asarray((chosen ^ products)[np.argmin((chosen ^ products) @ prices)])
    while (best := min(chosen ^ symmetries, key=lambda other: other @ prices)) @ prices < chosen @ prices:
        chosen = best
    return chosen


def best_flips(flips: Sequence[Flip], felt: Array, is_opposite: Array) -> Array:
    """[flip]: those that leave the fewest rows with opposite signs. `felt` is for the rows that both have."""
    packed = np.packbits(felt, axis=1)
    _, firsts, group = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    patterns, votes = felt[firsts], np.bincount(group, np.where(is_opposite, 1, -1))  # what turning a pattern gains
    prices = np.array([1.0 if flip.state is None else 1.2 - 0.1 * bool(flip.state) for flip in flips])
    random, best, most = np.random.default_rng(0), np.zeros(len(flips), dtype=bool), 0.0
    for attempt in range(int(np.clip(_WORK / patterns.size, _FEWEST_TRIES, _MOST_TRIES))):
        if most == votes.clip(0).sum():
            break
        order = np.argsort(-np.abs(votes) * random.uniform(0.1 if attempt else 0.9, 1, len(votes)))
        chosen = _solution(patterns[order], votes[order] > 0)
        while (gains := (np.where(turned(patterns, chosen), -votes, votes)) @ patterns).max() > 0:
            chosen[np.argmax(gains)] ^= True
        if (gain := float(votes @ turned(patterns, chosen))) > most:
            best, most = chosen, gain
    while (idle := best & (np.where(turned(patterns, best), -votes, votes) @ patterns == 0)).any():
        best[np.argmax(idle)] = False
    return _fewest(best, patterns, prices) if best.any() else best
