"""SOP → Polynomial in dimensionless coordinates → the text of a format. What does not fit is refused."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from opsvc.base import limits
from opsvc.base.notes import Notes, listing
from opsvc.base.on_first_use import sparse
from opsvc.errors import InputError, Message
from opsvc.formats.format import Export, Writer, text_writer
from opsvc.formats.polynomials.polynomial import Element, Key, Monomial, Polynomial, numbered_modes
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.fitting.in_symbols import in_symbols
from opsvc.mctdh.fitting.primitives import primitives_of
from opsvc.mctdh.symbols.factor_labels import calls_of, matrix_as_read
from opsvc.operators.matrices import Matrix, agree, norm
from opsvc.operators.results import ErrorFigures, ExportedText
from opsvc.operators.sop import SOP
from opsvc.operators.source import place_of_term

_Sum = list[tuple[Monomial, complex]]  # a factor on one mode
_ON_A_LINE = ("HO", "sin", "FFT")  # the bases whose coordinate runs over all numbers
# How many derivatives a symbol stands for, and their weight.
_DERIVATIVES: dict[str, tuple[int, complex]] = {"dq": (1, 1), "p": (1, -1j), "KE": (2, -0.5)}
_ROUNDING = 1e-13  # of the magnitudes that add up to a coefficient
_HIGHEST_CONFINING_POWER = 12
_FAR_FROM_ORIGIN = 3.0  # in q; the assumed grid of 21 points ends at 5.6
_SAME_SCALE = 1e-9  # a source's digits often end here


@dataclass(frozen=True)
class Rules:
    """What a format holds. `misfit` says why it cannot hold a real term, given whether there are electronic states.

    With `implies_kinetic_energy`, every mode must have one. With `implies_oscillator`, q is scaled so that q² has
    just the coefficient that goes with it. `leave_out` takes from the polynomial what the format can do without, names
    that in a warning, and returns how far the lowest level may move by it.
    """

    name: str
    misfit: Callable[[Monomial, bool], str]
    implies_kinetic_energy: bool = False
    implies_oscillator: bool = False
    leave_out: Callable[[Polynomial, Notes], float] = lambda polynomial, notes: 0.0


@dataclass(frozen=True)
class Written:
    """The `lines` of the file, and those that the program's own input needs to run it."""

    lines: list[str]
    main_input: Sequence[str] = ()


def only_a_potential(monomial: Monomial, has_states: bool) -> str:
    """The misfit of the formats that hold one surface and imply the kinetic energy."""
    if has_states:
        return "it holds one electronic state only"
    if not monomial:
        return "it holds no constant"
    if min(monomial) < 0 and monomial != (min(monomial),) * 2:
        return "it holds no derivative but that of the plain kinetic energy"
    return ""


def polynomial_writer(
    target: str,
    label: str,
    rules: Rules,
    written: Callable[[Polynomial, Sequence[int], Notes], Written],
    *,
    needs_target: bool = True,
) -> Writer:
    """`written` gets the polynomial, and the size of each vibration's basis."""

    def exported(sop: SOP, export: Export) -> ExportedText:
        polynomial, left_out = _extracted(sop, rules, export.notes)
        file = written(polynomial, [mode.size for mode in sop.modes if mode.kind != "electronic"], export.notes)
        error = sop.error or ErrorFigures(level_error=0.0)
        if error.level_error is None or _bounded_modes(sop):
            error = replace(error, level_error=None)
        else:
            error = replace(error, level_error=error.level_error + left_out)
        text, main_input = ("".join(f"{line}\n" for line in lines) for lines in (file.lines, file.main_input))
        return ExportedText(target, text, len(polynomial.coefficients), error, main_input)

    return text_writer(target, label, exported, needs_target=needs_target)


def note_lost_names(polynomial: Polynomial, notes: Notes) -> None:
    if polynomial.names != numbered_modes(len(polynomial.names)):
        notes.add(f"this format has no names: its modes are {listing(polynomial.names, 30)}, in that order")


