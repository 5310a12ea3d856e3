"""Local functions of one coordinate: diagonal on the grid."""

from __future__ import annotations

from collections.abc import Callable
from typing import Unpack

import numpy as np

from opsvc.base import limits
from opsvc.bases.angular import PARTNERS
from opsvc.errors import InputError
from opsvc.mctdh.symbols.angular import ladder_factor
from opsvc.mctdh.symbols.symbol import FROM_RUN, Call, Form, ModeContext, Symbol, SymbolTraits
from opsvc.operators.matrices import Array


def _row(
    name: str,
    arguments: str,
    formula: str,
    build: Callable[..., Array],
    form: Form = "value",
    **traits: Unpack[SymbolTraits],
) -> Symbol:
    return Symbol(name, formula, form, build, arguments=tuple(arguments.split()), **traits)


def _scaled_row(name: str, function: Callable[[Array], Array], **traits: Unpack[SymbolTraits]) -> Symbol:
    return _row(name, "a x0", f"{name}(a(x − x0))", lambda x, a, x0: function(a * (x - x0)), **traits)


def _inverse_row(name: str, function: Callable[[Array], Array]) -> Symbol:
    return _row(
        name, "a b c", f"arc{name[1:]}(ax − b) − c", lambda x, a, b, c: function(a * x - b) - c, defaults=(1, 0, 0)
    )


def _rounding(x: Array, *edges: float) -> float:
    return 4e-16 * max([float(np.abs(x).max()), *map(abs, edges)])


def is_on_edge(x: Array, x0: float) -> Array:
    return np.asarray(np.abs(x - x0) <= _rounding(x, x0))


def edge_error(x0: float) -> InputError:
    return InputError(
        f"a point lies on the step's edge at {x0:g}, where MCTDH's value is not known, and changes the operator",
        hint=f"Move the edge or the grid a little; for a function of Time, give another --time. {FROM_RUN}",
    )


def _step(mode: ModeContext, call: Call) -> Array:
    x, x0 = mode.basis.grid, call.arguments[0]
    values, on_edge = np.where(x > x0, 1.0, 0.0), is_on_edge(x, x0)
    if on_edge.any():
        if mode.step_edge is None:
            raise edge_error(x0)
        values[on_edge] = mode.step_edge
    return values if call.name == "step" else 1 - values


def _interval(x: Array, a: float, b: float) -> Array:
    return np.where((x >= a - _rounding(x)) & (x <= b + _rounding(x)), 1.0, 0.0)


def _morse(x: Array, depth: float, omega: float, x0: float, zero: float, mass: float) -> Array:
    alpha = omega * np.sqrt(mass / (2 * depth))
    return np.asarray(depth * (np.expm1(-alpha * (x - x0)) ** 2 - np.expm1(-alpha * (zero - x0)) ** 2))


def _cap(x: Array, x0: float, eta: float, n: float, k: float) -> Array:
    depth = k * (x - x0)
    return np.asarray(-1j * eta * np.where(depth > 0, np.abs(depth) ** n, 0.0))


def _centrifugal(x: Array, j: float, k: float, ceiling: float, mass: float) -> Array:
    numerator = j * (j + 1) - 2 * k**2
    return np.asarray(np.minimum(numerator / (2 * mass * x**2) if numerator else 0 * x, ceiling))


def legendre(x: Array, degree: float, order: float = 0) -> Array:
    """P_l^m(x), with the factor (−1)^m."""
    from scipy.special import lpmv

    limits.DEGREE.check(degree, "l")
    if degree % 1 or order % 1 or not abs(order) <= degree:
        raise InputError(f"l and m must be whole numbers with |m| ≤ l, and not {degree:g} and {order:g}")
    return np.where(np.abs(x) <= 1, lpmv(int(order), int(degree), np.clip(x, -1, 1)), np.nan)


def _polynomial(x: Array, degree: float) -> Array:
    limits.DEGREE.check(degree, "n")
    return np.asarray(np.polynomial.legendre.legval(x, [0] * int(degree) + [1]))


