"""The syntax of a HAMILTONIAN-SECTION, as arrays.

Parsing token by token reads a few thousand rows a second. So rows are cut at their bars in bulk, and
each distinct cell and coefficient is read once: by a pattern if it is plain, or else by the grammar.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from opsvc.base import limits, progress
from opsvc.base.notes import Notes
from opsvc.base.text.source import MOST_FAULTS_PER_CHECK, Faults, Place, Source
from opsvc.errors import InputError, OpsvcError
from opsvc.mctdh.syntax import expressions, grammar
from opsvc.mctdh.syntax.expressions import Power, Product, mode_as_parameter
from opsvc.mctdh.syntax.sections import Section
from opsvc.operators.keys import first_occurrences
from opsvc.operators.matrices import Array

TIME = "Time"  # the one column that is no mode
_CHUNK = 50_000  # lines that are split at once
_LONGEST_PLAIN = 200  # characters; a longer cell or number is left to the slower path, which checks the limits
_SMALLEST_HALVED = 500  # rows; a chunk with symbolic coefficients is halved down to this
_MODES_HEAD = re.compile(r"[ \t]*(?:(?:usediag|nodiag)[ \t]*)?(?:modes[ \t]*)?", re.IGNORECASE)
_PLAIN_CELL = re.compile(rf"[ \t]*(?:([0-9]{{1,9}})[ \t]+)?((?!&){grammar.LABEL})(?:\^([0-9]+))?[ \t]*")
_PLAIN_COEFFICIENT = re.compile(rf"([+-]?)(?:({grammar.NUMBER})(?:\*|$))?(?:((?![0-9.]){grammar.NAME})$)?(?<=[^*+-])")
_NAMES_ALONE = re.compile(rb"(?:[ \t]*+[A-Za-z_]\w*+[ \t]*+(?:\n(?=.)|\Z))++")  # one a line, as generators write them
_AS_PYTHON = bytes.maketrans(b"dD", b"ee")
_HINT = (
    "A row is 'coefficient | cell | cell' or 'coefficient |column cell'. It holds products only: a sum takes two rows."
)


class Cell(NamedTuple):
    """What follows one bar of a row: a product of `factors`, each a name and perhaps a power.

    `columns` holds the numbers in '|2&3 V', from 1. A cell without numbers takes the next `span` columns.
    """

    columns: tuple[int, ...]
    span: int
    factors: tuple[tuple[str, float | None], ...]


@dataclass(frozen=True, eq=False)
class Table:
    """Row r stands in line lines[r]. Its coefficient is symbolic[r], or else numbers[r].

    Entry e puts cells[entry_cells[e]] in row entry_rows[e] from column entry_columns[e] (from 0) on,
    and stands in line entry_lines[e]. So the rows '2.0 |1 q |3 q' and '0.5 |2 q' make three entries, with
    entry_rows [0, 0, 1] and entry_columns [0, 2, 1].
    """

    source: Source
    names: tuple[str, ...]
    lines: Array
    numbers: Array
    symbolic: dict[int, Product]
    cells: list[Cell]
    entry_rows: Array
    entry_cells: Array
    entry_columns: Array
    entry_lines: Array

    def row_place(self, row: int) -> Place:
        return Place(self.source, int(self.lines[row]))

    def entry_place(self, entry: int) -> Place:
        return Place(self.source, int(self.entry_lines[entry]))


def parse_row(text: str, place: Place) -> tuple[Product | None, list[Cell]]:
    """A whole row by the grammar. The coefficient of a continuation is None."""
    first, *cells = grammar.parse("hamiltonian", "row", text, place, what="a row", hint=_HINT).children
    coefficient = (
        None if isinstance(first, str) else expressions.product_from_tree(first.children[0], first.children[1:])
    )
    return coefficient, [_cell_from_tree(cell) for cell in cells]


def _cell_from_tree(tree: grammar.ParseTree) -> Cell:
    position, *trees = tree.children
    factors = tuple(
        (str(name), grammar.number(power[1:]) if power else None) for name, power in (t.children for t in trees)
    )
    if position is not None and position.type == "COLUMNS":
        return Cell(tuple(int(column.lstrip("0")[:9] or 0) for column in position.split("&")), 0, factors)
    return Cell((), 1 + len(position or ""), factors)


def plain_cell(text: str) -> Cell | None:
    match = _PLAIN_CELL.fullmatch(text)
    if not match:
        return None
    factors = ((match[2], float(match[3]) if match[3] else None),)
    return Cell((int(match[1]),), 0, factors) if match[1] else Cell((), 1, factors)


def plain_coefficient(text: str) -> Product | None:
    """A signed number, name, or number times name."""
    match = _PLAIN_COEFFICIENT.fullmatch(text)
    if not match:
        return None
    sign, number, name = match.groups()
    powers = (Power(False, name, None),) if name else ()
    return Product(
        -1.0 if sign == "-" else 1.0, (Power(False, grammar.number(number), None), *powers) if number else powers
    )


class _Numbering(dict[str, int]):
    """Numbers its keys in the order in which they are first asked for."""

    def __missing__(self, key: str) -> int:
        self[key] = len(self)
        return self[key]


class _Reader:
    """A line's head is the text before its first bar: a coefficient, '&&&' or the word 'modes'."""

    def __init__(self, section: Section, notes: Notes, faults: Faults) -> None:
        self.section, self.notes, self.faults = section, notes, faults
        self.names: list[str] = []
        self.cell_numbers = _Numbering()
        self.symbolic: dict[int, Product] = {}  # by line
        self.continuation_lines: list[int] = []
        self.coefficient_by_text: dict[str, Product | None] = {}  # None for one that does not parse
        self.rejected_lines: set[int] = set()

    @cached_property
    def texts(self) -> list[str]:
        return self.section.lines()

    def place(self, line: int) -> Place:
        return Place(self.section.source, int(line))

    def reject(self, line: int, error: OpsvcError | None = None) -> None:
        """Report a line once. Without an error of its own, the grammar says what is wrong with it."""
        if line in self.rejected_lines:
            return
        self.rejected_lines.add(line)
        place, text = self.place(line), self.texts[line - self.section.line]
        with self.faults.catching():
            if error is not None:
                raise place.locate(error)
            head = text.partition("|")[0].strip()
            head_is_faulty = head in self.coefficient_by_text and self.coefficient_by_text[head] is None
            if head_is_faulty:
                for name in re.findall(grammar.NAME, head):
                    if name in self.names and not name[0].isdigit():
                        raise place.locate(mode_as_parameter(name), name)
            parse_row(text, place)
            raise place.error("this is not a row", _HINT)

    def check_line_without_bar(self, line: int, text: str) -> None:
        if not text.strip(" \t-"):
            self.notes.add(
                "a rule of fewer than five dashes is skipped; MCTDH may not skip it", where=str(self.place(line))
            )
        elif text.split()[0].lower().startswith("addmode"):
            self.reject(line, InputError("what 'addmode' does is not known", hint="List the mode in the modes line."))
        elif text.strip().lower() not in ("usediag", "nodiag"):
            hint = "Start a comment with '#'." if "!" in text else _HINT
            self.reject(line, InputError("this line is not a row: it has no bar", hint=hint))

    def read_chunk(self, start: int) -> tuple[Array, Array, Array, Array]:
        """Of the rows in one run of lines: their lines, numbers, cell counts and cells."""
        parts = list(map(str.partition, self.texts[start : start + _CHUNK], repeat("|")))
        heads, bars, tails = ([part[i] for part in parts] for i in range(3))
        lines = np.arange(len(parts)) + (self.section.line + start)
        is_row = np.fromiter(map(bool, bars), bool, len(bars))
        for index in np.flatnonzero(~is_row).tolist():
            if heads[index].strip():
                self.check_line_without_bar(int(lines[index]), heads[index])
        if "modes" in "".join(heads).lower():
            for index in np.flatnonzero(is_row).tolist():
                if "modes" in heads[index].lower() and _MODES_HEAD.fullmatch(heads[index]):
                    is_row[index] = False
                    self.read_modes_line(int(lines[index]))
        rows = np.flatnonzero(is_row).tolist()
        heads, tails, lines = [heads[i] for i in rows], [tails[i] for i in rows], lines[is_row]
        counts = np.fromiter(map(str.count, tails, repeat("|")), np.int64, len(tails)) + 1
        cells = "|".join(tails).split("|") if tails else []
        numbers = self.coefficients(heads, lines)
        return (lines, numbers, counts, np.fromiter(map(self.cell_numbers.__getitem__, cells), np.int32, len(cells)))

    def read_modes_line(self, line: int) -> None:
        place, text = self.place(line), self.texts[line - self.section.line]
        with self.faults.catching(), place.locating_errors():
            limits.MODES.check(len(self.names) + text.count("|") - 1, "the modes line")
            tree = grammar.parse(
                "hamiltonian", "head", text, place, what="a modes line", hint="Write 'modes | name | name'."
            )
            known = set(self.names)
            for name in (str(token) for token in tree.children if token.type == "MODE"):
                self.names.append(name)
                if name[0] == "!":
                    self.faults.add(place.error("what '!' does in a modes line is not known", "Remove it.", name))
                if name in known:
                    self.faults.add(place.error(f"the mode '{name}' is named twice", "Give each its own name.", name))
                known.add(name)

    def coefficients(self, heads: list[str], lines: Array) -> Array:
        """The heads as numbers. Where they are read one by one, they go to `symbolic`, and this gives zeros."""
        joined = "\n".join(heads).encode("ascii", "replace")
        # Within these characters, what float() accepts is what the grammar calls a signed number.
        if heads and not joined.translate(None, b"0123456789dDeE+-. \t\n") and max(map(len, heads)) < _LONGEST_PLAIN:
            try:
                numbers = np.array(list(map(float, joined.translate(_AS_PYTHON).split(b"\n"))))
            except ValueError:
                pass
            else:
                other_letters = [at for letter in b"eED" if (at := joined.find(letter)) >= 0]
                if other_letters:
                    first = self.place(lines[joined.count(b"\n", 0, min(other_letters))])
                    expressions.note_exponents(first, sum(map(joined.count, b"eED")), self.notes)
                return numbers
        if _NAMES_ALONE.fullmatch(joined) and max(map(len, heads)) < _LONGEST_PLAIN:
            powers = ((Power(False, name, None),) for name in joined.decode().split())
            self.symbolic.update(zip(lines.tolist(), map(Product, repeat(1.0), powers)))
            return np.zeros(len(heads))
        if len(heads) > _SMALLEST_HALVED:  # a few symbolic rows must not slow down all the others
            half = len(heads) // 2
            return np.append(
                self.coefficients(heads[:half], lines[:half]), self.coefficients(heads[half:], lines[half:])
            )
        for text, line in zip(heads, lines.tolist()):
            self.read_coefficient(text.strip(), line)
        return np.zeros(len(heads))

    def read_coefficient(self, text: str, line: int) -> None:
        if text == "&&&":
            self.continuation_lines.append(line)
            return
        if text not in self.coefficient_by_text:
            self.coefficient_by_text[text] = plain_coefficient(text)
            if self.coefficient_by_text[text] is None or len(text) > limits.EXPRESSION_LENGTH.most:
                self.coefficient_by_text[text] = self.by_grammar(f"{text}|1", line)[0]
        product = self.coefficient_by_text[text]
        if product is None:
            self.reject(line)
        else:
            self.symbolic[line] = product
            expressions.note_spelling(text, self.place(line), self.notes)

    def by_grammar(self, text: str, line: int) -> tuple[Product | None, Cell | None]:
        try:
            limits.EXPRESSION_LENGTH.check(len(text.strip()) - 2, "a coefficient or a cell")
        except OpsvcError as error:
            self.reject(line, error)
            return None, None
        try:
            coefficient, cells = parse_row(text, Place(None))
        except InputError:
            return None, None
        return coefficient, cells[0]

    def cells(self, entries: Array, lines: Array) -> list[Cell | None]:
        """Each distinct text of a cell, parsed; None for one that is blank or faulty."""
        first_lines = lines[first_occurrences(entries, len(self.cell_numbers))]
        cells = []
        for text, line in zip(self.cell_numbers, first_lines.tolist()):
            cell = plain_cell(text) if len(text) < _LONGEST_PLAIN else None
            if cell is None and text.strip():
                cell = self.by_grammar(f"1|{text}", line)[1]
                expressions.note_spelling(text.strip(), self.place(line), self.notes)
            cells.append(cell)
        return cells

    def columns(self, cells: list[Cell], entries: Array, rows: Array, lines: Array) -> tuple[Array, Array]:
        """Each entry's first column, and whether all its columns exist."""
        first, last, low, high, span = np.array(
            [
                (c.columns[0], c.columns[-1], min(c.columns), max(c.columns), 0) if c.columns else (0, 0, 1, 0, c.span)
                for c in cells
            ],
            dtype=np.int32,
        ).T
        columns, highest = first[entries], high[entries]
        if span.any():
            widths = span[entries]
            numbered = widths == 0
            total = np.cumsum(widths)
            # A cell without a number counts on from its anchor: the last numbered cell, or else the row's first.
            anchors = np.maximum.accumulate(
                np.where(numbered | (np.diff(rows, prepend=-1) != 0), np.arange(len(rows)), 0)
            )
            ends = total + (last[entries] - total + widths)[anchors]
            columns, highest = np.where(numbered, columns, ends - widths + 1), np.where(numbered, highest, ends)
            mixed = np.flatnonzero(~numbered & numbered[anchors])
            if len(mixed):
                text = "a cell without a number follows a numbered one, and is taken to stand in the next column"
                self.notes.add(text, where=str(self.place(lines[mixed[0]])), count=len(mixed))
        exist = (highest <= len(self.names)) & (low[entries] >= 1)
        for entry in np.flatnonzero(~exist)[:MOST_FAULTS_PER_CHECK].tolist():
            column = highest[entry] if highest[entry] > len(self.names) else 0
            cause = f"there is no column {column}: the modes line names {len(self.names)}"
            hint = "Columns count from 1 along this section's modes line, with el and Time."
            self.reject(int(lines[entry]), InputError(cause, hint=hint))
        return columns - 1, exist

    def table(self) -> Table:
        section, starts = self.section, range(0, len(self.texts), _CHUNK)
        with section.place.locating_errors():
            limits.TERMS.check(len(self.texts) - self.texts.count(""), "this section")
        chunks = [self.read_chunk(start) for start in progress.track("Reading", starts, len(starts))]
        lines, numbers, counts, entries = map(np.concatenate, zip(*chunks))
        del chunks, self.texts  # they take more memory than all that follows, and a fault splits the lines again
        if not self.names:
            self.faults.add(
                section.place.error("this section has no modes line", "Begin it with 'modes | name | name'.")
            )
            self.faults.raise_if_any()
        if self.continuation_lines and self.continuation_lines[0] == lines[0]:
            self.reject(
                self.continuation_lines.pop(0), InputError("'&&&' continues a row, but there is none before it")
            )
        for line in lines[~np.isfinite(numbers)][:MOST_FAULTS_PER_CHECK].tolist():
            self.reject(line, InputError("the coefficient is not finite in double precision"))
        starts_row = ~np.isin(lines, self.continuation_lines)
        entry_rows = np.repeat(np.cumsum(starts_row, dtype=np.int32) - 1, counts)
        entry_lines = np.repeat(lines.astype(np.int32), counts)

        parsed = self.cells(entries, entry_lines)
        usable = np.array([cell is not None for cell in parsed], dtype=bool)[entries]
        trailing = np.zeros(len(entries), dtype=bool)
        trailing[np.cumsum(counts)[counts > 1] - 1] = True
        trailing &= np.array([not text.strip() for text in self.cell_numbers], dtype=bool)[entries]
        for line in np.unique(entry_lines[~usable & ~trailing])[:MOST_FAULTS_PER_CHECK].tolist():
            self.reject(line)
        if self.rejected_lines:
            usable &= ~np.isin(entry_lines, list(self.rejected_lines))
        cells = [cell or Cell((1,), 0, ()) for cell in parsed] or [Cell((1,), 0, ())]
        entries, entry_rows, entry_lines = entries[usable], entry_rows[usable], entry_lines[usable]
        columns, exist = self.columns(cells, entries, entry_rows, entry_lines)

        lines = lines[starts_row]
        symbolic = dict(zip(np.searchsorted(lines, list(self.symbolic)).tolist(), self.symbolic.values()))
        return Table(
            source=section.source,
            names=tuple(self.names),
            lines=lines,
            numbers=numbers[starts_row],
            symbolic=symbolic,
            cells=cells,
            entry_rows=entry_rows[exist],
            entry_cells=entries[exist],
            entry_columns=columns[exist],
            entry_lines=entry_lines[exist],
        )


def read_table(section: Section, notes: Notes, faults: Faults) -> Table:
    """What is wrong goes to `faults`, and the table holds the rest."""
    return _Reader(section, notes, faults).table()