def _origin_of_coordinate(labels: Sequence[str]) -> float:
    """The x0 of the mode's q[x0]^2, about which it oscillates."""
    squares = (calls[0] for calls in map(calls_of, labels) if len(calls) == 1 and calls[0].power == 2)
    return next((call.arguments[0] for call in squares if call.name == "q" and call.arguments), 0.0)


def _as_sum(factor: Matrix, label: str, index: int, primitive: PrimitiveBasis, origin: float) -> _Sum | None:
    """A factor in x − origin and d/dx, as monomials of mode `index`; None unless its label is that, and is true."""
    calls = calls_of(label)
    total: _Sum = [((), 1)]
    for call in calls:
        if call.name not in ("q", "1", *_DERIVATIVES) or call.power not in range(limits.MONOMIAL_DEGREE.most + 1):
            return None
        power = int(call.power)
        if call.name == "q":
            shift = origin - (call.arguments[0] if call.arguments else 0.0)
            with np.errstate(over="ignore"):
                weights = [math.comb(power, n) * float(np.float64(shift) ** (power - n)) for n in range(power + 1)]
            parts: _Sum = [((index,) * n, weight) for n, weight in enumerate(weights) if weight]
        else:
            count, weight = _DERIVATIVES.get(call.name, (0, 1))
            parts = [((-index,) * (count * power), weight**power)]
        total = [(left + right, a * b) for left, a in total for right, b in parts]
        if len(total) > limits.DEGREE.most or max(len(monomial) for monomial, _ in total) > limits.MONOMIAL_DEGREE.most:
            return None
    if not calls:
        return None
    matrix = matrix_as_read(calls, "x", primitive, mass=1.0)
    if matrix is None or not norm(matrix):
        return None
    over_mass = norm(factor) / norm(matrix) if any(call.name == "KE" for call in calls) else 1.0
    if not agree(over_mass * matrix, factor, 1e-13):
        return None
    return [(part, over_mass * weight) for part, weight in total]


def _elements(factor: Matrix) -> list[tuple[Element, complex]]:
    elements = sparse.coo_array(sparse.diags_array(factor) if factor.ndim == 1 else factor)
    return [
        ((a, b), value)
        for a, b, value in zip(elements.row.tolist(), elements.col.tolist(), elements.data.tolist())
        if value
    ]


def _refusal(sop: SOP, term: int, rules: Rules, reason: str) -> InputError:
    row = " ".join(f"|{sop.modes[mode].name} {sop.labels[mode][factor]}" for mode, factor in sop.terms[term]) or "|1 1"
    sources = sop._sources
    place = place_of_term(sources, term)
    line = None
    if sources and place.startswith("line") and not sop.options.get("inp"):
        line = int(sources.lines[term])
    cause = f"{place} ({sop.coefficients[term]:.6g} {row}) does not fit {rules.name}: {reason}"
    return InputError(Message(cause, "An .op, a JSON document or an .npz holds it.", line=line))


