"""The states that DMRG starts from. It finds a level only if one of them leads there.

The mean field's lowest products are not enough. They lack a level that correlation brings down from far above, and
with a few soft modes they are all excitations of one well. So each well adds the lowest states of a small VCI, which
has its collective excitations. If there are several wells, each is first followed by a DMRG of its own, until it is
clear which of its states lie low. The start is the lowest of them all.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from opsvc.engine.levels.block_state import BlockState, joined
from opsvc.engine.levels.contracted import GrowingBasis
from opsvc.engine.levels.landscape import ChainProblem
from opsvc.engine.levels.solution import CONVERGED, with_spares
from opsvc.engine.levels.stages import FIRST_CUTOFF, Calculation, first_bond
from opsvc.engine.levels.vci import DENSE_STATES, WellSpace, most_quanta_within
from opsvc.engine.states.modals import Well, independent
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array

_ON_ITS_SURFACE = 0.25  # the least weight of a VCI state on the well's own electronic state
_LEAST_STAGES, _LATE_STAGE, _MOST_STAGES = 2, 4, 6  # of following a well
_FALL_OVER_CHANGE = 5.0  # a level is taken to fall by at most this many times its last change
_CUTOFF = FIRST_CUTOFF / 3


@dataclass(frozen=True, eq=False)
class Start:
    """`missing_above` is the lowest energy, above that of the lowest well, to which a state left out may yet fall."""

    bases: list[GrowingBasis]
    states: BlockState
    seconds: float = 0.0
    missing_above: float = np.inf


def _bases(problem: ChainProblem, wells: list[Well]) -> list[GrowingBasis]:
    return [GrowingBasis(mode, wells, problem.top) for mode in range(len(problem.mpo.modes))]


def _overlaps(bases: list[GrowingBasis], functions: list[Array]) -> list[Array]:
    return [basis.functions.conj().T @ of_mode for basis, of_mode in zip(bases, functions)]


def _lowest_independent(chain: list[Array], order: Array, count: int) -> list[int]:
    """The first states in this order that differ from each other, by their numbers in the chain's first core."""
    amplitudes = sweeps.right_canonical(chain)[0][0][0, order]
    return [int(order[index]) for index in independent(amplitudes.conj() @ amplitudes.T, count)]


def _block_of(chain: list[Array], chosen: list[int]) -> BlockState:
    return BlockState.from_chain([chain[0][:, chosen], *chain[1:]], _CUTOFF, 2 * first_bond(len(chosen)))


def _states_of_well(problem: ChainProblem, well: Well, bases: list[GrowingBasis], count: int) -> BlockState:
    """Its lowest `count` VCI states, and those of its lowest `count` products that they lack."""
    products = well.lowest_products(count)
    ladders = [modals.states[:, modals.ladder] for modals in well.modals]
    steps = np.array([product.steps for product in products])
    blocks = [BlockState.from_amplitudes(steps, np.eye(len(steps)), _CUTOFF)]
    size = problem.effort ** (1 / 3) * DENSE_STATES / len(problem.wells) ** (1 / 3)
    if most := most_quanta_within(well, max(size, len(well.modals) + 1)):
        basis = WellSpace(problem, well, most)
        vectors = basis.all_levels()[1]
        if well is not problem.wells[0]:  # the lowest states may be those of a lower surface
            electronic = [k for k, mode in enumerate(problem.mpo.modes) if mode.kind == "electronic"]
            is_own = ~basis.space.steps[:, electronic].any(axis=1)
            weights = (np.abs(vectors[:, is_own]) ** 2).sum(axis=1)
            vectors = vectors[weights >= min(_ON_ITS_SURFACE, weights.max())]
        blocks.insert(0, BlockState.from_amplitudes(basis.space.steps, vectors[:count], _CUTOFF))
    chain = joined([block.in_bases(_overlaps(bases, ladders)) for block in blocks])
    return _block_of(chain, _lowest_independent(chain, np.arange(chain[0].shape[1]), 2 * count))


def start_of(problem: ChainProblem, seconds: float) -> Start:
    """Following the wells may take about so many estimated seconds."""
    block = with_spares(problem.count)
    if len(problem.wells) == 1:
        bases = _bases(problem, problem.wells)
        return Start(bases, _states_of_well(problem, problem.wells[0], bases, block))
    followers = []
    for well in problem.wells:
        bases = _bases(problem, [well])
        states = _states_of_well(problem, well, bases, _share_of(problem, well))
        followers.append(Calculation(problem, bases, states, len(states.centre), follows=True))
    undecided, spent = followers, 0.0
    while True:
        for follower in undecided:
            spent += follower.next_cost().seconds
            follower.advance(f"Following well {followers.index(follower) + 1} of {len(followers)}")
        if followers[0].stage >= _LEAST_STAGES:
            start, doubtful = _lowest_of_all(problem, followers, spent)
            undecided = [follower for follower in doubtful if follower.stage < _MOST_STAGES]
            if not undecided or spent + sum(follower.next_cost().seconds for follower in undecided) > seconds:
                return start


def _share_of(problem: ChainProblem, well: Well) -> int:
    """How many states to follow in a well: those that would be wanted if it sank to the lowest, shared among equals."""
    wanted_in_others = sum(product.well is not well and product.energy < well.energy for product in problem.products)
    equals = sum(abs(other.energy - well.energy) < CONVERGED for other in problem.wells)
    return problem.count if equals == 1 or wanted_in_others else -(-problem.count // equals) + 1


def _possible_fall(follower: Calculation) -> Array:
    """A state that still moves at a late stage, in a basis that holds it, is coupled to lower ones and slides on."""
    is_late = follower.stage >= _LATE_STAGE
    return np.asarray(_FALL_OVER_CHANGE * (follower.tails if is_late else np.maximum(follower.change, follower.tails)))


def _lowest_of_all(
    problem: ChainProblem, followers: list[Calculation], spent: float
) -> tuple[Start, list[Calculation]]:
    """The start as it stands, and the followers with a state that is not among the lowest but may yet be."""
    levels = np.concatenate([follower.levels for follower in followers])
    falls = np.concatenate([_possible_fall(follower) for follower in followers])
    owners = np.repeat(np.arange(len(followers)), [len(follower.levels) for follower in followers])
    bases = _bases(problem, problem.wells)
    for mode, basis in enumerate(bases):
        basis.grow_to_hold([follower.functions[mode] @ follower.roots[mode] for follower in followers])
    chain = joined([follower.states.in_bases(_overlaps(bases, follower.functions)) for follower in followers])
    distinct = _lowest_independent(chain, np.argsort(levels, kind="stable"), len(levels))
    wanted, others = distinct[: problem.count], np.array(distinct[problem.count :], dtype=int)
    doubtful = others[(levels - falls)[others] < levels[wanted[-1]] - CONVERGED]
    block = with_spares(problem.count)
    left_out = [index for index in doubtful if index not in distinct[:block]]
    start = Start(bases, _block_of(chain, distinct[:block]), spent, (levels - falls)[left_out].min(initial=np.inf))
    return start, [followers[owner] for owner in np.unique(owners[doubtful])]
