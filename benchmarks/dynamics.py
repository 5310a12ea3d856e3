"""`spectrum` on 24-mode pyrazine: its time beside TeNPy's, and its convergence beside a larger bond.

`python -m benchmarks.dynamics OUT.svg` draws the manual's figure of what freezing and a cut do.
"""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import opsvc
from benchmarks.harness import PEER_PYTHON, Row, seconds
from opsvc.base.notes import WAVENUMBERS
from opsvc.plots import rendered
from opsvc.plots.style import BLUE, ORANGE

PYRAZINE = Path(__file__).parent.parent / "samples/pyrazine24.op"
S2_BAND = {"state": 2, "from_state": 0, "until": 100}
_STEPS = 100  # of 0.5 fs, which give 100 fs as the operator is real
_TENPY = """
import sys, time, numpy as np, opsvc, tenpy, threadpoolctl
model, state = opsvc.to_tenpy(opsvc.load(sys.argv[1]), state=2, from_state=0, order="auto")
threadpoolctl.threadpool_limits(1)
engine = tenpy.SingleSiteTDVPEngine(state, model, {"dt": 20.67, "N_steps": 5, "max_dt": np.inf})
engine.run()
start = time.perf_counter()
engine.run()
print((time.perf_counter() - start) / 5)
"""


def rows(folder: Path) -> Iterator[Row]:
    h, start = opsvc.load(PYRAZINE), time.perf_counter()
    usual = opsvc.spectrum(h, **S2_BAND)
    taken = time.perf_counter() - start
    if PEER_PYTHON.exists():
        done = subprocess.run([PEER_PYTHON, "-c", _TENPY, PYRAZINE], capture_output=True, text=True, check=True)
        theirs = _STEPS * float(done.stdout)
        beside = f"TeNPy {seconds(theirs)}, from 5 of {_STEPS} steps"
        yield Row(
            "100 fs at bond 16, with its check", seconds(taken), beside, f"{taken / theirs:.2f}", "≤ 1", taken <= theirs
        )
    change = np.abs(opsvc.spectrum(h, max_bond=32, **S2_BAND).autocorrelation - usual.autocorrelation).max()
    ratio = change / usual.convergence
    yield Row(
        "The change to bond 32", f"{change:.2g}", f"stated {usual.convergence:.2g}", f"{ratio:.2f}", "≤ 1", ratio <= 1
    )


def draw(path: Path) -> None:
    h = opsvc.load(PYRAZINE)
    frozen = opsvc.freeze(h, [mode.name for mode in h.modes if mode.name not in ("el", "v10a", "v6a", "v1", "v9a")])
    others = {"20 modes frozen": frozen, "cut to 100 rows": opsvc.prune(h, max_terms=100, weight=0.5)}
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for axes, (label, other) in zip(figure.subplots(1, 2, sharex=True, sharey=True), others.items()):
        result = opsvc.compare(h, other, max_bond=16, **S2_BAND)
        for spectrum, name, colour in zip(result.spectra, ("24 modes, 190 rows", label), (BLUE, ORANGE)):
            axes.plot(spectrum.energies * WAVENUMBERS, spectrum.intensities, color=colour, label=name)
        title = f"autocorrelations differ by {result.autocorrelation_difference:.2g}"
        axes.set(xlim=(10_000, 24_000), xlabel="energy / cm⁻¹", yticks=[], title=title)
        axes.legend(loc="upper left")
    path.write_bytes(rendered(figure, path))


if __name__ == "__main__":
    draw(Path(sys.argv[1]))
