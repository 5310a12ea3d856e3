"""How each factor is written: by its own symbols where they reproduce it, or else by its numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, NoReturn

import numpy as np
from scipy import sparse

from opsvc.errors import InputError, OpsvcError
from opsvc.mctdh.definitions.basis_lines import Primitive
from opsvc.mctdh.symbols import catalogue, evaluation
from opsvc.mctdh.symbols.symbol import Call, Site
from opsvc.mctdh.syntax import expressions, grammar
from opsvc.notes import Notes
from opsvc.operators.matrices import Array, Matrix, agree, norm
from opsvc.text.files import Bundle
from opsvc.text.source import Place

_WITH_MASS = ("KE", "hKEh", "hFRh")
_PART = re.compile(rf"({grammar.LABEL})(\[[^\[\]]*\])?(?:\^([+-]?{grammar.NUMBER}))?")


class Piece(NamedTuple):
    """weight × the product of `parts`, each a symbol or the values of a function on the grid.

    A cell holds no sum, so a factor of several pieces multiplies the rows of its terms.
    """

    weight: complex
    parts: tuple[Call | Array, ...]


def no_parameter(name: str) -> NoReturn:
    raise InputError(f"the parameter '{name}' is not defined")


def _call(name: str, arguments: tuple[float, ...] | None = None) -> Call:
    call = catalogue.make_call(name, arguments, None, lambda text: None)
    if call is None or call.symbol.form == "several":
        raise InputError(f"'{name}' is not a symbol of one mode")
    return call


@lru_cache(maxsize=4096)
def calls_of(label: str) -> tuple[Call, ...]:
    """What a factor's label says, or nothing if it is not a product of symbols."""
    calls = []
    try:
        for part in label[:2000].split("*"):
            if not (found := _PART.fullmatch(part)):
                return ()
            sums = found[2] and expressions.parse_arguments(found[2], Place(None))
            arguments = tuple(expressions.sum_value(one, no_parameter) for one in sums) if sums else None
            calls.append(catalogue.raised(_call(found[1], arguments), grammar.number(found[3]) if found[3] else None))
    except OpsvcError:
        return ()
    return tuple(calls)


def evaluated(
    calls: Sequence[Call], mode: str, primitive: Primitive, mass: float | None, caveats: list[str]
) -> Matrix | None:
    """The matrix that a reader of the written file would build, or None if it would refuse."""
    try:
        return evaluation.one_mode(
            calls, Site(mode, primitive.basis, {f"mass_{mode}": mass}.get, Bundle(), caveats.append)
        )
    except OpsvcError:
        return None


class Speller:
    """For one mode. A label is never trusted: it is evaluated, and used only if it gives the factor."""

    def __init__(
        self, name: str, primitive: Primitive, factors: Sequence[Matrix], names: Sequence[str], notes: Notes
    ) -> None:
        self.name, self.primitive, self.factors, self.names, self.notes = (name, primitive, factors, names, notes)
        self.mass: float | None = None
        for factor, label in zip(factors, names):
            if sum(call.name in _WITH_MASS for call in calls_of(label)) == 1 and re.fullmatch(grammar.NAME, name):
                plain = self._evaluated(calls_of(label), [])
                if plain is not None and norm(factor) and norm(plain):
                    exact = norm(plain) / norm(factor)
                    short = float(f"{exact:.12g}")
                    self.mass = short if abs(short - exact) < 2e-15 * exact else exact
                    break

    def _evaluated(self, calls: Sequence[Call], caveats: list[str]) -> Matrix | None:
        return evaluated(calls, self.name, self.primitive, self.mass, caveats)

    def pieces(self, index: int) -> list[Piece]:
        factor, calls = self.factors[index], calls_of(self.names[index])
        caveats = [f"{call.name}: {call.symbol.caveat}" for call in calls if call.symbol.caveat]
        if calls and (matrix := self._evaluated(calls, caveats)) is not None and agree(matrix, factor, 1e-14):
            for caveat in caveats:
                self.notes.add(f"in the written .op: {caveat}")
            return [Piece(1.0, calls)]
        elements = sparse.coo_array(sparse.diags_array(factor) if factor.ndim == 1 else factor)
        kept = elements.data != 0
        rows, columns, values = elements.row[kept], elements.col[kept], elements.data[kept]
        offsets = np.unique(rows - columns)
        if self.primitive.basis.family == "el":
            return _by_elements(rows, columns, values)
        if len(values) <= len(offsets) and offsets.any():
            self.notes.add("matrices on grid modes are written with S and Z, which MCTDH is not known to accept there")
            return _by_elements(rows, columns, values)
        if offsets.any():
            self.notes.add("matrices on grid modes are written as read1d times shift, which has not been seen in use")
        return _by_diagonals(rows, columns, values, factor.shape[0])


def _by_elements(rows: Array, columns: Array, values: Array) -> list[Piece]:
    elements = dict(zip(zip(rows.tolist(), columns.tolist()), values.tolist()))
    pieces = []
    for (row, column), value in elements.items():
        symmetric = elements.get((column, row)) == value
        if row <= column or not symmetric:
            pieces.append(Piece(value, (_call(f"{'S' if symmetric else 'Z'}{row + 1}&{column + 1}"),)))
    return pieces


def _by_diagonals(rows: Array, columns: Array, values: Array, size: int) -> list[Piece]:
    """M = Σ_n d_n · shift[n], with d_n[i] = M[i, i − n]."""
    offsets, which = np.unique(rows - columns, return_inverse=True)
    diagonals = np.zeros((len(offsets), size), dtype=values.dtype)
    diagonals[which, rows] = values
    return [
        Piece(weight, (part, _call("shift", (float(offset),))) if offset else (part,))
        for offset, diagonal in zip(offsets.tolist(), diagonals)
        for weight, part in ((1.0, diagonal.real), (1j, diagonal.imag))
        if part.any()
    ]


class Labels:
    """The LABELS-SECTION and the side files that the pieces need, each once."""

    def __init__(self, stem: str) -> None:
        self.stem = stem
        self.names: dict[str, str] = {}
        self.files: dict[str, str] = {}
        self._file_of: dict[bytes, str] = {}

    def cell(self, piece: Piece) -> str:
        return "*".join(map(self._word, piece.parts))

    def _word(self, part: Call | Array) -> str:
        if isinstance(part, Call):
            if not part.symbol.arguments or part.arguments == part.symbol.bare:
                return str(part)
            definition = f"{part.name}[{','.join(map(grammar.number_text, part.arguments))}]"
            power = "" if part.power == 1 else f"^{grammar.short_number_text(part.power)}"
        else:
            name = self._file_of.setdefault(part.tobytes(), f"{self.stem}.{len(self._file_of) + 1}.dat")
            if name not in self.files:
                self.files[name] = "".join(f"{grammar.number_text(value)}\n" for value in part.tolist())
            definition, power = f"read1d{{{name} ascii}}", ""
        return self.names.setdefault(definition, f"f{len(self.names) + 1}") + power
