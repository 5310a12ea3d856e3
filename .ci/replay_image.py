"""Checks the Dockerfile without a Docker engine.

Its instructions are carried out one by one under a scratch folder, with the system's Python in place of
the base image. The command then runs with the image's variables alone and, when this runs as root, as
the image's user. It must pass its own health check, serve the page, and finish a request and a job.
"""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import httpx

ROOT = Path(__file__).resolve().parents[1]
IS_ROOT = os.geteuid() == 0


def build(scratch):
    """Returns the image's variables, and its last USER, HEALTHCHECK and CMD."""
    (scratch / "bin").mkdir()
    (scratch / "bin/python").symlink_to("/usr/bin/python3")
    variables, last = {"PATH": f"{scratch}/bin:/usr/bin:/bin"}, {}
    for line in (ROOT / "Dockerfile").read_text().splitlines():
        word, _, rest = re.sub(r'(?<=[ ="])/(opt|src|data)\b', rf"{scratch}/\1", line).partition(" ")
        if word == "COPY" and not rest.startswith("--from"):
            *sources, target = rest.split()
            Path(target if target.endswith("/") else Path(target).parent).mkdir(parents=True, exist_ok=True)
            subprocess.run(["cp", "-r", *sources, target], cwd=ROOT, check=True)
        elif word == "COPY":  # only this reaches the final stage
            shutil.rmtree(scratch / "src")
        elif word == "RUN":
            command = rest if IS_ROOT else re.sub(r"-[og] \d+", "", rest)
            subprocess.run(command, shell=True, check=True, env=os.environ | variables, cwd=scratch)
        elif word == "ENV":
            variables |= dict(pair.replace("$PATH", variables["PATH"]).split("=") for pair in shlex.split(rest))
        elif word in ("USER", "HEALTHCHECK", "CMD"):
            last[word] = rest
        else:
            assert word in ("", "#", "FROM", "ARG", "VOLUME", "EXPOSE"), f"{word} is not replayed"
    return variables, last


def wait(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "the service did not get there"
        time.sleep(0.2)


def main(scratch):
    scratch.chmod(0o755)
    variables, last = build(scratch)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    user, group = map(int, last["USER"].split(":"))
    assert user != 0
    settings = {"env": variables | {"OPSVC_PORT": str(port), "OPSVC_HOST": "127.0.0.1"}, "cwd": "/"}
    settings |= {"user": user, "group": group, "extra_groups": []} if IS_ROOT else {}

    def healthy():
        check = last["HEALTHCHECK"].partition("CMD ")[2]
        return subprocess.run(check, shell=True, capture_output=True, **settings).returncode == 0

    assert not healthy()
    service = subprocess.Popen(json.loads(last["CMD"]), **settings)
    try:
        wait(healthy)
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as http:
            assert http.get("/").is_success and http.get("/page/main.js").is_success
            request = {"op": http.get("/page/samples.json").json()["pyrazine24.op"]}
            direct = http.post("/v1/smi", json=request).json()
            job = http.post("/v1/smi", json=request, headers={"Prefer": "respond-async"}).headers["location"]
            wait(lambda: http.get(job).json()["status"] == "done")
            assert http.get(f"{job}/result").json() == direct and len(direct["smi"]) == 25
    finally:
        service.terminate()
        assert service.wait(30) == 0
    size = sum(path.stat().st_size for path in (scratch / "opt").rglob("*") if path.is_file() and not path.is_symlink())
    print(f"The Dockerfile's steps add {size / 1e6:.0f} MB, and serve as {f'user {user}' if IS_ROOT else 'this user'}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
