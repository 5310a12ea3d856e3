"""Any operator to an MPO, exact or truncated, and an MPO back to a sum of products."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from opsvc import limits
from opsvc.engine.accuracy.assessment import Norm, Truncation, assess, exact_error
from opsvc.engine.accuracy.level_error import LevelGauge
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.operator_basis import OperatorBasis
from opsvc.engine.coordinates.products import Products
from opsvc.engine.coordinates.representation import Representation, represent
from opsvc.engine.mpo import triangular
from opsvc.engine.mpo.builder import SCHMIDT_NOISE, chain_from_products, minimal_chain, with_real_cores
from opsvc.engine.mpo.termwise import TOO_MANY_PATHS, combined_labels, termwise_mpo, termwise_sop
from opsvc.engine.truncation import whole_groups_at_least, whole_groups_at_most
from opsvc.errors import OptionError
from opsvc.notes import Notes
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.results import EXACT_LEVEL_ERROR, ErrorFigures
from opsvc.operators.sop import SOP
from opsvc.operators.terms import Terms

Form = Literal["minimal", "triangular"]
_PATH_NOISE = 1e-14  # a path through the cores with a smaller share of the norm is rounding
_FINEST_SCHMIDT_VALUE = 1e-14  # smaller ones are rounding even in a short sweep


def to_mpo(
    operator: Operator, eps: float | None, max_bond: int | None, norm: Norm, notes: Notes, *, form: Form = "minimal"
) -> MPO:
    if not (eps or max_bond):
        return _exact_mpo(operator, norm, form, notes)
    build = _BUILDERS[form]

    def in_other_norm(other: Norm) -> Truncation[MPO]:
        return build(represent(operator, other.weight, Notes()), eps, max_bond, traceless=other.traceless)

    truncation = build(represent(operator, norm.weight, notes), eps, max_bond, traceless=norm.traceless)
    return truncation.result._annotated(error=assess(operator, truncation, norm, in_other_norm, notes))


def _level_error_if_exact(gauge: LevelGauge, truncation: Truncation[Operator]) -> float | None:
    """How far the low levels may have moved, if that is little enough for an exact result."""
    level_error = gauge.from_norm(truncation.representation, truncation.rms, truncation.bound)
    if level_error < EXACT_LEVEL_ERROR and isinstance(gauge.source, MPO):
        level_error = max(level_error, gauge.from_states(truncation.result))
    return level_error if level_error < EXACT_LEVEL_ERROR else None


def _exact_mpo(operator: Operator, norm: Norm, form: Form, notes: Notes) -> MPO:
    """With minimal bonds where those can be promised to keep the low levels, and else term by term."""
    representation, gauge = represent(operator, norm.weight, notes), LevelGauge(operator)
    for noise in (SCHMIDT_NOISE, _FINEST_SCHMIDT_VALUE):
        truncation = _BUILDERS[form](representation, eps=None, max_bond=None, traceless=norm.traceless, noise=noise)
        if (level_error := _level_error_if_exact(gauge, truncation)) is not None:
            return truncation.result._annotated(error=exact_error(operator, truncation.bound, level_error))
        if gauge.from_norm(representation, truncation.rms, 0.0) >= EXACT_LEVEL_ERROR:
            break
    mpo = triangular.termwise_triangular(operator) if form == "triangular" else termwise_mpo(operator)
    notes.add(
        f"the MPO is built term by term, with bonds of up to {max(mpo.bonds, default=1)}: beside an rms of "
        f"{truncation.rms:.2g} hartree, minimal bonds (up to {max(truncation.result.bonds, default=1)}) "
        "cannot be promised to keep the low levels within 0.001 cm⁻¹"
        + ("" if representation.uniform_modes is None else ". No weights are applied")
    )
    return mpo._annotated(
        rms=sweeps.exponential(sweeps.log_norm(mpo.cores)),
        error=exact_error(operator),
        uniform_modes=None if representation.uniform_modes is None else tuple(mode.name for mode in mpo.modes),
        schmidt_values=_value_for_each_channel(mpo),
    )


def _value_for_each_channel(mpo: MPO) -> tuple[Array, ...]:
    """The Schmidt values of an MPO whose bonds are not minimal, filled up with zeros."""
    return tuple(np.pad(values, (0, bond - len(values))) for values, bond in zip(mpo.schmidt_values, mpo.bonds))


def _truncated_mpo(
    representation: Representation,
    eps: float | None,
    max_bond: int | None,
    *,
    traceless: bool,
    noise: float = SCHMIDT_NOISE,
) -> Truncation[MPO]:
    constant = representation.form.mean() if traceless else 0.0
    form = representation.form.plus(-constant)
    exact, spectra, dropped_square = (
        chain_from_products(form, noise) if isinstance(form, Products) else minimal_chain(form, noise=noise)
    )
    if (real := with_real_cores(exact, representation.bases)) is not None:
        exact, spectra, imaginary = minimal_chain(real[0], noise=noise)
        dropped_square += imaginary + real[1] ** 2

    def cut_to(bond: int | None) -> tuple[Chain, tuple[Array, ...], float, float]:
        """The chain with the constant in it again, its Schmidt values, and the squares cut and lost to rounding."""
        chain, values, cut_square = (
            minimal_chain(exact, _ErrorBudget(eps or 0.0, bond, spectra).keep) if eps or bond else (exact, spectra, 0.0)
        )
        if not constant:
            return chain, values, cut_square, dropped_square
        with_constant = chain.plus(constant)
        with_constant, values, rounding = minimal_chain(
            with_constant, noise=max(noise * chain.norm / with_constant.norm, _FINEST_SCHMIDT_VALUE)
        )
        return with_constant, values, cut_square, dropped_square + rounding * (with_constant.norm / exact.norm) ** 2

    chain, values, cut_square, rounding_square = cut_to(max_bond)
    if max_bond and max(map(len, values), default=1) > max_bond:  # the constant needs a channel of its own
        if max_bond == 1:
            raise OptionError("--max-bond 1 leaves no room for the constant that --traceless adds back")
        chain, values, cut_square, rounding_square = cut_to(max_bond - 1)
    operators, cores = zip(
        *map(_operators_and_core, representation.bases, [chain.cores[0] * chain.norm, *chain.cores[1:]])
    )
    mpo = MPO(
        representation.modes, operators, cores, rms=exact.norm, uniform_modes=representation.uniform_modes
    )._annotated(schmidt_values=values)
    # The parts cut at different bonds are orthogonal, so their squares add up to the error itself.
    return Truncation(
        mpo,
        representation,
        rms=exact.norm,
        bound=math.sqrt(cut_square) + math.sqrt(rounding_square),
        measured=math.sqrt(cut_square + rounding_square),
    )


def _triangular_mpo(
    representation: Representation,
    eps: float | None,
    max_bond: int | None,
    *,
    traceless: bool,
    noise: float = SCHMIDT_NOISE,
) -> Truncation[MPO]:
    most_couplings = None if max_bond is None else max_bond - triangular.IDENTITY_CHANNELS
    if most_couplings is not None and most_couplings < 0:
        raise OptionError(
            f"--max-bond {max_bond} leaves no room for the two identity channels of the triangular form",
            hint="A bond of 2 keeps the one-mode terms, and each further channel one coupling.",
        )
    chain, cut_square = triangular.triangular_chain(representation, traceless=traceless, noise=noise), 0.0
    if eps or max_bond:
        budget = _ErrorBudget(eps or 0.0, most_couplings, chain.spectra, may_keep_none=True)
        chain, cut_square = triangular.cut_couplings(chain, budget.keep, noise)
    operators, cores = zip(*map(_operators_from_identity, chain.bases, triangular.with_ends(chain.cores)))
    mpo = MPO(representation.modes, operators, cores, rms=chain.rms, uniform_modes=representation.uniform_modes)
    return Truncation(
        mpo._annotated(schmidt_values=_value_for_each_channel(mpo)),
        representation,
        rms=chain.rms,
        bound=math.sqrt(cut_square) + math.sqrt(chain.lost_square),
        measured=math.sqrt(cut_square + chain.lost_square),
    )


_BUILDERS = {"minimal": _truncated_mpo, "triangular": _triangular_mpo}


class _ErrorBudget:
    """Spends eps on the smallest Schmidt values of all bonds alike, and never more than is left of it."""

    def __init__(
        self, eps: float, max_bond: int | None, spectra: tuple[Array, ...], *, may_keep_none: bool = False
    ) -> None:
        self.remaining, self.max_bond, self.may_keep_none = eps, max_bond, may_keep_none
        squares = np.sort(np.concatenate([np.zeros(0), *spectra]) ** 2)
        affordable = squares[np.cumsum(squares) <= eps]
        level = affordable[-1] if len(affordable) else 0.0
        self.planned = np.array([(values[values**2 <= level] ** 2).sum() for values in spectra])

    def keep(self, bond: int, values: Array) -> int:
        """How many of this bond's Schmidt `values` stay; the squares of the others are spent."""
        # What one bond cuts is often gone at the next as well, and that saving is passed on.
        later = self.planned[bond:].sum()
        spare = max(self.remaining - later, 0) / (len(self.planned) - bond)
        allowed = min(self.remaining, self.planned[bond] * (1 + 1e-9) + spare)
        tails = np.cumsum(values[::-1] ** 2)[::-1]
        count = int(np.count_nonzero((tails > allowed) & (values > SCHMIDT_NOISE)))
        if count or not self.may_keep_none:
            count = whole_groups_at_least(values, count)
        if self.may_keep_none and self.max_bond is not None and whole_groups_at_least(values, 0) > self.max_bond:
            count = 0
        if self.max_bond is not None and count > self.max_bond:
            count = whole_groups_at_most(
                values, self.max_bond, option=f"--max-bond {self.max_bond}", where=f"at bond {bond}"
            )
        self.remaining = max(self.remaining - float(values[count:] @ values[count:]), 0.0)
        return count


