"""A degree of freedom."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from opsvc.base import limits
from opsvc.errors import InputError
from opsvc.operators.matrices import Array, numbers

_SAME_POINTS = 1e-9  # of the largest coordinate
_SAME_PERIOD = 1e-3  # relative: 2π may be typed with four digits
_MOST_PERIODS = 12  # in a full turn

Shape: TypeAlias = Literal["line", "periodic", "polar", "discrete"]
# By the basis type in lower case. Plane waves may be either on a line or periodic; all other types are on a line.
_SHAPES: dict[str, Shape] = {
    **dict.fromkeys(("el", "k"), "discrete"),
    **dict.fromkeys(("leg", "kleg", "pleg", "wigner", "cos"), "polar"),
}


@dataclass(frozen=True)
class Mode:
    """A degree of freedom: a coordinate on a grid, or a set of electronic states.

    Args:
        name: What options and results call it.
        size: The number of grid points or states.
        kind: "grid" or "electronic".
        basis: Its basis line in MCTDH's syntax and atomic units, without the name. None if that is unknown, as for
            cores that another code wrote.
        grid: Its coordinates [size] in atomic units, or None.
        initial: Its vector [size] in the product state with which the run starts, or None.

    Example:
        >>> x = opsvc.Mode("x", 3, basis="sin 3 -1 1", grid=[-1, 0, 1])
        >>> x.grid.tolist(), x.shape
        ([-1.0, 0.0, 1.0], 'line')
        >>> opsvc.Mode("el", 2, "electronic").shape
        'discrete'
    """

    name: str
    size: int
    kind: Literal["grid", "electronic"] = "grid"
    basis: str | None = None
    grid: Array | None = field(default=None, repr=False, compare=False)
    initial: Array | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError("a mode needs a name")
        if self.kind not in ("grid", "electronic"):
            raise InputError(f"the kind of mode '{self.name}' must be 'grid' or 'electronic'")
        if not isinstance(self.size, int | np.integer) or self.size < 1:
            raise InputError(f"the size of mode '{self.name}' must be a whole number, at least 1")
        limits.POINTS.check(self.size, f"mode '{self.name}'")
        object.__setattr__(self, "size", int(self.size))
        if self.grid is not None:
            grid = numbers(self.grid, f"the grid of mode '{self.name}'")
            if grid.shape != (self.size,) or grid.dtype.kind == "c":
                raise InputError(f"the grid of mode '{self.name}' must hold {self.size} real numbers")
            object.__setattr__(self, "grid", grid)
        if self.initial is not None:
            initial = numbers(self.initial, f"the start of mode '{self.name}'")
            if initial.shape != (self.size,) or not initial.any():
                raise InputError(f"the start of mode '{self.name}' must hold {self.size} numbers, not all zero")
            object.__setattr__(self, "initial", initial)

    @cached_property
    def _family(self) -> str:
        """The type of the basis in lower case, or nothing."""
        return "".join((self.basis or "").lower().split()[:1])

    @cached_property
    def shape(self) -> Shape:
        """What the coordinate runs over.

        A "line" ends where its grid was chosen to end, and a "periodic" coordinate has no end. A "polar" one ends
        where it must, at the poles or at a mirror plane. The points of a "discrete" mode are states.
        """
        words = (self.basis or "").lower().split()
        if self.kind == "electronic" or "spin" in words:
            return "discrete"
        is_typed_as_angle = any("2pi" in word for word in words[1:])
        if self._family in ("fft", "exp"):
            is_periodic = is_typed_as_angle or words[-1].endswith("periodic") or _spans_a_period(self.grid)
            return "periodic" if is_periodic else "line"
        return "polar" if self._family == "sin" and is_typed_as_angle else _SHAPES.get(self._family, "line")


def _spans_a_period(grid: Array | None) -> bool:
    """Whether evenly spaced points make 2π/k, with or without a last point that repeats the first."""
    if grid is None or len(grid) < 2:
        return False
    span = abs(grid[-1] - grid[0])
    return any(
        abs(length * periods / (2 * math.pi) - 1) < _SAME_PERIOD
        for length in (span, span * len(grid) / (len(grid) - 1))
        for periods in range(1, _MOST_PERIODS + 1)
    )


def same_grid(first: Mode, second: Mode) -> bool:
    """Whether two modes have the same size and, as far as both are known, the same points."""
    if first.size != second.size or first.grid is None or second.grid is None:
        return first.size == second.size
    return bool(np.abs(first.grid - second.grid).max() <= _SAME_POINTS * np.abs(first.grid).max())


def checked_modes(modes: Iterable[Mode]) -> tuple[Mode, ...]:
    modes = tuple(modes)
    if not modes or not all(isinstance(mode, Mode) for mode in modes):
        raise InputError("an operator needs at least one mode, and each must be a Mode")
    limits.MODES.check(len(modes), "the operator")
    seen: set[str] = set()
    for mode in modes:
        if mode.name in seen:
            raise InputError(f"two modes are named '{mode.name}'")
        seen.add(mode.name)
    return modes


def check_dense(modes: Iterable[Mode]) -> None:
    elements = 1.0
    for mode in modes:
        elements *= mode.size**2
    limits.DENSE_NUMBERS.check(elements, "the dense operator")
