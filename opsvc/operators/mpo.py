"""Matrix product operators.

    mode 0      mode 1          mode d−1
      │           │               │          operator index i, into operators[κ]
    1─●───────────●───── ⋯ ───────●─1        cores[κ][left, i, right]
         bond 0      bond 1

O = Σ cores[0][0, i_0, :] ⋯ cores[d−1][:, i_{d−1}, 0] · ⊗_κ operators[κ][i_κ] + shift · 1
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opsvc.base import limits
from opsvc.errors import InputError
from opsvc.operators import sweeps
from opsvc.operators.algebra import joint_modes
from opsvc.operators.arithmetic import Arithmetic
from opsvc.operators.matrices import Array, Matrix, numbers
from opsvc.operators.mode import Mode, check_dense, checked_modes
from opsvc.operators.results import ErrorFigures, Result, normalise
from opsvc.operators.sop import SOP, NaturalSOP, one_mode_operators, scalar
from opsvc.operators.stack import stacks
from opsvc.operators.whole_space import WholeChain, WholeMatrices
from opsvc.operators.zones import zoned_basis

# In hartree. An SVD of plain cores rounds every element by 1e-15 of this, which is still far from moving a level.
LARGEST_MIXED_RMS = 1e3
_SVD_SECONDS = 5e-10  # times short² × long, for a matrix's two sides; measured on one core of docs/performance.md


class Cores(tuple[Array, ...]):
    """Checked cores, with their Schmidt values once those are known. They go wherever the cores go, and no further."""

    schmidt_values: tuple[Array, ...] | None = None

    @classmethod
    def of(cls, cores: Iterable[ArrayLike], schmidt_values: Iterable[Array] | None = None) -> Cores:
        checked = cls(_checked_cores(cores, "[left, operator, right]"))
        checked.schmidt_values = None if schmidt_values is None else tuple(schmidt_values)
        return checked


@dataclass(frozen=True, eq=False, repr=False)
class MPO(Arithmetic["MPO"], WholeMatrices, Result):
    """A matrix product operator: O = Σ cores[0][0, i_0, :] ⋯ cores[d−1][:, i_(d−1), 0] · ⊗_κ operators[κ][i_κ] + shift.

    `opsvc.to_mpo` makes one; `from_cores` and `to_cores` exchange plain cores with other codes. Like every result, it
    also has `title`, `options` (all that shaped it), `warnings`, and `uniform_modes` (None unless it is weighted; else
    the modes that took no weights).

    Args:
        modes: The Modes, in the order of the chain. Bond k joins modes k and k + 1.
        operators: `operators[κ]` is a basis of operators on mode κ, orthonormal under Tr(A†B)/N, stored as a SOP's
            factors are. In a natural MPO they are the NSPOs.
        cores: `cores[κ][left, operator, right]` holds coordinates in that basis. Their product is in hartree.
        shift: A constant, in hartree.
        eigenvalues: In a natural MPO, the spectrum of each mode's 1-SRDM; else None.
        rms: The source's ‖O‖/√dim in hartree, in the norm that it was made in, or None.
        identity_share: In a natural MPO, the share of the source's squared norm that its constant part has.
        error: How far it is from its source O. `measured` and its `bound` are ‖O − Õ‖/‖O‖, not squared. `level_error`
            (how far the lowest level may have moved), `energy_shift` and `residual` are in hartree.
        source_order_bonds: If the modes were put in another order, the bonds that it would have had without.

    Example:
        >>> x, z = [[0, 1], [1, 0]], [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> h = opsvc.SOP.from_products(spins, [(4, {"a": z, "b": z}), (3, {"a": x, "b": x})])
        >>> mpo = opsvc.to_mpo(h)
        >>> mpo.bonds, mpo.schmidt_values[0].round(10).tolist()
        ((2,), [0.8, 0.6])
        >>> left, values, right = mpo.schmidt(0)
        >>> values.round(10).tolist()
        [4.0, 3.0]
        >>> [core.shape for core in mpo.to_cores()]
        [(1, 2, 2, 2), (2, 2, 2, 1)]
        >>> np.allclose(mpo.canonical(1).to_dense(), h.to_dense())
        True
    """

    modes: tuple[Mode, ...]
    operators: tuple[tuple[Matrix, ...], ...]
    cores: tuple[Array, ...]
    shift: complex = field(default=0.0, kw_only=True)
    eigenvalues: tuple[Array, ...] | None = field(default=None, kw_only=True)
    rms: float | None = field(default=None, kw_only=True)
    identity_share: float | None = field(default=None, kw_only=True)
    error: ErrorFigures = field(default_factory=ErrorFigures, kw_only=True)
    source_order_bonds: tuple[int, ...] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        modes = checked_modes(self.modes)
        normalise(self, "modes", modes)
        normalise(self, "operators", one_mode_operators(modes, self.operators, "operator"))
        if not isinstance(self.cores, Cores):
            normalise(self, "cores", Cores.of(self.cores))
        normalise(self, "shift", scalar(self.shift))
        if [core.shape[1] for core in self.cores] != [len(operators) for operators in self.operators]:
            raise InputError("each mode needs a core whose middle index runs over that mode's operators")

    @classmethod
    def from_cores(cls, cores: Iterable[ArrayLike], modes: Sequence[Mode | str] | None = None) -> MPO:
        """Build an MPO from the plain cores of another code.

        Args:
            cores: One array [left, row, column, right] for each mode, with outer bonds of 1. Their product is in
                hartree.
            modes: The Modes, or their names. By default mode0, mode1, …

        Returns:
            The MPO, with the same bonds.

        Example:
            >>> z = np.diag([1, -1]).reshape(1, 2, 2, 1)
            >>> opsvc.MPO.from_cores([z, z], ["a", "b"]).to_dense().diagonal().round(10).tolist()
            [1.0, -1.0, -1.0, 1.0]
        """
        plain_cores = _checked_cores(cores, "[left, row, column, right]")
        modes_or_names = [f"mode{k}" for k in range(len(plain_cores))] if modes is None else modes
        if len(modes_or_names) != len(plain_cores):
            raise InputError(f"there are {len(plain_cores)} cores, but {len(modes_or_names)} modes")
        core_modes = tuple(
            m if isinstance(m, Mode) else Mode(m, core.shape[1]) for m, core in zip(modes_or_names, plain_cores)
        )
        for k, (mode, core) in enumerate(zip(core_modes, plain_cores)):
            if core.shape[1:3] != (mode.size, mode.size):
                raise InputError(
                    f"core {k} has the shape {core.shape}, which is not [left, {mode.size}, {mode.size}, right]"
                )
        sides = [sorted((core.shape[0] * core.shape[3], core.shape[1] ** 2)) for core in plain_cores]
        limits.Cost(sum(short * short * long for short, long in sides) * _SVD_SECONDS).check(
            "finding the operators of these cores", "Smaller bonds or grids would reduce it."
        )
        operators, coordinates = zip(*map(_basis_and_coordinates, plain_cores))
        if sweeps.log_norm(coordinates) > math.log(LARGEST_MIXED_RMS):
            operators, coordinates = zip(*map(_zoned_basis_and_coordinates, plain_cores))
        return cls(core_modes, operators, coordinates)

    @property
    def bonds(self) -> tuple[int, ...]:
        """The d − 1 inner bond dimensions."""
        return tuple(core.shape[2] for core in self.cores[:-1])

    @property
    def schmidt_values(self) -> tuple[Array, ...]:
        """Per bond, the operator Schmidt values of the cores, with squares summing to 1."""
        assert isinstance(self.cores, Cores)
        if self.cores.schmidt_values is None:
            self.cores.schmidt_values = tuple(sweeps.schmidt_sweep(sweeps.right_canonical(self.cores)[0])[1])
        return self.cores.schmidt_values

    def canonical(self, centre: int) -> MPO:
        """Move the norm into one core.

        Args:
            centre: That core's position, from 0.

        Returns:
            The same operator, with left-orthogonal cores before the centre and right-orthogonal ones after it.
        """
        if not 0 <= centre < len(self.modes):
            raise InputError(f"the centre must be a mode's position, from 0 to {len(self.modes) - 1}")
        cores, logarithm = sweeps.right_canonical(self.cores)
        cores[: centre + 1] = sweeps.schmidt_sweep(cores[: centre + 1])[0]
        cores[centre] = cores[centre] * sweeps.exponential(logarithm)
        return replace(self, cores=tuple(cores))

    def schmidt(self, bond: int) -> tuple[tuple[Array, ...], Array, tuple[Array, ...]]:
        """The Schmidt decomposition of the cores at a bond: Σ_i values[i] · A_i ⊗ B_i, which leaves out the shift.

        Args:
            bond: Its position, from 0. Bond k joins modes k and k + 1.

        Returns:
            (left, values, right). A_i is the chain of cores `left` with i as its last index, and B_i the chain `right`
                with i as its first. Both sets are orthonormal. The values are in hartree, and their squares sum to the
                squared rms.
        """
        if not 0 <= bond < len(self.bonds):
            raise InputError(f"this MPO has {len(self.bonds)} bonds, counted from 0")
        cores = self.canonical(bond).cores
        u, values, vh = sweeps.svd(cores[bond].reshape(-1, cores[bond].shape[2]))
        left = (*cores[:bond], u.reshape(*cores[bond].shape[:2], -1))
        return left, values, (np.tensordot(vh, cores[bond + 1], 1), *cores[bond + 2 :])

    def to_cores(self) -> list[Array]:
        """Plain cores [left, row, column, right] for other codes, with the shift included."""
        extra = 1 if self.shift else 0  # the shift takes one more state on each bond
        limits.DENSE_NUMBERS.check(
            sum((len(c) + extra) * (c.shape[2] + extra) * m.size**2 for c, m in zip(self.cores, self.modes)),
            "this MPO",
            "Truncate with --eps or --max-bond, use fewer grid points, or write it as JSON.",
        )
        cores = []
        for core, stack in zip(self.cores, stacks(self.operators)):
            blocks = stack.combined(core.transpose(0, 2, 1).reshape(-1, stack.count))
            cores.append(np.ascontiguousarray(blocks.reshape(len(core), core.shape[2], -1).transpose(0, 2, 1)))
        if self.shift:
            identity = [np.eye(mode.size).reshape(1, -1, 1) for mode in self.modes]
            cores = sweeps.added(cores, [self.shift * identity[0], *identity[1:]])
        return [core.reshape(len(core), mode.size, mode.size, -1) for core, mode in zip(cores, self.modes)]

    def to_dense(self) -> Array:
        """The whole matrix [state, state] in hartree, shift included, with the first mode as the slowest index.

        Raises:
            LimitError: It would be too large. `to_sparse` and `to_linear_operator` reach further.
        """
        check_dense(self.modes)
        total: Array = np.ones((1, 1, 1))
        for core in self.to_cores():
            size = len(total) * core.shape[1]
            total = np.tensordot(total, core, 1).transpose(0, 2, 1, 3, 4).reshape(size, size, -1)
        return total[:, :, 0]

    def _edited(self, operators: Sequence[Sequence[Matrix]], cores: Sequence[Array], shift: complex) -> MPO:
        """Without what was known of its norm and its error."""
        kept: dict[str, Any] = {"title": self.title, "warnings": self.warnings, "_read_from": self._read_from}
        return MPO(self.modes, tuple(map(tuple, operators)), tuple(cores), shift=shift, **kept)

    def _times(self, number: complex) -> MPO:
        number = scalar(number, "the multiplier")
        return self._edited(self.operators, [number * self.cores[0], *self.cores[1:]], number * self.shift)

    def _plus(self, other: Any, sign: float) -> MPO:
        if not isinstance(other, Arithmetic):
            return self._edited(self.operators, self.cores, self.shift + sign * scalar(other, "the constant"))
        if not isinstance(other, MPO) or [mode.name for mode in self.modes] != [mode.name for mode in other.modes]:
            hint = "Make both with to_mpo and the same order, or add the sums of products first."
            raise InputError("an MPO can be added only to an MPO with the same modes in the same order", hint=hint)
        modes = joint_modes(self.modes, other.modes)
        ours, theirs = (
            [c.reshape(len(c), -1, c.shape[3]) for c in mpo.to_cores()] for mpo in (self, other._times(sign))
        )
        cores = [c.reshape(len(c), mode.size, mode.size, -1) for c, mode in zip(sweeps.added(ours, theirs), modes)]
        total = MPO.from_cores(cores, modes)
        return self._edited(total.operators, total.cores, 0.0)

    def _whole_space(self) -> WholeChain:
        return WholeChain(self.operators, self.cores, self.shift)

    def __repr__(self) -> str:
        return (
            f"<MPO: {len(self.modes)} modes, largest bond {max(self.bonds, default=1)}, "
            f"error {self.error.measured:.2g}>"
        )


def _checked_cores(arrays: Iterable[ArrayLike], layout: str) -> tuple[Array, ...]:
    cores = tuple(numbers(core, f"core {k}") for k, core in enumerate(arrays))
    limits.MODES.check(len(cores), "the operator")
    bond = 1
    for k, core in enumerate(cores):
        if core.ndim != layout.count(",") + 1 or not core.size:
            raise InputError(f"core {k} has the shape {core.shape}, but must be indexed {layout}")
        if len(core) != bond:
            raise InputError(f"the left bond of core {k} is {len(core)}, but must be {bond}; cores are {layout}")
        bond = core.shape[-1]
    if not cores or bond != 1:
        raise InputError(f"an MPO needs cores {layout}, and the right bond of the last must be 1")
    return cores


def _basis_and_coordinates(core: Array) -> tuple[tuple[Array, ...], Array]:
    """An orthonormal basis of the matrices core[left, :, :, right], and their coordinates in it."""
    left, size, _, right = core.shape
    rows = core.transpose(0, 3, 1, 2).reshape(left * right, -1)
    largest = np.abs(rows).max(axis=1)
    used = largest > 1e-305
    if not used.any():
        return (np.ones(size),), np.zeros((left, 1, right))
    # Another code's gauge may scale a bond state by any amount, so the rank is judged on normalised rows.
    _, values, vh = sweeps.svd(rows[used] / largest[used, None])
    basis = vh[values > 1e-15 * values[0]]
    coordinates = (rows @ basis.conj().T / math.sqrt(size)).reshape(left, right, -1).transpose(0, 2, 1)
    return tuple(math.sqrt(size) * basis.reshape(-1, size, size)), coordinates


def _zoned_basis_and_coordinates(core: Array) -> tuple[tuple[Matrix, ...], Array]:
    """The same in a larger basis, which keeps each element to its own rounding."""
    left, size, _, right = core.shape
    operators, coordinates = zoned_basis(list(core.transpose(0, 3, 1, 2).reshape(-1, size, size)))
    return operators, coordinates.reshape(left, right, -1).transpose(0, 2, 1)


Operator = SOP | NaturalSOP | MPO


def mode_operators(operator: Operator) -> tuple[tuple[Matrix, ...], ...]:
    """The matrices that each mode stores: its factors, its NSPOs, or the basis of its core."""
    if isinstance(operator, MPO):
        return operator.operators
    return operator.factors if isinstance(operator, SOP) else operator.nspos


def shift_of(operator: Operator) -> complex:
    return 0.0 if isinstance(operator, SOP) else operator.shift
