"""A user's program checks under mypy's strict mode, and its mistakes are found."""

import subprocess
import sys
from importlib.util import find_spec

import pytest

from tests.support import ROOT, need

# In strict mode, an ignore that is not needed is an error too.
PROGRAM = """
from typing import assert_type

import numpy as np

import opsvc

h = opsvc.load("h.op")
assert_type(opsvc.to_mpo(h), opsvc.MPO)
assert_type(opsvc.prune(h, max_terms=len(h.terms) // 2), opsvc.SOP)
print(h.modes[0].name, opsvc.compress(h).ranks, h.factors[0][0].shape, h.to_sparse().toarray())
opsvc.save(h, "h.npz")
opsvc.SOP.from_products(h.modes, [(1.0, {"a": [1, -1], "b": np.eye(2), "c": h.factors[0][0]})])

stored = opsvc.load("h.npz")
assert isinstance(stored, opsvc.MPO)
print(stored.bonds, opsvc.compress(stored))

h.mode  # type: ignore[union-attr]
h.factors[0][0].shap  # type: ignore[union-attr]
opsvc.to_mpo(h, max_bond="4")  # type: ignore[arg-type]
opsvc.to_mps  # type: ignore[attr-defined]
"""


@pytest.mark.slow
def test_a_program_checks(tmp_path):
    need(find_spec("mypy"), "mypy")
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "program.py"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
