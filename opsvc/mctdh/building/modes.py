"""Which modes the operator has, and which basis each of them takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import Enum
from fnmatch import fnmatchcase

from opsvc.base import limits
from opsvc.base.notes import Notes, listing
from opsvc.base.text.source import Faults, Place
from opsvc.errors import InputError, OpsvcError, OptionError, nearest
from opsvc.mctdh.building.groups import Group, GroupFinder
from opsvc.mctdh.definitions.basis_lines import GRIDLESS_BASES, PrimitiveBasis, assumed_basis, read_basis
from opsvc.mctdh.definitions.parameters import Parameters
from opsvc.mctdh.run.project import Project
from opsvc.mctdh.run.run_input import Statement, active_modes
from opsvc.mctdh.symbols.symbol import Call
from opsvc.mctdh.syntax.table import TIME as TIME

DEFAULT_POINTS = 21


class DropReason(Enum):
    """Why a mode is left out. The value starts the warning that names such modes."""

    NO_BASIS_LINE = "the .inp has no basis line for"
    NOT_ACTIVE = "the .inp's SPF or ML section leaves out"


class Modes:
    """`known` names every mode of the table and the basis, in order. Each of them is `kept` or `dropped`.

    `basis_options` holds the --basis lines, by the name or the pattern of their modes.
    `bases` fills `groups` with the angular groups, by the name of their θ, and `assumed` with the modes
    whose grid it assumes.
    """

    def __init__(
        self,
        columns: Sequence[str],
        project: Project,
        notes: Notes,
        *,
        basis_options: Mapping[str, str],
        all_modes: bool,
    ) -> None:
        self._notes, self._columns, self._files = notes, set(columns), project.files
        self._lines: dict[str, list[Statement]] = dict(project.run_input.basis_lines)
        has_basis = bool(self._lines)
        self.known = [name for name in dict.fromkeys([*columns, *self._lines]) if name != TIME]
        limits.MODES.check(len(self.known))
        self._lines.update(lines_from_options(basis_options, self.known))
        active = active_modes(project.inp, set(self.known), notes) if project.inp and not all_modes else None
        self.dropped: dict[str, DropReason] = {}
        for name in self.known:
            electronic = self.is_electronic(name)
            if has_basis and name not in self._lines and not all_modes and name not in (active or ()):
                self.dropped[name] = DropReason.NO_BASIS_LINE
            elif active is not None and name not in active and not electronic and (name in self._lines or name != "el"):
                self.dropped[name] = DropReason.NOT_ACTIVE
        self.kept = [name for name in self.known if name not in self.dropped]
        self.groups: dict[str, Group] = {}
        self.assumed: list[str] = []
        basis_order = list(dict.fromkeys([*project.run_input.basis_lines, *self.known]))
        self._group_finder = GroupFinder(basis_order, self._lines, notes)
        self._group_finder.note_replaced(project.run_input.basis_lines)
        self._group_finder.check_whole(self.dropped)

    def _basis_type(self, name: str) -> str:
        """The first word of the mode's basis line in lower case, if it has one."""
        return "".join(self._lines[name][0][1].lower().split()[:1]) if name in self._lines else ""

    def is_electronic(self, name: str) -> bool:
        return self._basis_type(name) == "el"

    def bases(
        self, calls: Mapping[str, list[tuple[Call, Place]]], points: int | None, parameters: Parameters, faults: Faults
    ) -> dict[str, PrimitiveBasis]:
        """A basis for each mode that is kept; `calls` holds what acts on each mode, and where."""
        bases: dict[str, PrimitiveBasis] = {}
        basis_cache: dict[str | int, PrimitiveBasis] = {}  # by the line, or by the number of states of an assumed basis
        key: str | int
        modes_by_assumed_basis: dict[str, list[str]] = {}
        gridless_modes: list[str] = []

        def report(name: str, error: OpsvcError) -> None:
            if name in self._columns or name in calls or isinstance(error, OptionError) or not error.messages:
                faults.add(error)
            else:
                text = f"{error.messages[0].cause}; no term acts on the mode, and it is left out"
                self._notes.add(text, where=str(self._lines[name][0][0]), kind="basis of an idle mode")

        for name in self.kept:
            try:
                if self._basis_type(name) in map(str.lower, GRIDLESS_BASES):
                    self._line(name)  # refuses a second line
                    key = 0
                    bases[name] = basis_cache.get(key) or assumed_basis(points or DEFAULT_POINTS, electronic=False)
                    gridless_modes.append(name)
                elif name in self._lines:
                    place, text = self._line(name)
                    key = " ".join(text.split())
                    bases[name] = basis_cache.get(key) or read_basis(
                        text, name, place, value_of=parameters.value, notes=self._notes, files=self._files
                    )
                else:
                    key = states = _highest_state(calls.get(name, []))
                    size = states or points or DEFAULT_POINTS
                    bases[name] = basis_cache.get(key) or assumed_basis(size, electronic=bool(states))
                    modes_by_assumed_basis.setdefault(bases[name].text, []).append(name)
                basis_cache[key] = bases[name]
                if key == 0:
                    self.assumed.append(name)
            except OpsvcError as error:
                report(name, error)
        for name in [name for name in self._group_finder.families if name in bases]:
            try:
                self.groups[name] = self._group_finder.group(name, bases)
            except OpsvcError as error:
                del bases[name]
                report(name, error)
        if modes_by_assumed_basis:
            parts = "; ".join(f"'{text}' for {listing(names)}" for text, names in modes_by_assumed_basis.items())
            self._notes.add(f"no basis is given, so these are assumed: {parts}. Give one with --inp or --basis")
        if gridless_modes:
            place, line = self._line(gridless_modes[0])
            self._notes.add(
                f"a {line.split()[0]} basis has no grid, so '{basis_cache[0].text}' is assumed for "
                f"{listing(gridless_modes)}, which suits dimensionless normal coordinates. Give another with --basis",
                where=str(place),
            )
        elif points is not None and not any(text.startswith("HO") for text in modes_by_assumed_basis):
            self._notes.add(f"--points {points} sizes no basis, as every grid mode has its own")
        return bases

    def _line(self, name: str) -> Statement:
        (place, text), *others = self._lines[name]
        for other, other_text in others:
            if other_text.split() != text.split():
                raise other.error(f"mode '{name}' already has a basis, in {place}", "Remove one of the lines.")
        return place, text


