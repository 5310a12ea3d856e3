"""Large operator files, generated from a seed."""

from __future__ import annotations

import itertools

import numpy as np


def operator_file(names: list[str], rows: list[str], labels: list[str] | None = None) -> str:
    modes = ["modes | " + " | ".join(names[start : start + 20]) for start in range(0, len(names), 20)]
    head = ["LABELS-SECTION", *labels, "end-labels-section"] if labels else []
    return "\n".join([*head, "HAMILTONIAN-SECTION", *modes, *rows, "end-hamiltonian-section", "end-operator", ""])


def _number(value: float) -> str:
    return f"{value:.12e}".replace("e", "d")


def _oscillators(random: np.random.Generator, count: int) -> list[str]:
    frequencies = random.uniform(0.002, 0.015, count)
    return [
        f"{_number(sign * w / 2)} |{k} {cell}"
        for k, w in enumerate(frequencies, 1)
        for sign, cell in ((-1, "dq^2"), (1, "q^2"))
    ]


def force_field(modes: int, terms: int, order: int = 4, seed: int = 0) -> str:
    """Oscillators, and distinct random monomials of the orders 3 to `order`: `terms` rows in all."""
    random = np.random.default_rng(seed)
    rows, found = _oscillators(random, modes), np.zeros((0, order), dtype=int)
    while len(found) < terms - len(rows):
        drawn = random.integers(1, modes + 1, (terms, order))
        drawn[:, 3:] *= random.random((terms, 1)) < 0.8
        found = np.unique(np.vstack([found, np.sort(drawn, axis=1)]), axis=0)
    for monomial, value in zip(random.permutation(found)[: terms - len(rows)].tolist(), random.normal(size=terms)):
        powers = {k: monomial.count(k) for k in monomial if k}
        cells = " ".join(f"|{k} q" + f"^{power}" * (power > 1) for k, power in powers.items())
        rows.append(f"{_number(value * 10.0 ** -(1 + sum(powers.values())))} {cells}")
    return operator_file([f"Q{k}" for k in range(1, modes + 1)], rows)


def vibronic(modes: int, states: int, seed: int = 0) -> str:
    """A linear vibronic model in which every mode tunes every state, and couples a tenth of the pairs."""
    random = np.random.default_rng(seed)
    rows = _oscillators(random, modes)
    rows += [f"{_number(0.005 * s)} |{modes + 1} S{s}&{s}" for s in range(1, states + 1)]
    for k in range(1, modes + 1):
        for f, i in zip(*np.nonzero(np.triu(random.random((states, states)) < 0.1) | np.eye(states, dtype=bool))):
            rows.append(f"{_number(1e-3 * random.normal())} |{k} q |{modes + 1} S{f + 1}&{i + 1}")
    return operator_file([*(f"Q{k}" for k in range(1, modes + 1)), "el"], rows)


def cp_like(modes: int, terms: int, seed: int = 0) -> str:
    """Every term acts on every mode, with a function of its own."""
    random = np.random.default_rng(seed)
    labels = [f"f{n} = cos[{random.uniform(0.1, 4):.6f},{random.uniform(-3, 3):.6f}]" for n in range(modes * terms)]
    rows = [
        f"{_number(random.normal())} " + " ".join(f"|{k + 1} f{t * modes + k}" for k in range(modes))
        for t in range(terms)
    ]
    return operator_file([f"Q{k}" for k in range(1, modes + 1)], rows, labels)


def with_parameters(text: str) -> str:
    """The same operator with a parameter in eV for each row, as generators write it."""
    lines, definitions = text.split("\n"), []
    for k, line in enumerate(lines):
        coefficient, bar, cells = line.partition(" |")
        if bar and coefficient != "modes":
            definitions.append(f"C_{k} = {_number(float(coefficient.replace('d', 'e')) * 27.21138386)} , eV")
            lines[k] = f"C_{k} |{cells}"
    return "\n".join(["PARAMETER-SECTION", *definitions, "end-parameter-section", *lines])


