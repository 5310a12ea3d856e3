"""Builds the Dockerfile with buildah, and serves from the image. It needs root, but no engine and no registry.

The base image is a stand-in under the same tag: this machine's Debian release with its Python, from debootstrap.
"""

import json
import os
import re
import shutil
import signal
import ssl
import subprocess
import sys
import tempfile
from ast import literal_eval
from contextlib import suppress
from pathlib import Path
from platform import freedesktop_os_release

import httpx
import psutil
from service_checks import check_service, free_port, wait

import opsvc

ROOT = Path(__file__).resolve().parents[1]
USER = 10001


def output(*command):
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}"
    return done.stdout.strip()


def bootstrap(folder):
    """A Debian with Python, whose pip uses this machine's index and trusts its certificates."""
    release = freedesktop_os_release()["VERSION_CODENAME"]
    mirrors = output("apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", f"Codename: {release}")
    assert mirrors, "apt knows no Debian mirror; run apt-get update"
    packages = "--include=python3-venv,python-is-python3"
    output("debootstrap", "--variant=minbase", packages, release, folder, mirrors.split()[0])
    for unused in ("var/cache/apt", "var/lib/apt/lists", "usr/share/doc", "usr/share/locale"):
        shutil.rmtree(folder / unused)  # the vfs driver copies the whole tree at each stage

    pip = dict(line.split("=", 1) for line in output(sys.executable, "-m", "pip", "config", "list").splitlines())

    def configured(name):
        keys = (f"{section}.{name}" for section in (":env:", "install", "global"))
        return next((literal_eval(pip[key]) for key in keys if key in pip), None)

    shutil.copy(configured("cert") or ssl.get_default_verify_paths().cafile, folder / "etc/pip.pem")
    settings = {name: configured(name) for name in ("index-url", "trusted-host", "proxy", "default-timeout")}
    lines = [f"{name} = {value}" for name, value in settings.items() if value]
    (folder / "etc/pip.conf").write_text("\n".join(["[global]", "cert = /etc/pip.pem", *lines, ""]))


def build(buildah):
    """Returns the image's configuration."""
    (base,) = set(re.findall(r"(?m)^FROM (\S+)", (ROOT / "Dockerfile").read_text()))
    container = output(*buildah, "from", "scratch")
    bootstrap(Path(output(*buildah, "mount", container)))
    output(*buildah, "config", "--env", "PATH=/usr/local/bin:/usr/sbin:/usr/bin", container)
    output(*buildah, "commit", "--quiet", "--rm", container, f"docker.io/library/{base}")
    # Only Docker's format keeps a HEALTHCHECK.
    output(*buildah, "build", "--isolation=chroot", "--format=docker", "--pull-never", "--tag=opsvc", ROOT)
    return json.loads(output(*buildah, "inspect", "--type=image", "opsvc"))["Docker"]["config"]


def serve(buildah, config):
    container, port = output(*buildah, "from", "--pull-never", "opsvc"), free_port()
    # A chroot shares this machine's network, so the service is kept to loopback.
    variables = [f"--env=OPSVC_PORT={port}", "--env=OPSVC_HOST=127.0.0.1"]
    run = [*buildah, "run", "--isolation=chroot", *variables, container, "--"]
    kind, health_check = config["Healthcheck"]["Test"]
    assert kind == "CMD-SHELL"

    def healthy():
        return subprocess.run([*run, "sh", "-c", health_check], capture_output=True).returncode == 0

    assert not healthy(), "the health check passes without a service"
    runner = psutil.Popen([*run, *config["Cmd"]], stdin=subprocess.DEVNULL)
    try:
        wait(lambda: runner.poll() is not None or healthy(), "the health check")
        assert runner.poll() is None, "the image's command ended"
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as http:
            check_service(http, opsvc.smi(opsvc.load(ROOT / "samples/pyrazine24.op")).smi)
        (service,) = (process for process in runner.children(recursive=True) if process.name() == "opsvc")
        assert set(service.uids()) == set(service.gids()) == {USER}
        output(*run, "test", "-s", "/data/jobs.sqlite")
        service.send_signal(signal.SIGTERM)
        assert runner.wait(30) == 0
    finally:
        with suppress(psutil.NoSuchProcess):
            for process in [*runner.children(recursive=True), runner]:
                process.kill()
    size = output(*run, "du", "-s", "--apparent-size", "--block-size=MB", "/opt/opsvc").split()[0]
    print(f"The image adds {size} to its base, and serves as user {USER}.")


if __name__ == "__main__":
    assert os.geteuid() == 0, "debootstrap needs root"
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        scratch.chmod(0o755)
        buildah = ["buildah", "--storage-driver=vfs", f"--root={scratch}/store", f"--runroot={scratch}/run"]
        serve(buildah, build(buildah))
