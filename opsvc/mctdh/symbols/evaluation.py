"""From calls to the matrix of a cell."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from opsvc.base import limits
from opsvc.errors import InputError
from opsvc.mctdh.symbols.symbol import Call, ModeContext
from opsvc.operators.matrices import Array, Matrix, compact, frozen, product, stored_values

_SECONDS_PER_MULTIPLY_ADD = 5e-11  # a dense matrix product at 40 GFlop/s


def _power(values: Array, power: float) -> Array:
    if power == 1:
        return values
    if values.dtype.kind == "c" and power % 1:
        raise InputError("a complex function takes whole powers only")
    return np.asarray(values**power)


def _function_values(call: Call, x: Array) -> Array:
    values = np.asarray(call.symbol.build(x, *map(np.float64, call.arguments)))
    if call.symbol.form == "exponent":
        return np.asarray(np.exp(call.power * values))
    if call.symbol.form == "square":
        return _power(np.where((values < 0) & (values > -4e-16 * x**2), 0.0, values), call.power / 2)
    return _power(values, call.power)


def _tiny_step(grid: Array) -> float:
    """A step well above the rounding of the grid's points, and far below their spacing."""
    return 1e-11 * float(np.abs(grid).max() or 1.0)


def _diagonal(call: Call, mode: ModeContext) -> Array:
    if call.symbol.form == "local":
        return _power(np.asarray(call.symbol.build(mode, call)), call.power)
    x = mode.basis.grid
    values = _function_values(call, x)
    if call.symbol.singular or (call.power < 0 and call.symbol.form != "exponent"):
        # Rounding can leave a pole finite. A value that falls away on both sides within a tiny step is one.
        step = _tiny_step(x)
        beside = np.fmax(np.abs(_function_values(call, x - step)), np.abs(_function_values(call, x + step)))
        values = np.where(np.abs(values) > 1.01 * beside, np.inf, values)
    return values


def _check_finite(values: Matrix, text: str, mode: ModeContext) -> None:
    faulty = ~np.isfinite(stored_values(values))
    if faulty.any():
        at = f" at {mode.basis.grid[np.argmax(faulty)]:.6g}" if values.ndim == 1 else ""
        grid = "in the Time column" if mode.basis.family == "Time" else f"on the grid of mode '{mode.name}'"
        raise InputError(f"{text} is not finite and real{at} {grid}", hint=mode.basis_hint)


def factor_label(calls: Sequence[Call]) -> str:
    return "*".join(map(str, calls)) or "1"


def numbers_needed(calls: Sequence[Call], size: int) -> int:
    """How many real numbers the matrix of `one_mode` takes at least, known without building it."""
    if all(call.symbol.is_local or call.symbol.sparse for call in calls):
        return size
    is_imaginary = sum(call.power for call in calls if call.name in ("p", "flux")) % 2
    return size * size * (2 if is_imaginary else 1)


def one_mode(calls: Sequence[Call], mode: ModeContext) -> Matrix:
    """The product of the calls' matrices, in the written order."""
    size, matrix_count = mode.basis.size, sum(not call.symbol.is_local for call in calls)
    if matrix_count > 1:
        limits.Cost((matrix_count - 1) * size**3 * _SECONDS_PER_MULTIPLY_ADD, 3 * 8 * size**2).check(
            f"multiplying {matrix_count} matrices of mode '{mode.name}'", "Fewer grid points would reduce it."
        )
        if mode.basis.family == "FFT":
            mode.warn("MCTDH refuses products of derivatives on an FFT basis; they are formed as on exp")
    elif matrix_count and len(calls) > 1 and mode.basis.family == "FFT":
        mode.warn("MCTDH refuses products of derivatives and functions on an FFT basis; they are formed as on exp")
    if len(calls) > 1 and any(call.name in ("Rf", "Rfm") for call in calls):
        mode.warn("MCTDH refuses Rf and Rfm in products; the matrix product is formed")

    def matrix_of(call: Call) -> Matrix:
        if not call.symbol.is_local and mode.basis.family == "Time":
            raise InputError(f"the Time column takes functions only, and {call} is none")
        matrix = _diagonal(call, mode) if call.symbol.is_local else call.symbol.build(mode, call)
        _check_finite(matrix, str(call), mode)
        return matrix

    with np.errstate(all="ignore"):
        matrix = reduce(product, map(matrix_of, calls))
    if len(calls) > 1:
        _check_finite(matrix, factor_label(calls), mode)
    return compact(frozen(matrix) if isinstance(matrix, np.ndarray) else matrix, size)


def _is_rounded_zero(call: Call, values: Array, mode: ModeContext, grids: Sequence[Array]) -> Array:
    """Where a function is zero but for rounding: a tiny step away along some mode, it is many times larger."""
    beside = np.abs(values)
    for axis, grid in enumerate(grids):
        shifted_grids = [*grids[:axis], grid + _tiny_step(grid), *grids[axis + 1 :]]
        beside = np.fmax(beside, abs(call.symbol.build(call, mode, *shifted_grids)))
    return np.asarray(beside > 100 * np.abs(values))


def several_modes(calls: Sequence[Call], modes: Sequence[ModeContext]) -> Array:
    """The values of a product of functions on the product grid of `sites`."""
    shape = [mode.basis.size for mode in modes]
    limits.SURFACE_POINTS.check(np.prod(shape, dtype=float), "this function", "Use fewer points, or a fit.")
    limits.SURFACE_MODES.check(len(modes), "this function")
    grids = np.meshgrid(*(mode.basis.grid for mode in modes), indexing="ij", sparse=True)
    values = np.ones(shape)
    with np.errstate(all="ignore"):
        for call in calls:
            part = np.asarray(call.symbol.build(call, modes[0], *grids))
            if call.power < 0 and call.name != "readsrf":
                part = np.where(_is_rounded_zero(call, part, modes[0], grids), 0.0, part)
            values = values * _power(part, call.power)
    if not np.isfinite(values).all():
        point = np.unravel_index(np.argmax(~np.isfinite(values)), shape)
        at = ", ".join(f"{mode.name} = {mode.basis.grid[i]:.6g}" for mode, i in zip(modes, point))
        raise InputError(f"{factor_label(calls)} is not finite and real at {at}", hint=modes[0].basis_hint)
    return values
