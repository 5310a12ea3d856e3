"""The `natpot` file of Heidelberg's POTFIT: V = Σ_t D_t(contracted mode) · Π_m v_m,j_m(t)(mode m)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from opsvc.base import limits
from opsvc.base.text.files import Text
from opsvc.errors import InputError, OpsvcError, in_file
from opsvc.mctdh.binary.blocks import BasisBlock, read_basis_block, read_mode_block
from opsvc.mctdh.binary.records import Records
from opsvc.mctdh.binary.values import InOrder, is_tagged
from opsvc.mctdh.symbols.catalogue import FIT_AS_TEXT
from opsvc.operators.matrices import Array


@dataclass(frozen=True, eq=False)
class Natpot:
    """`modes` lists each mode's DOFs. functions[m][j] is a function on mode m, with an axis for each of them.

    Term t takes function t of the `contracted` mode.
    """

    version: float
    bases: BasisBlock
    modes: list[list[int]]
    contracted: int
    functions: list[list[Array]]

    def choices(self, mode: int) -> Array:
        """Which function each term takes on this mode. Of the others, the lowest mode runs fastest."""
        terms = np.arange(len(self.functions[self.contracted]))
        if mode == self.contracted:
            return terms
        stride = math.prod(len(self.functions[lower]) for lower in range(mode) if lower != self.contracted)
        return terms // stride % len(self.functions[mode])


def read_natpot(file: Text) -> Natpot:
    try:
        return _read(Records(file.data, "natpot"))
    except OpsvcError as error:
        raise in_file(error, file.name) from None


def _read(records: Records) -> Natpot:
    if records.version >= 9 or is_tagged(records):
        raise InputError("this is a file of Quantics, whose layout of a natpot is not known", hint=FIT_AS_TEXT)
    values = InOrder(records)
    values.record("sizes")
    bases = read_basis_block(values)
    dofs = len(bases.names)
    for _ in range(3 if 8.3016 <= records.version < 8.4 else 0):
        values.record("electronic continuum")
    values.record("date")
    for _ in range(values.count("lines of text")):
        values.record("text")
    contracted, *subtracted = values.integers("modc, lpconm", 1 + dofs).tolist()
    if max(subtracted) > 0:
        raise InputError(
            "one-dimensional potentials were subtracted before this fit, and whether MCTDH adds them back is not known",
            hint="Fit the whole potential.",
        )
    values.integer("lcombined")
    modes = read_mode_block(values, dofs).modes
    if sum(map(len, modes)) != dofs or not 1 <= contracted <= len(modes):
        raise records.misfit("a degree of freedom is in no mode, or no mode is the contracted one")
    counts = values.integers("potdim", len(modes)).tolist()
    counts[contracted - 1] = 1
    if min(counts) < 1:
        raise records.misfit("a mode has no natural potential")
    counts[contracted - 1] = math.prod(counts)
    if sum(counts) > len(records) - values.position:
        raise records.cut_short("before the last natural potential")
    functions = []
    for mode, count in zip(modes, counts):
        shape = [bases.sizes[dof] for dof in mode]
        limits.SURFACE_MODES.check(len(shape), "a combined mode")
        functions.append([values.reals("potential", math.prod(shape)).reshape(shape, order="F") for _ in range(count)])
        if not all(np.isfinite(function).all() for function in functions[-1]):
            raise InputError("the fit holds a number that is not finite")
    return Natpot(records.version, bases, modes, contracted - 1, functions)
