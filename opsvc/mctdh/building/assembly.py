"""Placed rows and bases → coefficients, terms, and each mode's distinct factors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from opsvc import limits, progress
from opsvc.bases.basis import Basis
from opsvc.errors import InputError, OpsvcError
from opsvc.mctdh.building.modes import TIME
from opsvc.mctdh.building.rows import Placer, Rows, Use
from opsvc.mctdh.building.sheets import Sheet
from opsvc.mctdh.definitions.basis_lines import Primitive
from opsvc.mctdh.definitions.parameters import Parameters
from opsvc.mctdh.symbols import evaluation, several
from opsvc.mctdh.symbols.symbol import Site
from opsvc.mctdh.syntax import expressions
from opsvc.notes import Notes
from opsvc.operators.matrices import Array, Matrix, fingerprint, frozen, stored_numbers
from opsvc.operators.terms import Terms
from opsvc.text.files import Files
from opsvc.text.source import Faults


@dataclass(frozen=True, eq=False)
class Block:
    """Terms with their coefficients, and for each the number of its file and its line."""

    coefficients: Array
    terms: Terms
    files: Array
    lines: Array

    def take(self, chosen: Array) -> Block:
        return Block(self.coefficients[chosen], self.terms.take(chosen), self.files[chosen], self.lines[chosen])

    def times(self, other: Block) -> Block:
        """Each of these terms times each of the other's, which acts on other modes."""
        count = len(self.terms) * len(other.terms)
        limits.TERMS.check(count, "this row, written out,")
        mine, theirs = np.divmod(np.arange(count), max(1, len(other.terms)))
        a, b = self.take(mine), other.take(theirs)
        triples = (np.r_[getattr(a.terms, name), getattr(b.terms, name)] for name in ("rows", "modes", "factors"))
        return Block(a.coefficients * b.coefficients, Terms.from_triples(count, *triples), b.files, b.lines)


