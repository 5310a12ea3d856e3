"""Reading an input, and carrying out a command on it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from opsvc.base.notes import Notes, listing
from opsvc.base.options import InputOptions, checked
from opsvc.base.threads import serial_blas
from opsvc.engine.information import Spreader, on_threads
from opsvc.errors import InputError, LimitError, OptionError, in_file
from opsvc.formats import table
from opsvc.formats.format import Input
from opsvc.formats.mctdh.text_reading import with_its_own_basis
from opsvc.mctdh.freezing import frozen_operator
from opsvc.mctdh.run.record import AT_TIME_ZERO, without_timed_terms
from opsvc.operators.mpo import Operator
from opsvc.operators.results import MctdhText, Result
from opsvc.operators.sop import SOP
from opsvc.tasks import assumed_grids
from opsvc.tasks.command import CommandOptions, Context
from opsvc.tasks.convert import ConvertOptions
from opsvc.tasks.table import command_of


@dataclass(frozen=True)
class Task:
    """The type of `options` says what is to be done; `other` is the second input of `compare`."""

    input: Input
    options: CommandOptions
    other: Input | None = None


def read(given: Input, *, sized_later: bool = False) -> Result:
    """`--points auto` is left to the work if that is `sized_later`."""
    with serial_blas():
        result = table.read(replace(given, options=given.options.model_copy(update={"freeze": {}})))
        if given.options.freeze:
            result = frozen_operator(result, given.options.freeze)
        if given.options.points == assumed_grids.AUTO and isinstance(result, SOP) and not sized_later:
            return assumed_grids.on_chosen_grids(result)
        return result


def _read_leniently(given: Input) -> tuple[Result, OptionError | None, set[str]]:
    """The result, without an input option that this file refuses, or without all; the refusal; and those left out."""
    try:
        return read(given), None, set()
    except OptionError as refusal:
        names = [name for name in given.options_given() if name != "inp"]
        for left_out in (names,) if len(names) < 2 else (*([name] for name in names), names):
            defaults = {name: InputOptions.model_fields[name].default for name in left_out}
            with suppress(OptionError):
                return read(replace(given, options=given.options.model_copy(update=defaults))), refusal, set(left_out)
        raise


def _read_pair(first: Input, second: Input) -> tuple[Result, Result]:
    """An input option is for whichever of the two it can apply to, as when a text is compared with its MPO."""
    results, refusals, left_out = zip(*(_read_leniently(with_its_own_basis(given)) for given in (first, second)))
    if left_out[0] & left_out[1]:
        raise refusals[0]
    notes = Notes()
    for which, given, result, names in zip(("first", "second"), (first, second), results, left_out):
        if (
            names and isinstance(result, SOP) and result._sources is not None
        ):  # a stored operator takes none, as is plain
            notes.add(f"{listing(sorted(names))} cannot apply to the {which} operator, which is read without")
        try:
            as_operator(result)
        except InputError as error:
            raise in_file(error, given.name) from None
    return replace(results[0], warnings=results[0].warnings + notes.texts()), results[1]


def run(task: Task, spread: Spreader = on_threads, *, saved_will_do: bool = False) -> Result:
    """With `saved_will_do`, an input that is already this command's result is given back, to be drawn again."""
    options, name = task.options, task.input.name
    if task.other is None:
        operator, other = read(task.input, sized_later=options.sizes_its_grids()), None
    else:
        operator, other = _read_pair(task.input, task.other)
    del task  # a large file's bytes need not stay in memory through the work
    kind = command_of(options).document
    if saved_will_do and kind is not None and type(operator) is kind.holds:
        return options.applied_to_saved(operator)
    try:
        return perform(operator, options, spread, other)
    except OptionError:
        raise
    except (InputError, LimitError) as error:
        raise in_file(error, name) from None


def as_operator(given: object) -> Operator:
    if not isinstance(given, Operator):
        name = type(given).__name__
        hint = "Give the operator's own file, or what convert or compress wrote; in Python, what opsvc.load returns."
        raise InputError(f"this {name} holds no operator", hint=hint)
    return given


def perform(
    given: Result, options: CommandOptions, spread: Spreader = on_threads, other: Result | None = None
) -> Result:
    """The command's result, with the operator's title, input options and warnings."""
    operator, notes = as_operator(given), Notes()
    second = None if other is None else as_operator(other)
    for warning in second.warnings if second else ():
        if warning not in operator.warnings:
            notes.add(f"the second operator: {warning}")
    with serial_blas():
        if options.defaults_to_auto_points(operator):
            operator = assumed_grids.on_chosen_grids(operator)
        context = Context(notes, spread, operator, second)
        result: Result = command_of(options).work(operator, options, context)
    operator = context.operator
    inputs = {
        name: value for name, value in operator.options.items() if name == "inp" or name in InputOptions.model_fields
    }
    warnings = tuple(dict.fromkeys(operator.warnings + notes.texts()))
    if isinstance(result, MctdhText) and without_timed_terms(operator)[1]:  # its rows keep their Time
        warnings = tuple(text for text in warnings if text != AT_TIME_ZERO)
    return replace(
        result,
        title=operator.title,
        options=inputs | options.recorded(operator, result),
        warnings=warnings,
        _combined_modes=operator._combined_modes,
        _read_from=given._read_from + (other._read_from if other else ()),
    )


def files_of(result: Result, path: Path, target: str | None = None) -> tuple[Result, dict[Path, bytes]]:
    """The result as the format of `path` holds it, itself or an operator converted without loss; and its files."""
    row, writer = table.writer_for(path, target=target)
    if not isinstance(result, writer.holds):
        if writer.target is None:
            raise OptionError(f"'{path.name}' would hold {row.what}, and this is a {type(result).__name__}")
        result = perform(result, checked(ConvertOptions, {"to": writer.target, "name": path.stem}))
    return result, writer.write(result, path)
