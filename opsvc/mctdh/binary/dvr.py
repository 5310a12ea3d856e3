"""The `dvr` file of a run → its modes, each with its grid and its basis line."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from opsvc.base.notes import Notes
from opsvc.base.text.source import Place
from opsvc.errors import InputError
from opsvc.mctdh.binary.blocks import BasisBlock, read_basis_block, unseen
from opsvc.mctdh.binary.records import Records
from opsvc.mctdh.binary.values import ByTag, InOrder, Values, is_tagged
from opsvc.mctdh.definitions.basis_lines import read_basis
from opsvc.operators.matrices import Array
from opsvc.operators.mode import Mode

ELECTRONIC, HO, LEG, SIN, FFT = range(5)
_OTHER_BASES = {
    **{-1: "phiFBR", 5: "exp", 6: "sphFBR", 7: "KLeg", 8: "K", 9: "PLeg", 11: "rHO", 12: "Leg/R", 13: "Extern"},
    **{14: "cos", 15: "Lagu1", 16: "Lagu2", 17: "Lagu3", 18: "Lagu4", 19: "Wigner", 25: "GWP"},
}
_RECORDS_AFTER_GRID = 12


def check_known_bases(bases: BasisBlock) -> None:
    for name, code in zip(bases.names, bases.codes):
        if not ELECTRONIC <= code <= FFT:
            raise unseen(f"the mode '{name}' on a basis of the type {_OTHER_BASES.get(code, code)}")


def read_grids(data: bytes | str, bases: BasisBlock) -> list[Array]:
    """The points of each DOF. `bases` is the block of the `oper` file, which this file must repeat."""
    records = Records(data, "dvr")
    values: Values = InOrder(records)
    if is_tagged(records):
        values = ByTag(records, last="end dvr data")
        values.check_whole()
    elif len(records) > 1 and len(records[1]) != 4:
        raise records.misfit("it does not start with the number of degrees of freedom")
    if not read_basis_block(values).equals(bases):
        raise InputError(
            "its bases are not those of the oper file, so the two are of different runs",
            hint="Take both from one run directory.",
        )
    if isinstance(values, InOrder):
        values.sized("date", 100)
        values.integers("ortdim", 5)
    offsets = values.integers("zort", len(bases.sizes)).tolist()
    for name in ("zdvr", "zfft", "zexp", "zsph"):
        values.integers(name, len(bases.sizes))
    record = values.record("ort")
    points = np.frombuffer(record, "<f8", len(record) // 8)
    if isinstance(values, InOrder) and len(records) < values.position + _RECORDS_AFTER_GRID:
        raise records.cut_short("after the grids")
    grids = [points[offset - 1 : offset - 1 + size] for offset, size in zip(offsets, bases.sizes)]
    if min(offsets) < 1 or list(map(len, grids)) != bases.sizes or not all(np.isfinite(grid).all() for grid in grids):
        raise records.misfit("its grids do not have the stated numbers of finite points")
    # These bases are rebuilt by diagonalising; a real file holds their matrices, so its size bounds that work.
    if sum(8 * size**2 for size, code in zip(bases.sizes, bases.codes) if code in (HO, LEG)) > len(data):
        raise records.misfit("it lacks the matrices of its bases")
    return grids


def basis_line(bases: BasisBlock, dof: int) -> str:
    """Empty for a type whose parameters are not known."""
    size, code = bases.sizes[dof], bases.codes[dof]
    if not ELECTRONIC <= code <= FFT:
        return ""
    if code == ELECTRONIC:
        return f"el {size}"
    if code == LEG:
        m, symmetry = bases.integers[dof, :2].tolist()
        return f"Leg {size} {m} { {1: 'odd', 2: 'even'}.get(symmetry, 'all') }"
    numbers = bases.reals[dof, :3] if code == HO else bases.ends[dof]
    return " ".join([{HO: "HO", SIN: "sin", FFT: "FFT"}[code], str(size), *map(repr, numbers.tolist())])


def _no_parameter(name: str) -> float:
    raise InputError(f"'{name}' is not a number")


def mode_of(bases: BasisBlock, dof: int, grid: Array, notes: Notes) -> Mode:
    """A basis line is given only if it has the points that the program stored."""
    name = bases.names[dof]
    with suppress(InputError):
        primitive = read_basis(basis_line(bases, dof), name, Place(None), value_of=_no_parameter, notes=notes)
        if bases.codes[dof] == ELECTRONIC or np.abs(primitive.basis.grid - grid).max() <= 1e-10 * np.abs(grid).max():
            return primitive.mode(name)
    notes.add(f"the points of mode '{name}' in the dvr file fit no basis line, so it has none", kind="no basis line")
    return Mode(name, len(grid), grid=grid)
