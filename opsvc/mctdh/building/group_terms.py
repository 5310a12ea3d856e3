"""The cells that act on angular groups, as sums of products over the groups' modes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import TypeAlias

import numpy as np

from opsvc.base import limits
from opsvc.base.notes import listing
from opsvc.bases.angular import PARTNERS, AngularGroup, Projections
from opsvc.errors import InputError
from opsvc.mctdh.building.groups import Group, group_options
from opsvc.mctdh.building.modes import TIME
from opsvc.mctdh.building.rows import CellOnModes, KeptRows
from opsvc.mctdh.symbols import evaluation
from opsvc.mctdh.symbols.angular import STEPS, Step, is_angular, ladder_factor
from opsvc.mctdh.symbols.symbol import Call, ModeContext
from opsvc.operators.matrices import Array, Matrix, compact, norm, product
from opsvc.operators.terms import Terms

_Elements: TypeAlias = tuple[tuple[int, int, float], ...]  # (final, initial, weight) of a projection
_Term: TypeAlias = tuple[float, list[tuple[int, int]]]  # a coefficient, and (mode, factor) pairs
_FUNCTIONS_OF_K = ("dq", "p", "KE")  # on an exp basis


class GroupTerms:
    """`register(mode, matrix, label)` gives the number of a matrix among that mode's `factors` and `labels`.

    `combined_modes` holds the modes that MCTDH needs in one combined mode: each group, or two under `cjpm`.
    """

    def __init__(
        self,
        groups: Mapping[str, Group],
        mode_numbers: Mapping[str, int],
        factors: Sequence[Sequence[Matrix]],
        labels: Sequence[Sequence[str]],
        register: Callable[[int, Matrix, str], int],
    ) -> None:
        self._groups, self._mode_numbers, self._register = groups, mode_numbers, register
        self._factors, self._labels = factors, labels
        self._transitions: dict[tuple[str, _Elements], int] = {}
        self.combined_modes = [group.modes for group in groups.values()]

    def takes(self, cell: CellOnModes) -> bool:
        """Whether a cell needs a group. A plain `j^2` on another basis does not."""
        names = {call.name for call in cell.operator.calls if is_angular(call)}
        return bool(names) and (names != {"j"} or len(cell.modes) > 1 or cell.modes[0] in self._groups)

    def of_cell(self, rows: KeptRows, index: int, theta: ModeContext, *, in_surface: bool) -> tuple[Array, Terms]:
        """The coefficients and terms of rows.cells[index], whose first mode is `theta`."""
        cell, columns = rows.cells[index], rows.labelled_table.table.names
        left, symbol, right = _split(cell.operator.calls)
        groups = self._groups_of(cell, symbol, columns)
        modes = tuple(name for group in groups for name in group.modes)
        if cell.modes not in (modes[:1], modes, tuple(group.modes[0] for group in groups)):
            hint = f"Write it in the column of '{modes[0]}' alone."
            raise InputError(
                f"{symbol} acts on {listing(modes)}, in this order, not on {listing(cell.modes)}", hint=hint
            )
        if in_surface and not set(modes) <= set(columns):
            raise InputError(f"{symbol} acts on {listing(modes)}", hint="Give the surface file a column for each.")
        self._check_neighbours(rows, index, groups, theta)
        if len(groups) > 1:
            if left or right:
                raise InputError("which θ a function beside cjpm belongs to is not known", hint="Leave cjpm alone.")
            theta.warn(f"cjpm is taken to act on {listing(modes)}")
            terms = list(self._coupled_pair(groups, _total_momentum(symbol, theta)))
            self._combine(modes)
        else:
            if (left or right) and len(cell.modes) > 1:
                theta.warn(f"in a cell that spans its group, a function is taken to be one of '{theta.name}'")
            terms = list(self._one_group(groups[0], cell.operator.calls, theta))
        return np.array([c for c, _ in terms], dtype=float), Terms.from_lists([pairs for _, pairs in terms])

    def _groups_of(self, cell: CellOnModes, symbol: Call, columns: Sequence[str]) -> list[Group]:
        name, text = cell.modes[0], "jpm" if symbol.name == "cjpm" else str(symbol)
        families = ["KLeg"] if symbol.name == "cjpm" else [family for family in STEPS if text in STEPS[family]]
        if not families:
            raise InputError(f"of {symbol.name}, only {symbol.name}^2 is defined")
        group = self._groups.get(name)
        if group is None or group.basis.theta.family not in families:
            owner = next((other for other in self._groups.values() if name in other.modes[1:]), None)
            following = [column for column in columns[columns.index(name) :] if column != TIME]
            if owner or name == TIME:
                hint = f"Write it in the column of {repr(owner.modes[0]) if owner else 'θ'}."
            elif len(following) <= len(PARTNERS[families[0]]):
                hint = "Give the run's basis with --inp. Without one, the group's other modes need the next columns."
            else:
                hint = f"Give the run's basis with --inp, or the group as in {group_options(families[0], following)}."
            cause = f"{symbol} needs an angular group of type {' or '.join(families)}, and mode '{name}' starts none"
            raise InputError(cause, hint=hint)
        if symbol.name != "cjpm":
            return [group]
        second = self._groups.get(group.next_mode or "")
        if second is None or second.basis.theta.family != "KLeg":
            hint = "Put the two groups' basis lines one after the other, keep both, and write cjpm in the first."
            raise InputError(f"cjpm needs a second KLeg group right after that of '{name}'", hint=hint)
        return [group, second]

    def _check_neighbours(self, rows: KeptRows, index: int, groups: Sequence[Group], theta: ModeContext) -> None:
        """The other cells of its rows may touch the groups only with functions of K, M or their angles."""
        partners = {name: basis for group in groups for name, basis in zip(group.modes[1:], group.basis.partners)}
        angles = {group.modes[0] for group in groups}
        beside = np.isin(rows.entry_rows, rows.entry_rows[rows.entry_cells == index]) & (rows.entry_cells != index)
        for other_index, first in zip(*np.unique(rows.entry_cells[beside], return_index=True)):
            other = rows.cells[other_index]
            shared = [name for name in other.modes if name in partners or name in angles]
            if not shared or other.operator.fault:
                continue
            calls = other.operator.calls
            are_functions = all(call.symbol.is_local or call.name in _FUNCTIONS_OF_K for call in calls)
            if angles.intersection(shared) or not calls or not are_functions:
                place = rows.labelled_table.table.row_place(rows.kept[rows.entry_rows[beside][first]])
                raise place.error(
                    f"how MCTDH multiplies {rows.cells[index].word} by {other.word} on mode '{shared[0]}' is not known",
                    "Beside a symbol of an angular group, only functions of K or M may stand on the group's modes.",
                    other.word,
                )
            if any(partners[name].family == "exp" for name in shared):
                theta.warn("an operator on the exp basis of an angular group is taken to act before the group's symbol")

    def _combine(self, modes: tuple[str, ...]) -> None:
        touched = [combined for combined in self.combined_modes if set(combined) & set(modes)]
        merged = tuple(name for combined in touched for name in combined)
        self.combined_modes = list(dict.fromkeys(merged if c in touched else c for c in self.combined_modes))

    def _one_group(self, group: Group, calls: Sequence[Call], theta: ModeContext) -> Iterator[_Term]:
        left, symbol, right = _split(calls)
        steps, label = STEPS[group.basis.theta.family][str(symbol)], evaluation.factor_label(calls)
        total = _total_momentum(symbol, theta) if any(step.coupled for step in steps) else 0.0
        after, before = ([evaluation.one_mode(functions, theta)] if functions else [] for functions in (left, right))
        # Steps in K that have the same block, and the same step in M, make one term.
        steps_in_k: dict[tuple[int, Projections, Projections], list[tuple[int, int, float]]] = {}
        for step in steps:
            for final, initial, block in _blocks(group.basis, step, symbol):
                if weight := step.weight(initial[step.axis], total):
                    matrix = reduce(product, [*after, block, *before])
                    factor = self._factor(group.modes[0], matrix, f"{label}({_text(final)}<-{_text(initial)})")
                    steps_in_k.setdefault((factor, final[1:], initial[1:]), []).append((final[0], initial[0], weight))
        for (factor, final_m, initial_m), elements in steps_in_k.items():
            scale = elements[0][2]
            pairs = [
                (self._mode_numbers[group.modes[0]], factor),
                self._transition(group, 0, tuple((to, k, weight / scale) for to, k, weight in elements)),
                *(self._transition(group, 1, ((to, m, 1.0),)) for to, m in zip(final_m, initial_m)),
            ]
            yield scale, pairs

    def _coupled_pair(self, groups: Sequence[Group], total: float) -> Iterator[_Term]:
        """cjpm: each group's steps, times C± of the summed projections as a function of the other group's K."""
        for group, other in (groups, groups[::-1]):
            theta, other_k = group.modes[0], other.modes[1]
            for name in ("j_p", "j_m"):
                (step,) = STEPS["KLeg"][name]
                for (final,), (k,), block in _blocks(group.basis, step, "cjpm"):
                    coupling = ladder_factor(total, k + other.basis.partners[0].grid, step.shift)
                    if coupling.any():
                        pairs = [
                            (self._mode_numbers[theta], self._factor(theta, block, f"{name}({final}<-{k})")),
                            self._transition(group, 0, ((final, k, 1.0),)),
                            (self._mode_numbers[other_k], self._factor(other_k, coupling, f"C{step.word}(K{k:+})")),
                        ]
                        yield 1.0, pairs

    def _factor(self, name: str, matrix: Matrix, label: str) -> int:
        return self._register(self._mode_numbers[name], compact(matrix, matrix.shape[0], label), label)

    def _transition(self, group: Group, axis: int, elements: _Elements) -> tuple[int, int]:
        name = group.modes[1 + axis]
        if (name, elements) not in self._transitions:
            label = f"{'KM'[axis]}({' '.join(f'{final}<-{initial}' for final, initial, _ in elements)})"
            self._transitions[name, elements] = self._factor(name, group.basis.transition(axis, elements), label)
        return self._mode_numbers[name], self._transitions[name, elements]

    def applied_to(self, symbol: Terms, rest: Terms) -> tuple[Array, Array, Terms]:
        """The products symbol[s] · rest[r] that are not zero, as s, r and their terms. The two may share modes."""
        limits.TERMS.check(len(symbol) * len(rest), "this row, written out,")
        r, s = np.divmod(np.arange(len(symbol) * len(rest)), max(1, len(symbol)))
        shared = np.intersect1d(symbol.modes, rest.modes)
        products = np.zeros((len(shared), len(s)), dtype=int)
        for row, mode in zip(products, shared.tolist()):
            count = len(self._factors[mode])
            keys, which = np.unique(_on_mode(symbol, mode)[s] * count + _on_mode(rest, mode)[r], return_inverse=True)
            row[:] = np.array([self._product(mode, *divmod(key, count)) for key in keys.tolist()])[which]
        nonzero = (products >= 0).all(axis=0)
        s, r = s[nonzero], r[nonzero]
        triples = [(np.tile(np.arange(len(s)), len(shared)), np.repeat(shared, len(s)), products[:, nonzero].ravel())]
        for terms in (symbol.take(s), rest.take(r)):
            own = ~np.isin(terms.modes, shared)
            triples.append((terms.rows[own], terms.modes[own], terms.factors[own]))
        return s, r, Terms.from_triples(len(s), *map(np.concatenate, zip(*triples)))

    def _product(self, mode: int, left: int, right: int) -> int:
        """The number of the product of two factors, or −1 if it is zero."""
        if not (left and right):
            return left or right
        factors, labels = self._factors[mode], self._labels[mode]
        matrix = compact(product(factors[left], factors[right]), factors[0].size)
        return self._register(mode, matrix, f"{labels[left]}*{labels[right]}") if norm(matrix) else -1


def _split(calls: Sequence[Call]) -> tuple[Sequence[Call], Call, Sequence[Call]]:
    """The functions to the left of a cell's symbol, the symbol, and the functions to its right."""
    at = next(position for position, call in enumerate(calls) if is_angular(call))
    for call in (*calls[:at], *calls[at + 1 :]):
        if not call.symbol.is_local:
            hint = "Some products are symbols of their own, such as jp^2 and jpjm."
            raise InputError(f"only functions of θ may share a cell with {calls[at]}, and {call} is none", hint=hint)
    return calls[:at], calls[at], calls[at + 1 :]


