"""What a written `.op` takes over from its source as that worded it, and what it cannot.

A row that is unchanged is written with its own coefficient and labels, and the parameters, the labels and the named
operators come along. The other terms are left to the writer, which makes numbers of them.
"""

from __future__ import annotations

import cmath
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

from opsvc.base.notes import Notes, counted, listing
from opsvc.base.text.source import Faults, decode
from opsvc.errors import InputError, OpsvcError
from opsvc.mctdh.definitions import spelling
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.definitions.labels import implied_mode
from opsvc.mctdh.definitions.parameters import DefinedIn
from opsvc.mctdh.run.record import record_of, with_zeros, without_timed_terms
from opsvc.mctdh.run.wording import Wording, modes_of
from opsvc.mctdh.symbols.data import option_words
from opsvc.mctdh.symbols.factor_labels import calls_of
from opsvc.mctdh.syntax import grammar
from opsvc.mctdh.syntax.table import TIME, read_table
from opsvc.mctdh.writing.factors import LabelSection, Summand
from opsvc.mctdh.writing.sections import section
from opsvc.operators import algebra
from opsvc.operators.mpo import Operator
from opsvc.operators.sop import SOP

_UNCHANGED = 1e-13  # the relative change of a coefficient that is only the rounding of a refit
_Product: TypeAlias = frozenset[tuple[str, str]]  # each mode's name with its factor's label


class Row(NamedTuple):
    """`value` is that of the coefficient, where it is known to be the same at all times."""

    coefficient: str
    cells: list[str]
    value: complex | None


@dataclass
class Carried:
    """`rest` holds the terms that are still to be written, and `computed` the named operators that are.

    `idle_rows` have the coefficient 0. `named` and `named_in_run` are the lines of whole sections, for the `.op` and
    the `.inp`. `masses` is None unless the `parameters` are the source's. `kept` and `lost` are for the summary.
    """

    rest: SOP
    rows: list[Row] = field(default_factory=list)
    idle_rows: list[Row] = field(default_factory=list)
    has_time: bool = False
    parameters: list[str] = field(default_factory=list)
    masses: dict[str, float] | None = None
    labels: dict[str, str] = field(default_factory=dict)
    taken_labels: Collection[str] = ()
    files: dict[str, str] = field(default_factory=dict)
    named: list[str] = field(default_factory=list)
    named_in_run: list[str] = field(default_factory=list)
    computed: dict[str, SOP] = field(default_factory=dict)
    kept: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)


def carried_over(
    sop: SOP, source: Operator, names: Sequence[str], primitives: Sequence[PrimitiveBasis], stem: str
) -> Carried:
    """`sop` is `source` after any cut or new order. Its modes are written with `names` and `primitives`."""
    record = record_of(source)
    wording = record.wording_for(source)
    if wording is not None and list(names) == [mode.name for mode in sop.modes]:
        assert isinstance(source, SOP)
        return _Carrier(sop, source, wording, primitives, stem).carried()
    _check_timed_terms(sop, source, 0)
    carried = Carried(sop)
    if record.read_named is not None and source.options.get("operator") in (None, "system"):
        bases = {mode.name: primitive.text for mode, primitive in zip(sop.modes, primitives)}
        for name in record.other_operators(source):
            with suppress(OpsvcError):  # it is then among the losses
                other = record.read_named(name, bases)
                if {mode.name for mode in other.modes} == bases.keys():
                    carried.computed[name] = _in_order_of(sop, other)
    if carried.computed:
        carried.kept.append(f"the operators {listing(list(carried.computed), 20)}")
    carried.lost = record.losses(source, kept=carried.computed)
    if source.options.get("inp") or record.run:
        carried.lost.append("the labels: one of the .inp that adds a term by itself, such as CAP_x, would act twice")
    return carried