def _multiplied_out(sop: SOP, primitives: Sequence[PrimitiveBasis], notes: Notes) -> tuple[Polynomial, dict[int, str]]:
    """In the source's coordinates, with `lines` holding the terms' numbers; and why terms are no polynomials."""
    electronic = next((k for k, mode in enumerate(sop.modes) if mode.kind == "electronic"), None)
    vibrations = [k for k, mode in enumerate(sop.modes) if mode.kind != "electronic"]
    states = 0 if electronic is None else sop.modes[electronic].size
    polynomial = Polynomial([sop.modes[k].name for k in vibrations], states, sop.title)
    sums: dict[int, list[_Sum | None]] = {}
    for index, k in enumerate(vibrations, 1):
        origin = _origin_of_coordinate(sop.labels[k])
        pairs = zip(sop.factors[k], sop.labels[k])
        sums[k] = [_as_sum(factor, label, index, primitives[k], origin) for factor, label in pairs]
        if origin:
            notes.add(f"mode '{sop.modes[k].name}' is measured from {origin:g}", kind="origin")
    on_states = [] if electronic is None else list(map(_elements, sop.factors[electronic]))
    faults, magnitudes = {}, replace(polynomial, coefficients={}, lines={})
    for term, (coefficient, pairs_of_term) in enumerate(zip(sop.coefficients.tolist(), sop.terms)):
        factors = {mode: sums[mode][f] for mode, f in pairs_of_term if mode != electronic}
        if not coefficient:
            continue
        if strange := [sop.modes[mode].name for mode, parts_of_factor in factors.items() if parts_of_factor is None]:
            faults[term] = f"its factor on '{strange[0]}' is no polynomial in a coordinate and its derivative"
            continue
        elements = next((on_states[f] for mode, f in pairs_of_term if mode == electronic), [(None, 1)])
        limits.WRITTEN_ROWS.check(
            len(polynomial.lines) + math.prod(len(parts_of_factor or ()) for parts_of_factor in factors.values())
        )
        for parts in itertools.product(*(parts_of_factor or () for parts_of_factor in factors.values())):
            indices, value = sum((part for part, _ in parts), ()), math.prod((w for _, w in parts), start=coefficient)
            for element, weight in elements:
                polynomial.add(value * weight, indices, term, element)
                magnitudes.add(abs(value * weight), indices, term, element)
    polynomial.coefficients = {
        key: value if abs(value.imag) > rounding else value.real
        for key, value in polynomial.coefficients.items()
        if not abs(value) <= (rounding := _ROUNDING * magnitudes.coefficients[key].real) < math.inf
    }
    return polynomial, faults


def _misfits(polynomial: Polynomial, rules: Rules) -> Iterator[tuple[int, str]]:
    for (monomial, element), value in polynomial.coefficients.items():
        # A format of one surface blames the first row that acts on the states, and not the kinetic energy.
        has_states = bool(element if rules.implies_kinetic_energy else polynomial.states)
        if value.imag:
            yield polynomial.lines[monomial, element], "its coefficients are real"
        elif reason := rules.misfit(monomial, has_states):
            yield polynomial.lines[monomial, element], reason


def _on_each_state(polynomial: Polynomial, monomial: Monomial) -> list[float]:
    """Its coefficient: first what all states share, and then the whole of it on each."""
    shared = polynomial.coefficients.get((monomial, None), 0).real
    return [
        shared,
        *(shared + polynomial.coefficients.get((monomial, (a, a)), 0).real for a in range(polynomial.states)),
    ]


def _scale(polynomial: Polynomial, mode: int, rules: Rules) -> float:
    """s, with q = s·x. The terms a·xⁿ and −b·d²/dx² have equal coefficients in q if sⁿ⁺² = a/b."""
    name, kinetic = polynomial.names[mode - 1], polynomial.frequency(mode) / 2
    if kinetic <= 0:
        if rules.implies_kinetic_energy:
            raise InputError(f"mode '{name}' has no positive kinetic energy, which {rules.name} would add")
        return 1.0
    highest_power = 2 if rules.implies_oscillator else _HIGHEST_CONFINING_POWER
    for power in range(2, highest_power + 1, 2):
        if ratios := [value / kinetic for value in _on_each_state(polynomial, (mode,) * power) if value > 0]:
            # Where the format leaves the choice, a coordinate that is about dimensionless on some state stays as it is.
            tolerance = _ROUNDING if rules.implies_oscillator else math.log(2) * (power - 1)
            if any(abs(math.log(ratio)) < tolerance for ratio in ratios):
                return 1.0
            return float(ratios[0] ** (1 / (power + 2)))
    if rules.implies_oscillator:
        raise InputError(f"mode '{name}' has no positive term in q², which {rules.name} would add")
    return 1.0


