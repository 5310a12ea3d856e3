"""Which modes form angular groups: a KLeg, PLeg or Wigner line, and the lines that follow it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from opsvc.base.notes import Notes, listing
from opsvc.bases.angular import PARTNERS, AngularGroup
from opsvc.errors import InputError
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.run.run_input import Statement

_FAMILIES = {family.lower(): family for family in PARTNERS}
_EXAMPLES = {"K": "K -2 2", "exp": "exp 5 2pi"}


@dataclass(frozen=True)
class Group:
    """`modes` names θ and its partners; `next_mode` is the one whose basis line follows theirs."""

    modes: tuple[str, ...]
    basis: AngularGroup
    next_mode: str | None


def line_type(lines: Sequence[Statement]) -> str:
    """The first word of a mode's basis line, in lower case."""
    return "".join(lines[0][1].split()[:1]).lower() if lines else ""


def group_options(family: str, names: Sequence[str], size: int = 9) -> str:
    """The options that make a group of these modes."""
    lines = [f"{family} {size} all", *(_EXAMPLES[types[0]] for types in PARTNERS[family])]
    return " ".join(f'--basis "{name}={line}"' for name, line in zip(names, lines))


class GroupFinder:
    """`order` lists the modes as the .inp's basis does, and then the others as the table does."""

    def __init__(self, order: Sequence[str], lines: Mapping[str, list[Statement]], notes: Notes) -> None:
        self._order, self._lines, self._notes = order, lines, notes
        self.families = {
            name: _FAMILIES[word] for name in order if (word := line_type(lines.get(name, []))) in _FAMILIES
        }

    def _from(self, theta: str, count: int) -> tuple[str, ...]:
        start = self._order.index(theta)
        return tuple(self._order[start : start + count])

    def note_replaced(self, inp_lines: Mapping[str, list[Statement]]) -> None:
        for name, lines in inp_lines.items():
            if line_type(lines) in _FAMILIES and name not in self.families:
                self._notes.add(f"--basis takes mode '{name}' out of its angular group, so j^2 there ignores K")

    def check_whole(self, dropped: Collection[str]) -> None:
        for theta, family in self.families.items():
            partners = self._from(theta, 1 + len(PARTNERS[family]))[1:]
            names = [theta, *(name for name in partners if line_type(self._lines.get(name, [])) in ("k", "exp"))]
            missing = [name for name in names if name in dropped]
            if 0 < len(missing) < len(names):
                raise self._lines[theta][0][0].error(
                    f"the SPF or ML section leaves out {listing(missing)}, "
                    f"a part of the {family} group {listing(names)}",
                    "List the group's modes there as one combined mode, or give --all-modes.",
                )

    def group(self, theta: str, bases: dict[str, PrimitiveBasis]) -> Group:
        """The group that starts with `theta`, whose entry in `bases` gets the grid that its partners call for."""
        family, place, primitive = self.families[theta], self._lines[theta][0][0], bases[theta]
        wanted = PARTNERS[family]
        names = self._from(theta, 1 + len(wanted))
        with place.locating_errors(context=f"the {family} group of mode '{theta}': "):
            needs = f"it must be followed by {' and '.join('a line of type ' + ' or '.join(t) for t in wanted)}"
            if len(names) <= len(wanted):
                hint = "Add what is missing to the basis section. Without an .inp, the table's next columns count."
                raise InputError(needs, hint=hint)
            hint = f"Mend the lines, or give the group as in {group_options(family, names, primitive.basis.size)}."
            for name, types in zip(names[1:], wanted):
                if name not in bases or bases[name].basis.family not in types:
                    raise InputError(f"{needs}, and mode '{name}' has no such basis", hint=hint)
            partners = tuple(bases[name].basis for name in names[1:])
            try:
                basis = AngularGroup.of(family, primitive.basis.size, primitive.text.split()[-1], partners)
            except InputError as error:
                raise InputError(error.messages[0].cause, hint=hint) from None
        bases[theta] = replace(primitive, basis=basis.theta)
        roles = " and ".join(f"{role} on '{name}'" for role, name in zip("KM", names[1:]))
        self._notes.add(
            f"the {family} group of '{theta}', with {roles}, has its functions orthonormalised on the grid in order of "
            "rising j, which is not confirmed. Low levels do not depend on that, but norms, ranks and the SMI do",
            where=str(place),
        )
        if family == "Wigner" and any(partner.family == "exp" for partner in partners):
            text = "on exp, the Wigner functions are taken with exp(+iKγ) and exp(+iMα); the signs are not confirmed"
            self._notes.add(text, where=str(place))
        following = self._from(theta, len(names) + 1)[len(names) :]
        return Group(names, basis, following[0] if following else None)
