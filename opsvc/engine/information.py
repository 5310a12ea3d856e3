"""The SRDMs themselves, their entropies, and the super mutual information."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from opsvc import limits
from opsvc.engine import threads
from opsvc.engine.accuracy.assessment import Norm
from opsvc.engine.compression import cut, error_of_cut, note_cancellation, phased
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.products import Products
from opsvc.engine.coordinates.representation import Representation, represent
from opsvc.engine.srdm.choice import route_for
from opsvc.engine.srdm.route import Route, entropy
from opsvc.errors import OptionError
from opsvc.notes import Notes
from opsvc.operators.matrices import Array, is_constant
from opsvc.operators.mpo import Operator
from opsvc.operators.results import SMI
from opsvc.operators.sop import SOP

DEFAULT_DT = 0.1  # Δt of the propagator 1 − iΔt·H, in atomic units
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


def _mutual(route: Route, spread: Spreader) -> tuple[Array, Array]:
    """S_κ and ½(S_κ + S_λ − S_κλ)."""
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


def _uncorrelated(sop: SOP) -> Array:
    """The terms that are diagonal in the electronic state and act on at most one other mode."""
    counted = [
        np.array([2 * (f.ndim > 1) if mode.kind == "electronic" else int(not is_constant(f)) for f in factors])
        for mode, factors in zip(sop.modes, sop.factors)
    ]
    return np.flatnonzero(sop.terms.reduce(np.add, sop.terms.spread(counted)) <= 1)


def smi(operator: Operator, settings: SmiSettings, notes: Notes) -> SMI:
    if settings.of == "corrected" and not isinstance(operator, SOP):
        raise OptionError(
            "--of corrected takes H_uncorr from the original terms, which an MPO or a natural SOP does not have",
            hint="Give the .op or its SOP document, or use --of propagator.",
        )
    given = represent(operator, settings.weight, notes)
    largest = given.form.norm if isinstance(given.form, Chain) else given.form.scale
    if largest > _LARGEST_PHYSICAL_RMS:
        notes.add(
            f"a wall or a marker with an rms of {largest:.2g} hartree takes over the norm, and so the SMI; cap it"
        )
    made = None if settings.eps is None else cut(given, settings.eps, None, settings.traceless, notes, settings.route)
    mean = given.form.mean() if settings.traceless else 0.0

    def analysed(form: Products | Chain) -> tuple[Route, Array, Array]:
        form = form.plus(-mean)
        if made is not None:
            form = form.projected(made.vectors)
        if settings.of != "hamiltonian":
            form = form.plus(1j / settings.dt)  # 1 − iΔt·H = −iΔt·(H + i/Δt)
        route = route_for(form, pairs=True, name=settings.route)
        note_cancellation(route, notes)
        return route, *_mutual(route, settings.spread)

    route, entropies, matrix = analysed(given.form)
    rms = route.norm * (1 if settings.of == "hamiltonian" else settings.dt)
    spectra = tuple(spectrum.values[: max(1, np.count_nonzero(spectrum.values))] for spectrum in route.spectra)
    del route
    if isinstance(operator, SOP) and settings.of == "corrected":
        matrix = matrix - analysed(given.products.take(_uncorrelated(operator)))[2]
    names = tuple(mode.name for mode in given.modes)
    norm = Norm(settings.traceless, settings.weight)
    error = None if made is None else error_of_cut(operator, given, made, settings.eps or 0.0, norm, notes)
    return SMI(names, settings.of, rms, entropies, spectra, matrix, error, uniform_modes=given.uniform_modes)


def srdm(given: Representation, modes: list[int], traceless: bool, route_name: str = "auto") -> Array:
    """R^κ or R^κλ [i × j, i' × j'], in the NSPOs that `compress` gives."""
    route = route_for(given.form.plus(-given.form.mean()) if traceless else given.form, pairs=False, name=route_name)
    if len(modes) == 1:
        return np.diag(route.spectra[modes[0]].values)
    first, second = (phased(given.bases[k], route.spectra[k].vectors)[0] for k in modes)
    phases = np.outer(first, second).ravel()
    limits.DENSE_NUMBERS.check(len(phases) ** 2, "this 2-SRDM", "Compress the operator first.")
    return np.asarray(phases.conj()[:, None] * route.pair(*modes).reshape(len(phases), -1) * phases)
