"""The one table of commands."""

from __future__ import annotations

from typing import Any

from opsvc.formats.documents.parts import COMMAND_DOCUMENTS
from opsvc.tasks import compare, compress, convert, inspect, layout, levels, smi
from opsvc.tasks.command import Command, CommandOptions

_ROWS: tuple[Command[Any, Any], ...] = (
    inspect.INSPECT,
    compress.COMPRESS,
    smi.SMI_COMMAND,
    convert.CONVERT,
    levels.LEVELS,
    compare.COMPARE,
    layout.LAYOUT,
)
COMMANDS = {command.name: command for command in _ROWS}
COMMAND_DOCUMENTS.extend(command.document for command in _ROWS if command.document)


def command_of(options: CommandOptions) -> Command[Any, Any]:
    """The type of the options says which command is meant."""
    return {command.options: command for command in _ROWS}[type(options)]
