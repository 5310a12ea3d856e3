"""The rows of a `Wording` one by one, the names that each depends on, and the wording of an edited operator."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from opsvc.base.notes import Notes, listing
from opsvc.base.text.source import Faults, Source
from opsvc.mctdh.definitions import spelling
from opsvc.mctdh.definitions.labels import implied_mode
from opsvc.mctdh.definitions.parameters import needed_by
from opsvc.mctdh.run.wording import Wording, modes_of
from opsvc.mctdh.symbols.operators import parameters_read_by
from opsvc.mctdh.syntax.expressions import Formula, Power, Product
from opsvc.mctdh.syntax.sections import Section
from opsvc.mctdh.syntax.table import TIME, Cell, read_table
from opsvc.operators.sop import SOP
from opsvc.operators.source import Share

_ONE = (("1", None),)


class WordedRow(NamedTuple):
    """`cells` are by the name of their column, without those that are 1."""

    coefficient: Product
    cells: Mapping[str, Cell]

    def times(self, number: complex) -> WordedRow | None:
        """None if the coefficient would be no product."""
        sign, powers = self.coefficient
        if number.imag:
            if number.real or any(power.operand == "I" for power in powers):
                return None
            number, powers = number.imag, (*powers, Power(False, "I", None))
        size, first = abs(number.real), powers[0]
        if size != 1:
            is_number = not isinstance(first.operand, str) and first.exponent is None
            powers = (Power(False, size * float(first.operand) if is_number else size, None), *powers[is_number:])
        return self._replace(coefficient=Product(-sign if number.real < 0 else sign, powers))


def worded_rows(wording: Wording) -> dict[int, WordedRow]:
    """By the number of the term. One that a label adds by itself becomes a row."""
    table = read_table(wording.section, Notes(), Faults())
    cells: list[dict[str, Cell]] = [{} for _ in table.lines]
    for row, column, cell in zip(*(a.tolist() for a in (table.entry_rows, table.entry_columns, table.entry_cells))):
        if table.cells[cell].factors != _ONE:
            cells[row][table.names[column]] = table.cells[cell]
    numbers, rows = table.numbers.tolist(), {}
    for row, term in zip(wording.rows.tolist(), wording.terms.tolist()):
        number = Product(-1.0 if numbers[row] < 0 else 1.0, (Power(False, abs(numbers[row]), None),))
        rows[term] = WordedRow(table.symbolic.get(row, number), cells[row])
    for label, implied_term in wording.implied.items():
        if implied_term is not None and (mode := implied_mode(label, wording.modes | {TIME})):
            rows[implied_term] = WordedRow(
                Product(1.0, (Power(False, 1.0, None),)), {mode: Cell((), 1, ((label, None),))}
            )
    return rows


def labels_in(row: WordedRow, wording: Wording) -> list[str]:
    return [word for cell in row.cells.values() for word, _ in cell.factors if word in wording.labels]


def parameters_in(row: WordedRow, wording: Wording) -> list[str]:
    """Those of its coefficient, of its labels and of its symbols, such as a mass; and all that those depend on."""
    names = [name for name in Formula(((row.coefficient,),)).names() if name != "I"]
    for mode, cell in row.cells.items():
        for word, _ in cell.factors:
            label = wording.labels.get(word)
            names += parameters_read_by(label.symbol if label else word, mode)
            names += Formula(label.arguments or ()).names() if label else ()
    return needed_by(names, wording.parameters)


def _with_table(wording: Wording, operator: SOP, rows: Mapping[int, WordedRow]) -> Wording:
    names = list(dict.fromkeys(mode for row in rows.values() for mode in row.cells)) or [min(wording.modes)]
    columns = {name: column for column, name in enumerate(names, 1)}
    lines = [f"modes | {name}" for name in names]
    for row in rows.values():
        cells = (f"|{columns[mode]} {spelling.cell_text(cell, str)}" for mode, cell in row.cells.items())
        lines.append(f"{spelling.product_text(row.coefficient)} {' '.join(cells) or '|1 1'}")
    text = "\n".join(lines if rows else [*lines, "0.0 |1 1"])
    return replace(
        wording,
        operator=operator,
        section=Section("HAMILTONIAN", "", Source(text, "rows", "line"), 1, text),
        rows=np.arange(len(rows)),
        terms=np.array(list(rows), dtype=int),
        timed_rows=np.flatnonzero([TIME in row.cells for row in rows.values()]),
        implied={},
        is_edited=True,
    )


def _joined(base: Wording, base_rows: Iterable[WordedRow], other: Wording, rows: dict[int, WordedRow]) -> Wording:
    """With the other's parameters and labels. Of its `rows`, those go whose names mean something else in the base."""
    # A name that is not defined means something too: a mass is then 1.
    undefined_in_base = {name for row in base_rows for name in parameters_in(row, base)} - base.parameters.keys()

    def is_alike(name: str) -> bool:
        ours, theirs = base.parameters.get(name), other.parameters.get(name)
        if ours is None:
            return theirs is None or name not in undefined_in_base
        return theirs is not None and ours.formula == theirs.formula

    def is_same_label(name: str) -> bool:
        if name not in base.labels:
            return not any(name == word for row in base_rows for cell in row.cells.values() for word, _ in cell.factors)
        return base.labels[name] == other.labels.get(name) and base.data.get(name) == other.data.get(name)

    for term, row in list(rows.items()):
        words = {word for cell in row.cells.values() for word, _ in cell.factors}
        labels = words & (base.labels.keys() | other.labels.keys())
        if not (all(map(is_alike, parameters_in(row, other))) and all(map(is_same_label, labels))):
            del rows[term]
    parameters = {name for row in rows.values() for name in parameters_in(row, other)} & other.parameters.keys()
    labels = {name for row in rows.values() for name in labels_in(row, other)}
    new_operators = {part.name for part in other.named} - {part.name for part in base.named}
    return replace(
        base,
        modes=base.modes | other.modes,
        parameters={
            **base.parameters,
            **{n: d for n, d in other.parameters.items() if n in parameters - base.parameters.keys()},
        },
        masses={**{mode: mass for mode, mass in other.masses.items() if f"mass_{mode}" in parameters}, **base.masses},
        labels={**{name: other.labels[name] for name in sorted(labels)}, **base.labels},
        data={**{name: data for name, data in other.data.items() if name in labels}, **base.data},
        run_labels=base.run_labels | other.run_labels,
        lost=base.lost + ((f"the operators {listing(sorted(new_operators))} of a summand",) if new_operators else ()),
    )


