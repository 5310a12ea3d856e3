"""SOP → an `.op` in the part of the format that is known to be safe, with its basis and side files."""

from __future__ import annotations

import itertools
import math
import re
import textwrap
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from opsvc.base import limits, progress
from opsvc.base.notes import WAVENUMBERS, Notes, counted, listing
from opsvc.base.text.source import Place
from opsvc.bases.angular import PARTNERS
from opsvc.errors import InputError, OpsvcError, printable
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis, read_basis
from opsvc.mctdh.run.record import FileRecord
from opsvc.mctdh.symbols.factor_labels import no_parameter
from opsvc.mctdh.syntax import grammar
from opsvc.mctdh.writing.allocation import sizes_to_raise
from opsvc.mctdh.writing.factors import FactorWriter, LabelSection, Summand
from opsvc.mctdh.writing.fitting import TOO_MANY_ROWS, in_symbols
from opsvc.mctdh.writing.names import KEYWORDS, written_names
from opsvc.operators.mode import Mode
from opsvc.operators.results import MctdhText
from opsvc.operators.sop import SOP

BASIS_MARK = "# opsvc wrote this file, and replaces it along with its operator."
_WIDTH = 190  # characters of a line, well within the 240 that MCTDH reads
_CUTOFF = 1e-9  # MCTDH's default for the smallest coefficient that it keeps
_CHUNK = 20_000  # terms between two reports of progress


def _refuse_angular_groups(modes: Sequence[Mode]) -> None:
    for mode in modes:
        for family in PARTNERS:
            if (mode.basis or "").lower().split()[:1] == [family.lower()]:
                raise InputError(
                    f"an operator on the {family} group of mode '{mode.name}' cannot be written as an .op: "
                    "it is held as a block for each K, for which MCTDH has no symbols",
                    hint="Write it as JSON or .npz.",
                )


def primitives_of(modes: Sequence[Mode], notes: Notes) -> list[PrimitiveBasis]:
    """Each mode's own basis; where it has none that fits, one that only numbers its points."""
    by_text: dict[str, PrimitiveBasis] = {}

    def primitive(text: str, name: str) -> PrimitiveBasis:
        if text not in by_text:
            by_text[text] = read_basis(
                text, name, Place(None, option="the written basis"), value_of=no_parameter, notes=notes
            )
        return by_text[text]

    found, without_basis = [], []
    for mode in modes:
        try:
            from_line = primitive(mode.basis or "", mode.name).mode(mode.name)
            fits = (from_line.size, from_line.kind) == (mode.size, mode.kind)
            fits = fits and (
                mode.grid is None
                or from_line.grid is None
                or np.allclose(from_line.grid, mode.grid, rtol=1e-9, atol=1e-12)
            )
        except OpsvcError:
            fits = False
        if fits:
            text = mode.basis or ""
        elif mode.kind == "electronic":
            text = f"el {mode.size}"
        else:
            text = f"sin {mode.size} 1 {mode.size}" if mode.size > 1 else "HO 1 0 1 1"
        found.append(primitive(text, mode.name))
        if not fits and mode.kind == "grid":
            without_basis.append(mode.name)
    if without_basis:
        notes.add(
            f"the basis of {listing(without_basis)} is not known: "
            "a sine grid that only numbers the points stands for it"
        )
    if sum(mode.kind == "electronic" for mode in modes) > 1:
        notes.add("several modes have the type el, which MCTDH may allow only once")
    return found


def _stem(name: str) -> str:
    stem = re.sub(r"[^A-Za-z0-9._+-]", "_", name)[:80]
    return stem if stem == name else f"{stem}{zlib.crc32(name.encode(errors='replace')):08x}"


def _wrap_row(first: str, cells: Sequence[str], continuation: str) -> Iterator[str]:
    line = first
    for cell in cells:
        if len(line) + len(cell) >= _WIDTH and line != first:
            yield line
            line = continuation
        line += " " + cell
    yield line


def _summands(sop: SOP, writers: Sequence[FactorWriter]) -> list[list[list[Summand]]]:
    """[mode][factor] → summands, once their number is known to give no more rows than the limit."""
    nonzero_terms = sop.terms.take(np.flatnonzero(sop.coefficients))
    summands = [
        [writer.summands(f) if count else [] for f, count in enumerate(use_counts)]
        for writer, use_counts in zip(writers, nonzero_terms.uses([len(factors) for factors in sop.factors]))
    ]
    counts = nonzero_terms.spread([np.array([len(of_factor) for of_factor in mode], dtype=float) for mode in summands])
    with np.errstate(over="ignore", invalid="ignore"):
        rows = np.nan_to_num(nonzero_terms.reduce(np.multiply, counts), nan=0.0, posinf=1e300).sum()
    limits.WRITTEN_ROWS.check(rows, "this operator", TOO_MANY_ROWS)
    return summands


def _rows(sop: SOP, cells: list[list[list[tuple[complex, str]]]]) -> Iterator[tuple[float, str, list[str]]]:
    """Each row's real coefficient, "*I" or nothing, and cells. `cells[mode][factor]` holds (weight, cell) pairs."""
    for start in progress.track("Writing", range(0, len(sop.terms), _CHUNK), math.ceil(len(sop.terms) / _CHUNK)):
        chosen = start + np.flatnonzero(sop.coefficients[start : start + _CHUNK])
        for coefficient, term in zip(sop.coefficients[chosen].tolist(), sop.terms.take(chosen)):
            for choice in itertools.product(*[cells[mode][factor] for mode, factor in term]):
                value = math.prod([weight for weight, _ in choice], start=coefficient)
                words = [word for _, word in choice] or ["|1 1"]
                yield from ((part, suffix, words) for part, suffix in ((value.real, ""), (value.imag, "*I")) if part)


