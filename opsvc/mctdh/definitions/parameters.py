"""The parameters of all files. The first definition of a name wins, and only those in use are evaluated."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from opsvc.base import limits
from opsvc.base.notes import Notes
from opsvc.base.text.source import Faults, Place
from opsvc.errors import InputError, OpsvcError, nearest
from opsvc.mctdh.syntax import expressions, grammar
from opsvc.mctdh.syntax.expressions import Formula, Power, Product, Quantity, mode_as_parameter
from opsvc.mctdh.syntax.units import NONLINEAR_UNITS

_PLAIN = re.compile(
    rf"[ \t]*+({grammar.NAME})[ \t]*+=[ \t]*+([+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++))(?:([dDeE])([+-]?[0-9]++))?"
    r"[ \t]*+(?:,[ \t]*+([A-Za-z][^\s,=;!]*+)[ \t]*+)?"
)
_HINT = "Write 'name = expression' or 'name = expression, unit', and start a comment with '#'."


class AlreadyReportedError(InputError):
    """A parameter cannot be used for a fault that is among those gathered, so this adds no message."""


class DefinedIn(Enum):
    """Where parameters are defined, in the order of precedence."""

    OPTION = auto()
    INP = auto()
    ALTER_PARAMETERS = auto()
    PARAMETER_FILE = auto()
    OP = auto()
    SURFACE_FILE = auto()


class Definition(NamedTuple):
    """`formula` is None in a line with a syntax error. `order` counts the names defined before it."""

    name: str
    formula: Formula | Quantity | None
    place: Place
    origin: DefinedIn
    order: int


def parse_definitions(text: str, place: Place) -> list[tuple[str, Formula | Quantity]]:
    """A line's definitions, by the grammar."""
    parsed = []
    tree = grammar.parse("parameters", "definitions", text, place, what="a parameter definition", hint=_HINT)
    for definition in tree.children:
        name, value, unit = definition.children
        if unit is not None and unit[0].isdigit():
            raise grammar.syntax_error(text, unit.start_pos, place, what="a parameter definition", hint=_HINT)
        if value.data == "call":
            arguments, function = (expressions.parse_arguments(value.children[1], place), str(value.children[0]))
        else:
            arguments, function = (expressions.sum_from_tree(value),), None
        formula = Formula(arguments, function, None if unit is None else str(unit))
        parsed.append((str(name), expressions.simplified(formula)))
    return parsed


def plain_definition(text: str) -> tuple[str, Quantity, bool] | None:
    """A shortcut for `name = number, unit`, of which real files have as many as they have rows.

    It also says whether the number is spelt as MCTDH wants it.
    """
    if not (match := _PLAIN.fullmatch(text)):
        return None
    name, mantissa, letter, exponent, unit = match.groups()
    return name, Quantity(float(f"{mantissa}e{exponent}" if letter else mantissa), unit), letter in (None, "d")


def needed_by(names: Iterable[str], definitions: Mapping[str, Definition]) -> list[str]:
    """These names and all that their definitions depend on, each after those that it needs."""
    ordered: dict[str, None] = {}
    entered, waiting = set(), list(names)[::-1]
    while waiting:
        name = waiting[-1]
        formula = definitions[name].formula if name in definitions and name not in entered else None
        if formula is None:
            ordered[waiting.pop()] = None
        else:
            entered.add(name)
            waiting += [other for other in formula.names() if other not in ordered]
    return list(ordered)


def _renamed(formula: Formula, old: str, new: str) -> Formula:
    def in_product(product: Product) -> Product:
        powers = tuple(power._replace(operand=new) if power.operand == old else power for power in product.powers)
        return product._replace(powers=powers)

    return replace(formula, arguments=tuple(tuple(map(in_product, argument)) for argument in formula.arguments))


def _as_multiple(formula: Formula, name: str, old: Formula | Quantity | None) -> Quantity | None:
    """`0.5*name` as one number in the unit of the old one, if it is of that kind."""
    if not isinstance(old, Quantity) or str(old.unit).lower() in NONLINEAR_UNITS:
        return None
    if formula.function or formula.unit or len(formula.arguments[0]) > 1 or list(formula.names()) != [name]:
        return None
    if Power(False, name, None) not in formula.arguments[0][0].powers:
        return None
    return Quantity(expressions.product_value(formula.arguments[0][0], lambda _: old.number), old.unit)