def coupling(mode: ModeContext, name: str, sign: int) -> Array:
    """C± = √(J(J+1) − K(K±1)) on a K grid."""
    mode.only_on(name, "K")
    j, k = mode.parameter("jtot"), mode.basis.grid
    if j is None:
        raise InputError(f"{name} needs the total angular momentum", hint="Define the parameter jtot.")
    mode.warn("J is taken from the parameter jtot, whose role is not confirmed")
    return coupling_values(mode, j, k, sign)


def coupling_values(mode: ModeContext, j: float, k: Array, sign: int) -> Array:
    if (j * (j + 1) < k * (k + sign)).any():
        mode.warn("where |K| passes J, C± is taken as 0 if its square is negative, which is not confirmed")
    return ladder_factor(j, k, sign)


def _k_values(mode: ModeContext, call: Call) -> Array:
    if mode.basis.family in PARTNERS:
        hint = "Write it in the column of K. On an exp basis, K is p, and K² is -1 times dq^2."
        raise InputError(f"{call.name} does not act on θ, the mode '{mode.name}'", hint=hint)
    mode.only_on(call.name, "K")
    return mode.basis.grid


STEPS = ("step", "rstep")
_STEP_REMARK = "warns without x0; refused if the operator depends on the value on the edge"
_UNSCALED = (1, 0)  # a = 1, x0 = 0
FUNCTIONS = (
    _row("1", "", "the identity", np.ones_like, compared=True),
    _row("I", "", "i × the identity", lambda x: np.full(x.shape, 1j)),
    _row("q", "x0", "x − x0", lambda x, x0: x - x0, defaults=(0,), compared=True),
    _row("qs", "a", "√(a − x²)", lambda x, a: a - x**2, form="square", defaults=(1,)),
    _scaled_row("sin", np.sin, defaults=_UNSCALED, compared=True),
    _scaled_row("cos", np.cos, defaults=_UNSCALED, compared=True),
    _scaled_row("tan", np.tan, defaults=_UNSCALED, singular=True, compared=True),
    _scaled_row("sinh", np.sinh, defaults=_UNSCALED),
    _scaled_row("cosh", np.cosh, defaults=_UNSCALED),
    _scaled_row("tanh", np.tanh),
    _inverse_row("asin", np.arcsin),
    _inverse_row("acos", np.arccos),
    _inverse_row("atan", np.arctan),
    _row(
        "exp",
        "a x0",
        "exp(a(x − x0))",
        lambda x, a, x0: a * (x - x0),
        form="exponent",
        defaults=_UNSCALED,
        compared=True,
    ),
    _row("Exp", "a x0", "exp(ia(x − x0))", lambda x, a, x0: 1j * a * (x - x0), form="exponent"),
    _row("exp1", "a x0", "1 − exp(a(x − x0))", lambda x, a, x0: -np.expm1(a * (x - x0)), compared=True),
    _row(
        "texp",
        "a t0",
        "exp(a(arccos x − t0))",
        lambda x, a, t: a * (np.arccos(x) - t),
        form="exponent",
        defaults=_UNSCALED,
    ),
    _row("cos1", "a x0", "cos(ax) − cos(a x0)", lambda x, a, x0: np.cos(a * x) - np.cos(a * x0)),
    _row(
        "expcos",
        "a x0",
        "exp(a cos x) − exp(a cos x0)",
        lambda x, a, x0: np.exp(a * np.cos(x)) - np.exp(a * np.cos(x0)),
        compared=True,
    ),
    _row("expcos1", "a c", "exp(a(cos x − c))", lambda x, a, c: a * (np.cos(x) - c), form="exponent"),
    _row("qtanh", "t0 a n", "tanh(a(arccos x − t0)ⁿ)", lambda x, t, a, n: np.tanh(a * (np.arccos(x) - t) ** n)),
    _row(
        "motanh",
        "a x0 b n",
        "tanh(b(1 − exp(−a(x − x0)))ⁿ)",
        lambda x, a, x0, b, n: np.tanh(b * (-np.expm1(-a * (x - x0))) ** n),
    ),
    _row(
        "coschirp",
        "w1 w2 s",
        "cos(x(w2 + (w1 − w2) exp(−(x/s)²)))",
        lambda x, w1, w2, s: np.cos(x * (w2 + (w1 - w2) * np.exp(-((x / s) ** 2)))),
    ),
    _row(
        "gauss",
        "a x0",
        "exp(−a(x − x0)²)",
        lambda x, a, x0: -a * (x - x0) ** 2,
        form="exponent",
        defaults=_UNSCALED,
        compared=True,
    ),
    _row(
        "tgauss",
        "a t0",
        "exp(−a(arccos x − t0)²)",
        lambda x, a, t: -a * (np.arccos(x) - t) ** 2,
        form="exponent",
        defaults=_UNSCALED,
    ),
    _row(
        "ngauss",
        "σ x0",
        "exp(−(x − x0)²/(2σ²))/√(2πσ²)",
        lambda x, s, x0: np.exp(-((x - x0) ** 2) / (2 * s**2)) / np.sqrt(2 * np.pi * s**2),
        defaults=_UNSCALED,
        remark="refused with a power",
    ),
    _row(
        "morse1",
        "D α x0 E0",
        "D(exp(−α(x − x0)) − 1)² + E0",
        lambda x, d, a, x0, e: d * np.expm1(-a * (x - x0)) ** 2 + e,
    ),
    _row("morse", "D ω x0 xz m", "morse1 with α = ω√(m/2D), zero at xz", _morse),
    _row("switch1", "a x0", "½(1 − tanh(a(x − x0)))", lambda x, a, x0: (1 - np.tanh(a * (x - x0))) / 2),
    _row("switch2", "a x0", "½(1 + tanh(a(x − x0)))", lambda x, a, x0: (1 + np.tanh(a * (x - x0))) / 2),
    _row("step", "x0", "Θ(x − x0)", _step, form="local", remark=_STEP_REMARK),
    _row("rstep", "x0", "1 − Θ(x − x0)", _step, form="local", remark=_STEP_REMARK),
    _row("charfun", "a b", "1 on [a, b], else 0", _interval),
    _row("regcoul", "x0 d", "1/√((x − x0)² + d)", lambda x, x0, d: 1 / np.sqrt((x - x0) ** 2 + d), singular=True),
    _row("cspot", "J K vmax m", "min((J(J+1) − 2K²)/(2mx²), vmax)", _centrifugal, singular=True),
    _row("CAP", "x0 η n k", "−iη(k(x − x0))ⁿ where k(x − x0) > 0; k is 1 if left out", _cap, compared=True),
    _row("legth:n", "", "P_n(cos x)", lambda x, n: _polynomial(np.cos(x), n), pattern=r"legth:(\d+)"),
    _row("leg:n", "", "P_n(x)", _polynomial, pattern=r"leg:(\d+)", caveat="it is not in MCTDH's tables"),
    _row("asleg:l_m", "", "P_l^m(x), with (−1)^m", legendre, pattern=r"asleg:(\d+)_(\d+)"),
    _row("aslegth:l_m", "", "P_l^m(cos x)", lambda x, n, m: legendre(np.cos(x), n, m), pattern=r"aslegth:(\d+)_(\d+)"),
    _row(
        "c_p",
        "",
        "√(J(J+1) − K(K+1))",
        lambda mode, call: coupling(mode, "c_p", 1),
        form="local",
        remark="warns of jtot",
    ),
    _row(
        "c_m",
        "",
        "√(J(J+1) − K(K−1))",
        lambda mode, call: coupling(mode, "c_m", -1),
        form="local",
        remark="warns of jtot",
    ),
    _row("jz", "", "K", _k_values, form="local"),
    _row("Jz", "", "K", _k_values, form="local", caveat="MCTDH's manual does not define it"),
)
