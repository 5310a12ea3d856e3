"""inspect, compress, smi and convert: a request in, a result out. Every front end comes through here."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from opsvc import progress
from opsvc.engine import compression, conversion, hermiticity, information, pruning
from opsvc.engine.accuracy.assessment import Norm
from opsvc.engine.information import SmiSettings, Spreader, on_threads
from opsvc.engine.threads import serial_blas
from opsvc.errors import InputError, LimitError, Message, OptionError
from opsvc.formats import table
from opsvc.formats.options import DEFAULT_DT, CompressOptions, ConvertOptions, InputOptions, Options, SmiOptions
from opsvc.mctdh.reader import read_operator
from opsvc.mctdh.run.project import side_files
from opsvc.mctdh.writing.writer import write_operator
from opsvc.notes import WAVENUMBERS, Notes, listing, wavenumbers
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.results import ErrorFigures, Inspection, MctdhText, Result
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.text.files import Bundle, Files, Folders, Text, read_path


@dataclass(frozen=True)
class Input:
    """`file` is an `.op`, an `.inp`, a JSON document or an `.npz`; `document` is a document already parsed."""

    file: Text | None = None
    inp: Text | None = None
    files: Files = field(default_factory=Bundle)
    options: InputOptions = field(default_factory=InputOptions)
    document: Any = None

    @classmethod
    def from_disk(cls, path: Path, inp: Path | None, options: InputOptions, data: bytes | None = None) -> Input:
        """Side files are looked for beside the `.inp`, as MCTDH does, and then beside `path`."""
        file = Text(str(path), read_path(path) if data is None else data)
        folders = tuple(dict.fromkeys(own.parent for own in (inp, path) if own is not None))
        if "input" in (path.name, inp and inp.name):  # a run directory lies in the folder of its .inp
            folders = (folders[0], folders[0].resolve().parent, *folders[1:])
        return cls(file, None if inp is None else Text(str(inp), read_path(inp)), Folders(folders), options)

    def gathered(self) -> dict[str, bytes | str]:
        """The side files that the input names, for sending it to another machine."""
        return {} if self.file and table.reader_for(self.file) else dict(side_files(self.file, self.inp, self.files))

    @property
    def name(self) -> str:
        return self.file.name if self.file else self.inp.name if self.inp else "document"


@dataclass(frozen=True)
class Task:
    """The type of `options` says what is to be done."""

    input: Input
    options: Options


def read(given: Input) -> Result:
    with serial_blas():
        reader = table.reader_for(given.file) if given.file else None
        if given.document is not None:
            from opsvc.formats.decoding import decode

            stored = decode(given.document, given.name)
        elif given.file and reader:
            progress.report("Reading", 0.0)
            stored = reader(given.file)
        else:
            return read_operator(given.file, given.inp, given.files, given.options)
        if isinstance(stored, MctdhText) and given.inp is None:
            inp = Text(f"{given.name} (inp)", stored.inp) if stored.inp else None
            return read_operator(Text(f"{given.name} (op)", stored.op), inp, Bundle(stored.files), given.options)
    names = [name for name, value in given.options if value != InputOptions.model_fields[name].default]
    if names := ["inp"] * (given.inp is not None) + names:
        cause = f"{listing(names)} cannot apply: input options are for MCTDH text, and this operator is already built"
        raise OptionError(Message(cause, "Give them when converting the .op.", given.name))
    return stored


def run(task: Task, spread: Spreader = on_threads) -> Result:
    operator = read(task.input)
    try:
        return perform(operator, task.options, spread)
    except (InputError, LimitError) as error:
        if isinstance(error, OptionError):
            raise
        raise type(error)(
            *(m if m.file else Message(m.cause, m.hint, task.input.name) for m in error.messages)
        ) from None


def as_operator(given: object) -> Operator:
    if not isinstance(given, Operator):
        hint = "Give an .op, or a SOP, natural SOP or MPO; in Python, what opsvc.load(path) returns for one."
        raise InputError(
            f"this is {'an' if isinstance(given, Result) else 'a'} {type(given).__name__}, which holds no operator",
            hint=hint,
        )
    return given


def perform(given: Result, options: Options, spread: Spreader = on_threads) -> Result:
    operator, notes, recorded = as_operator(given), Notes(), options.recorded()
    with serial_blas():
        if isinstance(options, CompressOptions):
            result: Result = compression.compress(
                operator, options.eps, options.max_rank, Norm(options.traceless, options.weight), notes
            )
        elif isinstance(options, SmiOptions):
            question = SmiSettings(
                options.of, options.dt or DEFAULT_DT, options.eps, options.traceless, options.weight, spread=spread
            )
            result = information.smi(operator, question, notes)
        elif isinstance(options, ConvertOptions):
            target = recorded["to"] = {None: "mpo" if isinstance(operator, MPO) else "sop", "npz": "mpo"}.get(
                options.to, options.to
            )
            result = _to_mpo(operator, options, notes) if target == "mpo" else _to_terms(operator, options, notes)
            if target != "op":
                del recorded["name"]
        else:
            result = _inspect(operator, notes)
    inputs = {
        name: value for name, value in operator.options.items() if name == "inp" or name in InputOptions.model_fields
    }
    warnings = tuple(dict.fromkeys(operator.warnings + notes.texts()))
    return result._annotated(title=operator.title, options=inputs | recorded, warnings=warnings)


def _to_mpo(operator: Operator, options: ConvertOptions, notes: Notes) -> MPO:
    if options.max_terms is not None:
        raise OptionError("--max-terms cannot apply to an MPO", hint="Truncate it with --eps or --max-bond.")
    return conversion.to_mpo(operator, options.eps, options.max_bond, Norm(options.traceless, options.weight), notes)


def _to_terms(operator: Operator, options: ConvertOptions, notes: Notes) -> SOP | MctdhText:
    if options.eps is not None or options.max_bond is not None:
        hint = "Add --to mpo, or write an .npz. For fewer rows, use --max-terms."
        raise OptionError("--eps and --max-bond are for MPOs, and cannot apply to a sum of products", hint=hint)
    if options.max_terms is not None:
        if not isinstance(operator, SOP):
            raise OptionError("--max-terms chooses among the original terms", hint="Give the .op or its SOP document.")
        sop = pruning.prune(operator, options.max_terms, Norm(options.traceless, options.weight), notes)
    elif options.weight != 1 or options.traceless:
        option = "--traceless" if options.traceless else "--weight"
        raise OptionError(
            f"{option} cannot apply, as this conversion is exact", hint="Add --max-terms, or make an MPO."
        )
    elif isinstance(operator, SOP):
        sop = operator._annotated(error=None, uniform_modes=None)
    else:
        sop = operator.to_sop() if isinstance(operator, NaturalSOP) else conversion.to_sop(operator, notes)
    if options.to != "op":
        return sop
    text = write_operator(sop._annotated(title=operator.title), options.name, notes)
    if options.max_terms is not None and text.rows > options.max_terms:
        cause = f"{options.max_terms:,} terms take {text.rows:,} rows, as some factors are matrices without a symbol"
        raise InputError(cause, hint="Write the result as JSON, or give a smaller --max-terms.")
    return text._annotated(error=sop.error or ErrorFigures(level_error=0.0), uniform_modes=sop.uniform_modes)


def _inspect(operator: Operator, notes: Notes) -> Inspection:
    origin = operator._origin if isinstance(operator, SOP) else None
    hermitian: bool | None = None
    try:
        defect = hermiticity.defect(operator)
    except LimitError:
        notes.add("whether the operator is Hermitian is not checked, as that would pass the limits on work")
    else:
        hermitian = not defect.size
        if defect.is_zero:
            notes.add("the operator is zero, or its terms cancel to rounding")
        elif defect.size:
            places = (
                f"{origin.places[origin.files[t]]} {origin.lines[t]}" if origin else f"term {t}" for t in defect.terms
            )
            blamed = list(dict.fromkeys(places))
            rows = f"; to blame, the most first: {listing(blamed, 12)}" if blamed else ""
            notes.add(f"the operator is not Hermitian: ‖O − O†‖ is {defect.size:.2g} of ‖O‖{rows}")
        elif defect.resolution * WAVENUMBERS > 10:
            notes.add(f"beside its largest values, the operator is Hermitian only to {wavenumbers(defect.resolution)}")
    for remark in origin.remarks if origin else ():
        notes.add(remark)
    if isinstance(operator, MPO):
        return Inspection(
            operator.modes, tuple(map(len, operator.operators)), None, (), None, hermitian, operator.bonds
        )
    acting = tuple(np.bincount(operator.terms.modes, minlength=len(operator.modes)).tolist())
    names = origin.operators if origin else ()
    return Inspection(operator.modes, tuple(map(len, operator.labels)), acting, names, len(operator.terms), hermitian)