def lines_from_options(basis_options: Mapping[str, str], names: list[str]) -> dict[str, list[Statement]]:
    patterns = {name: name for name in basis_options if name in names}
    for pattern in (pattern for pattern in basis_options if pattern not in names):
        matches = [name for name in names if fnmatchcase(name, pattern)]
        if not matches:
            hint = f"{nearest(pattern, names)}The modes are {listing(names, 12)}."
            raise OptionError(f"--basis: no mode matches '{pattern}'", hint=hint)
        for name in (name for name in matches if name not in basis_options):
            if patterns.setdefault(name, pattern) != pattern:
                hint = "Narrow one of them, or give this mode by its name."
                raise OptionError(f"--basis: both '{patterns[name]}' and '{pattern}' match mode '{name}'", hint=hint)
    return {name: [(Place(None, option=f"--basis {key}"), basis_options[key])] for name, key in patterns.items()}


def _highest_state(calls: list[tuple[Call, Place]]) -> int:
    """The number of states of a mode that only S and Z act on; 0 for any other."""
    if not calls or any(call.symbol.name not in ("Sf&i", "Zf&i") for call, _ in calls):
        return 0
    call, place = max(calls, key=lambda call_and_place: max(call_and_place[0].arguments))
    if max(call.arguments) > limits.POINTS.most:
        error = InputError(f"{call} passes the limit of {limits.POINTS.most:,} {limits.POINTS.what}")
        raise place.locate(error, call.name)
    return max(1, int(max(call.arguments)))
