"""Terms with a function on a combined mode, written out as products over its degrees of freedom."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from opsvc.base import limits
from opsvc.mctdh.symbols.several import decompose
from opsvc.operators.matrices import Array


def split_terms(
    keys: Array,
    function_of: Callable[[int], Array | None],
    register: Callable[[int, Array], int],
    *,
    axes: int,
    width: int,
) -> tuple[Array, Array]:
    """For each new term: the term that it comes from, and the numbers of its factors on the mode's `axes`.

    Term t holds function_of(keys[t]), where None is the identity. `register(axis, values)` numbers a factor.
    `width` is the number of columns in the caller's table of terms, which will grow alike.
    """
    used, which, uses = np.unique(keys, return_inverse=True, return_counts=True)
    products, total = [], 0
    for key, count in zip(used.tolist(), uses.tolist()):
        if (function := function_of(key)) is None:
            products.append(np.zeros((1, axes), dtype=np.int32))
        else:
            limits.SURFACE_MODES.check(axes, "a function on a combined mode")
            limits.SURFACE_POINTS.check(function.size, "a function on a combined mode")
            numbers = [
                np.array([register(axis, values) for values in functions], dtype=np.int32)[choices]
                for axis, (functions, choices) in enumerate(zip(*decompose(function)))
            ]
            products.append(np.array(numbers).T)
        total += count * len(products[-1])
        limits.TERMS.check(total, "the operator, with its combined modes written out,")
        limits.FACTOR_NUMBERS.check(total * width, "the operator, with its combined modes written out,")
    lengths = np.array(list(map(len, products)))
    counts, starts = lengths[which], (np.cumsum(lengths) - lengths)[which]
    chosen = np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(total)
    return np.repeat(np.arange(len(keys)), counts), np.concatenate(products)[chosen]
