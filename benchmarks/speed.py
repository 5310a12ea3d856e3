"""Speed and scale."""

from __future__ import annotations

import json
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import opsvc
from benchmarks import baseline, inputs
from benchmarks.harness import OPSVC, ROOT, SHARED, Row, best, loaded, model, process, seconds
from benchmarks.routes import by_route, chosen


def _peak(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _engine(name: str, sop: opsvc.SOP, least: int) -> Iterator[Row]:
    tracemalloc.start()  # costs nothing beside arrays of this size
    start = time.perf_counter()
    wanted = baseline.smi(sop)
    plain, memory = time.perf_counter() - start, tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    np.testing.assert_allclose(opsvc.smi(sop).smi, wanted, atol=1e-10)
    ours, beside = best(lambda: opsvc.smi(sop), 30), f"baseline {seconds(plain, memory)}"
    yield Row(
        f"SMI of {name}, engine",
        seconds(ours, _peak(lambda: opsvc.smi(sop))),
        beside,
        f"{plain / ours:.0f} × faster",
        f"≥ {least}",
        plain / ours >= least,
    )
    gram = best(lambda: by_route(sop, "gram"), 1)
    yield Row("the same on our Gram route", seconds(gram), beside, f"{plain / gram:.1f} × faster")


def _bare_loop(path: Path) -> list[float]:
    values = []
    with path.open() as stream:
        for line in stream:
            parts = line.split("|")
            if len(parts) > 1 and line[0] != "m":
                values.append(float(parts[0].replace("d", "e")))
    return values


def rows(folder: Path) -> Iterator[Row]:
    if SHARED.is_dir():
        yield from _engine("`ethylene12`", model("ethylene12"), 50)
    yield from _engine("24 modes, 4,000 quartic terms", loaded(inputs.force_field(24, 4000), folder), 500)

    path = folder / "h.op"
    path.write_text(inputs.force_field(48, 50_000))
    ours, bare = best(lambda: opsvc.load(path)), best(lambda: _bare_loop(path))
    yield Row(
        "`opsvc.load` of 50,000 rows",
        seconds(ours, _peak(lambda: opsvc.load(path))),
        f"bare loop {seconds(bare)}",
        f"{ours / bare:.1f} ×",
        "≤ 12",
        ours <= 12 * bare,
    )

    whole = process(*OPSVC, "smi", ROOT / "samples/pyrazine24.op", repeats=9)
    imports = process(sys.executable, "-c", "import numpy, scipy.linalg, scipy.sparse, lark, pydantic", repeats=9)
    yield Row(
        "`opsvc smi` on pyrazine, process",
        seconds(*whole),
        f"imports {seconds(*imports)}",
        f"{whole[0] / imports[0]:.2f} ×",
        "≤ 2",
        whole[0] <= 2 * imports[0],
    )

    def command(text: str, *flags: object, repeats: int = 1) -> tuple[float, float]:
        path.write_text(text)
        figures = process(*OPSVC, "smi", path, "-o", folder / "smi.json", *flags, repeats=repeats)
        assert np.isfinite(json.loads((folder / "smi.json").read_text())["smi"]).all()
        return figures

    small, large = (command(inputs.force_field(48, terms), repeats=3) for terms in (15_000, 150_000))
    slower, larger = large[0] / small[0], large[1] / small[1]
    ratio = f"{slower:.1f} × time, {larger:.1f} × memory"
    yield Row(
        "48 modes, 150,000 terms, command",
        seconds(*large),
        f"15,000 terms {seconds(*small)}",
        ratio,
        "≤ 12, ≤ 5",
        slower <= 12 and larger <= 5,
    )
    found = command(inputs.force_field(100, 1_000_000))
    yield Row(
        "100 modes, 1,000,000 terms, command",
        seconds(*found),
        target="about 60 s, < 3 GB",
        met=found[0] < 75 and found[1] < 3000,
    )
    found = command(inputs.force_field(1000, 5000))
    yield Row("1,000 modes, 5,000 terms, command", seconds(*found), target="finite, < 1 GB", met=found[1] < 1000)
    found = command(inputs.cp_like(15, 2000), "--points", 20)
    route = chosen(opsvc.load(path, points=20))
    yield Row(
        "CP-like, 15 modes, 2,000 terms, command",
        f"{seconds(*found)}, {route} route",
        target="gram, < 2 GB",
        met=route == "gram" and found[1] < 2000,
    )
    yield Row("Vibronic, 60 modes, 100 states, command", seconds(*command(inputs.vibronic(60, 100))))
    for case in ("laser-pulse-52-states", "anthracene-c60-247", "iron-carbonyl-large") if SHARED.is_dir() else ():
        place = SHARED / "corpus" / case
        flags = [
            word if word.startswith("--") else place / word
            for word in json.loads((place / "expected.json").read_text())["args"]
        ]
        found = process(*OPSVC, "smi", *flags)
        yield Row(f"`{case}`, command", seconds(*found), target="seconds", met=found[0] < 10)
