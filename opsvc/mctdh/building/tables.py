"""Tables with the labels that they may use, and the surface files that those labels name."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from opsvc.base import limits
from opsvc.base.notes import Notes
from opsvc.base.text.source import Faults
from opsvc.errors import InputError, OpsvcError
from opsvc.mctdh.building.natpots import NatpotLabel
from opsvc.mctdh.definitions.labels import Label, read_labels
from opsvc.mctdh.definitions.parameters import DefinedIn, Parameters
from opsvc.mctdh.run.project import Project, only_section, statements
from opsvc.mctdh.syntax.table import Cell, Table, read_table
from opsvc.operators.keys import first_occurrences


@dataclass(eq=False)
class LabelledTable:
    """`surfaces` holds, for each srffile label that the table uses, that file's table or why it has none.

    `natpots` holds the same for the natpot labels.
    """

    table: Table
    labels: Mapping[str, Label]
    surfaces: dict[str, LabelledTable | OpsvcError] = field(default_factory=dict)
    natpots: dict[str, NatpotLabel | OpsvcError] = field(default_factory=dict)

    def used_names(self) -> Iterator[tuple[str, int]]:
        """Each name in a cell, with the first entry that has that cell."""
        first = first_occurrences(self.table.entry_cells, len(self.table.cells))
        for cell, entry in zip(self.table.cells, first.tolist()):
            yield from ((name, entry) for name, _ in cell.factors if entry >= 0)

    def used_labels(self) -> list[Label]:
        """The labels in this table's cells, and in those of its surface files."""
        tables, labels = [self], []
        for table in tables:
            labels += [table.labels[name] for name, _ in table.used_names() if name in table.labels]
            tables += {s: None for s in table.surfaces.values() if isinstance(s, LabelledTable) and s not in tables}
        return labels


class LabelResolver:
    """Gives a table its labels, and reads the surface files that it uses.

    Those files define parameters too, so this comes before any parameter is evaluated.
    """

    def __init__(self, project: Project, parameters: Parameters, notes: Notes, faults: Faults) -> None:
        self.project, self.parameters, self.notes, self.faults = project, parameters, notes, faults
        self.overrides = read_labels(project.run_input.labels, notes)
        labels_by_file = (
            read_labels(statements(sectioned_file, "LABELS"), notes) for sectioned_file in project.inp_and_op
        )
        self.labels = dict(ChainMap(self.overrides, *labels_by_file))
        self.surface_labels: list[Label] = []
        self._surface_tables: dict[str, LabelledTable] = {}

    def resolve(self, table: Table, labels: Mapping[str, Label], path: tuple[str, ...] = ()) -> LabelledTable:
        """`path` holds the identities of the surface files through which this table was reached."""
        labelled_table = LabelledTable(table, labels)
        for name, _ in labelled_table.used_names():
            if name in labels and labels[name].symbol == "srffile" and name not in labelled_table.surfaces:
                try:
                    labelled_table.surfaces[name] = self._read_surface(labels[name], labels, path)
                except OpsvcError as error:
                    labelled_table.surfaces[name] = error
            elif name in labels and labels[name].symbol == "natpot" and name not in labelled_table.natpots:
                try:
                    labelled_table.natpots[name] = NatpotLabel.read(labels[name], self.project, self.notes)
                except OpsvcError as error:
                    labelled_table.natpots[name] = error
        return labelled_table

    def _read_surface(self, label: Label, outer_labels: Mapping[str, Label], path: tuple[str, ...]) -> LabelledTable:
        sectioned_file, identity = self.project.surface(label, self.notes)
        name = sectioned_file.source.name
        if identity in path:
            raise InputError(
                f"the surface file '{name}' includes itself", hint="Remove the label that closes the circle."
            )
        if identity not in self._surface_tables:
            limits.SURFACE_DEPTH.check(len(path) + 1, f"'{name}'")
            limits.SURFACE_FILES.check(len(self._surface_tables) + 1)
            parts = [section for section in sectioned_file.of_kind("HAMILTONIAN") if not section.name]
            if not parts:
                raise InputError(f"the surface file '{name}' has no HAMILTONIAN-SECTION")
            self.parameters.read(statements(sectioned_file, "PARAMETER"), DefinedIn.SURFACE_FILE)
            file_labels = read_labels(statements(sectioned_file, "LABELS"), self.notes)
            self.surface_labels += file_labels.values()
            labels = {**outer_labels, **file_labels, **self.overrides}
            self._surface_tables[identity] = self.resolve(
                read_table(only_section(parts), self.notes, self.faults), labels, (*path, identity)
            )
        return self._surface_tables[identity]


def implied_table(label: Label, mode: str) -> Table:
    """The one row that such a label stands for."""
    assert label.place.source is not None
    zero, line = np.zeros(1, dtype=int), np.array([label.place.line])
    cells = [Cell((1,), 0, ((label.name, None),))]
    return Table(
        source=label.place.source,
        names=(mode,),
        lines=line,
        numbers=np.ones(1),
        symbolic={},
        cells=cells,
        entry_rows=zero,
        entry_cells=zero,
        entry_columns=zero,
        entry_lines=line,
    )
