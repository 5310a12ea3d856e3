"""Definitions and cells that were read, as text again."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from opsvc.mctdh.definitions.labels import Label
from opsvc.mctdh.definitions.parameters import Definition, needed_by
from opsvc.mctdh.syntax import grammar
from opsvc.mctdh.syntax.expressions import Product, Quantity, Sum
from opsvc.mctdh.syntax.table import Cell


def _exponent(power: float | None) -> str:
    return "" if power is None else f"^{int(power) if power == int(power) else grammar.number_text(power)}"


def _product(product: Product) -> str:
    words = (
        ("/" if divides else "*")
        + (operand if isinstance(operand, str) else grammar.number_text(operand))
        + _exponent(exponent)
        for divides, operand, exponent in product.powers
    )
    return ("-" if product.sign < 0 else "+") + "".join(words)[1:]


def product_text(product: Product) -> str:
    return _product(product).removeprefix("+")


def _sums(sums: Sequence[Sum]) -> str:
    return ",".join("".join(map(_product, products)).removeprefix("+") for products in sums)


def parameter_lines(definitions: Mapping[str, Definition], used: Iterable[str] | None = None) -> list[str]:
    """All, or those that the `used` names need. Each comes after those that it needs."""
    wanted = definitions.keys() if used is None else set(used)
    in_order = needed_by([name for name in definitions if name in wanted], definitions)
    return [_parameter_line(definitions[name]) for name in in_order if name in definitions]


def _parameter_line(definition: Definition) -> str:
    formula = definition.formula
    assert formula is not None  # the reader refuses a line that is no definition
    if isinstance(formula, Quantity):
        text = grammar.number_text(formula[0])
    else:
        text = f"{formula.function}[{_sums(formula.arguments)}]" if formula.function else _sums(formula.arguments)
    return f"{definition.name} = {text}" + (f", {formula.unit}" if formula.unit else "")


def label_definition(label: Label) -> str:
    arguments = "" if label.arguments is None else f"[{_sums(label.arguments)}]"
    options = "" if label.options is None else f"{{{label.options}}}"
    return label.symbol + arguments + options + _exponent(label.power)


def data_text(text: str) -> str:
    """A data file with its numbers spelt as MCTDH wants them."""
    number = rf"(?<!\S)[+-]?{grammar.NUMBER}(?!\S)"
    return re.sub(number, lambda match: grammar.number_text(grammar.number(match[0])), text)


def cell_text(cell: Cell, word_for: Callable[[str], str]) -> str:
    return "*".join(word_for(name) + _exponent(power) for name, power in cell.factors)