def _named_frequencies(
    names: Sequence[str], frequencies: Sequence[float | None]
) -> tuple[list[str], dict[tuple[float, str], str]]:
    """The parameters' lines; and, by its coefficient and its cell, how a row of an oscillator is written with them."""
    lines, expressions = [], {}
    for column, (name, frequency) in enumerate(zip(names, frequencies), 1):
        if frequency and re.fullmatch(r"\w{1,14}", name):
            wavenumber = frequency * WAVENUMBERS
            as_printed = float(f"{wavenumber:.12g}")
            if abs(as_printed / wavenumber - 1) < 1e-15:
                wavenumber = as_printed
            lines.append(f"w_{name} = {grammar.number_text(wavenumber)}, cm-1")
            expressions[frequency, f"|{column} KE"] = f"w_{name}"
            expressions[frequency / 2, f"|{column} q^2"] = f"0.5*w_{name}"
    return lines, expressions


def _comment(paragraphs: Sequence[str]) -> list[str]:
    """In ASCII, which is all that MCTDH is known to take."""
    plain = (printable(text).replace("⁻¹", "-1").replace("²", "^2").encode("ascii", "replace") for text in paragraphs)
    sentences = (text[:1].upper() + text[1:].rstrip(".") + "." for text in map(bytes.decode, plain))
    return [f"# {line}" for text in sentences for line in textwrap.wrap(text, 110)]


def write_operator(sop: SOP, name: str, notes: Notes, record: FileRecord | None = None) -> MctdhText:
    """`name` is the stem of the files: NAME.op, NAME.basis.inp and NAME.*.dat. `record` is that of the source."""
    record = record or FileRecord()
    _refuse_angular_groups(sop.modes)
    names, primitives = written_names(sop.modes, notes), primitives_of(sop.modes, notes)
    sop = in_symbols(sop, primitives)
    writers = [
        FactorWriter(mode_name, primitive, factors, factor_labels, notes=notes)
        for mode_name, primitive, factors, factor_labels in zip(names, primitives, sop.factors, sop.labels)
    ]
    labels = LabelSection(_stem(name))
    cells = [
        [[(summand.weight, f"|{column} {labels.cell(summand)}") for summand in of_factor] for of_factor in mode]
        for column, mode in enumerate(_summands(sop, writers), 1)
    ]
    frequencies = [record.frequencies.get(mode.name) for mode in sop.modes]
    parameters, expressions = _named_frequencies(names, frequencies)
    table: list[str] = []
    row_cells: list[list[str]] = []
    below_cutoff = 0
    for value, suffix, words in _rows(sop, cells):
        if not math.isfinite(value):
            raise InputError("a row's coefficient is beyond double precision")
        coefficient = expressions.get((value, words[0])) or grammar.number_text(value)
        table.extend(_wrap_row(f"{coefficient + suffix:<26}", words, "&&&"))
        row_cells.append(words)
        below_cutoff += abs(value) <= _CUTOFF
    limits.WRITTEN_ROWS.check(len(row_cells), "this operator")
    if below_cutoff:
        notes.add(
            f"MCTDH may remove {counted(below_cutoff, 'row')} at or below its cutoff of {_CUTOFF:g}; "
            "lower that in the .inp"
        )
    parameters += [f"mass_{writer.name} = {grammar.number_text(writer.mass)}" for writer in writers if writer.mass]
    sizes = sizes_to_raise(
        sop.modes, row_cells, labels.names, file_count=len(labels.files), parameter_count=len(parameters)
    )
    allocation = _section("ALLOC", [f"{key} = {size}" for key, size in sizes.items()])
    if allocation:
        notes.add(
            f"with {counted(len(row_cells), 'row')} and {counted(len(labels.files), 'side file')} on these grids, "
            f"the operator passes MCTDH's default tables. The run's .inp needs what {labels.stem}.basis.inp has: "
            + "  ".join(allocation).strip()
        )

    title = [KEYWORDS.sub(r" \1", printable(line)) for line in sop.title.split("\n")]
    op = [
        f"# Atomic units. The operator is meant for the basis in {labels.stem}.basis.inp.",
        *_comment(record.provenance),
        *_section("OP_DEFINE", ["title", *(part for line in title for part in textwrap.wrap(line, 100)), "end-title"]),
        *_section("PARAMETER", parameters),
        *_section("LABELS", [f"{label} = {definition}" for definition, label in labels.names.items()]),
        *_section("HAMILTONIAN", [*_wrap_row("modes", [f"| {n}" for n in names], "modes"), *(table or ["0.0 |1 1"])]),
        "end-operator\n",
    ]
    basis = [f"{n:<16} {primitive.text}" for n, primitive in zip(names, primitives)]
    inp = [BASIS_MARK, *_section("PRIMITIVE-BASIS", basis), *allocation, "end-input\n"]
    return MctdhText("\n".join(op), "\n".join(inp), labels.files, len(row_cells))


def _section(kind: str, lines: list[str]) -> list[str]:
    return [f"{kind}-SECTION", *lines, f"end-{kind.lower()}-section", ""] if lines else []
