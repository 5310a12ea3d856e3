"""`--freeze`: a mode is fixed at a value, its derivatives go, and what is left is an operator on the other modes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from opsvc.base.notes import Notes, listing
from opsvc.base.text.source import Place
from opsvc.bases.basis import Basis
from opsvc.errors import InputError, OpsvcError, OptionError, nearest, shorten
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.fitting.primitives import primitives_of
from opsvc.mctdh.run.record import record_of
from opsvc.mctdh.symbols.factor_labels import calls_of, matrix_as_read, no_parameter
from opsvc.mctdh.symbols.operators import is_derivative
from opsvc.mctdh.syntax import expressions
from opsvc.operators import algebra
from opsvc.operators.matrices import Array, Matrix, agree, diagonal_of
from opsvc.operators.mode import Mode
from opsvc.operators.sop import SOP

_SAME_POINT, _SAME_FACTOR = 1e-9, 1e-12


def _value(given: float | str, name: str, notes: Notes) -> float:
    text, comma, unit = (part.strip() for part in str(given).partition(","))
    place = Place(None, option=f"--freeze {name}")
    try:
        number = expressions.sum_value(expressions.parse_sum(text, place), no_parameter)
        return expressions.in_atomic_units(number, unit if comma else None, place, notes)
    except OpsvcError:
        raise OptionError(f"--freeze {name}: '{shorten(str(given))}' is no number", hint="Write X or X,UNIT.") from None


def _positions(modes: tuple[Mode, ...], wanted: Mapping[str, float | str], notes: Notes) -> dict[int, float]:
    """An exact name wins over a glob, and a glob passes over electronic modes."""
    names, positions = [mode.name for mode in modes], dict[int, float]()
    for pattern, given in wanted.items():
        matches = [k for k, mode in enumerate(modes) if mode.kind == "grid" and fnmatchcase(mode.name, pattern)]
        if pattern in names:
            matches = [names.index(pattern)]
        elif not matches:
            hint = f"{nearest(pattern, names)}The modes are {listing(names, 12)}."
            raise OptionError(f"--freeze: no mode matches '{shorten(pattern)}'", hint=hint)
        value = _value(given, pattern, notes)
        for k in (k for k in matches if names[k] == pattern or names[k] not in wanted):
            if positions.setdefault(k, value) != value:
                raise OptionError(f"--freeze gives two values for mode '{names[k]}'", hint="Give it by its name.")
    if len(positions) == len(modes):
        raise OptionError("--freeze leaves no mode")
    return positions


class _FrozenMode:
    """Gives each factor's value at x: by its symbols where those reproduce it, and else from its values on the grid."""

    def __init__(self, mode: Mode, x: float, notes: Notes) -> None:
        self.mode, self.x, self.notes = mode, x, notes
        (self.primitive,) = primitives_of([mode], Notes())
        self.on_point: PrimitiveBasis = replace(self.primitive, basis=Basis("point", np.array([x]), lambda: np.ones(1)))

    def _refusal(self, cause: str, hint: str = "") -> InputError:
        return InputError(f"mode '{self.mode.name}' cannot be frozen at {self.x:g}: {cause}", hint=hint)

    def value(self, label: str, factor: Matrix) -> complex:
        calls, name = calls_of(label), self.mode.name
        if any(map(is_derivative, calls)):
            return 0.0
        if factor.ndim == 2:
            raise self._refusal(f"its factor {label} is neither a function of its coordinate nor a derivative")
        on_grid = matrix_as_read(calls, name, self.primitive) if calls and "NN" not in label else None
        if on_grid is None or not agree(on_grid, factor, _SAME_FACTOR):
            return self._from_the_grid(label, diagonal_of(factor))
        at_x = matrix_as_read(calls, name, self.on_point)
        if at_x is None:
            raise self._refusal(f"{label} has no value there", f"Give another value, as in --freeze {name}=1.5.")
        return complex(at_x[0])

    def _from_the_grid(self, label: str, values: Array) -> complex:
        from scipy.interpolate import CubicSpline

        grid = self.mode.grid
        if (values == values[0]).all() and len(values) > 1:
            return complex(values[0])
        if grid is None:
            raise self._refusal(f"{label} is a table of values, and the grid is not known")
        nearest_point = int(np.argmin(np.abs(grid - self.x)))
        if abs(grid[nearest_point] - self.x) <= _SAME_POINT * np.abs(grid).max():
            return complex(values[nearest_point])
        if not grid.min() < self.x < grid.max():
            raise self._refusal(f"{label} is a table of values from {grid.min():g} to {grid.max():g}")
        self.notes.add(
            f"the tables of values on mode '{self.mode.name}' are interpolated to {self.x:g} by a cubic spline; "
            f"the nearest grid point is {grid[nearest_point]:.10g}"
        )
        order = np.argsort(grid)
        return complex(CubicSpline(grid[order], values[order])(self.x))


def _values(sop: SOP, k: int, x: float, notes: Notes) -> Array:
    mode, is_used = sop.modes[k], sop.terms.uses(sop._counts)[k] > 0
    if mode.kind == "electronic":
        if x not in range(1, mode.size + 1):
            raise OptionError(f"--freeze {mode.name} needs a state from 1 to {mode.size}, as in {mode.name}=1")
        return np.array([diagonal_of(factor)[int(x) - 1] for factor in sop.factors[k]])
    frozen = _FrozenMode(mode, x, notes)
    labels, factors = sop.labels[k], sop.factors[k]
    values = np.array([frozen.value(labels[f], factors[f]) if used else 1.0 for f, used in enumerate(is_used)])
    for name, label, synonym in record_of(sop).assumed.synonyms:
        if name == mode.name and label in labels and calls_of(synonym):
            f = labels.index(label)
            if (f == 0 or is_used[f]) and not np.isclose(frozen.value(synonym, factors[f]), values[f]):
                cause = f"mode '{name}' cannot be frozen: {label} and {synonym} are equal on its grid, but not at {x:g}"
                raise InputError(cause, hint="Give it more points.")
    return values if values.imag.any() else values.real


def frozen_operator(operator: object, wanted: Mapping[str, float | str]) -> SOP:
    if not isinstance(operator, SOP):
        raise OptionError("--freeze needs the original terms, to tell derivatives from functions", hint="Give the .op.")
    notes = Notes()
    positions = _positions(operator.modes, wanted, notes)
    result = algebra.without_modes(operator, {k: _values(operator, k, x, notes) for k, x in positions.items()})
    if not result.coefficients.any():
        raise InputError("with these modes frozen, the operator is zero")
    recorded = {**operator.options.get("freeze", {}), **{operator.modes[k].name: x for k, x in positions.items()}}
    return replace(result, options={**result.options, "freeze": recorded}, warnings=result.warnings + notes.texts())
