"""The commands, one module each: a request in, a result out. Every front end comes through here."""

from opsvc.formats.format import Input
from opsvc.tasks.running import Task, as_operator, files_of, perform, read, run
from opsvc.tasks.table import COMMANDS

__all__ = ["COMMANDS", "Input", "Task", "as_operator", "files_of", "perform", "read", "run"]
