"""The triangular form: channel 0 means "only identities so far", and the last "only identities from here on".

        ⎡ 1  c  d ⎤     d: the mode's own terms
    W = ⎢ 0  A  b ⎥     c, A, b: the couplings that start on it, pass it, and end on it
        ⎣ 0  0  1 ⎦

At a bond, O = O_L ⊗ 1 + 1 ⊗ O_R + Σ a ⊗ b. The sweeps make a and b orthogonal to the identity, and cut only that
sum, so the constant and the one-mode part stay (Parker, Cao and Zaletel, Phys. Rev. B 102, 035147).

All cores here are whole W [left, k, right], the first and the last too; `with_ends` makes an MPO's cores of them.
Except in `termwise_triangular`, each mode's basis is orthonormal and starts with the identity.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from opsvc.base import progress
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.operator_basis import OperatorBasis
from opsvc.engine.coordinates.products import Products, zero_operator
from opsvc.engine.coordinates.representation import Representation
from opsvc.engine.mpo.builder import carry_times_core, cover_sites, with_real_cores
from opsvc.engine.mpo.termwise import termwise_mpo
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array, as_array, norm
from opsvc.operators.mpo import MPO, Operator

IDENTITY_CHANNELS = 2
_ROUNDING = 1e-14
Keep = Callable[[int, Array], int]
# One site of any chain: carry [row, left] → carry · core, as [row × k, right].
_Step = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class TriangularChain:
    """Cores whose couplings are in the Schmidt basis of each bond, with orthonormal operators b to the right.

    `spectra` are the couplings' Schmidt values, and `lost_square` the squared error, both relative to `rms`.
    """

    cores: list[Array]
    bases: Sequence[OperatorBasis]
    rms: float
    spectra: tuple[Array, ...]
    lost_square: float


def triangular_chain(representation: Representation, *, traceless: bool, noise: float) -> TriangularChain:
    """The exact chain with the fewest channels. `traceless` only leaves the constant out of `rms`."""
    form, bases = _with_identity_first(representation)
    if isinstance(form, Products):
        scale = form.scale
        cores, own_parts = _of_products(form)
    else:
        scale = form.norm
        cores, own_parts = _of_chain(form), [np.zeros(1)] * len(bases)
    cores, imaginary = _real_if_possible(cores, bases)
    cores = list(map(_with_own_part, cores, own_parts))
    constant, rest = _constant_and_rest(cores)
    rms = rest if traceless else math.hypot(rest, abs(constant))
    if rms < _ROUNDING * scale:
        raise zero_operator()
    return _right_orthonormal(TriangularChain(cores, bases, rms, (), (imaginary / rms) ** 2), noise)


def cut_couplings(chain: TriangularChain, keep: Keep, noise: float) -> tuple[TriangularChain, float]:
    """The chain with as many couplings as `keep(bond, values)` says, and the squared relative error of that cut."""
    cores, _, cut_square = _schmidt_sweep(chain.cores, keep, chain.rms)
    return _right_orthonormal(replace(chain, cores=cores), noise), cut_square


def with_ends(cores: Sequence[Array]) -> list[Array]:
    """Row 0 of the first core, and the last column of the last."""
    cores = [cores[0][:1], *cores[1:]]
    return [*cores[:-1], cores[-1][:, :, -1:]]


def _with_identity_first(representation: Representation) -> tuple[Products | Chain, list[OperatorBasis]]:
    """Only a natural SOP has bases that start with something else: the projected identity."""
    form, bases = representation.form, list(representation.bases)
    if isinstance(form, Chain) or not form.projected_modes:
        return form, bases
    coordinates, identities = list(form.coordinates), list(form.identity)
    for k in form.projected_modes:
        rotation = np.linalg.qr(identities[k][:, None], mode="complete")[0].T
        rotation[0] = identities[k]
        bases[k], coordinates[k] = bases[k].rotated(rotation), coordinates[k] @ rotation.conj().T
        identities[k] = np.eye(1, len(rotation))[0]
    # Factor 0 is no identity on those modes, so every term has to list it.
    for k in form.projected_modes:
        coordinates[k] = np.vstack([identities[k], as_array(coordinates[k])])
    terms = form.terms.listing_default(form.projected_modes)
    return replace(form, coordinates=tuple(coordinates), identity=tuple(identities), terms=terms), bases


def _of_products(products: Products) -> tuple[list[Array], list[Array]]:
    """The cores of the terms on several modes; and each mode's other terms, which so pass through no sweep."""
    products = products.merged()
    lengths = products.terms.lengths
    single, coupled = products.take(np.flatnonzero(lengths == 1)), products.take(np.flatnonzero(lengths > 1))
    weights = np.zeros(sum(products.counts), dtype=np.result_type(products.coefficients, products.shift))
    weights[single.terms.flat(products.counts)] = single.coefficients
    weights[0] = products.coefficients[lengths == 0].sum() + products.shift
    by_mode = np.split(weights, np.cumsum(products.counts[:-1], dtype=int))
    own_parts = [np.asarray(of_mode @ factors) for of_mode, factors in zip(by_mode, products.coordinates)]
    if not len(coupled.terms):
        return [_blank(0, rank, 0, float) for rank in products.ranks], own_parts
    sites = cover_sites(coupled.terms, products.counts, coupled.coefficients / coupled.scale, products.ranks)
    steps = [partial(carry_times_core, site, factors) for site, factors in zip(sites, products.coordinates)]
    return _left_orthonormal(steps, coupled.scale), own_parts


