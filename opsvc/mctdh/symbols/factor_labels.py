"""A factor's label, such as `q^2` or `exp1[-1.1,1.9]^2*dq`, read back as symbols and evaluated on a basis."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NoReturn

from opsvc.base.text.files import Bundle
from opsvc.base.text.source import Place
from opsvc.errors import InputError, OpsvcError
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.symbols import catalogue, evaluation
from opsvc.mctdh.symbols.operators import KINETIC_SYMBOLS
from opsvc.mctdh.symbols.symbol import Call, ModeContext
from opsvc.mctdh.syntax import expressions, grammar
from opsvc.operators.matrices import Matrix, norm

_PART = re.compile(rf"({grammar.LABEL})(\[[^\[\]]*\])?(?:\^([+-]?{grammar.NUMBER}))?")


def no_parameter(name: str) -> NoReturn:
    raise InputError(f"the parameter '{name}' is not defined")


def call_named(name: str, arguments: tuple[float, ...] | None = None) -> Call:
    call = catalogue.make_call(name, arguments, None, lambda text: None)
    if call is None or call.symbol.form == "several":
        raise InputError(f"'{name}' is not a symbol of one mode")
    return call


@lru_cache(maxsize=4096)
def calls_of(label: str) -> tuple[Call, ...]:
    """What a factor's label says, or nothing if it is not a product of symbols."""
    calls = []
    try:
        for part in label[:2000].split("*"):
            if not (match := _PART.fullmatch(part)):
                return ()
            sums = match[2] and expressions.parse_arguments(match[2], Place(None))
            arguments = tuple(expressions.sum_value(argument, no_parameter) for argument in sums) if sums else None
            calls.append(
                catalogue.with_power(call_named(match[1], arguments), grammar.number(match[3]) if match[3] else None)
            )
    except OpsvcError:
        return ()
    return tuple(calls)


def matrix_as_read(
    calls: Sequence[Call],
    mode: str,
    primitive: PrimitiveBasis,
    *,
    mass: float | None = None,
    caveats: list[str] | None = None,
) -> Matrix | None:
    """The matrix that a reader of the written file would build, or None if it would refuse."""
    warn = ([] if caveats is None else caveats).append
    context = ModeContext(
        name=mode, basis=primitive.basis, parameter={f"mass_{mode}": mass}.get, files=Bundle(), warn=warn
    )
    try:
        return evaluation.one_mode(calls, context)
    except OpsvcError:
        return None


def mass_of(mode: str, primitive: PrimitiveBasis, factors: Sequence[Matrix], labels: Sequence[str]) -> float | None:
    """The mass_MODE under which KE gives the mode's first kinetic factor, if it has one."""
    for factor, label in zip(factors, labels):
        if sum(call.name in KINETIC_SYMBOLS for call in calls_of(label)) == 1 and re.fullmatch(grammar.NAME, mode):
            with_unit_mass = matrix_as_read(calls_of(label), mode, primitive)
            if with_unit_mass is not None and norm(factor) and norm(with_unit_mass):
                mass = norm(with_unit_mass) / norm(factor)
                rounded_mass = float(f"{mass:.12g}")
                return rounded_mass if abs(rounded_mass - mass) < 2e-15 * mass else mass
    return None
