"""What every result carries, and the results that the engine and the writer make beside operators."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from opsvc.notes import WAVENUMBERS
from opsvc.operators.matrices import Array

EXACT_LEVEL_ERROR = 0.001 / WAVENUMBERS  # an exact result moves no low level by this much


@dataclass(frozen=True)
class ErrorFigures:
    """How far a lossy result Õ is from its input O.

    `bound` and `measured` are ‖O − Õ‖/‖O‖, not squared, in the norm that the result was made in.
    `level_error` is how far the lowest level may have moved, an estimate that errs on the high side.
    `energy_shift` is ⟨ψ|Õ − O|ψ⟩ and `residual` is ‖(Õ − O)ψ‖ for the reference state ψ. All three are in hartree.
    """

    bound: float = 0.0
    measured: float = 0.0
    energy_shift: float | None = None
    residual: float | None = None
    level_error: float | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """`options` holds all that shaped the result; `uniform_modes` is None unless it is weighted."""

    title: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    uniform_modes: tuple[str, ...] | None = None

    def _annotated(self, **changes: Any) -> Self:
        """A copy with other annotations, which skips the checks that the arrays have already passed."""
        result = copy.copy(self)
        result._set(**changes)
        return result

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True, eq=False, repr=False)
class SMI(Result):
    """The super mutual information `smi[κ, λ]` = ½(S_κ + S_λ − S_κλ), with the one-mode figures behind it."""

    modes: tuple[str, ...]
    of: str
    rms: float
    entropies: Array
    spectra: tuple[Array, ...]
    smi: Array
    error: ErrorFigures | None = None

    @property
    def _heading(self) -> str:
        headings = {
            "hamiltonian": "SMI of H",
            "propagator": "SMI of 1 − iΔt·H",
            "corrected": "Corrected SMI of 1 − iΔt·H",
            "interaction": "Interaction SMI",
        }
        return headings[self.of]

    def strongest(self, count: int = 10) -> list[tuple[str, str, float]]:
        """The pairs of modes with the largest entries in magnitude, largest first."""
        first, second = np.triu_indices(len(self.modes), 1)
        order = np.argsort(-np.abs(self.smi[first, second]), kind="stable")[:count]
        return [(self.modes[a], self.modes[b], float(self.smi[a, b])) for a, b in zip(first[order], second[order])]

    def __repr__(self) -> str:
        top = "".join(f", strongest {a}–{b} {value:.3g}" for a, b, value in self.strongest(1))
        return f"<{self._heading}: {len(self.modes)} modes{top}>"


@dataclass(frozen=True, eq=False, repr=False)
class MctdhText(Result):
    """An operator as MCTDH reads it: the `.op`, an `.inp` with its basis, and the side files by name."""

    op: str
    inp: str
    files: Mapping[str, str]
    rows: int
    error: ErrorFigures = field(default_factory=ErrorFigures)

    def __repr__(self) -> str:
        return f"<MCTDH text: {self.rows:,} rows, {len(self.files)} side files>"
