"""`level_error` beside the true change of the lowest level, from dense matrices."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
from scipy.linalg import eigvalsh

import opsvc
from benchmarks.harness import Row, loaded
from benchmarks.inputs import operator_file
from opsvc.base.notes import WAVENUMBERS

LEAST_MOVE = 0.01  # cm⁻¹


def _oscillator(column: int, frequency: float) -> list[str]:
    return [f"{frequency:.8f} |{column} KE", f"{frequency / 2:.8f} |{column} q^2"]


def _vibronic(random: np.random.Generator) -> tuple[str, dict[str, str]]:
    """Two or three states whose wells are displaced by up to two units, with linear and bilinear couplings."""
    states, frequencies = int(random.integers(2, 4)), random.uniform(0.002, 0.01, 3)
    rows = [row for k, w in enumerate(frequencies, 1) for row in _oscillator(k, w)]
    for s in range(1, states + 1):
        rows.append(f"{random.uniform(0, 0.03):.8f} |4 S{s}&{s}")
        rows += [f"{w * random.uniform(-2, 2):.8f} |{k} q |4 S{s}&{s}" for k, w in enumerate(frequencies[:2], 1)]
        rows += [f"{w * random.uniform(-0.1, 0.1):.8f} |{k} q^2 |4 S{s}&{s}" for k, w in enumerate(frequencies, 1)]
        rows.append(f"{random.normal(0, 1e-4):.8f} |1 q |2 q |4 S{s}&{s}")
    for s in range(1, states):
        rows.append(f"{random.normal(0, 0.003):.8f} |3 q |4 S{s}&{s + 1}")
        rows.append(f"{random.normal(0, 1e-4):.8f} |1 q |3 q |4 S{s}&{s + 1}")
    return operator_file(["a", "b", "c", "el"], rows), {"[ab]": "HO 9 0 1 1", "c": "HO 5 0 1 1"}


def _morse(random: np.random.Generator) -> tuple[str, dict[str, str]]:
    """A Morse state and a repulsive one, coupled to two oscillators."""
    labels = [f"y = exp1[{-random.uniform(0.9, 1.4):.4f},1.8]", f"wall = exp[{-random.uniform(1, 2):.4f},1.8]"]
    rows = [f"{1 / random.uniform(2000, 12000):.8f} |1 KE", f"{random.uniform(0.1, 0.2):.6f} |1 y^2 |4 S1&1"]
    rows += [f"{random.uniform(0.1, 0.3):.6f} |1 wall |4 S2&2", f"{random.uniform(0.03, 0.15):.6f} |4 S2&2"]
    for k in (2, 3):
        rows += _oscillator(k, random.uniform(0.004, 0.01))
        rows += [f"{random.normal(0, 4e-4):.8f} |1 {y} |{k} q^2 |4 S1&1" for y in ("y", "y^2", "y^3")]
        rows += [f"{random.normal(0, 2e-3):.8f} |1 y |{k} q |4 S{s}&{s}" for s in (1, 2)]
    rows += [f"{random.normal(0, 2e-3):.8f} |2 q |4 S1&2", f"{random.normal(0, 3e-4):.8f} |1 y |2 q |3 q"]
    return operator_file(["r", "a", "b", "el"], rows, labels), {"r": "sin 36 1.2 3.6", "[ab]": "HO 4 0 1 1"}


def _force_field(random: np.random.Generator) -> tuple[str, dict[str, str]]:
    """Four modes with all cubic and quartic constants; every other one has an absolute energy too."""
    rows = [row for k, w in enumerate(random.uniform(0.004, 0.015, 4), 1) for row in _oscillator(k, w)]
    rows += [f"{random.uniform(2e-5, 1e-4):.8f} |{k} q^4" for k in range(1, 5)]
    for order, size in ((3, 1e-4), (4, 1e-5)):
        for monomial in combinations_with_replacement(range(1, 5), order):
            cells = " ".join(f"|{k} q^{monomial.count(k)}" for k in sorted(set(monomial)))
            rows.append(f"{random.normal(0, size):.10f} {cells}")
    if random.random() < 0.5:
        rows.append(f"{-random.uniform(10, 500):.6f} |1 1")
    return operator_file(list("abcd"), rows), {"*": "HO 5 0 1 1"}


def _jahn_teller(random: np.random.Generator) -> tuple[str, dict[str, str]]:
    """An A state beside an E pair, so close that correlation decides which is the lowest."""
    w, k = random.uniform(0.004, 0.008), random.uniform(0.6, 1.3)
    rows = [*_oscillator(1, w), *_oscillator(2, w), f"{-w * (k * k / 2 + random.uniform(-0.1, 0.4)):.8f} |3 S1&1"]
    rows += [f"{k * w:.8f} |1 q |3 S2&2", f"{-k * w:.8f} |1 q |3 S3&3", f"{k * w:.8f} |2 q |3 S2&3"]
    rows += [f"{random.normal(0, 1e-4):.8f} |1 q |2 q |3 S2&3", f"{random.normal(0, 1e-4):.8f} |1 q^2 |3 S1&1"]
    return operator_file(["x", "y", "el"], rows), {"[xy]": "HO 12 0 1 1"}


def _angles(random: np.random.Generator) -> tuple[str, dict[str, str]]:
    """A bend with a linear well and a bent one, or a torsion with two, each coupled to its own oscillator."""
    is_torsion, depth = random.random() < 0.5, random.uniform(0.006, 0.01)
    labels = ["first = gauss[6.0,0.0]", f"second = gauss[6.0,{random.uniform(1.4, 2.2):.4f}]"]
    rows = [f"2e-5 |1 {'j^2' if not is_torsion else 'KE'}", *_oscillator(2, 0.005), *_oscillator(3, 0.006)]
    rows += [f"{-depth * random.uniform(0.4, 1):.8f} |1 first", f"{-depth:.8f} |1 second"]
    for well, column in (("first", 2), ("first", 3), ("second", 3)):
        rows.append(f"{random.normal(0, 0.004):.8f} |1 {well} |{column} q")
    rows += [f"{random.normal(0, 3e-4):.8f} |1 second |2 q^2", f"{random.normal(0, 3e-4):.8f} |2 q |3 q"]
    basis = {"angle": "FFT 25 -3.141593 2.890265" if is_torsion else "Leg 22 0 all", "[rs]": "HO 7 0 1 1"}
    return operator_file(["angle", "r", "s"], rows, labels), basis


def _double_well(random: np.random.Generator) -> tuple[str, dict[str, str]]:
    """Two wells of about one depth. One oscillator feels the left well alone, and one the right."""
    labels = ["left = gauss[1.0,-2.0]", "right = gauss[1.0,2.0]"]
    rows = ["0.002 |1 KE", "-0.004 |1 q^2", "0.0005 |1 q^4", f"{random.normal(0, 1e-4):.8f} |1 q"]
    for column, well in ((2, "left"), (3, "right")):
        rows += _oscillator(column, random.uniform(0.003, 0.007))
        rows += [f"{random.normal(0, size):.8f} |1 {well} |{column} {f}" for f, size in (("q", 3e-3), ("q^2", 3e-4))]
    rows.append(f"{random.normal(0, 2e-4):.8f} |1 right |2 q |3 q")
    return operator_file(["x", "a", "b"], rows, labels), {"x": "HO 18 0 1.5 1", "[ab]": "HO 7 0 1 1"}


MODELS = {
    "Displaced vibronic models": _vibronic,
    "Morse and repulsive states": _morse,
    "Force fields": _force_field,
    "Jahn–Teller pairs": _jahn_teller,
    "Angular grids": _angles,
    "Double wells": _double_well,
}


def _cuts(random: np.random.Generator, sop: opsvc.SOP) -> Iterator[tuple[str, Callable[..., object]]]:
    yield "compress", partial(opsvc.compress, eps=10 ** random.uniform(-8, -3))
    yield "--eps", partial(opsvc.to_mpo, eps=10 ** random.uniform(-8, -3))
    yield "--max-bond", partial(opsvc.to_mpo, max_bond=int(random.integers(2, max(opsvc.to_mpo(sop).bonds))))
    least = sum(len(term) <= 1 for term in sop.terms)
    yield (
        "--max-terms",
        partial(opsvc.prune, max_terms=int(random.integers(min(least + 2, len(sop.terms) - 1), len(sop.terms)))),
    )


@dataclass(frozen=True)
class Trial:
    """`moved` and `figure` are in cm⁻¹."""

    model: str
    cut: str
    weight: float
    moved: float
    figure: float


def _lowest(operator) -> float:
    matrix = operator.to_dense() if isinstance(operator, opsvc.MPO) else operator.to_sparse().toarray()
    return eigvalsh(matrix, subset_by_index=(0, 0))[0] * WAVENUMBERS


def trials(folder: Path, seeds: range) -> Iterator[Trial]:
    """The cuts that move the lowest level by more than LEAST_MOVE."""
    for seed in seeds:
        for model, make in MODELS.items():
            random = np.random.default_rng(seed)
            text, basis = make(random)
            sop = loaded(text, folder, basis=basis)
            exact = _lowest(sop)
            for name, cut in _cuts(random, sop):
                for weight in (1.0, 0.3):
                    result = cut(sop, weight=weight)
                    if (moved := abs(_lowest(result) - exact)) > LEAST_MOVE:
                        yield Trial(model, name, weight, moved, result.error.level_error * WAVENUMBERS)


def rows(folder: Path) -> Iterator[Row]:
    found = list(trials(folder, range(25)))
    groups = {"All": found} | {model: [t for t in found if t.model == model] for model in MODELS}
    groups |= {f"`{cut}`": [t for t in found if t.cut == cut] for cut in dict.fromkeys(t.cut for t in found)}
    groups |= {"Unweighted": [t for t in found if t.weight == 1], "R = 0.3": [t for t in found if t.weight != 1]}
    for name, group in groups.items():
        ratios = np.array([trial.figure / trial.moved for trial in group])
        covered, median, least = np.mean(ratios >= 0.5), np.median(ratios), ratios.min()
        target = "≥ 95% within twice, all within ten times, median ≤ 30"
        yield Row(
            f"{name}: {len(group)} cuts",
            f"{covered:.1%} within twice the figure",
            f"at worst {1 / least:.2g} times it",
            f"median {median:.1f} × the truth",
            *((target, covered >= 0.95 and least >= 0.1 and median <= 30) if name == "All" else ()),
        )
