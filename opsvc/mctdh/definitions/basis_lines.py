"""Basis lines: one row of a table for each type."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from opsvc.base import limits
from opsvc.base.notes import Notes
from opsvc.base.text.files import Bundle, Files
from opsvc.base.text.source import Place
from opsvc.bases import angular, equidistant, legendre, oscillator
from opsvc.bases.basis import Basis
from opsvc.errors import InputError, nearest
from opsvc.mctdh.definitions.external_grid import read_points
from opsvc.mctdh.syntax import expressions, grammar
from opsvc.operators.mode import Mode


@dataclass(frozen=True, eq=False)
class PrimitiveBasis:
    """A basis with its line in atomic units. `mass` is the one on an HO line, which `KE` does not use."""

    basis: Basis
    text: str
    mass: float | None = None

    def mode(self, name: str) -> Mode:
        is_electronic = self.basis.family == "el"
        return Mode(
            name, self.basis.size, "electronic" if is_electronic else "grid", basis=self.text, grid=self.basis.grid
        )


class _Arguments:
    """The words after the type, taken in order; `taken` holds them again in atomic units."""

    def __init__(
        self,
        words: list[tuple[str, str | None]],
        value_of: Callable[[str], float],
        place: Place,
        notes: Notes,
        files: Files,
    ) -> None:
        self.words, self.value_of, self.place, self.notes = words, value_of, place, notes
        self.files = files
        self.taken: list[str] = []
        self.mass: float | None = None

    def keyword(self, pattern: str) -> str | None:
        if not self.words or self.words[0][1] or not re.fullmatch(pattern, self.words[0][0], re.IGNORECASE):
            return None
        self.taken.append(self.words.pop(0)[0].lower())
        return self.taken[-1]

    def real(self, what: str) -> float:
        if not self.words:
            raise InputError(f"{what} is missing")
        text, unit = self.words.pop(0)
        value = expressions.sum_value(expressions.parse_sum(text, self.place), self.value_of)
        value = expressions.in_atomic_units(value, unit, self.place, self.notes)
        self.taken.append(grammar.short_number_text(value))
        return value

    def integer(self, what: str, least: int) -> int:
        value = self.real(what)
        if not value.is_integer() or value < least:
            raise InputError(f"{what} must be a whole number, at least {least}, and not {value:g}")
        limits.POINTS.check(value, what)
        return int(value)

    def interval(self) -> tuple[float, float]:
        low, high = self.real("the start of the grid"), self.real("the end of the grid")
        if not low < high:
            raise InputError(f"the grid must end above its start, but runs from {low:g} to {high:g}")
        return low, high

    def circle(self, prefixes: str = "") -> tuple[str, float] | None:
        """The prefix and the length of `2pi/k`."""
        word = self.keyword(rf"(?:{prefixes})2pi(?:/[1-9][0-9]{{0,5}})?")
        return None if word is None else (word[: word.index("2pi")], 2 * math.pi / int(word.partition("/")[2] or 1))

    def centre_and_mu(self) -> tuple[float, float]:
        """An oscillator's centre, and μ = mass × frequency."""
        centre, frequency = self.real("the centre"), self.real("the frequency")
        self.mass = self.real("the mass") if self.words else None
        mu = frequency * (1 if self.mass is None else self.mass)
        if not (frequency > 0 and 0 < mu < math.inf):
            raise InputError("the frequency and the mass must be positive")
        return centre, mu


def _ho(arguments: _Arguments) -> Basis:
    size = arguments.integer("the number of points", 1)
    if not arguments.keyword("xi-xf"):
        return oscillator.oscillator(size, *arguments.centre_and_mu())
    if size < 2:
        raise InputError("xi-xf needs at least 2 points")
    return oscillator.oscillator_between(size, *arguments.interval())


def _rho(arguments: _Arguments) -> Basis:
    size = arguments.integer("the number of points", 1)
    if not arguments.keyword("xi-xf"):
        return oscillator.radial_oscillator(size, *arguments.centre_and_mu())
    if size < 2:
        raise InputError("xi-xf needs at least 2 points")
    return oscillator.radial_oscillator_between(size, *arguments.interval())


def _external(arguments: _Arguments) -> Basis:
    size, place, notes = arguments.integer("the number of points", 1), arguments.place, arguments.notes
    if not arguments.words:
        raise InputError("the file is missing")
    name, unit = arguments.words.pop(0)
    if unit is None and arguments.words and arguments.words[0][1] is None:
        unit = arguments.words.pop(0)[0]
    arguments.taken += [name, unit] if unit else [name]
    points = read_points(arguments.files, name, size, lambda text: notes.add(text, where=str(place)))

    def weights() -> NoReturn:
        raise InputError("the weights of an external basis are not known", hint="Give the mode another with --basis.")

    return Basis("external", np.array([expressions.in_atomic_units(x, unit, place, notes) for x in points]), weights)


