"""What every result carries, and the results that the engine and the writer make beside operators."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np

from opsvc.base.notes import WAVENUMBERS, listing
from opsvc.operators.matrices import Array
from opsvc.operators.notebook import SUMMARISERS
from opsvc.operators.source import InputPaths

EXACT_LEVEL_ERROR = 0.001 / WAVENUMBERS  # an exact result moves no low level by this much


@dataclass(frozen=True)
class SizeSearch:
    """How a `tolerance` in hartree was met. Sizes are in the `unit` "factors", "bond" or "NSPOs".

    `tried` has the size and the worst change of a level for each cut. The terms are MCTDH's, for a sum of products.
    """

    tolerance: float
    unit: str
    source_size: int
    size: int
    tried: tuple[tuple[int, float], ...]
    source_terms: int | None = None
    terms: int | None = None


@dataclass(frozen=True)
class ErrorFigures:
    """How far a lossy result Õ is from its input O.

    `bound` and `measured` are ‖O − Õ‖/‖O‖, not squared, in the norm that the result was made in.
    `level_error` is how far the lowest level may have moved, an estimate that errs on the high side.
    `energy_shift` is ⟨ψ|Õ − O|ψ⟩ and `residual` is ‖(Õ − O)ψ‖ for the reference state ψ. All three are in hartree.

    Where levels were measured, `level_changes` says how far each of the `source_levels` has moved, in hartree, and
    `level_basis` where they were solved. `level_error` then covers them all. `findings` are sentences on holes and
    symmetries.
    """

    bound: float = 0.0
    measured: float = 0.0
    energy_shift: float | None = None
    residual: float | None = None
    level_error: float | None = None
    level_changes: tuple[float, ...] | None = None
    source_levels: tuple[float, ...] | None = None
    level_basis: str | None = None
    findings: tuple[str, ...] = ()
    search: SizeSearch | None = None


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

    def _repr_html_(self) -> str | None:
        return next(filter(None, (summarise(self) for summarise in SUMMARISERS)), None)


def normalise(result: Result, name: str, value: object) -> None:
    """For `__post_init__` alone: put an argument into the form in which it is stored."""
    object.__setattr__(result, name, value)


@dataclass(frozen=True, eq=False, repr=False)
class SMI(Result):
    """The super mutual information of all pairs of modes, as `opsvc.smi` gives it.

    Like every result, it also has `title`, `options` (all that shaped it), `warnings`, and `uniform_modes` (None unless
    it is weighted; else the modes that took no weights).

    Attributes:
        modes: The modes' names, in the order of the arrays.
        of: "hamiltonian", "propagator", "corrected" or "interaction".
        rms: ‖O‖/√dim of the operator analysed: in hartree for H itself, and without a unit for the others.
        entropies: S_κ = −Σ Λ ln Λ for each mode.
        spectra: For each mode, the eigenvalues Λ of its 1-SRDM. If corrected, all but `smi` are the propagator's.
        smi: The symmetric matrix smi[κ, λ] = ½(S_κ + S_λ − S_κλ), which has no unit.
        error: What compressing H first has lost, as for a NaturalSOP; None without `eps`.
        electronic_modes: The names of those that are electronic.

    Example:
        >>> x, z = [[0, 1], [1, 0]], [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> h = opsvc.SOP.from_products(spins, [(1, {"a": z, "b": z}), (1, {"a": x, "b": x})])
        >>> result = opsvc.smi(h)
        >>> np.allclose(result.entropies, np.log(2))
        True
        >>> [(first, second, round(value, 6)) for first, second, value in result.strongest(1)]
        [('a', 'b', 0.693147)]
    """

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
        """The pairs of modes with the largest entries in magnitude.

        Args:
            count: The most pairs to give.

        Returns:
            (name, name, SMI) for each pair, largest first.
        """
        first, second = np.triu_indices(len(self.modes), 1)
        order = np.argsort(-np.abs(self.smi[first, second]), kind="stable")[:count]
        return [(self.modes[a], self.modes[b], float(self.smi[a, b])) for a, b in zip(first[order], second[order])]

    def __repr__(self) -> str:
        top = "".join(f", strongest {a}–{b} {value:.3g}" for a, b, value in self.strongest(1))
        return f"<{self._heading}: {len(self.modes)} modes{top}>"


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Result):
    """An autocorrelation function and its Fourier transform, as `opsvc.spectrum` gives them.

    Like every result, it also has `title`, `options` (all that shaped it), `warnings`, and `uniform_modes` (None unless
    it is weighted; else the modes that took no weights).

    Attributes:
        times: In fs, evenly spaced from 0 to T.
        autocorrelation: C(t) = ⟨ψ(0)|ψ(t)⟩, with no shift of the energy's zero.
        energies: In hartree, from the operator's own zero.
        intensities: Re ∫ C(t) cos²(πt/2T) exp(iEt) dt / π, per hartree. Their area is 1.
        convergence: The largest change of C from half the bond and twice the step. In the whole space it is 0, or the
            weight of the start that lies in walls and is left out.
        method: How it was computed, in words.
        start: What ψ(0) is, in words.

    Example:
        >>> spin = opsvc.Mode("a", 2, initial=[1, 0])
        >>> result = opsvc.spectrum(opsvc.SOP.from_products([spin], [(0.01, {"a": [1, -1]})]))
        >>> float(result.energies[result.intensities.argmax()].round(4))
        0.01
    """

    times: Array
    autocorrelation: Array
    energies: Array
    intensities: Array
    convergence: float
    method: str
    start: str = ""

    def __repr__(self) -> str:
        return f"<Spectrum: {self.times[-1]:.6g} fs, by {self.method}>"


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
    """An order of the modes for a chain and a tree for ML-MCTDH, as `opsvc.layout` gives them.

    Like every result, it also has `title`, `options` (all that shaped it), `warnings`, and `uniform_modes` (None unless
    it is weighted; else the modes that took no weights).

    Attributes:
        order: The modes' names along the chain, as the option `order` takes them.
        tree: Nested lists, with the names as leaves.
        ml_basis: That tree as the text of an ML-BASIS-SECTION.
        cuts: The SMI summed across the bonds, so less is better: `chain` and `tree`, beside `source_chain` and
            `source_tree`. The last is the .inp's tree if `source_has_tree`, and else a balanced one.
        smi: The interaction SMI that they were found from, in that order. It has no unit.
        electronic_modes: The names of those that are electronic.

    Example:
        >>> z = [1, -1]
        >>> spins = [opsvc.Mode(name, 2) for name in "abcd"]
        >>> h = opsvc.SOP.from_products(spins, [(1, {"a": z, "c": z}), (1, {"b": z, "d": z})])
        >>> layout = opsvc.layout(h)
        >>> sorted(sorted(branch) for branch in layout.tree)
        [['a', 'c'], ['b', 'd']]
        >>> layout.cuts.chain < layout.cuts.source_chain
        True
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
    """An operator as MCTDH reads it: the `.op`, an `.inp` with its basis, and the side files by name.

    `mctdh_terms` estimates the terms that MCTDH sums the `rows` into, and `mctdh_factors` their factors other than 1.
    Both are None if the rows are too many to count.
    `kept` lists what it carries over from the source's files beside the operator, and `lost` what it could not.
    With `--run`, `run_inp` is a whole input file, and `run` says in words what that does.
    """

    op: str
    inp: str
    files: Mapping[str, str]
    rows: int
    error: ErrorFigures = field(default_factory=ErrorFigures)
    mctdh_terms: int | None = field(default=None, kw_only=True)
    mctdh_factors: int | None = field(default=None, kw_only=True)
    kept: tuple[str, ...] = field(default=(), kw_only=True)
    lost: tuple[str, ...] = field(default=(), kw_only=True)
    run_inp: str = field(default="", kw_only=True)
    run: str = field(default="", kw_only=True)

    def __repr__(self) -> str:
        return f"<MCTDH text: {self.rows:,} rows, {len(self.files)} side files>"


@dataclass(frozen=True, eq=False, repr=False)
class ExportedText(Result):
    """An operator as the file of another program. `to` names the format, and `terms` counts its products.

    `main_input` has the lines that the program's own input needs, if it has one. `lost` lists what the source's files
    have beside the operator.
    """

    to: str
    text: str
    terms: int
    error: ErrorFigures = field(default_factory=ErrorFigures)
    main_input: str = ""
    lost: tuple[str, ...] = field(default=(), kw_only=True)

    def __repr__(self) -> str:
        return f"<{self.to} text: {self.terms:,} terms>"
