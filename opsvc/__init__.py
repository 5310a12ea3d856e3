"""Read MCTDH operator files; compress, analyse and convert the operators in them.

The names in `__all__` are the public interface. Every module inside the package is private.
`load` reads an operator, the other functions work on it, and `save` and `plot` write their results. Everything is in
atomic units. `help(opsvc.to_mpo)` and the like give the arguments, and an example that follows `import opsvc` and
`import numpy as np`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from opsvc.errors import InputError, LimitError, OpsvcError, OpsvcWarning
from opsvc.version import __version__

if TYPE_CHECKING:
    from opsvc.api import (
        compare,
        compress,
        freeze,
        inspect,
        layout,
        levels,
        load,
        parse,
        plot,
        prune,
        save,
        smi,
        spectrum,
        srdm,
        to_mpo,
        to_renormalizer,
        to_tenpy,
    )
    from opsvc.client import Client
    from opsvc.operators.mode import Mode
    from opsvc.operators.mpo import MPO
    from opsvc.operators.results import SMI, Layout, Spectrum
    from opsvc.operators.sop import SOP, NaturalSOP
    from opsvc.tasks.compare.comparison import Comparison
    from opsvc.tasks.inspect import Inspection
    from opsvc.tasks.levels import Levels

__all__ = [
    "MPO",
    "SMI",
    "SOP",
    "Client",
    "Comparison",
    "InputError",
    "Inspection",
    "Layout",
    "Levels",
    "LimitError",
    "Mode",
    "NaturalSOP",
    "OpsvcError",
    "OpsvcWarning",
    "Spectrum",
    "__version__",
    "compare",
    "compress",
    "freeze",
    "inspect",
    "layout",
    "levels",
    "load",
    "parse",
    "plot",
    "prune",
    "save",
    "smi",
    "spectrum",
    "srdm",
    "to_mpo",
    "to_renormalizer",
    "to_tenpy",
]

# Names are imported when first asked for, so that a command loads only what it needs.
_HOMES = {
    "Client": "client",
    "Comparison": "tasks.compare.comparison",
    "Mode": "operators.mode",
    "MPO": "operators.mpo",
    "SMI": "operators.results",
    "Inspection": "tasks.inspect",
    "Layout": "operators.results",
    "Levels": "tasks.levels",
    "Spectrum": "operators.results",
    "SOP": "operators.sop",
    "NaturalSOP": "operators.sop",
}


def _public(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'opsvc' has no attribute '{name}'")
    return getattr(import_module(f"opsvc.{_HOMES.get(name, 'api')}"), name)


if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these
    __getattr__ = _public


def __dir__() -> list[str]:
    return list(__all__)