def _of_chain(chain: Chain) -> list[Array]:
    def step(core: Array, carry: Array) -> Array:
        return np.tensordot(carry, core, 1).reshape(-1, core.shape[2])

    return _left_orthonormal([partial(step, core) for core in chain.cores], chain.norm)


def _blank(left: int, rank: int, right: int, dtype: np.typing.DTypeLike) -> Array:
    """A core with room for so many couplings, and nothing in it but the two identities."""
    core = np.zeros((left + IDENTITY_CHANNELS, rank, right + IDENTITY_CHANNELS), dtype=dtype)
    core[0, 0, 0] = core[-1, 0, -1] = 1
    return core


def _with_columns(rows: Array, columns: Array, shape: tuple[int, int]) -> Array:
    """A blank core whose block [c; A] of `shape` (left, k) has the `columns` in these `rows`, counted as left × k."""
    core = _blank(shape[0] - 1, shape[1], columns.shape[1], columns.dtype)
    core[(*np.divmod(rows, shape[1]), slice(1, -1))] = columns
    return core


def _rows_beside_identity(block: Array) -> Array:
    """The rows that are not zero, less row 0, which is the identity on all modes so far."""
    return 1 + np.flatnonzero(block[1:].any(axis=1))


def _left_orthonormal(steps: Sequence[_Step], factor: float) -> list[Array]:
    """`factor` times any chain as triangular cores, with operators a that are orthonormal, and orthogonal to 1.

    Row 0 of the carry holds how much of the identity each of the chain's own channels has.
    """
    cores, carry = [], np.ones((1, 1))
    for step in progress.track("Canonical form", steps[:-1], len(steps) - 1):
        block = step(carry)
        rows = _rows_beside_identity(block)
        q, r = np.linalg.qr(block[rows])
        cores.append(_with_columns(rows, q, (len(carry), len(block) // len(carry))))
        carry = np.vstack([block[0], r])
    block = factor * steps[-1](carry).reshape(len(carry), -1)
    last = _blank(len(carry) - 1, block.shape[1], 0, block.dtype)
    last[:-1, :, -1] = block
    return [*cores, last]


def _real_if_possible(cores: list[Array], bases: Sequence[OperatorBasis]) -> tuple[list[Array], float]:
    """Real cores where the operator is real, and the norm of the imaginary part that is dropped as rounding."""
    if all(core.dtype.kind != "c" for core in cores) or sweeps.log_norm(with_ends(cores)) == -math.inf:
        return cores, 0.0
    chain = Chain.of(with_ends(cores), [np.eye(1, basis.rank)[0] for basis in bases])
    real = with_real_cores(chain, bases)
    return (cores, 0.0) if real is None else (_of_chain(real[0]), real[1] * chain.norm)


def _with_own_part(core: Array, part: Array) -> Array:
    if norm(part.imag) <= _ROUNDING / 10 * norm(part):
        part = part.real
    core = core.astype(np.result_type(core, part), copy=False)
    core[0, : len(part), -1] += part
    return core


def _constant_and_rest(cores: Sequence[Array]) -> tuple[complex, float]:
    """⟨1, O⟩ and ‖O − ⟨1, O⟩‖, for cores whose operators a are orthonormal, and orthogonal to 1."""
    finished, outside = np.zeros(0), 0.0
    # O_L of the first k modes is `finished` in the operators a of that bond, and `outside` beyond them.
    for core in cores:
        columns, ending = core[:-1, :, 1:-1].reshape(core[:-1, :, 0].size, core.shape[2] - 2), core[:-1, :, -1]
        whole = ending.astype(np.result_type(ending, finished))
        whole[0, 0] = 0
        whole[1:, 0] += finished
        finished = whole.ravel() @ columns.conj()
        outside = math.hypot(outside, norm(whole.ravel() - columns @ finished))
    return sum(core[0, 0, -1] for core in cores), outside


def _mirrored(cores: Sequence[Array]) -> list[Array]:
    """The chain read from its other end, which is triangular again once its channels are reversed."""
    return [core[::-1, :, ::-1] for core in sweeps.mirrored(cores)]


def _right_orthonormal(chain: TriangularChain, noise: float) -> TriangularChain:
    """From orthonormal operators a to orthonormal operators b, without the couplings that are only rounding."""
    cores, spectra, lost_square = _schmidt_sweep(
        _mirrored(chain.cores), lambda bond, values: int(np.count_nonzero(values > noise)), chain.rms
    )
    return replace(
        chain, cores=_mirrored(cores), spectra=tuple(reversed(spectra)), lost_square=chain.lost_square + lost_square
    )


def _schmidt_sweep(cores: Sequence[Array], keep: Keep, rms: float) -> tuple[list[Array], list[Array], float]:
    """Like `sweeps.schmidt_sweep`, on the couplings alone, whose operators b must be orthonormal and orthogonal to 1.

    What an operator a has of the identity is handed to channel 0.
    """
    new_cores, spectra, discarded, centre = [], [], 0.0, cores[0]
    for bond, following in enumerate(progress.track("Schmidt values", cores[1:], len(cores) - 1)):
        left, rank, right = centre.shape
        block = centre[:-1, :, 1:-1].reshape((left - 1) * rank, right - IDENTITY_CHANNELS)
        rows = _rows_beside_identity(block)
        u, values, vh = sweeps.svd(block[rows])
        relative = values / rms
        count = keep(bond, relative)
        discarded += float(relative[count:] @ relative[count:])
        spectra.append(relative[:count])
        core = _with_columns(rows, u[:, :count], (left - 1, rank))
        core[:, :, -1] = centre[:, :, -1]
        new_cores.append(core)
        passed = np.tensordot(np.vstack([block[0], values[:count, None] * vh[:count]]), following[1:-1], 1)
        centre = np.concatenate([following[:1] + passed[:1], passed[1:], following[-1:]])
    return [*new_cores, centre], spectra, discarded


def termwise_triangular(operator: Operator) -> MPO:
    """The MPO of the terms themselves between two identity channels, which take over its own such channels."""
    mpo = termwise_mpo(operator, pointwise=True)
    sizes = [mode.size for mode in mpo.modes]
    units = [1 / operators[0][0] for operators in mpo.operators]  # the identity's coordinate on each point
    cores = []
    for k, (core, size, unit) in enumerate(zip(mpo.cores, sizes, units)):
        before, after = int(k > 0), int(k < len(sizes) - 1)
        core = np.pad(core.astype(np.result_type(core, mpo.shift)), ((before, 1), (0, 0), (1, after)))
        core[0, :size, 0] = core[-1, :size, -1] = unit
        cores.append(core)
    cores[0][0, : sizes[0], -1] += mpo.shift * units[0]
    cores = _mirrored(_without_leading_identities(cores, sizes))
    cores = _mirrored(_without_leading_identities(cores, sizes[::-1]))
    return MPO(mpo.modes, mpo.operators, tuple(with_ends(cores)))


def _without_leading_identities(cores: Sequence[Array], sizes: Sequence[int]) -> list[Array]:
    """Hands each channel that holds a multiple of the identity so far to channel 0. Bases start with the points."""
    new_cores, core = [], cores[0]
    for size, following in zip(sizes, cores[1:]):
        start = core[0]
        is_identity = ~core[1:].any(axis=(0, 1)) & ~start[size:].any(axis=0) & (start[:size] == start[0]).all(axis=0)
        kept = np.r_[0, np.flatnonzero(~is_identity)]
        multiples = start[0, is_identity] / start[0, 0]
        new_cores.append(core[:, :, kept])
        first_row = following[0] + np.tensordot(multiples[1:], following[is_identity][1:], 1)
        core = np.concatenate([first_row[None], following[kept[1:]]])
    return [*new_cores, core]
