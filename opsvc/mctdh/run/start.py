"""The product state with which a run starts: a vector for every mode, or an error that says why there is none."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from opsvc.base.notes import Notes, listing
from opsvc.base.text.source import Place
from opsvc.errors import InputError
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.definitions.parameters import Parameters
from opsvc.mctdh.run import start_functions
from opsvc.mctdh.run.start_section import BuildLine, StartSection
from opsvc.mctdh.syntax import expressions
from opsvc.operators.keys import group_sums
from opsvc.operators.matrices import Array, Matrix, combination, dense, norm
from opsvc.operators.mode import same_grid
from opsvc.operators.sop import SOP

_USAGES = {
    "ho": ("HO x0 p0 ω [m] [pop=n]", (3, 4)),
    "gauss": ("gauss x0 p0 Δx [pop=n]", (3,)),
    "leg": ("Leg m l sym|nosym", (3,)),
    "eigenf": ("eigenf OPERATOR [pop=n]", (1,)),
    "euclid": ("euclid n", (1,)),
    "map": ("map MODE", (1,)),
}
# Every command reads the start and few need it, so it gets about half a second. The unit is N³ of an eigenproblem.
_MOST_WORK = 1300**3
_WORK_PER_MODE = 1e5  # of reading a named operator, for each mode of the run


@dataclass
class StartBuilder:
    """`named_operator` reads a HAMILTONIAN-SECTION on `bases`. The `regridded` modes do not have the run's basis."""

    section: StartSection
    bases: Mapping[str, PrimitiveBasis]
    regridded: Collection[str]
    parameters: Parameters
    named_operator: Callable[[str], SOP]
    notes: Notes
    _work: float = 0.0
    _gaussians: dict[tuple[PrimitiveBasis, float, float, float, int], Array] = field(default_factory=dict)

    def vectors(self) -> dict[str, Array]:
        vectors = self._electronic()
        if missing := [name for name in self.bases if name not in vectors and name not in self.section.lines]:
            raise self.section.place.error(f"there is no build line for {listing(missing)}")
        lines = {name: line for name, line in self.section.lines.items() if name in self.bases}
        for name, line in self.section.lines.items():
            if line.kind not in _USAGES and name not in self.parameters.mode_names:
                raise line.place.error(f"'{name}' is neither a mode nor a known keyword")
        for name, line in sorted(lines.items(), key=lambda entry: entry[1].kind == "map"):
            with line.place.locating_errors(context=f"mode '{name}': "), np.errstate(all="ignore"):
                vectors[name] = self._function(name, line, vectors)
        if "operate" in self.section.keywords:
            place, name = self.section.keywords["operate"]
            with place.locating_errors(context=f"operate={name}: "), np.errstate(all="ignore"):
                vectors = _operated(self.named_operator(name), vectors)
        return vectors

    def _electronic(self) -> dict[str, Array]:
        names = [name for name, primitive in self.bases.items() if primitive.basis.family == "el"]
        place, text = self.section.keywords.get("init_state", (self.section.place, "1"))
        if len(names) > 1:
            raise place.error(f"init_state cannot tell the states of several electronic modes: {listing(names)}")
        size = self.bases[names[0]].basis.size if names else 1
        with place.locating_errors():
            return dict.fromkeys(names, np.eye(1, size, self._whole(text, place, "init_state", 1, size) - 1)[0])

    def _function(self, name: str, line: BuildLine, vectors: Mapping[str, Array]) -> Array:
        primitive, place, arguments = self.bases[name], line.place, line.arguments
        basis = primitive.basis
        if line.kind not in _USAGES:
            raise InputError(f"a function of the type '{line.kind}' is not read")
        if basis.family in ("el", "KLeg", "PLeg", "Wigner"):
            raise InputError(f"what this line means on a basis of the type {basis.family} is not known")
        usage, counts = _USAGES[line.kind]
        pop = 1 if line.pop is None else self._whole(line.pop, place, "pop", 1, basis.size)
        if len(arguments) not in counts or (line.pop is not None and "pop" not in usage):
            raise InputError(f"the line is not of the form '{usage}'")
        if line.kind == "eigenf":
            return self._eigenfunction(name, arguments[0], pop)
        if line.kind == "euclid":
            if name in self.regridded:
                raise InputError("euclid names a point of the .inp's grid, and the mode has another")
            return np.asarray(
                np.eye(1, basis.size, self._whole(arguments[0], place, "the point", 1, basis.size) - 1)[0]
            )
        if line.kind == "map":
            return self._mapped(name, arguments[0], vectors)
        if line.kind == "leg":
            if arguments[2].lower() not in ("sym", "nosym"):
                raise InputError(f"the line is not of the form '{usage}'")
            m, ell = (self._whole(text, place, "each of m and l", 0, 10**6) for text in arguments[:2])
            return start_functions.legendre_function(primitive, m, ell)
        return self._gaussian(name, line, pop)

    def _gaussian(self, name: str, line: BuildLine, pop: int) -> Array:
        primitive = self.bases[name]
        centre, momentum, width, *mass = (self._real(text, line.place) for text in line.arguments)
        if width < 0 or (width == 0 and line.kind == "gauss") or min(mass, default=1) <= 0:
            raise InputError("a width, a frequency or a mass is not positive")
        exponent = 0.25 / width / width if line.kind == "gauss" else width * (mass[0] if mass else 1) / 2
        if line.kind == "ho" and width and not mass and self.parameters.optional(f"mass_{name}") not in (None, 1):
            text = f"the start of mode '{name}' is built with mass 1; whether MCTDH takes mass_{name} is not known"
            self.notes.add(f"{text}. Write the mass on the line", where=str(line.place), kind="mass of the start")
        if pop > 1 and (not exponent or primitive.basis.family == "Leg"):
            raise InputError("what pop selects for a plane wave, or on a Leg basis, is not known")
        if exponent:
            self._check_centre(name, centre, line.place)
        key = (primitive, centre, momentum, exponent, pop)
        if key not in self._gaussians:
            self._spend(10.0 * pop**2 * primitive.basis.size)
            lowest = start_functions.gaussian(primitive.basis, centre, momentum, exponent)
            self._gaussians[key] = start_functions.raised(lowest, primitive.basis.grid - centre, pop)
        return self._gaussians[key]

    def _check_centre(self, name: str, centre: float, place: Place) -> None:
        """A grid may end a step short of its interval, as a radial one does of zero."""
        grid = np.sort(self.bases[name].basis.grid)
        if len(grid) < 2 or 2 * grid[0] - grid[1] <= centre <= 2 * grid[-1] - grid[-2]:
            return
        if self.bases[name].mode(name).shape == "line":
            text = f"the start of mode '{name}' is centred at {centre:g}, outside its grid"
            self.notes.add(f"{text} from {grid[0]:g} to {grid[-1]:g}", where=str(place), kind="start outside")

    def _eigenfunction(self, name: str, operator_name: str, pop: int) -> Array:
        basis = self.bases[name].basis
        if basis.family == "FFT":
            raise InputError("MCTDH has no eigenf on an FFT basis")
        self._spend(basis.size**3 + _WORK_PER_MODE * len(self.bases))
        operator, mode = self.named_operator(operator_name), list(self.bases).index(name)
        if (operator.terms.modes != mode).any():
            raise InputError(f"the operator '{operator_name}' acts on other modes")
        return start_functions.eigenfunction(dense(_summed(operator, mode)), pop)

    def _mapped(self, name: str, other: str, vectors: Mapping[str, Array]) -> Array:
        if other not in vectors:
            raise InputError(f"there is no function of a mode '{other}' to map")
        ours, theirs = self.bases[name], self.bases[other]
        if ours.basis.family != theirs.basis.family or not same_grid(ours.mode(name), theirs.mode(other)):
            raise InputError(f"what map does between different grids, as from '{other}', is not known")
        return vectors[other]

    def _spend(self, work: float) -> None:
        self._work += work
        if self._work > _MOST_WORK:
            raise InputError("finding its function would take too long")

    def _real(self, word: str, place: Place) -> float:
        text, comma, unit = word.partition(",")
        value = expressions.sum_value(expressions.parse_sum(text, place), self.parameters.value)
        return expressions.in_atomic_units(value, unit if comma else None, place, self.notes)

    def _whole(self, word: str, place: Place, what: str, least: int, most: int) -> int:
        value = float(self._real(word, place))
        if not (value.is_integer() and least <= value <= most):
            raise InputError(f"{what} must be a whole number from {least} to {most}, and not {value:g}")
        return int(value)


