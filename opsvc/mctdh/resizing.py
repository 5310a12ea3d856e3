"""An operator built again on other grids, from the symbols of its factors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from opsvc.base.notes import Notes
from opsvc.bases.oscillator import oscillator_states
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis, assumed_basis
from opsvc.mctdh.fitting.primitives import primitives_of
from opsvc.mctdh.run.record import record_of
from opsvc.mctdh.symbols.factor_labels import calls_of, mass_of, matrix_as_read
from opsvc.operators import algebra
from opsvc.operators.matrices import Matrix, agree
from opsvc.operators.mode import Mode, same_grid
from opsvc.operators.sop import SOP

_SAME_FACTOR = 1e-13


class Resizer:
    """`modes` are those of the assumed grids whose symbols give their factors. A table of values has one size only."""

    def __init__(self, operator: SOP) -> None:
        self._operator = operator
        assumed = record_of(operator).assumed
        self._synonyms = assumed.synonyms
        self._basis = cache(lambda size: assumed_basis(size, electronic=False))
        self._matrices: dict[tuple[int, str, float | None], Matrix | None] = {}
        self._masses = {
            k: mass_of(mode.name, self._basis(mode.size), operator.factors[k], operator.labels[k])
            for k, mode in enumerate(operator.modes)
            if mode.name in assumed.modes
        }
        self.modes = tuple(k for k in self._masses if self._has_its_symbols(k))

    def _has_its_symbols(self, mode: int) -> bool:
        factors = self._factors(mode, self._operator.modes[mode].size)
        stored = self._operator.factors[mode]
        return factors is not None and all(agree(ours, theirs, _SAME_FACTOR) for ours, theirs in zip(factors, stored))

    def _matrix(self, mode: int, size: int, label: str) -> Matrix | None:
        key = size, label, self._masses[mode]
        if key not in self._matrices:
            name, calls = self._operator.modes[mode].name, calls_of(label)
            matrix = matrix_as_read(calls, name, self._basis(size), mass=self._masses[mode]) if calls else None
            self._matrices[key] = np.ones(size) if label == "1" else matrix
        return self._matrices[key]

    def _factors(self, mode: int, size: int) -> tuple[Matrix, ...] | None:
        """None if a symbol has no value on this grid, or if two that the reader took as one differ on it."""
        for name, label, synonym in self._synonyms:
            if name == self._operator.modes[mode].name:
                first, second = self._matrix(mode, size, label), self._matrix(mode, size, synonym)
                if first is None or second is None or not agree(first, second, _SAME_FACTOR):
                    return None
        labels = self._operator.labels[mode]
        factors = tuple(factor for label in labels if (factor := self._matrix(mode, size, label)) is not None)
        return factors if len(factors) == len(labels) else None

    def __call__(self, sizes: Mapping[int, int]) -> SOP | None:
        """The operator with these sizes, by the positions of some of `modes`; None if it cannot be built on them."""
        modes, factors = list(self._operator.modes), list(self._operator.factors)
        changed = {k: size for k, size in sizes.items() if size != modes[k].size}
        for k, size in changed.items():
            if (of_mode := self._factors(k, size)) is None:
                return None
            modes[k], factors[k] = _on_basis(modes[k], self._basis(size)), of_mode
        return replace(self._operator, modes=tuple(modes), factors=tuple(factors)) if changed else self._operator


def _on_basis(mode: Mode, primitive: PrimitiveBasis) -> Mode:
    """A start keeps its components along the oscillator's states."""
    resized, size = primitive.mode(mode.name), min(mode.size, primitive.basis.size)
    if mode.initial is None:
        return resized
    initial = (oscillator_states(mode.size) @ mode.initial)[:size] @ oscillator_states(resized.size)[:size]
    return replace(resized, initial=initial / np.linalg.norm(initial))


def on_bases_of(operator: SOP, partners: Sequence[Mode]) -> SOP | None:
    """With each mode on its partner's basis; None if that needs a factor that is a table of values."""
    operator = algebra.without_unused_factors(operator)
    modes, factors = list(operator.modes), list(operator.factors)
    for k, (mode, partner) in enumerate(zip(operator.modes, partners)):
        if same_grid(mode, partner):
            continue
        old, new = primitives_of([mode, partner], Notes())
        if mode.kind != partner.kind or (old.text, new.text) != (mode.basis, partner.basis):
            return None
        mass = mass_of(mode.name, old, factors[k], operator.labels[k])
        rebuilt: list[Matrix] = [np.ones(partner.size)]
        build = partial(matrix_as_read, mode=mode.name, mass=mass)
        for factor, calls in zip(factors[k][1:], map(calls_of, operator.labels[k][1:])):
            before, after = (build(calls, primitive=primitive) if calls else None for primitive in (old, new))
            if before is None or after is None or not agree(before, factor, _SAME_FACTOR):
                return None
            rebuilt.append(after)
        for name, *labels in record_of(operator).assumed.synonyms:
            pair = [build(calls, primitive=new) if (calls := calls_of(label)) else None for label in labels]
            if name == mode.name and (pair[0] is None or pair[1] is None or not agree(pair[0], pair[1], _SAME_FACTOR)):
                return None
        modes[k], factors[k] = new.mode(mode.name), tuple(rebuilt)
    return replace(operator, modes=tuple(modes), factors=tuple(factors))
