"""SOP → an `.op` in the part of the format that is known to be safe, with its basis and side files."""

from __future__ import annotations

import itertools
import math
import re
import textwrap
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from opsvc import limits, progress
from opsvc.errors import InputError, OpsvcError, printable
from opsvc.mctdh.definitions.basis_lines import Primitive, read_basis
from opsvc.mctdh.syntax import grammar
from opsvc.mctdh.writing.allocation import sizes_to_raise
from opsvc.mctdh.writing.resolving import TOO_MANY_ROWS, in_symbols
from opsvc.mctdh.writing.spelling import Labels, Piece, Speller, no_parameter
from opsvc.notes import Notes, counted, listing
from opsvc.operators.mode import Mode
from opsvc.operators.results import MctdhText
from opsvc.operators.sop import SOP
from opsvc.text.source import Place

BASIS_MARK = "# opsvc wrote this file, and replaces it along with its operator."
_WIDTH = 190
_CUTOFF = 1e-9
_KEYWORDS = re.compile(r"(?i)-(section|title|operator|input)")
_UNSAFE = re.compile(r"[^!-~]|[|#!;=]|/\*|^-")


def _mode_names(modes: Sequence[Mode], notes: Notes) -> list[str]:
    names, taken = [], {mode.name for mode in modes}
    for mode in modes:
        name = _KEYWORDS.sub(r"_\1", _UNSAFE.sub("_", mode.name))[:60]
        if name != mode.name or name == "Time":
            name = next(
                n for n in itertools.chain([name], (f"{name}{i}" for i in itertools.count(1))) if n not in taken
            )
            taken.add(name)
            notes.add(
                f"mode '{mode.name}' is written as '{name}', since its name would break the syntax", kind="renamed"
            )
        names.append(name)
    if odd := [name for name in names if not re.fullmatch(r"\w{1,16}", name)]:
        notes.add(f"MCTDH is known to take mode names of up to 16 letters and digits, unlike {listing(odd)}")
    return names


def _primitives(modes: Sequence[Mode], notes: Notes) -> list[Primitive]:
    """Each mode's own basis; where it has none that fits, one that only numbers its points."""
    read: dict[str, Primitive] = {}

    def primitive(text: str, name: str) -> Primitive:
        if text not in read:
            read[text] = read_basis(text, name, Place(None, option="the written basis"), no_parameter, notes)
        return read[text]

    found, missing = [], []
    for mode in modes:
        try:
            own = primitive(mode.basis or "", mode.name).mode(mode.name)
            fits = (own.size, own.kind) == (mode.size, mode.kind)
            fits = fits and (mode.grid is None or own.grid is None or np.allclose(own.grid, mode.grid, 1e-9, 1e-12))
        except OpsvcError:
            fits = False
        text = f"sin {mode.size} 1 {mode.size}" if mode.size > 1 else "HO 1 0 1 1"
        found.append(
            primitive(mode.basis or "" if fits else f"el {mode.size}" if mode.kind == "electronic" else text, mode.name)
        )
        if not fits and mode.kind == "grid":
            missing.append(mode.name)
    if missing:
        notes.add(
            f"the basis of {listing(missing)} is not known: a sine grid that only numbers the points stands for it"
        )
    if sum(mode.kind == "electronic" for mode in modes) > 1:
        notes.add("several modes have the type el, which MCTDH may allow only once")
    return found


def _stem(name: str) -> str:
    stem = re.sub(r"[^A-Za-z0-9._+-]", "_", name)[:80]
    return stem if stem == name else f"{stem}{zlib.crc32(name.encode(errors='replace')):08x}"


def _wrapped(first: str, cells: Sequence[str], again: str) -> Iterator[str]:
    line = first
    for cell in cells:
        if len(line) + len(cell) >= _WIDTH and line != first:
            yield line
            line = again
        line += " " + cell
    yield line


def _pieces(sop: SOP, spellers: Sequence[Speller]) -> list[list[list[Piece]]]:
    """[mode][factor] → pieces, once their number is known to give no more rows than the limit."""
    live = sop.terms.take(np.flatnonzero(sop.coefficients))
    pieces = [
        [speller.pieces(f) if count else [] for f, count in enumerate(uses)]
        for speller, uses in zip(spellers, live.uses([len(own) for own in sop.factors]))
    ]
    counts = live.spread([np.array([len(own) for own in mode], dtype=float) for mode in pieces])
    with np.errstate(over="ignore", invalid="ignore"):
        rows = np.nan_to_num(live.reduce(np.multiply, counts), nan=0.0, posinf=1e300).sum()
    limits.WRITTEN_ROWS.check(rows, "this operator", TOO_MANY_ROWS)
    return pieces


