"""MCTDH's units, with the program's own constants and not today's CODATA values."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from opsvc.base.notes import FEMTOSECOND, WAVENUMBERS

_EV = 27.21138386  # in a hartree
_AMU = 1822.88848325  # electron masses


@dataclass(frozen=True)
class Unit:
    """`formula` shows `to_atomic` for a value v. `compared` says that it was checked against MCTDH's output."""

    name: str
    formula: str
    to_atomic: Callable[[float], float]
    caveat: str = ""
    compared: bool = False


def _over(name: str, divisor: float, caveat: str = "", *, compared: bool = False) -> Unit:
    return Unit(name, f"v / {divisor:.13g}", lambda v: v / divisor, caveat, compared)


def _times(name: str, factor: float, caveat: str = "", *, compared: bool = False) -> Unit:
    return Unit(name, f"v × {factor:.13g}", lambda v: v * factor, caveat, compared)


_ROWS = (
    Unit("au", "v", lambda v: v, compared=True),
    _over("mH", 1000),
    _over("eV", _EV, compared=True),
    _over("meV", 27211.38386),
    _over("cm-1", WAVENUMBERS, compared=True),
    _over("kcal/mol", 627.503),
    _over("kJ/mol", 2625.5),
    _over("Kelvin", 315777),
    _over("aJ", 0.1602177 * _EV),
    Unit("nmwl", f"10⁷ / ({WAVENUMBERS} v)", lambda v: 1e7 / (WAVENUMBERS * v), "its formula is not confirmed"),
    _over("invev", 0.036749325398),
    _over("eV-1", 0.036749325398, "MCTDH's manual spells it invev"),
    _times("debye", 0.39343),
    _times("AMU", _AMU, compared=True),
    _times("p-mass", 1836.15267247),
    _times("H-mass", 1837.15264409),
    _times("D-mass", 3671.482934845),
    _over("Angst", 0.52917720859),
    _over("pm", 52.917720859),
    _over("nm", 0.052917720859),
    _times("Angst-1", 0.52917720859),
    _times("pm-1", 52.917720859),
    _times("nm-1", 0.052917720859),
    _times("deg", math.pi / 180, compared=True),
    _times("fs", FEMTOSECOND, compared=True),
    _times("ps", 41341.37333656),
    _over("invfs", FEMTOSECOND),
    _over("fs-1", FEMTOSECOND, "MCTDH's manual spells it invfs"),
    Unit("eV*AMU", f"√(2 v × {_AMU} / {_EV})", lambda v: math.sqrt(2 * v * _AMU / _EV), "its formula is not confirmed"),
    _times("PI", math.pi, "MCTDH may not know this unit"),
)
UNITS = {unit.name.lower(): unit for unit in _ROWS}
NONLINEAR_UNITS = ("nmwl", "ev*amu")
ENERGY_UNITS = ("cm-1", "meV", "eV", "mH", "au", "kcal/mol", "kJ/mol", "Kelvin")
