"""Operators that are matrices on the grid: derivatives, index operators, ladders and the flux."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from opsvc.bases import equidistant
from opsvc.errors import InputError
from opsvc.mctdh.symbols.functions import coupling
from opsvc.mctdh.symbols.symbol import Call, Site, Symbol
from opsvc.operators.matrices import Array, Matrix, from_elements

_PLANE_WAVES = ("FFT", "exp")


def _row(name: str, formula: str, build: Callable[[Site, Call], Matrix], arguments: str = "", **more: Any) -> Symbol:
    return Symbol(name, formula, "matrix", build, tuple(arguments.split()), **more)


def _step(site: Site) -> float:
    return float(site.basis.grid[-1] - site.basis.grid[0]) / (site.basis.size - 1)


def _odd_grid(site: Site, name: str) -> None:
    if site.basis.family in _PLANE_WAVES and site.basis.size % 2 == 0:
        raise InputError(
            f"{name} on mode '{site.mode}' needs an odd number of points: on an even {site.basis.family} grid, "
            "what MCTDH does with the wave n = N/2 is not known",
            hint=site.basis_hint,
        )


def _of_basis(site: Site, name: str) -> Array:
    basis = site.basis
    if name == "dq":
        _odd_grid(site, "the first derivative")
    if name not in basis.matrices:
        has = f"It has {', '.join(basis.matrices)}. " if basis.matrices else ""
        raise InputError(f"the {basis.family} basis of mode '{site.mode}' has no {name}", hint=has + site.basis_hint)
    if name in basis.caveats:
        site.warn(basis.caveats[name])
    return basis.matrices[name]()


def _derivative(site: Site, call: Call) -> Array:
    """dq^n, and p^n = (−i∂)ⁿ."""
    if call.power < 1 or call.power % 1:
        raise InputError(f"the power of {call.name} must be a whole number, at least 1")
    order = int(call.power)
    phase = (1, -1j, -1, 1j)[order % 4] if call.name == "p" else 1
    if order == 1 or (order, call.name) == (2, "dq"):
        matrix = _of_basis(site, "dq" if order == 1 else "dq^2")
        return matrix if phase == 1 else phase * matrix
    site.only_on(str(call), "FFT", hint="Write a product such as dq*dq^2, or -1 times dq^2 for p^2.")
    if order % 2:
        _odd_grid(site, str(call))
    return phase * equidistant.derivative(site.basis.size, _step(site), order)


def _kinetic(site: Site, call: Call) -> Array:
    mass = site.parameter(f"mass_{site.mode}")
    if mass is not None and mass <= 0:
        raise InputError(f"KE needs a positive mass, but mass_{site.mode} is {mass:g}")
    return _of_basis(site, "dq^2") / (-2 * (mass or 1.0))


def _angular(site: Site, call: Call) -> Array:
    if call.power != 2:
        raise InputError("of j, only j^2 is defined")
    return _of_basis(site, "j^2")


def _symmetrised(name: str, text: str, function: Callable[[Array], Array]) -> Symbol:
    def build(site: Site, call: Call) -> Array:
        if name in site.basis.matrices:
            return _of_basis(site, name)
        values = function(site.basis.grid)
        matrix = (values[:, None] + values) / 2 * _of_basis(site, "dq")
        site.warn(f"{name} is built as ½(f·dq + dq·f) from the grid matrices, which is not confirmed")
        return np.asarray(matrix)

    return _row(name, f"½(f ∂ + ∂ f), f = {text}", build, remark="warns where it is built from dq")


def _momentum_projector(site: Site, call: Call) -> Array:
    site.only_on(call.name, "FFT")
    if not 1 <= call.arguments[0] <= site.basis.size:
        raise InputError(f"the momentum grid of mode '{site.mode}' has the points 1 to {site.basis.size}")
    return equidistant.circulant(np.arange(1, site.basis.size + 1) == call.arguments[0])


def _states(site: Site, call: Call) -> Matrix:
    size, (final, initial) = site.basis.size, (int(state) - 1 for state in call.arguments)
    if not (0 <= final < size and 0 <= initial < size):
        raise InputError(
            f"{call.name} names a state outside 1 to {size}, those of mode '{site.mode}'", hint=site.basis_hint
        )
    if site.basis.family != "el":
        site.warn(
            "S and Z on a mode that is not electronic are taken to act on its grid points, which is not confirmed"
        )
    if final == initial:
        return np.where(np.arange(size) == final, 1.0, 0.0)
    if call.name[0] == "Z":
        return from_elements(size, [final], [initial], 1.0)
    return from_elements(size, [final, initial], [initial, final], 1.0)


def _ladder(lowering: float, raising: float) -> Callable[[Site, Call], Matrix]:
    def build(site: Site, call: Call) -> Matrix:
        n = np.arange(1, site.basis.size)
        values = np.r_[lowering * np.sqrt(n), raising * np.sqrt(n)]
        return from_elements(site.basis.size, np.r_[n - 1, n], np.r_[n, n - 1], values)

    return build


def _reversal(site: Site, sign: float) -> Matrix:
    n = np.arange(site.basis.size)
    return from_elements(len(n), n, n[::-1], sign)


def _shift(site: Site, call: Call) -> Matrix:
    size, by = site.basis.size, call.arguments[0]
    if by % 1:
        raise InputError("shift takes a whole number")
    rows = np.array([row for row in range(size) if 0 <= row - by < size], dtype=int)
    return from_elements(size, rows, rows - int(np.clip(by, -size, size)), 1.0)


def _folded(name: str, formula: str, reflected: bool) -> Symbol:
    def build(site: Site, call: Call) -> Array:
        site.only_on(name, "sin")
        x, size, step = site.basis.grid, site.basis.size, _step(site)
        if abs(x[0] - step / 2) > 1e-6 * step:
            cause = f"{name} needs a sine grid that starts half a step above zero, here at {step / 2:.10g}"
            raise InputError(cause, hint=site.basis_hint)
        doubled = Site(
            site.mode, equidistant.sine(2 * size, -x[-1], x[-1], step), site.parameter, site.files, site.warn
        )
        matrix = _kinetic(doubled, call) if "KE" in formula else _of_basis(doubled, "dq")
        return (matrix[:, ::-1] if reflected else matrix)[size:, size:]

    return _row(name, formula, build)


def _lowering(site: Site, call: Call) -> Array:
    """b = ∂/√(2mω) + √(mω/2)·x + s, or its Morse form."""
    site.only_on(call.name, "HO", "sin", "exp")
    mass, omega, *rest = map(np.float64, call.arguments)
    x, root = site.basis.grid, np.sqrt(2 * mass * omega)
    if len(rest) == 1:
        local = root / 2 * x + rest[0]
    else:
        size, alpha, x0 = rest
        local = ((size - 0.5) * alpha - size * alpha * np.exp(-alpha * (x - x0))) / root
    return np.asarray(_of_basis(site, "dq") / root + np.diag(local))


def _gaussian_projector(site: Site, call: Call) -> Array:
    sigma, x0 = map(np.float64, call.arguments)
    values = (2 * np.pi * sigma**2) ** -0.25 * np.exp(-((site.basis.grid - x0) ** 2) / (4 * sigma**2))
    vector = np.sqrt(site.basis.weights()) * values
    if abs(vector @ vector - 1) > 1e-8:
        site.warn(f"the Gaussian of {call} has the squared norm {vector @ vector:.8g} on its grid, and is not rescaled")
    return np.outer(vector, vector)


def _flux(site: Site, call: Call) -> Array:
    site.only_on("flux", "FFT", hint="How MCTDH builds it on other bases is not known.")
    _odd_grid(site, "flux")
    if site.parameter(f"mass_{site.mode}") not in (None, 1.0):
        cause = f"whether MCTDH divides flux by mass_{site.mode} is not known"
        raise InputError(cause, hint=f"Give -p mass_{site.mode}=1 for the flux without that factor.")
    (position, power), size, step = call.arguments, site.basis.size, _step(site)
    k = equidistant.momenta(size, step)
    damping = (np.cos(k * step / 2) * np.cosh(k * step / 2)) ** power
    waves = np.exp(1j * np.outer(site.basis.grid - position, k)) * damping
    # F[k,k'] is a sum of two outer products, so W·F·W† is one too; ±k pair up to make it imaginary.
    half = np.outer((waves @ k).imag, waves.sum(axis=1).real) / (2 * size**2 * step)
    return np.asarray(1j * (half - half.T))


def _rotation(plus: float, minus: float) -> Callable[[Site, Call], Matrix]:
    """plus·J₊ + minus·J₋, where the body-fixed J₊ takes K to K − 1."""

    def build(site: Site, call: Call) -> Matrix:
        values, n = coupling(site, call.name, -1)[1:], np.arange(1, site.basis.size)
        if len(n) and _step(site) != 1:
            raise InputError(f"{call.name} needs a K grid in steps of 1", hint=site.basis_hint)
        return from_elements(len(n) + 1, np.r_[n - 1, n], np.r_[n, n - 1], np.r_[plus * values, minus * values])

    return build


_JTOT = "warns of jtot"
TAKE_POWERS = ("dq", "p", "j")
OPERATORS = (
    _row("dq", "∂; dq^2 is ∂², and not dq*dq", _derivative, remark="dq^3 and above on FFT only", compared=True),
    _row("p", "−i∂", _derivative, remark="p^2 and above on FFT only", compared=True),
    _row("KE", "−∂²/(2 mass_MODE)", _kinetic, compared=True),
    _row("j", "as j^2: eigenvalues l(l+1)", _angular, compared=True),
    _row("dth1", "∂ sin θ", lambda site, call: _of_basis(site, "dth1"), compared=True),
    _row("dth2", "½(cos θ ∂ sin θ + ∂ sin θ cos θ)", lambda site, call: _of_basis(site, "dth2")),
    _row(
        "p%k",
        "the projector on momentum k, counted from 1 along 0, the positive and the negative ones",
        _momentum_projector,
        pattern=r"p%(\d+)",
        caveat="that numbering is not confirmed",
    ),
    _symmetrised("qdq", "x", lambda x: x),
    _symmetrised("sdq", "sin x", np.sin),
    _symmetrised("sdq2", "sin² x", lambda x: np.sin(x) ** 2),
    _symmetrised("cdq", "cos x", np.cos),
    _symmetrised("cdq2", "cos² x", lambda x: np.cos(x) ** 2),
    _symmetrised("csdq", "sin x cos x", lambda x: np.sin(x) * np.cos(x)),
    _symmetrised("udq", "√(1 − x²)", lambda x: np.sqrt(1 - x**2)),
    _symmetrised("uqdq", "x√(1 − x²)", lambda x: x * np.sqrt(1 - x**2)),
    _symmetrised("udq2", "1 − x²", lambda x: 1 - x**2),
    _row("Zf&i", "1 in row f, column i", _states, pattern=r"Z(\d+)&(\d+)", remark="warns off el", compared=True),
    _row("Sf&i", "Zf&i + Zi&f; Si&i is Zi&i", _states, pattern=r"S(\d+)&(\d+)", remark="warns off el", compared=True),
    _row("AA", "M[n, n+1] = √n", _ladder(1, 0)),
    _row("AD", "M[n+1, n] = √n", _ladder(0, 1)),
    _row("AP", "AA + AD", _ladder(1, 1)),
    _row("AM", "AA − AD", _ladder(1, -1)),
    Symbol("NN", "diag(0, 1, …, N − 1)", "local", lambda site, call: np.arange(site.basis.size, dtype=float)),
    _row("Rf", "M[i, N+1−i] = 1", lambda site, call: _reversal(site, 1)),
    _row("Rfm", "M[i, N+1−i] = −1", lambda site, call: _reversal(site, -1)),
    _folded("hKEh", "step·KE·step on the doubled grid", False),
    _folded("hFRh", "step·KE·Rf·step", True),
    _folded("hdqh", "step·dq·step", False),
    _folded("hdqRh", "step·dq·Rf·step", True),
    _row("dqR", "dq·Rf", lambda site, call: _of_basis(site, "dq")[:, ::-1]),
    _row("dq2R", "dq^2·Rf", lambda site, call: _of_basis(site, "dq^2")[:, ::-1]),
    _row("Jp", "C₋(K), taking K to K − 1", _rotation(1, 0), remark=_JTOT),
    _row("Jm", "C₊(K), taking K to K + 1", _rotation(0, 1), remark=_JTOT),
    _row("Jx", "(Jp + Jm)/2", _rotation(0.5, 0.5), remark=_JTOT),
    _row("Jy", "(Jp − Jm)/2, which is i·J_y", _rotation(0.5, -0.5), remark=_JTOT),
    _row("low", "b = ∂/√(2mω) + √(mω/2) x + s", _lowering, "m ω s"),
    _row("rai", "b†", lambda site, call: _lowering(site, call).T, "m ω s"),
    _row(
        "num",
        "the matrix product b†·b",
        lambda site, call: (b := _lowering(site, call)).T @ b,
        "m ω s",
        caveat="MCTDH may build it through dq^2",
    ),
    _row("lwmorse", "L = ((Λ − ½)α − Λα exp(−α(x − x0)) + ∂)/√(2mω)", _lowering, "m ω Λ α x0"),
    _row("ramorse", "L†", lambda site, call: _lowering(site, call).T, "m ω Λ α x0"),
    _row("shift", "M[i, i−n] = 1", _shift, "n"),
    _row("pgauss", "the projector on a Gaussian of width σ", _gaussian_projector, "σ x0"),
    _row("flux", "[Θ, T] at xc, damped", _flux, "xc power", remark="on odd FFT grids with mass 1 only", compared=True),
)
