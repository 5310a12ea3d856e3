"""The two headers that the files share: the bases of the degrees of freedom (DOFs), and their modes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from opsvc.base import limits
from opsvc.errors import InputError
from opsvc.mctdh.binary.values import InOrder, Values
from opsvc.operators.matrices import Array


def unseen(feature: str) -> InputError:
    """The refusal of something that no real file has shown."""
    return InputError(
        f"the file holds {feature}; how that is stored is not known, so it is not read",
        hint="Give the run's .inp and .op instead.",
    )


@dataclass(frozen=True, eq=False)
class BasisBlock:
    """For each DOF: its name, its size, the code of its basis, that basis's parameters, and its end points."""

    names: list[str]
    sizes: list[int]
    codes: list[int]
    integers: Array
    reals: Array
    ends: Array

    def equals(self, other: BasisBlock) -> bool:
        return (self.names, self.sizes, self.codes) == (other.names, other.sizes, other.codes) and all(
            getattr(self, name).tobytes() == getattr(other, name).tobytes() for name in ("integers", "reals", "ends")
        )


def read_basis_block(values: Values) -> BasisBlock:
    count = values.count("ndof", 1)
    limits.MODES.check(count, "the file")
    names, sizes = values.names("modelabel", count, 16), values.integers("gdim", count).tolist()
    if min(sizes) < 1 or not all(names) or len(set(names)) < count:
        raise values.records.misfit("a degree of freedom has no points, no name, or the name of another")
    limits.POINTS.check(max(sizes), "a grid")
    width = values.count("mbaspar", 3)
    codes = values.integers("basis", count).tolist()
    values.integers("ldvr", count)
    integers = values.integers("ipbaspar", width * count).reshape(count, width)
    reals = values.reals("rpbaspar", width * count).reshape(count, width)
    return BasisBlock(names, sizes, codes, integers, reals, values.reals("xend", 2 * count).reshape(count, 2))


@dataclass(frozen=True, eq=False)
class ModeBlock:
    """`modes` lists each mode's DOFs, from 0, the fastest first. `mode_of_dof` counts from 1, as in the file.

    `electronic` is the electronic DOF, or −1. It belongs to no mode in a multi-set run.
    """

    modes: list[list[int]]
    mode_of_dof: list[int]
    electronic: int
    is_multi_set: bool

    def __post_init__(self) -> None:
        dofs = [dof for mode in self.modes for dof in mode]
        if not all(self.modes) or len(set(dofs)) < len(dofs) or not set(dofs) <= set(range(len(self.mode_of_dof))):
            raise InputError("the file is damaged: its modes do not divide up its degrees of freedom")


def read_mode_block(values: InOrder, dof_count: int) -> ModeBlock:
    if values.integer("dentype"):
        raise unseen("a density operator (dentype)")
    count_again, mode_count = values.integers("ndof, nmode", 2).tolist()
    if count_again != dof_count or not 1 <= mode_count <= dof_count:
        raise values.records.misfit(f"it would have {mode_count} modes of {count_again} degrees of freedom")
    electronic = int(values.integers("nstate", 7)[3]) - 1
    lengths = values.integers("nspfdof", mode_count).tolist()
    modes = [(values.integers("spfdof", length).astype(np.int64) - 1).tolist() for length in lengths]
    mode_of_dof = values.integers("dofspf", dof_count).tolist()
    is_multi_set, _, has_packets = values.integers("lmult, leb, lmulpack", 3).tolist()
    if has_packets:
        raise unseen("several packets (lmulpack)")
    return ModeBlock(modes, mode_of_dof, electronic, bool(is_multi_set))
