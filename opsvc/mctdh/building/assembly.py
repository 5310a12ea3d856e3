"""Rows on their modes, and bases → coefficients, terms, and each mode's distinct factors."""

from __future__ import annotations

import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from opsvc.base import limits, progress
from opsvc.base.notes import Notes
from opsvc.base.text.files import Files
from opsvc.base.text.source import MOST_FAULTS_PER_CHECK, Faults
from opsvc.bases.basis import Basis
from opsvc.errors import InputError, LimitError, OpsvcError
from opsvc.mctdh.building.group_terms import GroupTerms
from opsvc.mctdh.building.modes import TIME
from opsvc.mctdh.building.natpots import NatpotLabel
from opsvc.mctdh.building.rows import CellOnModes, KeptRows, ModeAssignment
from opsvc.mctdh.building.tables import LabelledTable
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.definitions.parameters import Parameters
from opsvc.mctdh.symbols import evaluation, several
from opsvc.mctdh.symbols.operators import KINETIC_SYMBOLS
from opsvc.mctdh.symbols.symbol import ModeContext
from opsvc.mctdh.syntax import expressions
from opsvc.operators.builder import FactorTable
from opsvc.operators.matrices import Array, Matrix, frozen, stored_numbers
from opsvc.operators.terms import Terms

MatrixKey: TypeAlias = tuple[Basis, str, float | None]  # the basis, the label, and the mass if that enters


@dataclass(frozen=True, eq=False)
class TermList:
    """Terms with their coefficients, and for each the number of its file and its line."""

    coefficients: Array
    terms: Terms
    files: Array
    lines: Array

    def take(self, chosen: Array) -> TermList:
        return TermList(self.coefficients[chosen], self.terms.take(chosen), self.files[chosen], self.lines[chosen])

    def times(self, other: TermList) -> TermList:
        """Each of these terms times each of the other's, which acts on other modes."""
        count = len(self.terms) * len(other.terms)
        limits.TERMS.check(count, "this row, written out,")
        left_indices, right_indices = np.divmod(np.arange(count), max(1, len(other.terms)))
        left, right = self.take(left_indices), other.take(right_indices)
        triples = (
            np.r_[getattr(left.terms, name), getattr(right.terms, name)] for name in ("rows", "modes", "factors")
        )
        return TermList(
            left.coefficients * right.coefficients, Terms.from_triples(count, *triples), right.files, right.lines
        )


def concatenate(term_lists: Sequence[TermList]) -> TermList:
    if len(term_lists) == 1:
        return term_lists[0]
    return TermList(
        np.concatenate([term_list.coefficients for term_list in term_lists]),
        Terms.joined([term_list.terms for term_list in term_lists]),
        np.concatenate([term_list.files for term_list in term_lists]),
        np.concatenate([term_list.lines for term_list in term_lists]),
    )


