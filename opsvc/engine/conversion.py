"""Any operator to an MPO, exact or truncated, and an MPO back to a sum of products."""

from __future__ import annotations

import math

import numpy as np

from opsvc import limits
from opsvc.engine.accuracy.assessment import Norm, Truncation, assess, exact_error
from opsvc.engine.accuracy.level_error import LevelGauge
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.operator_basis import OperatorBasis
from opsvc.engine.coordinates.products import Products
from opsvc.engine.coordinates.representation import Representation, represent
from opsvc.engine.mpo.builder import SCHMIDT_NOISE, build, minimal
from opsvc.engine.mpo.termwise import TOO_MANY_PATHS, combined_labels, termwise_mpo, termwise_sop
from opsvc.engine.truncation import between_groups
from opsvc.errors import OptionError
from opsvc.notes import Notes
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.results import EXACT_LEVEL_ERROR, ErrorFigures
from opsvc.operators.sop import SOP
from opsvc.operators.terms import Terms

_PATH_NOISE = 1e-14
_FINEST_SCHMIDT_VALUE = 1e-14  # smaller ones are rounding even in a short sweep


def to_mpo(operator: Operator, eps: float | None, max_bond: int | None, norm: Norm, notes: Notes) -> MPO:
    if not (eps or max_bond):
        return _exact_mpo(operator, norm, notes)

    def again(other: Norm) -> Truncation[MPO]:
        return _truncated(represent(operator, other.weight, Notes()), eps, max_bond, other.traceless)

    cut = _truncated(represent(operator, norm.weight, notes), eps, max_bond, norm.traceless)
    return cut.result._annotated(error=assess(operator, cut, norm, again, notes))


def _level_error_if_exact(gauge: LevelGauge, cut: Truncation[Operator]) -> float | None:
    """How far the low levels may have moved, if that is little enough for an exact result."""
    level_error = gauge.from_norm(cut.given, cut.rms, cut.bound)
    if level_error < EXACT_LEVEL_ERROR and isinstance(gauge.source, MPO):
        level_error = max(level_error, gauge.from_states(cut.result))
    return level_error if level_error < EXACT_LEVEL_ERROR else None


def _exact_mpo(operator: Operator, norm: Norm, notes: Notes) -> MPO:
    """With minimal bonds where those can be promised to keep the low levels, and else term by term."""
    given, gauge = represent(operator, norm.weight, notes), LevelGauge(operator)
    for noise in (SCHMIDT_NOISE, _FINEST_SCHMIDT_VALUE):
        cut = _truncated(given, None, None, norm.traceless, noise)
        if (level_error := _level_error_if_exact(gauge, cut)) is not None:
            return cut.result._annotated(error=exact_error(operator, cut.bound, level_error))
        if gauge.from_norm(given, cut.rms, 0.0) >= EXACT_LEVEL_ERROR:
            break
    mpo = termwise_mpo(operator)
    notes.add(
        f"the MPO is built term by term, with bonds of up to {max(mpo.bonds, default=1)}: beside an rms of "
        f"{cut.rms:.2g} hartree, minimal bonds (up to {max(cut.result.bonds, default=1)}) cannot be promised to keep "
        "the low levels within 0.001 cm⁻¹" + ("" if given.uniform_modes is None else ". No weights are applied")
    )
    return mpo._annotated(
        rms=sweeps.exponential(sweeps.log_norm(mpo.cores)),
        error=exact_error(operator),
        uniform_modes=None if given.uniform_modes is None else tuple(mode.name for mode in mpo.modes),
        schmidt_values=tuple(np.pad(v, (0, bond - len(v))) for v, bond in zip(mpo.schmidt_values, mpo.bonds)),
    )


def _truncated(
    given: Representation, eps: float | None, max_bond: int | None, traceless: bool, noise: float = SCHMIDT_NOISE
) -> Truncation[MPO]:
    constant = given.form.mean() if traceless else 0.0
    form = given.form.plus(-constant)
    exact, spectra, dropped = build(form, noise) if isinstance(form, Products) else minimal(form, noise=noise)
    if (real := _real(exact, given)) is not None:
        exact, spectra, imaginary = minimal(real[0], noise=noise)
        dropped += imaginary + real[1] ** 2

    def cut_to(bond: int | None) -> tuple[Chain, tuple[Array, ...], float, float]:
        """The chain with the constant in it again, its Schmidt values, and the squares cut and lost to rounding."""
        chain, values, cut = (
            minimal(exact, _Budget(eps or 0.0, bond, spectra).keep) if eps or bond else (exact, spectra, 0.0)
        )
        if not constant:
            return chain, values, cut, dropped
        whole = chain.plus(constant)
        whole, values, rounding = minimal(whole, noise=max(noise * chain.norm / whole.norm, _FINEST_SCHMIDT_VALUE))
        return whole, values, cut, dropped + rounding * (whole.norm / exact.norm) ** 2

    chain, values, cut, lost = cut_to(max_bond)
    if max_bond and max(map(len, values), default=1) > max_bond:  # the constant needs a channel of its own
        if max_bond == 1:
            raise OptionError("--max-bond 1 leaves no room for the constant that --traceless adds back")
        chain, values, cut, lost = cut_to(max_bond - 1)
    operators, cores = zip(*map(_in_own_operators, given.bases, [chain.cores[0] * chain.norm, *chain.cores[1:]]))
    mpo = MPO(given.modes, operators, cores, rms=exact.norm, uniform_modes=given.uniform_modes)._annotated(
        schmidt_values=values
    )
    # The parts cut at different bonds are orthogonal, so their squares add up to the error itself.
    return Truncation(mpo, given, exact.norm, math.sqrt(cut) + math.sqrt(lost), math.sqrt(cut + lost))


