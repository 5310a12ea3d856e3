"""The Python functions. Options are keyword-only, and named as the request fields."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

from opsvc import tasks
from opsvc.base.notes import Notes
from opsvc.base.options import InputOptions, checked
from opsvc.base.threads import serial_blas
from opsvc.engine import information
from opsvc.engine.coordinates.representation import represent
from opsvc.errors import InputError, OpsvcWarning, nearest
from opsvc.formats import originals, output, table
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.results import SMI, Layout, Result
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.source import InputPaths
from opsvc.tasks.command import CommandOptions
from opsvc.tasks.compare import CompareOptions, Comparison
from opsvc.tasks.compress import CompressOptions
from opsvc.tasks.convert import ConvertOptions
from opsvc.tasks.inspect import Inspection, InspectOptions
from opsvc.tasks.layout import LayoutOptions
from opsvc.tasks.levels import Levels, LevelsOptions
from opsvc.tasks.smi import SmiKind, SmiOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike: TypeAlias = str | os.PathLike[str]


def announce(texts: tuple[str, ...], known: tuple[str, ...] = (), *, depth: int = 3) -> None:
    """Issue the warnings that the caller has not had yet."""
    for text in texts:
        if text not in known:
            warnings.warn(text, OpsvcWarning, stacklevel=depth)


def input_paths(path: PathLike, inp: PathLike | None, options: InputOptions) -> InputPaths:
    """Absolute, as the working directory may change before a result is saved."""
    return InputPaths(Path(path).absolute(), None if inp is None else Path(inp).absolute(), options)


def _run_command(operator: Result, model: type[CommandOptions], **values: Any) -> Any:
    result = tasks.perform(operator, checked(model, values))
    announce(result.warnings, operator.warnings, depth=4)
    return result


def load(
    path: PathLike,
    *,
    inp: PathLike | None = None,
    basis: Mapping[str, str] | None = None,
    points: int | Literal["auto"] | None = None,
    params: Mapping[str, str | float] | None = None,
    operator: str | None = None,
    time: float | None = None,
    all_modes: bool = False,
    format: str | None = None,
) -> SOP | Any:  # checked as a SOP, which most files give; `isinstance` narrows it to any other result
    """Read a program's file or a run directory as a SOP, an `.npz` as an MPO, or a JSON document as what it holds."""
    values = {"basis": basis or {}, "points": points, "params": params or {}, "operator": operator, "time": time}
    options = checked(InputOptions, values | {"all_modes": all_modes, "format": format})
    result = tasks.read(tasks.Input.from_disk(Path(path), None if inp is None else Path(inp), options))
    announce(result.warnings)
    return replace(result, _read_from=(input_paths(path, inp, options),))


def save(result: Result, path: PathLike, *, to: str | None = None) -> None:
    """Write by extension, atomically.

    `.json` holds any result; `.npz`, `.op` and `.mop` an operator; `.csv` and `.npy` an SMI; `.inp` a layout's tree.
    `to` names a format that has no extension of its own: "sindo", "vhci" or "qcmaquis".
    """
    path = Path(path)
    if to is not None:
        checked(ConvertOptions, {"to": to}).for_file(path)
    _, writer = table.writer_for(path, target=to)
    output.check_writable(path)
    source = result if to in (None, writer.target) else tasks.perform(result, checked(ConvertOptions, {"to": to}))
    saved, files = tasks.files_of(source, path, to)
    announce(saved.warnings, result.warnings)
    copies = originals.copies(
        files, lambda: {file for paths in result._read_from for file in originals.files_at(paths)}
    )
    output.write_files(files, copies)
    announce(tuple(f"{replaced}: {originals.warning(copy)}" for replaced, copy in copies.items()))


def inspect(op: Operator) -> Inspection:
    """Modes, counts, Hermiticity, and what deserves a look in the file that `op` was read from."""
    result: Inspection = _run_command(op, InspectOptions)
    return result


@overload
def compress(
    op: MPO, *, eps: float = ..., max_rank: int | None = ..., traceless: bool = ..., weight: float = ...
) -> MPO: ...
@overload
def compress(
    op: SOP | NaturalSOP, *, eps: float = ..., max_rank: int | None = ..., traceless: bool = ..., weight: float = ...
) -> NaturalSOP: ...
def compress(
    op: Operator, *, eps: float = 1e-8, max_rank: int | None = None, traceless: bool = False, weight: float = 1.0
) -> Any:
    """The natural SOP, or for an MPO the natural MPO. `eps` is the *squared* relative error allowed."""
    return _run_command(op, CompressOptions, eps=eps, max_rank=max_rank, traceless=traceless, weight=weight)


