"""Where to cut a spectrum."""

from __future__ import annotations

import numpy as np

from opsvc.errors import OptionError
from opsvc.operators.matrices import Array

# A cut through values closer than this would let rounding choose the direction that is kept, and a
# Hermitian operator would not stay Hermitian.
_EQUAL = 1e-6


def between_groups(values: Array, count: int, option: str, where: str, *, upwards: bool = False) -> int:
    """The nearest number of descending `values` to keep that cuts no group of equal ones."""
    cuts = np.r_[np.flatnonzero(values[1:] < (1 - _EQUAL) * values[:-1]) + 1, len(values)]
    if upwards:
        return int(cuts[cuts >= count][0])
    if cuts[0] > count:
        raise OptionError(
            f"{option} would cut through {cuts[0]} equal values {where}, and break the operator's symmetry",
            hint=f"The least possible there is {cuts[0]}.",
        )
    return int(cuts[cuts <= count][-1])
