"""What several test modules share: small files, the reference data, and the command as a process."""

import json
import os
import signal
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

import opsvc
from opsvc import tasks
from opsvc.base.options import InputOptions
from opsvc.base.text.files import Bundle, Text
from opsvc.operators.matrices import dense

ROOT = Path(__file__).resolve().parents[1]
SAMPLES = ROOT / "samples"
SHARED = ROOT.parent / "shared"
COMMAND = [sys.executable, "-m", "opsvc"]


def need(present, what):
    """Skip without something that is not Python; in CI, fail."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not there")
    return present


def shared(pattern):
    """Parameters for the matching reference files, or one that skips or fails for their absence."""
    found = sorted(SHARED.glob(pattern))
    names = [path.parent.name if path.name == "expected.json" else path.name.split(".")[0] for path in found]
    return [pytest.param(path, id=name) for path, name in zip(found, names)] or [SHARED / pattern]


def expected(path):
    need(path.exists(), "the reference data in ../shared")
    return json.loads(path.read_text())


def load_case(path):
    values = expected(path)
    file, *flags = values["args"]
    options = {} if not flags else {"inp": path.parent / flags[1]} if flags[0] == "--inp" else {"points": int(flags[1])}
    return opsvc.load(path.parent / file, **options)


def section(kind, body):
    return f"{kind}-SECTION\n{body}\nend-{kind.lower()}-section\n"


def op_text(rows, modes="x", parameters=None, labels=None):
    """The Hamiltonian comes first, so the first row is in line 3."""
    text = section("HAMILTONIAN", f"modes | {' | '.join(modes.split())}\n{rows}")
    return text + "".join(section(kind, body) for kind, body in (("PARAMETER", parameters), ("LABELS", labels)) if body)


def read(op=None, inp=None, files=None, **options):
    texts = (None if text is None else Text(name, text) for name, text in (("h.op", op), ("h.inp", inp)))
    return tasks.read(tasks.Input(*texts, Bundle(files or {}), InputOptions(**options)))


def matrix(cell, basis, **more):
    """The matrix of one cell on one basis, with the grid and the warnings."""
    files = more.pop("files", None)
    sop = read(op_text(f"1.0 | {cell}", **more), basis={"x": basis}, files=files)
    (term,) = sop.terms
    return sop.coefficients[0] * dense(sop.factors[0][term[0][1] if term else 0]), sop.modes[0].grid, sop.warnings


def refusal(*arguments, **options):
    with pytest.raises(opsvc.OpsvcError) as caught:
        read(*arguments, **options)
    return caught.value


def warned(result, *words):
    return any(all(word in text for word in words) for text in result.warnings)


def close(first, second, tolerance=1e-12):
    """Relative to the norm of the second."""
    assert np.shape(first) == np.shape(second)
    assert np.linalg.norm(np.subtract(first, second)) <= tolerance * np.linalg.norm(second)


def invoke(*arguments, stdin=None, cwd="."):
    """A command in this process, which spares the half second that one takes to start."""
    from typer.testing import CliRunner

    from opsvc.cli.commands import app

    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        with chdir(cwd):
            done = CliRunner().invoke(app, list(map(str, arguments)), stdin, prog_name="opsvc", catch_exceptions=False)
    finally:
        signal.signal(signal.SIGINT, on_interrupt)
    return subprocess.CompletedProcess(arguments, done.exit_code, done.stdout, done.stderr)


def run(*arguments, stdin=None, cwd=None, **environment):
    """A command in a process of its own."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        input=stdin,
        cwd=cwd,
        env=os.environ | environment,
        timeout=120,
    )
