"""A few rows of text as an operator on given modes, with the parameters and labels of the operator that has them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from opsvc.base.notes import Notes, listing
from opsvc.base.options import InputOptions
from opsvc.base.text.files import Bundle, Text
from opsvc.errors import InputError, OpsvcError
from opsvc.mctdh.definitions import spelling
from opsvc.mctdh.fitting.primitives import primitives_of
from opsvc.mctdh.reader import ProjectReader
from opsvc.mctdh.run.record import FileRecord, record_of, with_record
from opsvc.mctdh.symbols.data import option_words
from opsvc.mctdh.syntax import grammar
from opsvc.operators import algebra
from opsvc.operators.mode import Mode
from opsvc.operators.sop import SOP
from opsvc.operators.terms import Terms

_NAME = "rows"
_NAMED_CELL = re.compile(r"\|[ \t]*([^\s|]+)[ \t]+(?=[^\s|#])")
_MODES_LINE = re.compile(r"(?im)^[ \t]*modes[ \t]*\|")


def _framed(text: str, modes: Sequence[Mode]) -> str:
    """As an `.op` whose first row is in its second line. A modes line may follow the rows."""
    names = [mode.name for mode in modes]
    if not _MODES_LINE.search(text):
        columns = {name: k for k, name in enumerate(names, 1) if not name.isdecimal()}
        text = _NAMED_CELL.sub(lambda cell: f"|{columns[cell[1]]} " if cell[1] in columns else cell[0], text)
        text += "".join(f"\nmodes | {name}" for name in names)
    return f"HAMILTONIAN-SECTION\n{text}\nend-hamiltonian-section\n"


def _definitions(record: FileRecord, text: str) -> tuple[str, Bundle]:
    """The sections with the operator's parameters, and with the labels that the text uses; and their files."""
    if (wording := record.wording) is None:
        return "", Bundle()
    labels = {word: wording.labels[word] for word in re.findall(grammar.LABEL, text) if word in wording.labels}
    lines = [
        "PARAMETER-SECTION",
        *spelling.parameter_lines(wording.parameters),
        "end-parameter-section",
        "LABELS-SECTION",
    ]
    lines += [f"{name} = {spelling.label_definition(label)}" for name, label in labels.items() if label.fault is None]
    files = {option_words(labels[name].options)[0]: data for name, data in wording.data.items() if name in labels}
    return "\n".join([*lines, "end-labels-section\n"]), Bundle(files)


def _without_the_frame(error: OpsvcError, lines: Sequence[str]) -> OpsvcError:
    return type(error)(
        *(
            replace(m, line=m.line - 1)
            if m.line and 1 < m.line <= len(lines) + 1
            else replace(m, line=None, column=None)
            for m in error.messages
        )
    )


def parse_rows(text: str, modes: Sequence[Mode], record: FileRecord, params: Mapping[str, str | float]) -> SOP:
    primitives = primitives_of(modes, Notes())
    definitions, files = _definitions(record, text)
    framed = _framed(text, modes)
    listed = [
        mode
        for mode in modes
        if re.search(rf"(?im)^[ \t]*modes[ \t]*\|(.*\|)?\s*{re.escape(mode.name)}\s*(\||$)", framed)
    ]
    bases = {mode.name: primitive.text for mode, primitive in zip(modes, primitives) if mode in listed}
    try:
        reader = ProjectReader(
            Text(_NAME, framed + definitions), None, files, InputOptions(basis=bases, params=dict(params))
        )
        rows = reader.operator()
    except OpsvcError as error:
        raise _without_the_frame(error, text.split("\n")) from None
    if unknown := [mode.name for mode in rows.modes if mode.name not in bases]:
        raise InputError(f"the operator has no mode {listing(unknown)}")
    acted_on = {rows.modes[k].name for k in np.unique(rows.terms.modes)}
    for mode, primitive in zip(modes, primitives):
        if mode.name in acted_on and mode.kind == "grid" and mode.basis != primitive.text:
            raise InputError(f"mode '{mode.name}' has no basis on which symbols could be evaluated")
    assert rows._sources is not None
    rows = replace(rows, _sources=replace(rows._sources, lines=rows._sources.lines - 1), options={})
    rows = with_record(rows, replace(record_of(rows), assumed=record.assumed, remarks=()))
    identities = tuple((np.ones(mode.size),) for mode in modes)
    nothing = SOP(tuple(modes), identities, np.zeros(0), Terms.from_lists([]))
    warnings = tuple(re.sub(r"^line (\d+)", lambda line: f"line {int(line[1]) - 1}", text) for text in rows.warnings)
    return replace(algebra.added(nothing, rows), warnings=warnings)
