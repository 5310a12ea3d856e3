"""Autocorrelation functions against MCTDH's runs, closed forms and dense exponentials."""

import csv
import json
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigh, expm

import opsvc
from opsvc.base.notes import FEMTOSECOND, WAVENUMBERS, Notes
from opsvc.engine import dynamics
from opsvc.engine.dynamics import transform, whole
from opsvc.engine.dynamics.start import chosen_start
from tests import dense
from tests.support import SAMPLES, SHARED, expected, invoke, need

RUNS = SHARED / "program-output/runs"
QUICK_RUNS = ["butatriene_2mode", "osc2d_weak"]
SLOW_RUNS = ["ferretti", "h2o_quartic", "holstein_fft", "no4a_exact", "no4a_trotter_terms"]


@pytest.mark.parametrize("name", [*QUICK_RUNS, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW_RUNS)])
def test_every_point_of_mctdhs_autocorrelation(name):
    need(RUNS.exists(), "the reference data in ../shared")
    run = expected(RUNS / name / "expected.json")
    times, real, imaginary = np.array(run["auto"]).T
    result = opsvc.spectrum(opsvc.load(RUNS / name / f"{name}.inp"), until=times[-1], step=times[1])
    at = np.rint(times / times[1]).astype(int)
    assert result.times[at] == pytest.approx(times)
    assert result.autocorrelation[at] == pytest.approx(real + 1j * imaginary, abs=run["tolerance"])


def vibronic(frequencies, shifts, mixing=0.0, size=10):
    """State 2 lies 0.1 higher, with displaced oscillators. On state 1, `mixing` couples the first two."""
    lowering = np.diag(np.sqrt(np.arange(1, size)), 1)
    q, ground, excited = (lowering + lowering.T) / 2**0.5, [1, 0], [0, 1]
    modes = [opsvc.Mode(f"q{k}", size) for k in range(len(frequencies))]
    terms = [(0.1, {"el": excited})] + [(mixing, {"el": ground, "q0": q, "q1": q})] * bool(mixing)
    for mode, frequency, shift in zip(modes, frequencies, shifts):
        terms += [(frequency, {mode.name: np.arange(size)}), (frequency * shift, {"el": excited, mode.name: q})]
    return opsvc.SOP.from_products([*modes[:1], opsvc.Mode("el", 2, kind="electronic"), *modes[1:]], terms)


def test_twenty_displaced_oscillators_give_the_closed_form():
    frequencies, shifts = np.linspace(0.002, 0.012, 20), np.linspace(0.6, 0.1, 20)
    result = opsvc.spectrum(vibronic(frequencies, shifts), state=2, until=10, max_bond=2)
    phases, huang_rhys = np.outer(result.times * FEMTOSECOND, frequencies), shifts**2 / 2
    wanted = np.exp((np.exp(-1j * phases) - 1 + 1j * phases) @ huang_rhys - 0.1j * result.times * FEMTOSECOND)
    assert result.autocorrelation == pytest.approx(wanted, abs=2e-5)
    assert result.method == "TDVP at bond 2" and result.convergence < 1e-4


def test_the_peaks_are_a_poisson_progression():
    result = opsvc.spectrum(vibronic([0.006], [1.0], size=20), state=2, until=300)
    energies, heights = transform.peaks(result.energies, result.intensities)
    assert energies == pytest.approx(0.097 + 0.006 * np.arange(4), abs=0.5 / WAVENUMBERS)
    assert heights == pytest.approx([1, 1 / 2, 1 / 8, 1 / 48], abs=1e-3)
    assert np.trapezoid(result.intensities, result.energies) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("max_bond", [None, 8])
def test_the_start_is_the_correlated_ground_state(max_bond):
    h = vibronic([0.005, 0.007], [0.8, -0.5], mixing=0.003, size=8)
    blocks = h.to_dense().reshape(8, 2, 8, 8, 2, 8)
    ground, excited = (blocks[:, k, :, :, k, :].reshape(64, 64) for k in (0, 1))
    start = eigh(ground)[1][:, 0]
    result = opsvc.spectrum(h, state=2, until=8, max_bond=max_bond)
    assert result.autocorrelation[-1] == pytest.approx(start @ expm(-8j * FEMTOSECOND * excited) @ start, abs=2e-5)


