"""MPO construction, beside other codes."""

from __future__ import annotations

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

import opsvc
from benchmarks import inputs
from benchmarks.harness import OPSVC, PEER_PYTHON, ROOT, SHARED, Row, best, loaded, model, process, seconds
from opsvc.base.notes import WAVENUMBERS
from opsvc.operators.matrices import dense

# Renormalizer's default, qr, is left out: it does not finish this operator in nine minutes.
_PEERS = (
    ("renormalizer", "Hopcroft-Karp", 3),
    ("block2", "FastBipartite", None),
    ("block2", "FastBlockedSVD", None),
)


def _peer(script: str, folder: Path, *arguments: object) -> object:
    command = [PEER_PYTHON, ROOT / "benchmarks/peers" / script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder, timeout=240)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def rows(folder: Path) -> Iterator[Row]:
    sop = loaded(inputs.force_field(24, 10_000), folder, points=11)
    bonds, ours = opsvc.to_mpo(sop).bonds, best(lambda: opsvc.to_mpo(sop))
    terms = [[c, [[k, sop.labels[k][f]] for k, f in term]] for c, term in zip(sop.coefficients.tolist(), sop.terms)]
    matrices = {
        label: dense(f).tolist() for own in zip(sop.labels, sop.factors) for label, f in zip(*own) if label != "1"
    }
    (folder / "terms.json").write_text(json.dumps({"count": 24, "size": 11, "terms": terms, "matrices": matrices}))
    for code, algorithm, least in _PEERS:
        theirs, other = _peer("build_mpo.py", folder, code, algorithm, "terms.json")
        met = all(a <= b for a, b in zip(bonds, other, strict=True)) and theirs / ours >= (least or 0)
        yield Row(
            "24 modes, 10,000 terms",
            f"{seconds(ours)}, bonds sum to {sum(bonds)}",
            f"{code} ({algorithm}) {seconds(theirs)}, {sum(other)}",
            f"{theirs / ours:.2f} × faster",
            "no larger bond" + f", ≥ {least}" * bool(least),
            met,
        )
    if SHARED.is_dir():
        found = process(*OPSVC, "convert", SHARED / "models/polyene39.op", "--points", 11, "-o", folder / "h.npz")
        yield Row("`polyene39` to .npz, command", seconds(*found), target="seconds", met=found[0] < 10)
        opsvc.save(model("acetonitrile12"), folder / "h.npz")
        energy = WAVENUMBERS * _peer("ground_state.py", folder, "h.npz")
        yield Row(
            "`acetonitrile12`: zero-point energy by quimb's DMRG",
            f"{energy:.3f} cm⁻¹",
            "published 9837.41",
            "",
            "within 0.1",
            abs(energy - 9837.41) <= 0.1,
        )
