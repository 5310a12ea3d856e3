"""An operator's files as their author worded them, kept so that a written `.op` can take their place."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from opsvc.base.notes import Notes
from opsvc.base.text.source import Faults
from opsvc.errors import OpsvcError
from opsvc.mctdh.definitions.labels import Label
from opsvc.mctdh.definitions.parameters import Definition
from opsvc.mctdh.syntax.sections import Section
from opsvc.mctdh.syntax.table import read_table
from opsvc.operators.matrices import Array
from opsvc.operators.sop import SOP


@dataclass(frozen=True, eq=False)
class Wording:
    """`section` holds the system's table, and `operator` is what it was read as, to tell whether that was edited since.

    Row `rows[i]` of the table is the one term `terms[i]`, a product of operators of one mode each. `timed_rows` are
    those that depend on Time, and `dropped_rows` counts those on modes that the run leaves out. `implied` gives the
    term that a label adds by itself, or None if it adds several. `modes` names all of the table and the basis.

    `parameters` and `labels` hold the definition that counts, from whichever file. `run_parameters` and `run_labels`
    name those that the `.inp` defines, and so will define beside a written `.op` too. `data` holds the file of each
    label that reads one. The operators of `named_in_run` stand in the `.inp`, beside an `.op`.

    If it `is_edited`, the table is no longer a file's, and `lost` says what the edits could not keep.
    """

    operator: SOP
    section: Section
    rows: Array
    terms: Array
    timed_rows: Array
    dropped_rows: int
    implied: Mapping[str, int | None]
    modes: frozenset[str]
    parameters: Mapping[str, Definition]
    masses: Mapping[str, float]
    labels: Mapping[str, Label]
    run_parameters: frozenset[str]
    run_labels: frozenset[str]
    data: Mapping[str, bytes | str]
    named: tuple[Section, ...]
    named_in_run: tuple[Section, ...]
    is_edited: bool = False
    lost: tuple[str, ...] = ()


def modes_of(table: Section) -> tuple[str, ...]:
    try:
        return read_table(table, Notes(), Faults()).names
    except OpsvcError:
        return ()