def random_model(seed, kind, sizes=(3, 2, 4, 3)):
    random = np.random.default_rng(seed)

    def numbers(*shape):
        return random.normal(size=(*shape, 2)) @ ([1, 1j] if kind == "complex" else [1, 0])

    def hermitian(k):
        half = 0.2 * numbers(sizes[k], sizes[k])
        return half + half.conj().T

    terms = [(1.0, {k: hermitian(k) for k in modes}) for modes in ([0], [1], [2], [3], [0, 3], [1, 2], [0, 1, 3])]
    terms += [(-0.3j, {2: np.diag([0, 0, 0.3, 1])})] * (kind == "absorbing")
    terms += [(1e14, {2: np.diag([0, 0, 0, 1])})] * (kind == "wall")
    starts = [numbers(size) * (np.arange(size) < 3) for size in sizes]
    sop = dense.built(sizes, terms)
    return replace(sop, modes=tuple(replace(m, initial=v / np.linalg.norm(v)) for m, v in zip(sop.modes, starts)))


@pytest.mark.parametrize(
    ("kind", "route"),
    [(kind, route) for kind in ("real", "complex", "absorbing") for route in ("dense", "iterative", "chain")]
    + [("wall", "dense"), ("wall", "iterative")],
)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000))
def test_each_route_gives_the_dense_exponential(kind, route, seed):
    h = random_model(seed, kind)
    start, matrix = reduce(np.kron, [mode.initial for mode in h.modes]), h.to_dense()
    inside = matrix.diagonal().real < 1e10
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(whole.WholePropagation, "_dense_cost", lambda *_: whole.Cost(0 if route == "dense" else 1e9))
        result = opsvc.spectrum(h, until="2,au", max_bond=12 if route == "chain" else None)
    step = expm(-1j * result.times[1] * FEMTOSECOND * matrix[np.ix_(inside, inside)])
    wanted = [start[inside].conj() @ np.linalg.matrix_power(step, n) @ start[inside] for n in range(len(result.times))]
    assert result.autocorrelation == pytest.approx(wanted, abs=1e-5 if route == "chain" else 1e-9)


def test_the_convergence_covers_the_error_of_a_small_bond():
    h = opsvc.load(SAMPLES / "pyrazine4.op", points=8)
    exact, rough = (opsvc.spectrum(h, state=2, from_state=0, until=30, max_bond=bond) for bond in (None, 4))
    assert 1e-4 < np.abs(exact.autocorrelation - rough.autocorrelation).max() < rough.convergence


def test_what_cannot_be_propagated_is_refused_by_name(tmp_path):
    pulsed = tmp_path / "pulsed.op"
    rows = "modes | x | Time\n1.0 | KE | 1\n0.5 | q^2 | 1\n0.1 | q | q\n"
    pulsed.write_text(f"HAMILTONIAN-SECTION\n{rows}end-hamiltonian-section\nend-operator\n")
    with pytest.raises(opsvc.InputError, match="Time column"):
        opsvc.spectrum(opsvc.load(pulsed))
    h = opsvc.load(SAMPLES / "pyrazine24.op")
    with pytest.raises(opsvc.InputError, match="no state to start from"):
        opsvc.spectrum(h)
    with pytest.raises(opsvc.LimitError, match="TDVP at bond 500 would take"):
        opsvc.spectrum(h, state=2, max_bond=500)


