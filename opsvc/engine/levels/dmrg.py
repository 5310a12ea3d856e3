"""The lowest levels by DMRG in contracted one-mode bases. Bonds and bases grow together until the levels settle."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import count as counting

import numpy as np

from opsvc import limits, progress
from opsvc.engine.levels.landscape import MOST_FUNCTIONS, Landscape, Product, walls_of
from opsvc.engine.levels.spectrum import CONVERGED, Spectrum, modes_at_an_edge
from opsvc.engine.levels.sweeping import Effort, States
from opsvc.errors import LimitError, Message
from opsvc.limits import Cost
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array

MOST_SECONDS = 150.0  # estimated, for all stages together: this is a check on an operator, not a production run
_LEAST_STAGES, _MOST_STAGES = 3, 12
_SETTLED = 0.7 * CONVERGED
_TAIL = 0.1 * CONVERGED  # a mode whose last two functions hold more energy than this gets many more
_SPARE_WEIGHT = 0.2  # of the amplitudes of the states beyond those asked for, when a bond is cut
_SMALL_MODE = 6  # functions; such a mode is not contracted
_ROUNDING = 1e-14  # of the rms of the contracted operator
# Rough estimates for one core, good to a factor of a few.
_SITE_SECONDS = 2e-3
_PRODUCT_SECONDS = 1e-10  # a multiplication in a product of large matrices


class WallError(LimitError):
    """Products of one-mode functions cannot keep clear of this operator's walls."""


_WALLS = Message(
    "the space is too large to solve whole, and a contracted basis cannot keep the levels' digits beside "
    "huge values that depend on several modes",
    "Cap the walls or markers at a few hartree, or use fewer grid points.",
)


class _Basis:
    """A mode's nested basis: the mean-field states of all wells by rising energy, orthonormalised in that order."""

    def __init__(self, mode: int, starts: Sequence[Product], *, is_whole: bool) -> None:
        wells = list(dict.fromkeys(start.well for start in starts))
        energies = np.concatenate([well.energy + well.excitations[mode] for well in wells])
        order = np.argsort(energies, kind="stable")
        candidates = np.hstack([well.states[mode] for well in wells])[:, order]
        functions, kept = candidates[:, :0], []
        for index, vector in zip(order, candidates.T):
            # Householder's QR would put rounding on the walls, where these vectors are all but zero.
            rest = vector - functions @ (functions.conj().T @ vector)
            if np.linalg.norm(rest) > 1e-3:
                rest -= functions @ (functions.conj().T @ rest)
                functions = np.column_stack([functions, rest / np.linalg.norm(rest)])
                kept.append(index)
        self._functions, self._excitations = functions, energies[kept] - energies.min()
        self.size = 0
        self.grow(len(kept) if is_whole else int(np.count_nonzero(energies[kept] <= starts[-1].energy)) + 3)

    def grow(self, gain: int) -> None:
        self.size = min(self.size + gain, self._functions.shape[1])

    @property
    def functions(self) -> Array:
        return self._functions[:, : self.size]

    def tail(self, densities: Array) -> Array:
        """For each level's density matrix, the energy in the last two functions, unless there are no others."""
        points, available = self._functions.shape
        if self.size == available and (available == points or available < MOST_FUNCTIONS):
            return np.zeros(len(densities))
        return np.asarray(np.einsum("nss->ns", densities).real[:, -2:] @ self._excitations[: self.size][-2:])


def _stays_whole(landscape: Landscape, k: int) -> bool:
    """Whether a mode is small, or its points are quantum numbers, of which a mean field cannot say which matter."""
    mode = landscape.mpo.modes[k]
    is_discrete = mode.kind == "electronic" or (mode.basis or "").upper().startswith("K ")
    return is_discrete or mode.size <= _SMALL_MODE or landscape.stacks[k].is_diagonal


