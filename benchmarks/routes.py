"""The automatic choice of route, against the better one."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import opsvc
from benchmarks import inputs
from benchmarks.harness import SHARED, Row, best, loaded, seconds
from opsvc.base.notes import Notes
from opsvc.base.threads import serial_blas
from opsvc.engine import information
from opsvc.engine.coordinates.representation import represent
from opsvc.engine.srdm import choice

_HOPELESS = 30  # a route that is estimated at this many times the time taken, and at seconds, is not run


def by_route(sop: opsvc.SOP, route: str) -> opsvc.SMI:
    with serial_blas():
        return information.smi(sop, information.SmiSettings(route=route), Notes())


def chosen(sop: opsvc.SOP) -> str:
    return choice.route_for(represent(sop, 1.0, Notes()).products, pairs=True).name


def cases(folder: Path) -> Iterator[tuple[str, opsvc.SOP]]:
    for modes, terms, order in (
        (4, 30, 4),
        (6, 100, 4),
        (12, 300, 3),
        (24, 4000, 4),
        (48, 15_000, 4),
        (100, 500, 3),
        (300, 1500, 4),
    ):
        yield f"force field {modes} × {terms}", loaded(inputs.force_field(modes, terms, order), folder)
    for modes, states in ((5, 20), (30, 40), (60, 100)):
        yield f"vibronic {modes} × {states}", loaded(inputs.vibronic(modes, states), folder)
    for modes, terms, points in (
        (3, 2000, 10),
        (4, 100, 8),
        (4, 3000, 8),
        (5, 1500, 6),
        (6, 1000, 5),
        (8, 300, 4),
        (15, 2000, 20),
    ):
        yield f"CP-like {modes} × {terms} on {points}", loaded(inputs.cp_like(modes, terms), folder, points=points)
    for path in sorted([*SHARED.glob("models/*.json"), *SHARED.glob("corpus/[!r]*/expected.json")]):
        file, *flags = json.loads(path.read_text())["args"]
        options = (
            {} if not flags else {"inp": path.parent / flags[1]} if flags[0] == "--inp" else {"points": int(flags[1])}
        )
        yield file if path.parent.name == "models" else path.parent.name, opsvc.load(path.parent / file, **options)


def times(sop: opsvc.SOP) -> dict[str, float]:
    found = {"auto": best(lambda: by_route(sop, "auto"), 1)}
    for route, cost in choice.estimates(represent(sop, 1.0, Notes()).products, pairs=True).items():
        found[route] = math.inf
        if cost.fits() and cost.seconds < max(5, _HOPELESS * found["auto"]):
            found[route] = best(partial(by_route, sop, route), 1)
    return {
        route: min(first, best(partial(by_route, sop, route), 7)) if first < 0.3 else first
        for route, first in found.items()
    }


def rows(folder: Path) -> Iterator[Row]:
    found = {name: times(sop) for name, sop in cases(folder)}
    ratios = {name: own["auto"] / min(own["sparse"], own["gram"]) for name, own in found.items()}
    for name in sorted(ratios, key=ratios.get, reverse=True)[:3]:
        beside = ", ".join(
            f"{route} {seconds(found[name][route])}" for route in ("sparse", "gram") if found[name][route] < math.inf
        )
        yield Row(
            f"{name}, among the worst 3 of {len(found)}",
            seconds(found[name]["auto"]),
            beside,
            f"{ratios[name]:.2f} ×",
            "≤ 2",
            ratios[name] <= 2,
        )
