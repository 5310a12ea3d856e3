"""The states that DMRG starts from. It finds a level only if one of them leads there.

The mean field's lowest products are not enough. They lack a level that correlation brings down from far above, and
with a few soft modes they are all excitations of one well. So each well adds the lowest states of a small VCI, which
has its collective excitations. If there are several wells, each is first followed by a DMRG of its own, until it is
clear which of its states lie low. The start is the lowest of them all.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from opsvc.engine.levels.block_state import BlockState, joined
from opsvc.engine.levels.contracted import GrowingBasis
from opsvc.engine.levels.landscape import ChainProblem
from opsvc.engine.levels.solution import CONVERGED, with_spares
from opsvc.engine.levels.stages import FIRST_CUTOFF, Calculation, first_bond
from opsvc.engine.levels.vci import DENSE_STATES, VciHamiltonian, most_quanta_within
from opsvc.engine.states.modals import Well, independent
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array

_ON_ITS_SURFACE = 0.25  # the least weight of a VCI state on the well's own electronic state
_LEAST_STAGES, _LATE_STAGE, _MOST_STAGES = 2, 4, 6  # of following a well
_FALL_OVER_CHANGE = 5.0  # a level is taken to fall by at most this many times its last change
# The start is kept somewhat better than the first stage will keep its states.
_CUTOFF = FIRST_CUTOFF / 3
_BOND_OVER_FIRST = 2


@dataclass(frozen=True, eq=False)
class Start:
    """The first `states`, in a basis for each mode, and the estimated `seconds` that following the wells took.

    `missing_above` is the lowest energy, above that of the lowest well, to which a state left out may yet fall.
    """

    bases: list[GrowingBasis]
    states: BlockState
    seconds: float = 0.0
    missing_above: float = np.inf


def _bases(problem: ChainProblem, wells: list[Well]) -> list[GrowingBasis]:
    return [GrowingBasis(mode, wells, problem.top) for mode in range(len(problem.mpo.modes))]


def _overlaps(bases: list[GrowingBasis], functions: list[Array]) -> list[Array]:
    """For each mode ⟨basis function|function⟩, to take states into the `bases`."""
    return [basis.functions.conj().T @ of_mode for basis, of_mode in zip(bases, functions)]


def _lowest_independent(chain: list[Array], order: Array, count: int) -> list[int]:
    """The first states in this order that differ from each other, by their numbers in the chain's first core."""
    amplitudes = sweeps.right_canonical(chain)[0][0][0, order]
    return [int(order[index]) for index in independent(amplitudes.conj() @ amplitudes.T, count)]


def _block_of(chain: list[Array], chosen: list[int]) -> BlockState:
    """The chosen states of the chain, with smaller bonds."""
    most_bond = _BOND_OVER_FIRST * first_bond(len(chosen))
    return BlockState.from_chain([chain[0][:, chosen], *chain[1:]], _CUTOFF, most_bond)


def _small_vci_quanta(problem: ChainProblem, well: Well) -> int:
    """The wells share the work of one dense VCI, which is cubic in its size. Single excitations are always allowed."""
    size = problem.effort ** (1 / 3) * DENSE_STATES / len(problem.wells) ** (1 / 3)
    return most_quanta_within(well, max(size, len(well.modals) + 1))


def _vci_states(problem: ChainProblem, well: Well, most_quanta: int, count: int) -> BlockState:
    """The lowest `count` that are the well's own, in the modals of its ladders."""
    hamiltonian = VciHamiltonian(problem, well, most_quanta)
    steps = hamiltonian.space.steps
    _, vectors = hamiltonian.all_levels()
    if well is not problem.wells[0]:  # the lowest states may be those of a lower surface
        electronic = [k for k, mode in enumerate(problem.mpo.modes) if mode.kind == "electronic"]
        is_on_its_surface = ~steps[:, electronic].any(axis=1)
        weights = (np.abs(vectors[:, is_on_its_surface]) ** 2).sum(axis=1)
        vectors = vectors[weights >= min(_ON_ITS_SURFACE, weights.max())]
    return BlockState.from_amplitudes(steps, vectors[:count], _CUTOFF)


