"""Batches and the service, started as the installed script is, from awkward folders."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.servers import PYRAZINE, Server
from tests.support import ROOT

pytestmark = pytest.mark.slow

SHADOWED = ("random", "numpy", "signal", "socket", "multiprocessing", "sitecustomize", "opsvc")
TRAP = "open(__file__ + '.ran', 'w').close()\nraise SystemExit('imported from the current folder')\n"


@pytest.fixture
def script(tmp_path):
    """Beside it is a copy of the package, which only the script's own import path leads to."""
    shutil.copytree(ROOT / "opsvc", tmp_path / "bin/opsvc")
    for data in ("grammars", "samples"):
        shutil.copytree(ROOT / data, tmp_path / "bin" / data)
    with (tmp_path / "bin/opsvc/workers/processes.py").open("a") as source:
        source.write(f"\nprint(os.getpid(), file=open({str(tmp_path / 'importers')!r}, 'a'), flush=True)\n")
    (tmp_path / "bin/main").write_text("from opsvc.cli import main\nif __name__ == '__main__':\n    main()\n")
    return tmp_path / "bin/main"


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "work").mkdir()
    for name in "ab":
        (folder / f"{name}.op").write_text(PYRAZINE)
    return folder


def set_traps(folder):
    for name in SHADOWED:
        (folder / f"{name}.py").write_text(TRAP)


def batch(command, folder):
    arguments = ["smi", "a.op", "b.op", "--out-dir", "out"]
    done = subprocess.run([*command, *arguments], cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert [json.loads((folder / f"out/{name}.json").read_text())["format"] for name in "ab"] == ["opsvc.smi"] * 2


@pytest.mark.parametrize("flags", [[], ["-E"]], ids=["plain", "ignoring variables"])
def test_a_batch_imports_our_package_and_nothing_from_the_current_folder(script, folder, flags):
    set_traps(folder)
    batch([sys.executable, *flags, script], folder)
    assert not list(folder.glob("*.ran"))
    assert len(set((folder.parent / "importers").read_text().split())) > 1


def test_nor_does_the_service(script, folder):
    set_traps(folder)
    with Server(folder, [sys.executable, script]) as server:
        assert server.http.post("/v1/smi", json={"op": PYRAZINE}).status_code == 200
        assert str(server.workers()[0].ppid()) in (folder.parent / "importers").read_text().split()
    assert not list(folder.glob("*.ran"))


def test_a_long_tmpdir(script, folder, monkeypatch):
    (temporary := folder / ("é" * 60)).mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    batch([sys.executable, script], folder)
    with Server(folder, [sys.executable, script]) as server:
        assert server.http.post("/v1/smi", json={"op": PYRAZINE}).status_code == 200
        server.process.terminate()
        assert server.process.wait(60) == 0
    assert not list(temporary.iterdir())


def test_workers_start_afresh_where_no_folder_can_hold_a_socket(script, folder):
    set_traps(folder)
    script.write_text("from opsvc.workers import launching\nlaunching._LONGEST_PARENT = 0\n" + script.read_text())
    batch([sys.executable, script], folder)
    assert not list(folder.glob("*.ran"))
