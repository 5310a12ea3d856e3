"""An MPO as a sum of products, without the terms that are only rounding."""

from __future__ import annotations

import math

import numpy as np

from opsvc.base import limits
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.representation import Representation
from opsvc.engine.coordinates.truncation import Truncation
from opsvc.engine.mpo.termwise import TOO_MANY_PATHS, combined_labels
from opsvc.operators.sop import SOP
from opsvc.operators.terms import Terms

_PATH_NOISE = 1e-14  # a path through the cores with a smaller share of the norm is rounding


def sop_of_paths(representation: Representation, chain: Chain) -> Truncation[SOP]:
    """Follow every path through the cores that carries more than rounding.

    With the identity as each mode's first operator, an operator of few-mode terms has few such paths.
    """
    carry, paths, lost_square = np.ones((1, 1)), np.zeros((1, 0), dtype=np.int32), 0.0
    for core in chain.cores:
        limits.DENSE_NUMBERS.check(
            len(carry) * core.shape[1] * (core.shape[2] + paths.shape[1]), "writing out this MPO", TOO_MANY_PATHS
        )
        carry = np.tensordot(carry, core, 1).reshape(-1, core.shape[2])
        sizes = np.linalg.norm(carry, axis=1)  # the cores to the right are orthonormal
        kept = np.flatnonzero(sizes > _PATH_NOISE)
        lost_square += float((sizes[sizes <= _PATH_NOISE] ** 2).sum())
        limits.WRITTEN_ROWS.check(len(kept), "writing out this MPO", TOO_MANY_PATHS)
        source, index = np.divmod(kept, core.shape[1])
        carry, paths = carry[kept], np.column_stack([paths[source], index.astype(np.int32)])
    factors = [(np.ones(basis.size), *basis.operators(np.eye(basis.rank)[1:])) for basis in representation.bases]
    sop = SOP(
        representation.modes,
        tuple(factors),
        chain.norm * carry[:, 0],
        Terms.from_table(paths),
        labels=combined_labels(factors),
    )
    return Truncation(
        sop, representation, rms=chain.norm, bound=math.sqrt(lost_square), measured=math.sqrt(lost_square)
    )