def _check_timed_terms(sop: SOP, source: Operator, carried_count: int) -> None:
    """A cut passes over the terms with Time, so they must all come from the source's rows."""
    if sop.error is not None and without_timed_terms(source)[1] > carried_count:
        cause = "the rows with Time cannot be kept beside a cut, as a mode's name or basis cannot be written"
        raise InputError(cause, hint="Evaluate them with --time.")


def _in_order_of(model: SOP, sop: SOP) -> SOP:
    """With the same modes as the model, in its order."""
    position = {mode.name: k for k, mode in enumerate(sop.modes)}
    ordered = algebra.in_order(sop, [position[mode.name] for mode in model.modes])
    return SOP(model.modes, ordered.factors, sop.coefficients, ordered.terms, ordered.labels, title=model.title)


def _products(sop: SOP) -> Iterator[_Product]:
    for term in sop.terms:
        yield frozenset((sop.modes[mode].name, sop.labels[mode][factor]) for mode, factor in term)


class _Carrier:
    def __init__(
        self, sop: SOP, source: SOP, wording: Wording, primitives: Sequence[PrimitiveBasis], stem: str
    ) -> None:
        self.sop, self.source, self.wording, self.stem = sop, source, wording, stem
        self.table = read_table(wording.section, Notes(), Faults())
        self.texts = wording.section.lines()
        self.columns = {mode.name: k for k, mode in enumerate(sop.modes, 1)} | {TIME: len(sop.modes) + 1}
        # Symbols mean something else on a basis that only numbers the points.
        self.numbered = {mode.name for mode, primitive in zip(sop.modes, primitives) if mode.basis != primitive.text}
        self.cells_by_row: defaultdict[int, list[tuple[str, int]]] = defaultdict(list)
        table = self.table
        for row, column, cell in zip(*(a.tolist() for a in (table.entry_rows, table.entry_columns, table.entry_cells))):
            self.cells_by_row[row].append((table.names[column], cell))
        self.new_labels = LabelSection(stem, wording.labels)
        self.cell_texts = [spelling.cell_text(cell, self._word) for cell in table.cells]
        self.timed = set(wording.timed_rows.tolist())
        labels = {label: definition for definition, label in self.new_labels.names.items()}
        self.result = Carried(sop, masses=dict(wording.masses), labels=labels, taken_labels={*wording.labels, *labels})

    def _word(self, name: str) -> str:
        """A symbol whose arguments the reader had to assume, such as a bare step, gets a label that states them."""
        if name not in self.wording.labels and len(calls := calls_of(name)) == 1:
            word = self.new_labels.cell(Summand(1.0, calls))
            if word in self.new_labels.names.values():
                return word
        return name

    def carried(self) -> Carried:
        wording, result = self.wording, self.result
        frozen = self.timed if record_of(self.source).time_is_chosen else set()
        row_of_term = {
            term: row
            for term, row in zip(wording.terms.tolist(), wording.rows.tolist())
            if row not in frozen and not (self.numbered and any(self._is_on_numbers(c) for c in self.cells_by_row[row]))
        }
        implied = {
            term: name
            for name, term in wording.implied.items()
            if term is not None and implied_mode(name, wording.modes) not in self.numbered
        }
        terms = self._settle_terms({*row_of_term, *implied}, {t for t, row in row_of_term.items() if row in self.timed})
        rows = {row: term for term, row in row_of_term.items() if term in terms}
        result.rows = [new for row, term in rows.items() if (new := self._row(row, term)) is not None]
        result.has_time = bool(self.timed & rows.keys())
        needed = self._named_operators()
        self._labels({name for term, name in implied.items() if term in terms}, needed)
        result.parameters = spelling.parameter_lines(wording.parameters, self._words() if wording.is_edited else None)
        self._report(rows.keys())
        return result

    def _words(self) -> set[str]:
        """All that may name a parameter in what is written."""
        result = self.result
        texts = [
            *(row.coefficient for row in result.rows),
            *result.labels.values(),
            *result.named,
            *result.named_in_run,
        ]
        return {*re.findall(grammar.NAME, " ".join(texts)), "jtot", *(f"mass_{mode}" for mode in self.columns)}

    def _is_on_numbers(self, entry: tuple[str, int]) -> bool:
        return entry[0] in self.numbered and self.cell_texts[entry[1]] != "1"

    def _settle_terms(self, worded: set[int], timed: set[int]) -> set[int]:
        """Those of the source's `worded` terms that are unchanged. What else the operator has becomes the `rest`."""
        sop, source = self.sop, self.source
        _check_timed_terms(sop, source, len(timed))
        if sop.error is None:
            self.result.rest = _in_order_of(sop, with_zeros(source, list(worded)))
            return worded
        candidates: defaultdict[_Product, list[int]] = defaultdict(list)
        for term, product in enumerate(_products(source)):
            if term not in timed and source.coefficients[term]:  # a cut passes over those that depend on time
                candidates[product].append(term)
        unchanged = {}
        for term, product in enumerate(_products(sop)):
            own = candidates[product]
            is_one_row = len(own) == 1 and own[0] in worded
            if is_one_row and cmath.isclose(sop.coefficients[term], source.coefficients[own[0]], rel_tol=_UNCHANGED):
                unchanged[own[0]] = term
        self.result.rest = with_zeros(sop, list(unchanged.values()))
        return {*unchanged, *timed}

    def _row(self, row: int, term: int) -> Row | None:
        """None for one that is zero whatever the parameters are."""
        product = self.table.symbolic.get(row)
        if product is not None and (self._parameters_in(row) or len(product.powers) > 1 or product.powers[0].exponent):
            coefficient = self.texts[self.table.lines[row] - self.wording.section.line].partition("|")[0].strip()
        elif product is not None and product.powers[0].operand == "I":
            coefficient = f"{grammar.number_text(product.sign)}*I"
        elif number := self.table.numbers[row] if product is None else product.sign * float(product.powers[0].operand):
            coefficient = grammar.number_text(float(number))
        else:
            return None
        cells = []
        for mode, cell in self.cells_by_row[row]:
            text = self.cell_texts[cell]
            if text != "1" and mode in self.columns and (mode != TIME or row in self.timed):
                cells.append((self.columns[mode], text))
            elif text != "1":  # a number such as I, in a column that is not written
                coefficient += f"*{text}"
        words = [f"|{column} {text}" for column, text in sorted(cells)] or ["|1 1"]
        return Row(coefficient, words, None if row in self.timed else self.source.coefficients[term])

    def _parameters_in(self, row: int) -> list[str]:
        powers = self.table.symbolic[row].powers if row in self.table.symbolic else ()
        return [power.operand for power in powers if isinstance(power.operand, str) and power.operand != "I"]

    def _names_in(self, rows: Collection[int]) -> set[str]:
        cells = {cell for row in rows for _, cell in self.cells_by_row[row]}
        return {name for cell in cells for name, _ in self.table.cells[cell].factors}

    def _named_operators(self) -> set[str]:
        """Copy their sections, and give the names in them."""
        wording, result, names = self.wording, self.result, set()
        kept = []
        for parts, lines in ((wording.named, result.named), (wording.named_in_run, result.named_in_run)):
            for part in parts:
                modes = modes_of(part)
                if on_numbers := [name for name in modes if name in self.numbered]:
                    result.lost.append(
                        f"the operator {part.name}, as the basis of {listing(on_numbers)} is not written"
                    )
                    continue
                if others := [name for name in modes if name not in self.columns and name not in wording.modes]:
                    result.lost.append(f"a basis for {listing(others)}, on which only the operator {part.name} acts")
                lines += section("HAMILTONIAN", [text.rstrip() for _, text in part.statements()], part.name)
                names.update(re.findall(grammar.LABEL, part.body))
                names.update(re.findall(grammar.LABEL, re.sub(r"\|\s*(&+|[0-9&]+\s)", " ", part.body)))
                kept.append(part.name)
        if kept:
            result.kept.append(f"the operator{'s' * (len(kept) > 1)} {listing(kept, 20)}")
        return names

    def _labels(self, implied: set[str], in_named: set[str]) -> None:
        """A label `anything_MODE` adds a term unless the table uses it, so one whose rows are gone gets an idle row."""
        wording, result = self.wording, self.result
        in_written_rows = {word for row in result.rows for cell in row.cells for word in re.split(r"[ *^]", cell)}
        for name, label in wording.labels.items():
            mode = implied_mode(name, {*wording.modes, *self.table.names})
            must_idle = mode in self.columns and name not in in_written_rows and name not in implied
            result.has_time |= mode == TIME and name in implied
            is_needed = name in in_written_rows or name in implied or name in in_named
            if must_idle and (is_needed or name in wording.run_labels):
                assert mode is not None
                result.idle_rows.append(Row("0.0", [self._idle_cell(name, mode)], 0))
                is_needed = True
            if not is_needed and (mode is not None or label.options is not None or label.fault is not None):
                continue
            if label.fault is not None:
                result.lost.append(f"the label {name}, whose definition is not read")
                continue
            if name in wording.data:
                file = f"{self.stem}.{len(result.files) + 1}.dat"
                result.files[file] = spelling.data_text(decode(wording.data[name]))
                label = replace(label, options=" ".join([file, *option_words(label.options)[1:]]))
            elif label.options is not None:
                result.lost.append(f"what {name} = {spelling.label_definition(label)} reads, which the run still needs")
            result.labels[name] = spelling.label_definition(label)

    def _idle_cell(self, label: str, mode: str) -> str:
        """On the modes that the label acted on."""
        for entries in self.cells_by_row.values():
            for first, index in entries:
                cell = self.table.cells[index]
                if any(name == label for name, _ in cell.factors):
                    start = self.table.names.index(first)
                    columns = cell.columns or range(start + 1, start + 1 + cell.span)
                    modes = [self.table.names[column - 1] for column in columns]
                    if all(name in self.columns for name in modes):
                        self.result.has_time |= TIME in modes
                        return f"|{'&'.join(str(self.columns[name]) for name in modes)} {label}"
        self.result.has_time |= mode == TIME
        return f"|{self.columns[mode]} {label}"

    def _report(self, rows: Collection[int]) -> None:
        wording, result = self.wording, self.result
        if count := len(self.timed.intersection(rows)):
            result.kept.append(f"{counted(count, 'row')} with Time")
        if result.parameters:
            result.kept.append(counted(len(result.parameters), "parameter"))
        result.lost += wording.lost
        if count := len(self.timed.difference(rows)):
            time = self.source.options.get("time") or 0
            result.lost.append(f"the dependence on Time of {counted(count, 'row')}, evaluated at t = {time:g}")
        if wording.dropped_rows:
            result.lost.append(f"{counted(wording.dropped_rows, 'row')} on modes that the .inp leaves out")
        others = [
            row
            for row in range(len(self.table.lines))
            if row not in rows
            and all(mode in self.columns or self.cell_texts[cell] == "1" for mode, cell in self.cells_by_row[row])
        ]
        fixed = {name: None for row in others for name in self._parameters_in(row)}
        fixed |= dict.fromkeys(sorted(self._names_in(others) & wording.labels.keys()))
        fixed |= {name: None for name in wording.implied if name not in result.labels or self._is_idle(name)}
        if fixed:
            result.lost.append(f"the effect of altering {listing(list(fixed))} on rows that are cut or become numbers")
        overridden = [
            name
            for name, definition in wording.parameters.items()
            if definition.origin is DefinedIn.OPTION and definition.place.option and name in wording.run_parameters
        ]
        if overridden:
            result.lost.append(f"-p {listing(overridden)} in a run of the .inp, whose own definition comes first")

    def _is_idle(self, label: str) -> bool:
        return any(row.cells[0].endswith(f" {label}") for row in self.result.idle_rows)
