"""Options that are a positive number with a unit, as in `0.1,meV`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Annotated, TypeAlias

from pydantic import AfterValidator

from opsvc.mctdh.syntax.units import ENERGY_UNITS, UNITS


def _in_atomic_units(given: float | str, units: Sequence[str]) -> float:
    """The first of the `units` is that of a bare number."""
    number, _, unit = (part.strip() for part in str(given).partition(","))
    if unit and unit.lower() not in map(str.lower, units):
        raise ValueError(f"its unit must be one of {', '.join(units)}")
    try:
        value = UNITS[(unit or units[0]).lower()].to_atomic(float(number.lower().replace("d", "e")))
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise ValueError(f"it should be a positive number, in {units[0]} or with a unit as in 2,{units[1]}")
    return value


def energy_of(given: float | str) -> float:
    return _in_atomic_units(given, ENERGY_UNITS)


def time_of(given: float | str) -> float:
    return _in_atomic_units(given, ("fs", "au", "ps"))


def _checked(value_of: Callable[[float | str], float], given: float | str) -> float | str:
    value_of(given)
    return float(given.lower().replace("d", "e")) if isinstance(given, str) and "," not in given else given


Energy: TypeAlias = Annotated[float | str, AfterValidator(lambda given: _checked(energy_of, given))]
Time: TypeAlias = Annotated[float | str, AfterValidator(lambda given: _checked(time_of, given))]
