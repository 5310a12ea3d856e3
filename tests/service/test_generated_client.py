"""A client that openapi-python-client makes from /openapi.json, with nothing of ours."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import opsvc
from benchmarks.harness import PEER_PYTHON
from opsvc.tasks import COMMANDS
from tests.support import close, need, op_text

GENERATOR = PEER_PYTHON.with_name("openapi-python-client")
ROWS = "0.01 |1 KE\n0.005 |1 q^2\n0.02 |2 KE\n0.01 |2 q^2\n0.03 |3 KE\n0.015 |3 q^2\n0.002 |1 q |3 q"
OP = op_text(ROWS, "x y z")


def normal_frequencies():
    roots = np.sqrt([0.01, 0.02, 0.03])
    hessian = np.array([[0.01, 0, 0.002], [0, 0.02, 0], [0.002, 0, 0.03]])
    return np.sqrt(np.linalg.eigvalsh(roots[:, None] * hessian * roots))


def output(*command, cwd):
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_a_generated_client_runs_every_command_and_a_job(server, tmp_path):
    need(GENERATOR.exists(), "openapi-python-client in the peers' environment (make peers)")
    (tmp_path / "openapi.json").write_bytes(server.http.get("/openapi.json").content)
    (tmp_path / "settings.json").write_text('{"post_hooks": []}')  # they only format the code
    flags = "--path openapi.json --config settings.json --meta none --output-path generated --fail-on-warning"
    output(GENERATOR, "generate", *flags.split(), cwd=tmp_path)

    requests = {name: {"op": OP, "points": 7} for name in COMMANDS}
    requests["levels"] |= {"points": "auto", "count": 2}
    requests["compare"]["other"] = OP.replace("0.002", "0.003")
    (tmp_path / "requests.json").write_text(json.dumps(requests))
    script = shutil.copy(Path(__file__).with_name("generated_client_user.py"), tmp_path)
    parsed = json.loads(output(PEER_PYTHON, script, server.url, "requests.json", cwd=tmp_path))

    for name, request in requests.items():
        assert parsed[name][1] == server.http.post(f"/v1/{name}", json=request).json(), name
    assert parsed["job"] == parsed["layout"] and parsed["job"][0] == "LayoutDocument"
    assert parsed["job"][1]["tree"] and parsed["job"][1]["order"][1] != "y"  # the coupled modes are neighbours
    assert (parsed["deleted"][1]["status"], parsed["gone"][1]["code"]) == ("done", "not-found")
    frequencies = normal_frequencies()
    for name in ("levels", "form"):
        close(parsed[name][1]["levels"], frequencies.sum() / 2 + np.array([0, frequencies[0]]), 1e-7)
    (tmp_path / "h.op").write_text(OP)
    for name in ("direct.npz", "job.npz"):
        close(opsvc.load(tmp_path / name).to_dense(), opsvc.load(tmp_path / "h.op", points=7).to_dense())
