"""An operator in a few functions a mode, as plain cores [left, row, column, right].

The functions are modals: eigenstates of a mode's mean field in a well. A few of them hold a low level as well as the
whole grid does. `GrowingBasis` chooses them for DMRG, and `contracted_cores` takes the operator into them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from opsvc.engine.levels.landscape import ChainProblem, Landscape
from opsvc.engine.levels.solution import CONVERGED, populations_of
from opsvc.engine.states.modals import MOST_MODALS, Modals, Well, most_quanta_of
from opsvc.engine.states.walls import walls_of
from opsvc.errors import LimitError, Message
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array
from opsvc.operators.stack import stacks

_ROUNDING = 1e-14  # of the rms of the contracted operator
_FEW_ELEMENTS = 9
_SMALL_MODE = 6  # functions; such a mode is not contracted
_LARGEST_WHOLE_MODE = 200  # nor is a discrete one, since a mean field cannot say which of its states matter
_FIRST_STEPS = 4  # of each well's ladder, with which a basis starts
_FENCE_QUANTA = 3  # beyond those of the wanted levels
_LOST_WEIGHT = 1e-5  # of a state, that a basis may lack and still hold it
_TAIL_FUNCTIONS = 2  # one of each parity
_NEW_FUNCTION = 1e-3  # what a modal must add to the functions before it, as a norm


class WallError(LimitError):
    """Products of one-mode functions cannot keep clear of this operator's walls."""


_WALLS = Message(
    "the space is too large to solve whole, and a contracted basis cannot keep the levels' digits beside "
    "huge values that depend on several modes",
    "Cap the walls or markers at a few hartree, or use fewer grid points.",
)


def refuse_shared_walls(landscape: Landscape) -> None:
    """A wall on one mode is the same in its mean field as in a cut through the well."""
    for modals, cut in zip(landscape.wells[0].modals, landscape.cuts):
        if (walls_of(modals.field) != walls_of(cut)).any():
            raise WallError(_WALLS)


def contracted_cores(problem: ChainProblem, functions: Sequence[Array]) -> list[Array]:
    """The operator less the energy of its lowest well, in orthonormal `functions` [point, n] for each mode."""
    mpo, sizes = problem.mpo, [of_mode.shape[1] for of_mode in functions]
    cores = [
        sweeps.transformed(core, (of_mode.conj().T @ stack.applied(of_mode)).reshape(stack.count, -1))
        for core, stack, of_mode in zip(mpo.cores, stacks(mpo.operators), functions)
    ]
    # A wall that the functions could not avoid would round the levels by more than they are to converge to.
    log_rms = sweeps.log_norm(cores) - sum(map(math.log, sizes)) / 2
    if log_rms > math.log(CONVERGED / _ROUNDING):
        raise WallError(_WALLS)
    identity = [np.eye(size).reshape(1, -1, 1) for size in sizes]
    constant = mpo.shift.real - problem.wells[0].energy
    cores = sweeps.added(cores, [constant * identity[0], *identity[1:]])
    return [core.reshape(len(core), size, size, -1) for core, size in zip(cores, sizes)]


def with_smaller_bonds(cores: Sequence[Array], populations: Sequence[Array], tolerance: float) -> list[Array]:
    """The operator without the Schmidt values below `tolerance`, in hartree.

    The norm is that of states with these `populations` [function] on each mode: an element counts by the mean of
    those of its row and its column.
    """
    scales = [_element_scales(of_mode) for of_mode in populations]
    weighted = [core.reshape(len(core), len(scale), -1) * scale for core, scale in zip(cores, scales)]
    # A mode has few operators beside its many elements, so the sweeps are made in their span.
    spans = list(map(_span_of_operators, weighted))
    canonical, log_norm = sweeps.right_canonical([span.conj() @ core for span, core in zip(spans, weighted)])
    norm = math.exp(log_norm)

    def keep(_bond: int, values: Array) -> int:
        return max(1, int(np.count_nonzero(values * norm > tolerance)))

    cut = list(map(sweeps.transformed, sweeps.schmidt_sweep(canonical, keep)[0], spans))
    cut[-1] = cut[-1] * norm
    return [(new / scale).reshape(len(new), *core.shape[1:3], -1) for new, scale, core in zip(cut, scales, cores)]


def _span_of_operators(core: Array) -> Array:
    """Orthonormal rows that span the operators of a core [left, element, right], found from random sums of them."""
    left, size, right = core.shape
    if size <= _FEW_ELEMENTS:
        return np.eye(size)
    sizes = np.linalg.norm(core, axis=1)  # a gauge may scale a channel by any amount
    mixing = np.random.default_rng(0).normal(size=(size, left, right)) / np.where(sizes > 0, sizes, np.inf)
    _, values, rows = sweeps.svd(np.tensordot(mixing, core, ((1, 2), (0, 2))))
    return rows[: max(1, int(np.count_nonzero(values > _ROUNDING * values[0])))]


def _element_scales(populations: Array) -> Array:
    """[(row, column), 1], such that the identity has the norm 1."""
    return np.asarray(np.sqrt(np.add.outer(populations, populations) / (2 * populations.sum())).reshape(-1, 1))


