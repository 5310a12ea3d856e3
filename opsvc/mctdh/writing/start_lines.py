"""A product state → the lines of an INIT_WF-SECTION that come closest to it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from opsvc.base.notes import Notes
from opsvc.bases.basis import Basis
from opsvc.errors import InputError
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.run.start_functions import gaussian
from opsvc.mctdh.syntax import grammar
from opsvc.operators.matrices import Array

_CLOSE_ENOUGH = 0.99  # an overlap of the written function with the wanted one
_NEGLIGIBLE = 1e-6  # an amplitude, beside the largest
_DIGITS = 9


def _shapes(basis: Basis, vector: Array) -> Iterator[tuple[float, float]]:
    """Centres and frequencies to try: a plane wave's, those of the moments, and those that a Gaussian gives back."""
    grid, sizes = basis.grid, np.abs(vector)
    yield 0.0, 0.0
    centre = float(sizes**2 @ grid)
    if variance := float(sizes**2 @ (grid - centre) ** 2):
        yield centre, 0.5 / variance
    held = sizes > _NEGLIGIBLE * sizes.max()
    if np.count_nonzero(held) > 2:
        logarithms = np.log(sizes[held] / np.sqrt(basis.weights()[held]))
        _, slope, curvature = np.polynomial.polynomial.polyfit(
            grid[held] - centre, logarithms, 2, w=sizes[held], full=True
        )[0]
        if curvature < 0:
            yield centre - slope / (2 * curvature), -2 * curvature


def _momentum(grid: Array, vector: Array) -> float:
    """From the step of the phase between the two heaviest neighbours."""
    products = vector[:-1].conj() * vector[1:]
    if not products.imag.any():
        return 0.0
    at = int(np.argmax(np.abs(products)))
    return float(np.angle(products[at]) / (grid[at + 1] - grid[at]))


def _nearest_function(primitive: PrimitiveBasis, vector: Array) -> tuple[float, str]:
    """Its overlap with the vector, and its line without the mode's name."""
    basis, candidates = primitive.basis, []
    for centre, frequency in _shapes(basis, vector):
        shape = round(centre, _DIGITS), round(_momentum(basis.grid, vector), _DIGITS), float(f"{frequency:.{_DIGITS}g}")
        with suppress(InputError):  # a function may vanish on the grid
            overlap = float(np.abs(np.vdot(gaussian(basis, shape[0], shape[1], shape[2] / 2), vector)))
            candidates.append((overlap, "HO  " + "  ".join(grammar.number_text(x + 0.0) for x in (*shape, 1.0))))
    point = int(np.argmax(np.abs(vector)))
    candidates.append((abs(vector[point]), f"euclid  {point + 1}"))
    return max(candidates, key=lambda candidate: round(candidate[0], 14))


def start_lines(
    names: Sequence[str], primitives: Sequence[PrimitiveBasis], vectors: Sequence[Array], notes: Notes
) -> list[str]:
    states, functions = [], []
    for name, primitive, given in zip(names, primitives, vectors):
        vector = given / np.linalg.norm(given)
        if primitive.basis.family == "el":
            state = int(np.argmax(np.abs(vector)))
            overlap = abs(vector[state])
            states.append(f"init_state = {state + 1}")
        else:
            overlap, line = _nearest_function(primitive, vector)
            functions.append(f"{name:<16} {line}")
        if overlap < _CLOSE_ENOUGH:
            text = f"the written start of mode '{name}' has an overlap of only {overlap:.2f} with the one that is meant"
            notes.add(f"{text}. Edit its build line", kind="rough start")
    return ["build", *states, *functions, "end-build"]
