"""SOP → an `.op` in the part of the format that is known to be safe, with its basis and side files."""

from __future__ import annotations

import itertools
import math
import re
import textwrap
import zlib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from opsvc.base import limits, progress
from opsvc.base.notes import WAVENUMBERS, Notes, counted
from opsvc.bases.angular import PARTNERS
from opsvc.errors import InputError, printable
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.fitting.in_symbols import TOO_MANY_ROWS, in_symbols
from opsvc.mctdh.fitting.primitives import primitives_of
from opsvc.mctdh.run.plan import RunPlan
from opsvc.mctdh.run.record import FileRecord, record_of
from opsvc.mctdh.syntax import grammar
from opsvc.mctdh.syntax.table import TIME
from opsvc.mctdh.writing.allocation import WrittenTable, sizes_to_raise
from opsvc.mctdh.writing.carrying import Carried, carried_over
from opsvc.mctdh.writing.factors import FactorWriter, LabelSection, Summand
from opsvc.mctdh.writing.inp import allocation_section, with_sections, write_basis
from opsvc.mctdh.writing.names import KEYWORDS, written_names
from opsvc.mctdh.writing.run_inp import run_in_words, write_run
from opsvc.mctdh.writing.sections import section
from opsvc.operators.mode import Mode
from opsvc.operators.mpo import Operator
from opsvc.operators.results import MctdhText
from opsvc.operators.sop import FITTED, SOP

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


def _stem(name: str) -> str:
    stem = re.sub(r"[^A-Za-z0-9._+-]", "_", name)[:80]
    if stem == name:
        return stem
    return f"{stem}{zlib.crc32(name.encode(errors='replace')):08x}"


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


def _cells(sop: SOP, writers: Sequence[FactorWriter], labels: LabelSection) -> list[list[list[tuple[complex, str]]]]:
    return [
        [[(summand.weight, f"|{column} {labels.cell(summand)}") for summand in of_factor] for of_factor in mode]
        for column, mode in enumerate(_summands(sop, writers), 1)
    ]


def _writers(
    sop: SOP,
    names: Sequence[str],
    primitives: Sequence[PrimitiveBasis],
    masses: Mapping[str, float] | None,
    notes: Notes,
) -> list[FactorWriter]:
    """With `masses`, the file's mass_MODE are settled already."""
    writers = [
        FactorWriter(mode_name, primitive, factors, factor_labels, notes=notes)
        for mode_name, primitive, factors, factor_labels in zip(names, primitives, sop.factors, sop.labels)
    ]
    if masses is not None:
        for writer in writers:
            writer.mass = masses.get(writer.name)
    return writers


def _table_lines(columns: Sequence[str], rows: Sequence[str]) -> list[str]:
    return [*_wrap_row("modes", [f"| {name}" for name in columns], "modes"), *(rows or ["0.0 |1 1"])]


def _row_lines(coefficient: str, cells: Sequence[str]) -> Iterator[str]:
    return _wrap_row(f"{coefficient:<26}", cells, "&&&")


