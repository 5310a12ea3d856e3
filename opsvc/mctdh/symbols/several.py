"""Functions of several coordinates, and their decomposition into products."""

from __future__ import annotations

import math
import re
from collections.abc import Callable

import numpy as np

from opsvc.base import limits
from opsvc.base.text.source import Place
from opsvc.errors import InputError, nearest
from opsvc.mctdh.symbols.functions import coupling_values, legendre
from opsvc.mctdh.symbols.symbol import Call, ModeContext, Symbol
from opsvc.mctdh.syntax import expressions
from opsvc.operators.matrices import Array

_SETTING = re.compile(r"([^\s,=]+)(?:\s*=\s*([^\s,=]+))?")
_PRODUCT_ROUNDING = 2e-15  # of a value that was computed as a product of a few functions
_MODE_COUNTS = {"coshcosth": (1, 2), "sinhcosth": (1, 2), "gauss2d": (4,)}


def mode_counts(call: Call) -> tuple[int, ...]:
    """How many modes it may act on, the usual number first; none where any number will do."""
    if call.name in ("cpp", "cmm"):
        match = re.search(r"(?i)\bdim\s*=\s*(\d{1,4})\b", call.options or "")
        return (int(match[1]),) if match else ()
    return () if call.name == "readsrf" else _MODE_COUNTS.get(call.name, (2,))


def _settings(call: Call, mode: ModeContext, *keys: str, flag: str = "") -> dict[str, np.float64]:
    """The values in {key=value ...}. Every key must be given; the `flag` may be, and takes no value."""

    def value_of(name: str) -> float:
        value = mode.parameter(name)
        if value is None:
            raise InputError(f"the parameter '{name}' is not defined")
        return value

    by_keyword: dict[str, np.float64] = {}
    for word, text in _SETTING.findall(call.options or ""):
        key = word.lower()
        if key in by_keyword or (key not in keys if text else key != flag):
            raise InputError(
                f"'{word}' is not expected here", hint=nearest(key, keys) + f"Write {call.symbol.formula}."
            )
        try:
            terms = expressions.parse_sum(text or "1", Place(None))
        except InputError:
            raise InputError(f"'{text}' is not a number, a parameter or an expression of them") from None
        by_keyword[key] = np.float64(expressions.sum_value(terms, value_of))
    if missing := [key for key in keys if key not in by_keyword]:
        raise InputError(f"{call.name} lacks {', '.join(missing)}, and MCTDH's defaults are not known")
    return by_keyword


def _require_azimuth(call: Call, mode: ModeContext) -> None:
    if mode.basis.family == "KLeg":
        hint = "Use PLeg with exp, which has φ on a grid."
        raise InputError(f"{call.name} needs φ, but the KLeg group of mode '{mode.name}' has K", hint=hint)


def _angular_row(name: str, formula: str, function: Callable[..., Array]) -> Symbol:
    def build(call: Call, mode: ModeContext, *grids: Array) -> Array:
        if "φ" in formula:
            _require_azimuth(call, mode)
        return function(*call.arguments, *grids)

    return Symbol(name, formula, "several", build, ("a",))


def _spherical_harmonic(call: Call, mode: ModeContext, theta: Array, phi: Array) -> Array:
    degree, order = call.arguments
    if order:
        _require_azimuth(call, mode)
    values = legendre(np.cos(theta), degree, abs(order)) * (-1.0) ** min(order, 0)
    ratio = math.lgamma(degree - abs(order) + 1) - math.lgamma(degree + abs(order) + 1)
    values = values * math.sqrt((2 * degree + 1) / (4 * math.pi)) * math.exp(ratio / 2)
    return np.asarray(values * (np.cos if call.name == "reY" else np.sin)(order * phi))


def _coupling(call: Call, mode: ModeContext, *grids: Array) -> Array:
    j, k = _settings(call, mode, "jtot", "dim")["jtot"], sum(grids)
    mode.only_on(call.name, "K")
    return coupling_values(mode, j, np.asarray(k), 1 if call.name == "cpp" else -1)


def _gauss1d(call: Call, mode: ModeContext, x1: Array, x2: Array) -> Array:
    settings = _settings(call, mode, "width", flag="periodic")
    distance, width = x1 - x2, settings["width"]
    if "periodic" in settings:
        mode.warn("gauss1d{periodic} takes the shorter way round the circle, which is not confirmed")
        distance = (distance + np.pi) % (2 * np.pi) - np.pi
    return np.asarray(np.exp(-(distance**2) / (2 * width**2)) / (np.sqrt(2 * np.pi) * width))


def _gauss2d(call: Call, mode: ModeContext, x1: Array, y1: Array, x2: Array, y2: Array) -> Array:
    width = _settings(call, mode, "width")["width"]
    return np.asarray(np.exp(-((x1 - x2) ** 2 + (y1 - y2) ** 2) / (2 * width**2)) / (2 * np.pi * width**2))


