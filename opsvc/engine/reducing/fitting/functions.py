"""Each mode's basis for a fit: the identity, and then the source's own functions, made orthonormal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opsvc.engine.coordinates.operator_basis import gram_schmidt, span
from opsvc.engine.coordinates.references import Reference, weighted_metric
from opsvc.operators.matrices import Array, as_array

_INDEPENDENT = 1e-6  # a function of which less is new in the weighted norm adds no direction


@dataclass(frozen=True, eq=False)
class FunctionBasis:
    """`coordinates` [function, j] are the given functions', and `mixing` [j, function] makes the basis of those."""

    coordinates: Array
    mixing: Array
    values: Array  # [j, point]
    is_odd: Array  # [j]

    @classmethod
    def of(cls, functions: Sequence[Array], is_odd: Array, reference: Reference | None) -> FunctionBasis:
        """The first function is 1. Odd ones are taken to be orthogonal to all others, so that none mixes with them."""
        basis, plain = span(functions, len(functions[0]))
        vectors = as_array(plain) if reference is None else as_array(plain) @ weighted_metric(basis, reference).real
        vectors = np.hstack([vectors * ~is_odd[:, None], vectors * is_odd[:, None]]) / np.linalg.norm(vectors[0])
        sizes = np.linalg.norm(vectors, axis=1)
        # The more a function lives far from the well, the later it comes: for powers, that is by degree.
        remoteness = np.linalg.norm(functions, axis=1) / np.maximum(sizes, 1e-300)
        chosen = [0]
        for index in 1 + np.argsort(remoteness[1:], kind="stable"):
            coordinates = gram_schmidt(vectors[[*chosen, index]])[1]
            if coordinates.shape[1] > len(chosen) and abs(coordinates[-1, -1]) > _INDEPENDENT * sizes[index]:
                chosen.append(int(index))
        directions, triangle = gram_schmidt(vectors[chosen])
        mixing = np.zeros((len(chosen), len(functions)))
        mixing[:, chosen] = np.tril(np.linalg.inv(triangle)) * np.equal.outer(is_odd[chosen], is_odd[chosen])
        return cls(vectors @ directions.T, mixing, mixing @ np.array(functions), is_odd[chosen])