def _states_of_well(problem: ChainProblem, well: Well, bases: list[GrowingBasis], count: int) -> BlockState:
    """Its lowest `count` VCI states, and those of its lowest `count` products that they lack."""
    blocks = []
    if most_quanta := _small_vci_quanta(problem, well):
        blocks.append(_vci_states(problem, well, most_quanta, count))
    steps = np.array([product.steps for product in well.lowest_products(count)])
    blocks.append(BlockState.from_amplitudes(steps, np.eye(len(steps)), _CUTOFF))
    overlaps = _overlaps(bases, [modals.states[:, modals.ladder] for modals in well.modals])
    chain = joined([block.in_bases(overlaps) for block in blocks])
    in_their_order = np.arange(sum(block.count for block in blocks))
    return _block_of(chain, _lowest_independent(chain, in_their_order, 2 * count))


def start_of(problem: ChainProblem, seconds: float) -> Start:
    """Following the wells may take about so many estimated seconds."""
    if len(problem.wells) == 1:
        bases = _bases(problem, problem.wells)
        return Start(bases, _states_of_well(problem, problem.wells[0], bases, with_spares(problem.count)))
    followers = [_follower(problem, well) for well in problem.wells]
    undecided, spent = followers, 0.0
    while True:
        for follower in undecided:
            spent += follower.next_cost().seconds
            follower.advance(f"Following well {followers.index(follower) + 1} of {len(followers)}")
        if followers[0].stage < _LEAST_STAGES:
            continue
        start, doubtful = _lowest_of_all(problem, followers, spent)
        undecided = [follower for follower in doubtful if follower.stage < _MOST_STAGES]
        next_seconds = sum(follower.next_cost().seconds for follower in undecided)
        if not undecided or spent + next_seconds > seconds:
            return start


def _follower(problem: ChainProblem, well: Well) -> Calculation:
    """A DMRG in this well's modals alone, which keeps to the states that it starts from."""
    bases = _bases(problem, [well])
    states = _states_of_well(problem, well, bases, _share_of(problem, well))
    return Calculation(problem, bases, states, states.count, follows=True)


def _share_of(problem: ChainProblem, well: Well) -> int:
    """How many states to follow in a well: those that would be wanted if it sank to the lowest, shared among equals."""
    lies_higher = any(product.well is not well and product.energy < well.energy for product in problem.products)
    equals = sum(abs(other.energy - well.energy) < CONVERGED for other in problem.wells)
    if lies_higher or equals == 1:
        return problem.count
    return math.ceil(problem.count / equals) + 1


def _possible_fall(follower: Calculation) -> Array:
    """[level]: how much lower each may end.

    A state that still moves at a late stage, in a basis that holds it, is coupled to lower ones and slides on.
    So its change no longer counts.
    """
    if follower.stage >= _LATE_STAGE:
        return np.asarray(_FALL_OVER_CHANGE * follower.tails)
    return np.asarray(_FALL_OVER_CHANGE * np.maximum(follower.change, follower.tails))


def _in_common_bases(problem: ChainProblem, followers: list[Calculation]) -> tuple[list[GrowingBasis], list[Array]]:
    """Bases from the modals of all wells, and in them one chain of all the followers' states."""
    bases = _bases(problem, problem.wells)
    for mode, basis in enumerate(bases):
        basis.grow_to_hold([follower.functions[mode] @ follower.roots[mode] for follower in followers])
    return bases, joined([follower.states.in_bases(_overlaps(bases, follower.functions)) for follower in followers])


def _lowest_of_all(
    problem: ChainProblem, followers: list[Calculation], spent: float
) -> tuple[Start, list[Calculation]]:
    """The start as it stands, and the followers with a state that is not among the lowest but may yet be."""
    bases, chain = _in_common_bases(problem, followers)
    # These three go by the states' numbers in the chain.
    levels = np.concatenate([follower.levels for follower in followers])
    lowest_possible = levels - np.concatenate([_possible_fall(follower) for follower in followers])
    owners = np.repeat(np.arange(len(followers)), [len(follower.levels) for follower in followers])

    distinct = _lowest_independent(chain, np.argsort(levels, kind="stable"), len(levels))
    highest_wanted = levels[distinct[: problem.count][-1]]
    others = np.array(distinct[problem.count :], dtype=int)
    doubtful = others[lowest_possible[others] < highest_wanted - CONVERGED]

    carried = distinct[: with_spares(problem.count)]
    left_out = [state for state in doubtful if state not in carried]
    start = Start(bases, _block_of(chain, carried), spent, lowest_possible[left_out].min(initial=np.inf))
    return start, [followers[owner] for owner in np.unique(owners[doubtful])]