class _Budget:
    """Spends eps on the smallest Schmidt values of all bonds alike, and never more than is left of it."""

    def __init__(self, eps: float, max_bond: int | None, spectra: tuple[Array, ...]) -> None:
        self.left, self.max_bond = eps, max_bond
        squares = np.sort(np.concatenate([np.zeros(0), *spectra]) ** 2)
        affordable = squares[np.cumsum(squares) <= eps]
        level = affordable[-1] if len(affordable) else 0.0
        self.planned = np.array([(own[own**2 <= level] ** 2).sum() for own in spectra])

    def keep(self, bond: int, values: Array) -> int:
        # What one bond cuts is often gone at the next as well, and that saving is passed on.
        later = self.planned[bond:].sum()
        spare = max(self.left - later, 0) / (len(self.planned) - bond)
        allowed = min(self.left, self.planned[bond] * (1 + 1e-9) + spare)
        tails = np.cumsum(values[::-1] ** 2)[::-1]
        count = max(1, int(np.count_nonzero((tails > allowed) & (values > SCHMIDT_NOISE))))
        count = between_groups(values, count, "", "", upwards=True)
        if self.max_bond is not None and count > self.max_bond:
            count = between_groups(values, self.max_bond, f"--max-bond {self.max_bond}", f"at bond {bond}")
        self.left = max(self.left - float(values[count:] @ values[count:]), 0.0)
        return count


def _real(chain: Chain, given: Representation) -> tuple[Chain, float] | None:
    """Real cores for an operator that is real though its terms are not, as in exp(ix) + exp(−ix); and the
    relative size of the imaginary part that is dropped as rounding."""
    if all(core.dtype.kind != "c" for core in chain.cores) or any(f.basis.dtype.kind == "c" for f in given.bases):
        return None
    random = np.random.default_rng(0)
    probe = chain.contracted([one.real + random.normal(size=len(one)) / len(chain.cores) for one in chain.identity])
    if abs(probe.imag) > 1e-9 * chain.norm:
        return None
    # a + ib acts as [[a, b], [−b, a]] on the bonds; the last index then holds the real and the imaginary part.
    cores = [
        np.concatenate([np.concatenate([c.real, c.imag], 2), np.concatenate([-c.imag, c.real], 2)]) for c in chain.cores
    ]
    cores[0] = cores[0][:1]
    imaginary = math.exp(sweeps.log_norm([*cores[:-1], cores[-1][:, :, 1:]]))
    if imaginary > 10 * _PATH_NOISE:
        return None
    return Chain.of([*cores[:-1], cores[-1][:, :, :1]], chain.identity, chain.norm), imaginary


def _in_own_operators(frame: OperatorBasis, core: Array) -> tuple[tuple[Array, ...], Array]:
    """The frame's operators; or, where it has many more than the core can use, those that the core spans."""
    left, rank, right = core.shape
    if rank <= max(64, left * right):
        return frame.operators(), core
    vectors = np.linalg.qr(core.transpose(1, 0, 2).reshape(rank, -1))[0].T
    return frame.operators(vectors), sweeps.transformed(core, vectors.conj().T)


def to_sop(mpo: MPO, notes: Notes) -> SOP:
    given, gauge = represent(mpo, 1.0, notes), LevelGauge(mpo)
    assert isinstance(given.form, Chain)
    if gauge.from_norm(given, given.form.norm, 0.0) < EXACT_LEVEL_ERROR:
        cut = _paths(given, given.form)
        if (level_error := _level_error_if_exact(gauge, cut)) is not None:
            return cut.result._annotated(error=ErrorFigures(cut.bound, cut.measured, level_error=level_error))
    return termwise_sop(mpo)._annotated(error=ErrorFigures(level_error=0.0))


def _paths(given: Representation, chain: Chain) -> Truncation[SOP]:
    """Follow every path through the cores that carries more than rounding.

    With the identity as each mode's first operator, an operator of few-mode terms has few such paths.
    """
    carry, paths, lost = np.ones((1, 1)), np.zeros((1, 0), dtype=np.int32), 0.0
    for core in chain.cores:
        limits.DENSE_NUMBERS.check(
            len(carry) * core.shape[1] * (core.shape[2] + paths.shape[1]), "writing out this MPO", TOO_MANY_PATHS
        )
        carry = np.tensordot(carry, core, 1).reshape(-1, core.shape[2])
        sizes = np.linalg.norm(carry, axis=1)  # the cores to the right are orthonormal
        kept = np.flatnonzero(sizes > _PATH_NOISE)
        lost += float((sizes[sizes <= _PATH_NOISE] ** 2).sum())
        limits.WRITTEN_ROWS.check(len(kept), "writing out this MPO", TOO_MANY_PATHS)
        source, index = np.divmod(kept, core.shape[1])
        carry, paths = carry[kept], np.column_stack([paths[source], index.astype(np.int32)])
    factors = [(np.ones(frame.size), *frame.operators(np.eye(frame.rank)[1:])) for frame in given.bases]
    sop = SOP(given.modes, tuple(factors), chain.norm * carry[:, 0], Terms.from_table(paths), combined_labels(factors))
    return Truncation(sop, given, chain.norm, math.sqrt(lost), math.sqrt(lost))
