"""The operator that a cell stands for, once its labels and symbols are looked up."""

from __future__ import annotations

from dataclasses import dataclass

from opsvc.base.notes import Notes
from opsvc.base.text.source import Place
from opsvc.errors import InputError, OpsvcError
from opsvc.mctdh.building.natpots import NatpotLabel
from opsvc.mctdh.building.tables import LabelledTable
from opsvc.mctdh.definitions.labels import Label
from opsvc.mctdh.definitions.parameters import Parameters
from opsvc.mctdh.symbols import catalogue
from opsvc.mctdh.symbols.symbol import Call
from opsvc.mctdh.syntax import expressions
from opsvc.mctdh.syntax.table import Cell


@dataclass(frozen=True, eq=False)
class CellOperator:
    """A cell: `scalar` times the product of `calls`, or the rows of a `surface` file, or a `natpot`.

    A `fault` counts only in a row that is kept. `modes_unknown` marks a faulty cell that may act on other
    modes than those of its columns, so that its row cannot be dropped for them. `context` quotes the
    cell's labels, and starts its error messages.
    """

    scalar: complex = 1.0
    calls: tuple[Call, ...] = ()
    surface: LabelledTable | None = None
    fault: OpsvcError | None = None
    modes_unknown: bool = False
    context: str = ""
    natpot: NatpotLabel | None = None

    @property
    def acts(self) -> bool:
        """Whether it is more than a number."""
        return bool(self.calls or self.surface or self.natpot or self.fault)

    @property
    def is_multimode(self) -> bool:
        return bool(self.surface or self.natpot or (self.calls and self.calls[0].symbol.form == "several"))


def cell_operator(
    cell: Cell, labelled_table: LabelledTable, place: Place, *, parameters: Parameters, notes: Notes
) -> CellOperator:
    scalar: complex = 1.0
    calls: list[Call] = []
    surfaces: list[LabelledTable] = []
    citations = [labelled_table.labels[name].citation for name, _ in cell.factors if name in labelled_table.labels]
    context = f"{', '.join(citations[:3])}: " if citations else ""
    for name, power in cell.factors:
        label = labelled_table.labels.get(name)
        try:
            if label and name in labelled_table.natpots:
                return CellOperator(natpot=_natpot_of_cell(labelled_table.natpots[name], cell, label), context=context)
            if name in labelled_table.surfaces:
                surfaces.append(
                    _surface_of_cell(
                        labelled_table.surfaces[name],
                        cell,
                        labelled_table.labels[name].power if power is None else power,
                    )
                )
                continue
            call = (
                _call_of_label(label, labelled_table, parameters, notes)
                if label
                else _call_of_symbol(name, labelled_table, place, parameters=parameters, notes=notes)
            )
            if power not in (None, 1) and call.power != 1 and call.symbol.is_local:
                notes.add("a label with an exponent has another in the table; the two are multiplied", where=str(place))
            call = catalogue.with_power(call, power)
            if call.name == "I" and call.power.is_integer():
                scalar *= (1, 1j, -1, -1j)[int(call.power) % 4]
            elif call.name != "1":
                calls.append(call)
        except OpsvcError as error:
            modes_unknown = label is not None and (
                label.symbol == "natpot" or not (cell.columns or catalogue.find(label.symbol))
            )
            return CellOperator(
                fault=error, modes_unknown=modes_unknown, context=f"{label.citation}: " if label else ""
            )
    if len({call.symbol.form == "several" for call in calls}) > 1:
        fault = InputError("a function of several modes cannot share its cell with an operator of one")
        return CellOperator(fault=fault, context=context)
    return CellOperator(scalar, tuple(calls), surfaces[0] if surfaces else None, context=context)


def _surface_of_cell(surface: LabelledTable | OpsvcError, cell: Cell, power: float | None) -> LabelledTable:
    if isinstance(surface, OpsvcError):
        raise surface
    if power not in (None, 1) or sum(name not in ("1", "I") for name, _ in cell.factors) > 1:
        raise InputError("a surface file stands for rows, so it takes no power and no other factor in its cell")
    return surface


def _natpot_of_cell(natpot: NatpotLabel | OpsvcError, cell: Cell, label: Label) -> NatpotLabel:
    if isinstance(natpot, OpsvcError):
        raise natpot
    if len(cell.factors) > 1 or not {cell.factors[0][1], label.power} <= {None, 1}:
        raise InputError("a natpot stands for many terms, so it takes no power and no other factor in its cell")
    return natpot


def _call_of_symbol(
    name: str, labelled_table: LabelledTable, place: Place, *, parameters: Parameters, notes: Notes
) -> Call:
    call = catalogue.make_call(name, None, None, lambda text: notes.add(text, where=str(place)))
    if call is not None:
        return call
    if name in parameters.definitions or name.replace(".", "", 1).isdigit():
        hint = "Numbers and parameters belong in the coefficient; a column's number needs an operator after it."
        raise InputError(f"'{name}' is a number, but a cell holds operators", hint=hint)
    hint = catalogue.suggestion(name, labelled_table.labels) + "Define it in the LABELS-SECTION. " + catalogue.COMPILED
    raise InputError(f"'{name}' is neither a label nor a symbol that opsvc knows", hint=hint)


def _call_of_label(label: Label, labelled_table: LabelledTable, parameters: Parameters, notes: Notes) -> Call:
    if label.fault is not None:
        raise label.fault
    if catalogue.find(label.name) and (label.symbol, label.arguments, label.power) != (label.name, None, None):
        raise InputError(f"'{label.name}' is a built-in symbol, so it cannot be a label too", hint="Rename the label.")
    arguments = None
    if label.arguments is not None:
        arguments = tuple(expressions.sum_value(argument, parameters.value) for argument in label.arguments)
    where = str(label.place)
    call = catalogue.make_call(label.symbol, arguments, label.options, lambda text: notes.add(text, where=where))
    if call is None and label.symbol in labelled_table.labels and label.symbol != label.name:
        raise InputError("what MCTDH does with a label of a label is not known", hint="Repeat the definition.")
    if call is None:
        hint = catalogue.suggestion(label.symbol) + catalogue.COMPILED
        raise InputError(f"'{label.symbol}' is not a symbol that opsvc knows", hint=hint)
    return catalogue.with_power(call, label.power)
