"""The SRDMs themselves, their entropies, and the super mutual information."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from opsvc.base import limits, threads
from opsvc.base.notes import Notes
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.interaction import interaction_of_chain, interaction_of_products
from opsvc.engine.coordinates.products import Products
from opsvc.engine.coordinates.representation import Representation, represent
from opsvc.engine.coordinates.truncation import Norm
from opsvc.engine.mpo.builder import chain_from_products
from opsvc.engine.reducing.driver import error_of_selection
from opsvc.engine.reducing.nspos import note_cancellation, nspos_with_fixed_phase, select_nspos
from opsvc.engine.srdm.choice import route_for
from opsvc.engine.srdm.route import Route, entropy
from opsvc.errors import OptionError
from opsvc.operators.matrices import Array, is_constant
from opsvc.operators.mpo import Operator
from opsvc.operators.results import SMI
from opsvc.operators.sop import SOP

DEFAULT_DT = 0.1  # Δt of the propagator 1 − iΔt·H, in atomic units
RESOLUTION = "resolution"  # the kind of the warning about this:
_BARELY_RESOLVED = 1e-10  # a map whose largest entry is below this has under four decades above the rounding
_LARGEST_PHYSICAL_RMS = 1e7  # hartree; far above the total energy of any molecule

# Works out route.entropies(block) for all of route.blocks(), in any order, wherever it likes.
Spreader = Callable[[Route], Iterable[tuple[Array, Array, Array]]]


def on_threads(route: Route) -> Iterable[tuple[Array, Array, Array]]:
    return threads.each("2-SRDMs", route.entropies, route.blocks(), route.pair_cost().seconds)


@dataclass(frozen=True)
class SmiSettings:
    """Which SMI is wanted. `route` and `spread` say how it is worked out, and do not change it."""

    of: str = "hamiltonian"
    dt: float = DEFAULT_DT
    eps: float | None = None
    traceless: bool = False
    weight: float = 1.0
    route: str = "auto"
    spread: Spreader = on_threads


def _entropies_and_smi(route: Route, spread: Spreader) -> tuple[Array, Array]:
    """S_κ [mode] and ½(S_κ + S_λ − S_κλ) [mode, mode]."""
    singles = np.array([entropy(spectrum.values) for spectrum in route.spectra])
    count = len(singles)
    joint = np.zeros((count, count))
    if count == 3:  # the whole is pure, so a pair has the entropy of what is left: the third mode, or nothing
        joint = singles[(3 - np.add.outer(np.arange(3), np.arange(3))) % 3]
    elif count > 3:
        for first, second, values in spread(route):
            joint[first, second] = joint[second, first] = values
    matrix = np.maximum((np.add.outer(singles, singles) - joint) / 2, 0)
    np.fill_diagonal(matrix, 0)
    return np.maximum(singles, 0), matrix


def _uncorrelated_terms(sop: SOP) -> Array:
    """The terms that are diagonal in the electronic state and act on at most one other mode."""
    terms = sop.terms
    on_electronic = np.array([mode.kind == "electronic" for mode in sop.modes])[terms.modes]
    off_diagonal = terms.spread([np.array([f.ndim > 1 for f in factors]) for factors in sop.factors])
    acting = terms.spread([np.array([not is_constant(f) for f in factors]) for factors in sop.factors])
    couples_states = terms.reduce(np.logical_or, on_electronic & off_diagonal)
    grid_modes = terms.reduce(np.add, (~on_electronic & acting).astype(int))
    return np.flatnonzero(~couples_states & (grid_modes <= 1))


def _interaction_plus(form: Products | Chain, constant: complex) -> Products | Chain:
    if isinstance(form, Products) and not form.projected_modes:
        return interaction_of_products(form, constant)
    # Where factor 0 is not the identity, each one-mode term would list every mode.
    return interaction_of_chain(form if isinstance(form, Chain) else chain_from_products(form)[0], constant)


def _note_resolution(matrix: Array, settings: SmiSettings, notes: Notes) -> None:
    largest = float(np.abs(matrix).max())
    if settings.of != "hamiltonian" and len(matrix) > 1 and largest < _BARELY_RESOLVED:
        notes.add(
            f"the largest entry is {largest:.1e}, and entropies are resolved only to about 1e-14: either nothing is "
            f"coupled, or this SMI lies at the limit of resolution. Entries grow as Δt², "
            f"so try --dt {100 * settings.dt:g}",
            kind=RESOLUTION,
        )


def smi(operator: Operator, settings: SmiSettings, notes: Notes) -> SMI:
    if settings.of == "corrected" and not isinstance(operator, SOP):
        raise OptionError(
            "--of corrected takes H_uncorr from the original terms, which an MPO or a natural SOP does not have",
            hint="Give the .op or its SOP document, or use --of interaction.",
        )
    representation = represent(operator, settings.weight, notes)
    largest = representation.form.norm if isinstance(representation.form, Chain) else representation.form.scale
    if largest > _LARGEST_PHYSICAL_RMS:
        notes.add(
            f"a wall or a marker with an rms of {largest:.2g} hartree takes over the norm, and so the SMI; cap it"
        )
    if settings.eps is None:
        selection = None
        shift = representation.form.mean() if settings.traceless else 0.0
    else:
        selection = select_nspos(
            representation,
            notes,
            eps=settings.eps,
            max_rank=None,
            traceless=settings.traceless,
            route_name=settings.route,
        )
        shift = selection.shift

    def mutual_information(form: Products | Chain) -> tuple[Route, Array, Array]:
        form = form.plus(-shift)
        if selection is not None:
            form = form.projected(selection.vectors)
        if settings.of == "interaction":
            form = _interaction_plus(form, 1j / settings.dt)
        elif settings.of != "hamiltonian":
            form = form.plus(1j / settings.dt)  # 1 − iΔt·H = −iΔt·(H + i/Δt)
        route = route_for(form, pairs=True, name=settings.route)
        note_cancellation(route, notes)
        return route, *_entropies_and_smi(route, settings.spread)

    route, entropies, matrix = mutual_information(representation.form)
    rms = route.norm * (1 if settings.of == "hamiltonian" else settings.dt)
    spectra = tuple(spectrum.values[: max(1, np.count_nonzero(spectrum.values))] for spectrum in route.spectra)
    del route  # frees its arrays before a second route is built
    if isinstance(operator, SOP) and settings.of == "corrected":
        matrix = matrix - mutual_information(representation.products.take(_uncorrelated_terms(operator)))[2]
    _note_resolution(matrix, settings, notes)
    names = tuple(mode.name for mode in representation.modes)
    norm = Norm(settings.traceless, settings.weight)
    error = (
        None
        if selection is None
        else error_of_selection(operator, representation, selection, eps=settings.eps or 0.0, norm=norm, notes=notes)
    )
    return SMI(
        names,
        settings.of,
        rms=rms,
        entropies=entropies,
        spectra=spectra,
        smi=matrix,
        error=error,
        electronic_modes=tuple(mode.name for mode in representation.modes if mode.kind == "electronic"),
        uniform_modes=representation.uniform_modes,
    )


def srdm(representation: Representation, modes: list[int], traceless: bool, route_name: str = "auto") -> Array:
    """R^κ or R^κλ [i × j, i' × j'], in the NSPOs that `compress` gives."""
    route = route_for(
        representation.form.plus(-representation.form.mean()) if traceless else representation.form,
        pairs=False,
        name=route_name,
    )
    if len(modes) == 1:
        return np.diag(route.spectra[modes[0]].values)
    first, second = (nspos_with_fixed_phase(representation.bases[k], route.spectra[k].vectors)[0] for k in modes)
    phases = np.outer(first, second).ravel()
    limits.DENSE_NUMBERS.check(len(phases) ** 2, "this 2-SRDM", "Compress the operator first.")
    return np.asarray(phases.conj()[:, None] * route.pair(*modes).reshape(len(phases), -1) * phases)