def _coulomb(call: Call, mode: ModeContext, x1: Array, x2: Array) -> Array:
    a, b, c, d = map(_settings(call, mode, *"abcd").__getitem__, "abcd")
    distance = a * x1 - b * x2 + c
    rounding = 4e-16 * (np.abs(a * x1).max() + np.abs(b * x2).max() + np.abs(c))  # a pole stays a pole
    return np.asarray(1 / np.sqrt(np.where(np.abs(distance) <= rounding, 0.0, distance) ** 2 + d))


SEVERAL = (
    _angular_row("coshcosth", "cosh(a cos θ)", lambda a, t, *_: np.cosh(a * np.cos(t))),
    _angular_row("sinhcosth", "sinh(a cos θ)", lambda a, t, *_: np.sinh(a * np.cos(t))),
    _angular_row("cossinthcosphi", "cos(a sin θ cos φ)", lambda a, t, p: np.cos(a * np.sin(t) * np.cos(p))),
    _angular_row("cossinthsinphi", "cos(a sin θ sin φ)", lambda a, t, p: np.cos(a * np.sin(t) * np.sin(p))),
    _angular_row("sinsinthcosphi", "sin(a sin θ cos φ)", lambda a, t, p: np.sin(a * np.sin(t) * np.cos(p))),
    _angular_row("sinsinthsinphi", "sin(a sin θ sin φ)", lambda a, t, p: np.sin(a * np.sin(t) * np.sin(p))),
    Symbol("reY", "Re Y_lm(θ, φ), with (−1)^m", "several", _spherical_harmonic, ("l", "m")),
    Symbol("imY", "Im Y_lm(θ, φ), with (−1)^m", "several", _spherical_harmonic, ("l", "m")),
    Symbol("cpp", "{jtot=J,dim=d}: √(J(J+1) − K(K+1)), K the sum", "several", _coupling, braces=True),
    Symbol("cmm", "{jtot=J,dim=d}: √(J(J+1) − K(K−1)), K the sum", "several", _coupling, braces=True),
    Symbol(
        "gauss1d",
        "{width=w}: exp(−(x₁ − x₂)²/(2w²))/(√(2π) w)",
        "several",
        _gauss1d,
        braces=True,
        remark="warns with periodic",
    ),
    Symbol(
        "gauss2d",
        "{width=w}: exp(−((x₁ − x₂)² + (y₁ − y₂)²)/(2w²))/(2πw²), of (x₁, y₁, x₂, y₂)",
        "several",
        _gauss2d,
        braces=True,
        caveat="that order of the modes is not confirmed",
    ),
    Symbol("coulomb1d", "{a= b= c= d=}: 1/√((a x₁ − b x₂ + c)² + d)", "several", _coulomb, braces=True),
)


def _split_off_factor(values: Array, axis: int) -> tuple[Array, Array] | None:
    """(f, g) with values = f(this axis) · g(the others) in every single value, if there are such."""
    table = np.moveaxis(values, axis, 0)
    peak = np.unravel_index(np.argmax(np.abs(table)), table.shape)
    if not table[peak]:
        return None
    function, rest = np.moveaxis(table, 0, -1)[peak[1:]] / table[peak], table[peak[0]]
    separates = (np.abs(np.multiply.outer(function, rest) - table) <= _PRODUCT_ROUNDING * np.abs(table)).all()
    return (function, np.expand_dims(rest, axis)) if separates else None


def decompose(values: Array) -> tuple[list[Array], Array]:
    """Write values[i_1, …, i_n] as Σ_t Π_k factors[k][choices[k, t], i_k], each value to its own rounding.

    A mode on which the function is a plain factor is taken out. The rest is cut into slices along its
    largest mode, and the other modes get projectors on single points. Singular vectors would give fewer
    terms, but mix every value with the largest one: a marker of 1e20 would erase the well beside it.
    """
    factors: dict[int, Array] = {}
    for axis in range(values.ndim):
        if len(factors) < values.ndim - 1 and (parts := _split_off_factor(values, axis)):
            factors[axis], values = parts[0][None], parts[1]
    sliced_axis = max((axis for axis in range(values.ndim) if axis not in factors), key=lambda axis: values.shape[axis])
    table = np.moveaxis(values, sliced_axis, -1)
    slices = table.reshape(-1, table.shape[-1])
    nonzero_slices = np.flatnonzero(slices.any(axis=1)) if slices.any() else np.zeros(1, dtype=int)
    limits.SURFACE_TERMS.check(
        len(nonzero_slices), "this function", "Use fewer points, or fit it as a sum of products."
    )
    choices = list(np.indices(table.shape[:-1]).reshape(values.ndim - 1, len(slices))[:, nonzero_slices])
    choices.insert(sliced_axis, np.arange(len(nonzero_slices)))
    factors[sliced_axis] = slices[nonzero_slices]
    return [factors[k] if k in factors else np.eye(size) for k, size in enumerate(values.shape)], np.array(choices)