class TermBuilder:
    """Turns the rows of tables into terms, and collects each mode's distinct factors on the way.

    Term t holds factors[k][f], called labels[k][f], on each mode k that it acts on; factor 0 is the identity.
    `file_numbers` numbers the files by their `line_prefix`.
    """

    def __init__(
        self,
        bases: Mapping[str, PrimitiveBasis],
        assignment: ModeAssignment,
        *,
        time: float,
        parameters: Parameters,
        files: Files,
        notes: Notes,
        faults: Faults,
        step_edge: float = 0.5,
    ) -> None:
        self.assignment, self.parameters, self.files = assignment, parameters, files
        self.notes, self.faults, self.step_edge = notes, faults, step_edge
        self.mode_numbers = {name: k for k, name in enumerate(bases)}
        self.bases = {name: primitive.basis for name, primitive in bases.items()}
        self.bases[TIME] = Basis("Time", np.array([time]), lambda: np.ones(1))
        self.table = FactorTable(self.bases[name].size for name in bases)
        self.factors, self.labels = self.table.factors, self.table.labels
        self.file_numbers: dict[str, int] = {}
        self.natpot_modes: list[tuple[str, ...]] = []  # the modes that each fit combines
        self._matrices: dict[MatrixKey, Matrix] = {}
        self._terms_by_table: dict[LabelledTable, TermList] = {}
        self._stored_numbers = 0
        # A strong reference would make a cycle, which keeps the file's text and tables until the next collection.
        register = partial(TermBuilder._register_counted, weakref.proxy(self))
        self.group_terms = GroupTerms(assignment.modes.groups, self.mode_numbers, self.factors, self.labels, register)

    def terms_of(self, labelled_table: LabelledTable) -> TermList:
        if labelled_table not in self._terms_by_table:
            with np.errstate(all="ignore"):
                self._terms_by_table[labelled_table] = self._build(self.assignment.rows_by_table[labelled_table])
        return self._terms_by_table[labelled_table]

    def _build(self, rows: KeptRows) -> TermList:
        table = rows.labelled_table.table
        modes, factors = np.zeros((2, len(rows.cells)), dtype=np.int32)
        time_factors = np.ones(len(rows.cells), dtype=complex)
        multimode_terms: dict[int, TermList] = {}
        for index, cell in enumerate(progress.track("Building factors", rows.cells, len(rows.cells))):
            lacks_basis = not cell.operator.surface and any(name not in self.bases for name in cell.modes)
            if cell.operator.fault is not None or lacks_basis:
                continue  # its fault, or that of its basis, is already gathered
            try:
                if cell.operator.surface is not None:
                    multimode_terms[index] = self.terms_of(cell.operator.surface)
                elif cell.operator.natpot is not None:
                    multimode_terms[index] = self._natpot(cell, cell.operator.natpot)
                elif cell.operator.is_multimode:
                    multimode_terms[index] = self._multimode_function(cell)
                elif self.group_terms.takes(cell):
                    multimode_terms[index] = self._group_symbol(rows, index)
                elif cell.modes == (TIME,):
                    time_factors[index] = self._matrix(cell)[0]
                else:
                    modes[index] = mode = self.mode_numbers[cell.modes[0]]
                    factors[index] = self._register(
                        mode, self._matrix(cell), evaluation.factor_label(cell.operator.calls)
                    )
            except OpsvcError as error:
                self.faults.add(cell.locate(error))
        coefficients = self._coefficients(rows) * rows.scalars
        if (time_factors != 1).any():
            coefficients = coefficients.astype(complex)
            np.multiply.at(coefficients, rows.entry_rows, time_factors[rows.entry_cells])
        for row in rows.kept[~np.isfinite(coefficients)][:MOST_FAULTS_PER_CHECK]:
            self.faults.add(table.row_place(row).error("the coefficient is not finite in double precision"))
        is_factor = factors[rows.entry_cells] != 0
        if self.faults:
            is_factor[:], multimode_terms = False, {}
        factor_cells = rows.entry_cells[is_factor]
        terms = Terms.from_triples(
            len(rows.kept), rows.entry_rows[is_factor], modes[factor_cells], factors[factor_cells]
        )
        term_list = TermList(
            coefficients, terms, self._file_column(table.source.line_prefix, len(terms)), table.lines[rows.kept]
        )
        return self._expand_rows(term_list, rows, multimode_terms) if multimode_terms else term_list

    def _file_column(self, line_prefix: str, count: int) -> Array:
        return np.full(count, self.file_numbers.setdefault(line_prefix, len(self.file_numbers)), dtype=np.int16)

    def _coefficients(self, rows: KeptRows) -> Array:
        table = rows.labelled_table.table
        if not table.symbolic:
            return np.asarray(table.numbers[rows.kept])
        numbers, kept = table.numbers.tolist(), set(rows.kept.tolist())
        for row, product in table.symbolic.items():
            if row in kept:
                try:
                    numbers[row] = expressions.product_value(product, self._operand)
                except OpsvcError as error:
                    names = [power.operand for power in product.powers if isinstance(power.operand, str)]
                    word = next((name for name in names if name not in self.parameters.values), "")
                    self.faults.add(table.row_place(row).locate(error, word))
        return np.array(numbers, dtype=complex)[rows.kept]

    def _operand(self, name: str) -> complex:
        if name == "I" and name in self.parameters.definitions:
            raise InputError(
                "'I' is the imaginary unit, but is defined as a parameter too", hint="Rename the parameter."
            )
        return 1j if name == "I" else self.parameters.value(name)

    def _context(self, name: str, cell: CellOnModes) -> ModeContext:
        def warn(text: str) -> None:
            self.notes.add(text, where=str(cell.place))

        return ModeContext(
            name=name,
            basis=self.bases[name],
            parameter=self.parameters.optional,
            files=self.files,
            warn=warn,
            step_edge=self.step_edge,
        )

    def _matrix_key(self, cell: CellOnModes) -> MatrixKey:
        """Modes with the same basis and mass share one array."""
        name, calls = cell.modes[0], cell.operator.calls
        needs_mass = any(call.name in (*KINETIC_SYMBOLS, "flux") for call in calls)
        mass = self.parameters.optional(f"mass_{name}") if needs_mass else None
        return self.bases[name], evaluation.factor_label(calls), mass

    def check_size_ahead(self) -> None:
        """Refuse too many large matrices before the first is built, as each may take minutes."""
        keys: set[MatrixKey] = set()
        numbers = 0
        for cell in self.assignment.all_cells():
            operator = cell.operator
            if operator.surface or operator.fault or operator.is_multimode or cell.modes[0] not in self.bases:
                continue
            with suppress(InputError):  # a fault in the mass is reported when the matrix is built
                if (key := self._matrix_key(cell)) not in keys:
                    keys.add(key)
                    numbers += evaluation.numbers_needed(operator.calls, self.bases[cell.modes[0]].size)
            try:
                self._check_size(coming=numbers)
            except LimitError as error:
                raise cell.locate(error) from None

    def _matrix(self, cell: CellOnModes) -> Matrix:
        name, calls, key = cell.modes[0], cell.operator.calls, self._matrix_key(cell)
        if key not in self._matrices:
            self._matrices[key] = evaluation.one_mode(calls, self._context(name, cell))
            self._stored_numbers += stored_numbers(self._matrices[key])
            self._check_size()
        return self._matrices[key]

    def _check_size(self, coming: int = 0) -> None:
        """The factors so far, with `coming` numbers more, must stay within the limit."""
        limits.FACTOR_NUMBERS.check(self._stored_numbers + coming, "this operator", "Use fewer grid points.")

    def _register(self, mode: int, matrix: Matrix, label: str) -> int:
        """The number of this matrix among the mode's factors, which it joins if it is new."""
        return self.table.add(mode, matrix, label)[0]

    def _register_counted(self, mode: int, matrix: Matrix, label: str) -> int:
        """`_register`, for a matrix that has not been counted against the limit."""
        index, is_new = self.table.add(mode, matrix, label)
        if is_new:
            self._stored_numbers += stored_numbers(matrix)
            self._check_size()
        return index

    def _group_symbol(self, rows: KeptRows, index: int) -> TermList:
        """The symbol of an angular group in rows.cells[index], as a sum of products."""
        cell, table = rows.cells[index], rows.labelled_table.table
        in_surface = any(other.operator.surface is rows.labelled_table for other in self.assignment.all_cells())
        theta = self._context(cell.modes[0], cell)
        coefficients, terms = self.group_terms.of_cell(rows, index, theta, in_surface=in_surface)
        files = self._file_column(table.source.line_prefix, len(terms))
        return TermList(coefficients, terms, files, np.full(len(terms), cell.place.line))

    def _after(self, symbol: TermList, rest: TermList) -> TermList:
        """A group's symbol times the rest of its rows, which acts first."""
        s, r, terms = self.group_terms.applied_to(symbol.terms, rest.terms)
        return TermList(symbol.coefficients[s] * rest.coefficients[r], terms, rest.files[r], rest.lines[r])

    def _multimode_function(self, cell: CellOnModes) -> TermList:
        """A function of several modes, as a sum of products."""
        values = evaluation.several_modes(cell.operator.calls, [self._context(name, cell) for name in cell.modes])
        factors, choices = several.decompose(values)
        self._stored_numbers += sum(functions.size for functions in factors)
        self._check_size()
        modes, count = [self.mode_numbers[name] for name in cell.modes], choices.shape[1]
        indices = []
        for mode, functions, chosen in zip(modes, factors, choices):
            numbers = [
                self._register(mode, frozen(row.copy()), f"{cell.word}({n})") for n, row in enumerate(functions, 1)
            ]
            indices.append(np.array(numbers)[chosen])
        terms = Terms.from_triples(
            count, np.tile(np.arange(count), len(modes)), np.repeat(modes, count), np.concatenate(indices)
        )
        assert cell.place.source is not None
        return TermList(
            np.ones(count),
            terms,
            self._file_column(cell.place.source.line_prefix, count),
            np.full(count, cell.place.line),
        )

    def _natpot(self, cell: CellOnModes, natpot: NatpotLabel) -> TermList:
        def register(mode: int, values: Array) -> int:
            return self._register_counted(mode, frozen(values.copy()), f"{cell.word}({len(self.factors[mode])})")

        contexts = [self._context(name, cell) for name in cell.modes]
        terms = natpot.terms(contexts, [self.mode_numbers[name] for name in cell.modes], register)
        self.natpot_modes += natpot.combined_modes(cell.modes)
        assert cell.place.source is not None
        files = self._file_column(cell.place.source.line_prefix, len(terms))
        return TermList(np.ones(len(terms)), terms, files, np.full(len(terms), cell.place.line))

    def _expand_rows(self, term_list: TermList, rows: KeptRows, multimode_terms: dict[int, TermList]) -> TermList:
        """Write out the rows that hold a surface file, a function of several modes or a group's symbol."""
        is_multimode = np.isin(rows.entry_cells, list(multimode_terms))
        cells_by_row: dict[int, list[int]] = {}
        for row, cell_index in zip(rows.entry_rows[is_multimode].tolist(), rows.entry_cells[is_multimode].tolist()):
            cells_by_row.setdefault(row, []).append(cell_index)
        rows_by_cells: dict[tuple[int, ...], list[int]] = {}
        for row, cell_indices in cells_by_row.items():
            rows_by_cells.setdefault(tuple(cell_indices), []).append(row)
        term_lists = [term_list.take(np.setdiff1d(np.arange(len(term_list.terms)), list(cells_by_row)))]
        total = float(len(term_lists[0].terms))
        for shared_cells, row_numbers in rows_by_cells.items():
            with rows.labelled_table.table.row_place(rows.kept[row_numbers[0]]).locating_errors():
                total += len(row_numbers) * np.prod(
                    [len(multimode_terms[cell_index].terms) for cell_index in shared_cells], dtype=float
                )
                limits.TERMS.check(total, "the operator, written out,")
                term_lists.append(term_list.take(np.array(row_numbers)))
                symbols = [index for index in shared_cells if self.group_terms.takes(rows.cells[index])]
                for cell_index in (index for index in shared_cells if index not in symbols):
                    term_lists[-1] = term_lists[-1].times(multimode_terms[cell_index])
                for cell_index in symbols:
                    term_lists[-1] = self._after(multimode_terms[cell_index], term_lists[-1])
                if not np.isfinite(term_lists[-1].coefficients).all():
                    raise InputError("the coefficient is not finite in double precision")
        return concatenate(term_lists)
