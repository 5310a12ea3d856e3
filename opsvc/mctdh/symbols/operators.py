"""Operators that are matrices on the grid: derivatives, index operators, ladders and the flux."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

import numpy as np

from opsvc.base.toeplitz import elementwise
from opsvc.bases import equidistant
from opsvc.errors import InputError
from opsvc.mctdh.symbols.functions import coupling
from opsvc.mctdh.symbols.symbol import FROM_RUN, Call, ModeContext, Symbol, SymbolTraits
from opsvc.operators.matrices import Array, Matrix, from_elements

KINETIC_SYMBOLS = ("KE", "hKEh", "hFRh")  # they divide by the parameter mass_MODE


def _row(
    name: str,
    formula: str,
    build: Callable[[ModeContext, Call], Matrix],
    arguments: str = "",
    **traits: Unpack[SymbolTraits],
) -> Symbol:
    return Symbol(name, formula, "matrix", build, arguments=tuple(arguments.split()), **traits)


def _grid_step(mode: ModeContext) -> float:
    return float(mode.basis.grid[-1] - mode.basis.grid[0]) / (mode.basis.size - 1)


def _check_unpaired_wave(mode: ModeContext, name: str) -> None:
    """An even grid has a wave n = N/2 without a partner, whose sign matters to an operator that is odd in k."""
    if mode.basis.size % 2:
        return
    if mode.basis.family == "FFT":
        mode.warn(f"on an even FFT grid, {name} takes the wave n = N/2 with k = −π/Δ, which is not confirmed")
    elif mode.basis.family == "exp":
        raise InputError(
            f"{name} on mode '{mode.name}' needs an odd number of points: on an even exp grid, "
            "what MCTDH does with the wave n = N/2 is not known",
            hint=f"{mode.basis_hint} {FROM_RUN}",
        )


def _basis_matrix(mode: ModeContext, name: str) -> Array:
    basis = mode.basis
    if name == "dq":
        _check_unpaired_wave(mode, "the first derivative")
    if name not in basis.matrices:
        has = f"It has {', '.join(basis.matrices)}. " if basis.matrices else ""
        raise InputError(f"the {basis.family} basis of mode '{mode.name}' has no {name}", hint=has + mode.basis_hint)
    if name in basis.caveats:
        mode.warn(basis.caveats[name])
    return basis.matrices[name]()


def _times(phase: complex, matrix: Array) -> Array:
    return np.asarray(elementwise(lambda values: phase * values, matrix))


def _derivative(mode: ModeContext, call: Call) -> Array:
    """dq^n, and p^n = (−i∂)ⁿ."""
    if call.power < 1 or call.power % 1:
        raise InputError(f"the power of {call.name} must be a whole number, at least 1")
    order = int(call.power)
    phase = (1, -1j, -1, 1j)[order % 4] if call.name == "p" else 1
    if order == 1 or (order, call.name) == (2, "dq"):
        matrix = _basis_matrix(mode, "dq" if order == 1 else "dq^2")
        return matrix if phase == 1 else _times(phase, matrix)
    mode.only_on(str(call), "FFT", hint="Write a product such as dq*dq^2, or -1 times dq^2 for p^2.")
    if order % 2:
        _check_unpaired_wave(mode, str(call))
    return _times(phase, equidistant.derivative(mode.basis.size, _grid_step(mode), order))


def _kinetic_energy(mode: ModeContext, call: Call) -> Array:
    mass = mode.parameter(f"mass_{mode.name}")
    if mass is not None and mass <= 0:
        raise InputError(f"KE needs a positive mass, but mass_{mode.name} is {mass:g}")
    return np.asarray(elementwise(lambda values: values / (-2 * (mass or 1.0)), _basis_matrix(mode, "dq^2")))


def _angular_momentum(mode: ModeContext, call: Call) -> Array:
    if call.power != 2:
        raise InputError("of j, only j^2 is defined")
    return _basis_matrix(mode, "j^2")


def _symmetrised_row(name: str, text: str, function: Callable[[Array], Array]) -> Symbol:
    def build(mode: ModeContext, call: Call) -> Array:
        if name in mode.basis.matrices:
            return _basis_matrix(mode, name)
        values = function(mode.basis.grid)
        matrix = (values[:, None] + values) / 2 * _basis_matrix(mode, "dq")
        mode.warn(f"{name} is built as ½(f·dq + dq·f) from the grid matrices, which is not confirmed")
        return np.asarray(matrix)

    return _row(name, f"½(f ∂ + ∂ f), f = {text}", build, remark="warns where it is built from dq")


def _momentum_projector(mode: ModeContext, call: Call) -> Array:
    mode.only_on(call.name, "FFT")
    if not 1 <= call.arguments[0] <= mode.basis.size:
        raise InputError(f"the momentum grid of mode '{mode.name}' has the points 1 to {mode.basis.size}")
    return equidistant.circulant(np.arange(1, mode.basis.size + 1) == call.arguments[0])


def _state_operator(mode: ModeContext, call: Call) -> Matrix:
    size, (final, initial) = mode.basis.size, (int(state) - 1 for state in call.arguments)
    if not (0 <= final < size and 0 <= initial < size):
        raise InputError(
            f"{call.name} names a state outside 1 to {size}, those of mode '{mode.name}'", hint=mode.basis_hint
        )
    if mode.basis.family != "el":
        mode.warn(
            "S and Z on a mode that is not electronic are taken to act on its grid points, which is not confirmed"
        )
    if final == initial:
        return np.where(np.arange(size) == final, 1.0, 0.0)
    if call.name[0] == "Z":
        return from_elements(size, [final], [initial], 1.0)
    return from_elements(size, [final, initial], [initial, final], 1.0)


def _ladder(lowering: float, raising: float) -> Callable[[ModeContext, Call], Matrix]:
    def build(mode: ModeContext, call: Call) -> Matrix:
        n = np.arange(1, mode.basis.size)
        values = np.r_[lowering * np.sqrt(n), raising * np.sqrt(n)]
        return from_elements(mode.basis.size, np.r_[n - 1, n], np.r_[n, n - 1], values)

    return build


def _reversal(mode: ModeContext, sign: float) -> Matrix:
    n = np.arange(mode.basis.size)
    return from_elements(len(n), n, n[::-1], sign)


def _shift(mode: ModeContext, call: Call) -> Matrix:
    size, by = mode.basis.size, call.arguments[0]
    if by % 1:
        raise InputError("shift takes a whole number")
    rows = np.array([row for row in range(size) if 0 <= row - by < size], dtype=int)
    return from_elements(size, rows, rows - int(np.clip(by, -size, size)), 1.0)


def _half_grid_row(name: str, formula: str, *, reflected: bool) -> Symbol:
    """KE or dq on the grid that is mirrored at zero, cut back to its positive half."""

    def build(mode: ModeContext, call: Call) -> Array:
        mode.only_on(name, "sin")
        x, size, step = mode.basis.grid, mode.basis.size, _grid_step(mode)
        if abs(x[0] - step / 2) > 1e-6 * step:
            cause = f"{name} needs a sine grid that starts half a step above zero, here at {step / 2:.10g}"
            raise InputError(cause, hint=mode.basis_hint)
        mirrored_mode = replace(mode, basis=equidistant.sine(2 * size, -x[-1], x[-1], step))
        matrix = _kinetic_energy(mirrored_mode, call) if name in KINETIC_SYMBOLS else _basis_matrix(mirrored_mode, "dq")
        return (matrix[:, ::-1] if reflected else matrix)[size:, size:]

    return _row(name, formula, build)


def _lowering(mode: ModeContext, call: Call) -> Array:
    """b = ∂/√(2mω) + √(mω/2)·x + s, or its Morse form."""
    mode.only_on(call.name, "HO", "sin", "exp")
    mass, omega, *rest = map(np.float64, call.arguments)
    x, root = mode.basis.grid, np.sqrt(2 * mass * omega)
    if len(rest) == 1:
        local = root / 2 * x + rest[0]
    else:
        big_lambda, alpha, x0 = rest
        local = ((big_lambda - 0.5) * alpha - big_lambda * alpha * np.exp(-alpha * (x - x0))) / root
    return np.asarray(_basis_matrix(mode, "dq") / root + np.diag(local))


def _gaussian_projector(mode: ModeContext, call: Call) -> Array:
    sigma, x0 = map(np.float64, call.arguments)
    values = (2 * np.pi * sigma**2) ** -0.25 * np.exp(-((mode.basis.grid - x0) ** 2) / (4 * sigma**2))
    vector = np.sqrt(mode.basis.weights()) * values
    if abs(vector @ vector - 1) > 1e-8:
        mode.warn(f"the Gaussian of {call} has the squared norm {vector @ vector:.8g} on its grid, and is not rescaled")
    return np.outer(vector, vector)


def _flux(mode: ModeContext, call: Call) -> Array:
    mode.only_on("flux", "FFT", hint=f"How MCTDH builds it on other bases is not known. {FROM_RUN}")
    _check_unpaired_wave(mode, "flux")
    if mode.parameter(f"mass_{mode.name}") not in (None, 1.0):
        cause = f"whether MCTDH divides flux by mass_{mode.name} is not known"
        raise InputError(cause, hint=f"Give -p mass_{mode.name}=1 for the flux without that factor. {FROM_RUN}")
    (position, power), size, step = call.arguments, mode.basis.size, _grid_step(mode)
    k = equidistant.momenta(size, step)
    damping = (np.cos(k * step / 2) * np.cosh(k * step / 2)) ** power
    waves = np.exp(1j * np.outer(mode.basis.grid - position, k)) * damping
    # F[k,k'] is a sum of two outer products, so W·F·W† is one too; on an odd grid ±k pair up to make it imaginary.
    slopes, values = waves @ k, waves.sum(axis=1)
    if size % 2:
        slopes, values = 1j * slopes.imag, values.real
    half = np.outer(slopes, values.conj()) / (2 * size**2 * step)
    return np.asarray(half + half.conj().T)


def _rotation(plus: float, minus: float) -> Callable[[ModeContext, Call], Matrix]:
    """plus·J₊ + minus·J₋, where the body-fixed J₊ takes K to K − 1."""

    def build(mode: ModeContext, call: Call) -> Matrix:
        values, n = coupling(mode, call.name, -1)[1:], np.arange(1, mode.basis.size)
        if len(n) and _grid_step(mode) != 1:
            raise InputError(f"{call.name} needs a K grid in steps of 1", hint=mode.basis_hint)
        return from_elements(len(n) + 1, np.r_[n - 1, n], np.r_[n, n - 1], np.r_[plus * values, minus * values])

    return build


_JTOT = "warns of jtot"
TAKE_POWERS = ("dq", "p", "j", "jp", "jm")


def parameters_read_by(symbol: str, mode: str) -> list[str]:
    """Those that a symbol takes by their fixed names."""
    if symbol in (*KINETIC_SYMBOLS, "flux"):
        return [f"mass_{mode}"]
    return ["jtot"] if symbol in ("Jp", "Jm", "Jx", "Jy", "c_p", "c_m") else []


def is_derivative(call: Call) -> bool:
    name = call.symbol.name
    return name in (*KINETIC_SYMBOLS, "p", "j", "flux") or "dq" in name or name.startswith("dth")


OPERATORS = (
    _row("dq", "∂; dq^2 is ∂², and not dq*dq", _derivative, remark="dq^3 and above on FFT only", compared=True),
    _row("p", "−i∂", _derivative, remark="p^2 and above on FFT only", compared=True),
    _row("KE", "−∂²/(2 mass_MODE)", _kinetic_energy, compared=True),
    _row("j", "as j^2: eigenvalues l(l+1), on Leg or an angular group", _angular_momentum, compared=True),
    _row("dth1", "∂ sin θ", lambda mode, call: _basis_matrix(mode, "dth1"), compared=True),
    _row("dth2", "½(cos θ ∂ sin θ + ∂ sin θ cos θ)", lambda mode, call: _basis_matrix(mode, "dth2")),
    _row(
        "p%k",
        "the projector on momentum k, counted from 1 along 0, the positive and the negative ones",
        _momentum_projector,
        pattern=r"p%(\d+)",
        caveat="that numbering is not confirmed",
    ),
    _symmetrised_row("qdq", "x", lambda x: x),
    _symmetrised_row("sdq", "sin x", np.sin),
    _symmetrised_row("sdq2", "sin² x", lambda x: np.sin(x) ** 2),
    _symmetrised_row("cdq", "cos x", np.cos),
    _symmetrised_row("cdq2", "cos² x", lambda x: np.cos(x) ** 2),
    _symmetrised_row("csdq", "sin x cos x", lambda x: np.sin(x) * np.cos(x)),
    _symmetrised_row("udq", "√(1 − x²)", lambda x: np.sqrt(1 - x**2)),
    _symmetrised_row("uqdq", "x√(1 − x²)", lambda x: x * np.sqrt(1 - x**2)),
    _symmetrised_row("udq2", "1 − x²", lambda x: 1 - x**2),
    _row(
        "Zf&i",
        "1 in row f, column i",
        _state_operator,
        pattern=r"Z(\d+)&(\d+)",
        remark="warns off el",
        sparse=True,
        compared=True,
    ),
    _row(
        "Sf&i",
        "Zf&i + Zi&f; Si&i is Zi&i",
        _state_operator,
        pattern=r"S(\d+)&(\d+)",
        remark="warns off el",
        sparse=True,
        compared=True,
    ),
    _row("AA", "M[n, n+1] = √n", _ladder(1, 0), sparse=True),
    _row("AD", "M[n+1, n] = √n", _ladder(0, 1), sparse=True),
    _row("AP", "AA + AD", _ladder(1, 1), sparse=True),
    _row("AM", "AA − AD", _ladder(1, -1), sparse=True),
    Symbol("NN", "diag(0, 1, …, N − 1)", "local", lambda mode, call: np.arange(mode.basis.size, dtype=float)),
    _row("Rf", "M[i, N+1−i] = 1", lambda mode, call: _reversal(mode, 1), sparse=True),
    _row("Rfm", "M[i, N+1−i] = −1", lambda mode, call: _reversal(mode, -1), sparse=True),
    _half_grid_row("hKEh", "step·KE·step on the doubled grid", reflected=False),
    _half_grid_row("hFRh", "step·KE·Rf·step", reflected=True),
    _half_grid_row("hdqh", "step·dq·step", reflected=False),
    _half_grid_row("hdqRh", "step·dq·Rf·step", reflected=True),
    _row("dqR", "dq·Rf", lambda mode, call: _basis_matrix(mode, "dq")[:, ::-1]),
    _row("dq2R", "dq^2·Rf", lambda mode, call: _basis_matrix(mode, "dq^2")[:, ::-1]),
    _row("Jp", "C₋(K), taking K to K − 1", _rotation(1, 0), remark=_JTOT, sparse=True),
    _row("Jm", "C₊(K), taking K to K + 1", _rotation(0, 1), remark=_JTOT, sparse=True),
    _row("Jx", "(Jp + Jm)/2", _rotation(0.5, 0.5), remark=_JTOT, sparse=True),
    _row("Jy", "(Jp − Jm)/2, which is i·J_y", _rotation(0.5, -0.5), remark=_JTOT, sparse=True),
    _row("low", "b = ∂/√(2mω) + √(mω/2) x + s", _lowering, "m ω s"),
    _row("rai", "b†", lambda mode, call: _lowering(mode, call).T, "m ω s"),
    _row(
        "num",
        "the matrix product b†·b",
        lambda mode, call: (b := _lowering(mode, call)).T @ b,
        "m ω s",
        caveat="MCTDH may build it through dq^2",
    ),
    _row("lwmorse", "L = ((Λ − ½)α − Λα exp(−α(x − x0)) + ∂)/√(2mω)", _lowering, "m ω Λ α x0"),
    _row("ramorse", "L†", lambda mode, call: _lowering(mode, call).T, "m ω Λ α x0"),
    _row("shift", "M[i, i−n] = 1", _shift, "n", sparse=True),
    _row("pgauss", "the projector on a Gaussian of width σ", _gaussian_projector, "σ x0"),
    _row("flux", "[Θ, T] at xc, damped", _flux, "xc power", remark="on FFT with mass 1 only", compared=True),
)
