"""A table and a basis that name their modes differently.

A basis for only some of the table's modes is a smaller model. But where the basis also has modes that no table
names, the two are probably the same modes under other names.
"""

from __future__ import annotations

import re

from opsvc.base.notes import Notes, counted, listing
from opsvc.mctdh.building.modes import DropReason
from opsvc.mctdh.building.rows import ModeAssignment
from opsvc.mctdh.run.project import Project

_MODES_LINE = re.compile(r"(?im)^[ \t]*(?:(?:usediag|nodiag)[ \t]*)?modes[ \t]*\|(.*)")


def check_names_match(project: Project, assignment: ModeAssignment, notes: Notes, *, is_system: bool) -> None:
    """Refuse if no grid mode is left, most rows are lost, or two names differ in case alone. Else warn."""
    modes, basis_lines = assignment.modes, project.run_input.basis_lines
    lost_rows = assignment.dropped_row_counts.get(DropReason.NO_BASIS_LINE, 0)
    if not lost_rows:
        return
    columns = {name for labelled_table in assignment.rows_by_table for name in labelled_table.table.names}
    named = set(columns)
    if not is_system:  # a named operator need not list every mode
        bodies = (section.body for parts in project.hamiltonians().values() for section in parts)
        named.update(name.strip() for body in bodies for line in _MODES_LINE.findall(body) for name in line.split("|"))
    only_in_basis = [name for name in modes.kept if name in basis_lines and name not in named]
    if not only_in_basis:
        return
    only_in_table = [name for name, reason in modes.dropped.items() if reason is DropReason.NO_BASIS_LINE]
    all_rows = lost_rows + sum(len(rows.kept) for rows in assignment.rows_by_table.values())
    place = basis_lines[only_in_basis[0]][0][0]
    text = (
        f"the modes' names do not match: only the table has {listing(only_in_table)}, "
        f"and only the basis has {listing(only_in_basis)}"
    )
    no_grid_mode_matches = all(modes.is_electronic(name) for name in modes.kept if name in columns)
    differ_in_case = {name.lower() for name in only_in_table} & {name.lower() for name in only_in_basis}
    if no_grid_mode_matches or differ_in_case or 2 * lost_rows > all_rows:
        raise place.error(
            f"{text}. {lost_rows:,} of {counted(all_rows, 'term')} would be lost",
            "Modes are matched by name, in case too: rename them in one of the files. --all-modes keeps both sets.",
            only_in_basis[0],
        )
    notes.add(f"{text}. If they are the same modes, rename them", where=str(place))
