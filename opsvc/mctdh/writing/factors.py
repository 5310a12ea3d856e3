"""How each factor is written: by its own symbols where they reproduce it, or else by its numbers."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from opsvc.base.notes import Notes
from opsvc.base.on_first_use import sparse
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.symbols.factor_labels import call_named, calls_of, mass_of, matrix_as_read
from opsvc.mctdh.symbols.symbol import Call
from opsvc.mctdh.syntax import grammar
from opsvc.operators.matrices import Array, Matrix, agree

FOLDER_ENDING = ".fit"  # a fit has hundreds of side files, which go into NAME.fit


class Summand(NamedTuple):
    """weight × the product of `parts`, each a symbol or the values of a function on the grid.

    A cell holds no sum, so a factor of several summands multiplies the rows of its terms.
    """

    weight: complex
    parts: tuple[Call | Array, ...]


class FactorWriter:
    """Writes the factors of one mode. A label is never trusted: it is evaluated, and used only if it gives the factor.

    `mass` is the mass_MODE under which KE gives the mode's first kinetic factor, if it has one.
    """

    def __init__(
        self, name: str, primitive: PrimitiveBasis, factors: Sequence[Matrix], labels: Sequence[str], *, notes: Notes
    ) -> None:
        self.name, self.primitive, self.factors, self.labels, self.notes = (name, primitive, factors, labels, notes)
        self.mass = mass_of(name, primitive, factors, labels)

    def _matrix_of(self, calls: Sequence[Call], caveats: list[str]) -> Matrix | None:
        return matrix_as_read(calls, self.name, self.primitive, mass=self.mass, caveats=caveats)

    def summands(self, index: int) -> list[Summand]:
        factor, calls = self.factors[index], calls_of(self.labels[index])
        caveats = [f"{call.name}: {call.symbol.caveat}" for call in calls if call.symbol.caveat]
        if calls and (matrix := self._matrix_of(calls, caveats)) is not None and agree(matrix, factor, 1e-14):
            for caveat in caveats:
                self.notes.add(f"in the written .op: {caveat}")
            return [Summand(1.0, calls)]
        elements = sparse.coo_array(sparse.diags_array(factor) if factor.ndim == 1 else factor)
        nonzero = elements.data != 0
        rows, columns, values = elements.row[nonzero], elements.col[nonzero], elements.data[nonzero]
        offsets = np.unique(rows - columns)
        if self.primitive.basis.family == "el":
            return _by_elements(rows, columns, values)
        if len(values) <= len(offsets) and offsets.any():
            self.notes.add("matrices on grid modes are written with S and Z, which MCTDH is not known to accept there")
            return _by_elements(rows, columns, values)
        if offsets.any():
            self.notes.add("matrices on grid modes are written as read1d times shift, which has not been seen in use")
        return _by_diagonals(rows, columns, values, factor.shape[0])


def _by_elements(rows: Array, columns: Array, values: Array) -> list[Summand]:
    elements = dict(zip(zip(rows.tolist(), columns.tolist()), values.tolist()))
    summands = []
    for (row, column), value in elements.items():
        symmetric = elements.get((column, row)) == value
        if row <= column or not symmetric:
            summands.append(Summand(value, (call_named(f"{'S' if symmetric else 'Z'}{row + 1}&{column + 1}"),)))
    return summands


def _by_diagonals(rows: Array, columns: Array, values: Array, size: int) -> list[Summand]:
    """M = Σ_n d_n · shift[n], with d_n[i] = M[i, i − n]."""
    offsets, which = np.unique(rows - columns, return_inverse=True)
    diagonals = np.zeros((len(offsets), size), dtype=values.dtype)
    diagonals[which, rows] = values
    return [
        Summand(weight, (part, call_named("shift", (float(offset),))) if offset else (part,))
        for offset, diagonal in zip(offsets.tolist(), diagonals)
        for weight, part in ((1.0, diagonal.real), (1j, diagonal.imag))
        if part.any()
    ]


class LabelSection:
    """The LABELS-SECTION and the side files that the summands need, each once."""

    def __init__(self, stem: str, taken: Collection[str] = (), *, in_folder: bool = False) -> None:
        self.stem, self._prefix = stem, f"{stem}{FOLDER_ENDING}/" if in_folder else f"{stem}."
        self._free_names = (name for number in itertools.count(1) if (name := f"f{number}") not in taken)
        self.names: dict[str, str] = {}
        self.files: dict[str, str] = {}
        self._file_by_values: dict[bytes, str] = {}

    def cell(self, summand: Summand) -> str:
        return "*".join(map(self._word, summand.parts))

    def _word(self, part: Call | Array) -> str:
        if isinstance(part, Call):
            if not part.symbol.arguments or part.arguments == part.symbol.defaults:
                return str(part)
            definition = f"{part.name}[{','.join(map(grammar.number_text, part.arguments))}]"
            power = "" if part.power == 1 else f"^{grammar.short_number_text(part.power)}"
        else:
            name = self._file_by_values.setdefault(part.tobytes(), f"{self._prefix}{len(self.files) + 1}.dat")
            if name not in self.files:
                self.files[name] = "".join(f"{grammar.number_text(value)}\n" for value in part.tolist())
            definition, power = f"read1d{{{name} ascii}}", ""
        if definition not in self.names:
            self.names[definition] = next(self._free_names)
        return self.names[definition] + power