def _effort(stage: int, states: int) -> Effort:
    most = round(max(10, 1.5 * states) * 1.5**stage)
    return Effort(2e-3 / 3**stage, max(states, most // 4), most, max(4, most // 5), 4 if stage < 2 else 2)


def _stage_cost(landscape: Landscape, sizes: Sequence[int], bonds: Sequence[int], states: int, effort: Effort) -> Cost:
    """Of a sweep there and back, in which the bonds may about double."""
    seconds, largest, stored, room = 0.0, 0.0, 0.0, 1.0
    grown = [1.0]
    for size, bond in zip(sizes, bonds):
        room = min(room * size, max(1.6 * bond, effort.least + effort.extra), effort.most + effort.extra)
        grown.append(room)
    grown.append(1.0)
    for core, size, left, right in zip(landscape.mpo.cores, sizes, grown, grown[1:]):
        before, after = len(core), core.shape[2]
        products = left * size * right * (left * before + before * size * after + after * right + 20 * states)
        seconds += 2 * (_SITE_SECONDS + _PRODUCT_SECONDS * products * ((effort.steps + 2) * states + 2))
        seconds += 30 * _PRODUCT_SECONDS * (max(left, right) * size) ** 3
        stored += 2 * before * after * size**2 + 2 * before * left**2
        largest = max(largest, left * size * right * (2 * max(before, after) + 16 * states))
    return Cost(seconds, 16 * (stored + largest))


def _contracted(landscape: Landscape, bases: Sequence[_Basis]) -> list[Array]:
    """The MPO's plain cores in the bases."""
    cores = [
        sweeps.transformed(core, (basis.functions.conj().T @ stack.applied(basis.functions)).reshape(stack.count, -1))
        for core, stack, basis in zip(landscape.mpo.cores, landscape.stacks, bases)
    ]
    log_rms = sweeps.log_norm(cores) - sum(math.log(basis.size) for basis in bases) / 2
    if log_rms > math.log(CONVERGED / _ROUNDING):
        raise WallError(_WALLS)
    return [core.reshape(len(core), basis.size, basis.size, -1) for core, basis in zip(cores, bases)]


def dmrg_levels(landscape: Landscape, count: int) -> Spectrum:
    """Spare states ride along until they are clearly higher, so that levels may change places."""
    modes = landscape.mpo.modes
    if any((walls_of(field) != walls_of(cut)).any() for field, cut in zip(landscape.lowest_fields, landscape.cuts)):
        raise WallError(_WALLS)
    states = count + max(4, count // 2)
    first = _effort(0, states)
    _stage_cost(landscape, [min(mode.size, 4) for mode in modes], [states] * (len(modes) - 1), states, first).check(
        "DMRG", "Fewer levels would reduce it."
    )
    starts = landscape.lowest_products(2 * states)
    states = block = min(states, len(starts))
    bases = [_Basis(k, starts, is_whole=_stays_whole(landscape, k)) for k in range(len(modes))]
    by_mode = zip(*(start.vectors for start in starts))
    chain = States([np.array(vectors) @ basis.functions.conj() for vectors, basis in zip(by_mode, bases)])
    levels, spent = np.array([start.energy for start in starts]) - landscape.mpo.shift.real, Cost(0.0)
    # Rotational levels may lie closer together than the usual tolerance.
    settled = min(_SETTLED, max(1e-3 * (starts[-1].energy - starts[0].energy), 1e-2 * _SETTLED))
    for stage in counting():
        effort, sizes = _effort(stage, block), [basis.size for basis in bases]
        cost = _stage_cost(landscape, sizes, chain.bonds, states, effort)
        spent = Cost(spent.seconds + cost.seconds, cost.memory)
        if stage < 2:
            spent.check("DMRG", "Fewer levels, or an MPO that is cut with --weight and --max-bond, would reduce it.")
        elif stage == _MOST_STAGES or spent.seconds > min(MOST_SECONDS, limits.budget().seconds) or not spent.fits():
            break
        previous, levels = levels[:states], np.full(states, np.inf)
        densities: list[Array] = [np.zeros(0)] * len(modes)
        weights = np.where(np.arange(states) < count, 1.0, _SPARE_WEIGHT)
        visits = chain.there_and_back(_contracted(landscape, bases), weights, effort)
        for mode, here, centre in progress.track(f"DMRG, stage {stage + 1}", visits, 2 * len(modes)):
            levels = np.minimum(levels, here)  # each is an upper bound
            rows = centre[:count].swapaxes(1, 2).reshape(len(centre[:count]), sizes[mode], -1)
            densities[mode] = rows @ rows.conj().swapaxes(1, 2)
        change, tails = np.abs(previous - levels), [basis.tail(rho) for basis, rho in zip(bases, densities)]
        on_grids = [((b.functions @ rho) * b.functions.conj()).sum(axis=2).real for b, rho in zip(bases, densities)]
        convergence = np.maximum(change[:count], np.max(tails, axis=0))
        # A spare level that is still falling may end below those that are asked for.
        overtaking = (levels[:count] - (levels - change)[count:].min(initial=np.inf)).clip(0)
        found = Spectrum(
            levels[:count] + landscape.mpo.shift.real,
            np.maximum(convergence, overtaking),
            f"DMRG with bonds of up to {max(chain.bonds)} and up to {max(sizes)} functions a mode",
            modes_at_an_edge(modes, on_grids),
        )
        if stage + 1 >= _LEAST_STAGES and (found.edge_modes or found.convergence.max() <= settled):
            break
        if stage:
            states = max(count, int(np.flatnonzero(levels - 10 * change <= levels[:count][-1])[-1]) + 1)
            chain.centre = chain.centre[:states]
        for basis, tail in zip(bases, tails):
            basis.grow(max(2, basis.size // 3) if tail.max() > _TAIL else 1)
    return found
