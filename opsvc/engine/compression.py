"""Projecting an operator on its NSPOs: the natural SOP and the natural MPO."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from opsvc.engine.accuracy.assessment import Norm, Truncation, assess
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.operator_basis import OperatorBasis
from opsvc.engine.coordinates.products import Products
from opsvc.engine.coordinates.representation import Representation, represent
from opsvc.engine.mpo.builder import minimal
from opsvc.engine.srdm import overlaps
from opsvc.engine.srdm.choice import route_for
from opsvc.engine.srdm.route import Route, Spectrum
from opsvc.engine.truncation import between_groups
from opsvc.errors import LimitError
from opsvc.notes import Notes
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array, as_array
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.results import ErrorFigures
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.terms import Terms


@dataclass(frozen=True, eq=False)
class Cut:
    """The operator that was cut (the traceless part, if asked), each mode's kept NSPOs [m, k], and the figures."""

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


def _count(spectrum: Spectrum, threshold: float, most: int | None, name: str) -> int:
    values = spectrum.values
    # Where the route cannot tell a small value from zero, all stay: the bound must hold.
    if threshold < spectrum.noise:
        count = len(values)
    else:
        count = int(np.count_nonzero(values > threshold))
        count = between_groups(values, max(count, between_groups(values, 1, "", "", upwards=True)), "", "")
    if most is not None and most < count:
        count = between_groups(values, most, f"--max-rank {most}", f"on mode '{name}'")
    return count


def cut(
    operator: Representation, eps: float, max_rank: int | None, traceless: bool, notes: Notes, route_name: str
) -> Cut:
    """Keep the eigenvalues above eps/d, which bounds the squared relative error by the sum of the others."""
    mean = operator.form.mean()
    form = operator.form.plus(-mean) if traceless else operator.form
    route = route_for(form, pairs=False, name=route_name)
    note_cancellation(route, notes)
    ratio = abs(mean) / route.norm
    share = min(1.0, (ratio / math.hypot(1, ratio) if traceless else ratio) ** 2)
    counts = [
        _count(s, eps / len(operator.modes), max_rank, mode.name) for s, mode in zip(route.spectra, operator.modes)
    ]
    vectors = [spectrum.vectors[:count] for spectrum, count in zip(route.spectra, counts)]
    discarded = [float(spectrum.values[count:].sum()) for spectrum, count in zip(route.spectra, counts)]
    low, high = max(discarded), sum(discarded)
    if not traceless and eps and high > 1e-28 and (1 - share < 1e-4 or (share > 0.999 and high > 1e-4 * (1 - share))):
        notes.add(
            f"a constant holds all but {1 - share:.1e} of the squared norm, so eps may cut real structure; "
            "--traceless measures the error without it"
        )
    square = high
    try:
        if isinstance(form, Chain) and high:
            square = (form.distance(form.projected(vectors)) / route.norm) ** 2
        elif isinstance(form, Products) and high > 1e-15 and low < high:
            square = 1 - (overlaps.norm(form.projected(vectors)) / route.norm) ** 2
    except LimitError:
        notes.add("the error is not measured, as that would pass the limits on work; the bound stands for it")
    measured = math.sqrt(min(max(square, low), high))
    return Cut(form, route, vectors, mean if traceless else 0.0, share, math.sqrt(high), measured)


def phased(frame: OperatorBasis, vectors: Array) -> tuple[Array, tuple[Array, ...]]:
    """The phase that makes each NSPO's first largest element positive, and the NSPOs with it."""
    matrices, phases = frame.operators(vectors), []
    for matrix in matrices:
        sizes = np.abs(matrix).ravel()
        leading = matrix.ravel()[np.argmax(sizes >= (1 - 1e-6) * sizes.max())]
        phases.append(abs(leading) / leading)
    return np.array(phases), tuple(matrix if phase == 1 else phase * matrix for phase, matrix in zip(phases, matrices))


def compress(
    operator: Operator, eps: float, max_rank: int | None, norm: Norm, notes: Notes, route: str = "auto"
) -> NaturalSOP | MPO:
    given = represent(operator, norm.weight, notes)
    truncated = _projected(operator, given, cut(given, eps, max_rank, norm.traceless, notes, route))
    return truncated.result._annotated(error=assess(operator, truncated, norm, _again(operator, eps, max_rank), notes))


def error_of_cut(
    operator: Operator, given: Representation, made: Cut, eps: float, norm: Norm, notes: Notes
) -> ErrorFigures:
    """For a caller that goes on with the coordinates, and needs no natural operator itself."""
    try:
        truncated = _projected(operator, given, made)
    except LimitError:
        notes.add("how far this truncation moves the lowest level is not estimated, as that would pass the limits")
        return ErrorFigures(made.bound, made.measured)
    return assess(operator, truncated, norm, _again(operator, eps, None), notes)


def _again(operator: Operator, eps: float, max_rank: int | None) -> Callable[[Norm], Truncation[NaturalSOP | MPO]]:
    def truncated(norm: Norm) -> Truncation[NaturalSOP | MPO]:
        given = represent(operator, norm.weight, Notes())
        return _projected(operator, given, cut(given, eps, max_rank, norm.traceless, Notes(), "auto"))

    return truncated


def _projected(operator: Operator, given: Representation, made: Cut) -> Truncation[NaturalSOP | MPO]:
    phases, nspos = zip(*map(phased, given.bases, made.vectors))
    vectors = [phase[:, None] * own for phase, own in zip(phases, made.vectors)]
    eigenvalues = tuple(spectrum.values for spectrum in made.route.spectra)
    if isinstance(made.form, Chain):
        cores = [sweeps.transformed(core, own.conj().T) for core, own in zip(made.form.cores, vectors)]
        chain, values, _ = minimal(Chain.of(cores, (), made.form.norm))
        result: NaturalSOP | MPO = MPO(given.modes, nspos, (chain.cores[0] * chain.norm, *chain.cores[1:]))._annotated(
            schmidt_values=values
        )
    else:
        assert not isinstance(operator, MPO)
        result = _natural_sop(operator, given, vectors, nspos, -made.shift)
    result = result._annotated(
        shift=made.shift if made.shift.imag else made.shift.real,
        eigenvalues=eigenvalues,
        rms=made.route.norm,
        identity_share=made.identity_share,
        uniform_modes=given.uniform_modes,
    )
    return Truncation(result, given, made.route.norm, made.bound, made.measured)


def _natural_sop(
    source: SOP | NaturalSOP,
    given: Representation,
    vectors: list[Array],
    nspos: tuple[tuple[Array, ...], ...],
    constant: complex,
) -> NaturalSOP:
    """The source's own terms and coefficients, with each factor's coordinates along the NSPOs."""
    ones = [one @ own.conj().T for one, own in zip(given.form.identity, vectors)]
    coordinates = [as_array(own @ kept.conj().T) for own, kept in zip(given.factors, vectors)]
    labels, terms, coefficients = [list(own) for own in source.labels], source.terms, source.coefficients
    constant += source.shift if isinstance(source, NaturalSOP) else 0
    if constant:
        term = []
        for k, one in enumerate(ones):
            if np.abs(coordinates[k][0] - one).max() > 1e-14:  # only where the source was projected already
                term.append((k, len(labels[k])))
                coordinates[k] = np.vstack([coordinates[k], one])
                labels[k].append("1")
        terms, coefficients = (Terms.joined([terms, Terms.from_lists([term])]), np.append(coefficients, constant))
    return NaturalSOP(given.modes, nspos, tuple(coordinates), coefficients, terms, tuple(map(tuple, labels)))
