"""The one model behind these formats: H = Σ c · |a⟩⟨b| · a product of coordinates q and derivatives d/dq.

The coordinates are dimensionless, so that an oscillator is (w/2)(q² − d²/dq²). Energies are in hartree.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from opsvc.base import limits
from opsvc.base.notes import listing
from opsvc.errors import InputError, nearest, shorten

# k stands for q of mode k, counted from 1, and −k for d/dq. Modes ascend, and those of one mode act in their order:
# (1, 1, −2) is q₁² d/dq₂.
Monomial: TypeAlias = tuple[int, ...]
Element: TypeAlias = tuple[int, int] | None  # |a⟩⟨b|, counted from 0; None is the identity
Key: TypeAlias = tuple[Monomial, Element]

NO_ROTATION = "the Hamiltonian has no Coriolis or Watson terms, as the file holds none"


@dataclass
class Polynomial:
    """`states` is 0 without an electronic mode. `lines` says where each term was first written, or is its number.

    `operators` names all that the file holds, of which this is one. `legend` has lines for a written .op's comment.
    """

    names: list[str]
    states: int = 0
    title: str = ""
    operators: tuple[str, ...] = ("system",)
    coefficients: dict[Key, complex] = field(default_factory=dict)
    lines: dict[Key, int] = field(default_factory=dict)
    legend: tuple[str, ...] = ()

    def add(self, value: complex, indices: Iterable[int], line: int, element: Element = None) -> None:
        key = tuple(sorted(indices, key=abs)), element
        if key in self.coefficients:
            self.coefficients[key] += value
        else:
            self.coefficients[key], self.lines[key] = value, line
            if len(self.lines) > limits.TERMS.most:
                limits.TERMS.check(len(self.lines), "the operator")

    def add_derivative(self, value: float, indices: Sequence[int], line: int) -> None:
        """The term of a Taylor series whose derivative with these indices is `value`."""
        self.add(value / factorials(indices), indices, line)

    def add_kinetic_energy(self, mode: int, frequency: float, line: int) -> None:
        self.add(-frequency / 2, (-mode, -mode), line)

    def add_oscillator(self, mode: int, frequency: float, line: int) -> None:
        self.add_kinetic_energy(mode, frequency, line)
        self.add(frequency / 2, (mode, mode), line)

    def check_holds(self, operator: str) -> None:
        if operator not in self.operators:
            hint = f"{nearest(operator, self.operators)}Choose among {listing(self.operators)}."
            raise InputError(f"there is no operator '{shorten(operator)}'", hint=hint)

    def keeping(self, modes: Sequence[int]) -> Polynomial:
        """Without the other modes and their terms. `modes` rise."""
        numbers = {sign * old: sign * new for new, old in enumerate(modes, 1) for sign in (1, -1)}
        smaller = replace(self, names=[self.names[mode - 1] for mode in modes], coefficients={}, lines={})
        for (monomial, element), value in self.coefficients.items():
            if all(index in numbers for index in monomial):
                smaller.add(value, [numbers[index] for index in monomial], self.lines[monomial, element], element)
        return smaller

    def modes_in_potential(self) -> list[int]:
        """Those whose coordinate stands in a term that is not zero."""
        return sorted({k for (monomial, _), value in self.coefficients.items() if value for k in monomial if k > 0})

    def frequency(self, mode: int) -> float:
        """The w of the mode's kinetic energy, in the first state."""
        return -2 * sum(self.coefficients.get(((-mode, -mode), element), 0.0) for element in (None, (0, 0))).real

    def frequencies(self) -> list[float]:
        return [self.frequency(mode) for mode in range(1, len(self.names) + 1)]


def factorials(indices: Sequence[int]) -> int:
    """The product of the factorials of the multiplicities: 4 for 1 1 2 2."""
    return math.prod(map(math.factorial, Counter(indices).values()))


def numbered_modes(count: int) -> list[str]:
    limits.MODES.check(count)
    return [f"Q{k}" for k in range(1, count + 1)]
