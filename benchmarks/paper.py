"""`make paper`: the result figures of Wang, Schuurman and Neville, redrawn, and the numbers behind its claims.

Usage: python -m benchmarks.paper FOLDER [ETHYLENE.op]
"""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import opsvc
from benchmarks.harness import ROOT


def cut_by_order(sop: opsvc.SOP, order: int) -> opsvc.SOP:
    """A force field without its terms of a higher order in q."""
    degrees = [
        [int(found[1] or 1) if (found := re.fullmatch(r"q(?:\^(\d+))?", label)) else 0 for label in own]
        for own in sop.labels
    ]
    kept = [t for t, term in enumerate(sop.terms) if sum(degrees[k][f] for k, f in term) <= order]
    terms = [sop.terms[t] for t in kept]
    return opsvc.SOP(
        sop.modes, sop.factors, sop.coefficients[kept], terms, sop.labels, title=f"Ethylene up to order {order}"
    )


def _spectra(name: str, sop: opsvc.SOP, folder: Path) -> str:
    natural = opsvc.compress(sop)
    opsvc.plot(natural, folder / f"spectra-{name}.png")
    ranks, size = [r for r, mode in zip(natural.ranks, sop.modes) if mode.kind == "grid"], sop.modes[0].size ** 2
    return f"{name}: {min(ranks)} to {max(ranks)} NSPOs of {size}, {min(ranks) / size:.2%} to {max(ranks) / size:.2%}"


def _pairs(pairs: list[tuple[str, str, float]]) -> str:
    return ", ".join(f"{a}–{b} {value:.2g}" for a, b, value in pairs)


def redraw(folder: Path, ethylene: Path | None) -> Iterator[str]:
    folder.mkdir(parents=True, exist_ok=True)
    operators = {name: opsvc.load(ROOT / f"samples/{name}.op") for name in ("pyrazine24", "butatriene", "henon-heiles")}
    if ethylene is not None:
        operators["ethylene"] = replace(opsvc.load(ethylene, points=11), title="Ethylene")
    plain, corrected = {}, {}
    for name, sop in operators.items():
        yield _spectra(name, sop, folder)
        plain[name], corrected[name] = opsvc.smi(sop), opsvc.smi(sop, of="corrected")
        opsvc.plot(plain[name], folder / f"smi-{name}.png")
        opsvc.plot(corrected[name], folder / f"corrected-{name}.png")
        yield f"{name}: strongest pairs {_pairs(plain[name].strongest(3))}"
    for order in (2, 3, 4, 5) if ethylene is not None else ():
        yield _spectra(f"ethylene-order-{order}", cut_by_order(operators["ethylene"], order), folder)

    modes = corrected["pyrazine24"].smi[:24, :24]
    together = np.kron(np.eye(4), np.ones((6, 6)))
    inside, outside = (np.median(np.abs(modes[chosen])) for chosen in (together - np.eye(24) == 1, together == 0))
    yield f"pyrazine24: corrected SMI, median size {inside:.1e} inside the four blocks and {outside:.1e} outside"
    chain = plain["henon-heiles"].smi
    yield "henon-heiles: mean SMI by distance " + ", ".join(f"{chain.diagonal(n).mean():.4f}" for n in range(1, 6))

    toy = opsvc.smi(opsvc.load(ROOT / "samples/toy-lvc.op"), of="corrected")
    opsvc.plot(toy, folder / "toy-lvc.png")
    opsvc.plot(toy, folder / "toy-lvc-without-el.png", omit=["el"])
    yield f"toy-lvc: strongest pairs without el {_pairs([pair for pair in toy.strongest(300) if 'el' not in pair][:4])}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", opsvc.OpsvcWarning)
    try:
        print(*redraw(Path(sys.argv[1]), Path(sys.argv[2]) if sys.argv[2:] else None), sep="\n")
    except opsvc.OpsvcError as error:
        sys.exit(str(error))
    print(f"The figures are in {sys.argv[1]}.")
