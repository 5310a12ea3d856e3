"""How far an operator is from its adjoint, and which terms are to blame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opsvc.base import toeplitz
from opsvc.base.notes import Notes
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.products import from_vectors, norm_with_shift
from opsvc.engine.coordinates.representation import basis_with_identity, represent
from opsvc.engine.srdm import overlaps
from opsvc.operators import sweeps
from opsvc.operators.keys import group_sums
from opsvc.operators.matrices import Array, Matrix, adjoint, agree, norm
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.terms import Terms

TOLERANCE = 1e-11
_LARGEST_ORDINARY_NORM = 100.0  # hartree; beyond it a wall or a constant would hide an absorber
_BLAME_SECONDS = 1.0  # the estimated time that may go into finding the terms to blame
_NATURAL_RESOLUTION = 3e-7  # of the norm: the root of the rounding in a difference of squares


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
    unit = toeplitz.elementwise(lambda values: values / size, other)
    if toeplitz.is_view(unit) and toeplitz.is_view(matrix):
        ratio = np.vdot(toeplitz.diagonals(unit), toeplitz.diagonals(matrix) * toeplitz.lengths(len(unit)))
    else:
        ratio = (unit.conj() * matrix).sum()
    if not agree(toeplitz.elementwise(lambda values: ratio * values, unit), matrix, 1e-13):
        return None
    nearest = complex(round((ratio / size).real), round((ratio / size).imag))
    return nearest if abs(ratio / size - nearest) < 1e-13 else complex(ratio / size)


def _adjoints(factors: Sequence[Matrix]) -> tuple[list[Matrix], Array, Array]:
    """The factors followed by the adjoints that are not among them, and (g, z) with f† = z · g for each."""
    extended, partner, phase = list(factors), np.arange(len(factors)), np.ones(len(factors), dtype=complex)
    candidates = [f for f, matrix in enumerate(factors) if matrix.ndim == 2 or matrix.dtype.kind == "c"]
    u, v = np.random.default_rng(0).normal(size=(2, factors[0].shape[0], 2)) @ np.array([1, 1j])

    def signature(matrix: Matrix) -> float:  # equal for multiples of one another
        return float(abs(u @ (matrix * v if matrix.ndim == 1 else toeplitz.applied(matrix, v)))) / (norm(matrix) or 1)

    signatures = np.array([signature(factors[f]) for f in candidates])
    for f in candidates:
        factor_adjoint = adjoint(factors[f])
        alike = np.flatnonzero(np.abs(signatures - signature(factor_adjoint)) < 1e-9)
        for g in sorted((candidates[at] for at in alike), key=lambda g: g != f):
            if (ratio := _multiple(factor_adjoint, factors[g])) is not None:
                partner[f], phase[f] = g, ratio
                break
        else:
            partner[f] = len(extended)
            extended.append(factor_adjoint)
    return extended, partner, phase


def with_adjoint(sop: SOP) -> tuple[SOP, Array]:
    """An operator with the terms of O and then those of O†, and for each the number z with t† = z · t'."""
    shared: dict[tuple[int, ...], tuple[list[Matrix], Array, Array]] = {}
    keys = [tuple(map(id, of_mode)) for of_mode in sop.factors]
    for key, of_mode in zip(keys, sop.factors):
        if key not in shared:
            shared[key] = _adjoints(of_mode)
    factors, partners, phases = zip(*(shared[key] for key in keys))
    terms = sop.terms
    adjoint_terms = Terms(terms.offsets, terms.modes, terms.spread(partners).astype(np.int32))
    phase = terms.reduce(np.multiply, terms.spread(phases))
    coefficients = np.r_[sop.coefficients, sop.coefficients.conj() * phase]
    return SOP(sop.modes, tuple(map(tuple, factors)), coefficients, Terms.joined([terms, adjoint_terms])), phase


