"""What an `oper` file stores, alike for both programs, and the checks that its redundancy allows.

Arrays keep the programs' names, and the numbers in them count from 1.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from opsvc.errors import InputError
from opsvc.mctdh.binary.blocks import BasisBlock, ModeBlock, unseen
from opsvc.operators.matrices import Array

UNIT = 1  # the `htmtype` of the identity


def damaged(finding: str) -> InputError:
    return InputError(f"the file is damaged, or its layout is not known: {finding}", hint="Give its .inp and .op.")


def check_no_time(dof_count: int, nopdof: int, fkoe: int, ftime: int) -> None:
    """The table must have one column for each DOF, and one for the coefficient."""
    if (nopdof, fkoe, ftime) != (dof_count + 1, dof_count + 1, -1):
        raise unseen("terms that depend on time, or another extra column (nopdof, ftime)")


def state_count(bases: BasisBlock, modes: ModeBlock) -> int:
    """The number of sets: the states of a multi-set run, and else 1."""
    if not modes.is_multi_set:
        return 1
    if not 0 <= modes.electronic < len(bases.sizes) or bases.codes[modes.electronic] != 0:
        raise damaged("a multi-set run has no electronic basis")
    return bases.sizes[modes.electronic]


@dataclass(frozen=True, eq=False)
class RowRanges:
    """An operator's rows: `count` from `first` on. The first `correlated` act on several modes or states.

    Of the others, state s and mode m own own_counts[s, m] from own_firsts[s, m] on.
    """

    name: str
    first: int
    count: int
    correlated: int
    nmulpot: int
    own_counts: Array
    own_firsts: Array


@dataclass(frozen=True, eq=False)
class Recipes:
    """How the program made each factor: from these labels, multiplied, with 0 between summands."""

    of_factor: list[Array]
    labels: list[str]
    families: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Tables:
    """hamilton[row, column] is a factor's number; the last column is the coefficient's. diag[row, mode] marks units.

    `by_row` and `by_factor` hold the arrays with one integer for each. `data` has the factors' reals.
    """

    is_quantics: bool
    title: str
    parameters: list[tuple[str, float]]
    masses: Array
    bases: BasisBlock
    modes: ModeBlock
    operators: list[RowRanges]
    hamilton: Array
    diag: Array
    by_row: Mapping[str, Array]
    by_factor: Mapping[str, Array]
    recipes: Recipes
    data: Mapping[int, Array]
    hopsdim: int
    warnings: list[str]

    def __post_init__(self) -> None:
        self._check_data()
        self._check_modes()
        end = 1
        for operator in self.operators:
            if operator.first < end or not 0 <= operator.correlated <= operator.count:
                raise damaged(f"the rows of the operator '{operator.name}' are out of order")
            end = operator.first + operator.count
        if end != len(self.hamilton) + 1:
            raise damaged("the last operator does not end with the table")

    def _check_data(self) -> None:
        total = 0
        for factor, offset in enumerate(self.by_factor["zhop"].tolist(), 1):
            if offset != (total + 1 if factor in self.data else 0):
                raise damaged(f"the numbers of factor {factor} are not where its offset says")
            if factor in self.data:
                total += len(self.data[factor])
                if not np.isfinite(self.data[factor]).all():
                    raise InputError(f"factor {factor} holds a number that is not finite")
        if total != self.hopsdim:
            raise damaged(f"it holds {total:,} numbers, and not the {self.hopsdim:,} that it states")

    def _check_modes(self) -> None:
        listed = {dof: number for number, mode in enumerate(self.modes.modes, 1) for dof in mode}
        for dof, number in enumerate(self.modes.mode_of_dof):
            is_set_index = self.modes.is_multi_set and dof == self.modes.electronic
            if dof in listed if is_set_index else listed.get(dof, 0) != number:
                raise damaged(f"it gives two modes for '{self.bases.names[dof]}'")

    def checked_rows(self, operator: RowRanges) -> Array:
        """The operator's rows, from 0. The file's other rows may hold anything."""
        rows = np.arange(operator.first - 1, operator.first - 1 + operator.count)
        if operator.nmulpot:
            raise unseen("a potential on several modes (nmulpot)")
        if (self.by_row["kact"][rows] != 1).any() or (self.by_row["ktwin"][rows] != rows + 1).any():
            raise unseen("rows that are switched off or paired (kact, ktwin)")
        if not np.isin(self.by_row["autocap"][rows], (0, -1)).all():
            raise unseen("a CAP that is switched on during the run (autocap)")
        states = np.array([self.by_row["ki"][rows], self.by_row["kf"][rows]])
        if ((states < 1) | (states > state_count(self.bases, self.modes))).any():
            raise damaged("a row names a state that the run lacks")
        factors = self.hamilton[rows]
        if ((factors < 1) | (factors > len(self.by_factor["htmtype"]))).any():
            raise damaged("a row names a factor that the file lacks")
        is_unit = self.by_factor["htmtype"][factors - 1] == UNIT
        acts = np.array([~is_unit[:, mode].all(axis=1) for mode in self.modes.modes]).T
        if (acts & (self.diag[rows] != 0)).any():
            raise damaged("a factor is marked as a unit, but is none")
        _check_own_rows(operator, states, acts)
        return rows


def _check_own_rows(operator: RowRanges, states: Array, acts: Array) -> None:
    """The ranges of the states and modes must follow the correlated rows without a gap, and act there alone."""
    misfit = damaged(f"the ranges of rows of the operator '{operator.name}' do not fit its table")
    end = operator.correlated
    for state, mode in sorted(zip(*np.nonzero(operator.own_counts)), key=lambda at: int(operator.own_firsts[at])):
        start, count = int(operator.own_firsts[state, mode]) - operator.first, int(operator.own_counts[state, mode])
        own = slice(start, start + count)
        if start != end or count < 0 or (states[:, own] != state + 1).any() or acts[own].sum() != acts[own, mode].sum():
            raise misfit
        end += count
    if end != operator.count:
        raise misfit
