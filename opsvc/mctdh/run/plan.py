"""The choices that make a whole input file of an operator and its basis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from opsvc.operators.matrices import Array

RunKind: TypeAlias = Literal["relaxation", "propagation"]


@dataclass(frozen=True, eq=False)
class RunPlan:
    """`start` has a vector for each mode's name, and `about_start` says in words which state that is.

    The times follow from the `least_quantum` and the `largest_quantum` of the vibrations, in hartree. `ml_basis` is the
    text of a tree, or empty for one layer of single-particle functions, which is multi-set.
    """

    kind: RunKind
    start: Mapping[str, Array]
    about_start: str
    least_quantum: float
    largest_quantum: float
    ml_basis: str
