"""Lines: the sets of terms that are equal off one mode. MCTDH sums a line into one term, with one summed factor."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from opsvc.base.on_first_use import sparse
from opsvc.operators.keys import Keys, symbol_keys
from opsvc.operators.matrices import Array
from opsvc.operators.terms import Terms


def lines_of(terms: Terms, counts: Sequence[int], blocks: Array | None = None) -> tuple[Any, Array]:
    """[term, line] marks each line's members, which may also leave its mode alone; and that mode for each line.

    The lines rise by their mode. Terms of different `blocks` share none.
    """
    factor_count = sum(counts)
    blocks = np.zeros(len(terms), dtype=int) if blocks is None else blocks
    keys = symbol_keys(factor_count + int(blocks.max()) + 1)
    listed = keys[terms.flat(counts)]
    whole = Keys(terms.reduce(np.add, listed.first), terms.reduce(np.add, listed.second)) + keys[factor_count + blocks]
    products, product_of = (whole[terms.rows] - listed).followed_by(whole).groups()
    rests, wholes = product_of[: len(listed)], product_of[len(listed) :]
    lines, line_of = np.unique(rests * len(counts) + terms.modes, return_inverse=True)

    def marks(rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=shape)

    term_is_product = marks(np.arange(len(terms)), wholes, (len(terms), len(products)))
    product_is_rest = marks(lines // len(counts), np.arange(len(lines)), (len(products), len(lines)))
    members = marks(terms.rows, line_of, (len(terms), len(lines))) + term_is_product @ product_is_rest
    by_mode = np.argsort(lines % len(counts), kind="stable")
    return sparse.csr_array(members[:, by_mode]).sorted_indices(), lines[by_mode] % len(counts)


def heaviest_cover(members: Any, weights: Array, most: int) -> list[tuple[int, Array]]:
    """Up to `most` lines, each the one with the largest weight of terms that none before it holds; and those terms."""
    by_line = members.tocsc()
    left, is_taken = weights @ members, np.zeros(len(weights), dtype=bool)
    cover: list[tuple[int, Array]] = []
    while len(cover) < most and not is_taken.all():
        line = int(np.argmax(left))
        own = by_line.indices[by_line.indptr[line] : by_line.indptr[line + 1]]
        own = own[~is_taken[own]]
        for term in own.tolist():
            left[members.indices[members.indptr[term] : members.indptr[term + 1]]] -= weights[term]
        is_taken[own], left[line] = True, -np.inf
        if len(own):
            cover.append((line, own))
    return cover
