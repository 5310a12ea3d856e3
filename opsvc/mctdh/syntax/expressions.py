"""Arithmetic on parameters: its syntax trees and their values."""

from __future__ import annotations

import cmath
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar, overload

from opsvc.base import limits
from opsvc.base.notes import Notes, counted
from opsvc.base.text.source import Place
from opsvc.errors import InputError, nearest
from opsvc.mctdh.syntax import grammar
from opsvc.mctdh.syntax.units import UNITS

_Number = TypeVar("_Number", float, complex)

# name → (number of arguments, function)
FUNCTIONS: dict[str, tuple[int, Callable[..., float]]] = {
    **{name.upper(): (1, getattr(math, name)) for name in ("exp", "log", "log10", "sin", "cos", "tan")},
    **{name.upper(): (1, getattr(math, name)) for name in ("asin", "acos", "atan", "sinh", "cosh", "tanh")},
    "ABS": (1, abs),
    "INT": (1, math.trunc),
    "ATAN2": (2, math.atan2),
    "MIN": (2, min),
    "MAX": (2, max),
}
_SIGNED_NUMBER = re.compile(rf"[+-]?{grammar.NUMBER}")
_EXPONENT_WITHOUT_D = re.compile(r"(?<![A-Za-z0-9._~@$%&?])(?:\d+\.?|\d*\.\d+)[eED][+-]?\d+(?![A-Za-z0-9._~@$%&?])")
_EXPONENT_WITHOUT_LETTER = re.compile(r"\.\d{3,}[+-]\d{3}(?![\w.])")
_BLANK_AT_OPERATOR = re.compile(r"[ \t][*/^]|[*/][ \t]")


class Power(NamedTuple):
    """A number or a parameter with its exponent, by which a product is multiplied or divided."""

    divides: bool
    operand: float | str
    exponent: float | None


class Product(NamedTuple):
    sign: float
    powers: tuple[Power, ...]


Sum: TypeAlias = tuple[Product, ...]


@dataclass(frozen=True, slots=True)
class Formula:
    """A right-hand side: one sum, or a function of sums, and perhaps a unit for the whole."""

    arguments: tuple[Sum, ...]
    function: str | None = None
    unit: str | None = None

    def names(self) -> Iterator[str]:
        for argument in self.arguments:
            for product in argument:
                yield from (power.operand for power in product.powers if isinstance(power.operand, str))


class Quantity(NamedTuple):
    """A right-hand side that is one number, perhaps with a unit. Generated files have one for each row."""

    number: float
    unit: str | None

    def names(self) -> Iterator[str]:
        return iter(())


def simplified(formula: Formula) -> Formula | Quantity:
    match formula:
        case Formula(((Product(sign, (Power(_, float(number), None),)),),), None, unit):
            return Quantity(sign * number, unit)
    return formula


def constant(text: str) -> Sum:
    sign = -1.0 if text[0] == "-" else 1.0
    return (Product(sign, (Power(False, grammar.number(text.lstrip("+-")), None),)),)


def product_from_tree(sign: str | None, children: list[Any]) -> Product:
    """From the children `power (TIMES power)*`."""
    powers = []
    for operator, power in zip(["*", *children[1::2]], children[::2]):
        operand, exponent = power.children
        value = grammar.number(operand) if operand.type == "NUMBER" else str(operand)
        powers.append(Power(operator == "/", value, grammar.number(exponent[1:]) if exponent else None))
    return Product(-1.0 if sign == "-" else 1.0, tuple(powers))


def sum_from_tree(tree: grammar.ParseTree) -> Sum:
    return tuple(product_from_tree(sign, part.children) for sign, part in zip(tree.children[::2], tree.children[1::2]))


def parse_sum(text: str, place: Place) -> Sum:
    if _SIGNED_NUMBER.fullmatch(text):
        return constant(text)
    limits.EXPRESSION_LENGTH.check(len(text), "an argument")
    hint = "An argument is a number, a parameter or an expression of them, without blanks or a unit."
    return sum_from_tree(grammar.parse("parameters", "expression", text, place, what="an argument", hint=hint))


def parse_arguments(bracketed: str, place: Place) -> tuple[Sum, ...]:
    """Commas or blanks part the arguments, so `[a -b]` has two and `[a-b]` has one."""
    inner = bracketed[1:-1].strip()
    return tuple(parse_sum(text, place) for text in re.split(r"\s*,\s*|\s+", inner)) if inner else ()


