"""The operator as the program built it: `oper` with `dvr` → SOP."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from opsvc.base import limits
from opsvc.base.notes import Notes, listing
from opsvc.base.text.files import Text
from opsvc.errors import InputError, OpsvcError, OptionError, in_file, nearest
from opsvc.mctdh.binary import factors
from opsvc.mctdh.binary.dvr import check_known_bases, mode_of, read_grids
from opsvc.mctdh.binary.heidelberg import read_heidelberg
from opsvc.mctdh.binary.quantics import read_quantics
from opsvc.mctdh.binary.records import Records
from opsvc.mctdh.binary.splitting import split_terms
from opsvc.mctdh.binary.tables import UNIT, RowRanges, Tables, damaged, state_count
from opsvc.mctdh.binary.values import is_tagged
from opsvc.mctdh.run.record import FileRecord
from opsvc.operators.builder import FactorTable
from opsvc.operators.matrices import Array, Matrix, compact, from_elements, stored_numbers
from opsvc.operators.mode import Mode
from opsvc.operators.sop import COMBINED, SOP
from opsvc.operators.source import TermSources
from opsvc.operators.terms import Terms


@contextmanager
def _reading(file: Text) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # the SOP refuses what is not finite
            yield
    except OpsvcError as error:
        raise in_file(error, file.name) from None


def _tables(oper: Text) -> Tables:
    records = Records(oper.data, "oper")
    return read_quantics(records) if is_tagged(records) else read_heidelberg(records)


def stored_parameters(oper: Text) -> dict[str, float]:
    """In atomic units. The file cuts names to 16 characters; one that then has two values is left out."""
    with _reading(oper):
        pairs = _tables(oper).parameters
    values = dict(pairs)
    ambiguous = {name for name, value in pairs if value != values[name] or not math.isfinite(value)}
    return {name: value for name, value in values.items() if name and name not in ambiguous}


def read_oper(oper: Text, dvr: Text | None, operator: str | None) -> SOP:
    """The operator of this name, or else the Hamiltonian."""
    notes = Notes()
    with _reading(oper):
        tables = _tables(oper)
        check_known_bases(tables.bases)
        chosen = _chosen(tables.operators, operator)
        rows = tables.checked_rows(chosen)
        if not len(rows):
            raise InputError(f"the operator '{chosen.name}' has no row, so it is zero")
        if dvr is None:
            raise InputError(
                "an oper file needs the 'dvr' file of its run, which holds the grids",
                hint="Put 'dvr' in the same folder, or send it among the request's files.",
            )
    with _reading(dvr):
        grids = read_grids(dvr.data, tables.bases)
    with _reading(oper):
        for warning in tables.warnings:
            notes.add(warning)
        if any(label.startswith("npot") for label in tables.recipes.labels):
            notes.add("the oper file holds a natpot, which is read as plain rows; no such file has been compared")
        modes = {dof: mode_of(tables.bases, dof, grids[dof], notes) for dof in _dofs_of_run(tables)}
        builder = _Builder(tables, rows, modes, notes)
        return SOP(
            tuple(modes.values()),
            builder.factors.factor_tuples(),
            builder.coefficients(),
            Terms.from_table(builder.table[:, list(modes)]),
            labels=builder.factors.label_tuples(),
            title=tables.title,
            options={"operator": operator},
            warnings=notes.texts(),
            _sources=TermSources(
                places=("oper row",),
                files=np.zeros(len(builder.rows), dtype=np.int16),
                lines=builder.rows + 1,
                record=FileRecord(operators=tuple(ranges.name for ranges in tables.operators), is_from_oper=True),
            ),
        )


def _chosen(operators: Sequence[RowRanges], name: str | None) -> RowRanges:
    names = [operator.name for operator in operators]
    if name is None:
        return operators[0]
    if name not in names:
        hint = f"{nearest(name, names)}The operators are {listing(names, 20)}."
        raise OptionError(f"there is no operator '{name}'", hint=hint)
    return operators[names.index(name)]


def _dofs_of_run(tables: Tables) -> list[int]:
    """Without those in no mode, and without the single state that Quantics adds to a run that has none."""
    dofs = {dof for mode in tables.modes.modes for dof in mode}
    if state_count(tables.bases, tables.modes) > 1:
        dofs.add(tables.modes.electronic)
    return sorted(dofs)


class _Builder:
    """Term t comes from row rows[t] of the file, and holds the factor with the number table[t, dof] on each DOF."""

    def __init__(self, tables: Tables, rows: Array, modes: dict[int, Mode], notes: Notes) -> None:
        self.tables, self.rows, self.modes, self.notes = tables, rows, modes, notes
        self.table = np.zeros((len(rows), len(tables.bases.names)), dtype=np.int32)
        self.factors = FactorTable(mode.size for mode in modes.values())
        self._positions = {dof: position for position, dof in enumerate(modes)}
        self._stored_numbers = 0
        self._add_one_dof_factors()
        if state_count(tables.bases, tables.modes) > 1:
            self._add_states()
        for mode in range(len(tables.modes.modes)):
            self._split_functions(mode)

    def coefficients(self) -> Array:
        used, which = np.unique(self.tables.hamilton[self.rows, -1], return_inverse=True)
        return np.asarray(np.array([factors.coefficient(self.tables, factor) for factor in used.tolist()])[which])

    def _register(self, dof: int, matrix: Matrix, label: str = "") -> int:
        """The stored factors are sums with their coefficients, so no symbol names them."""
        matrix = compact(matrix, self.modes[dof].size)
        position = self._positions[dof]
        number, is_new = self.factors.add(
            position, matrix, label or f"{COMBINED}({len(self.factors.labels[position])})"
        )
        if is_new:
            self._stored_numbers += stored_numbers(matrix)
            limits.FACTOR_NUMBERS.check(self._stored_numbers, "this operator")
        return number

    def _field(self, name: str, dof: int) -> Array:
        """Something of each term's factor in this column."""
        return np.asarray(self.tables.by_factor[name][self.tables.hamilton[self.rows, dof] - 1])

    def _add_one_dof_factors(self) -> None:
        tables, on_dof_alone = self.tables, {}
        for first, *others in tables.modes.modes:
            on_dof_alone[first] = alone = self._field("htmmode", first) == 0
            for dof in others:
                on_dof_alone[dof] = alone
                if (self._field("htmtype", dof)[~alone] != UNIT).any():
                    raise damaged(f"a row acts on '{tables.bases.names[dof]}' both by itself and through its mode")
        for dof, name in enumerate(tables.bases.names):
            is_set_index = tables.modes.is_multi_set and dof == tables.modes.electronic
            if dof not in on_dof_alone and not is_set_index and (self._field("htmtype", dof) != UNIT).any():
                raise damaged(f"a row acts on '{name}', which is in no mode")
        columns = {
            dof: np.unique(tables.hamilton[self.rows[alone], dof], return_inverse=True)
            for dof, alone in on_dof_alone.items()
        }
        used = [(factor, dof) for dof, (distinct, _) in columns.items() for factor in distinct.tolist()]
        limits.FACTOR_NUMBERS.check(sum(factors.numbers_needed(tables, *pair) for pair in used), "this operator")
        for dof, (distinct, which) in columns.items():
            numbers = [self._register(dof, factors.one_dof_matrix(tables, factor, dof)) for factor in distinct.tolist()]
            self.table[on_dof_alone[dof], dof] = np.array(numbers, dtype=np.int32)[which]
        factors.check_fft_norm(tables, used)

    def _add_states(self) -> None:
        """A row of a multi-set run takes |kf⟩⟨ki|. What stands in its electronic column does not count."""
        dof = self.tables.modes.electronic
        size = self.modes[dof].size
        finals, initials = (self.tables.by_row[name][self.rows] - 1 for name in ("kf", "ki"))
        pairs, which = np.unique(finals * size + initials, return_inverse=True)
        numbers = [
            self._register(dof, from_elements(size, [f], [i], 1.0), f"{'S' if f == i else 'Z'}{f + 1}&{i + 1}")
            for f, i in (divmod(pair, size) for pair in pairs.tolist())
        ]
        self.table[:, dof] = np.array(numbers)[which]

    def _split_functions(self, mode: int) -> None:
        """Write out the terms that hold a function on the whole of this mode."""
        dofs = self.tables.modes.modes[mode]
        on_mode = np.where(self._field("htmmode", dofs[0]) != 0, self.tables.hamilton[self.rows, dofs[0]], 0)
        if not on_mode.any():
            return
        if dofs != sorted(dofs):
            names = listing([self.tables.bases.names[dof] for dof in dofs])
            self.notes.add(
                f"on the combined mode {names}, the first is taken to run fastest; this was compared only for "
                "modes that follow the order of the basis section",
                kind="order in a combined mode",
            )
        sources, numbers = split_terms(
            on_mode,
            lambda factor: factors.mode_function(self.tables, factor, mode) if factor else None,
            lambda axis, values: self._register(dofs[axis], values),
            axes=len(dofs),
            width=self.table.shape[1],
        )
        self.rows, self.table = self.rows[sources], self.table[sources]
        self.table[:, dofs] += numbers  # each term has zeros in one of the two
