"""A changed row as a user wants it: its lines, its unit, the parameters to blame, and what its ratio looks like."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from opsvc.base.notes import Notes
from opsvc.base.text.source import Faults
from opsvc.engine.changes import ROUNDING, ChangedRow
from opsvc.errors import OpsvcError
from opsvc.mctdh.definitions.parameters import Definition, Parameters
from opsvc.mctdh.run.record import record_of
from opsvc.mctdh.run.worded_rows import WordedRow, parameters_in, worded_rows
from opsvc.mctdh.syntax.units import ENERGY_UNITS, UNITS
from opsvc.operators.rows import term_text
from opsvc.operators.sop import SOP

_CLOSE = 2e-4  # a ratio is taken for a known one within this, as constants are typed with few digits
_UNIT_PAIRS = (
    *((unit, "au") for unit in ("eV", "cm-1", "kcal/mol", "kJ/mol", "AMU", "Angst", "fs")),
    ("cm-1", "eV"),
    ("meV", "eV"),
    ("cm-1", "meV"),
)
_KNOWN_RATIOS = {
    2.0: "a factor of 2",
    **{float(math.factorial(n)): f"a factor of {n}! = {math.factorial(n)}" for n in range(3, 9)},
    **{
        (ratio := max(size := UNITS[a.lower()].to_atomic(1) / UNITS[b.lower()].to_atomic(1), 1 / size)): (
            f"a factor of {ratio:.6g}, as between {a} and {b}"
        )
        for a, b in _UNIT_PAIRS
    },
}


@dataclass(frozen=True)
class Change:
    """A row that differs. `coefficients`, in hartree, and `lines` are for A and for B, and None where one lacks it.

    `unit` is the one that its author uses, and `remark` says what the change looks like.
    """

    term: str
    coefficients: tuple[complex | None, complex | None]
    lines: tuple[int | None, int | None]
    parameters: tuple[str, ...] = ()
    unit: str = "au"
    remark: str = ""


class _Side:
    """What one operator's files say of its terms."""

    def __init__(self, operator: SOP) -> None:
        self.operator, self.record = operator, record_of(operator)
        self.wording = self.record.wording_for(operator)
        self.definitions = dict(self.wording.parameters) if self.wording else {}
        self._parameters = Parameters(Notes(), Faults())
        self._parameters.definitions = self.definitions

    @cached_property
    def _rows(self) -> dict[int, WordedRow]:
        return worded_rows(self.wording) if self.wording and self.definitions else {}

    def parameters_of(self, term: int | None) -> list[str]:
        if term not in self._rows or self.wording is None:
            return []
        return [name for name in parameters_in(self._rows[term], self.wording) if name in self.definitions]

    def value(self, name: str) -> float:
        with suppress(OpsvcError):
            return self._parameters.value(name)
        return math.nan

    def line_of(self, term: int | None) -> int | None:
        sources = self.operator._sources
        return None if term is None or sources is None else int(sources.lines[term]) or None

    def units_of(self, term: int | None) -> Iterator[str]:
        for definition in map(self.definitions.__getitem__, self.parameters_of(term)):
            unit = UNITS.get(str(definition.formula and definition.formula.unit).lower())
            if unit and unit.name in ENERGY_UNITS:
                yield unit.name
        if self.record.provenance:  # other programs' force fields are in cm⁻¹
            yield "cm-1"


def _is_to_blame(name: str, first: _Side, second: _Side) -> bool:
    """One that differs only through another is not."""
    ours: Definition | None = first.definitions.get(name)
    theirs = second.definitions.get(name)
    if ours is None or theirs is None:
        return True
    return ours.formula != theirs.formula and not math.isclose(first.value(name), second.value(name), rel_tol=ROUNDING)


def _remark(row: ChangedRow) -> str:
    old, new = row.coefficients
    if old is None or new is None:
        return "only in B" if old is None else "only in A"
    ratio = new / old * (-1 if row.is_turned else 1) if old else 0j
    if not ratio or abs(ratio.imag) > _CLOSE * abs(ratio):
        return "a factor of i" if abs(ratio * ratio + 1) < _CLOSE else ""
    powers = [int(match[1]) for _, label in row.factors if (match := re.fullmatch(r"q\^(\d\d?)", label))]
    known = dict(_KNOWN_RATIOS)
    if len(powers) > 1:
        factorials = math.prod(map(math.factorial, powers))
        known.setdefault(float(factorials), f"a factor of {'·'.join(f'{n}!' for n in powers)} = {factorials}")
    size = abs(ratio)
    name = next((name for value, name in known.items() if abs(max(size, 1 / size) / value - 1) < _CLOSE), "")
    name = name or (f"{100 * (size - 1):+.3g}%" if 0.5 < size < 2 else f"× {size:.4g}")
    if ratio.real > 0:
        return name
    sign = "the sign, after the flips" if row.is_turned else "the sign"
    return sign if abs(size - 1) < ROUNDING**0.5 else f"{sign}, and {name}"


def _relative_size(row: ChangedRow) -> float:
    old, new = (value or 0 for value in row.coefficients)
    return round(abs((-new if row.is_turned else new) - old) / (max(abs(old), abs(new)) or 1.0), 9)


def _plain(value: complex | None) -> complex | None:
    return value if value is None or value.imag else value.real


def described(rows: list[ChangedRow], first: SOP, second: SOP) -> tuple[Change, ...]:
    """The largest change for its size comes first. The operators are as they were read, with their terms' numbers."""
    sides, changes = (_Side(first), _Side(second)), []
    for row in sorted(rows, key=_relative_size, reverse=True):
        names = dict.fromkeys(name for side, term in zip(sides, row.terms) for name in side.parameters_of(term))
        changes.append(
            Change(
                term_text((first.modes[mode].name, label) for mode, label in row.factors),
                (_plain(row.coefficients[0]), _plain(row.coefficients[1])),
                (sides[0].line_of(row.terms[0]), sides[1].line_of(row.terms[1])),
                tuple(name for name in names if _is_to_blame(name, *sides)),
                next((unit for side, term in zip(sides, row.terms) for unit in side.units_of(term)), "au"),
                _remark(row),
            )
        )
    return tuple(changes)
