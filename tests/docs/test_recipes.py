"""The recipes for other codes run in those codes, and give the dense operator's numbers and MCTDH's own."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh, expm_multiply

import opsvc
from benchmarks.harness import PEER_PYTHON
from tests import dense
from tests.docs.test_docs import BLOCK, blocks
from tests.support import ROOT, SAMPLES, SHARED, expected, need

pytestmark = pytest.mark.slow

PAGE = ROOT / "docs/other-codes.md"
RUNS = SHARED / "program-output/runs"
FEMTOSECOND = 41.34137333656
# For each of MCTDH's runs: which point of its autocorrelation, and the steps that W-II takes to it.
POINTS = {"butatriene_2mode": (2, 40), "h2o_quartic": (2, 20), "osc2d_weak": (3, 20)}
PROPAGATING = ["tenpy", "renormalizer", "qutip"]
# QuTiP is too slow for the 54,000 points of the water model.
RERUNS = [(code, name) for code in PROPAGATING for name in POINTS if (code, name) != ("qutip", "h2o_quartic")]
QUIET = {"NUMBA_DISABLE_JIT": "1", "RENO_LOG_LEVEL": "40"}  # quimb would compile for longer than it works
LOPSIDED_TIME = 1.0


def lopsided():
    """Complex and Hermitian, so that rows and columns cannot be mistaken; with a complex start."""
    random = np.random.default_rng(0)
    sizes = [2, 3, 4]
    halves = [[random.normal(size=(n, n, 2)) @ [0.1, 0.1j] for n in sizes] for _ in range(2)]
    own, coupled = ([half + half.conj().T for half in of_kind] for of_kind in halves)
    terms = [(1.0, {k: own[k]}) for k in range(3)] + [(1.0, {k: coupled[k] for k in ks}) for ks in ([0, 2], [0, 1, 2])]
    start = [random.normal(size=(n, 2)) @ [1, 1j] for n in sizes]
    return dense.built(sizes, terms), [vector / np.linalg.norm(vector) for vector in start]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds the page's own h.npz, and one file for each of the other cases."""
    need(PEER_PYTHON.exists(), "the environment with the other codes (make peers)")
    need(RUNS.exists(), "the reference data in ../shared")
    folder = tmp_path_factory.mktemp("recipes")
    shutil.copytree(SAMPLES, folder / "samples")
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["bash", "-ec", blocks(PAGE)[0][1]], cwd=folder, env=variables, check=True)
    for name in POINTS:
        opsvc.save(opsvc.to_mpo(opsvc.load(RUNS / name / f"{name}.inp"), form="triangular"), folder / f"{name}.npz")
    sop, start = lopsided()
    opsvc.save(opsvc.to_mpo(sop, form="triangular"), folder / "lopsided.npz")
    with np.load(folder / "lopsided.npz") as stored:
        arrays = dict(stored) | {f"state_{k}": vector for k, vector in enumerate(start)}
    np.savez(folder / "lopsided.npz", **arrays)
    return folder


def point_of(name):
    """The time, MCTDH's autocorrelation then, and that run's tolerance."""
    run = expected(RUNS / name / "expected.json")
    time, real, imaginary = run["auto"][POINTS[name][0]]
    return time * FEMTOSECOND, complex(real, imaginary), run["tolerance"]


def calls_for(code):
    calls = {f"level of {name}": f"ground_state('{name}.npz')" for name in ("h", "lopsided")}
    if code in PROPAGATING:
        times = {name: (point_of(name)[0], steps) for name, (_, steps) in POINTS.items() if (code, name) in RERUNS}
        for name, (time, steps) in (times | {"lopsided": (LOPSIDED_TIME, 40)}).items():
            count = steps if code == "tenpy" else 4
            calls[name] = f"autocorrelation('{name}.npz', {time / count}, {count})"
    return calls


@pytest.fixture(scope="module")
def results(folder):
    """Each code's numbers, from one process a code."""
    recipes = {note: text for note, _, text in BLOCK.findall(PAGE.read_text())}
    found = {}

    def of(code):
        if code not in found:
            calls = ", ".join(f"{name!r}: str(complex({call}))" for name, call in calls_for(code).items())
            script = recipes["run with every code"] + recipes[f"run with {code}"]
            script += f"import json\nnp.random.seed(0)\nprint(json.dumps({{{calls}}}))"
            found[code] = subprocess.run(
                [PEER_PYTHON, "-c", script], cwd=folder, env=os.environ | QUIET, capture_output=True, text=True
            )
        assert found[code].returncode == 0, found[code].stderr[-3000:]
        return {name: complex(value) for name, value in json.loads(found[code].stdout.splitlines()[-1]).items()}

    return of


@pytest.fixture(scope="module")
def lowest_level(folder):
    return eigsh(csr_array(opsvc.load(folder / "run.inp").to_dense()), k=1, which="SA")[0][0]


@pytest.mark.parametrize("code", [*PROPAGATING, "quimb"])
def test_the_ground_state_is_the_dense_operators(code, results, lowest_level):
    assert results(code)["level of h"] == pytest.approx(lowest_level, abs=5e-8)  # 0.01 cm⁻¹
    assert results(code)["level of lopsided"] == pytest.approx(np.linalg.eigvalsh(lopsided()[0].to_dense())[0])


@pytest.mark.parametrize(("code", "name"), RERUNS)
def test_the_autocorrelation_is_mctdhs(code, name, results):
    _, wanted, tolerance = point_of(name)
    assert results(code)[name] == pytest.approx(wanted, abs=tolerance)


@pytest.mark.parametrize("code", PROPAGATING)
def test_a_complex_operator_and_start_are_taken_the_right_way_round(code, results):
    sop, (a, b, c) = lopsided()
    start = np.kron(np.kron(a, b), c)
    wanted = start.conj() @ expm_multiply(-1j * LOPSIDED_TIME * sop.to_dense(), start)
    assert results(code)["lopsided"] == pytest.approx(wanted, abs=1e-5)
