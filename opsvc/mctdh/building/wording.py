"""What the reader keeps of the system operator's text, for the writer."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from opsvc.errors import OpsvcError
from opsvc.mctdh.building.assembly import TermBuilder
from opsvc.mctdh.building.modes import TIME
from opsvc.mctdh.building.rows import KeptRows
from opsvc.mctdh.building.tables import LabelledTable, LabelResolver
from opsvc.mctdh.definitions.parameters import DefinedIn
from opsvc.mctdh.run.wording import Wording
from opsvc.mctdh.symbols.data import DATA, option_words
from opsvc.mctdh.syntax.sections import Section
from opsvc.operators.matrices import Array
from opsvc.operators.sop import SOP

_IN_THE_RUN = (DefinedIn.INP, DefinedIn.ALTER_PARAMETERS, DefinedIn.PARAMETER_FILE)


def _rows_with(rows: KeptRows, is_chosen: Sequence[bool]) -> Array:
    """The rows of the table that hold one of the chosen cells."""
    return np.unique(rows.kept[rows.entry_rows[np.array(is_chosen, dtype=bool)[rows.entry_cells]]])


def _data(resolver: LabelResolver, named: Sequence[Section]) -> dict[str, bytes | str]:
    forms, by_label = {symbol.name: symbol.form for symbol in DATA}, {}
    for name, label in resolver.labels.items():
        form = forms.get(label.symbol)
        if form == "local" or (form and any(name in section.body for section in named)):
            with suppress(OpsvcError):
                if (data := resolver.project.files.read("".join(option_words(label.options)[:1]))) is not None:
                    by_label[name] = data
    return by_label


def wording_of(
    operator: SOP, section: Section, tables: Sequence[LabelledTable], resolver: LabelResolver, builder: TermBuilder
) -> Wording:
    """`tables` are the section's own and then those that labels imply, in the order of their terms."""
    project, parameters, modes = resolver.project, resolver.parameters, builder.assignment.modes
    rows_by_table = builder.assignment.rows_by_table
    main, table, term_list = rows_by_table[tables[0]], tables[0].table, builder.terms_of(tables[0])
    is_composite = [cell.operator.is_multimode or builder.group_terms.takes(cell) for cell in main.cells]
    rows = main.kept[~np.isin(main.kept, _rows_with(main, is_composite))]
    in_file = term_list.files == builder.file_numbers[table.source.line_prefix]
    terms = np.flatnonzero(in_file & np.isin(term_list.lines, table.lines[rows]))
    if len(terms) != len(rows):  # two files go by one name, so a line does not tell the row
        rows, terms = rows[:0], terms[:0]

    implied: dict[str, int | None] = {}
    position = len(term_list.terms)
    for labelled in tables[1:]:
        count = len(builder.terms_of(labelled).terms)
        is_plain = count == 1 and not any(cell.operator.is_multimode for cell in rows_by_table[labelled].cells)
        if count:
            implied[labelled.table.cells[0].factors[0][0]] = position if is_plain else None
        position += count

    masses = {}
    for name in modes.kept:
        if (mass := parameters.values.get(f"mass_{name}")) is not None:
            masses[name] = mass
    named = [part for name, parts in project.hamiltonians().items() if name != "system" for part in parts]
    run_sections = project.inp.sections if project.inp else []
    run_lines = {place for part in run_sections if part.kind == "LABELS" for place, _ in part.statements()}
    in_run = [part for part in named if project.op and part in run_sections]
    definitions = [*parameters.definitions.values(), *parameters.ignored]
    return Wording(
        operator=operator,
        section=section,
        rows=rows,
        terms=terms[np.argsort(term_list.lines[terms], kind="stable")],
        timed_rows=_rows_with(main, [TIME in cell.modes for cell in main.cells]),
        dropped_rows=len(table.lines) - len(main.kept),
        implied=implied,
        modes=frozenset(modes.known),
        parameters=parameters.definitions,
        masses=masses,
        labels=resolver.labels,
        run_parameters=frozenset(entry.name for entry in definitions if entry.origin in _IN_THE_RUN),
        run_labels=frozenset(
            name for name, label in resolver.labels.items() if name in resolver.overrides or label.place in run_lines
        ),
        data=_data(resolver, named),
        named=tuple(part for part in named if part not in in_run),
        named_in_run=tuple(in_run),
    )
