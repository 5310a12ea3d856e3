"""Projecting an operator on its NSPOs: the natural SOP and the natural MPO."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from opsvc.base.notes import Notes
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.operator_basis import OperatorBasis
from opsvc.engine.coordinates.products import Products
from opsvc.engine.coordinates.representation import Representation, represent
from opsvc.engine.coordinates.truncation import Cutter, Norm, Truncation
from opsvc.engine.mpo.builder import minimal_chain
from opsvc.engine.reducing.equal_values import whole_groups_at_least, whole_groups_at_most
from opsvc.engine.srdm import overlaps
from opsvc.engine.srdm.choice import route_for
from opsvc.engine.srdm.route import Route, Spectrum
from opsvc.errors import LimitError
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array, as_array
from opsvc.operators.mpo import MPO, Cores, Operator
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.terms import Terms


@dataclass(frozen=True, eq=False)
class NspoSelection:
    """The NSPOs `vectors[κ]` [NSPO, k] that are kept of the operator `form`, and the relative errors of that.

    For a traceless cut, `form` lacks its mean, and `shift` is that mean. Otherwise `shift` is 0.
    """

    form: Products | Chain
    route: Route
    vectors: list[Array]
    shift: complex
    identity_share: float
    bound: float
    measured: float


def note_cancellation(route: Route, notes: Notes) -> None:
    if route.cancellation > 1e5:
        notes.add(
            f"the terms cancel to {route.cancellation**-0.5:.0e} of their size, so eigenvalues are "
            f"resolved to about {1e-16 * route.cancellation:.0e} only"
        )


def _kept_count(spectrum: Spectrum, threshold: float, max_rank: int | None, name: str) -> int:
    values = spectrum.values
    # Where the route cannot tell a small value from zero, all stay: the bound must hold.
    if threshold < spectrum.noise:
        count = len(values)
    else:
        count = int(np.count_nonzero(values > threshold))
        count = whole_groups_at_most(values, max(count, whole_groups_at_least(values, 1)))
    if max_rank is not None and max_rank < count:
        count = whole_groups_at_most(values, max_rank, option=f"--max-rank {max_rank}", where=f"on mode '{name}'")
    return count


def select_nspos(
    representation: Representation,
    notes: Notes,
    *,
    eps: float,
    max_rank: int | None,
    traceless: bool,
    route_name: str = "auto",
) -> NspoSelection:
    """Keep the eigenvalues above eps/d, which bounds the squared relative error by the sum of the others."""
    mean = representation.form.mean()
    form = representation.form.plus(-mean) if traceless else representation.form
    route = route_for(form, pairs=False, name=route_name)
    note_cancellation(route, notes)
    ratio = abs(mean) / route.norm
    share = min(1.0, (ratio / math.hypot(1, ratio) if traceless else ratio) ** 2)
    counts = [
        _kept_count(spectrum, eps / len(representation.modes), max_rank, mode.name)
        for spectrum, mode in zip(route.spectra, representation.modes)
    ]
    vectors = [spectrum.vectors[:count] for spectrum, count in zip(route.spectra, counts)]
    discarded = [float(spectrum.values[count:].sum()) for spectrum, count in zip(route.spectra, counts)]
    # The squared error is at least what one mode loses, and at most what all lose together.
    least_square, most_square = max(discarded), sum(discarded)
    if (
        not traceless
        and eps
        and most_square > 1e-28
        and (1 - share < 1e-4 or (share > 0.999 and most_square > 1e-4 * (1 - share)))
    ):
        notes.add(
            f"a constant holds all but {1 - share:.1e} of the squared norm, so eps may cut real structure; "
            "--traceless measures the error without it"
        )
    square = most_square
    try:
        if isinstance(form, Chain) and most_square:
            square = (form.distance(form.projected(vectors)) / route.norm) ** 2
        elif isinstance(form, Products) and most_square > 1e-15 and least_square < most_square:
            square = 1 - (overlaps.norm(form.projected(vectors)) / route.norm) ** 2
    except LimitError:
        notes.add("the error is not measured, as that would pass the limits on work; the bound stands for it")
    measured = math.sqrt(min(max(square, least_square), most_square))
    return NspoSelection(
        form=form,
        route=route,
        vectors=vectors,
        shift=mean if traceless else 0.0,
        identity_share=share,
        bound=math.sqrt(most_square),
        measured=measured,
    )


def nspos_with_fixed_phase(basis: OperatorBasis, vectors: Array) -> tuple[Array, tuple[Array, ...]]:
    """The phase that makes each NSPO's first largest element positive, and the NSPOs with it."""
    matrices, phases = basis.operators(vectors), []
    for matrix in matrices:
        sizes = np.abs(matrix).ravel()
        leading = matrix.ravel()[np.argmax(sizes >= (1 - 1e-6) * sizes.max())]
        phases.append(abs(leading) / leading)
    return np.array(phases), tuple(matrix if phase == 1 else phase * matrix for phase, matrix in zip(phases, matrices))


