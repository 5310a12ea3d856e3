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
from opsvc.base.notes import FEMTOSECOND
from tests.docs.test_docs import BLOCK, blocks
from tests.formats.bridges.test_bridges import lopsided
from tests.support import ROOT, SAMPLES, SHARED, expected, need

pytestmark = pytest.mark.slow

PAGE = ROOT / "docs/other-codes.md"
RUNS = SHARED / "program-output/runs"
POINTS = {"butatriene_2mode": 2, "osc2d_weak": 3}  # which point of each run's autocorrelation
PROPAGATING = ["tenpy", "renormalizer", "qutip"]
RERUNS = [("qutip", name) for name in POINTS]  # the others are in the tests of their bridges
QUIET = {"NUMBA_DISABLE_JIT": "1"}  # quimb would compile for longer than it works
LOPSIDED_TIME = 1.0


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
    opsvc.save(lopsided(), folder / "lopsided.npz")
    return folder


def point_of(name):
    """The time, MCTDH's autocorrelation then, and that run's tolerance."""
    run = expected(RUNS / name / "expected.json")
    time, real, imaginary = run["auto"][POINTS[name]]
    return time * FEMTOSECOND, complex(real, imaginary), run["tolerance"]


def calls_for(code):
    calls = {
        f"level of {name}": f"ground_state('{name}.npz')" for name in ("h", "lopsided") if code in ("qutip", "quimb")
    }
    if code in PROPAGATING:
        times = {name: point_of(name)[0] for name in POINTS if (code, name) in RERUNS}
        for name, time in (times | {"lopsided": LOPSIDED_TIME}).items():
            calls[name] = f"autocorrelation('{name}.npz', {time / 4}, 4)"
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


@pytest.mark.parametrize("code", ["qutip", "quimb"])
def test_the_ground_state_is_the_dense_operators(code, results, lowest_level):
    assert results(code)["level of h"] == pytest.approx(lowest_level, abs=5e-8)  # 0.01 cm⁻¹
    assert results(code)["level of lopsided"] == pytest.approx(np.linalg.eigvalsh(lopsided().to_dense())[0])


@pytest.mark.parametrize(("code", "name"), RERUNS)
def test_the_autocorrelation_is_mctdhs(code, name, results):
    _, wanted, tolerance = point_of(name)
    assert results(code)[name] == pytest.approx(wanted, abs=tolerance)


@pytest.mark.parametrize("code", PROPAGATING)
def test_a_complex_operator_and_start_are_taken_the_right_way_round(code, results):
    sop = lopsided()
    a, b, c = (mode.initial for mode in sop.modes)
    start = np.kron(np.kron(a, b), c)
    wanted = start.conj() @ expm_multiply(-1j * LOPSIDED_TIME * sop.to_dense(), start)
    assert results(code)["lopsided"] == pytest.approx(wanted, abs=1e-5)


def test_the_readmes_example_gives_what_spectrum_does(folder):
    (script,) = (text for note, _, text in BLOCK.findall((ROOT / "README.md").read_text()) if "renormalizer" in note)
    done = subprocess.run([PEER_PYTHON, "-c", script], cwd=folder, capture_output=True, text=True, check=True)
    wanted = opsvc.spectrum(opsvc.load(SAMPLES / "pyrazine4.op"), state=2, from_state=0, until="10,au")
    assert complex(done.stdout) == pytest.approx(wanted.autocorrelation[-1], abs=1e-3)
