"""A natpot in a row: the modes that it acts on, and its terms."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from opsvc.base.notes import Notes, counted, listing
from opsvc.errors import InputError, nearest
from opsvc.mctdh.binary.dvr import basis_line
from opsvc.mctdh.binary.natpot import Natpot, read_natpot
from opsvc.mctdh.binary.splitting import split_terms
from opsvc.mctdh.definitions.labels import Label
from opsvc.mctdh.run.project import Project
from opsvc.mctdh.symbols.symbol import ModeContext
from opsvc.operators.matrices import Array
from opsvc.operators.terms import Terms

_GRID_TOLERANCE = 1e-6  # of the largest coordinate; releases differ in their units by less
_WEIGHTS_MENDED = 8.3014


@dataclass(frozen=True, eq=False)
class NatpotLabel:
    """The fit that a label names. With `ignores_names`, a cell's columns alone say what it acts on."""

    fit: Natpot
    ignores_names: bool

    @classmethod
    def read(cls, label: Label, project: Project, notes: Notes) -> NatpotLabel:
        file, ignores_names = project.natpot(label, notes)
        return cls(read_natpot(file), ignores_names)

    def modes(self, columns: tuple[str, ...], known: Collection[str], *, numbered: bool) -> tuple[str, ...]:
        """The operator's mode for each DOF of the fit, in a cell that names or spans these columns."""
        names = tuple(self.fit.bases.names)
        if self.ignores_names:
            if len(columns) != len(names) or len(set(columns) & set(known)) < len(names):
                raise InputError(
                    f"with 'ignore', the cell must name {counted(len(names), 'different mode')}, "
                    f"for the fit's {listing(names)}",
                    hint="Write their columns in the fit's order, as in '|1&2 V'. Time cannot be one of them.",
                )
            return columns
        by_numbers = "With natpot{FOLDER ignore}, the cell's numbers alone decide."
        for name in names:
            if name not in known:
                hint = f"{nearest(name, known)}Modes are matched by name. {by_numbers}"
                raise InputError(f"the natpot has a mode '{name}' that this operator lacks", hint=hint)
        if len(columns) > 1 and (columns != names if numbered else set(columns) != set(names)):
            raise InputError(f"the cell names {listing(columns)}, but the natpot has {listing(names)}", hint=by_numbers)
        return names

    def combined_modes(self, modes: Sequence[str]) -> list[tuple[str, ...]]:
        return [tuple(modes[dof] for dof in dofs) for dofs in self.fit.modes if len(dofs) > 1]

    def terms(
        self, modes: Sequence[ModeContext], numbers: Sequence[int], register: Callable[[int, Array], int]
    ) -> Terms:
        """The terms, each with the coefficient 1. `numbers` are those of the `modes`.

        `register(mode, values)` gives the number of a function among a mode's factors.
        """
        fit = self.fit
        for dof, context in enumerate(modes):
            _check_grid(fit, dof, context)
        _warn(fit, modes[0].warn)

        def register_on(dofs: list[int], axis: int, values: Array) -> int:
            return register(numbers[dofs[axis]], values)

        sources = fit.choices(fit.contracted)
        table = np.zeros((len(sources), 0), dtype=np.int32)
        for mode, dofs in enumerate(fit.modes):
            kept, factors = split_terms(
                fit.choices(mode)[sources],
                fit.functions[mode].__getitem__,
                partial(register_on, dofs),
                axes=len(dofs),
                width=len(modes),
            )
            sources, table = sources[kept], np.hstack([table[kept], factors])
        rows, columns = np.nonzero(table)
        mode_of_column = np.array([numbers[dof] for dofs in fit.modes for dof in dofs])
        return Terms.from_triples(len(table), rows, mode_of_column[columns], table[rows, columns])


def joined_modes(combined_modes: Sequence[tuple[str, ...]]) -> tuple[tuple[str, ...], ...]:
    """Combined modes that share a member become one, as a tree can keep them whole in no other way."""
    joined: list[tuple[str, ...]] = []
    for names in dict.fromkeys(combined_modes):
        touched = [other for other in joined if not set(other).isdisjoint(names)]
        joined = [other for other in joined if other not in touched]
        joined.append(tuple(dict.fromkeys(name for other in (*touched, names) for name in other)))
    return tuple(joined)


def _check_grid(fit: Natpot, dof: int, mode: ModeContext) -> None:
    grid, size, ends = mode.basis.grid, fit.bases.sizes[dof], fit.bases.ends[dof]
    if len(grid) != size or not np.abs(grid[[0, -1]] - ends).max() <= _GRID_TOLERANCE * np.abs(grid).max():
        line = basis_line(fit.bases, dof)
        raise InputError(
            f"the natpot has {counted(size, 'point')} from {ends[0]:.8g} to {ends[1]:.8g} "
            f"for '{fit.bases.names[dof]}', but mode '{mode.name}' has {len(grid):,} "
            f"from {grid[0]:.8g} to {grid[-1]:.8g}",
            hint=f'Give it the grid of the fit, as with --basis "{mode.name}={line}".' if line else mode.basis_hint,
        )


def _warn(fit: Natpot, warn: Callable[[str], None]) -> None:
    warn("the layout of a natpot has not been compared with a real file; check an energy against MCTDH's")
    if len(fit.modes) > 2:
        warn("the order of the terms in a natpot of three or more modes has not been compared with a real file")
    if fit.version < _WEIGHTS_MENDED:
        warn("POTFIT before 8.3.14 wrote a wrong natpot if the fit had separable weights")
