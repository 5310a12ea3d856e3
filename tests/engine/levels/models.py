"""Seeded models built to defeat a local solver: a small core times independent oscillators, so the levels are known."""

from dataclasses import dataclass

import numpy as np

import opsvc
from opsvc.base.notes import WAVENUMBERS
from tests.support import op_text, read


def oscillator(name, frequency):
    return [(-frequency / 2, {name: "dq^2"}), (frequency / 2, {name: "q^2"})]


def operator_of(rows, basis, labels=None):
    """From rows (cm⁻¹, {mode: cell}), with the modes in the order of `basis`."""
    names = list(basis)
    lines = [
        f"{value / WAVENUMBERS:.16e} " + " ".join(f"|{names.index(name) + 1} {cell}" for name, cell in cells.items())
        for value, cells in rows
    ]
    return read(op_text("\n".join(lines), " ".join(names), labels=labels), basis=basis)


def _ho(size):
    return f"HO {size} 0 1 1"


def jahn_teller(random):
    """An A state beside an E pair, which correlation may bring below it. Half have a weak coupling of the two."""
    w, k = random.uniform(600, 1600), random.uniform(0.6, 1.5)
    rows = [*oscillator("x", w), *oscillator("y", w), (-w * (k * k / 2 + random.uniform(-0.1, 0.45)), {"el": "S1&1"})]
    rows += [(k * w, {"el": "S2&2", "x": "q"}), (-k * w, {"el": "S3&3", "x": "q"}), (k * w, {"el": "S2&3", "y": "q"})]
    if random.random() < 0.5:
        rows.append((random.uniform(1, 30), {"el": "S1&2", "x": "q"}))
    return rows, {"el": "el 3", "x": _ho(15), "y": _ho(15)}


def surfaces(random):
    """Displaced electronic states of about one energy, coupled through a mode or not at all."""
    w, v = random.uniform(400, 1500, 2)
    rows = [*oscillator("x", w), *oscillator("y", v)]
    for state in (1, 2, 3):
        shift = random.uniform(-2.2, 2.2)
        element = f"S{state}&{state}"
        rows += [(w * shift, {"el": element, "x": "q"}), (w * shift**2 / 2 + random.uniform(0, 300), {"el": element})]
    rows.append((random.uniform(0, 1.2) * v, {"el": "S2&3", "y": "q"}))
    return rows, {"el": "el 3", "x": _ho(19), "y": _ho(11)}


def polariton(random):
    """Oscillators in a cavity. Their number is conserved, and the lowest polariton lies far below any of them."""
    count = int(random.integers(3, 6))
    coupling = random.uniform(700, 920) / np.sqrt(count)
    rows = [(1000, {"c": "NN"})]
    for name in (f"m{k}" for k in range(count)):
        rows += [(1000, {name: "NN"}), (coupling, {"c": "AD", name: "AA"}), (coupling, {"c": "AA", name: "AD"})]
    return rows, dict.fromkeys(["c", *(f"m{k}" for k in range(count))], "sin 3 0 2")


def conformers(random):
    """A torsion of three minima, each of which displaces a bend."""
    rows = [(-random.uniform(1.2, 4), {"p": "dq^2"}), (-random.uniform(300, 700), {"p": "c3"})]
    rows += [(random.uniform(-120, 120), {"p": "cos"}), (random.uniform(100, 450), {"p": "sin", "y": "q"})]
    return rows + oscillator("y", random.uniform(300, 600)), {"p": "FFT 45 2pi", "y": _ho(15)}


def double_wells(random):
    """Two tilted double wells that pull on each other."""
    rows = [(random.uniform(-15, 15), {"x": "q", "y": "q"})]
    for name in "xy":
        depth, place = random.uniform(500, 2500), random.uniform(1.8, 2.6)
        rows += [(-random.uniform(100, 250), {name: "dq^2"}), (random.uniform(-25, 25), {name: "q"})]
        rows += [(-2 * depth / place**2, {name: "q^2"}), (depth / place**4, {name: "q^4"})]
    return rows, {"x": _ho(27), "y": _ho(27)}


def hole(random):
    """A force field that falls away at the edge of its grid, along one mode or in a corner."""
    w, v = random.uniform(1500, 3000, 2)
    rows = [*oscillator("x", w), *oscillator("y", v), (random.uniform(-20, 20), {"x": "q^2", "y": "q"})]
    along_one = (-w * random.uniform(0.0130, 0.0145), {"x": "q^4"})
    in_a_corner = (-(w + v) * random.uniform(0.014, 0.018), {"x": "q^2", "y": "q^2"})
    return [*rows, along_one if random.random() < 0.5 else in_a_corner], {"x": _ho(29), "y": _ho(29)}


CORES = (jahn_teller, surfaces, polariton, conformers, double_wells, hole)


@dataclass(frozen=True)
class Model:
    """`levels` are the lowest of the wells, in cm⁻¹."""

    operator: opsvc.SOP
    levels: np.ndarray


def _levels_of_the_wells(core, has_hole):
    energies, states = np.linalg.eigh(core.to_dense())
    if has_hole:
        x, y = np.meshgrid(*(mode.grid for mode in core.modes), indexing="ij")
        energies = energies[(np.abs(states[np.hypot(x, y).ravel() < 3.5]) ** 2).sum(axis=0) > 0.5]
    return energies[:40] * WAVENUMBERS


def model(seed):
    random = np.random.default_rng(seed)
    make, labels = CORES[seed % len(CORES)], "c3 = cos[3.0,0.0]"
    rows, basis = make(random)
    levels = _levels_of_the_wells(operator_of(rows, basis, labels), make is hole)
    for k, frequency in enumerate(random.uniform(30, 400, random.integers(3, 7))):
        rows, basis[f"s{k}"] = rows + oscillator(f"s{k}", frequency), _ho(15)
        levels = np.sort(np.add.outer(levels, frequency * (np.arange(15) + 0.5)), axis=None)[:40]
    shuffled = {name: basis[name] for name in random.permutation(list(basis)).tolist()}
    return Model(operator_of(rows, shuffled, labels), levels[: random.integers(3, 9)])
