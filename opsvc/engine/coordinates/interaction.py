"""The interaction V: an operator less its orthogonal projection on constants and one-mode operators.

With ⟨·⟩ the mean ⟨1, ·⟩ in the norm in use, a product A ⊗ B ⊗ C has the projection

    A ⟨B⟩⟨C⟩ + ⟨A⟩ B ⟨C⟩ + ⟨A⟩⟨B⟩ C − 2 ⟨A⟩⟨B⟩⟨C⟩.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.products import Products
from opsvc.operators import sweeps
from opsvc.operators.keys import group_sums
from opsvc.operators.matrices import Array, as_array
from opsvc.operators.terms import Terms


def interaction_of_products(products: Products, constant: complex) -> Products:
    """V + constant · 1, where each mode's factor 0 is its identity. Terms on one mode go without any rounding."""
    assert not products.projected_modes
    coupling = replace(products.take(np.flatnonzero(products.terms.lengths > 1)), shift=0.0)
    terms, counts = coupling.terms, products.counts
    factor_means = np.concatenate([as_array(coordinates[:, [0]])[:, 0] for coordinates in products.coordinates])
    listed = terms.flat(counts)
    means = factor_means[terms.padded(listed)]  # [term, n] → of its nth factor; after its last comes an identity
    ones = np.ones((len(terms), 1))
    before = np.cumprod(np.hstack([ones, means[:, :-1]]), axis=1)
    after = np.cumprod(np.hstack([ones, means[:, :0:-1]]), axis=1)[:, ::-1]
    of_the_others = (coupling.coefficients[:, None] * before * after)[
        np.arange(means.shape[1]) < terms.lengths[:, None]
    ]
    weights = group_sums(listed, of_the_others, sum(counts))  # [factor] → its coefficient in the projection
    mean = weights @ factor_means - coupling.coefficients @ means.prod(axis=1)

    used = np.flatnonzero(weights)
    modes = np.repeat(np.arange(len(counts)), counts)[used]
    one_mode = Terms.from_triples(len(used), np.arange(len(used)), modes, used - np.cumsum([0, *counts])[modes])
    coefficients, terms = Terms.joined([terms, one_mode]).with_constant(
        np.r_[coupling.coefficients, -weights[used]], mean
    )
    return replace(coupling, coefficients=coefficients, terms=terms).plus(constant)


def interaction_of_chain(chain: Chain, constant: complex) -> Chain:
    """V + constant · 1. The projection is a chain with bonds of 2: before its one mode that acts, and after."""
    traced = [np.einsum("lkr,k->lr", core, one.conj()) for core, one in zip(chain.cores, chain.identity)]
    rights: list[Array] = [np.ones(1)]
    for matrix in traced[:0:-1]:
        rights.append(matrix @ rights[-1])
    left, mean, removed = np.ones(1), chain.mean() / chain.norm, []
    for k, (core, one, right) in enumerate(zip(chain.cores, chain.identity, reversed(rights))):
        acting = np.tensordot(left, core, 1) @ right - mean * one
        if k == 0:
            acting = acting + (mean - constant / chain.norm) * one
        removed.append(np.array([[one, -acting], [0 * one, one]]).transpose(0, 2, 1))
        left = left @ traced[k]
    removed[0] = removed[0][:1]
    removed[-1] = removed[-1][:, :, 1:]
    return Chain.of(sweeps.added(chain.cores, removed), chain.identity, chain.norm)
