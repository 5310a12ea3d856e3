"""The Lark parsers, and plain words for what they reject."""

from __future__ import annotations

import re
import unicodedata
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol

from opsvc.base import resources
from opsvc.base.text.source import Place
from opsvc.errors import InputError, shorten
from opsvc.mctdh.syntax.units import UNITS

if TYPE_CHECKING:
    from lark import Lark

# The start rules of each file in grammars/.
STARTS = {
    "sections": ["markers", "op_define"],
    "parameters": ["definitions", "expression"],
    "labels": ["labels"],
    "hamiltonian": ["head", "row"],
    "basis": ["basis"],
}

# The terminals of common.lark, for the patterns that read plain lines faster than Lark does.
# A test holds those patterns equal to the grammars.
NAME = r"[A-Za-z0-9._~@$%&?]+"
LABEL = r"(?:j[pm]\^2s|[A-Za-z0-9._~@$%&?:]+)"
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[dDeE][+-]?[0-9]+)?(?![A-Za-z0-9._~@$%&?])"

# Of a faulty line, only so many characters are searched for what it may have meant.
SEARCHED_LENGTH = 4000

_UNIT_WORDS = "|".join(map(re.escape, UNITS))
# (pattern, cause, hint): slips that are worth naming in any section, the likeliest first.
_SLIPS = (
    (
        rf"(?<!\S)mass_(?:{NAME})?+[^\s=]++[ \t]*=|\bmass_\w*+\(",
        "a parameter's name holds only letters, digits and . _ ~ @ $ % & ?, so this mode can have no mass_MODE",
        "Rename the mode; or call the mass m, and write the row '-0.5/m | dq^2' in place of KE.",
    ),
    (r"[−–—‒‐‑﹣－]", "a typographic minus or dash stands for a minus sign", "Type the plain '-'."),
    (r"\|.*[\[{]", "a symbol with arguments cannot stand in the table", "Give it a label in the LABELS-SECTION."),
    (
        r"(?<![\w.])\d+,\d(?![^\[]*\])",
        "a number has a decimal comma",
        "Write a decimal point: in MCTDH a comma starts a unit.",
    ),
    (rf"(?i)(?<=[\d.])[ \t]*(?:{_UNIT_WORDS})[ \t]*$", "a unit lacks its comma", "Write 'value, unit'."),
    (r"!", "'!' does not start a comment in MCTDH", "Start a comment with '#'."),
    (r"[()]", "MCTDH's arithmetic has no parentheses", "Define the inner part as a parameter of its own."),
    (r"\*\*", "'**' is not a power", "Write '^'."),
    (r"\^[+-]?[A-Za-z_]", "an exponent must be a literal number", "Write the number itself."),
    (r"[*/][ \t]*[+-]|[+-][ \t]*[+-]", "a sign follows another operator", "Put one sign in front of the product."),
)


class ParseTree(Protocol):
    """The rule `data` says of each child whether it is a tree, a token, or None for an optional part."""

    data: str
    children: list[Any]


@cache
def parser(name: str) -> Lark:
    from lark import Lark

    path = resources.folder("grammars") / f"{name}.lark"
    return Lark.open(str(path), parser="lalr", start=STARTS[name], maybe_placeholders=True)


def parse(name: str, start: str, text: str, place: Place, *, what: str, hint: str) -> ParseTree:
    """The tree of `text`, or a located error that says why it is not `what`."""
    from lark import UnexpectedInput

    try:
        return parser(name).parse(text, start=start)
    except UnexpectedInput as error:
        at_end = getattr(getattr(error, "token", None), "type", "") == "$END"
        at = len(text.rstrip()) if at_end else error.pos_in_stream or 0
        raise syntax_error(text, at, place, what=what, hint=hint) from None


def syntax_error(text: str, at: int, place: Place, *, what: str, hint: str) -> InputError:
    """Why `text`, which fails at the offset `at`, is not `what`: a known slip if it has one."""
    offset = max(place.text.find(text), 0) + 1
    for pattern, cause, advice in _SLIPS:
        match = re.search(pattern, text[:SEARCHED_LENGTH])
        if match:
            return place.error(cause, advice, offset + match.start())
    rest = text[at:].split()
    if not rest:
        fault = "it ends too early"
    elif rest[0][0].isascii():
        fault = f"'{shorten(rest[0], 30)}' is not expected here"
    else:
        fault = f"the character '{rest[0][0]}' ({unicodedata.name(rest[0][0], 'unnamed').lower()}) is not allowed"
    return place.error(f"this is not {what}: {fault}", hint, offset + at)


def without_cancelled(text: str, place: Place) -> str:
    """`!` cancels the one token that it is glued to. A lone one was meant as a comment, which it is not."""
    if "!" not in text:
        return text
    if lone := re.search(r"!(?=\s|$)", text):
        raise place.error("'!' does not start a comment in MCTDH", "Start a comment with '#'.", lone.start() + 1)
    return re.sub(r"(?<![^\s=,])!(?:[=,]|[^\s=,]+)", lambda match: " " * len(match[0]), text)


def number(text: str) -> float:
    return float(text.replace("d", "e").replace("D", "e"))


def number_text(value: float) -> str:
    """The shortest text that reads back as the same double, with MCTDH's exponent letter."""
    mantissa, _, exponent = repr(float(value)).partition("e")
    return (mantissa if "." in mantissa else mantissa + ".0") + (f"d{int(exponent)}" if exponent else "")


def short_number_text(value: float) -> str:
    """The same, but whole numbers have no decimal point."""
    return number_text(value + 0.0).removesuffix(".0")