def _without_modes(wording: Wording, gone: set[str]) -> Wording:
    """Without the named operators that act on them."""
    lost = [part for part in (*wording.named, *wording.named_in_run) if gone.intersection(modes_of(part))]
    return replace(
        wording,
        named=tuple(part for part in wording.named if part not in lost),
        named_in_run=tuple(part for part in wording.named_in_run if part not in lost),
        lost=wording.lost + tuple(f"the operator {part.name}, which names a frozen mode" for part in lost),
    )


def edited_wording(operator: SOP, shares: Sequence[Share], wordings: Sequence[Wording | None]) -> Wording | None:
    """The `operator` holds the terms of the `shares`, whose operators have these `wordings`."""
    gone = {mode.name for share in shares for mode in share.operator.modes} - {mode.name for mode in operator.modes}
    parts: list[tuple[Wording, dict[int, WordedRow]]] = []
    position, timed_count = 0, 0
    for share, wording in zip(shares, wordings):
        if wording is not None:
            old, rows = worded_rows(wording), {}
            for term, (old_term, multiplier) in enumerate(
                zip(share.terms.tolist(), share.multipliers.tolist()), position
            ):
                timed_count += old_term in old and TIME in old[old_term].cells
                if old_term in old and (row := old[old_term].times(multiplier)):
                    rows[term] = row._replace(
                        cells={mode: cell for mode, cell in row.cells.items() if mode not in gone}
                    )
            parts.append((wording, rows))
        position += len(share.terms)
    if not parts:
        return None
    (base, rows), *others = sorted(parts, key=lambda part: -len(part[1]))  # the largest keeps all its names
    for other, other_rows in others:
        base = _joined(base, list(rows.values()), other, other_rows)
        rows |= other_rows
    if timed_count > sum(TIME in row.cells for row in rows.values()):
        base = replace(base, lost=(*base.lost, "the dependence on Time of rows that became numbers in an edit"))
    return _with_table(_without_modes(base, gone), operator, dict(sorted(rows.items())))
