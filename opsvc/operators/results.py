"""What every result carries, and the results that the engine and the writer make beside operators."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np

from opsvc.base.notes import WAVENUMBERS, listing
from opsvc.operators.matrices import Array
from opsvc.operators.source import InputPaths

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
    """`options` holds all that shaped the result; `uniform_modes` is None unless it is weighted.

    `_combined_modes` names the modes that MCTDH needs in one combined mode, which a layout keeps whole.
    `_read_from` says which files `save` must keep; no document holds it.
    """

    title: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    uniform_modes: tuple[str, ...] | None = None
    _combined_modes: tuple[tuple[str, ...], ...] = ()
    _read_from: tuple[InputPaths, ...] = ()


def normalise(result: Result, name: str, value: object) -> None:
    """For `__post_init__` alone: put an argument into the form in which it is stored."""
    object.__setattr__(result, name, value)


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
    electronic_modes: tuple[str, ...] = ()

    @property
    def _heading(self) -> str:
        headings = {
            "hamiltonian": "SMI of H",
            "propagator": "SMI of 1 − iΔt·H",
            "corrected": "Corrected SMI of 1 − iΔt·H",
            "interaction": "Interaction SMI",
        }
        return headings[self.of]

    def _in_order(self, order: Sequence[int]) -> Self:
        """Mode k of the result is mode order[k] of this one."""
        return replace(
            self,
            modes=tuple(self.modes[k] for k in order),
            entropies=self.entropies[list(order)],
            spectra=tuple(self.spectra[k] for k in order),
            smi=self.smi[np.ix_(order, order)],
        )

    def strongest(self, count: int = 10) -> list[tuple[str, str, float]]:
        """The pairs of modes with the largest entries in magnitude, largest first."""
        first, second = np.triu_indices(len(self.modes), 1)
        order = np.argsort(-np.abs(self.smi[first, second]), kind="stable")[:count]
        return [(self.modes[a], self.modes[b], float(self.smi[a, b])) for a, b in zip(first[order], second[order])]

    def __repr__(self) -> str:
        top = "".join(f", strongest {a}–{b} {value:.3g}" for a, b, value in self.strongest(1))
        return f"<{self._heading}: {len(self.modes)} modes{top}>"


NestedNames: TypeAlias = "str | list[NestedNames]"  # a tree as users get it, and as documents hold it


@dataclass(frozen=True)
class Cuts:
    """The interaction SMI across the bonds, summed: of a layout's chain and tree, and of what they are set beside.

    `source_tree` is that of the .inp's tree if `source_has_tree`, and else of a balanced one in the source's order.
    """

    chain: float
    source_chain: float
    tree: float
    source_tree: float
    source_has_tree: bool


@dataclass(frozen=True, eq=False, repr=False)
class Layout(Result):
    """An `order` of the modes for a chain, and a `tree` of nested pairs, which `ml_basis` gives as MCTDH reads it.

    `smi` is the interaction SMI that they were found from, in that order.
    """

    order: list[str]
    tree: NestedNames
    ml_basis: str
    cuts: Cuts
    smi: Array
    electronic_modes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Layout: {listing(self.order)}>"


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


@dataclass(frozen=True, eq=False, repr=False)
class ExportedText(Result):
    """An operator as the file of another program. `to` names the format, and `terms` counts its products.

    `main_input` has the lines that the program's own input needs, if it has one.
    """

    to: str
    text: str
    terms: int
    error: ErrorFigures = field(default_factory=ErrorFigures)
    main_input: str = ""

    def __repr__(self) -> str:
        return f"<{self.to} text: {self.terms:,} terms>"
