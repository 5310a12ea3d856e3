"""Imported once by the process that the service's workers are forked from, so that each starts warm."""

from importlib import import_module

from opsvc.mctdh.syntax import grammar
from opsvc.tasks import COMMANDS
from opsvc.workers.requests import request_model

for _module in (
    "scipy.linalg",
    "scipy.sparse.csgraph",
    "scipy.special",
    "opsvc.workers.orders",
    "opsvc.workers.processes",
):
    import_module(_module)
for _name in grammar.STARTS:
    grammar.parser(_name)
for _command in COMMANDS:
    request_model(_command).model_rebuild()