def test_the_table_the_document_and_the_summary_agree(tmp_path):
    opsvc.save(vibronic([0.006], [1.0]), tmp_path / "h.json")
    arguments = ("spectrum", tmp_path / "h.json", "--state", 2, "--until", "0.1,ps")
    summary = invoke(*arguments, "-o", tmp_path / "s.csv", "--plot", tmp_path / "s.png").stdout
    (tmp_path / "s.json").write_text(invoke(*arguments, "--json").stdout)
    document, rows = (
        json.loads((tmp_path / "s.json").read_text()),
        list(csv.reader((tmp_path / "s.csv").read_text().splitlines())),
    )
    assert [float(row[2]) for row in rows[1:] if row[2]] == pytest.approx(document["times"])
    assert document["times"][-1] == pytest.approx(100)
    highest = max((row for row in rows[1:] if row[0]), key=lambda row: float(row[1]))
    assert float(highest[0]) == pytest.approx(0.097 * WAVENUMBERS, abs=11)
    first_peak = next(line.split() for line in summary.splitlines() if line.endswith("1.00"))
    assert float(first_peak[0]) == pytest.approx(0.097 * WAVENUMBERS, abs=2)
    assert opsvc.load(tmp_path / "s.json").intensities == pytest.approx(document["intensities"])


def test_compare_gives_the_difference_of_the_dynamics(tmp_path):
    h = vibronic([0.006, 0.004], [1.0, 0.3])
    result = opsvc.compare(h, h + 1e-4, until=20, state=2)
    apart = np.abs(result.spectra[0].autocorrelation) * 2 * np.sin(0.5e-4 * FEMTOSECOND * result.spectra[0].times)
    assert result.autocorrelation_difference == pytest.approx(apart.max())
    opsvc.save(result, tmp_path / "c.json")
    assert opsvc.load(tmp_path / "c.json").spectra[1].autocorrelation == pytest.approx(
        result.spectra[1].autocorrelation
    )
    assert opsvc.compare(opsvc.to_mpo(h), h, until=5, state=2).autocorrelation_difference < 1e-9
    with pytest.raises(opsvc.InputError, match="--state needs --until"):
        opsvc.compare(h, h, state=2)


@pytest.mark.parametrize("exchanged", [False, True])
def test_compare_takes_a_model_with_frozen_modes(exchanged):
    h = opsvc.load(SAMPLES / "pyrazine4.op", points=8)
    fewer, start = opsvc.freeze(h, ["v9a"]), {"until": 10, "state": 2, "from_state": 0}
    result = opsvc.compare(*([fewer, h] if exchanged else [h, fewer]), **start)
    alone = opsvc.spectrum(fewer, **start).autocorrelation
    assert np.abs(result.spectra[not exchanged].autocorrelation) == pytest.approx(np.abs(alone), abs=1e-9)
    assert 0.01 < result.autocorrelation_difference < 0.2
    assert all("v9a" in change.term for change in result.changes)


def test_a_coupling_between_the_two_ends_of_a_chain_is_not_missed():
    """Padding that is blind to the operator may be orthogonal to all that it does, and then stays empty."""
    raising = np.eye(6, k=-5)
    modes = [opsvc.Mode(f"q{k}", 6, initial=np.eye(6)[0]) for k in range(12)]
    h = opsvc.SOP.from_products(modes, [(0.01, {"q0": raising + raising.T, "q11": raising + raising.T})])
    start = chosen_start(h, None, None, Notes(), "")
    plan = dynamics.plan(h, start, 200.0, None, 4, lambda: range(12))
    assert plan.run()[0] == pytest.approx(np.cos(0.01 * plan.times), abs=1e-5)


def test_a_long_step_thins_the_times_and_leaves_the_spectrum():
    h = vibronic([0.006], [1.0])
    usual, thinned = (opsvc.spectrum(h, state=2, until=50, step=step) for step in (None, 10))
    assert thinned.times == pytest.approx([0, 10, 20, 30, 40, 50])
    assert thinned.autocorrelation == pytest.approx(usual.autocorrelation[::20])
    assert thinned.intensities == pytest.approx(usual.intensities)


def test_the_part_of_a_start_that_lies_in_a_wall_is_reported():
    h = opsvc.SOP.from_products([opsvc.Mode("x", 3, initial=[0.8, 0, 0.6])], [(1, {"x": [0, 0.01, 1e12]})])
    assert opsvc.spectrum(h, until=5).convergence == pytest.approx(0.36)
