"""Uses opsvc at one end of the versions that it allows, and compares the results with the checkout's.

lowest: each dependency at the bound that pyproject.toml declares. What those depend on is left at its newest, as for
a user who has pinned one of ours.
newest: the newest Python, from conda-forge unless it is on the PATH, with the newest dependencies.
"""

import json
import os
import re
import shutil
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
INSTALLED = ["env/bin/opsvc"]
NEWEST_PYTHON = "3.15"


def output(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}{done.stderr}"
    return done.stdout


def install_lowest():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["cluster"]
    assert all(re.fullmatch(r"[^<>=]+>=[\d.]+", line) for line in declared), "each needs a lower bound, and no other"
    pins = [line.replace(">=", "==") for line in declared]
    output(sys.executable, "-m", "venv", "--without-pip", "env")
    output(sys.executable, "-m", "pip", "--python", "env", "install", "-q", "--no-compile", ROOT, *pins)


def install_newest():
    python = shutil.which(f"python{NEWEST_PYTHON}")
    if python is None:
        assert shutil.which("micromamba"), f"this check needs python{NEWEST_PYTHON}, or micromamba to install it"
        output(
            "micromamba",
            "create",
            "-qy",
            "-p",
            Path("python").resolve(),
            "-c",
            "conda-forge",
            f"python={NEWEST_PYTHON}",
        )
        python = "python/bin/python"
    output(python, "-m", "venv", "env")
    output("env/bin/pip", "install", "-q", "--no-compile", f"{ROOT}[cluster]")


def smi(program, *arguments):
    return json.loads(output(*program, "smi", "--json", *arguments))["smi"]


def check_commands(expected):
    assert "compress" in output(*INSTALLED, "--help")
    for command in (*COMMANDS, "serve", "samples"):
        assert f"opsvc {command}" in output(*INSTALLED, command, "--help")
    misuse = subprocess.run([*INSTALLED, "smi", "--no-such-flag"], capture_output=True, text=True)
    assert misuse.returncode == 2 and "--no-such-flag" in misuse.stderr, misuse.stderr

    assert_same_smi(smi(INSTALLED, SAMPLE, "--plot", "smi.png"), expected)
    assert Path("smi.png").read_bytes().startswith(b"\x89PNG")
    levels = [
        output(*program, "levels", "--json", ROOT / "samples/henon-heiles.op") for program in (INSTALLED, CHECKOUT)
    ]
    np.testing.assert_allclose(*(json.loads(document)["levels"] for document in levels), rtol=1e-9)
    output(*CHECKOUT, "compress", SAMPLE, "-o", "checkout.json")
    output(*INSTALLED, "compress", SAMPLE, "-o", "installed.json", "--plot", "weights.svg")
    assert "<svg" in Path("weights.svg").read_text()
    output(*INSTALLED, "convert", SAMPLE, "-o", "installed.npz")
    # The signs of NSPOs are free, so operators are compared by their SMI.
    assert_same_smi(smi(CHECKOUT, "installed.json"), smi(CHECKOUT, "checkout.json"))
    np.testing.assert_allclose(smi(CHECKOUT, "installed.npz"), expected, rtol=0, atol=1e-9)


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
        service = start(stack, *INSTALLED, "serve", f"--port={port}", OPSVC_ROOT_PATH="/prefix", OPSVC_DATA_DIR="store")
        wait(lambda: listens(port), "the service")
        http = stack.enter_context(httpx.Client(base_url=url, trust_env=False, timeout=60))
        check_service(http, expected)
        assert http.get("/openapi.json").json().get("servers") == [{"url": "/prefix"}]
        assert_same_smi(smi(INSTALLED, SAMPLE, "--server", url), expected)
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
        assert_same_smi(smi(INSTALLED, SAMPLE, "--scheduler", address), expected)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # only what is imported gets compiled, and only once
        {"lowest": install_lowest, "newest": install_newest}[sys.argv[1]]()
        expected = smi(CHECKOUT, SAMPLE)
        for check in (check_commands, check_served, check_cluster):
            check(expected)
    print(f"The {sys.argv[1]} versions give the same results.")