def _operators_and_core(basis: OperatorBasis, core: Array) -> tuple[tuple[Array, ...], Array]:
    """The basis's operators; or, where it has many more than the core can use, those that the core spans."""
    left, rank, right = core.shape
    if rank <= max(64, left * right):
        return basis.operators(), core
    vectors = np.linalg.qr(core.transpose(1, 0, 2).reshape(rank, -1))[0].T
    return basis.operators(vectors), sweeps.transformed(core, vectors.conj().T)


def _operators_from_identity(basis: OperatorBasis, core: Array) -> tuple[tuple[Array, ...], Array]:
    """The same for a basis that starts with the identity, which stays the first operator, and is exact."""
    others, coordinates = _operators_and_core(replace(basis, packed=basis.packed[1:]), core[:, 1:])
    return (np.ones(basis.size), *others), np.concatenate([core[:, :1], coordinates], axis=1)


def to_sop(mpo: MPO, notes: Notes) -> SOP:
    representation, gauge = represent(mpo, 1.0, notes), LevelGauge(mpo)
    assert isinstance(representation.form, Chain)
    if gauge.from_norm(representation, representation.form.norm, 0.0) < EXACT_LEVEL_ERROR:
        truncation = _sop_of_paths(representation, representation.form)
        if (level_error := _level_error_if_exact(gauge, truncation)) is not None:
            return truncation.result._annotated(
                error=ErrorFigures(truncation.bound, truncation.measured, level_error=level_error)
            )
    return termwise_sop(mpo)._annotated(error=ErrorFigures(level_error=0.0))


