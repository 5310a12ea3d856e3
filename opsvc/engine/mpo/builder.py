"""From a sum of products to an exact chain with minimal bonds.

The sweep keeps a list of edges (bond state, tail, weight), where a tail is the factors of a term on the modes
still to come. At each mode, an edge joins a head (bond state, factor on this mode) to the tail after it. A minimum
vertex cover of that graph gives the next bond's states: a head in the cover passes its edges on, and a tail in
the cover sums its edges into one. For a·b + a·c + e·d + f·d on two modes, the cover is the head a and the
tail d, which gives a · (b + c) + (e + f) · d and a bond of 2.

One QR and one SVD sweep then find the true Schmidt ranks; no Gram matrix is formed, as that would
lose half the digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from opsvc.base import progress
from opsvc.base.on_first_use import sparse
from opsvc.engine.coordinates.chain import Chain, sweep_cost
from opsvc.engine.coordinates.operator_basis import OperatorBasis
from opsvc.engine.coordinates.products import Products, zero_operator
from opsvc.operators import sweeps
from opsvc.operators.keys import Keys, symbol_keys
from opsvc.operators.matrices import Array, Matrix
from opsvc.operators.terms import Terms

SCHMIDT_NOISE = 1e-12  # smaller normalised Schmidt values count as zero: a long sweep rounds nearly that much
_IMAGINARY_NOISE = 1e-13  # a smaller share of the norm is rounding
_REDUCE = "Fewer terms (convert --max-terms), or an order that keeps coupled modes close, would reduce it."


class Site(NamedTuple):
    """A core as a list: core[left[n], :, right[n]] gains weight[n] × factor[n]. `bonds` are its two sizes."""

    left: Array
    factor: Array
    right: Array
    weight: Array
    bonds: tuple[int, int]


def _tails(terms: Terms, counts: Sequence[int]) -> tuple[Array, Array, Array, Array]:
    """Number the distinct tails of the terms, with 0 for the empty one.

    Gives each term's number, and for each tail its first mode, its factor there, and the tail after that.
    """
    factor_keys = symbol_keys(sum(counts))[terms.flat(counts)]
    sums = Keys(
        *(np.concatenate([np.zeros(1, np.uint64), np.cumsum(half)]) for half in (factor_keys.first, factor_keys.second))
    )
    ends = terms.offsets[1:][terms.rows]
    members, group = (sums[ends] - sums[:-1]).followed_by(sums[:1]).groups()
    following = np.where(np.arange(1, len(ends) + 1) < ends, group[1:], 0)
    starts = np.where(terms.lengths > 0, group[terms.offsets[:-1]], 0)
    return (starts, np.r_[terms.modes, -1][members], np.r_[terms.factors, 0][members], np.r_[following, 0][members])


def _rows_in_cover(rows: Array, columns: Array, shape: tuple[int, int]) -> Array:
    """Which rows are in a minimum vertex cover; columns cover all other edges (König's theorem)."""
    from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching

    graph = sparse.csr_array(
        (np.ones(len(rows), dtype=np.int8), (rows.astype(np.int32), columns.astype(np.int32))), shape
    )
    partner = maximum_bipartite_matching(graph, perm_type="row")
    free = np.ones(shape[0], dtype=bool)
    free[partner[partner >= 0]] = False
    # Alternating paths from the unmatched rows, through a source that is joined to all of those.
    onward = partner[graph.indices]
    indices = np.r_[np.where(onward >= 0, onward, shape[0]), np.flatnonzero(free)].astype(np.int32)
    pointers = np.r_[graph.indptr, len(indices)].astype(np.int32)
    paths = sparse.csr_array((np.ones(len(indices)), indices, pointers), shape=(shape[0] + 1,) * 2)
    covered = np.ones(shape[0] + 1, dtype=bool)
    covered[breadth_first_order(paths, shape[0], return_predecessors=False)] = False
    return covered[:-1]


def cover_sites(terms: Terms, counts: Sequence[int], coefficients: Array, ranks: Sequence[int]) -> list[Site]:
    """The exact chain of a sum of products. `ranks` are the sizes of the bases that it will be swept in."""
    tail, first_mode, first_factor, next_tail = _tails(terms, counts)
    state, weight, bond = np.zeros(len(tail), dtype=np.int64), coefficients, 1
    sites: list[Site] = []
    shapes: list[tuple[int, int, int]] = []
    count = len(counts)
    for mode in progress.track("Building the MPO", range(count), count):
        here = first_mode[tail] == mode
        heads, rows = np.unique(state * counts[mode] + np.where(here, first_factor[tail], 0), return_inverse=True)
        tails, columns = np.unique(np.where(here, next_tail[tail], tail), return_inverse=True)
        last = mode == count - 1
        head_in_cover = (
            np.zeros(len(heads), dtype=bool) if last else _rows_in_cover(rows, columns, (len(heads), len(tails)))
        )
        through_head, head_states = head_in_cover[rows], int(head_in_cover.sum())
        covered_tails, tail_state = np.unique(columns[~through_head], return_inverse=True)
        left, factor = np.divmod(np.r_[heads[head_in_cover], heads[rows[~through_head]]], counts[mode])
        right, weights = (
            np.r_[np.arange(head_states), head_states + tail_state],
            np.r_[np.ones(head_states), weight[~through_head]],
        )
        sites.append(Site(left, factor, right, weights, bonds=(bond, head_states + len(covered_tails))))
        state = np.r_[(np.cumsum(head_in_cover) - 1)[rows[through_head]], head_states + np.arange(len(covered_tails))]
        tail, weight = (
            tails[np.r_[columns[through_head], covered_tails]],
            np.r_[weight[through_head], np.ones(len(covered_tails))],
        )
        bond = head_states + len(covered_tails)
        left_rank = min(shapes[-1][0] * shapes[-1][1], shapes[-1][2]) if shapes else 1
        shapes.append((left_rank, ranks[mode], bond))
        if mode % 16 == 15 or last:
            sweep_cost(shapes).check(f"an MPO with bonds of {max(s[2] for s in shapes):,} and more", _REDUCE)
    return sites


def carry_times_core(site: Site, coordinates: Matrix, carry: Array) -> Array:
    """carry [row, left] · core as [row × k, right], without the dense core; `coordinates` is [factor, k]."""
    rank, (left, right) = coordinates.shape[1], site.bonds
    elements = sparse.coo_array(sparse.csr_array(coordinates)[site.factor])
    at = elements.row
    where = (elements.col.astype(np.int64) * right + site.right[at], site.left[at])
    core = sparse.csr_array((elements.data * site.weight[at], where), shape=(rank * right, left))
    return np.asarray((core @ carry.T).T).reshape(-1, right)


def chain_from_products(products: Products, noise: float = SCHMIDT_NOISE) -> tuple[Chain, tuple[Array, ...], float]:
    """The minimal chain, its Schmidt values, and the squared relative weight dropped as rounding."""
    scale_before_merging, products = products.scale, products.without_shift().merged()
    if not len(products.terms):
        raise zero_operator()
    cores, carry, logarithm = [], np.ones((1, 1)), math.log(products.scale)
    sites = cover_sites(products.terms, products.counts, products.coefficients / products.scale, products.ranks)
    for site, coordinates in zip(progress.track("Canonical form", sites, len(sites)), products.coordinates):
        block = carry_times_core(site, coordinates, carry)
        nonzero_rows = np.flatnonzero(block.any(axis=1))  # most (state, operator) pairs lead nowhere
        if not len(nonzero_rows):
            raise zero_operator()
        q, r = np.linalg.qr(block[nonzero_rows])
        core = np.zeros((len(block), q.shape[1]), dtype=q.dtype)
        core[nonzero_rows] = q
        cores.append(core.reshape(len(carry), -1, q.shape[1]))
        carry, step = sweeps.split_off_norm(r)
        logarithm += step
    if logarithm < math.log(1e-14 * scale_before_merging):
        raise zero_operator()
    cores[-1] = cores[-1] * carry[0, 0]
    return _right_canonical_chain(
        cores, sweeps.exponential(logarithm), products.identity, partial(_count_above_noise, noise)
    )


def _count_above_noise(noise: float, bond: int, values: Array) -> int:
    return max(1, int(np.count_nonzero(values > noise * np.linalg.norm(values))))


def _right_canonical_chain(
    cores: list[Array], norm: float, identity: tuple[Array, ...], keep: Callable[[int, Array], int]
) -> tuple[Chain, tuple[Array, ...], float]:
    """From left-canonical cores to a right-canonical chain."""
    schmidt_cores, spectra, discarded = sweeps.schmidt_sweep(sweeps.mirrored(cores), keep)
    size = float(np.linalg.norm(schmidt_cores[-1]))
    schmidt_cores[-1] = schmidt_cores[-1] / size
    values = tuple(of_bond / np.linalg.norm(of_bond) for of_bond in reversed(spectra))
    return Chain(tuple(sweeps.mirrored(schmidt_cores)), norm * size, identity), values, discarded


def minimal_chain(
    chain: Chain, keep: Callable[[int, Array], int] | None = None, noise: float = SCHMIDT_NOISE
) -> tuple[Chain, tuple[Array, ...], float]:
    """The chain cut by `keep`, with minimal bonds; its Schmidt values; and the squared relative error."""
    cores, _, cut_square = sweeps.schmidt_sweep(chain.cores, keep or partial(_count_above_noise, noise))
    result, values, rounding_square = _right_canonical_chain(
        cores, chain.norm, chain.identity, partial(_count_above_noise, noise)
    )
    return result, values, cut_square + rounding_square


def with_real_cores(chain: Chain, bases: Sequence[OperatorBasis]) -> tuple[Chain, float] | None:
    """Real cores for an operator that is real though its terms are not, as in exp(ix) + exp(−ix); and the
    relative size of the imaginary part that is dropped as rounding."""
    if all(core.dtype.kind != "c" for core in chain.cores) or any(basis.packed.dtype.kind == "c" for basis in bases):
        return None
    random = np.random.default_rng(0)
    probe = chain.contracted(
        [identity.real + random.normal(size=len(identity)) / len(chain.cores) for identity in chain.identity]
    )
    if abs(probe.imag) > 1e-9 * chain.norm:
        return None
    # a + ib acts as [[a, b], [−b, a]] on the bonds; the last index then holds the real and the imaginary part.
    cores = [
        np.concatenate([np.concatenate([c.real, c.imag], 2), np.concatenate([-c.imag, c.real], 2)]) for c in chain.cores
    ]
    cores[0] = cores[0][:1]
    imaginary = math.exp(sweeps.log_norm([*cores[:-1], cores[-1][:, :, 1:]]))
    if imaginary > _IMAGINARY_NOISE:
        return None
    return Chain.of([*cores[:-1], cores[-1][:, :, :1]], chain.identity, chain.norm), imaginary