def smi(
    op: Operator,
    *,
    of: SmiKind = "hamiltonian",
    dt: float | None = None,
    eps: float | None = None,
    traceless: bool = False,
    weight: float = 1.0,
    order: str | Sequence[str] | None = None,
) -> SMI:
    """The super mutual information of H, of 1 − iΔt·H (Δt = 0.1 unless given), corrected, or of the interaction."""
    result: SMI = _run_command(op, SmiOptions, of=of, dt=dt, eps=eps, traceless=traceless, weight=weight, order=order)
    return result


def levels(op: Operator, *, count: int = 5, effort: float = 1.0) -> Levels:
    """The lowest levels of a Hermitian operator in hartree, with how far each has converged."""
    result: Levels = _run_command(op, LevelsOptions, count=count, effort=effort)
    return result


def layout(op: Operator, *, weight: float | None = None) -> Layout:
    """An order of the modes for a chain, and a tree for ML-MCTDH, that keep coupled modes close."""
    result: Layout = _run_command(op, LayoutOptions, weight=weight)
    return result


def srdm(op: Operator, *modes: str | int, traceless: bool = False, weight: float = 1.0) -> Array:
    """The trace-normalised SRDM of one or two modes, given by name or position.

    Its basis is the NSPOs of `compress(op, eps=0)`. For two modes, row i · M₂ + j belongs to NSPO i of
    the first and NSPO j of the second.
    """
    op, options = tasks.as_operator(op), checked(CompressOptions, {"traceless": traceless, "weight": weight})
    names = [mode.name for mode in op.modes]
    for mode in modes:
        if mode not in (names if isinstance(mode, str) else range(len(names))):
            raise InputError(f"there is no mode {mode!r}", hint=nearest(str(mode), names))
    positions = [names.index(mode) if isinstance(mode, str) else int(mode) for mode in modes]
    if not 1 <= len(set(positions)) == len(positions) <= 2:
        raise InputError("srdm takes one mode, or two different ones")
    notes = Notes()
    with serial_blas():
        matrix = information.srdm(represent(op, options.weight, notes), positions, options.traceless)
    announce(notes.texts())
    return matrix


def to_mpo(
    op: Operator,
    *,
    eps: float | None = None,
    max_bond: int | None = None,
    traceless: bool = False,
    weight: float = 1.0,
    form: str = "minimal",
    order: str | Sequence[str] | None = None,
) -> MPO:
    """An MPO: exact, unless `eps` (the *squared* relative error) or `max_bond` is given.

    `order` is "auto", for that of `layout`, or the names of all modes.
    """
    cut = {"eps": eps, "max_bond": max_bond, "traceless": traceless, "weight": weight}
    result: MPO = _run_command(op, ConvertOptions, to="mpo", form=form, order=order, **cut)
    return result


def prune(
    op: SOP, *, max_terms: int, traceless: bool = False, weight: float = 1.0, order: str | Sequence[str] | None = None
) -> SOP:
    """An operator of at most `max_terms` rows of the source's own, with refitted coefficients."""
    cut = {"max_terms": max_terms, "traceless": traceless, "weight": weight}
    result: SOP = _run_command(op, ConvertOptions, to="sop", order=order, **cut)
    return result


def compare(
    op: Operator, other: Operator, *, match: Mapping[str, str] | None = None, levels: int | None = None
) -> Comparison:
    """The distance of two operators, and where they differ; with `levels`, that many levels of each.

    Modes are paired by name, or as `match` maps those of `op` to those of `other`.
    """
    options = checked(CompareOptions, {"match": match or {}, "levels": levels})
    result = tasks.perform(op, options, other=tasks.as_operator(other))
    announce(result.warnings, op.warnings)
    assert isinstance(result, Comparison)
    return result


def plot(result: SMI | Layout | NaturalSOP | MPO, path: PathLike | None = None, *, omit: Iterable[str] = ()) -> Figure:
    """Draw a result, and write it to `path` (PNG, SVG or PDF) if given. `omit` leaves modes out of an SMI."""
    from opsvc import plots

    figure = plots.draw(result, [omit] if isinstance(omit, str) else list(omit))
    if path is not None:
        output.write_files({Path(path): plots.rendered(figure, Path(path))})
    return figure