def _sop_of_paths(representation: Representation, chain: Chain) -> Truncation[SOP]:
    """Follow every path through the cores that carries more than rounding.

    With the identity as each mode's first operator, an operator of few-mode terms has few such paths.
    """
    carry, paths, lost_square = np.ones((1, 1)), np.zeros((1, 0), dtype=np.int32), 0.0
    for core in chain.cores:
        limits.DENSE_NUMBERS.check(
            len(carry) * core.shape[1] * (core.shape[2] + paths.shape[1]), "writing out this MPO", TOO_MANY_PATHS
        )
        carry = np.tensordot(carry, core, 1).reshape(-1, core.shape[2])
        sizes = np.linalg.norm(carry, axis=1)  # the cores to the right are orthonormal
        kept = np.flatnonzero(sizes > _PATH_NOISE)
        lost_square += float((sizes[sizes <= _PATH_NOISE] ** 2).sum())
        limits.WRITTEN_ROWS.check(len(kept), "writing out this MPO", TOO_MANY_PATHS)
        source, index = np.divmod(kept, core.shape[1])
        carry, paths = carry[kept], np.column_stack([paths[source], index.astype(np.int32)])
    factors = [(np.ones(basis.size), *basis.operators(np.eye(basis.rank)[1:])) for basis in representation.bases]
    sop = SOP(
        representation.modes,
        tuple(factors),
        chain.norm * carry[:, 0],
        Terms.from_table(paths),
        labels=combined_labels(factors),
    )
    return Truncation(
        sop, representation, rms=chain.norm, bound=math.sqrt(lost_square), measured=math.sqrt(lost_square)
    )
