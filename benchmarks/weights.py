"""Weighted compression: the largest error among the 20 lowest levels, in cm⁻¹."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import opsvc
from benchmarks.harness import ROOT, SHARED, Row, model
from benchmarks.tolerance import LargerBasis

_FEMTOSECOND = 41.34137333656
_CASES = {  # (option, value, weight)
    "ethylene12": [("max_bond", 30, 0.3), ("max_bond", 25, 0.1), ("max_terms", 800, 0.3), ("max_terms", 800, 0.1)],
    "cyclopropenyl12": [("max_bond", 30, 0.3), ("max_terms", 800, 0.3)],
}


def _autocorrelation(matrix: np.ndarray, state: np.ndarray) -> np.ndarray:
    energies, vectors = np.linalg.eigh(matrix)
    return np.exp(-1j * np.outer(np.linspace(0, 50 * _FEMTOSECOND, 201), energies)) @ np.abs(state @ vectors) ** 2


def _dynamics() -> Iterator[Row]:
    """The ground state's packet, lifted to S2 of 4-mode pyrazine on a small grid."""
    sizes = {"v10a": 8, "v6a": 10, "v1": 5, "v9a": 5}
    sop = opsvc.load(ROOT / "samples/pyrazine4.op", basis={name: f"HO {size} 0 1 1" for name, size in sizes.items()})
    state = np.ones(1)
    for size in sizes.values():
        state = np.kron(state, np.sqrt(np.polynomial.hermite.hermgauss(size)[1] / np.sqrt(np.pi)))
    state = np.kron(state, [0, 1])
    exact = _autocorrelation(sop.to_dense(), state)
    for option, value in (("max_bond", 4), ("max_terms", 20)):
        make = opsvc.to_mpo if option == "max_bond" else opsvc.prune
        ours, plain = (
            abs(_autocorrelation(make(sop, **{option: value}, weight=r).to_dense(), state) - exact).max()
            for r in (0.3, 1)
        )
        work = f"`pyrazine4`, {option} {value}, R = 0.3: largest error of the autocorrelation function up to 50 fs"
        yield Row(work, f"{ours:.2g}", f"unweighted {plain:.2g}", f"{plain / ours:.2g} × smaller")


def rows(folder: Path) -> Iterator[Row]:
    for name, cases in _CASES.items() if SHARED.is_dir() else ():
        sop = model(name)
        change = LargerBasis(sop, quanta=7, tolerance=0.2)
        for option, value, weight in cases:
            make = opsvc.to_mpo if option == "max_bond" else opsvc.prune
            ours, plain = (change(make(sop, **{option: value}, weight=r)) for r in (weight, 1))
            work = f"`{name}`, {option} {value}, R = {weight}"
            yield Row(work, f"{ours:.2g}", f"unweighted {plain:,.3g}", f"{plain / ours:,.0f} × smaller")
    yield from _dynamics()