def _total_momentum(symbol: Call, theta: ModeContext) -> float:
    total = theta.parameter("jtot")
    if total is None or total < 0 or total % 1:
        raise InputError(
            f"{symbol} needs the total angular momentum, a whole number of at least 0",
            hint="Define the parameter jtot, or give -p jtot=J.",
        )
    theta.warn("J is taken from the parameter jtot, and C± as 0 where its square is negative; neither is confirmed")
    return total


def _blocks(group: AngularGroup, step: Step, symbol: Call | str) -> Iterator[tuple[Projections, Projections, Array]]:
    """A step's final and initial projections and its block in θ, wherever it stays in range and is not zero."""
    values = group.projections[step.axis]
    if len(values) > 1 and step.shift % (values[1] - values[0]):
        raise InputError(
            f"{symbol} leads between the points of a K basis in steps of {values[1] - values[0]}",
            hint="Give that basis steps of 1.",
        )
    for initial in group.all_projections():
        k = initial[step.axis]
        if values[0] <= k + step.shift <= values[-1]:
            final = (*initial[: step.axis], k + step.shift, *initial[step.axis + 1 :])
            block = np.sin(group.theta.grid) if step.sine else group.block(final, initial, partial(step.factor, k))
            if block.any():
                yield final, initial, block


def _on_mode(terms: Terms, mode: int) -> Array:
    """Each term's factor on one mode."""
    factors, here = np.zeros(len(terms), dtype=np.int64), terms.modes == mode
    factors[terms.rows[here]] = terms.factors[here]
    return factors


def _text(projections: Projections) -> str:
    return ",".join(map(str, projections))
