"""Any operator to an MPO, exact or truncated, and an MPO back to a sum of products."""

from __future__ import annotations

import math

import numpy as np

from opsvc import limits
from opsvc.engine.chain import Chain
from opsvc.engine.framed import Framed, Operator, framed
from opsvc.engine.frames import Frame
from opsvc.engine.mpo_builder import SCHMIDT_NOISE, build, minimal
from opsvc.engine.products import Products
from opsvc.engine.truncation import Actions, between_groups, error_of, expectations
from opsvc.notes import Notes, counted
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import MPO
from opsvc.operators.results import Error
from opsvc.operators.sop import SOP
from opsvc.operators.terms import Terms

_PATH_NOISE = 1e-14


def to_mpo(operator: Operator, eps: float | None, max_bond: int | None, weight: float, notes: Notes) -> MPO:
    given = framed(operator, weight, notes)
    exact, values, dropped = build(given.form) if isinstance(given.form, Products) else minimal(given.form)
    if isinstance(given.form, Products):
        _note_small_terms(given.form, exact.norm, notes)
    if (real := _real(exact, given)) is not None:
        exact, values, _ = minimal(real)
    chain, cut = exact, 0.0
    if eps or max_bond:
        chain, values, cut = minimal(exact, _Budget(eps or 0.0, max_bond, values).keep)

    def effect(actions: Actions) -> tuple[complex, float]:
        means = expectations(given, actions)
        return chain.contracted(means) - exact.contracted(means), exact.distance(chain, actions)

    # The parts cut at different bonds are orthogonal, so their squares add up to the error itself.
    error = error_of(given, math.sqrt(cut) + math.sqrt(dropped), math.sqrt(cut + dropped), effect, notes)
    operators, cores = zip(*map(_in_own_operators, given.frames, [chain.cores[0] * chain.norm, *chain.cores[1:]]))
    return MPO(given.modes, operators, cores, rms=exact.norm, error=error, uniform_modes=given.uniform)._with(
        schmidt_values=values
    )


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


def _note_small_terms(products: Products, norm: float, notes: Notes) -> None:
    sizes = np.abs(products.coefficients)
    small = int(np.count_nonzero((sizes > 0) & (sizes < 10 * SCHMIDT_NOISE * norm)))
    if small:
        notes.add(
            f"the MPO may lose {counted(small, 'term')} below {10 * SCHMIDT_NOISE:g} of the operator's norm, "
            "which its cores cannot hold beside the rest in double precision"
        )


def _real(chain: Chain, given: Framed) -> Chain | None:
    """Real cores for an operator that is real though its terms are not, as in exp(ix) + exp(−ix)."""
    if all(core.dtype.kind != "c" for core in chain.cores) or any(f.basis.dtype.kind == "c" for f in given.frames):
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
    if sweeps.log_norm([*cores[:-1], cores[-1][:, :, 1:]]) > math.log(10 * _PATH_NOISE):
        return None
    return Chain.of([*cores[:-1], cores[-1][:, :, :1]], chain.identity, chain.norm)


def _in_own_operators(frame: Frame, core: Array) -> tuple[tuple[Array, ...], Array]:
    """The frame's operators; or, where it has many more than the core can use, those that the core spans."""
    left, rank, right = core.shape
    if rank <= max(64, left * right):
        return frame.operators(), core
    vectors = np.linalg.qr(core.transpose(1, 0, 2).reshape(rank, -1))[0].T
    return frame.operators(vectors), sweeps.transformed(core, vectors.conj().T)


def to_sop(mpo: MPO, notes: Notes) -> SOP:
    """Follow every path through the cores that carries more than rounding.

    With the identity as each mode's first operator, an operator of few-mode terms has few such paths.
    """
    given = framed(mpo, 1.0, notes)
    chain = given.form
    assert isinstance(chain, Chain)
    carry, paths, lost = np.ones((1, 1)), np.zeros((1, 0), dtype=np.int32), 0.0
    hint = "A sum of products is for small MPOs only: truncate it first, or keep it as .npz or JSON."
    for core in chain.cores:
        limits.DENSE_NUMBERS.check(
            len(carry) * core.shape[1] * (core.shape[2] + paths.shape[1]), "writing out this MPO", hint
        )
        carry = np.tensordot(carry, core, 1).reshape(-1, core.shape[2])
        sizes = np.linalg.norm(carry, axis=1)  # the cores to the right are orthonormal
        kept = np.flatnonzero(sizes > _PATH_NOISE)
        lost += float((sizes[sizes <= _PATH_NOISE] ** 2).sum())
        limits.WRITTEN_ROWS.check(len(kept), "writing out this MPO", hint)
        source, index = np.divmod(kept, core.shape[1])
        carry, paths = carry[kept], np.column_stack([paths[source], index.astype(np.int32)])
    rows, modes = np.nonzero(paths)
    factors = tuple((np.ones(frame.size), *frame.operators(np.eye(frame.rank)[1:])) for frame in given.frames)
    terms = Terms.from_triples(len(paths), rows, modes, paths[rows, modes])
    return SOP(mpo.modes, factors, chain.norm * carry[:, 0], terms, error=Error(math.sqrt(lost), math.sqrt(lost)))
