"""Timing, peak memory, and the table."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import opsvc

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
PEER_PYTHON = ROOT / ".venv-peers/bin/python"
OPSVC = [sys.executable, "-m", "opsvc"]
# A child starts with its parent's peak memory, so a small process in between takes the measurement.
_MEASURE = """import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


@dataclass(frozen=True)
class Row:
    """`met` is None where there is no target."""

    work: str
    ours: str
    beside: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None


def best(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def process(*command: object, repeats: int = 1) -> tuple[float, float]:
    """The least wall time of a whole process, and its peak memory in MB."""
    found = []
    for _ in range(repeats):
        done = subprocess.run([sys.executable, "-c", _MEASURE, *map(str, command)], capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        wall, peak = map(float, done.stdout.split())
        found.append((wall, peak * (1e-6 if sys.platform == "darwin" else 1.024e-3)))
    return min(found)


def release(folder: Path, commit: str = "c15a691") -> list[str]:
    """The command `opsvc` of a released commit, unpacked into the folder."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return ["env", f"PYTHONPATH={folder}", sys.executable, "-P", "-m", "opsvc"]


def seconds(value: float, memory: float | None = None) -> str:
    text = f"{value:.3g} s" if value >= 0.9995 else f"{1000 * value:.3g} ms"
    return text if memory is None else f"{text}, {memory:,.0f} MB"


def loaded(text: str, folder: Path, **options: object) -> opsvc.SOP:
    (folder / "h.op").write_text(text)
    return opsvc.load(folder / "h.op", **options)


def model(name: str) -> opsvc.SOP:
    return opsvc.load(SHARED / f"models/{name}.op", points=11)


def show(title: str, rows: Iterable[Row]) -> bool:
    """Print the rows as they come, as a Markdown table. Says whether all targets were met."""
    print(f"\n### {title}\n\n| Work | opsvc | Beside it | Ratio | Target |\n|---|---|---|---|---|", flush=True)
    met = True
    for row in rows:
        target = row.target + " **missed**" * (row.met is not None and not row.met)
        print(f"| {row.work} | {row.ours} | {row.beside} | {row.ratio} | {target} |", flush=True)
        met = met and (row.met is None or bool(row.met))
    return met
