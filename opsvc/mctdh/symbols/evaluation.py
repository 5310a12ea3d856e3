"""From calls to the matrix of a cell."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from opsvc import limits
from opsvc.errors import InputError
from opsvc.mctdh.symbols.symbol import Call, Site
from opsvc.operators.matrices import Array, Matrix, compact, frozen, product


def _power(values: Array, power: float) -> Array:
    if power == 1:
        return values
    if values.dtype.kind == "c" and power % 1:
        raise InputError("a complex function takes whole powers only")
    return np.asarray(values**power)


def _function(call: Call, x: Array) -> Array:
    values = call.symbol.build(x, *map(np.float64, call.arguments))
    if call.symbol.form == "exponent":
        return np.asarray(np.exp(call.power * values))
    if call.symbol.form == "square":
        return _power(np.where((values < 0) & (values > -4e-16 * x**2), 0.0, values), call.power / 2)
    return _power(values, call.power)


def _hair(grid: Array) -> float:
    """A step well above the rounding of the grid's points, and far below their spacing."""
    return 1e-11 * float(np.abs(grid).max() or 1.0)


def _local(call: Call, site: Site) -> Array:
    if call.symbol.form == "local":
        return _power(call.symbol.build(site, call), call.power)
    x = site.basis.grid
    values = _function(call, x)
    if call.symbol.singular or (call.power < 0 and call.symbol.form != "exponent"):
        # Rounding can leave a pole finite. A value that falls away on both sides within a hair is one.
        hair = _hair(x)
        beside = np.fmax(np.abs(_function(call, x - hair)), np.abs(_function(call, x + hair)))
        values = np.where(np.abs(values) > 1.01 * beside, np.inf, values)
    return values


def _check(values: Matrix, text: str, site: Site) -> None:
    faulty = ~np.isfinite(values if isinstance(values, np.ndarray) else values.data)
    if faulty.any():
        at = f" at {site.basis.grid[np.argmax(faulty)]:.6g}" if values.ndim == 1 else ""
        grid = "in the Time column" if site.basis.family == "Time" else f"on the grid of mode '{site.mode}'"
        raise InputError(f"{text} is not finite and real{at} {grid}", hint=site.basis_hint)


def factor_label(calls: Sequence[Call]) -> str:
    return "*".join(map(str, calls)) or "1"


def one_mode(calls: Sequence[Call], site: Site) -> Matrix:
    """The product of the calls' matrices, in the written order."""
    size, full = site.basis.size, sum(not call.symbol.is_local for call in calls)
    if full > 1:
        limits.Cost((full - 1) * size**3 * 5e-11, 24 * size**2).check(
            f"multiplying {full} matrices of mode '{site.mode}'", "Fewer grid points would reduce it."
        )
        if site.basis.family == "FFT":
            site.warn("MCTDH refuses products of derivatives on an FFT basis; they are formed as on exp")
    elif full and len(calls) > 1 and site.basis.family == "FFT":
        site.warn("MCTDH refuses products of derivatives and functions on an FFT basis; they are formed as on exp")
    if len(calls) > 1 and any(call.name in ("Rf", "Rfm") for call in calls):
        site.warn("MCTDH refuses Rf and Rfm in products; the matrix product is formed")

    def single(call: Call) -> Matrix:
        if not call.symbol.is_local and site.basis.family == "Time":
            raise InputError(f"the Time column takes functions only, and {call} is none")
        matrix = _local(call, site) if call.symbol.is_local else call.symbol.build(site, call)
        _check(matrix, str(call), site)
        return matrix

    with np.errstate(all="ignore"):
        matrix = reduce(product, map(single, calls))
    if len(calls) > 1:
        _check(matrix, factor_label(calls), site)
    return compact(frozen(matrix) if isinstance(matrix, np.ndarray) else matrix, size)


def _is_rounded_zero(call: Call, values: Array, site: Site, grids: Sequence[Array]) -> Array:
    """Where a function is zero but for rounding: a hair away along some mode, it is many times larger."""
    beside = np.abs(values)
    for axis, grid in enumerate(grids):
        moved = [*grids[:axis], grid + _hair(grid), *grids[axis + 1 :]]
        beside = np.fmax(beside, np.abs(call.symbol.build(call, site, *moved)))
    return np.asarray(beside > 100 * np.abs(values))


def several_modes(calls: Sequence[Call], sites: Sequence[Site]) -> Array:
    """The values of a product of functions on the product grid of `sites`."""
    shape = [site.basis.size for site in sites]
    limits.SURFACE_POINTS.check(np.prod(shape, dtype=float), "this function", "Use fewer points, or a fit.")
    limits.SURFACE_MODES.check(len(sites), "this function")
    grids = np.meshgrid(*(site.basis.grid for site in sites), indexing="ij", sparse=True)
    values = np.ones(shape)
    with np.errstate(all="ignore"):
        for call in calls:
            part = call.symbol.build(call, sites[0], *grids)
            if call.power < 0 and call.name != "readsrf":
                part = np.where(_is_rounded_zero(call, part, sites[0], grids), 0.0, part)
            values = values * _power(part, call.power)
    if not np.isfinite(values).all():
        point = np.unravel_index(np.argmax(~np.isfinite(values)), shape)
        at = ", ".join(f"{site.mode} = {site.basis.grid[i]:.6g}" for site, i in zip(sites, point))
        raise InputError(f"{factor_label(calls)} is not finite and real at {at}", hint=sites[0].basis_hint)
    return values
