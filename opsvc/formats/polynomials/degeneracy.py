"""Degenerate modes in a field that has no quartic constant with four different indices.

Symmetry ties some of those to the others, and without them degenerate levels split. The potential of a linear
molecule does not change when all its pairs of bends turn about the axis, and that fixes them. The turn takes each
pair's a into its b or into −b, whichever way a and b point; the other constants tell this sense.
"""

from __future__ import annotations

import itertools
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from opsvc.base.notes import Notes, listing

Indices: TypeAlias = tuple[int, ...]  # the modes of a derivative, sorted

_NOISE_CM, _NOISE_SHARE = 2.0, 0.05


def is_beyond_noise(difference: float, size: float) -> bool:
    """Whether constants of this size, in cm⁻¹, differ by more than numerical differentiation explains."""
    return difference > max(_NOISE_CM, _NOISE_SHARE * size)


def equal_frequencies(frequencies: Mapping[int, float], tolerance: float) -> list[tuple[int, ...]]:
    """The sets of two or more modes that have one frequency."""
    sets: list[list[int]] = []
    for mode in sorted(frequencies, key=frequencies.__getitem__):
        if sets and frequencies[mode] - frequencies[sets[-1][-1]] <= tolerance:
            sets[-1].append(mode)
        else:
            sets.append([mode])
    return sorted(tuple(sorted(modes)) for modes in sets if len(modes) > 1)


def note_incomplete(sets: Sequence[Sequence[int]], names: Sequence[str], notes: Notes) -> None:
    """For degenerate `sets` of modes, from 1, whose constants are not completed."""
    if sets and len(names) >= 4:
        shown = listing(["/".join(names[mode - 1] for mode in modes) for modes in sets])
        notes.add(
            f"the modes {shown} are degenerate, and the file has no quartic constant with four different indices. "
            "Those that symmetry needs are added only for a linear molecule, so degenerate levels may split"
        )


class Completion(NamedTuple):
    """`added` are the missing constants. `broken` has the largest constant of each block that no turn leaves alone.

    A block holds the constants that differ only in a for b. Nothing is added to a broken one.
    """

    added: dict[Indices, float]
    broken: list[Indices]


def complete_linear(constants: Mapping[Indices, float], pairs: Sequence[Sequence[int]]) -> Completion:
    """`constants` are the cubic and quartic derivatives in cm⁻¹, and `pairs` the modes (a, b) of each bend."""
    field = _Field(constants, pairs)
    senses = field.senses()
    completion = Completion({}, [])
    for members in field.blocks:
        missing = {at: field.missing(at, senses) for at in members if field.is_missing(at) and field.whole_pairs(at)}
        size, largest = max((abs(constants[at]), at) for at in members if at in constants)
        changes = (
            sum(senses[pair] * weight * missing.get(to, field.value(to)) for pair, weight, to in field.turned(at))
            for at in members
            if all(to in missing or not field.is_missing(to) for _, _, to in field.turned(at))
        )
        if is_beyond_noise(max(map(abs, changes), default=0.0) / 2, size):
            completion.broken.append(largest)
        else:
            completion.added.update({at: value for at, value in missing.items() if abs(value) > 1e-12 * size})
    return completion


class _Field:
    """The constants under a turn. A pair is known by its mode a."""

    def __init__(self, constants: Mapping[Indices, float], pairs: Sequence[Sequence[int]]) -> None:
        self._constants = constants
        self._pair = {mode: a for a, b in pairs for mode in (a, b)}
        self._partner = {mode: other for a, b in pairs for mode, other in ((a, b), (b, a))}
        firsts = dict.fromkeys(tuple(sorted(self._pair.get(mode, mode) for mode in at)) for at in constants)
        self.blocks = [self._members(first) for first in firsts if any(mode in self._pair for mode in first)]

    def _members(self, first: Indices) -> list[Indices]:
        choices = ({mode, self._partner.get(mode, mode)} for mode in first)
        return sorted({tuple(sorted(modes)) for modes in itertools.product(*choices)})

    def _exchanged(self, at: Indices, *places: int) -> Indices:
        return tuple(sorted(self._partner[mode] if k in places else mode for k, mode in enumerate(at)))

    def value(self, at: Indices) -> float:
        return self._constants.get(at, 0.0)

    def is_missing(self, at: Indices) -> bool:
        """Other constants that are not listed are below the program's threshold."""
        return len(set(at)) == 4 and at not in self._constants

    def whole_pairs(self, at: Indices) -> list[int]:
        """The places of the modes whose partners are there too."""
        return [k for k, mode in enumerate(at) if self._partner.get(mode) in at]

    def turned(self, at: Indices) -> Iterator[tuple[int, int, Indices]]:
        """(pair, sign, constant) for each term of the change in a constant under a small turn."""
        for k, mode in enumerate(at):
            if mode in self._pair:
                yield self._pair[mode], 1 if self._pair[mode] == mode else -1, self._exchanged(at, k)

    def _changes(self, at: Indices) -> dict[int, float]:
        """The change in a constant as each pair turns alone."""
        changes: dict[int, float] = defaultdict(float)
        for pair, weight, to in self.turned(at):
            changes[pair] += weight * self.value(to)
        return changes

    def _agreements(self) -> dict[tuple[int, int], float]:
        """Positive for two pairs that turn the same way, which is when their changes cancel."""
        agreements: dict[tuple[int, int], float] = defaultdict(float)
        for at in itertools.chain.from_iterable(self.blocks):
            if len(set(at)) == 4:
                continue
            first = second = self._changes(at)
            doubled = [k for k, mode in enumerate(at) if at.count(mode) == 2 and mode in self._pair]
            if len(first) == 3 and doubled:
                # In F(sa,sa,t,u) the change of s is not known. Its part drops out of the product with F(sb,sb,t,u).
                second = self._changes(self._exchanged(at, *doubled))
                del first[self._pair[at[doubled[0]]]]
            elif len(first) != 2 or any(self.is_missing(to) for _, _, to in self.turned(at)):
                continue
            one, other = sorted(first)
            agreements[one, other] -= first[one] * second[other]
        return agreements

    def senses(self) -> dict[int, int]:
        """±1 for each pair, from the strongest evidence down.

        Where there is none, the sign of b is free, and either choice gives the same levels.
        """
        senses = dict.fromkeys(self._pair.values(), 1)
        joined = {pair: {pair} for pair in senses}
        for (one, other), agreement in sorted(self._agreements().items(), key=lambda item: -abs(item[1])):
            if agreement and other not in joined[one]:
                if senses[one] * senses[other] * agreement < 0:
                    senses |= {pair: -senses[pair] for pair in joined[other]}
                both = joined[one] | joined[other]
                joined |= dict.fromkeys(both, both)
        return senses

    def missing(self, at: Indices, senses: Mapping[int, int]) -> float:
        """F(sa,sb,t,u): the mean of the values that keep F(sa,sa,t,u) and F(sb,sb,t,u) from changing."""
        values = []
        for k in self.whole_pairs(at):
            terms = [(senses[pair] * weight, to) for pair, weight, to in self.turned(self._exchanged(at, k))]
            known = sum(weight * self.value(to) for weight, to in terms if to != at)
            values.append(-known / sum(weight for weight, to in terms if to == at))
        return statistics.fmean(values)
