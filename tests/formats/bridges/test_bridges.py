"""The bridges, with the real packages, against MCTDH's own runs and a dense exponential."""

import json
import subprocess
import sys
from dataclasses import replace
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import opsvc
from benchmarks.harness import PEER_PYTHON
from opsvc.base.notes import FEMTOSECOND
from tests import dense
from tests.support import SAMPLES, SHARED, expected, need

RUNS = SHARED / "program-output/runs"
# The bond, and the steps to the first of MCTDH's points.
SETTINGS = {"butatriene_2mode": (16, 4), "h2o_quartic": (8, 1), "osc2d_weak": (6, 4)}
CODES = ["tenpy", "renormalizer"]


def lopsided():
    """Complex and Hermitian, so that rows and columns cannot be mistaken; with a complex start and a constant."""
    random = np.random.default_rng(0)
    sizes = [2, 3, 4]
    halves = [[random.normal(size=(n, n, 2)) @ [0.1, 0.1j] for n in sizes] for _ in range(2)]
    own, coupled = ([half + half.conj().T for half in of_kind] for of_kind in halves)
    terms = [(1.0, {k: own[k]}) for k in range(3)] + [(1.0, {k: coupled[k] for k in ks}) for ks in ([0, 2], [0, 1, 2])]
    start = [random.normal(size=(n, 2)) @ [1, 1j] for n in sizes]
    sop = dense.built(sizes, [*terms, (0.3, {})])
    return replace(sop, modes=tuple(replace(m, initial=v / np.linalg.norm(v)) for m, v in zip(sop.modes, start)))


def coupled_at_its_ends():
    """Its autocorrelation function is cos t, but stays 1 if the padding lacks the last point of a mode."""
    jump = np.eye(6, k=-5) + np.eye(6, k=5)
    modes = [opsvc.Mode(f"q{k}", 6, initial=np.eye(6)[0]) for k in range(20)]
    return opsvc.SOP.from_products(modes, [(1.0, {"q0": jump, "q19": jump})])


def run_of(name):
    """The step, the numbers of the steps at MCTDH's points, its autocorrelation there, and its tolerance."""
    run = expected(RUNS / name / "expected.json")
    times, real, imaginary = np.array(run["auto"][1:]).T
    step = times[0] / SETTINGS[name][1]
    return step, np.rint(times / step).astype(int), real + 1j * imaginary, run["tolerance"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    need(PEER_PYTHON.exists(), "the environment with the other codes (make peers)")
    need(RUNS.exists(), "the reference data in ../shared")
    path = tmp_path_factory.mktemp("bridges") / "lopsided.json"
    opsvc.save(lopsided(), path)
    cases = {"lopsided": (str(path), 16, 0.1 / FEMTOSECOND, 10)}
    opsvc.save(coupled_at_its_ends(), path.with_name("ends.json"))
    cases["ends"] = str(path.with_name("ends.json")), 2, 0.1 / FEMTOSECOND, 10
    for name, (bond, _) in SETTINGS.items():
        step, numbers, *_ = run_of(name)
        cases[name] = str(RUNS / name / f"{name}.inp"), bond, step, int(numbers[-1])

    @cache
    def of(code):
        command = [PEER_PYTHON, Path(__file__).with_name("peer_user.py"), code, json.dumps(cases)]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]
        assert "[DEBUG]" not in done.stderr and "[INFO]" not in done.stderr
        return {name: np.array(list(map(complex, values))) for name, values in json.loads(done.stdout).items()}

    return of


@pytest.mark.slow
@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("name", SETTINGS)
def test_the_whole_autocorrelation_is_mctdhs(code, name, results):
    _, numbers, wanted, tolerance = run_of(name)
    assert results(code)[name][numbers - 1] == pytest.approx(wanted, abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("code", CODES)
def test_a_complex_operator_and_start_are_taken_the_right_way_round(code, results):
    sop = lopsided()
    start = reduce(np.kron, [mode.initial for mode in sop.modes])
    assert results(code)["lopsided"][-1] == pytest.approx(start.conj() @ expm(-1j * sop.to_dense()) @ start, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("code", CODES)
def test_the_padding_holds_what_the_operator_does(code, results):
    assert results(code)["ends"][-1] == pytest.approx(np.cos(1), abs=1e-5)


@pytest.mark.parametrize("code", CODES)
def test_a_missing_package_is_named_with_its_extra(code, monkeypatch):
    monkeypatch.setitem(sys.modules, code, None)
    with pytest.raises(opsvc.OpsvcError, match=rf"(?s)to_{code} needs the module.*\[{code}\]"):
        getattr(opsvc, f"to_{code}")(opsvc.load(SAMPLES / "pyrazine4.op"), state=2)
