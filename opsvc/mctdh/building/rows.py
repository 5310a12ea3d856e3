"""A table's rows with their cells placed on modes: all that can be known of them before there is a basis."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opsvc.base.notes import Notes, counted, listing
from opsvc.base.text.source import MOST_FAULTS_PER_CHECK, Faults, Place
from opsvc.errors import InputError, OpsvcError, nearest
from opsvc.mctdh.building.cells import CellOperator, cell_operator
from opsvc.mctdh.building.modes import TIME, DropReason, Modes
from opsvc.mctdh.building.tables import LabelledTable
from opsvc.mctdh.definitions.parameters import Parameters
from opsvc.mctdh.symbols.angular import is_angular
from opsvc.mctdh.symbols.several import mode_counts
from opsvc.operators.keys import first_occurrences
from opsvc.operators.matrices import Array


@dataclass(frozen=True, eq=False)
class CellOnModes:
    """A cell's operator on its modes. Its errors point at `word` in the first line where it stands on them."""

    operator: CellOperator
    modes: tuple[str, ...]
    place: Place
    word: str

    def locate(self, error: OpsvcError) -> OpsvcError:
        return self.place.locate(error, self.word, self.operator.context)


@dataclass(frozen=True, eq=False)
class KeptRows:
    """The rows of a table that are not dropped.

    Row r here is row kept[r] of the table, and scalars[r] is the product of its cells' numbers, such as I.
    Of the entries that are more than a number, entry e puts cells[entry_cells[e]] in row entry_rows[e].
    """

    labelled_table: LabelledTable
    kept: Array
    scalars: Array
    cells: list[CellOnModes]
    entry_rows: Array
    entry_cells: Array


