"""From a sum of products to an exact chain with minimal bonds.

The sweep keeps a list of edges (bond state, what is left of a term, weight). At each mode, a minimum
vertex cover of the graph between (state, factor) and the remainders gives the next bond's states.
One QR and one SVD sweep then find the true Schmidt ranks; no Gram matrix is formed, as that would
lose half the digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from opsvc import progress
from opsvc.engine.coordinates.chain import Chain, sweep_cost
from opsvc.engine.coordinates.products import Products, zero_operator
from opsvc.operators import sweeps
from opsvc.operators.keys import Keys, symbol_keys
from opsvc.operators.matrices import Array, Matrix
from opsvc.operators.terms import Terms

SCHMIDT_NOISE = 1e-12  # smaller normalised Schmidt values count as zero: a long sweep rounds nearly that much
_REDUCE = "Fewer terms (convert --max-terms), or an order that keeps coupled modes close, would reduce it."


class Site(NamedTuple):
    """A core as a list: core[left, :, right] gains weight × the factor."""

    left: Array
    factor: Array
    right: Array
    weight: Array
    bonds: tuple[int, int]


def _remainders(terms: Terms, counts: Sequence[int]) -> tuple[Array, Array, Array, Array]:
    """Number the distinct tails of the terms, with 0 for the empty one.

    Gives each term's number, and for each tail its first mode, its factor there, and the tail after that.
    """
    own = symbol_keys(sum(counts))[terms.flat(counts)]
    sums = Keys(*(np.concatenate([np.zeros(1, np.uint64), np.cumsum(half)]) for half in (own.first, own.second)))
    ends = terms.offsets[1:][terms.rows]
    members, group = (sums[ends] - sums[:-1]).followed_by(sums[:1]).groups()
    following = np.where(np.arange(1, len(ends) + 1) < ends, group[1:], 0)
    starts = np.where(terms.lengths > 0, group[terms.offsets[:-1]], 0)
    return (starts, np.r_[terms.modes, -1][members], np.r_[terms.factors, 0][members], np.r_[following, 0][members])


def _cover(rows: Array, columns: Array, shape: tuple[int, int]) -> Array:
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
    tail, first_mode, first_factor, after = _remainders(terms, counts)
    state, weight, bond = np.zeros(len(tail), dtype=np.int64), coefficients, 1
    sites: list[Site] = []
    shapes: list[tuple[int, int, int]] = []
    count = len(counts)
    for mode in progress.track("Building the MPO", range(count), count):
        here = first_mode[tail] == mode
        heads, rows = np.unique(state * counts[mode] + np.where(here, first_factor[tail], 0), return_inverse=True)
        tails, columns = np.unique(np.where(here, after[tail], tail), return_inverse=True)
        last = mode == count - 1
        covered = np.zeros(len(heads), dtype=bool) if last else _cover(rows, columns, (len(heads), len(tails)))
        passing, kept = covered[rows], int(covered.sum())
        closed, joined = np.unique(columns[~passing], return_inverse=True)
        left, factor = np.divmod(np.r_[heads[covered], heads[rows[~passing]]], counts[mode])
        right, weights = np.r_[np.arange(kept), kept + joined], np.r_[np.ones(kept), weight[~passing]]
        sites.append(Site(left, factor, right, weights, (bond, kept + len(closed))))
        state = np.r_[(np.cumsum(covered) - 1)[rows[passing]], kept + np.arange(len(closed))]
        tail, weight = tails[np.r_[columns[passing], closed]], np.r_[weight[passing], np.ones(len(closed))]
        bond = kept + len(closed)
        reach = min(shapes[-1][0] * shapes[-1][1], shapes[-1][2]) if shapes else 1
        shapes.append((reach, ranks[mode], bond))
        if mode % 16 == 15 or last:
            sweep_cost(shapes).check(f"an MPO with bonds of {max(s[2] for s in shapes):,} and more", _REDUCE)
    return sites


def absorbed(site: Site, coordinates: Matrix, carry: Array) -> Array:
    """carry · core as [left × k, right], without the dense core."""
    rank, (left, right) = coordinates.shape[1], site.bonds
    elements = sparse.coo_array(sparse.csr_array(coordinates)[site.factor])
    at = elements.row
    where = (elements.col.astype(np.int64) * right + site.right[at], site.left[at])
    core = sparse.csr_array((elements.data * site.weight[at], where), shape=(rank * right, left))
    return np.asarray((core @ carry.T).T).reshape(-1, right)


def build(products: Products, noise: float = SCHMIDT_NOISE) -> tuple[Chain, tuple[Array, ...], float]:
    """The minimal chain, its Schmidt values, and the squared relative weight dropped as rounding."""
    given, products = products.scale, products.without_shift().merged()
    if not len(products.terms):
        raise zero_operator()
    cores, carry, logarithm = [], np.ones((1, 1)), math.log(products.scale)
    sites = cover_sites(products.terms, products.counts, products.coefficients / products.scale, products.ranks)
    for site, coordinates in zip(progress.track("Canonical form", sites, len(sites)), products.coordinates):
        merged = absorbed(site, coordinates, carry)
        live = np.flatnonzero(merged.any(axis=1))  # most (state, operator) pairs lead nowhere
        if not len(live):
            raise zero_operator()
        q, r = np.linalg.qr(merged[live])
        core = np.zeros((len(merged), q.shape[1]), dtype=q.dtype)
        core[live] = q
        cores.append(core.reshape(len(carry), -1, q.shape[1]))
        carry, step = sweeps.split_off_norm(r)
        logarithm += step
    if logarithm < math.log(1e-14 * given):
        raise zero_operator()
    cores[-1] = cores[-1] * carry[0, 0]
    return _swept_back(cores, sweeps.exponential(logarithm), products.identity, partial(_above, noise))


def _above(noise: float, bond: int, values: Array) -> int:
    return max(1, int(np.count_nonzero(values > noise * np.linalg.norm(values))))


def _swept_back(
    cores: list[Array], norm: float, identity: tuple[Array, ...], keep: Callable[[int, Array], int]
) -> tuple[Chain, tuple[Array, ...], float]:
    """From left-canonical cores to a right-canonical chain."""
    swept, spectra, discarded = sweeps.schmidt_sweep(sweeps.mirrored(cores), keep)
    size = float(np.linalg.norm(swept[-1]))
    swept[-1] = swept[-1] / size
    values = tuple(own / np.linalg.norm(own) for own in reversed(spectra))
    return Chain(tuple(sweeps.mirrored(swept)), norm * size, identity), values, discarded


def minimal(
    chain: Chain, keep: Callable[[int, Array], int] | None = None, noise: float = SCHMIDT_NOISE
) -> tuple[Chain, tuple[Array, ...], float]:
    """The chain cut by `keep`, with minimal bonds; its Schmidt values; and the squared relative error."""
    cores, _, cut = sweeps.schmidt_sweep(chain.cores, keep or partial(_above, noise))
    result, values, dropped = _swept_back(cores, chain.norm, chain.identity, partial(_above, noise))
    return result, values, cut + dropped
