"""How far an operator is from its adjoint, and which terms are to blame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.products import from_vectors
from opsvc.engine.coordinates.representation import basis_with_identity, represent
from opsvc.engine.srdm import overlaps
from opsvc.notes import Notes
from opsvc.operators import sweeps
from opsvc.operators.keys import group_sums
from opsvc.operators.matrices import Array, Matrix, adjoint, agree, norm
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.terms import Terms

TOLERANCE = 1e-11
_LARGEST_ORDINARY_NORM = 100.0  # hartree; beyond it a wall or a constant would hide an absorber


@dataclass(frozen=True, eq=False)
class Defect:
    """`size` is ‖O − O†‖/‖O‖, or 0 within what can be resolved; `terms` are to blame, the most first.

    `resolution` is the ‖O − O†‖ in hartree that would have gone unseen.
    """

    size: float
    is_zero: bool = False
    terms: Sequence[int] = ()
    resolution: float = 0.0


def _multiple(matrix: Matrix, other: Matrix) -> complex | None:
    """z such that matrix = z · other, if there is one."""
    if isinstance(matrix, np.ndarray) != isinstance(other, np.ndarray):
        return None
    size = norm(other)
    if matrix.shape != other.shape or not size:
        return None
    unit = other / size
    ratio = (unit.conj() * matrix).sum()
    if not agree(ratio * unit, matrix, 1e-13):
        return None
    nearest = complex(round((ratio / size).real), round((ratio / size).imag))
    return nearest if abs(ratio / size - nearest) < 1e-13 else complex(ratio / size)


def _adjoints(factors: Sequence[Matrix]) -> tuple[list[Matrix], Array, Array]:
    """The factors followed by the adjoints that are not among them, and (g, z) with f† = z · g for each."""
    extended, partner, phase = list(factors), np.arange(len(factors)), np.ones(len(factors), dtype=complex)
    open_ones = [f for f, matrix in enumerate(factors) if matrix.ndim == 2 or matrix.dtype.kind == "c"]
    u, v = np.random.default_rng(0).normal(size=(2, factors[0].shape[0], 2)) @ np.array([1, 1j])

    def signature(matrix: Matrix) -> float:  # equal for multiples of one another
        return float(abs(u @ (matrix * v if matrix.ndim == 1 else matrix @ v))) / (norm(matrix) or 1)

    signatures = np.array([signature(factors[f]) for f in open_ones])
    for f in open_ones:
        wanted = adjoint(factors[f])
        alike = np.flatnonzero(np.abs(signatures - signature(wanted)) < 1e-9)
        for g in sorted((open_ones[at] for at in alike), key=lambda g: g != f):
            if (ratio := _multiple(wanted, factors[g])) is not None:
                partner[f], phase[f] = g, ratio
                break
        else:
            partner[f] = len(extended)
            extended.append(wanted)
    return extended, partner, phase


def with_adjoint(sop: SOP) -> tuple[SOP, Array]:
    """An operator with the terms of O and then those of O†, and for each the number z with t† = z · t'."""
    shared: dict[tuple[int, ...], tuple[list[Matrix], Array, Array]] = {}
    for own in sop.factors:
        if tuple(map(id, own)) not in shared:
            shared[tuple(map(id, own))] = _adjoints(own)
    factors, partners, phases = zip(*(shared[tuple(map(id, own))] for own in sop.factors))
    terms = sop.terms
    turned = Terms(terms.offsets, terms.modes, terms.spread(partners).astype(np.int32))
    phase = terms.reduce(np.multiply, terms.spread(phases))
    coefficients = np.r_[sop.coefficients, sop.coefficients.conj() * phase]
    return sop._annotated(factors=factors, coefficients=coefficients, terms=Terms.joined([terms, turned])), phase


