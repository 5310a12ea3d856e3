"""Layouts: what the ground states cost on them, and how long they take to find."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import geometric_mean

import numpy as np

import opsvc
from benchmarks import inputs
from benchmarks.harness import OPSVC, SHARED, Row, model, process, seconds
from benchmarks.state_costs import StateCosts
from opsvc.engine.ordering import reordered


def shuffled(items: Sequence, seed: int) -> list:
    return np.random.default_rng(seed).permutation(items).tolist()


def balanced(names: Sequence[str]) -> str | list:
    half = len(names) // 2
    return [balanced(names[:half]), balanced(names[half:])] if half else names[0]


def _states() -> Iterator[Row]:
    """Each figure is the worst of three shuffles of the modes."""
    ratios: dict[str, list[float]] = {"chain": [], "tree": []}
    for name in ("ethylene12", "cyclopropenyl12", "acetonitrile12"):
        costs, operator = StateCosts(model(name)), opsvc.load(SHARED / f"models/{name}.op")
        names = [mode.name for mode in operator.modes]
        layouts = [opsvc.layout(reordered(operator, shuffled(range(len(names)), seed))) for seed in (1, 2, 3)]
        for kind, ours, in_file_order, least in (
            ("chain", max(costs.chain(found.order) for found in layouts), costs.chain(names), costs.best_chain()),
            ("tree", max(costs.tree(found.tree) for found in layouts), costs.tree(balanced(names)), costs.best_tree()),
        ):
            ratios[kind].append(ours / least)
            beside = f"file's order {in_file_order:,}; best possible {least:,}"
            yield Row(f"`{name}`, {kind}", f"{ours:,}", beside, f"{ours / least:.2f} × the best")
    for kind, most in (("chain", 1.2), ("tree", 1.35)):
        mean = geometric_mean(ratios[kind])
        yield Row(f"Geometric mean, {kind}s", "", "", f"{mean:.2f} × the best", f"≤ {most}", mean <= most)


def rows(folder: Path) -> Iterator[Row]:
    if SHARED.is_dir():
        yield from _states()
    for work, text, most in (
        ("Vibronic, 250 modes, 4 states", inputs.vibronic(250, 4), 10),
        ("Vibronic, 1,000 modes, 4 states", inputs.vibronic(1000, 4), 60),
        ("1,000 modes, 5,000 terms", inputs.force_field(1000, 5000), 60),
    ):
        (folder / "h.op").write_text(text)
        ours, smi = (process(*OPSVC, command, folder / "h.op") for command in ("layout", "smi"))
        ratio = f"{ours[0] / smi[0]:.1f} ×"
        yield Row(f"{work}, command", seconds(*ours), f"`smi` {seconds(*smi)}", ratio, f"< {most} s", ours[0] < most)
