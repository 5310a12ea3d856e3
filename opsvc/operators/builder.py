"""The table in which the factors of a sum of products are gathered, each once."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from opsvc.operators.matrices import Matrix, fingerprint, frozen


class FactorTable:
    """`factors[mode]` starts with the identity, which modes of one size share. `labels` name them.

    `synonyms` are (mode, label, other label) for each matrix that came again under another name.
    """

    def __init__(self, sizes: Iterable[int]) -> None:
        sizes = list(sizes)
        identities = {size: frozen(np.ones(size)) for size in sizes}
        self.factors: list[list[Matrix]] = [[identities[size]] for size in sizes]
        self.labels = [["1"] for _ in sizes]
        self.synonyms: dict[tuple[int, str, str], None] = {}  # a set that keeps its order
        self._numbers = [{fingerprint(identities[size]): 0} for size in sizes]

    def add(self, mode: int, matrix: Matrix, label: str | None = None) -> tuple[int, bool]:
        """The number of a compact matrix among the mode's factors, and whether it has just joined them."""
        factors, labels = self.factors[mode], self.labels[mode]
        number = self._numbers[mode].setdefault(fingerprint(matrix), len(factors))
        is_new = number == len(factors)
        if is_new:
            factors.append(matrix)
            labels.append(f"factor({number})" if label is None else label)
        elif label not in (None, labels[number]):
            self.synonyms[mode, labels[number], str(label)] = None
        return number, is_new

    def factor_tuples(self) -> tuple[tuple[Matrix, ...], ...]:
        return tuple(map(tuple, self.factors))

    def label_tuples(self) -> tuple[tuple[str, ...], ...]:
        return tuple(map(tuple, self.labels))