def joined(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    return Block(
        np.concatenate([block.coefficients for block in blocks]),
        Terms.joined([block.terms for block in blocks]),
        np.concatenate([block.files for block in blocks]),
        np.concatenate([block.lines for block in blocks]),
    )


class Assembly:
    def __init__(
        self,
        bases: Mapping[str, Primitive],
        time: float,
        placer: Placer,
        parameters: Parameters,
        files: Files,
        notes: Notes,
        faults: Faults,
    ) -> None:
        self.placer, self.parameters, self.files, self.notes, self.faults = (placer, parameters, files, notes, faults)
        self.position = {name: k for k, name in enumerate(bases)}
        self.bases = {name: primitive.basis for name, primitive in bases.items()}
        self.bases[TIME] = Basis("Time", np.array([time]), lambda: np.ones(1))
        identities = {id(basis): frozen(np.ones(basis.size)) for basis in self.bases.values()}
        self.factors: list[list[Matrix]] = [[identities[id(self.bases[name])]] for name in bases]
        self.labels: list[list[str]] = [["1"] for _ in bases]
        self.places: dict[str, int] = {}
        self._seen = [{fingerprint(own[0]): 0} for own in self.factors]
        self._matrices: dict[tuple[Any, ...], Matrix] = {}
        self._blocks: dict[Sheet, Block] = {}
        self._stored = 0

    def block(self, sheet: Sheet) -> Block:
        if sheet not in self._blocks:
            with np.errstate(all="ignore"):
                self._blocks[sheet] = self._block(self.placer.placed[sheet])
        return self._blocks[sheet]

    def _block(self, rows: Rows) -> Block:
        table = rows.sheet.table
        modes, factors = np.zeros((2, len(rows.uses)), dtype=np.int32)
        values = np.ones(len(rows.uses), dtype=complex)
        parts: dict[int, Block] = {}
        for index, use in enumerate(progress.track("Building factors", rows.uses, len(rows.uses))):
            if use.meaning.fault is not None or not all(
                name in self.bases for name in use.modes[: 0 if use.meaning.surface else None]
            ):
                continue  # its fault, or that of its basis, is already gathered
            try:
                if use.meaning.surface is not None:
                    parts[index] = self.block(use.meaning.surface)
                elif use.meaning.spans:
                    parts[index] = self._decomposed(use)
                elif use.modes == (TIME,):
                    values[index] = self._matrix(use)[0]
                else:
                    modes[index] = mode = self.position[use.modes[0]]
                    factors[index] = self._register(mode, self._matrix(use), evaluation.factor_label(use.meaning.calls))
            except OpsvcError as error:
                self.faults.add(use.blame(error))
        coefficients = self._coefficients(rows) * rows.scalars
        if (values != 1).any():
            coefficients = coefficients.astype(complex)
            np.multiply.at(coefficients, rows.cell_rows, values[rows.cell_uses])
        for row in rows.kept[~np.isfinite(coefficients)][:300]:
            self.faults.add(table.row_place(row).error("the coefficient is not finite in double precision"))
        listed = factors[rows.cell_uses] != 0
        if self.faults:
            listed[:], parts = False, {}
        uses = rows.cell_uses[listed]
        terms = Terms.from_triples(len(rows.kept), rows.cell_rows[listed], modes[uses], factors[uses])
        block = Block(coefficients, terms, self._file(table.source.place, len(terms)), table.lines[rows.kept])
        return self._expanded(block, rows, parts) if parts else block

    def _file(self, place: str, count: int) -> Array:
        return np.full(count, self.places.setdefault(place, len(self.places)), dtype=np.int16)

    def _coefficients(self, rows: Rows) -> Array:
        table = rows.sheet.table
        if not table.symbolic:
            return np.asarray(table.numbers[rows.kept])
        numbers, kept = table.numbers.astype(complex), set(rows.kept.tolist())
        for row, product in table.symbolic.items():
            if row in kept:
                try:
                    numbers[row] = expressions.product_value(product, self._operand)
                except OpsvcError as error:
                    names = [power.operand for power in product.powers if isinstance(power.operand, str)]
                    word = next((name for name in names if name not in self.parameters.values), "")
                    self.faults.add(table.row_place(row).locate(error, word))
        return np.asarray(numbers[rows.kept])

    def _operand(self, name: str) -> complex:
        if name == "I" and name in self.parameters.definitions:
            raise InputError(
                "'I' is the imaginary unit, but is defined as a parameter too", hint="Rename the parameter."
            )
        return 1j if name == "I" else self.parameters.value(name)

    def _site(self, name: str, use: Use) -> Site:
        def warn(text: str) -> None:
            self.notes.add(text, where=str(use.place))

        return Site(name, self.bases[name], self.parameters.optional, self.files, warn)

    def _matrix(self, use: Use) -> Matrix:
        """Modes with the same basis and mass share one array."""
        name, calls = use.modes[0], use.meaning.calls
        needs_mass = any(call.name in ("KE", "hKEh", "hFRh", "flux") for call in calls)
        key = (
            self.bases[name],
            evaluation.factor_label(calls),
            needs_mass and self.parameters.optional(f"mass_{name}"),
        )
        if key not in self._matrices:
            size = self.bases[name].size
            full = any(not (call.symbol.is_local or call.symbol.pattern[:1] in ("S", "Z")) for call in calls)
            self._reserve(size * size if full else size, 0)
            self._matrices[key] = evaluation.one_mode(calls, self._site(name, use))
            self._reserve(0, stored_numbers(self._matrices[key]))
        return self._matrices[key]

    def _reserve(self, coming: int, stored: int) -> None:
        self._stored += stored
        limits.FACTOR_NUMBERS.check(self._stored + coming, "this operator", "Use fewer grid points.")

    def _register(self, mode: int, matrix: Matrix, label: str) -> int:
        index = self._seen[mode].setdefault(fingerprint(matrix), len(self.factors[mode]))
        if index == len(self.factors[mode]):
            self.factors[mode].append(matrix)
            self.labels[mode].append(label)
        return index

    def _decomposed(self, use: Use) -> Block:
        values = evaluation.several_modes(use.meaning.calls, [self._site(name, use) for name in use.modes])
        factors, choices = several.decompose(values)
        self._reserve(0, sum(own.size for own in factors))
        modes, count = [self.position[name] for name in use.modes], choices.shape[1]
        indices = [
            np.array([self._register(mode, frozen(row.copy()), f"{use.word}({n + 1})") for n, row in enumerate(own)])[
                chosen
            ]
            for mode, own, chosen in zip(modes, factors, choices)
        ]
        terms = Terms.from_triples(
            count, np.tile(np.arange(count), len(modes)), np.repeat(modes, count), np.concatenate(indices)
        )
        assert use.place.source is not None
        return Block(np.ones(count), terms, self._file(use.place.source.place, count), np.full(count, use.place.line))

    def _expanded(self, block: Block, rows: Rows, parts: dict[int, Block]) -> Block:
        """Write out the rows that hold a surface file or a function of several modes."""
        spanning = np.isin(rows.cell_uses, list(parts))
        groups: dict[int, list[int]] = {}
        for row, use in zip(rows.cell_rows[spanning].tolist(), rows.cell_uses[spanning].tolist()):
            groups.setdefault(row, []).append(use)
        alike: dict[tuple[int, ...], list[int]] = {}
        for row, uses in groups.items():
            alike.setdefault(tuple(uses), []).append(row)
        blocks = [block.take(np.setdiff1d(np.arange(len(block.terms)), list(groups)))]
        total = float(len(blocks[0].terms))
        for key, chosen in alike.items():
            with rows.sheet.table.row_place(rows.kept[chosen[0]]).blamed():
                total += len(chosen) * np.prod([len(parts[use].terms) for use in key], dtype=float)
                limits.TERMS.check(total, "the operator, written out,")
                blocks.append(block.take(np.array(chosen)))
                for use in key:
                    blocks[-1] = blocks[-1].times(parts[use])
                if not np.isfinite(blocks[-1].coefficients).all():
                    raise InputError("the coefficient is not finite in double precision")
        return joined(blocks)