def _rows(sop: SOP, cells: list[list[list[tuple[complex, str]]]]) -> Iterator[tuple[float, str, list[str]]]:
    for start in progress.track("Writing", range(0, len(sop.terms), 20_000), math.ceil(len(sop.terms) / 20_000)):
        chosen = start + np.flatnonzero(sop.coefficients[start : start + 20_000])
        for coefficient, term in zip(sop.coefficients[chosen].tolist(), sop.terms.take(chosen)):
            for choice in itertools.product(*[cells[mode][factor] for mode, factor in term]):
                value = math.prod([weight for weight, _ in choice], start=coefficient)
                words = [word for _, word in choice] or ["|1 1"]
                yield from ((part, unit, words) for part, unit in ((value.real, ""), (value.imag, "*I")) if part)


def write_operator(sop: SOP, name: str, notes: Notes) -> MctdhText:
    """`name` is the stem of the files: NAME.op, NAME.basis.inp and NAME.*.dat."""
    names, primitives = _mode_names(sop.modes, notes), _primitives(sop.modes, notes)
    sop = in_symbols(sop, primitives)
    spellers = [Speller(*own, notes) for own in zip(names, primitives, sop.factors, sop.labels)]
    labels = Labels(_stem(name))
    cells = [
        [[(piece.weight, f"|{column} {labels.cell(piece)}") for piece in own] for own in mode]
        for column, mode in enumerate(_pieces(sop, spellers), 1)
    ]
    table: list[str] = []
    written: list[list[str]] = []
    tiny = 0
    for value, unit, words in _rows(sop, cells):
        if not math.isfinite(value):
            raise InputError("a row's coefficient is beyond double precision")
        table.extend(_wrapped(f"{grammar.number_text(value) + unit:<26}", words, "&&&"))
        written.append(words)
        tiny += abs(value) <= _CUTOFF
    limits.WRITTEN_ROWS.check(len(written), "this operator")
    if tiny:
        notes.add(
            f"MCTDH may remove {counted(tiny, 'row')} at or below its cutoff of {_CUTOFF:g}; lower that in the .inp"
        )
    masses = [f"mass_{s.name} = {grammar.number_text(s.mass)}" for s in spellers if s.mass]
    sizes = sizes_to_raise(sop.modes, written, labels.names, len(labels.files), len(masses))
    allocation = _section("ALLOC", [f"{key} = {size}" for key, size in sizes.items()])
    if allocation:
        notes.add(
            f"with {counted(len(written), 'row')} and {counted(len(labels.files), 'side file')} on these grids, the "
            f"operator passes MCTDH's default tables. The run's .inp needs what {labels.stem}.basis.inp has: "
            + "  ".join(allocation).strip()
        )

    title = [_KEYWORDS.sub(r" \1", printable(line)) for line in sop.title.split("\n")]
    op = [
        f"# Atomic units. The operator is meant for the basis in {labels.stem}.basis.inp.",
        *_section("OP_DEFINE", ["title", *(part for line in title for part in textwrap.wrap(line, 100)), "end-title"]),
        *_section("PARAMETER", masses),
        *_section("LABELS", [f"{label} = {definition}" for definition, label in labels.names.items()]),
        *_section("HAMILTONIAN", [*_wrapped("modes", [f"| {n}" for n in names], "modes"), *(table or ["0.0 |1 1"])]),
        "end-operator\n",
    ]
    basis = [f"{n:<16} {primitive.text}" for n, primitive in zip(names, primitives)]
    inp = [BASIS_MARK, *_section("PRIMITIVE-BASIS", basis), *allocation, "end-input\n"]
    return MctdhText("\n".join(op), "\n".join(inp), labels.files, len(written))


def _section(kind: str, lines: list[str]) -> list[str]:
    return [f"{kind}-SECTION", *lines, f"end-{kind.lower()}-section", ""] if lines else []
