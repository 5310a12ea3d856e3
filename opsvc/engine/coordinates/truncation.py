"""What a cutter is asked for, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

from opsvc.base.notes import Notes
from opsvc.engine.coordinates.representation import Representation
from opsvc.operators.mpo import Operator

ResultT = TypeVar("ResultT", bound=Operator, covariant=True)


@dataclass(frozen=True)
class Norm:
    """The norm that a cut is made in."""

    traceless: bool = False
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Truncation(Generic[ResultT]):
    """A result, its source in coordinates, the norm `rms` of what was cut, and the errors relative to that."""

    result: ResultT
    representation: Representation
    rms: float
    bound: float
    measured: float


# One source and one size, to be cut in any norm.
Cutter: TypeAlias = Callable[[Norm, Notes], Truncation[ResultT]]
