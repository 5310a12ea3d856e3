"""Tables with the labels that they may use, and what their cells mean."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from opsvc import limits
from opsvc.errors import InputError, OpsvcError
from opsvc.mctdh.definitions.labels import Label, read_labels
from opsvc.mctdh.definitions.parameters import Parameters
from opsvc.mctdh.run.project import Project, single, statements
from opsvc.mctdh.symbols import catalogue
from opsvc.mctdh.symbols.symbol import Call
from opsvc.mctdh.syntax import expressions
from opsvc.mctdh.syntax.table import Cell, Table, read_table
from opsvc.notes import Notes
from opsvc.text.source import Faults, Place


@dataclass(frozen=True, eq=False)
class Meaning:
    """A cell: `scalar` times the product of `calls`, or times the rows of a `surface` file.

    A `fault` counts only in a row that is kept. `anywhere` marks a faulty one that may act on other
    modes than those of its columns, so that its row cannot be dropped for them.
    """

    scalar: complex = 1.0
    calls: tuple[Call, ...] = ()
    surface: Sheet | None = None
    fault: OpsvcError | None = None
    anywhere: bool = False
    context: str = ""

    @property
    def acts(self) -> bool:
        return bool(self.calls or self.surface or self.fault)

    @property
    def spans(self) -> bool:
        return bool(self.surface or (self.calls and self.calls[0].symbol.form == "several"))


@dataclass(eq=False)
class Sheet:
    table: Table
    labels: Mapping[str, Label]
    surfaces: dict[str, Sheet | OpsvcError] = field(default_factory=dict)

    def used_names(self) -> Iterator[tuple[str, int]]:
        """Each name in a cell, with the first entry that has that cell."""
        first = np.full(len(self.table.cells), -1)
        first[self.table.entry_cells[::-1]] = np.arange(len(self.table.entry_cells))[::-1]
        for cell, entry in zip(self.table.cells, first.tolist()):
            yield from ((name, entry) for name, _ in cell.factors if entry >= 0)


class Loader:
    """Reads the surface files that a table uses, whose parameters join the pool before any is evaluated."""

    def __init__(self, project: Project, parameters: Parameters, notes: Notes, faults: Faults) -> None:
        self.project, self.parameters, self.notes, self.faults = project, parameters, notes, faults
        self.overrides = read_labels(project.run_input.labels, notes)
        own = (read_labels(statements(layout, "LABELS"), notes) for layout in project.layouts)
        self.labels = dict(ChainMap(self.overrides, *own))
        self.of_surfaces: list[Label] = []
        self._files: dict[str, Sheet] = {}

    def sheet(self, table: Table, labels: Mapping[str, Label], path: tuple[str, ...] = ()) -> Sheet:
        sheet = Sheet(table, labels)
        for name, _ in sheet.used_names():
            if name in labels and labels[name].symbol == "srffile" and name not in sheet.surfaces:
                try:
                    sheet.surfaces[name] = self._surface(labels[name], labels, path)
                except OpsvcError as error:
                    sheet.surfaces[name] = error
        return sheet

    def _surface(self, label: Label, outer: Mapping[str, Label], path: tuple[str, ...]) -> Sheet:
        layout = self.project.surface(label, self.notes)
        name = layout.source.name
        if name in path:
            raise InputError(
                f"the surface file '{name}' includes itself", hint="Remove the label that closes the circle."
            )
        if name not in self._files:
            limits.SURFACE_DEPTH.check(len(path) + 1, f"'{name}'")
            limits.SURFACE_FILES.check(len(self._files) + 1)
            parts = [section for section in layout.of("HAMILTONIAN") if not section.name]
            if not parts:
                raise InputError(f"the surface file '{name}' has no HAMILTONIAN-SECTION")
            self.parameters.read(statements(layout, "PARAMETER"), name)
            own = read_labels(statements(layout, "LABELS"), self.notes)
            self.of_surfaces += own.values()
            labels = {**outer, **own, **self.overrides}
            self._files[name] = self.sheet(read_table(single(parts), self.notes, self.faults), labels, (*path, name))
        return self._files[name]


def implied_mode(label: str, modes: Collection[str]) -> str | None:
    """The mode on which a label named `anything_<mode>` adds a term by itself."""
    return next((label[at + 1 :] for at, c in enumerate(label) if c == "_" and label[at + 1 :] in modes), None)


def implied_table(label: Label, mode: str) -> Table:
    """The one row that such a label stands for."""
    assert label.place.source is not None
    zero, line = np.zeros(1, dtype=int), np.array([label.place.line])
    cells = [Cell((1,), 0, ((label.name, None),))]
    return Table(label.place.source, (mode,), line, np.ones(1), {}, cells, zero, zero, zero, line)


def meaning(cell: Cell, sheet: Sheet, parameters: Parameters, place: Place, notes: Notes) -> Meaning:
    scalar: complex = 1.0
    calls: list[Call] = []
    surfaces: list[Sheet] = []
    quoted = [sheet.labels[name].quoted for name, _ in cell.factors if name in sheet.labels]
    context = f"{quoted[0]}: " if len(quoted) == 1 else f"{', '.join(quoted[:3])}: " if quoted else ""
    for name, power in cell.factors:
        label = sheet.labels.get(name)
        try:
            if name in sheet.surfaces:
                surfaces.append(
                    _surface(sheet.surfaces[name], cell, sheet.labels[name].power if power is None else power)
                )
                continue
            call = (
                _labelled(label, sheet, parameters, notes)
                if label
                else _built_in(name, sheet, parameters, place, notes)
            )
            if power not in (None, 1) and call.power != 1 and call.symbol.is_local:
                notes.add("a label with an exponent has another in the table; the two are multiplied", where=str(place))
            call = catalogue.raised(call, power)
            if call.name == "I" and call.power.is_integer():
                scalar *= (1, 1j, -1, -1j)[int(call.power) % 4]
            elif call.name != "1":
                calls.append(call)
        except OpsvcError as error:
            loose = label is not None and (
                label.symbol == "natpot" or not (cell.columns or catalogue.find(label.symbol))
            )
            return Meaning(fault=error, anywhere=loose, context=f"{label.quoted}: " if label else "")
    if len({call.symbol.form == "several" for call in calls}) > 1:
        fault = InputError("a function of several modes cannot share its cell with an operator of one")
        return Meaning(fault=fault, context=context)
    return Meaning(scalar, tuple(calls), surfaces[0] if surfaces else None, context=context)


def _surface(loaded: Sheet | OpsvcError, cell: Cell, power: float | None) -> Sheet:
    if isinstance(loaded, OpsvcError):
        raise loaded
    if power not in (None, 1) or sum(name not in ("1", "I") for name, _ in cell.factors) > 1:
        raise InputError("a surface file stands for rows, so it takes no power and no other factor in its cell")
    return loaded


def _built_in(name: str, sheet: Sheet, parameters: Parameters, place: Place, notes: Notes) -> Call:
    call = catalogue.make_call(name, None, None, lambda text: notes.add(text, where=str(place)))
    if call is not None:
        return call
    if name in parameters.definitions or name.replace(".", "", 1).isdigit():
        hint = "Numbers and parameters belong in the coefficient; a column's number needs an operator after it."
        raise InputError(f"'{name}' is a number, but a cell holds operators", hint=hint)
    hint = catalogue.suggestion(name, sheet.labels) + "Define it in the LABELS-SECTION. " + catalogue.COMPILED
    raise InputError(f"'{name}' is neither a label nor a symbol that opsvc knows", hint=hint)


def _labelled(label: Label, sheet: Sheet, parameters: Parameters, notes: Notes) -> Call:
    if label.fault is not None:
        raise label.fault
    if catalogue.find(label.name) and (label.symbol, label.arguments, label.power) != (label.name, None, None):
        raise InputError(f"'{label.name}' is a built-in symbol, so it cannot be a label too", hint="Rename the label.")
    arguments = None
    if label.arguments is not None:
        arguments = tuple(expressions.sum_value(argument, parameters.value) for argument in label.arguments)
    where = str(label.place)
    call = catalogue.make_call(label.symbol, arguments, label.options, lambda text: notes.add(text, where=where))
    if call is None and label.symbol in sheet.labels and label.symbol != label.name:
        raise InputError("what MCTDH does with a label of a label is not known", hint="Repeat the definition.")
    if call is None:
        hint = catalogue.suggestion(label.symbol) + catalogue.COMPILED
        raise InputError(f"'{label.symbol}' is not a symbol that opsvc knows", hint=hint)
    return catalogue.raised(call, label.power)
