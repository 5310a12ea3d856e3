"""A sheet's rows with their cells placed on modes: all that can be known of them before there is a basis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opsvc.errors import InputError, OpsvcError, nearest
from opsvc.mctdh.building.modes import TIME, Modes
from opsvc.mctdh.building.sheets import Meaning, Sheet, meaning
from opsvc.mctdh.definitions.parameters import Parameters
from opsvc.mctdh.symbols.several import mode_counts
from opsvc.notes import Notes, counted, listing
from opsvc.operators.matrices import Array
from opsvc.text.source import Faults, Place


@dataclass(frozen=True, eq=False)
class Use:
    """A cell on its modes, with the first place where it stands there."""

    meaning: Meaning
    modes: tuple[str, ...]
    place: Place
    word: str

    def blame(self, error: OpsvcError) -> OpsvcError:
        return self.place.locate(error, self.word, self.meaning.context)


@dataclass(frozen=True, eq=False)
class Rows:
    """The table's rows numbered `kept`. Cell c of those that act is uses[cell_uses[c]], in row cell_rows[c]."""

    sheet: Sheet
    kept: Array
    scalars: Array
    uses: list[Use]
    cell_rows: Array
    cell_uses: Array


class Placer:
    def __init__(self, modes: Modes, parameters: Parameters, notes: Notes, faults: Faults) -> None:
        self.modes, self.parameters, self.notes, self.faults = modes, parameters, notes, faults
        self.placed: dict[Sheet, Rows] = {}
        self._lost: dict[str, int] = {}

    def all_uses(self) -> Iterator[Use]:
        return (use for rows in self.placed.values() for use in rows.uses)

    def place(self, sheet: Sheet) -> Rows:
        if sheet not in self.placed:
            rows = self._place(sheet)
            for use in rows.uses:
                if use.meaning.fault is not None:
                    self.faults.add(use.blame(use.meaning.fault))
                elif use.meaning.surface is not None:
                    self.place(use.meaning.surface)
            self.placed[sheet] = rows
        return self.placed[sheet]

    def _place(self, sheet: Sheet) -> Rows:
        table, width = sheet.table, len(sheet.table.names)
        keys, entry_uses = _distinct(table.entry_cells.astype(np.int64) * width + table.entry_columns)
        first = np.zeros(len(keys), dtype=np.int64)
        first[entry_uses[::-1]] = np.arange(len(entry_uses))[::-1]
        meanings: dict[object, Meaning] = {}
        uses = []
        for key, entry in zip(keys.tolist(), first.tolist()):
            cell, place = table.cells[key // width], table.entry_place(entry)
            signature = (cell.factors, bool(cell.columns))
            if signature not in meanings:
                meanings[signature] = meaning(cell, sheet, self.parameters, place, self.notes)
            columns = [c - 1 for c in cell.columns] or list(range(key % width, key % width + cell.span))
            word = next((name for name, _ in cell.factors if name in sheet.labels), cell.factors[0][0])
            use = Use(meanings[signature], tuple(table.names[c] for c in columns), place, word)
            try:
                uses.append(self._spread(use, table.names[columns[0] :], numbered=bool(cell.columns)))
            except InputError as error:
                uses.append(Use(Meaning(fault=error, context=use.meaning.context), use.modes, place, word))

        scalars = np.ones(len(table.lines))
        if any(use.meaning.scalar != 1 for use in uses):
            scalars = scalars.astype(complex)
            np.multiply.at(scalars, table.entry_rows, np.array([use.meaning.scalar for use in uses])[entry_uses])
        keep = self._kept_rows(uses, entry_uses, table.entry_rows, len(table.lines))
        entries = np.array([use.meaning.acts for use in uses], dtype=bool)[entry_uses] & keep[table.entry_rows]
        used, cell_uses = _distinct(entry_uses[entries])
        cell_rows = (np.cumsum(keep) - 1)[table.entry_rows[entries]]
        rows = Rows(sheet, np.flatnonzero(keep), scalars[keep], [uses[u] for u in used], cell_rows, cell_uses)
        self._check_overlaps(rows)
        return rows

    def _spread(self, use: Use, following: tuple[str, ...], *, numbered: bool) -> Use:
        """Settle the modes of a cell that may act on several."""
        meant, modes = use.meaning, use.modes
        if meant.surface is not None:
            modes = meant.surface.table.names
            self._check_surface(use, modes)
        elif meant.spans:
            counts = set.intersection(*(set(mode_counts(call) or range(1, 100)) for call in meant.calls))
            if len(modes) == 1 and not (numbered and 1 in counts):
                grids = [name for name in following if name != TIME]
                fixed = any(map(mode_counts, meant.calls))
                modes = tuple(grids[: min(counts, default=0)] if fixed else grids) if not numbered else modes
                if len(modes) > 1:
                    text = f"'{use.word}' names no columns, and is taken to act on {listing(modes)}"
                    self.notes.add(text, where=str(use.place))
            if len(modes) not in counts or TIME in modes or len(set(modes)) < len(modes):
                raise InputError(
                    f"{meant.calls[0].name} cannot act on {listing(modes) or 'no mode'}",
                    hint=f"Name {counted(min(counts, default=2), 'different mode')} or as many as it takes, "
                    "as in '|1&2 V'. Time cannot be one of them.",
                )
        elif len(modes) > 1 and meant.calls:
            raise InputError(f"{meant.calls[0].name} acts on one mode, but its cell spans {len(modes)} columns")
        return Use(meant, modes, use.place, use.word)

    def _check_surface(self, use: Use, names: tuple[str, ...]) -> None:
        for name in names:
            if name != TIME and name not in self.modes.known:
                hint = nearest(name, self.modes.known) + "Modes are matched by name: rename it in one of the files."
                raise InputError(f"the surface file has a mode '{name}' that this operator lacks", hint=hint)
        if (len(use.modes) > 1 or len(names) == 1) and set(use.modes) != set(names):
            raise InputError(f"the cell names {listing(use.modes)}, but the surface file has {listing(names)}")
        if use.modes[0] not in names:
            text = f"the cell stands on '{use.modes[0]}', but its surface file is taken to act on {listing(names)}"
            self.notes.add(text, where=str(use.place))
        if len(use.modes) > 1 and use.modes != names:
            text = "the cell and its surface file list the modes in different orders; they are matched by name"
            self.notes.add(text, where=str(use.place))

    def _kept_rows(self, uses: list[Use], entry_uses: Array, entry_rows: Array, count: int) -> Array:
        keep = np.ones(count, dtype=bool)
        for reason in dict.fromkeys(self.modes.dropped.values()):
            drops = [
                use.meaning.acts
                and not (use.meaning.anywhere or use.meaning.surface)  # a surface's rows are judged one by one
                and any(self.modes.dropped.get(name) == reason for name in use.modes)
                for use in uses
            ]
            before = np.count_nonzero(keep)
            keep[entry_rows[np.array(drops, dtype=bool)[entry_uses]]] = False
            self._lost[reason] = self._lost.get(reason, 0) + int(before - np.count_nonzero(keep))
        return keep

    def note_dropped(self) -> None:
        for reason, count in self._lost.items():
            names = [name for name, why in self.modes.dropped.items() if why == reason]
            self.notes.add(
                f"{reason} {listing(names)}: dropped, with {counted(count, 'term')} acting there, as MCTDH "
                f"{'does' if 'SPF' in reason else 'is believed to do'}. --all-modes keeps them"
            )

    def _check_overlaps(self, rows: Rows) -> None:
        """No mode may be acted on by two cells of a row."""
        number = {name: k for k, name in enumerate([*self.modes.known, TIME])}
        width = len(number)
        keys = [
            rows.cell_rows * width + np.array([number[use.modes[0]] for use in rows.uses], dtype=int)[rows.cell_uses]
        ]
        for index, use in enumerate(rows.uses):
            if len(use.modes) > 1:
                own = rows.cell_rows[rows.cell_uses == index]
                keys += [own * width + number[name] for name in use.modes[1:]]
        joined = np.concatenate(keys)
        if (np.diff(joined) <= 0).any():
            joined.sort()
            for key in joined[1:][np.diff(joined) == 0][:300].tolist():
                self.faults.add(
                    rows.sheet.table.row_place(rows.kept[key // width]).error(
                        f"two cells of this row act on mode '{list(number)[key % width]}'",
                        "What MCTDH does with that is not known. Write their product in one cell, as in q*dq.",
                    )
                )


def _distinct(keys: Array) -> tuple[Array, Array]:
    """The distinct keys, and each key's number among them; by a table where that is small."""
    if not len(keys) or keys.max() > 4 * len(keys) + 10_000:
        distinct, inverse = np.unique(keys, return_inverse=True)
        return distinct, inverse
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]
