"""An operator as an MPO, minimal or triangular, with its bonds cut as far as is asked."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from opsvc.base.notes import Notes
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.operator_basis import OperatorBasis
from opsvc.engine.coordinates.products import Products
from opsvc.engine.coordinates.representation import Representation, represent
from opsvc.engine.coordinates.truncation import Cutter, Norm, Truncation
from opsvc.engine.mpo import triangular
from opsvc.engine.mpo.builder import SCHMIDT_NOISE, chain_from_products, minimal_chain, with_real_cores
from opsvc.engine.reducing.equal_values import whole_groups_at_least, whole_groups_at_most
from opsvc.errors import OptionError
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import MPO, Cores, Operator

Form = Literal["minimal", "triangular"]
FINEST_SCHMIDT_VALUE = 1e-14  # smaller ones are rounding even in a short sweep


def cutter(operator: Operator, form: Form, eps: float | None, max_bond: int | None) -> Cutter[MPO]:
    def cut(norm: Norm, notes: Notes) -> Truncation[MPO]:
        return BUILDERS[form](represent(operator, norm.weight, notes), eps, max_bond, traceless=norm.traceless)

    return cut


def with_a_value_for_each_channel(mpo: MPO) -> MPO:
    """For an MPO whose bonds are not minimal: its Schmidt values filled up with zeros."""
    padded = (np.pad(values, (0, bond - len(values))) for values, bond in zip(mpo.schmidt_values, mpo.bonds))
    return replace(mpo, cores=Cores.of(mpo.cores, padded))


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
            with_constant, noise=max(noise * chain.norm / with_constant.norm, FINEST_SCHMIDT_VALUE)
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
        representation.modes,
        operators,
        Cores.of(cores, values),
        rms=exact.norm,
        uniform_modes=representation.uniform_modes,
    )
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
        with_a_value_for_each_channel(mpo),
        representation,
        rms=chain.rms,
        bound=math.sqrt(cut_square) + math.sqrt(chain.lost_square),
        measured=math.sqrt(cut_square + chain.lost_square),
    )


BUILDERS = {"minimal": _truncated_mpo, "triangular": _triangular_mpo}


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