def single_precision(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def added_cores(first: Sequence[Array], second: Sequence[Array]) -> list[Array]:
    """The cores of the sum of two operators."""
    flat = ([core.reshape(len(core), -1, core.shape[3]) for core in cores] for cores in (first, second))
    return [new.reshape(len(new), *old.shape[1:3], -1) for new, old in zip(sweeps.added(*flat), first)]


def fence(problem: ChainProblem, sizes: Sequence[int], height: float) -> list[Array]:
    """height·C(N, k), where N counts the quanta of all modes and C is the binomial coefficient.

    A hole lies at many quanta, where this outgrows it. The wanted levels have fewer than k, so it only bends their
    small corrections. On a bond, channel j says that j of the k quanta have been chosen from the modes to its left.
    For two modes and k = 2, C(n₁ + n₂, 2) = C(n₁, 0)·C(n₂, 2) + C(n₁, 1)·C(n₂, 1) + C(n₁, 2)·C(n₂, 0).
    """
    from scipy.special import comb

    k = most_quanta_of(problem.products) + _FENCE_QUANTA
    channels = np.arange(k + 1)
    chosen_here = channels - channels[:, None]  # [left, right]
    cores = []
    for size, modals in zip(sizes, problem.wells[0].modals):
        # The wells take turns in a basis, so each gives about one function to a number of quanta.
        quanta = np.arange(size) // len(problem.wells) if modals.axis.is_continuous else np.zeros(size)
        ways = comb(quanta[:, None], chosen_here[:, None, :])  # [left, function, right]
        cores.append(ways[:, :, None, :] * np.eye(size)[:, :, None])
    cores[0] = height * cores[0][:1]
    cores[-1] = cores[-1][..., -1:]
    return cores


class GrowingBasis:
    """A mode's nested basis: the modals of some wells by rising energy, orthonormalised in that order.

    It starts with the first steps of each well's ladder, and with all modals that lie below `top`.
    """

    def __init__(self, mode: int, wells: Sequence[Well], top: float) -> None:
        by_well = [(well.energy, well.modals[mode]) for well in wells]
        candidates = np.hstack([modals.states for _, modals in by_well])
        energies = np.concatenate([bottom + modals.excitations for bottom, modals in by_well])
        is_first = np.concatenate([self._is_first(modals, top - bottom) for bottom, modals in by_well])
        order = np.lexsort((energies, ~is_first))  # the first ones, and then the others, each by energy
        self._functions, independent = _orthonormalised(candidates[:, order])
        kept = order[independent]
        self._excitations = energies[kept] - energies.min()
        is_discrete = not wells[0].modals[mode].axis.is_continuous
        if len(kept) <= _SMALL_MODE or (is_discrete and len(kept) < _LARGEST_WHOLE_MODE):
            self.size = len(kept)
        else:
            self.size = int(is_first[kept].sum())

    @staticmethod
    def _is_first(modals: Modals, highest_excitation: float) -> Array:
        """[modal]: whether the basis starts with it."""
        wanted_steps = np.count_nonzero(modals.excitations[modals.ladder] <= highest_excitation)
        steps = max(_FIRST_STEPS, wanted_steps + _FIRST_STEPS - 1)
        return np.asarray(np.isin(np.arange(len(modals.excitations)), modals.ladder[:steps]))

    def grow(self, gain: int) -> None:
        self.size = min(self.size + gain, self._functions.shape[1])

    def grow_to_hold(self, roots: Sequence[Array]) -> None:
        """Until it lacks next to nothing of the states with these density roots [level, point, n]."""
        for root in roots:
            populations = populations_of(self._functions.conj().T @ root)
            from_here_on = np.cumsum(populations[:, ::-1], axis=1)[:, ::-1].max(axis=0)
            self.size = max(self.size, int(np.count_nonzero(from_here_on > _LOST_WEIGHT)))

    @property
    def functions(self) -> Array:
        return self._functions[:, : self.size]

    @property
    def excitations(self) -> Array:
        return np.asarray(self._excitations[: self.size])

    def tail(self, populations: Array) -> Array:
        """From populations [level, function], each level's energy in the last two, unless there are no others."""
        points, available = self._functions.shape
        lacks_no_modal = available == points or available < MOST_MODALS
        if self.size == available and lacks_no_modal:
            return np.zeros(len(populations))
        return np.asarray(populations[:, -_TAIL_FUNCTIONS:] @ self.excitations[-_TAIL_FUNCTIONS:])


def _orthonormalised(candidates: Array) -> tuple[Array, list[int]]:
    """The functions, and which candidates gave them. Householder's QR would put rounding on the walls."""
    functions, kept = candidates[:, :0], []
    for index, vector in enumerate(candidates.T):
        rest = vector - functions @ (functions.conj().T @ vector)
        if np.linalg.norm(rest) > _NEW_FUNCTION:
            rest -= functions @ (functions.conj().T @ rest)  # again, for the rounding of the first time
            functions = np.column_stack([functions, rest / np.linalg.norm(rest)])
            kept.append(index)
        if len(kept) == len(candidates):  # as many functions as points
            break
    return functions, kept
