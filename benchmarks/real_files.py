"""Where real files are slow: large grids, many parameters, many rows, and other programs' formats."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import opsvc
from benchmarks import inputs
from benchmarks.harness import OPSVC, SHARED, Row, best, process, seconds

IMPORTS = (sys.executable, "-c", "import numpy, scipy.linalg, scipy.sparse, lark, pydantic")
SPLIT = (sys.executable, "-c", "import sys\nfor line in open(sys.argv[1]): [cell.split() for cell in line.split('|')]")
TWO_TERMS = inputs.operator_file(["x"], ["1.0 |1 KE", "0.5 |1 q^2"])
SEVEN_TERMS = inputs.operator_file(
    ["x", "y"], ["1.0 |1 KE", "1.0 |2 KE", "0.5 |1 q^2", "0.5 |2 q^2", "0.1 |1 q^4", "0.1 |1 q |2 q", "0.1 |1 p |2 p"]
)


def _growth(work: str, small: tuple[float, float], large: tuple[float, float]) -> Row:
    slower, larger = large[0] / small[0], large[1] / small[1]
    ratio = f"{slower:.1f} × time, {larger:.1f} × memory"
    return Row(work, seconds(*large), f"a tenth {seconds(*small)}", ratio, "≤ 12, ≤ 10", slower <= 12 and larger <= 10)


def _grids(path: Path) -> Iterator[Row]:
    def command(name: str, text: str, *sizes: int) -> tuple[float, float]:
        path.write_text(text)
        bases = (f"--basis={mode}=FFT {size} -20 20" for mode, size in zip("xy", sizes))
        return process(*OPSVC, name, path, *bases, repeats=5)

    imports, ours = process(*IMPORTS, repeats=5), command("inspect", TWO_TERMS, 6561)
    ratio = ours[0] / imports[0]
    yield Row(
        "`inspect` of 2 terms on `FFT 6561`",
        seconds(*ours),
        f"imports {seconds(*imports)}",
        f"{ratio:.1f} ×",
        "≤ 3, 250 MB",
        ratio <= 3 and ours[1] <= 250,
    )
    ours = command("smi", SEVEN_TERMS, 6561, 3456)
    yield Row("`smi` of 7 terms on `FFT 6561` and `3456`", seconds(*ours), target="250 MB", met=ours[1] <= 250)
    yield _growth("the same", command("smi", SEVEN_TERMS, 656, 346), ours)


def _rows(path: Path) -> Iterator[Row]:
    def smi(text: str, repeats: int) -> tuple[float, float]:
        path.write_text(text)
        return process(*OPSVC, "smi", path, repeats=repeats)

    text = inputs.force_field(48, 100_000)
    plain, ours = smi(text, 5), smi(inputs.with_parameters(text), 5)
    ratio = ours[0] / plain[0]
    beside = f"plain numbers {seconds(*plain)}"
    yield Row("`smi` of 100,000 rows with parameters", seconds(*ours), beside, f"{ratio:.2f} ×", "≤ 1.5", ratio <= 1.5)
    text = inputs.force_field(100, 1_000_000)
    yield _growth("the same with a million, on 100 modes", ours, smi(inputs.with_parameters(text), 1))
    ours, split = smi(text, 3), process(*SPLIT, path, repeats=3)
    ratio = ours[0] / split[0]
    yield Row(
        "`smi` of a million terms on 100 modes",
        seconds(*ours),
        f"splitting its rows {seconds(*split)}",
        f"{ratio:.1f} ×",
        "≤ 4, 700 MB",
        ratio <= 4 and ours[1] <= 700,
    )
    yield _growth("the same", smi(inputs.force_field(100, 100_000), 3), ours)


def _formats(folder: Path) -> Iterator[Row]:
    for name, text in inputs.other_programs(36).items():
        (folder / name).write_text(text)
    for name in ("mop", "vhci", "qcmaquis"):
        opsvc.save(opsvc.load(folder / "gaussian"), folder / name, to=name)
    for name in ("gaussian", "orca", "sharc", "mop", "vhci", "qcmaquis"):
        operator = opsvc.load(folder / name)
        opsvc.save(operator, folder / "same.op")
        ours, as_op = (best(partial(opsvc.load, folder / file), 3) for file in (name, "same.op"))
        work = f"`load` of `{name}`, {len(operator.terms):,} terms"
        yield Row(work, seconds(ours), f"as an `.op` {seconds(as_op)}", f"{ours / as_op:.1f} ×")
    ours, as_op = (best(partial(opsvc.save, operator, folder / file), 3) for file in ("same.mop", "same.op"))
    yield Row("`save` of the last as `.mop`", seconds(ours), f"as an `.op` {seconds(as_op)}", f"{ours / as_op:.1f} ×")


def _natpot(folder: Path) -> Row:
    from tests.mctdh.binary.writing import joined, natpot  # no real file could be had

    records, _ = natpot(dict.fromkeys("xyz", (30, 0, 1)), [["x"], ["y"], ["z"]], 0, [0, 20, 20])
    (folder / "natpot").write_bytes(joined(records))
    (folder / "fit.op").write_text(inputs.operator_file(list("xyz"), ["1.0 | V"], ["V = natpot{.}"]))
    load = partial(opsvc.load, basis={"*": "sin 30 0 1"})
    opsvc.save(load(folder / "fit.op"), folder / "same.op")
    ours, as_op = (best(partial(load, folder / file), 3) for file in ("fit.op", "same.op"))
    return Row("`load` of a natpot, 400 terms", seconds(ours), f"as an `.op` {seconds(as_op)}", f"{ours / as_op:.1f} ×")


def _against_smi(work: str, *arguments: object) -> Row:
    ours, smi = process(*OPSVC, *arguments, repeats=3), process(*OPSVC, "smi", arguments[1], repeats=3)
    return Row(work, seconds(*ours), f"`smi` {seconds(*smi)}", f"{ours[0] / smi[0]:.1f} ×")


def rows(folder: Path) -> Iterator[Row]:
    yield from _grids(folder / "h.op")
    yield from _rows(folder / "h.op")
    yield from _formats(folder)
    yield _natpot(folder)
    if SHARED.is_dir():
        polyene, run = SHARED / "models/polyene39.op", SHARED / "run-directories/pyrazine-q13.2"
        yield _against_smi("`compare` of `polyene39` with itself", "compare", polyene, polyene)
        yield _against_smi("`inspect` of a run directory, with its checks", "inspect", run)
        ours, text = (best(partial(opsvc.load, run, format=name), 3) for name in ("oper", "mctdh"))
        yield Row("`load` of its `oper`", seconds(ours), f"its text {seconds(text)}", f"{ours / text:.1f} ×")