def _summed(operator: SOP, mode: int) -> Matrix:
    """Σ coefficient × the term's factor on `mode`."""
    terms, factors = operator.terms, operator.factors[mode]
    chosen = np.zeros(len(terms), dtype=int)
    chosen[terms.rows[terms.modes == mode]] = terms.factors[terms.modes == mode]
    return combination(group_sums(chosen, operator.coefficients, len(factors)), factors)


def _operated(operator: SOP, vectors: Mapping[str, Array]) -> dict[str, Array]:
    """The state after the operator, whose terms may differ on one mode, as their sum is then still a product."""
    operator = operator._merged()
    if not len(operator.terms):
        raise InputError("the operator is zero")
    uses = operator.terms.uses(operator._counts)
    varying = [k for k, counts in enumerate(uses) if counts.any() and counts.max() < len(operator.terms)]
    if len(varying) > 1:
        raise InputError("the operator is no single product, so neither is the state")
    matrices = {k: operator.factors[k][factor] for k, factor in operator.terms[0]}
    carrier = next(iter([*varying, *matrices]), 0)  # of the coefficients
    matrices[carrier] = _summed(operator, carrier)
    result = dict(vectors)
    for k, matrix in matrices.items():
        name = operator.modes[k].name
        image = _applied(matrix, vectors[name])
        if not norm(image) > 1e-9 * norm(_applied(abs(matrix), np.abs(vectors[name]))):
            raise InputError(f"the operator annihilates the function of mode '{name}'")
        result[name] = start_functions.normalised(image)
    return result


def _applied(matrix: Matrix, vector: Array) -> Array:
    return np.asarray(matrix * vector if matrix.ndim == 1 else matrix @ vector)
