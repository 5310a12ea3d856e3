"""Autocorrelation functions: in the whole space where that is quick, and else by TDVP on a chain."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opsvc.base import limits
from opsvc.base.notes import Notes
from opsvc.engine.dynamics.chain import ChainPropagation
from opsvc.engine.dynamics.start import Start
from opsvc.engine.dynamics.transform import usual_step
from opsvc.engine.dynamics.whole import WholePropagation, action_seconds
from opsvc.engine.hermiticity import defect
from opsvc.engine.ordering import exactly_reordered
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import Operator

DEFAULT_BOND = 16
_TIMES = limits.Limit(200_000, "times")
_FEWEST_STEPS = 20
_QUICK_SECONDS = 60.0  # the whole space is taken below this, whatever a chain would cost
_MOST_ACTION_SECONDS = 0.3
_HINT = "Take a shorter --until, a smaller --max-bond, narrower grids, or --freeze some modes."


@dataclass(frozen=True, eq=False)
class Plan:
    """A propagation that fits the limits. `times` are in atomic units, and every `stride`-th is asked for."""

    times: Array
    stride: int
    propagation: WholePropagation | ChainPropagation

    @cached_property
    def cost(self) -> limits.Cost:
        return self.propagation.cost(self.times)

    @property
    def method(self) -> str:
        if isinstance(self.propagation, WholePropagation):
            return "propagation in the whole space"
        return f"TDVP at bond {self.propagation.bond}"

    def run(self) -> tuple[Array, float]:
        """The autocorrelation function and its convergence."""
        if isinstance(self.propagation, WholePropagation):
            return self.propagation.autocorrelation(self.times), self.propagation.weight_in_walls
        return self.propagation.autocorrelation(self.times)


def _times(until: float, step: float | None, width: float) -> tuple[Array, int]:
    """Times that resolve the band, and the stride that gives those of the `step`."""
    needed = until / min(usual_step(width), until / _FEWEST_STEPS)
    asked = until / step if step else needed
    _TIMES.check(max(asked, needed), "the propagation", "Take a shorter --until.")
    count = max(math.ceil(asked - 1e-6), 1)
    stride = max(math.ceil(needed / count - 1e-6), 1)
    return np.linspace(0, until, count * stride + 1), stride


def plan(
    operator: Operator,
    start: Start,
    until: float,
    step: float | None,
    max_bond: int | None,
    chain_order: Callable[[], Sequence[int]],
) -> Plan:
    """A `max_bond` asks for TDVP. Work that passes the limits is refused here."""
    is_hermitian, plans = not defect(operator).size, []
    fits = math.prod(mode.size for mode in operator.modes) <= limits.STATES.most
    if max_bond is None and fits and action_seconds(operator) <= _MOST_ACTION_SECONDS:
        whole = WholePropagation(operator, start, is_hermitian=is_hermitian)
        plans.append(Plan(*_times(until, step, whole.width), whole))
    if not plans or (len(operator.modes) > 2 and plans[0].cost.seconds > _QUICK_SECONDS):
        ordered = exactly_reordered(operator, chain_order(), Notes())
        chain = ChainPropagation(ordered, start, max_bond or DEFAULT_BOND, is_hermitian=is_hermitian)
        plans.append(Plan(*_times(until, step, chain.width), chain))
    chosen = min(plans, key=lambda each: each.cost.seconds)
    chosen.cost.check(chosen.method, _HINT)
    return chosen