def _note_far_wells(polynomial: Polynomial, notes: Notes) -> None:
    for mode, name in enumerate(polynomial.names, 1):
        pairs = zip(_on_each_state(polynomial, (mode,)), _on_each_state(polynomial, (mode, mode)))
        minimum = max((-slope / (2 * curvature) for slope, curvature in pairs if curvature > 0), key=abs, default=0)
        if abs(minimum) > _FAR_FROM_ORIGIN:
            text = f"mode '{name}' has a well near q = {minimum:.3g}, so a basis about 0 needs many functions"
            notes.add(text, kind="far well")


def _bounded_modes(sop: SOP) -> list[str]:
    """Those whose grids have walls, or are periodic."""
    return [mode.name for mode in sop.modes if mode.kind != "electronic" and not (mode.basis or "").startswith("HO")]


def _check_ends(sop: SOP, polynomial: Polynomial, rules: Rules, notes: Notes) -> None:
    in_potential = {polynomial.names[mode - 1] for mode in polynomial.modes_in_potential()}
    if bounded := _bounded_modes(sop):
        if free := [name for name in bounded if name not in in_potential]:
            raise InputError(
                f"only its grid's ends hold mode '{free[0]}', and {rules.name} has no walls and no periods"
            )
        notes.add(
            f"the walls or the periods of the grids of {listing(bounded)} are not written: "
            "levels that reach the end of such a grid will differ"
        )
    if rules.implies_kinetic_energy and (idle := [name for name in polynomial.names if name not in in_potential]):
        raise InputError(f"mode '{idle[0]}' has no potential, and {rules.name} would have it frozen")


def _extracted(source: SOP, rules: Rules, notes: Notes) -> tuple[Polynomial, float]:
    """And how far the lowest level may move by what is left out."""
    for mode in source.modes:
        if mode.kind != "electronic" and (mode.basis or "").split(" ")[0] not in _ON_A_LINE:
            known = f"has the basis '{mode.basis}'" if mode.basis else "has no known basis"
            hint = "Only modes on HO, sin or FFT grids fit; an .npz holds no bases, so give the .op or the JSON."
            raise InputError(f"mode '{mode.name}' {known}, and {rules.name} holds normal coordinates", hint=hint)
    if sum(mode.kind == "electronic" for mode in source.modes) > 1:
        raise InputError(f"the operator has several electronic modes, and {rules.name} holds at most one")
    primitives = primitives_of(source.modes, Notes())
    sop = in_symbols(source, primitives)
    polynomial, faults = _multiplied_out(sop, primitives, notes)
    left_out = rules.leave_out(polynomial, notes)
    if first := min([*faults.items(), *_misfits(polynomial, rules)], default=None):
        raise _refusal(sop, first[0], rules, first[1])
    if not polynomial.names or (polynomial.states and rules.implies_kinetic_energy):
        lacking = "no electronic mode" if polynomial.names else "vibrations"
        raise InputError(f"the operator's modes do not fit {rules.name}, which holds {lacking}")
    _check_ends(sop, polynomial, rules, notes)
    scales = [_scale(polynomial, mode, rules) for mode in range(1, len(polynomial.names) + 1)]
    if rescaled := [f"{s:.9g} × {name}" for name, s in zip(polynomial.names, scales) if abs(s - 1) > _SAME_SCALE]:
        notes.add(f"the written coordinates are dimensionless: {listing(rescaled, 12)}")
    scaled: dict[Key, complex] = {}
    for key, value in polynomial.coefficients.items():
        scaled[key] = math.prod((1 / scales[k - 1] if k > 0 else scales[-k - 1] for k in key[0]), start=value.real)
        if not math.isfinite(scaled[key].real):
            raise _refusal(sop, polynomial.lines[key], rules, "its coefficient is beyond double precision")
    notes.add(f"{rules.name} holds no grids, so the program that reads it needs a basis that is large enough")
    polynomial = replace(polynomial, coefficients=scaled)
    _note_far_wells(polynomial, notes)
    return polynomial, left_out
