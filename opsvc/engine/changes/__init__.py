"""The rows in which two sums of products differ. Each is judged against its own size.

factors.py     the factors that both have, however they are spelt
signs.py       the changes of sign that explain a part of the difference
splitting.py   differences that cancel, as a term is split into rows in another way
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from opsvc.engine.changes import signs, splitting
from opsvc.engine.changes.factors import JointFactors
from opsvc.engine.changes.signs import Flip
from opsvc.operators.keys import first_occurrences, group_sums
from opsvc.operators.matrices import Array
from opsvc.operators.sop import SOP
from opsvc.operators.terms import Terms

ROUNDING = 1e-11  # of the magnitudes that add up to a row
_SIMILAR = 2.0  # rows within this factor of each other have a say in the signs


@dataclass(frozen=True)
class ChangedRow:
    """`factors` are (mode, label). `coefficients` and `terms` are for the two operators, and None where one lacks it.

    The second coefficient is as it stands, before the flips. The row `is_turned` if they change its sign.
    """

    factors: tuple[tuple[int, str], ...]
    coefficients: tuple[complex | None, complex | None]
    terms: tuple[int | None, int | None]
    is_turned: bool


@dataclass(frozen=True)
class Changes:
    """`rows` differ after the `flips`."""

    rows: list[ChangedRow]
    flips: list[Flip]


class _Rows:
    """The distinct `terms` of two operators in their joint factors. Arrays [2, row] hold what each operator has."""

    def __init__(self, first: SOP, second: SOP) -> None:
        self.modes, pair = first.modes, (first, second)
        given = [(*ours, *theirs) for ours, theirs in zip(first.factors, second.factors)]
        by_ids = {tuple(map(id, factors)): factors for factors in given}  # modes often share their factors
        joint_by_ids = {ids: JointFactors.of(factors) for ids, factors in by_ids.items()}
        self.joint = [joint_by_ids[tuple(map(id, factors))] for factors in given]
        self.factors = [[factors[f] for f in joint.firsts] for factors, joint in zip(given, self.joint)]
        all_labels = map(tuple.__add__, first.labels, second.labels)
        self.labels = [[labels[f] for f in joint.firsts] for labels, joint in zip(all_labels, self.joint)]
        parts, self._values = [], []
        for sop, starts in zip(pair, ([0] * len(given), first._counts)):
            numbers = sop.terms.spread([joint.numbers[start:] for joint, start in zip(self.joint, starts)])
            scales = sop.terms.spread([joint.scales[start:] for joint, start in zip(self.joint, starts)])
            parts.append(Terms.from_triples(len(sop.terms), sop.terms.rows, sop.terms.modes, numbers))
            self._values.append(sop.coefficients * sop.terms.reduce(np.multiply, scales))
        both = Terms.joined(parts)
        firsts, groups = both.equal_groups([len(joint.firsts) for joint in self.joint])
        self.terms, self._groups = both.take(firsts), np.split(groups, [len(first.terms)])
        sides = list(zip(self._groups, self._values))
        self.coefficients = np.array([group_sums(group, values, len(firsts)) for group, values in sides])
        self.roundings = ROUNDING * np.bincount(groups, np.abs(np.concatenate(self._values)), len(firsts))
        self.first_terms = np.array([first_occurrences(group, len(firsts)) for group in self._groups])
        self._counts = np.array([np.bincount(group, minlength=len(firsts)) for group in self._groups])

    def terms_to_blame(self, row: int) -> list[int]:
        """In each operator; −1 for none. Of several equal terms, the first that the other operator lacks."""
        if self._counts[:, row].max() <= 1:
            return list(self.first_terms[:, row].tolist())
        ours, theirs = (np.flatnonzero(group == row) for group in self._groups)
        is_alike = np.isclose(self._values[0][ours, None], self._values[1][theirs], rtol=ROUNDING, atol=0)
        unmatched = ours[~is_alike.any(axis=1)], theirs[~is_alike.any(axis=0)]
        return [int(np.r_[own, terms, -1][0]) for own, terms in zip(unmatched, (ours, theirs))]


def _signs(rows: _Rows) -> tuple[list[Flip], Array]:
    """The flips, and the rows that they turn."""
    ours, theirs = rows.coefficients
    is_similar = (np.abs(ours) < _SIMILAR * np.abs(theirs)) & (np.abs(theirs) < _SIMILAR * np.abs(ours))
    is_opposite = is_similar & ((np.sign(ours).conj() * np.sign(theirs)).real < 0)
    nothing: tuple[list[Flip], Array] = [], np.zeros(len(ours), dtype=bool)
    if not is_opposite.any():
        return nothing
    flips, felt = signs.flips_felt(rows.modes, rows.factors, rows.terms)
    if not flips:
        return nothing
    chosen = signs.best_flips(flips, felt[is_similar], is_opposite[is_similar])
    is_turned = signs.turned(felt, chosen)
    explained = int(is_opposite.sum() - (is_similar & (is_opposite ^ is_turned)).sum())
    # Beside other changes, a flip that explains just one row is more likely that row's sign.
    has_other_changes = (np.abs(np.where(is_turned, -theirs, theirs) - ours) > rows.roundings).any()
    if explained <= chosen.sum() and has_other_changes:
        return nothing
    return [flip for flip, is_chosen in zip(flips, chosen) if is_chosen], is_turned


def changes(first: SOP, second: SOP) -> Changes:
    """Both have modes of the same sizes, in the same order."""
    rows = _Rows(first, second)
    flips, is_turned = _signs(rows)
    ours, is_in = rows.coefficients[0], rows.first_terms >= 0
    differences = (np.where(is_turned, -1, 1) * rows.coefficients[1] - ours).astype(complex)
    differing = np.flatnonzero(np.abs(differences) > rows.roundings)
    stand_ins: dict[int, int] = {}  # for a row that the second operator has only within others, a term of those
    for members, products in splitting.tied_rows(rows.terms.take(differing), rows.joint) if len(differing) else ():
        tied = differing[members]
        differences[tied] = splitting.in_fewest_rows(
            products, differences[tied], rows.roundings[tied], is_in[0, tied], is_in[0, tied] & is_in[1, tied]
        )
        stand_ins |= dict.fromkeys(tied.tolist(), int(rows.first_terms[1, tied].max()))
    changed, differing = [], differing[differences[differing] != 0]
    for row, term in zip(differing.tolist(), rows.terms.take(differing)):
        old, new = complex(ours[row]), (ours[row] + differences[row]) * (-1 if is_turned[row] else 1)
        if row not in stand_ins:
            new = rows.coefficients[1, row]
        old_term, new_term = rows.terms_to_blame(row)
        if new_term < 0 and abs(new) > rows.roundings[row]:
            new_term = stand_ins[row]
        changed.append(
            ChangedRow(
                tuple((mode, rows.labels[mode][factor]) for mode, factor in term),
                (
                    old if old_term >= 0 else None,
                    complex(new) if new_term >= 0 or abs(new) > rows.roundings[row] else None,
                ),
                (old_term if old_term >= 0 else None, new_term if new_term >= 0 else None),
                bool(is_turned[row]),
            )
        )
    return Changes(changed, flips)
