"""A text file as people save it, and places in it."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from opsvc.base import limits
from opsvc.base.text.packing import unpacked
from opsvc.errors import InputError, LimitError, Message, OpsvcError, OptionError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLANKS = re.compile("[\xa0\u1680\u2000-\u200a\u202f\u205f\u3000\x0b\x0c\x1c-\x1f\x85\u2028\u2029]")
_INVISIBLE = re.compile("[\ufeff\u200b\u2060]")
_COMMENT = re.compile(r"(?:#|/\*).*")
_RULE = re.compile(r"^[ \t]*-----.*", re.MULTILINE)
_SNIFFED_BYTES = 2000  # UTF-16 without a byte order mark shows in these: nearly every other one is zero

# A check of a whole table stops at this many faulty rows; `Faults` raises before it has taken them all.
MOST_FAULTS_PER_CHECK = 300


def decode(data: bytes | str) -> str:
    """UTF-8, UTF-16 or UTF-32 where the bytes say so, or else Windows-1252, which covers Latin-1's letters."""
    if isinstance(data, str):
        return data if data.isascii() else data.encode("utf-8", "replace").decode()
    encoding = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    start = data[:_SNIFFED_BYTES]
    if encoding is None and start.count(0) > len(start) // 3:
        encoding = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    if encoding:
        return data.decode(encoding, "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Files that were pasted together may change their encoding from line to line.
        return "".join(map(_decode_line, data.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def with_plain_blanks(text: str) -> str:
    """With Unix line ends, spaces for all unusual blanks, and nothing for what is invisible."""
    text = text.rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii() or any(c in text for c in "\x0b\x0c\x1c\x1d\x1e\x1f"):
        text = _BLANKS.sub(" ", _INVISIBLE.sub("", text))
    return text


def line_at(text: str, offset: int) -> int:
    """The number, from 1, of the line that holds text[offset]."""
    return text.count("\n", 0, offset) + 1


class Source:
    """One file, with plain line ends and blanks.

    Errors call it `name`. Warnings put `line_prefix` before a line's number, as in ".inp line 4". It holds no
    path, so that a document is the same wherever its input lay.
    """

    def __init__(self, data: bytes | str, name: str, line_prefix: str) -> None:
        self.name, self.line_prefix = name, line_prefix
        limits.FILE_BYTES.check(len(data), name)
        text = with_plain_blanks(decode(unpacked(data, name, limits.FILE_BYTES)))
        limits.LINES.check(text.count("\n"), name)
        if "\0" in text:
            line = line_at(text, text.index("\0"))
            hint = "Give an .op, an .inp, a JSON document or an .npz; unpack an archive first."
            raise InputError(
                Message("this is not a text file: it holds a zero byte", hint, file=name, line=line, column=1)
            )
        self.text = text

    @cached_property
    def code(self) -> str:
        """The text without comments and rules of dashes; lines and columns stay where they were."""
        code = self.text
        if "#" in code or "/*" in code:
            code = _COMMENT.sub("", code)
        return _RULE.sub("", code) if "-----" in code else code

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    def place_at(self, offset: int) -> Place:
        """The line that holds text[offset]."""
        return Place(self, line_at(self.text, offset))

    def last_place(self) -> Place:
        """The last line that is not blank."""
        return self.place_at(len(self.text.rstrip()))


class Place(NamedTuple):
    """A line of a file, from 1; or, without a file, the option that `option` quotes."""

    source: Source | None
    line: int = 0
    option: str = ""

    def __str__(self) -> str:
        return f"{self.source.line_prefix} {self.line}" if self.source else self.option

    @property
    def text(self) -> str:
        return self.source.lines[self.line - 1] if self.source else ""

    def message(self, cause: str, hint: str = "", at: str | int = "") -> Message:
        """A message that points at the column `at`, or at the first whole word `at` in the line."""
        if self.source is None:
            return Message(f"{self.option}: {cause}", hint)
        text = self.text
        if isinstance(at, str):
            match = re.search(rf"(?<![\w.]){re.escape(at[:200])}(?![\w.])", text) if at else None
            at = 1 + (match.start() if match else len(text) - len(text.lstrip()))
        return Message(cause, hint, file=self.source.name, line=self.line, column=at, text=text)

    def error(self, cause: str, hint: str = "", at: str | int = "") -> InputError:
        return (InputError if self.source else OptionError)(self.message(cause, hint, at))

    def locate(self, error: OpsvcError, at: str | int = "", context: str = "") -> OpsvcError:
        """The same error, with this place on those of its messages that have none."""
        if isinstance(error, OptionError) or all(message.file for message in error.messages):
            return error
        kind = OptionError if self.source is None and not isinstance(error, LimitError) else type(error)
        return kind(*(m if m.file else self.message(context + m.cause, m.hint, at) for m in error.messages))

    @contextmanager
    def locating_errors(self, at: str | int = "", context: str = "") -> Iterator[None]:
        """Errors that the block raises without a place get this one, and `context` before their cause."""
        try:
            yield
        except OpsvcError as error:
            raise self.locate(error, at, context) from None


class Faults:
    """Independent errors, gathered so that they are reported together."""

    _MOST_SHOWN = 24
    _MOST_SHOWN_OF_A_KIND = 4  # causes are of a kind if they differ in names and numbers alone
    _MOST_COUNTED = 200  # reading stops here

    def __init__(self) -> None:
        self._shown: dict[Message, None] = {}
        self._count_by_kind: dict[str, int] = {}
        self._types: set[type[OpsvcError]] = set()
        self._count = 0
        self._joint_error: OpsvcError | None = None

    def __bool__(self) -> bool:
        return bool(self._count)

    def add(self, error: OpsvcError) -> None:
        if error is self._joint_error:
            raise error
        for message in error.messages:
            self._types.add(type(error))
            if message in self._shown:
                continue
            self._count += 1
            kind = re.sub(r"'[^']*'|\d+", "", message.cause)[:60]
            self._count_by_kind[kind] = self._count_by_kind.get(kind, 0) + 1
            if self._count_by_kind[kind] <= self._MOST_SHOWN_OF_A_KIND and len(self._shown) < self._MOST_SHOWN:
                self._shown[message] = None
        if self._count >= self._MOST_COUNTED:
            self.raise_if_any()

    @contextmanager
    def catching(self) -> Iterator[None]:
        """An error ends the block and is added; the work goes on after it."""
        try:
            yield
        except OpsvcError as error:
            if error is self._joint_error:
                raise
            self.add(error)

    def raise_if_any(self) -> None:
        """Raise all that were gathered, if any, in the order of their lines."""
        if not self._shown:
            return
        messages = sorted(self._shown, key=lambda m: (m.file or "", m.line or 0))
        not_shown = self._count - len(messages)
        if not_shown:
            amount = f"At least {not_shown}" if self._count >= self._MOST_COUNTED else str(not_shown)
            more = f"{amount} more like these are not shown."
            messages[-1] = replace(messages[-1], hint=f"{messages[-1].hint} {more}")
        self._joint_error = (next(iter(self._types)) if len(self._types) == 1 else InputError)(*messages)
        raise self._joint_error
