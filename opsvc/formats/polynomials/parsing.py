"""What the readers share: telling a format, parsing it with located errors, and its numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from opsvc.base import limits, resources
from opsvc.base.notes import Notes
from opsvc.base.text.files import Text
from opsvc.base.text.source import Place, Source, decode, with_plain_blanks
from opsvc.errors import InputError, shorten
from opsvc.mctdh.syntax import grammar
from opsvc.mctdh.syntax.grammar import ParseTree

if TYPE_CHECKING:
    from lark import Lark, Token

CUT_OFF = "It may have been cut off."
_SNIFFED = 65_536  # bytes
_MCTDH_SECTION = re.compile(r"(?im)^[ \t]*[\w-]+-section(?:_\S*)?[ \t]*(?:#.*)?$")


def opening_of(text: Text) -> str:
    """The start of a file, to tell its format by; nothing if it is MCTDH's, whose comments may quote any other."""
    return _opening(text.data[:_SNIFFED])


@lru_cache(maxsize=1)
def _opening(data: bytes | str) -> str:
    opening = with_plain_blanks(decode(data)).replace("\t", " ")
    return "" if _MCTDH_SECTION.search(opening) else opening


def source_of(text: Text, line_prefix: str = "line") -> Source:
    """With spaces for tabs, as headings are matched word for word."""
    source = Source(text.data, text.name, line_prefix)
    source.text = source.text.replace("\t", " ")
    return source


@cache
def _parser(name: str, start: str) -> Lark:
    from lark import Lark

    return Lark.open(str(resources.folder("grammars") / f"{name}.lark"), parser="lalr", start=start)


def parse(
    name: str, source: Source, words: Mapping[str, str], *, text: str, first_line: int = 1, start: str = "start"
) -> ParseTree:
    """The tree of `text`, which is the part of `source` from `first_line` on. Its tokens have the source's lines.

    `words` says what each terminal of the grammar stands for, to tell a person what was expected.
    """
    with Place(source, 1).locating_errors():
        limits.LINE_LENGTH.check(max(map(len, text.split("\n"))), "a line")
    from lark import UnexpectedInput

    try:
        return _parser(name, start).parse("\n" * (first_line - 1) + text + "\n")
    except UnexpectedInput as error:
        allowed = getattr(error, "expected", None) or getattr(error, "allowed", None) or ()
        wanted = " or ".join(dict.fromkeys(words[terminal] for terminal in words if terminal in allowed))
        wanted = wanted or "the end of the file"
        if getattr(getattr(error, "token", None), "type", "") == "$END":
            raise source.last_place().error(f"the file ends where {wanted} is expected", CUT_OFF) from None
        place = Place(source, error.line)
        hint = CUT_OFF if place == source.last_place() else ""
        raise place.error(f"'{shorten(place.text.strip(), 40)}' stands where {wanted} is expected", hint) from None


def line_of(token: Token) -> int:
    return token.line or 1


def error_at(source: Source, token: Token, cause: str, hint: str = "") -> InputError:
    return Place(source, line_of(token)).error(cause, hint)


def real(word: str, source: Source, token: Token) -> float:
    """A word that the grammar has taken for a number."""
    if not math.isfinite(value := grammar.number(word)):
        raise error_at(source, token, f"the number {shorten(word, 30)} is beyond double precision")
    return value


def whole(word: str, first: int, last: int, what: str, *, source: Source, token: Token) -> int:
    if not (word.isdecimal() and len(word) < 10 and first <= int(word) <= last):
        raise error_at(source, token, f"'{shorten(word, 30)}' cannot be {what}: those go from {first} to {last:,}")
    return int(word)


def check_degree(degree: int, source: Source, token: Token) -> None:
    if degree > limits.MONOMIAL_DEGREE.most:
        with Place(source, line_of(token)).locating_errors():
            limits.MONOMIAL_DEGREE.check(degree, "this row")


def note_open_end(source: Source, notes: Notes) -> None:
    """For the formats that have no closing line."""
    if not source.text.rstrip(" \t").endswith("\n"):
        notes.add("the last line has no line end, so the file may have been cut off", where=str(source.last_place()))