def _box(arguments: _Arguments, margin: float) -> tuple[int, float, float, float]:
    """Size, first point, last point and step of a box whose walls are `margin` steps beyond its ends."""
    size = arguments.integer("the number of points", 2)
    circle = arguments.circle()
    low, high = (0.0, circle[1]) if circle else arguments.interval()
    if circle or arguments.keyword("short|long") == "long":
        step = (high - low) / (size - 1 + 2 * margin)
        return size, low + margin * step, high - margin * step, step
    return size, low, high, (high - low) / (size - 1)


def _sin(arguments: _Arguments) -> Basis:
    size, first, last, step = _box(arguments, 1)
    variant = arguments.keyword("sdq|spin")
    if variant != "spin":
        if size == 2 and max(abs(first + 0.5), abs(last - 0.5)) <= 1e-9:
            arguments.notes.add(
                "this is read as a sine basis, but old releases of MCTDH take the spin matrices for the points "
                "-0.5 and 0.5. Add 'spin' if those are meant",
                where=str(arguments.place),
            )
        return equidistant.sine(size, first, last, step, sdq=variant == "sdq")
    if size != 2:
        raise InputError("what 'spin' means for more than 2 points is not known")
    if (first, last) != (-0.5, 0.5):
        arguments.notes.add(
            "'spin' is known on the points -0.5 and 0.5 alone; its matrices are kept", where=str(arguments.place)
        )
    return equidistant.spin(first, last)


def _cos(arguments: _Arguments) -> Basis:
    box = _box(arguments, 0.5)
    arguments.keyword("sdq")
    return equidistant.cosine(*box)


def _plane_waves(arguments: _Arguments, family: str) -> Basis:
    size = arguments.integer("the number of points", 2)
    if circle := arguments.circle("s-|c-|"):
        low, high, form = 0.0, circle[1], "s-periodic" if circle[0] else "periodic"
        if circle[0] == "c-":
            low, high = -high / 2, high / 2
            arguments.notes.add(
                "c-2pi is taken as a grid symmetric about zero, which is not confirmed", where=str(arguments.place)
            )
    else:
        (low, high), form = arguments.interval(), arguments.keyword("linear|periodic|s-periodic") or "linear"
    step = (high - low) / (size - 1 if form == "linear" else size)
    before, after = {"linear": (0, 0), "periodic": (0, 1), "s-periodic": (0.5, 0.5)}[form]
    return equidistant.plane_waves(family, size, low + before * step, high - after * step, step)


def _leg(arguments: _Arguments) -> Basis:
    size, m = arguments.integer("the number of points", 1), arguments.integer("m", 0)
    symmetry = arguments.keyword("all|even|odd")
    if symmetry is None:
        raise InputError("'all', 'even' or 'odd' must follow m")
    return legendre.legendre(size, m, symmetry)


def _polar(arguments: _Arguments, family: str, symmetries: str) -> Basis:
    """θ of an angular group, as for a range of K that holds 0. The lines after it may change the grid."""
    size, symmetry = arguments.integer("the number of points", 1), arguments.keyword(symmetries)
    if symmetry is None:
        raise InputError(f"{symmetries.replace('|', ' or ')} must follow the number of points")
    return angular.polar_basis(family, size, symmetry)