def cutter(operator: Operator, eps: float, max_rank: int | None, route: str = "auto") -> Cutter[NaturalSOP | MPO]:
    def cut(norm: Norm, notes: Notes) -> Truncation[NaturalSOP | MPO]:
        representation = represent(operator, norm.weight, notes)
        selection = select_nspos(
            representation, notes, eps=eps, max_rank=max_rank, traceless=norm.traceless, route_name=route
        )
        return natural_operator(operator, representation, selection)

    return cut


def natural_operator(
    operator: Operator, representation: Representation, selection: NspoSelection
) -> Truncation[NaturalSOP | MPO]:
    phases, nspos = zip(*map(nspos_with_fixed_phase, representation.bases, selection.vectors))
    vectors = [phase[:, None] * of_mode for phase, of_mode in zip(phases, selection.vectors)]
    eigenvalues = tuple(spectrum.values for spectrum in selection.route.spectra)
    if isinstance(selection.form, Chain):
        cores = [sweeps.transformed(core, of_mode.conj().T) for core, of_mode in zip(selection.form.cores, vectors)]
        chain, values, _ = minimal_chain(Chain.of(cores, (), selection.form.norm))
        natural_cores = Cores.of((chain.cores[0] * chain.norm, *chain.cores[1:]), values)
        result: NaturalSOP | MPO = MPO(representation.modes, nspos, natural_cores)
    else:
        assert not isinstance(operator, MPO)
        result = _natural_sop(operator, representation, vectors=vectors, nspos=nspos, constant=-selection.shift)
    result = replace(
        result,
        shift=selection.shift if selection.shift.imag else selection.shift.real,
        eigenvalues=eigenvalues,
        rms=selection.route.norm,
        identity_share=selection.identity_share,
        uniform_modes=representation.uniform_modes,
    )
    return Truncation(
        result, representation, rms=selection.route.norm, bound=selection.bound, measured=selection.measured
    )


def _natural_sop(
    source: SOP | NaturalSOP,
    representation: Representation,
    *,
    vectors: list[Array],
    nspos: tuple[tuple[Array, ...], ...],
    constant: complex,
) -> NaturalSOP:
    """The source's own terms and coefficients, with each factor's coordinates along the NSPOs."""
    identities = [identity @ kept.conj().T for identity, kept in zip(representation.form.identity, vectors)]
    coordinates = [as_array(factors @ kept.conj().T) for factors, kept in zip(representation.factors, vectors)]
    labels, terms, coefficients = list(map(list, source.labels)), source.terms, source.coefficients
    constant += source.shift if isinstance(source, NaturalSOP) else 0
    if constant:
        term = []
        for k, identity in enumerate(identities):
            if np.abs(coordinates[k][0] - identity).max() > 1e-14:  # only where the source was projected already
                term.append((k, len(labels[k])))
                coordinates[k] = np.vstack([coordinates[k], identity])
                labels[k].append("1")
        terms, coefficients = (Terms.joined([terms, Terms.from_lists([term])]), np.append(coefficients, constant))
    return NaturalSOP(
        representation.modes,
        nspos,
        tuple(coordinates),
        coefficients=coefficients,
        terms=terms,
        labels=tuple(map(tuple, labels)),
    )
