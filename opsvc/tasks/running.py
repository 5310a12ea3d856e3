"""Reading an input, and carrying out a command on it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from opsvc.engine.information import Spreader, on_threads
from opsvc.engine.threads import serial_blas
from opsvc.errors import InputError, LimitError, OptionError, in_file
from opsvc.formats import table
from opsvc.formats.format import Input
from opsvc.notes import Notes
from opsvc.operators.mpo import Operator
from opsvc.operators.results import Result
from opsvc.options import InputOptions, checked
from opsvc.tasks.command import CommandOptions, Context
from opsvc.tasks.convert import ConvertOptions
from opsvc.tasks.table import command_of


@dataclass(frozen=True)
class Task:
    """The type of `options` says what is to be done."""

    input: Input
    options: CommandOptions


def read(given: Input) -> Result:
    with serial_blas():
        return table.read(given)


def run(task: Task, spread: Spreader = on_threads) -> Result:
    operator = read(task.input)
    try:
        return perform(operator, task.options, spread)
    except OptionError:
        raise
    except (InputError, LimitError) as error:
        raise in_file(error, task.input.name) from None


def as_operator(given: object) -> Operator:
    if not isinstance(given, Operator):
        hint = "Give an .op, or a SOP, natural SOP or MPO; in Python, what opsvc.load(path) returns for one."
        raise InputError(
            f"this is {'an' if isinstance(given, Result) else 'a'} {type(given).__name__}, which holds no operator",
            hint=hint,
        )
    return given


def perform(given: Result, options: CommandOptions, spread: Spreader = on_threads) -> Result:
    """The command's result, with the operator's title, input options and warnings."""
    operator, notes = as_operator(given), Notes()
    with serial_blas():
        result: Result = command_of(options).work(operator, options, Context(notes, spread))
    inputs = {
        name: value for name, value in operator.options.items() if name == "inp" or name in InputOptions.model_fields
    }
    warnings = tuple(dict.fromkeys(operator.warnings + notes.texts()))
    return result._annotated(title=operator.title, options=inputs | options.recorded(operator), warnings=warnings)


def for_writer(result: Result, path: Path) -> Result:
    """The result as the format of `path` holds it: itself, or an operator converted without loss."""
    row, writer = table.writer_for(path)
    if isinstance(result, writer.holds):
        return result
    if writer.target is None:
        raise OptionError(f"'{path.name}' would hold {row.what}, and this is a {type(result).__name__}")
    return perform(result, checked(ConvertOptions, {"to": writer.target, "name": path.stem}))