def _k(arguments: _Arguments) -> Basis:
    low = arguments.integer("kmin", -limits.POINTS.most)
    high = arguments.integer("kmax", low)
    step = arguments.integer("dk", 1) if arguments.words else 1
    return equidistant.indices("K", low, (high - low) // step + 1, step)


@dataclass(frozen=True)
class BasisType:
    """For the manual, `caveat` says when it warns, and `compared` which forms were checked against MCTDH."""

    name: str
    usage: str
    build: Callable[[_Arguments], Basis]
    caveat: str = ""
    compared: str = ""


def _polar_type(name: str, symmetries: str) -> BasisType:
    return BasisType(name, f"N {symmetries}", lambda arguments: _polar(arguments, name, symmetries), caveat="always")


_PLANE_WAVE_USAGE = "N a b [linear|periodic|s-periodic], or N [s-|c-]2pi[/k]"
_TYPES = (
    BasisType("HO", "N x0 ω [m], or N xi-xf first last", _ho, compared="yes"),
    BasisType(
        "sin",
        "N a b [short|long] [sdq|spin], or N 2pi[/k] [sdq]",
        _sin,
        caveat="with sdq, and on the points ±0.5 without spin",
        compared="short",
    ),
    BasisType(
        "FFT",
        _PLANE_WAVE_USAGE,
        lambda arguments: _plane_waves(arguments, "FFT"),
        caveat="with c-2pi, and of dq with even N",
        compared="linear, odd N",
    ),
    BasisType("exp", _PLANE_WAVE_USAGE, lambda arguments: _plane_waves(arguments, "exp"), caveat="with c-2pi"),
    BasisType("Leg", "N m all|even|odd", _leg, compared="0 all"),
    BasisType(
        "Leg/R",
        "N m all|even|odd θa θb",
        lambda arguments: legendre.restricted(_leg(arguments), *arguments.interval()),
        caveat="always",
    ),
    BasisType("rHO", "N x0 ω [m], or N xi-xf first last", _rho, caveat="of qdq"),
    BasisType("external", "N FILE [unit]", _external),
    BasisType("cos", "N a b [short|long], or N 2pi[/k]", _cos, caveat="always"),
    BasisType("K", "kmin kmax [dk]", _k),
    _polar_type("KLeg", "all|even|odd"),
    _polar_type("PLeg", "all|even|odd"),
    _polar_type("Wigner", "all"),
    BasisType(
        "el",
        "N",
        lambda arguments: equidistant.indices("el", 1, arguments.integer("the number of states", 1)),
        compared="yes",
    ),
)
BASIS_TYPES = {row.name.lower(): row for row in _TYPES}
GRIDLESS_BASES = ("GWP", "classical")  # Quantics' moving functions and trajectories; the assumed basis stands in
REFUSED_BASES = {
    **dict.fromkeys(("sphFBR", "phiFBR"), "it has no grid"),
    **dict.fromkeys(("Lagu1", "Lagu2", "Lagu3", "Lagu4", "Extern", "elcont", "econt"), "its matrices are not known"),
}
_ON_A_GRID = {"sphFBR": "KLeg 9 all", "phiFBR": "K -2 2"}


def read_basis(
    text: str, name: str, place: Place, *, value_of: Callable[[str], float], notes: Notes, files: Files | None = None
) -> PrimitiveBasis:
    """The basis of mode `name` from its line, given without the name."""
    with place.locating_errors(context=f"the basis of mode '{name}': "):
        limits.EXPRESSION_LENGTH.check(len(text.strip()), "the line")
        text = grammar.without_cancelled(text, place)
        instead = f'Give the mode another basis with --basis "{name}=HO 21 0 1 1".'
        word, *trees = grammar.parse("basis", "basis", text, place, what="a basis line", hint=instead).children
        for refused, reason in REFUSED_BASES.items():
            if word.lower() == refused.lower():
                if refused in _ON_A_GRID:
                    instead = f'Use a KLeg group of the size that you need: --basis "{name}={_ON_A_GRID[refused]}".'
                raise InputError(f"the type {refused} cannot be read: {reason}", hint=instead)
        row = BASIS_TYPES.get(word.lower())
        if row is None:
            known = [row.name for row in _TYPES]
            raise InputError(
                f"the type '{word}' is not known", hint=f"{nearest(word, known)}Types: {', '.join(known)}."
            )
        words = [(str(tree.children[0]), tree.children[1] and str(tree.children[1])) for tree in trees]
        if any(unit and unit[0] in "0123456789+-." for _, unit in words):
            raise grammar.syntax_error(
                text, text.index(","), place, what="a basis line", hint="Blanks part the arguments."
            )
        arguments = _Arguments(words, value_of, place, notes, files or Bundle())
        try:
            with np.errstate(all="ignore"):
                basis = row.build(arguments)
            if arguments.words:
                raise InputError(f"'{arguments.words[0][0]}' is not expected here")
            if not (np.isfinite(basis.grid).all() and np.diff(basis.grid).all()):
                raise InputError("its points are not distinct and finite in double precision")
        except InputError as error:
            if not error.messages or error.file or error.messages[0].hint:
                raise
            raise InputError(error.messages[0].cause, hint=f"Write '{row.name} {row.usage}'.") from None
        limits.POINTS.check(basis.size, "the grid")
        if "" in basis.caveats:
            notes.add(basis.caveats[""], where=str(place))
        return PrimitiveBasis(basis, " ".join([row.name, *arguments.taken]), arguments.mass)


def assumed_basis(size: int, *, electronic: bool) -> PrimitiveBasis:
    if electronic:
        return PrimitiveBasis(equidistant.indices("el", 1, size), f"el {size}")
    return PrimitiveBasis(oscillator.oscillator(size, 0.0, 1.0), f"HO {size} 0 1 1")