def defect_of_terms(sop: SOP, both: SOP) -> Defect:
    """Cancels each term of O against its like in O†, and takes the norm of the leftovers alone.

    `both` is the operator that `with_adjoint` gives.
    """
    size, noise = overlaps.norm_and_noise(represent(sop, 1.0, Notes()).products)
    if size <= noise:
        return Defect(0.0, is_zero=True)
    count = len(sop.terms)
    firsts, group = both.terms.equal_groups(both._counts)
    differences = group_sums(group, both.coefficients * np.repeat([1, -1], count), len(firsts))
    uncancelled = np.flatnonzero(
        np.abs(differences) > TOLERANCE * group_sums(group, np.abs(both.coefficients), len(firsts))
    )
    if not len(uncancelled):
        return Defect(0.0)
    leftovers = replace(both, coefficients=differences[uncancelled], terms=both.terms.take(firsts[uncancelled]))
    antihermitian = represent(leftovers, 1.0, Notes()).products
    defect, noise = overlaps.norm_and_noise(antihermitian)
    if defect <= max(noise, TOLERANCE * min(size, _LARGEST_ORDINARY_NORM)):
        return Defect(0.0, resolution=noise)
    # A leftover is to blame as far as it overlaps with their sum: others may cancel among themselves.
    values, term_overlaps = antihermitian.coefficients / antihermitian.scale, overlaps.TermOverlaps(antihermitian)
    largest = np.argsort(-np.abs(values), kind="stable")[: max(10, int(_BLAME_SECONDS / term_overlaps.seconds))]
    blame = np.zeros(len(firsts))
    blame[uncancelled[largest]] = [(values[t].conj() * (term_overlaps.row(t) @ values)).real for t in largest]
    rounding = 1e-13 * np.abs(values) * np.linalg.norm(values)
    blame[uncancelled] = np.where(blame[uncancelled] > rounding, blame[uncancelled], 0)
    shares = np.where(sop.coefficients != 0, blame[group[:count]], 0)
    guilty = np.flatnonzero(shares > 1e-9 * shares.max())
    return Defect(defect / size, terms=guilty[np.argsort(-shares[guilty], kind="stable")].tolist())


def _joint_coordinates(matrices: tuple[Matrix, ...], size: int) -> tuple[Array, Array, Array]:
    """Coordinates [matrix, k] of the matrices and of their adjoints, and [k] of the identity, in one basis."""
    _, coordinates, identity = basis_with_identity((*matrices, *map(adjoint, matrices)), size)
    return coordinates[: len(matrices)], coordinates[len(matrices) :], identity


def _of_natural(natural: NaturalSOP) -> Defect:
    """For O = A + s · 1: ‖O − O†‖² = 2‖A‖² − 2 Re⟨A†, A⟩ + 4 Im s · (Im s + 2 Im⟨1, A⟩)."""
    kets, bras = [], []
    for mode, nspos, factors in zip(natural.modes, natural.nspos, natural.coordinates):
        of_nspos, of_adjoints, identity = _joint_coordinates(nspos, mode.size)
        kets.append((factors @ of_nspos, identity))
        bras.append((factors.conj() @ of_adjoints, identity))
    unshifted = from_vectors(kets, natural.coefficients, natural.terms)[0]
    scale = unshifted.scale  # divided out of all that follows, so that no square overflows
    unshifted_norm, mean = overlaps.norm(unshifted), unshifted.mean()
    size = norm_with_shift(unshifted_norm, mean, natural.shift) / scale
    if not size:
        return Defect(0.0, is_zero=True)
    values = natural.coefficients / scale
    square = 2 * (unshifted_norm / scale) ** 2
    square -= 2 * overlaps.overlap((bras, values.conj(), natural.terms), (kets, values, natural.terms)).real
    shift = natural.shift.imag / scale
    defect = math.sqrt(max(square + 4 * shift * (shift + 2 * mean.imag / scale), 0)) / size
    return Defect(defect if defect > _NATURAL_RESOLUTION else 0.0, resolution=_NATURAL_RESOLUTION * size * scale)


def _of_mpo(mpo: MPO) -> Defect:
    sizes = [mode.size for mode in mpo.modes]
    of_operators, of_adjoints, identity = zip(*map(_joint_coordinates, mpo.operators, sizes))
    chain = Chain.of(list(map(sweeps.transformed, mpo.cores, of_operators)), identity).plus(mpo.shift)
    adjoint_cores = [sweeps.transformed(core.conj(), adjoints) for core, adjoints in zip(mpo.cores, of_adjoints)]
    defect = chain.distance(Chain.of(adjoint_cores, identity).plus(mpo.shift.conjugate())) / chain.norm
    return Defect(defect if defect > TOLERANCE else 0.0, resolution=TOLERANCE * chain.norm)


def defect(operator: Operator) -> Defect:
    if isinstance(operator, SOP):
        return defect_of_terms(operator, with_adjoint(operator)[0])
    return _of_natural(operator) if isinstance(operator, NaturalSOP) else _of_mpo(operator)
