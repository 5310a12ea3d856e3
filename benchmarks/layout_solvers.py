"""Layouts in Renormalizer's solvers, at equal bond."""

from __future__ import annotations

import json
import os
import subprocess
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

import opsvc
from benchmarks.harness import PEER_PYTHON, ROOT, SHARED, Row
from benchmarks.layouts import balanced, shuffled
from opsvc.base.notes import WAVENUMBERS
from opsvc.operators.matrices import dense

FEMTOSECOND = 41.341373
DMRG = {"bond": 6, "seed": 0, "tolerance": 0.01 / WAVENUMBERS}
TDVP = {"bond": 8, "seed": 0, "step": FEMTOSECOND, "count": 60}
REFERENCE_BOND = 32
FORCE_FIELD_FUNCTIONS = 5
PYRAZINE_FUNCTIONS = dict.fromkeys(("v10a", "v6a", "v1", "v9a", "v8a"), 16)
BATH_FUNCTIONS = 5


def _functions(mode: opsvc.Mode, count: int) -> np.ndarray:
    """[function, point]: the lowest oscillator functions on the assumed grid, or the two states, the upper first."""
    if mode.kind == "electronic":
        return np.eye(2)[::-1]
    vectors = np.linalg.eigh(np.diag(np.sqrt(np.arange(1, mode.size) / 2), -1))[1]
    return (vectors * np.sign(vectors[0]))[:count]


def contracted(operator: opsvc.SOP, count: int, counts: dict[str, int]) -> opsvc.SOP:
    """The operator in `count` functions a mode, or as many as `counts` says."""
    bases = [_functions(mode, counts.get(mode.name, count)) for mode in operator.modes]
    modes = tuple(opsvc.Mode(mode.name, len(basis), mode.kind) for mode, basis in zip(operator.modes, bases))
    factors = tuple(
        (np.ones(len(basis)), *(basis @ dense(factor) @ basis.T for factor in own[1:]))
        for basis, own in zip(bases, operator.factors)
    )
    return opsvc.SOP(modes, factors, operator.coefficients, operator.terms)


def other_orders(operator: opsvc.SOP) -> dict[str, list[str]]:
    names = [mode.name for mode in operator.modes]
    orders = {"the file's order": names}
    if "el" in names:
        orders["the file's order, `el` first"] = sorted(names, key=lambda name: name != "el")
    return orders | {f"random order {seed}": shuffled(names, seed) for seed in (1, 2, 3)}


def other_trees(operator: opsvc.SOP) -> dict[str, list]:
    """Like the layout's tree, they have the electronic mode under the root."""
    names = [mode.name for mode in operator.modes if mode.name != "el"]
    orders = {"balanced, in the file's order": names}
    orders |= {f"balanced, random {seed}": shuffled(names, seed) for seed in (1, 2)}
    is_vibronic = len(names) < len(operator.modes)
    return {title: ["el", balanced(order)] if is_vibronic else balanced(order) for title, order in orders.items()}


def on_chain(operator: opsvc.SOP, order: Sequence[str], folder: Path) -> dict:
    opsvc.save(opsvc.to_mpo(operator, order=list(order)), folder / "h.npz")
    return {"cores": "h.npz"}


def on_tree(operator: opsvc.SOP, tree: list, folder: Path) -> dict:
    names = [mode.name for mode in operator.modes]

    def numbered(branch: str | list) -> int | list:
        return names.index(branch) if isinstance(branch, str) else [numbered(child) for child in branch]

    return {
        "tree": numbered(tree),
        "terms": list(zip(operator.coefficients.tolist(), operator.terms)),
        "factors": [[dense(factor).tolist() for factor in own] for own in operator.factors],
    }


def solved(task: str, network: dict, settings: dict, folder: Path) -> np.ndarray:
    (folder / "job.json").write_text(json.dumps({"task": task, "settings": settings} | network))
    command = [PEER_PYTHON, ROOT / "benchmarks/peers/solve.py", "job.json"]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder, env=one_thread)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return np.array(json.loads(done.stdout.splitlines()[-1]))


def _compared(
    work: str, operator: opsvc.SOP, layout: opsvc.Layout, figure: Callable[[dict], str], folder: Path
) -> Iterator[Row]:
    for kind, network, ours, others in (
        ("chain", on_chain, layout.order, other_orders(operator)),
        ("tree", on_tree, layout.tree, other_trees(operator)),
    ):
        beside = [f"{title}: {figure(network(operator, other, folder))}" for title, other in others.items()]
        yield Row(f"{work}, {kind}", figure(network(operator, ours, folder)), "; ".join(beside))


def rows(folder: Path) -> Iterator[Row]:
    source = opsvc.load(ROOT / "samples/pyrazine24.op")
    pyrazine, layout = contracted(source, BATH_FUNCTIONS, PYRAZINE_FUNCTIONS), opsvc.layout(source)
    reference = solved(
        "autocorrelation", on_chain(pyrazine, layout.order, folder), TDVP | {"bond": REFERENCE_BOND}, folder
    )

    def mean_error(network: dict) -> str:
        return f"{np.linalg.norm(solved('autocorrelation', network, TDVP, folder) - reference, axis=1).mean():.4f}"

    def energy(network: dict) -> str:
        return f"{solved('energies', network, DMRG, folder).min() * WAVENUMBERS:.2f}"

    yield from _compared("`pyrazine24`, error of the autocorrelation", pyrazine, layout, mean_error, folder)
    for name in ("oxazole18", "naphthalene48") if SHARED.is_dir() else ():
        source = opsvc.load(SHARED / f"models/{name}.op")
        force_field = contracted(source, FORCE_FIELD_FUNCTIONS, {})
        yield from _compared(f"`{name}`, energy in cm⁻¹", force_field, opsvc.layout(source), energy, folder)