class ModeAssignment:
    """Finds the modes of every cell of the tables that are added, and drops the rows that act on a dropped mode."""

    def __init__(self, modes: Modes, parameters: Parameters, notes: Notes, faults: Faults) -> None:
        self.modes, self.parameters, self.notes, self.faults = modes, parameters, notes, faults
        self.rows_by_table: dict[LabelledTable, KeptRows] = {}
        self.dropped_row_counts: defaultdict[DropReason, int] = defaultdict(int)

    def all_cells(self) -> Iterator[CellOnModes]:
        return (cell for rows in self.rows_by_table.values() for cell in rows.cells)

    def add(self, labelled_table: LabelledTable) -> KeptRows:
        """Add a table, and the surface files that its kept rows use."""
        if labelled_table not in self.rows_by_table:
            rows = self._assign(labelled_table)
            for cell in rows.cells:
                if cell.operator.fault is not None:
                    self.faults.add(cell.locate(cell.operator.fault))
                elif cell.operator.surface is not None:
                    self.add(cell.operator.surface)
            self.rows_by_table[labelled_table] = rows
        return self.rows_by_table[labelled_table]

    def _assign(self, labelled_table: LabelledTable) -> KeptRows:
        table, width = labelled_table.table, len(labelled_table.table.names)
        # The same text in the same column is looked up once, however many rows have it.
        keys, cell_of_entry = _number_distinct(table.entry_cells.astype(np.int64) * width + table.entry_columns)
        first_entries = first_occurrences(cell_of_entry, len(keys))
        operators: dict[object, CellOperator] = {}
        cells = []
        for key, entry in zip(keys.tolist(), first_entries.tolist()):
            written_cell, place = table.cells[key // width], table.entry_place(entry)
            signature = (written_cell.factors, bool(written_cell.columns))
            if signature not in operators:
                operators[signature] = cell_operator(
                    written_cell, labelled_table, place, parameters=self.parameters, notes=self.notes
                )
            columns = [c - 1 for c in written_cell.columns] or list(range(key % width, key % width + written_cell.span))
            word = next(
                (name for name, _ in written_cell.factors if name in labelled_table.labels), written_cell.factors[0][0]
            )
            cell = CellOnModes(operators[signature], tuple(table.names[c] for c in columns), place, word)
            try:
                cells.append(self._with_all_modes(cell, table.names[columns[0] :], numbered=bool(written_cell.columns)))
            except InputError as error:
                faulty = CellOperator(
                    fault=error, modes_unknown=cell.operator.natpot is not None, context=cell.operator.context
                )
                cells.append(CellOnModes(faulty, cell.modes, place, word))

        scalars = np.ones(len(table.lines))
        if any(cell.operator.scalar != 1 for cell in cells):
            scalars = scalars.astype(complex)
            np.multiply.at(scalars, table.entry_rows, np.array([cell.operator.scalar for cell in cells])[cell_of_entry])
        keep = self._kept_rows(cells, cell_of_entry, table.entry_rows, len(table.lines))
        acting_entries = (
            np.array([cell.operator.acts for cell in cells], dtype=bool)[cell_of_entry] & keep[table.entry_rows]
        )
        acting_cells, entry_cells = _number_distinct(cell_of_entry[acting_entries])
        entry_rows = (np.cumsum(keep, dtype=np.int32) - 1)[table.entry_rows[acting_entries]]
        rows = KeptRows(
            labelled_table,
            kept=np.flatnonzero(keep),
            scalars=scalars[keep],
            cells=[cells[index] for index in acting_cells],
            entry_rows=entry_rows,
            entry_cells=entry_cells,
        )
        self._check_overlaps(rows)
        self._check_natpots(rows)
        return rows

    def _with_all_modes(self, cell: CellOnModes, columns_from_here: tuple[str, ...], *, numbered: bool) -> CellOnModes:
        """Settle the modes of a cell that may act on several. `columns_from_here` starts with its first column."""
        operator, modes = cell.operator, cell.modes
        if operator.surface is not None:
            modes = operator.surface.table.names
            self._check_surface(cell, modes)
        elif operator.natpot is not None:
            modes = operator.natpot.modes(modes, self.modes.known, numbered=numbered)
        elif operator.is_multimode:
            counts = set.intersection(*(set(mode_counts(call) or range(1, 100)) for call in operator.calls))
            if len(modes) == 1 and not (numbered and 1 in counts):
                grid_modes = [name for name in columns_from_here if name != TIME]
                count_is_fixed = any(map(mode_counts, operator.calls))
                if not numbered:
                    modes = tuple(grid_modes[: min(counts, default=0)] if count_is_fixed else grid_modes)
                if len(modes) > 1:
                    text = f"'{cell.word}' names no columns, and is taken to act on {listing(modes)}"
                    self.notes.add(text, where=str(cell.place))
            if len(modes) not in counts or TIME in modes or len(set(modes)) < len(modes):
                raise InputError(
                    f"{operator.calls[0].name} cannot act on {listing(modes) or 'no mode'}",
                    hint=f"Name {counted(min(counts, default=2), 'different mode')} or as many as it takes, "
                    "as in '|1&2 V'. Time cannot be one of them.",
                )
        elif len(modes) > 1 and operator.calls and not any(map(is_angular, operator.calls)):
            raise InputError(f"{operator.calls[0].name} acts on one mode, but its cell spans {len(modes)} columns")
        return CellOnModes(operator, modes, cell.place, cell.word)

    def _check_surface(self, cell: CellOnModes, names: tuple[str, ...]) -> None:
        for name in names:
            if name != TIME and name not in self.modes.known:
                hint = nearest(name, self.modes.known) + "Modes are matched by name: rename it in one of the files."
                raise InputError(f"the surface file has a mode '{name}' that this operator lacks", hint=hint)
        if (len(cell.modes) > 1 or len(names) == 1) and set(cell.modes) != set(names):
            raise InputError(f"the cell names {listing(cell.modes)}, but the surface file has {listing(names)}")
        if cell.modes[0] not in names:
            text = f"the cell stands on '{cell.modes[0]}', but its surface file is taken to act on {listing(names)}"
            self.notes.add(text, where=str(cell.place))
        if len(cell.modes) > 1 and cell.modes != names:
            text = "the cell and its surface file list the modes in different orders; they are matched by name"
            self.notes.add(text, where=str(cell.place))

    def _kept_rows(self, cells: list[CellOnModes], cell_of_entry: Array, entry_rows: Array, count: int) -> Array:
        keep = np.ones(count, dtype=bool)
        for reason in dict.fromkeys(self.modes.dropped.values()):
            drops = [
                cell.operator.acts
                and not (cell.operator.modes_unknown or cell.operator.surface)  # a surface's rows are judged one by one
                and any(self.modes.dropped.get(name) is reason for name in cell.modes)
                for cell in cells
            ]
            before = np.count_nonzero(keep)
            keep[entry_rows[np.array(drops, dtype=bool)[cell_of_entry]]] = False
            self.dropped_row_counts[reason] += int(before - np.count_nonzero(keep))
        return keep

    def note_dropped(self) -> None:
        for reason, count in self.dropped_row_counts.items():
            names = [name for name, why in self.modes.dropped.items() if why is reason]
            self.notes.add(
                f"{reason.value} {listing(names)}: dropped, with {counted(count, 'term')} acting there, as MCTDH "
                f"{'does' if reason is DropReason.NOT_ACTIVE else 'is believed to do'}. --all-modes keeps them"
            )

    def _check_natpots(self, rows: KeptRows) -> None:
        natpots = [index for index, cell in enumerate(rows.cells) if cell.operator.natpot]
        counts = np.bincount(rows.entry_rows[np.isin(rows.entry_cells, natpots)]) if natpots else np.zeros(0)
        for row in rows.kept[np.flatnonzero(counts > 1)[:MOST_FAULTS_PER_CHECK]]:
            place = rows.labelled_table.table.row_place(row)
            self.faults.add(place.error("a row takes only one natpot, as in MCTDH", "Fit their product."))

    def _check_overlaps(self, rows: KeptRows) -> None:
        """No mode may be acted on by two cells of a row."""
        mode_numbers = {name: k for k, name in enumerate([*self.modes.known, TIME])}
        width = len(mode_numbers)
        keys = [
            rows.entry_rows * np.int64(width)
            + np.array([mode_numbers[cell.modes[0]] for cell in rows.cells], dtype=int)[rows.entry_cells]
        ]
        for index, cell in enumerate(rows.cells):
            if len(cell.modes) > 1:
                rows_with_cell = rows.entry_rows[rows.entry_cells == index]
                keys += [rows_with_cell * np.int64(width) + mode_numbers[name] for name in cell.modes[1:]]
        all_keys = np.concatenate(keys) if len(keys) > 1 else keys[0]
        if (all_keys[1:] <= all_keys[:-1]).any():
            all_keys.sort()
            for key in all_keys[1:][np.diff(all_keys) == 0][:MOST_FAULTS_PER_CHECK].tolist():
                self.faults.add(
                    rows.labelled_table.table.row_place(rows.kept[key // width]).error(
                        f"two cells of this row act on mode '{list(mode_numbers)[key % width]}'",
                        "What MCTDH does with that is not known. Write their product in one cell, as in q*dq.",
                    )
                )


def _number_distinct(keys: Array) -> tuple[Array, Array]:
    """The distinct keys, and each key's number among them; by a table where that is small."""
    if not len(keys) or keys.max() > 4 * len(keys) + 10_000:
        distinct, inverse = np.unique(keys, return_inverse=True)
        return distinct, inverse
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[keys]