def other_programs(modes: int, seed: int = 0) -> dict[str, str]:
    """By format, a file with a whole semi-quartic force field of this many modes; or for SHARC, of 3N = modes + 6."""
    random, numbers = np.random.default_rng(seed), range(1, modes + 1)
    cubic = list(itertools.combinations_with_replacement(numbers, 3))
    quartic = sorted({tuple(sorted((*pair, k, k))) for pair in itertools.product(numbers, repeat=2) for k in numbers})
    log = " Entering Gaussian System\n"
    for kind, indices in (("QUADRATIC", [(k, k) for k in numbers]), ("CUBIC", cubic), ("QUARTIC", quartic)):
        log += f" : {kind} FORCE CONSTANTS IN NORMAL MODES :\n"
        values = random.uniform(500, 3000, modes) if kind == "QUADRATIC" else random.normal(size=len(indices))
        log += "".join(f" {' '.join(map(str, index))} {x:.5f} 1.0 1.0\n" for index, x in zip(indices, values))
        log += f" {len(indices)} 2nd derivatives larger than 0.371D-04\n"

    size = modes + 6
    atoms = [f"C 6 12.0 {x} {y} {z}" for x, y, z in random.normal(size=(size // 3, 3))]
    vpt2 = ["# Atomic coordinates in Angstroem", str(len(atoms)), *atoms]
    for heading, tensor in (
        ("Hessian[i][j] in Eh/(bohr**2)", np.diag(random.uniform(0.2, 1, size))),
        ("Cubic[i][j][k] force field in 1/cm", np.ones((modes,) * 3)),
        ("Semi-quartic[i][j][k][k] force field in 1/cm", np.ones((modes,) * 3)),
    ):
        vpt2 += [f"# {heading}", " ".join(map(str, tensor.shape))]
        vpt2 += [f"{' '.join(map(str, index))} {value:.12f}" for index, value in np.ndenumerate(tensor)]

    pairs = list(itertools.combinations(range(1, 31), 2))
    couplings = [f"1 {s} {t} {6 + k} {1e-3 * random.normal():.5e}" for s, t in pairs for k in numbers]
    frequencies = " ".join(["0.0"] * 6 + [f"{w:.10f}" for w in random.uniform(0.002, 0.015, modes)])
    return {
        "gaussian": log,
        "orca": "\n".join([*vpt2, ""]),
        "sharc": "\n".join(["V0.txt", "30", "lambda", str(len(couplings)), *couplings, ""]),
        "V0.txt": "\n".join(["Geometry", *atoms, "Frequencies", frequencies, "Mass-weighted normal modes", "1.0"]),
    }


def morse_chain() -> str:
    """The sample `morse-chain.op`: eight atoms on a line, joined by Morse bonds, to fourth order in normal modes."""
    masses = np.array([1.008, 12.0, 12.0, 14.003, 12.0, 12.0, 15.995, 1.008]) * 1822.888
    constants = np.array([0.36, 0.62, 0.38, 0.66, 0.33, 0.45, 0.50])  # hartree/bohr²
    ranges = np.array([1.0, 1.1, 1.0, 1.2, 1.0, 1.1, 1.2])  # 1/bohr
    stretches = np.diff(np.diag(masses**-0.5), axis=0)  # [bond, mass-weighted atom]
    squares, vectors = np.linalg.eigh(stretches.T @ (constants[:, None] * stretches))
    frequencies, vectors = np.sqrt(squares[1:]), vectors[:, 1:]
    bonds = stretches @ (vectors * np.sign(vectors[0])) / np.sqrt(frequencies)  # [bond, dimensionless mode]
    rows = [
        f"{w * share:13.6e} |{k} {cell}"
        for k, w in enumerate(frequencies, 1)
        for share, cell in ((1, "KE"), (0.5, "q^2"))
    ]
    for order, series in ((3, -constants * ranges / 2), (4, 7 * constants * ranges**2 / 24)):
        for monomial in itertools.combinations_with_replacement(range(len(frequencies)), order):
            value = len(set(itertools.permutations(monomial))) * series @ bonds[:, monomial].prod(axis=1)
            cells = (f"|{k + 1} q^{monomial.count(k)}".removesuffix("^1") for k in sorted(set(monomial)))
            if abs(value) > 1e-8:
                rows.append(f"{value:13.6e} {' '.join(cells)}")
    heading = [
        "# A made-up molecule: the stretches of a line of atoms H-C-C-N-C-C-O-H that Morse bonds join, to fourth order",
        "# in its normal modes. It has the shape of a quartic force field. benchmarks/inputs.py has its constants.",
        "# Atomic units. Coordinates are dimensionless, so the basis that opsvc assumes (HO N 0 1 1) suits them.",
        "OP_DEFINE-SECTION\ntitle\nMorse chain: a quartic force field of 7 modes\nend-title\nend-op_define-section",
    ]
    names = [f"Q{k}" for k in range(1, len(frequencies) + 1)]
    return "\n".join([*heading, operator_file(names, [row.replace("e", "d", 1) for row in rows])])
