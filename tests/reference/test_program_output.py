"""Grids, matrices and dynamics that MCTDH and Quantics wrote."""

import re
from functools import reduce

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh
from scipy.special import jv

import opsvc
from opsvc.operators.matrices import dense as full
from tests import dense
from tests.support import SHARED, close, expected, matrix, op_text, read, shared

OUTPUT = SHARED / "program-output"


def stored(entry):
    values = np.array(entry.get("matrix", entry.get("diagonal"))) + 1j * np.array(entry.get("imag", 0))
    return dense.square(values)


def labelled(terms):
    """Rows and labels for cells that have their arguments in place."""
    labels = {}

    def name(found):
        return labels.setdefault(found[0], f"f{len(labels)}")

    rows = [f"{c!r} | " + re.sub(r"\w+\[[^\]]*\]", name, cell) for c, cell in terms]
    return op_text("\n".join(rows), labels="\n".join(f"{label} = {text}" for text, label in labels.items()))


def test_bases():
    for entry in expected(OUTPUT / "bases.json"):
        line = entry["basis_line"]
        close(matrix("1", line)[1], entry["grid"], 1e-13)
        if entry["d1"]:
            first, second, sign = ("dth1", "j^2", -1) if line.startswith("Leg") else ("dq", "dq^2", 1)
            close(matrix(first, line)[0], entry["d1"], 1e-11)
            close(sign * matrix(second, line)[0], entry["d2"], 1e-11)


@pytest.mark.parametrize("name", ["symbols", "symbols_sums"])
def test_symbols(name):
    for entry in expected(OUTPUT / f"{name}.json"):
        sop = read(labelled(entry.get("terms") or [[1.0, entry["cell"]]]), basis={"x": entry["basis_line"]})
        close(sop.to_dense(), stored(entry), 1e-11)


def test_symbols_on_fft():
    momenta = {entry["basis_line"]: entry.get("momenta") for entry in expected(OUTPUT / "bases.json")}
    for entry in expected(OUTPUT / "symbols_fft.json"):
        sop = read(labelled([[1.0, entry["cell"]]]), basis={"x": entry["basis_line"]})
        if "rows" in entry:
            close(sop.to_dense()[entry["rows"]], 1j * np.array(entry["imag_rows"]), 1e-10)
        else:
            waves = np.exp(1j * np.outer(sop.modes[0].grid, momenta[entry["basis_line"]]))
            close(sop.to_dense() @ waves, waves * len(waves) * entry["momentum_diagonal"], 1e-11)


def as_sparse(sop):
    grouped = {}
    for c, row in zip(sop.coefficients, sop.terms.table(len(sop.modes)).T.tolist()):
        grouped[tuple(row[:-1])] = grouped.get(tuple(row[:-1]), 0) + c * full(sop.factors[-1][row[-1]])
    for own in sop.factors[-2::-1]:
        merged = {}
        for key, rest in grouped.items():
            merged[key[:-1]] = merged.get(key[:-1], 0) + sparse.kron(
                sparse.csr_array(full(own[key[-1]])), sparse.csr_array(rest), "csr"
            )
        grouped = merged
    return grouped[()]


def as_operator(sop):
    """The Hermitian part, which is real in these runs. The one with an absorbing part never reaches it."""
    sizes = [mode.size for mode in sop.modes]
    if np.prod(sizes) < 5000:
        whole = as_sparse(sop)
        whole = (whole + whole.conj().T) / 2
        assert abs(whole.imag).max() == 0
        return aslinearoperator(whole.real.tocsr())
    groups = {}  # the matrices of a term → what multiplies them on the grid
    for c, term in zip(sop.coefficients, sop.terms):
        diagonals = [sop.factors[k][dict(term).get(k, 0)] for k in range(len(sizes))]
        key = tuple((k, f) for k, f in term if sop.factors[k][f].ndim == 2)
        groups[key] = groups.get(key, 0) + c * reduce(
            np.multiply.outer, [d if d.ndim == 1 else np.ones(len(d)) for d in diagonals]
        )

    def applied(vector):
        total = 0
        for key, local in groups.items():
            part = vector.reshape(sizes)
            for k, f in key:
                part = np.moveaxis(np.tensordot(sop.factors[k][f], part, (1, k)), 0, k)
            total = total + local * part
        return total.ravel()

    return LinearOperator((np.prod(sizes),) * 2, applied, dtype=float)


def autocorrelation(hamiltonian, state, times):
    """By Chebyshev moments."""
    low, high = sorted(eigsh(hamiltonian, 2, which="BE", tol=1e-3, v0=np.cos(np.arange(len(state)) ** 2))[0])
    centre, half = (low + high) / 2, 0.52 * (high - low)
    count = int(0.51 * half * max(times)) + 60
    moments, before, now = np.zeros(2 * count), state, (hamiltonian @ state - centre * state) / half
    for n in range(count):  # each product gives two moments
        moments[2 * n] = before @ before * (2 if n else 1) - moments[0]
        moments[2 * n + 1] = before @ now * (2 if n else 1) - moments[1]
        before, now = now, 2 * (hamiltonian @ now - centre * now) / half - before
    orders = np.arange(2 * count)
    weights = np.where(orders, 2, 1) * np.array([1, -1j, -1, 1j])[orders % 4] * moments
    return np.array([np.exp(-1j * centre * t) * (weights @ jv(orders, half * t)) for t in times])


@pytest.mark.slow
@pytest.mark.parametrize("path", shared("program-output/runs/*/expected.json"))
def test_autocorrelation(path):
    wanted = expected(path)
    sop = opsvc.load(path.parent / wanted["op"], inp=path.parent / wanted["inp"])
    state = np.ones(1)
    for mode in sop.modes:
        state = np.kron(state, wanted["initial_state"][mode.name]["real"])
    state, hamiltonian = state / np.linalg.norm(state), as_operator(sop)
    assert (state @ (hamiltonian @ state)).real == pytest.approx(
        wanted["initial_energy_au"], abs=wanted["energy_tolerance_au"]
    )
    times, real, imaginary = np.array(wanted["auto"]).T
    assert (
        abs(autocorrelation(hamiltonian, state, times * 41.34137333656) - real - 1j * imaginary).max()
        <= wanted["tolerance"]
    )