class Parameters:
    """`definitions` holds each name's first definition and `ignored` the later ones; `values` holds those in use."""

    def __init__(self, notes: Notes, faults: Faults) -> None:
        self.definitions: dict[str, Definition] = {}
        self.ignored: list[Definition] = []
        self.values = {"PI": math.pi}
        self.mode_names: frozenset[str] = frozenset()
        self._failures: dict[str, OpsvcError] = {}
        self._notes, self._faults = notes, faults

    def read(self, statements: Iterable[tuple[Place, str]], origin: DefinedIn) -> None:
        """Add definitions. Call this in the order of precedence."""
        for place, text in statements:
            if plain := plain_definition(text):
                name, quantity, is_well_spelt = plain
                self._define(name, quantity, place, origin)
                if not is_well_spelt and origin is not DefinedIn.OPTION:
                    expressions.note_exponents(place, 1, self._notes)
                continue
            line_definitions = None
            with self._faults.catching(), place.locating_errors():
                line_definitions = self._parse(text, place)
            if line_definitions is None:
                for name in re.findall(rf"(?<!\S)({grammar.NAME})[ \t]*=", text[: grammar.SEARCHED_LENGTH]):
                    self._define(name, None, place, origin)
                continue
            if origin is not DefinedIn.OPTION:
                expressions.note_spelling(text, place, self._notes)
            for name, formula in line_definitions:
                self._define(name, formula, place, origin)

    def _parse(self, text: str, place: Place) -> list[tuple[str, Formula | Quantity]]:
        limits.EXPRESSION_LENGTH.check(max(map(len, text.split("="))), "this definition")
        if ";" in text:
            self._notes.add("';' is read as a blank, which is not confirmed for MCTDH", where=str(place))
        text = grammar.without_cancelled(text, place).replace(";", " ")
        return parse_definitions(text, place) if text.strip() else []

    def _define(self, name: str, formula: Formula | Quantity | None, place: Place, origin: DefinedIn) -> None:
        definition = Definition(name, formula, place, origin, len(self.definitions))
        if name == "PI" or self.definitions.setdefault(name, definition) is not definition:
            self.ignored.append(definition)

    def refer_to_old_values(self) -> None:
        """Let an option's own name in its value stand for the files' definition, which gets a new name if need be."""
        for name, new in list(self.definitions.items()):
            if new.origin is not DefinedIn.OPTION or not isinstance(new.formula, Formula):
                continue
            old = next((definition for definition in self.ignored if definition.name == name), None)
            if old is None or name not in new.formula.names():
                continue
            with new.place.locating_errors():
                formula: Formula | Quantity | None = _as_multiple(new.formula, name, old.formula)
            if formula is None:
                alias = next(n for k in itertools.count() if (n := f"{name}.{k}") not in self.definitions)
                self.definitions[alias], formula = old._replace(name=alias), _renamed(new.formula, name, alias)
            self.definitions[name] = new._replace(formula=formula)

    def optional(self, name: str) -> float | None:
        return self.value(name) if name in self.definitions else self.values.get(name)

    def value(self, name: str) -> float:
        if name not in self.values:
            definition = self.definitions.get(name)
            if definition is None:
                raise self._undefined(name)
            if isinstance(definition.formula, Quantity):  # it needs no other, and most are like it
                self._store_value(definition, definition.formula)
            else:
                self._evaluate(name)
        return self.values[name]

    def _undefined(self, name: str) -> InputError:
        if name in self.mode_names:
            return mode_as_parameter(name)
        if name == "I":
            return InputError("'I' is an operator, and parameters are real", hint="Put 'I*' in the row's coefficient.")
        hint = nearest(name, self.definitions) + "Define it in the PARAMETER-SECTION, or with -p NAME=VALUE."
        return InputError(f"the parameter '{name}' is not defined", hint=hint)

    def _evaluate(self, wanted: str) -> None:
        """Depth first without recursion, as a chain of definitions may be long."""
        path = {wanted: None}
        try:
            while path:
                definition = self.definitions[next(reversed(path))]
                if definition.name in self._failures:
                    raise self._failures[definition.name]
                needed = self._try_to_evaluate(definition, path)
                if needed is None:
                    path.popitem()
                else:
                    path[needed] = None
        except OpsvcError as error:
            self._failures.update(dict.fromkeys(path, error))
            raise

    def _try_to_evaluate(self, definition: Definition, path: dict[str, None]) -> str | None:
        """Evaluate one definition, or name the parameter that must come first."""
        formula, place = definition.formula, definition.place
        if formula is None:
            raise AlreadyReportedError
        for name in formula.names():
            if name != "PI" and name not in self.definitions:
                raise place.locate(self._undefined(name), name)
            if name in path:
                hint = "The first definition of a name is the only one, so give the new value a new name."
                raise place.error(f"the parameter '{name}' is defined through itself", hint, name)
            if name not in self.values:
                return name
        self._store_value(definition, formula)
        for name in formula.names():
            if name != "PI" and self.definitions[name].order > definition.order and place.source:
                text = f"'{name}' is used before its definition; that value is taken, but MCTDH may not take it"
                self._notes.add(text, where=str(place), kind="used before definition")
        return None

    def _store_value(self, definition: Definition, formula: Formula | Quantity) -> None:
        try:
            self.values[definition.name] = expressions.formula_value(formula, self.value, definition.place, self._notes)
        except OpsvcError as error:
            raise definition.place.locate(error, context=f"parameter '{definition.name}': ") from None

    def differs(self, later: Definition) -> bool:
        """Whether a definition that is ignored would have given another value."""
        if later.formula is None:
            return False
        used_count, notes, self._notes = len(self.values), self._notes, Notes()
        try:
            value = expressions.formula_value(later.formula, self.value, later.place, self._notes)
            return not math.isclose(value, self.value(later.name), rel_tol=1e-14)
        except OpsvcError:
            return later.name == "PI" or later.formula != self.definitions[later.name].formula
        finally:
            self._notes = notes
            while len(self.values) > used_count:  # asking must not make a parameter count as used
                self.values.popitem()