def _of_sop(sop: SOP) -> Defect:
    size, noise = overlaps.norm_and_noise(represent(sop, 1.0, Notes()).products)
    if size <= noise:
        return Defect(0.0, is_zero=True)
    both, count = with_adjoint(sop)[0], len(sop.terms)
    firsts, group = both.terms.equal_groups(both._counts)
    differences = group_sums(group, both.coefficients * np.repeat([1, -1], count), len(firsts))
    left = np.flatnonzero(np.abs(differences) > TOLERANCE * group_sums(group, np.abs(both.coefficients), len(firsts)))
    if not len(left):
        return Defect(0.0)
    odd = represent(
        both._annotated(coefficients=differences[left], terms=both.terms.take(firsts[left])), 1.0, Notes()
    ).products
    defect, noise = overlaps.norm_and_noise(odd)
    if defect <= max(noise, TOLERANCE * min(size, _LARGEST_ORDINARY_NORM)):
        return Defect(0.0, resolution=noise)
    # A leftover is to blame as far as it overlaps with their sum: others may cancel among themselves.
    values, rows = odd.coefficients / odd.scale, overlaps.TermOverlaps(odd)
    largest = np.argsort(-np.abs(values), kind="stable")[: max(10, int(1 / rows.seconds))]
    blame = np.zeros(len(firsts))
    blame[left[largest]] = [(values[t].conj() * (rows.row(t) @ values)).real for t in largest]
    blame[left] *= blame[left] > 1e-13 * np.abs(values) * np.linalg.norm(values)  # above its own rounding
    shares = np.where(sop.coefficients != 0, blame[group[:count]], 0)
    guilty = np.flatnonzero(shares > 1e-9 * shares.max())
    return Defect(defect / size, terms=guilty[np.argsort(-shares[guilty], kind="stable")].tolist())


def _doubled(matrices: tuple[Matrix, ...], size: int) -> tuple[Array, Array, Array]:
    """Coordinates of the matrices, of their adjoints, and of the identity, in one frame."""
    _, coordinates, one = basis_with_identity((*matrices, *map(adjoint, matrices)), size)
    return coordinates[: len(matrices)], coordinates[len(matrices) :], one


def _of_natural(natural: NaturalSOP) -> Defect:
    """From ‖O − O†‖² = 2‖O‖² − 2 Re⟨O†, O⟩, which resolves 1e-7 of the norm."""
    spans = [_doubled(own, mode.size) for own, mode in zip(natural.nspos, natural.modes)]
    kets = [(own @ same, one) for own, (same, _, one) in zip(natural.coordinates, spans)]
    bras = [(own.conj() @ turned, one) for own, (_, turned, one) in zip(natural.coordinates, spans)]
    bare = from_vectors(kets, natural.coefficients, natural.terms)[0]
    size, values = (overlaps.norm(replace(bare, shift=natural.shift)) / bare.scale, natural.coefficients / bare.scale)
    if not size:
        return Defect(0.0, is_zero=True)
    square = 2 * (overlaps.norm(bare) / bare.scale) ** 2
    square -= 2 * overlaps.overlap((bras, values.conj(), natural.terms), (kets, values, natural.terms)).real
    shift = natural.shift.imag / bare.scale
    defect = math.sqrt(max(square + 4 * shift * (shift + 2 * bare.mean().imag / bare.scale), 0)) / size
    return Defect(defect if defect > 3e-7 else 0.0, resolution=3e-7 * size * bare.scale)


def _of_mpo(mpo: MPO) -> Defect:
    same, turned, identity = zip(*(_doubled(own, mode.size) for own, mode in zip(mpo.operators, mpo.modes)))
    chain = Chain.of(list(map(sweeps.transformed, mpo.cores, same)), identity).plus(mpo.shift)
    other = Chain.of([sweeps.transformed(core.conj(), own) for core, own in zip(mpo.cores, turned)], identity)
    defect = chain.distance(other.plus(mpo.shift.conjugate())) / chain.norm
    return Defect(defect if defect > TOLERANCE else 0.0, resolution=TOLERANCE * chain.norm)


def defect(operator: Operator) -> Defect:
    if isinstance(operator, SOP):
        return _of_sop(operator)
    return _of_natural(operator) if isinstance(operator, NaturalSOP) else _of_mpo(operator)
