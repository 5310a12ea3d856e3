"""Installs the lowest version of each dependency that pyproject.toml declares, and uses opsvc with them.

What those depend on is left at its newest, as for a user who has pinned one of ours.
"""

import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import tomllib
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
from service_checks import assert_same_smi, check_service, free_port, wait

from opsvc.tasks import COMMANDS

ROOT = Path(__file__).resolve().parents[1]
SAMPLE = ROOT / "samples/pyrazine24.op"
CHECKOUT = [sys.executable, "-m", "opsvc"]
LOWEST = ["env/bin/opsvc"]


def output(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}{done.stderr}"
    return done.stdout


def install():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["cluster"]
    assert all(re.fullmatch(r"[^<>=]+>=[\d.]+", line) for line in declared), "each needs a lower bound, and no other"
    pins = [line.replace(">=", "==") for line in declared]
    output(sys.executable, "-m", "venv", "--without-pip", "env")
    output(sys.executable, "-m", "pip", "--python", "env", "install", "-q", "--no-compile", ROOT, *pins)


def smi(program, *arguments):
    return json.loads(output(*program, "smi", "--json", *arguments))["smi"]


def check_commands(expected):
    assert "compress" in output(*LOWEST, "--help")
    for command in (*COMMANDS, "serve", "samples"):
        assert f"opsvc {command}" in output(*LOWEST, command, "--help")
    misuse = subprocess.run([*LOWEST, "smi", "--no-such-flag"], capture_output=True, text=True)
    assert misuse.returncode == 2 and "--no-such-flag" in misuse.stderr, misuse.stderr

    assert_same_smi(smi(LOWEST, SAMPLE, "--plot", "smi.png"), expected)
    assert Path("smi.png").read_bytes().startswith(b"\x89PNG")
    output(*CHECKOUT, "compress", SAMPLE, "-o", "checkout.json")
    output(*LOWEST, "compress", SAMPLE, "-o", "lowest.json", "--plot", "weights.svg")
    assert "<svg" in Path("weights.svg").read_text()
    output(*LOWEST, "convert", SAMPLE, "-o", "lowest.npz")
    # The signs of NSPOs are free, so operators are compared by their SMI.
    assert_same_smi(smi(CHECKOUT, "lowest.json"), smi(CHECKOUT, "checkout.json"))
    np.testing.assert_allclose(smi(CHECKOUT, "lowest.npz"), expected, rtol=0, atol=1e-9)


def start(stack, *command, **variables):
    process = stack.enter_context(subprocess.Popen(command, env=os.environ | variables))
    stack.callback(process.terminate)
    return process


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def check_served(expected):
    port = free_port()
    url = f"http://127.0.0.1:{port}/prefix"
    with ExitStack() as stack:
        service = start(stack, *LOWEST, "serve", f"--port={port}", OPSVC_ROOT_PATH="/prefix", OPSVC_DATA_DIR="store")
        wait(lambda: listens(port), "the service")
        http = stack.enter_context(httpx.Client(base_url=url, trust_env=False, timeout=60))
        check_service(http, expected)
        assert http.get("/openapi.json").json().get("servers") == [{"url": "/prefix"}]
        assert_same_smi(smi(LOWEST, SAMPLE, "--server", url), expected)
    assert service.returncode == 0


def check_cluster(expected):
    port = free_port()
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"],
    )
    with ExitStack() as stack:
        quiet = {"DASK_LOGGING__DISTRIBUTED": "error"}
        start(stack, "env/bin/dask", "scheduler", f"--port={port}", *local, **quiet)
        wait(lambda: listens(port), "the scheduler")
        start(stack, "env/bin/dask", "worker", address, "--nthreads=1", "--no-nanny", *local, **quiet)
        assert_same_smi(smi(LOWEST, SAMPLE, "--scheduler", address), expected)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # only what is imported gets compiled, and only once
        install()
        expected = smi(CHECKOUT, SAMPLE)
        for check in (check_commands, check_served, check_cluster):
            check(expected)
    print("The lowest versions give the same results.")