def write_operator(
    sop: SOP, name: str, notes: Notes, source: Operator | None = None, run: RunPlan | None = None
) -> MctdhText:
    """`name` is the stem of the files: NAME.op, NAME.basis.inp and NAME.*.dat. `source` is `sop` before any cut.

    With a `run`, there is also the text of NAME.inp.
    """
    record = FileRecord() if source is None else record_of(source)
    _refuse_angular_groups(sop.modes)
    names, primitives = written_names(sop.modes, notes), primitives_of(sop.modes, notes)
    carried = Carried(sop) if source is None else carried_over(sop, source, names, primitives, _stem(name))
    sop = in_symbols(carried.rest, primitives, whole_functions=record.is_from_oper)
    writers = _writers(sop, names, primitives, carried.masses, notes)
    is_fit = any(label.startswith(f"{FITTED}(") for of_mode in carried.rest.labels for label in of_mode)
    labels = LabelSection(_stem(name), carried.taken_labels, in_folder=is_fit)
    labels.files |= carried.files
    cells = _cells(sop, writers, labels)
    frequencies = [record.frequencies.get(mode.name) for mode in sop.modes]
    parameters, expressions = _named_frequencies(names, frequencies)
    table: list[str] = []
    row_cells: list[list[str]] = []
    coefficients: list[str] = []
    below_cutoff = 0
    for row in carried.rows:
        table.extend(_row_lines(row.coefficient, row.cells))
        row_cells.append(row.cells)
        coefficients.append(row.coefficient)
        below_cutoff += bool(row.value and abs(row.value) <= _CUTOFF)
    for value, suffix, words in _rows(sop, cells):
        if not math.isfinite(value):
            raise InputError("a row's coefficient is beyond double precision")
        coefficient = expressions.get((value, words[0])) or grammar.number_text(value)
        table.extend(_row_lines(coefficient + suffix, words))
        row_cells.append(words)
        coefficients.append(coefficient + suffix)
        below_cutoff += abs(value) <= _CUTOFF
    limits.WRITTEN_ROWS.check(len(row_cells), "this operator")
    if below_cutoff:
        notes.add(
            f"MCTDH may remove {counted(below_cutoff, 'row')} at or below its cutoff of {_CUTOFF:g}; "
            "lower that in the .inp"
        )
    table += [line for row in carried.idle_rows for line in _row_lines(row.coefficient, row.cells)]
    masses = {writer.name: writer.mass for writer in writers if writer.mass}
    if carried.masses is None:
        parameters += [f"mass_{mode} = {grammar.number_text(mass)}" for mode, mass in masses.items()]
    parameters += carried.parameters
    named = list(carried.named)
    for operator_name, operator in carried.computed.items():
        rows = _rows(operator, _cells(operator, _writers(operator, names, primitives, masses, notes), labels))
        lines = [line for value, unit, words in rows for line in _row_lines(grammar.number_text(value) + unit, words)]
        named += section("HAMILTONIAN", _table_lines(names, lines), operator_name)
    definitions = carried.labels | {label: definition for definition, label in labels.names.items()}
    written = WrittenTable(sop.modes, row_cells, coefficients, not run.ml_basis if run else record.is_multi_set)
    sizes = sizes_to_raise(
        written,
        definitions,
        file_count=len(labels.files),
        parameter_count=len(parameters),
        other_rows=len(named) + len(carried.named_in_run) + len(carried.idle_rows),
    )
    if sizes and run is None:
        notes.add(
            f"with {counted(len(row_cells), 'row')} and {counted(len(labels.files), 'side file')} on these grids, "
            f"the operator passes MCTDH's default tables. The run's .inp needs what {labels.stem}.basis.inp has: "
            + "  ".join(allocation_section(sizes)).strip()
        )

    title = [KEYWORDS.sub(r" \1", printable(line)) for line in sop.title.split("\n")]
    op = [
        f"# Atomic units. The operator is meant for the basis in {labels.stem}.basis.inp.",
        *_comment(record.provenance),
        *section("OP_DEFINE", ["title", *(part for line in title for part in textwrap.wrap(line, 100)), "end-title"]),
        *section("PARAMETER", parameters),
        *section("LABELS", [f"{label} = {definition}" for label, definition in definitions.items()]),
        *section("HAMILTONIAN", _table_lines([*names, TIME] if carried.has_time else names, table)),
        *named,
        "end-operator\n",
    ]
    basis = with_sections(write_basis(names, primitives, sizes), carried.named_in_run)
    run_inp = run and write_run(run, name, basis, sop.modes, names, primitives, notes, depends_on_time=carried.has_time)
    return MctdhText(
        "\n".join(op),
        basis,
        labels.files,
        len(row_cells),
        mctdh_terms=written.cost.terms,
        mctdh_factors=written.cost.factors,
        kept=tuple(carried.kept),
        lost=tuple(carried.lost),
        run_inp=run_inp or "",
        run=run_in_words(run) if run else "",
    )
