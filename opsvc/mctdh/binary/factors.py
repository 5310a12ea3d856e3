"""The factors of an `oper` file as matrices. Only those that a row uses are judged: the file holds leftovers too."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from opsvc.base import limits
from opsvc.bases import equidistant
from opsvc.errors import InputError
from opsvc.mctdh.binary.blocks import unseen
from opsvc.mctdh.binary.dvr import FFT
from opsvc.mctdh.binary.tables import UNIT, Tables, damaged
from opsvc.operators.matrices import Array, Matrix

DIAGONAL, IMAGINARY_DIAGONAL, ON_MOMENTA, MATRIX, IMAGINARY_MATRIX = 2, 3, 5, 8, 9
_NUMBER_FAMILY = 301
_MUST_BE_ZERO = {
    "htmmuld": "a function of several degrees of freedom",
    "htmndof": "an operator of an angular group",
    "htmshift": "a shift between states or points",
}


def _checked_type(tables: Tables, factor: int, allowed: Sequence[int], where: str) -> int:
    fields = {name: int(values[factor - 1]) for name, values in tables.by_factor.items()}
    for name, feature in _MUST_BE_ZERO.items():
        if fields[name]:
            raise unseen(f"{feature} {where} ({name})")
    if fields["htmadof"] != fields["htmdof"]:
        raise unseen(f"an operator of an angular group {where} (htmadof)")
    if (code := fields["htmtype"]) not in allowed:
        what = {12: "a one-sided matrix, such as Z", 4: "a complex factor", 10: "a complex factor"}.get(
            code, "a factor"
        )
        raise unseen(f"{what} of type {code} {where}")
    return code


def _numbers(tables: Tables, factor: int, code: int, count: int) -> Array:
    values = tables.data.get(factor)
    if values is None or len(values) != count:
        raise damaged(f"factor {factor} does not have the {count:,} numbers that its type needs")
    if code == UNIT and (values != 1).any():
        raise damaged(f"factor {factor} is a unit, but does not hold ones")
    return values


def _check_column(tables: Tables, factor: int, column: int) -> None:
    if tables.by_factor["htmdof"][factor - 1] != column + 1 or tables.by_factor["htmmode"][factor - 1]:
        raise damaged(f"factor {factor} stands in the column of another degree of freedom")


def coefficient(tables: Tables, factor: int) -> float:
    code = _checked_type(tables, factor, (UNIT, DIAGONAL), "as a coefficient")
    _check_column(tables, factor, len(tables.bases.names))
    return float(_numbers(tables, factor, code, 1)[0])


def mode_function(tables: Tables, factor: int, mode: int) -> Array:
    """A function on a whole combined mode, with one axis for each of its DOFs."""
    dofs = tables.modes.modes[mode]
    where = f"on the combined mode of '{tables.bases.names[dofs[0]]}'"
    code = _checked_type(tables, factor, (UNIT, DIAGONAL), where)
    if [tables.by_factor[name][factor - 1] for name in ("htmmode", "htmdof", "htmform")] != [mode + 1, 0, 1]:
        raise damaged(f"factor {factor} stands in the column of another mode")
    shape = [tables.bases.sizes[dof] for dof in dofs]
    limits.SURFACE_MODES.check(len(shape), f"the function {where}")
    return _numbers(tables, factor, code, math.prod(shape)).reshape(shape, order="F")


def numbers_needed(tables: Tables, factor: int, dof: int) -> int:
    size, code = tables.bases.sizes[dof], int(tables.by_factor["htmtype"][factor - 1])
    return {IMAGINARY_DIAGONAL: 2 * size, ON_MOMENTA: size**2, MATRIX: size**2, IMAGINARY_MATRIX: 2 * size**2}.get(
        code, size
    )


def one_dof_matrix(tables: Tables, factor: int, dof: int) -> Matrix:
    size, where = tables.bases.sizes[dof], f"on '{tables.bases.names[dof]}'"
    allowed = [UNIT, DIAGONAL, IMAGINARY_DIAGONAL, MATRIX, IMAGINARY_MATRIX]
    code = _checked_type(tables, factor, [*allowed, ON_MOMENTA] if tables.bases.codes[dof] == FFT else allowed, where)
    _check_column(tables, factor, dof)
    if code in (MATRIX, IMAGINARY_MATRIX):
        values = _numbers(tables, factor, code, size**2).reshape(size, size, order="F")
    else:
        values = _numbers(tables, factor, code, size)
    if code == ON_MOMENTA:
        if np.abs(values - np.roll(values[::-1], 1)).max() > 1e-13 * np.abs(values).max():
            raise unseen(f"an odd power of the momentum on the FFT grid of '{tables.bases.names[dof]}'")
        matrix = equidistant.circulant(size * values).real
        return np.asarray((matrix + matrix.T) / 2)
    return 1j * values if code in (IMAGINARY_DIAGONAL, IMAGINARY_MATRIX) else values


def _by_recipe(tables: Tables, factor: int, momenta: Array, mass: float) -> Array | None:
    """A factor's values on the momenta, if it is made of numbers, second derivatives and KE alone."""
    recipes = tables.recipes
    total, product = np.zeros(len(momenta)), np.ones(len(momenta))
    for label in [*recipes.of_factor[factor - 1].tolist(), 0]:
        if not 0 <= label <= len(recipes.labels):
            return None
        if label == 0:
            total, product = total + product, np.ones(len(momenta))
        elif (name := recipes.labels[label - 1]) in ("dqfft^2", "dq^2"):
            product = -product * momenta**2
        elif name.startswith("KE") and recipes.families[label - 1] != _NUMBER_FAMILY:  # as KEdvr is on other grids
            product = product * momenta**2 / (2 * mass)
        elif name in ("1", "-1"):
            product = product * int(name)
        elif recipes.families[label - 1] == _NUMBER_FAMILY:
            product = product * recipes.values[label - 1]
        else:
            return None
    return total


def check_fft_norm(tables: Tables, used: Sequence[tuple[int, int]]) -> None:
    """Quantics stores f(p)/N. Heidelberg's norm is not known, so a recipe of these (factor, DOF) must show it."""
    on_momenta = [(factor, dof) for factor, dof in used if tables.by_factor["htmtype"][factor - 1] == ON_MOMENTA]
    if tables.is_quantics or not on_momenta:
        return
    agreements = []
    for factor, dof in on_momenta:
        size, (first, last) = tables.bases.sizes[dof], tables.bases.ends[dof]
        momenta = equidistant.momenta(size, (last - first) / max(1, size - 1))
        expected = _by_recipe(tables, factor, momenta, tables.masses[dof])
        if expected is not None and 0 < np.abs(expected).max() < np.inf:
            agreements.append(np.abs(size * tables.data[factor] - expected).max() <= 1e-10 * np.abs(expected).max())
    if not (agreements and all(agreements)):
        raise InputError(
            "how Heidelberg MCTDH scales an operator on an FFT grid is not known, and this file does not show it",
            hint="Give the run's .inp and .op instead.",
        )
