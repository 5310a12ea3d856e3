"""A run directory: its `input` where opsvc can evaluate that, and else its `oper`.

An input is one if it was given as a directory, or if a request has `oper` among its files.
"""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from opsvc.base.notes import Notes
from opsvc.base.text.files import Text
from opsvc.base.text.source import Source
from opsvc.errors import InputError, OpsvcError, OptionError, shorten
from opsvc.formats.format import Input
from opsvc.formats.mctdh.program_operator import read_program_operator
from opsvc.mctdh.binary.parameter_check import differing_parameters
from opsvc.mctdh.building.start import RunStart
from opsvc.mctdh.reader import ProjectReader
from opsvc.mctdh.run.record import RunRecord, record_of, with_record
from opsvc.mctdh.syntax.grammar import NUMBER
from opsvc.mctdh.syntax.units import UNITS
from opsvc.operators.mode import same_grid
from opsvc.operators.sop import SOP

_START_OF_OUTPUT = 200_000  # bytes; it has the first time step, and the whole may take gigabytes


def run_files(given: Input) -> dict[str, bytes | str]:
    """What the program left beside `input`; nothing if this is no run directory, one without `oper`, or if
    --format asks for one file alone."""
    if given.options.format is not None or (oper := given.files.of_run("oper")) is None:
        return {}
    others = {"dvr": given.files.of_run("dvr"), "output": given.files.of_run("output", _START_OF_OUTPUT)}
    return {"oper": oper} | {name: data for name, data in others.items() if data is not None}


def read_run(given: Input, files: dict[str, bytes | str]) -> SOP:
    oper = Text(str(Path(given.name).with_name("oper")), files["oper"])
    project = ProjectReader(given.file, given.inp, given.files, given.options)
    try:
        sop, is_from_text = project.operator(), True
    except OptionError:
        raise
    except InputError as error:
        if set(given.options_given()) - {"operator"}:  # oper would pass over them
            raise
        sop = _in_place_of_text(oper, files.get("dvr"), given, error)
        sop, is_from_text = _with_start(sop, project.start()), False
    parameters = project.parameters()
    record = RunRecord(oper.name, files, given.options.operator, parameters, is_from_text, _cutoff(given))
    notes = Notes()
    if not is_from_text and (warning := differing_parameters(parameters, oper).warning):
        notes.add(warning)
    file_record = replace(record_of(sop), run=record, setup=record_of(sop).setup or project.setup())
    return with_record(replace(sop, warnings=sop.warnings + notes.texts()), file_record)


def _in_place_of_text(oper: Text, dvr: bytes | str | None, given: Input, refusal: InputError) -> SOP:
    try:
        sop = read_program_operator(oper, dvr, given.options.operator)
    except OpsvcError as error:
        raise type(error)(*refusal.messages, *error.messages) from None
    first, notes = refusal.messages[0], Notes()
    where = "" if first.line is None else f"line {first.line}: "
    notes.add(
        "the operator is taken from the run's binary 'oper', as the program built it after its cutoff, because "
        f"the text cannot be evaluated ({where}{shorten(first.cause, 300)})"
    )
    return replace(sop, warnings=notes.texts() + sop.warnings)


def _with_start(sop: SOP, start: RunStart) -> SOP:
    """The operator of `oper` with the start of `input`."""
    started = {mode.name: mode for mode in start.modes if mode.initial is not None}
    if len(started) == len(sop.modes) and all(m.name in started and same_grid(m, started[m.name]) for m in sop.modes):
        modes = tuple(replace(mode, initial=started[mode.name].initial) for mode in sop.modes)
        return replace(sop, modes=modes, warnings=sop.warnings + start.warnings)
    why = start.why_none
    if started:
        why = "there is no start state: the modes or grids of 'input' are not those of 'oper'"
    return with_record(sop, replace(record_of(sop), why_no_start=why))


def _cutoff(given: Input) -> float:
    """The value of the OPERATOR-SECTION's keyword, in hartree; 0 if it is not there."""
    if given.file is None:
        return 0.0
    text = Source(given.file.data, given.name, "line").code
    keyword = re.search(rf"(?i)(?<!\S)cutoff\s*=\s*({NUMBER})(?:\s*,\s*([a-z][\w-]*))?", text)
    if keyword is None:
        return 0.0
    value, unit = float(keyword[1].lower().replace("d", "e")), UNITS.get((keyword[2] or "au").lower())
    return value if unit is None else unit.to_atomic(value)