def mode_as_parameter(name: str) -> InputError:
    hint = "Put the function of a mode in that mode's column, as in '|1 q^2', with one row for each product."
    return InputError(f"'{name}' is a mode, and not a parameter", hint=hint)


def note_spelling(text: str, place: Place, notes: Notes) -> None:
    """Warn of what reads in one way only, but is not MCTDH's syntax."""
    if _EXPONENT_WITHOUT_D.search(text):
        note_exponents(place, 1, notes)
    if match := _EXPONENT_WITHOUT_LETTER.search(text):
        cause = f"'{match[0]}' is read as a sum; if it is Fortran's way to print an exponent, put a d before the sign"
        notes.add(cause, where=str(place), kind="bare exponent")
    if _BLANK_AT_OPERATOR.search(text):
        notes.add("blanks around * / or ^ are read over; MCTDH does not allow them", where=str(place))


def note_exponents(place: Place, count: int, notes: Notes) -> None:
    notes.add(
        "an exponent written with e, E or D is read as usual; MCTDH's manual allows only d in an operator file",
        where=str(place),
        count=count,
    )


@overload
def product_value(product: Product, value_of: Callable[[str], float]) -> float: ...
@overload
def product_value(product: Product, value_of: Callable[[str], complex]) -> complex: ...
def product_value(product: Product, value_of: Callable[[str], complex]) -> complex:
    """A float, or a complex number if an operand is one."""
    result: complex = product.sign
    try:
        for divides, operand, exponent in product.powers:
            value = value_of(operand) if isinstance(operand, str) else operand
            if exponent is not None:
                if not exponent.is_integer() and (isinstance(value, complex) or value < 0):
                    raise InputError(f"{value:g} to the power {exponent:g} is not a real number")
                value **= exponent
            result = result / value if divides else result * value
    except ZeroDivisionError:
        raise InputError("this divides by zero") from None
    except OverflowError:
        result = math.inf
    return _finite(result)


def sum_value(terms: Sum, value_of: Callable[[str], float]) -> float:
    total = 0.0
    for product in terms:
        total += product_value(product, value_of)
    return float(_finite(total))


def formula_value(formula: Formula | Quantity, value_of: Callable[[str], float], place: Place, notes: Notes) -> float:
    if isinstance(formula, Quantity):
        return in_atomic_units(_finite(formula.number) + 0.0, formula.unit, place, notes)
    values = [sum_value(argument, value_of) for argument in formula.arguments]
    if formula.function is None:
        return in_atomic_units(values[0], formula.unit, place, notes)
    if formula.function not in FUNCTIONS:
        hint = "Write a root as ^0.5." if formula.function.upper() == "SQRT" else nearest(formula.function, FUNCTIONS)
        raise InputError(f"there is no function '{formula.function}'", hint=f"{hint} Functions are in upper case.")
    count, function = FUNCTIONS[formula.function]
    if len(values) != count:
        raise InputError(
            f"{formula.function} takes {counted(count, 'argument')}, not {len(values)}",
            hint="Inside brackets, a blank parts arguments.",
        )
    try:
        value = float(function(*values))
    except (ValueError, OverflowError):
        raise InputError(f"{formula.function} has no finite real value at {values[0]:g}") from None
    return in_atomic_units(value, formula.unit, place, notes)


def in_atomic_units(value: float, name: str | None, place: Place, notes: Notes) -> float:
    if name is None:
        return value
    unit = UNITS.get(name.lower())
    if unit is None:
        known = [unit.name for unit in UNITS.values()]
        raise InputError(f"the unit '{name}' is not known", hint=f"{nearest(name, known)}Units: {', '.join(known)}.")
    if unit.caveat:
        notes.add(f"the unit {unit.name} is taken as {unit.formula}; {unit.caveat}", where=str(place))
    try:
        return float(_finite(unit.to_atomic(value)))
    except (ZeroDivisionError, ValueError):
        raise InputError(f"{value:g} cannot be converted from {unit.name}") from None


def _finite(value: _Number) -> _Number:
    if not cmath.isfinite(value):
        raise InputError("the value is not finite in double precision")
    return value
