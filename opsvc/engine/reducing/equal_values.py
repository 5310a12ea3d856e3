"""Where to cut a spectrum."""

from __future__ import annotations

import numpy as np

from opsvc.errors import OptionError
from opsvc.operators.matrices import Array

# A cut through values closer than this would let rounding choose the direction that is kept, and a
# Hermitian operator would not stay Hermitian.
_EQUAL = 1e-6


def _group_ends(values: Array) -> Array:
    """The numbers of descending `values` that can be kept without cutting through a group of equal ones."""
    return np.asarray(np.r_[np.flatnonzero(values[1:] < (1 - _EQUAL) * values[:-1]) + 1, len(values)])


def whole_groups_at_least(values: Array, count: int) -> int:
    """`count`, rounded up to the end of a group of equal values."""
    ends = _group_ends(values)
    return int(ends[ends >= count][0])


def whole_groups_at_most(values: Array, count: int, *, option: str = "", where: str = "") -> int:
    """`count`, rounded down to the end of a group. If none is left, the error names the `option` that set it."""
    ends = _group_ends(values)
    if ends[0] > count:
        raise OptionError(
            f"{option} would cut through {ends[0]} equal values {where}, and break the operator's symmetry",
            hint=f"The least possible there is {ends[0]}.",
        )
    return int(ends[ends <= count][-1])
