"""All symbols by name: those that are read, and those that are refused."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

from opsvc.base import limits
from opsvc.errors import InputError, nearest
from opsvc.mctdh.symbols.angular import ANGULAR
from opsvc.mctdh.symbols.data import DATA
from opsvc.mctdh.symbols.functions import FUNCTIONS, STEPS
from opsvc.mctdh.symbols.operators import OPERATORS, TAKE_POWERS
from opsvc.mctdh.symbols.several import SEVERAL
from opsvc.mctdh.symbols.symbol import FROM_RUN, Call, Symbol

SYMBOLS = (*FUNCTIONS, *OPERATORS, *ANGULAR, *SEVERAL, *DATA)
_BY_NAME = {symbol.name: symbol for symbol in SYMBOLS if not symbol.pattern}
_FAMILIES = [(re.compile(symbol.pattern), symbol) for symbol in SYMBOLS if symbol.pattern]

TABULATE = (
    f"{FROM_RUN} Or write its values on the grid to a text file, and use read1d{{FILE ascii}} or readsrf{{FILE ascii}}."
)
COMPILED = f"A surface that is compiled into MCTDH cannot be evaluated here. {TABULATE}"
FIT_AS_TEXT = "Write the fit as text with 'npotminmax -srf', and use readsrf{srf.asc ascii}."
# (names, why they are refused, what to do instead); a name that ends in a colon stands for all that start so.
REFUSED = (
    ("cpd", "is a binary fit whose layout is not known", FIT_AS_TEXT),
    ("my1d", "is a routine that the user compiles into MCTDH", TABULATE),
    ("v: vbmkp: vrho: vthe: vdj: MI:", "is a curve that is compiled into MCTDH", TABULATE),
    ("ACAP", "is switched on during the run, so it is not a fixed operator", "Use CAP, or leave it out."),
)
_COMMON_SLIPS = {"x": "q", "r": "q", "Q": "q", "i": "I", "coulomb": "regcoul"}


def find(name: str) -> tuple[Symbol, tuple[float, ...]] | None:
    """The symbol of this name, with the numbers that the name holds."""
    if name in _BY_NAME:
        return _BY_NAME[name], ()
    for pattern, symbol in _FAMILIES:
        if match := pattern.fullmatch(name):
            return symbol, tuple(map(float, match.groups()))
    return None


def refusal(name: str) -> InputError | None:
    for names, reason, hint in REFUSED:
        if any(
            name == refused_name or (refused_name.endswith(":") and name.startswith(refused_name))
            for refused_name in names.split()
        ):
            return InputError(f"'{name}' cannot be evaluated: it {reason}", hint=hint)
    return None


def suggestion(name: str, labels: Iterable[str] = ()) -> str:
    if name in _COMMON_SLIPS:
        return f"Did you mean '{_COMMON_SLIPS[name]}'? "
    if re.fullmatch(r"[sz]\d+&\d+", name):
        return f"Did you mean '{name.upper()}'? "
    return nearest(name, [*labels, *_BY_NAME])


def make_call(
    name: str, arguments: tuple[float, ...] | None, options: str | None, warn: Callable[[str], None]
) -> Call | None:
    """Check what a built-in symbol is given. None means that there is no such symbol."""
    entry = find(name)
    if entry is None:
        if error := refusal(name):
            raise error
        return None
    symbol, numbers = entry
    argument_names = symbol.arguments
    if symbol.braces:
        usage = name + symbol.formula.partition(":")[0]
    else:
        usage = f"{name}[{','.join(argument_names)}]" if argument_names else name
    if name in STEPS and arguments is None and options is None:
        warn(f"{name} without an argument is taken as {name}[0], which is not confirmed")
        arguments = (0.0,)
    if arguments is None and symbol.defaults is not None:
        arguments = symbol.defaults
    if symbol.braces != (options is not None) or bool(argument_names) != (arguments is not None):
        hint = " Give it a label in the LABELS-SECTION, and use the label in the table." if usage != name else ""
        raise InputError(f"'{name}' is written {usage}", hint=hint)
    if arguments is not None:
        if len(arguments) > len(argument_names):
            hint = "Inside brackets, commas and blanks both part arguments; decimals take a point."
            raise InputError(f"{usage} takes {len(argument_names)} arguments, not {len(arguments)}", hint=hint)
        padding = (0.0, 0.0, 0.0, 1.0) if name == "CAP" else (0.0,) * len(argument_names)
        required_count = len(argument_names) - 1 if name == "CAP" else len(argument_names)
        if len(arguments) < required_count:
            warn(f"{usage} has only {len(arguments)} of its arguments; the missing ones are taken as 0")
        numbers = arguments + padding[len(arguments) :]
    if symbol.caveat:
        warn(f"{symbol.name} is taken as {symbol.formula}; {symbol.caveat}")
    return Call(symbol, name, numbers, options)


def with_power(call: Call, power: float | None) -> Call:
    if power is None or power == 1:
        return call
    total = call.power * power
    if not abs(total) <= limits.POWER.most:
        raise InputError(f"the exponent {total:g} passes the limit of {limits.POWER.most:,} {limits.POWER.what}")
    if not call.symbol.is_local and (call.name not in TAKE_POWERS or call.power != 1):
        raise InputError(
            f"only local functions take a power, and {call} is none", hint="Write the product out, as in A*A."
        )
    if call.name == "ngauss":
        raise InputError(
            "whether a power of ngauss includes its prefactor is not known",
            hint="Write a product, or use gauss with the prefactor in the coefficient.",
        )
    return replace(call, power=total)
