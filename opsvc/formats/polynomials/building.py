"""Polynomial → SOP, on the assumed oscillator grids or on those of --basis."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from opsvc.base import limits, progress
from opsvc.base.notes import Notes, listing
from opsvc.base.text.files import Gathering
from opsvc.base.text.source import Source
from opsvc.errors import InputError, OpsvcError, OptionError, in_file
from opsvc.formats.format import Input, Reader
from opsvc.formats.polynomials.parsing import opening_of, source_of
from opsvc.formats.polynomials.polynomial import Element, Monomial, Polynomial
from opsvc.mctdh.building.modes import DEFAULT_POINTS, lines_from_options
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis, assumed_basis, read_basis
from opsvc.mctdh.run.record import AssumedGrids, FileRecord, record_of, with_record
from opsvc.mctdh.symbols.factor_labels import calls_of, matrix_as_read, no_parameter
from opsvc.operators.matrices import Matrix
from opsvc.operators.sop import SOP
from opsvc.operators.source import TermSources
from opsvc.operators.terms import Terms

ELECTRONIC_MODE = "el"
Parser: TypeAlias = Callable[[Source, Input, Notes], Polynomial]


def polynomial_reader(
    what: str,
    parse: Parser,
    recognises: Callable[[str], object],
    *,
    more_options: tuple[str, ...] = (),
    companions: Callable[[Input], object] = lambda _: None,
) -> Reader:
    """`recognises` gets the start of a file. What `parse` notes is a warning, and a comment in a written .op."""

    read = partial(_read, what, parse)
    return Reader(read, lambda text: bool(recognises(opening_of(text))), ("basis", "points", *more_options), companions)


def _read(what: str, parse: Parser, given: Input) -> SOP:
    progress.report("Reading", 0.0)
    notes, files = Notes(), Gathering(given.files)
    try:
        polynomial = parse(source_of(given.main_file), replace(given, files=files), notes)
        provenance = (f"From {Path(given.name).name}, {what}.", *notes.texts(), *polynomial.legend)
        sop = _to_sop(polynomial, given, provenance, notes)
    except OptionError:
        raise
    except OpsvcError as error:
        raise in_file(error, given.name) from None
    if len(polynomial.operators) == 1:
        return sop
    read_named = partial(_read_named, what, parse, replace(given, files=files.gathered))
    return with_record(sop, replace(record_of(sop), read_named=read_named))


def _read_named(what: str, parse: Parser, given: Input, name: str, bases: Mapping[str, str]) -> SOP:
    options = given.options.model_copy(update={"operator": name, "basis": dict(bases)})
    return _read(what, parse, replace(given, options=options))


@lru_cache(maxsize=1024)
def _label(is_derivative: tuple[bool, ...]) -> tuple[str, float]:
    """MCTDH's symbols for a product on one mode, and the number that goes with them."""
    if is_derivative == (True, True):
        return "KE", -2.0
    words = []
    for derivative, run in itertools.groupby(is_derivative):
        power = len(list(run))
        if derivative:
            words += ["dq^2"] * (power // 2) + ["dq"] * (power % 2)
        else:
            words.append("q" if power == 1 else f"q^{power}")
    return "*".join(words), 1.0


def _electronic_parts(elements: Mapping[Element, complex], states: int) -> Iterator[tuple[Element, str, complex]]:
    """(an element that it stands for, its symbol, its weight): 1 for what all states share, then S, and else Z."""
    diagonal = [value for element, value in elements.items() if element and element[0] == element[1]]
    is_shared = len(diagonal) == states and len(set(diagonal)) == 1
    for element, value in elements.items():
        if element is None or (is_shared and element == (0, 0)):
            yield element, "1", value
        elif element[0] != element[1] or not is_shared:
            row, column = element
            is_symmetric = elements.get((column, row), 0).real == value.real
            if row <= column or not is_symmetric:
                yield element, f"{'S' if is_symmetric else 'Z'}{row + 1}&{column + 1}", value.real
            yield element, f"Z{row + 1}&{column + 1}", 1j * value.imag


def _bases(polynomial: Polynomial, names: list[str], given: Input, notes: Notes) -> list[PrimitiveBasis]:
    lines, points = lines_from_options(given.options.basis, names), given.options.fixed_points
    grid_modes = [name for name in polynomial.names if name not in lines]
    assumed = assumed_basis(points or DEFAULT_POINTS, electronic=False)
    if grid_modes:
        notes.add(
            f"the file holds no grid, so '{assumed.text}' is assumed for {listing(grid_modes)}, whose coordinates "
            "are dimensionless. Give another with --points or --basis"
        )
    elif points is not None:
        notes.add(f"--points {points} sizes no basis, as every grid mode has its own")
    bases, by_text = [], {}
    for k, name in enumerate(names):
        is_electronic = k == len(polynomial.names)
        if name not in lines:
            bases.append(assumed_basis(polynomial.states, electronic=True) if is_electronic else assumed)
            continue
        ((place, text),) = lines[name]
        if text not in by_text:
            by_text[text] = read_basis(text, name, place, value_of=no_parameter, notes=notes, files=given.files)
        basis = by_text[text].basis
        if is_electronic != (basis.family == "el") or (is_electronic and basis.size != polynomial.states):
            kind = f"the file's {polynomial.states} electronic states" if is_electronic else "a vibration"
            raise place.error(f"this basis does not fit mode '{name}', which is {kind}", "Name the modes, as in 'Q*'.")
        bases.append(by_text[text])
    return bases


def _factors(names: list[str], bases: list[PrimitiveBasis], labels: list[dict[str, int]]) -> list[tuple[Matrix, ...]]:
    matrices: dict[tuple[str, str], Matrix] = {}  # modes of one basis share them
    size = 0
    for name, primitive, of_mode in zip(names, bases, labels):
        for label in (label for label in of_mode if (primitive.text, label) not in matrices):
            size += primitive.basis.size ** (2 if label == "KE" or "dq" in label else 1)
            limits.FACTOR_NUMBERS.check(size, "the operator")
            if (matrix := matrix_as_read(calls_of(label), name, primitive, mass=1.0)) is None:
                hint = "Give it an HO, sin or FFT basis of moderate size."
                raise InputError(f"{label} cannot be built on '{primitive.text}', the basis of '{name}'", hint=hint)
            matrices[primitive.text, label] = matrix
    return [tuple(matrices[basis.text, label] for label in of_mode) for basis, of_mode in zip(bases, labels)]


def _to_sop(polynomial: Polynomial, given: Input, provenance: tuple[str, ...], notes: Notes) -> SOP:
    names = polynomial.names + [ELECTRONIC_MODE] * bool(polynomial.states)
    limits.MODES.check(len(names), "the operator")
    bases, with_basis = _bases(polynomial, names, given, notes), lines_from_options(given.options.basis, names)
    by_monomial: dict[Monomial, dict[Element, complex]] = {}
    for (monomial, element), value in polynomial.coefficients.items():
        by_monomial.setdefault(monomial, {})[element] = value
    labels = [{"1": 0} for _ in names]
    coefficients, terms, lines = [], [], []
    for monomial, elements in by_monomial.items():
        pairs, scale = [], 1.0
        for mode, indices in itertools.groupby(monomial, abs):
            label, weight = _label(tuple([index < 0 for index in indices]))
            pairs.append((mode - 1, labels[mode - 1].setdefault(label, len(labels[mode - 1]))))
            scale *= weight
        for element, label, value in _electronic_parts(elements, polynomial.states):
            if value:
                on_states = [] if label == "1" else [(len(names) - 1, labels[-1].setdefault(label, len(labels[-1])))]
                coefficients.append(scale * value)
                terms.append(pairs + on_states)
                lines.append(polynomial.lines[monomial, element])
    if not terms:
        raise InputError("the file holds no term that is not zero")
    without_basis = tuple(name for name in polynomial.names if name not in with_basis)
    record = FileRecord(
        operators=polynomial.operators,
        provenance=provenance,
        frequencies=dict(zip(polynomial.names, polynomial.frequencies())),
        assumed=AssumedGrids(without_basis, is_free=given.options.fixed_points is None),
    )
    return SOP(
        tuple(primitive.mode(name) for name, primitive in zip(names, bases)),
        tuple(_factors(names, bases, labels)),
        np.array(coefficients),
        Terms.from_lists(terms),
        labels=tuple(map(tuple, labels)),
        title=polynomial.title,
        options={
            "basis": dict(given.options.basis),
            "points": given.options.points or DEFAULT_POINTS,
            "operator": given.options.operator,
        }
        | ({"coriolis": True} if given.options.coriolis else {}),
        warnings=notes.texts(),
        _sources=TermSources(("line",), np.zeros(len(lines), dtype=int), np.array(lines), record),
    )
