"""A text file as people save it, and places in it."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

from opsvc import limits
from opsvc.errors import InputError, LimitError, Message, OpsvcError, OptionError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLANKS = re.compile("[\xa0\u1680\u2000-\u200a\u202f\u205f\u3000\x0b\x0c\x1c-\x1f\x85\u2028\u2029]")
_INVISIBLE = re.compile("[\ufeff\u200b\u2060]")
_COMMENT = re.compile(r"(?:#|/\*).*")
_RULE = re.compile(r"^[ \t]*-----.*", re.MULTILINE)


def decode(data: bytes | str) -> str:
    """UTF-8, UTF-16 or UTF-32 where the bytes say so, or else Windows-1252, which covers Latin-1's letters."""
    if isinstance(data, str):
        return data if data.isascii() else data.encode("utf-8", "replace").decode()
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    start = data[:2000]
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


class Source:
    """One file. Errors call it `name`; warnings call its lines `place`, which holds no path, so that
    a document is the same wherever its input lay."""

    def __init__(self, data: bytes | str, name: str, place: str) -> None:
        self.name, self.place = name, place
        limits.FILE_BYTES.check(len(data), name)
        text = decode(data).rstrip("\x1a")
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if not text.isascii() or any(c in text for c in "\x0b\x0c\x1c\x1d\x1e\x1f"):
            text = _BLANKS.sub(" ", _INVISIBLE.sub("", text))
        limits.LINES.check(text.count("\n"), name)
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            hint = "Give an .op, an .inp, a JSON document or an .npz; unpack an archive first."
            raise InputError(Message("this is not a text file: it holds a zero byte", hint, name, line, 1))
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


@dataclass(frozen=True, slots=True)
class Place:
    """A line of a file, from 1; or, without a file, the option that `option` quotes."""

    source: Source | None
    line: int = 0
    option: str = ""

    def __str__(self) -> str:
        return f"{self.source.place} {self.line}" if self.source else self.option

    @property
    def text(self) -> str:
        return self.source.lines[self.line - 1] if self.source else ""

    def message(self, cause: str, hint: str = "", at: str | int = "") -> Message:
        """A message that points at the column `at`, or at the first whole word `at` in the line."""
        if self.source is None:
            return Message(f"{self.option}: {cause}", hint)
        text = self.text
        if isinstance(at, str):
            found = re.search(rf"(?<![\w.]){re.escape(at[:200])}(?![\w.])", text) if at else None
            at = 1 + (found.start() if found else len(text) - len(text.lstrip()))
        return Message(cause, hint, self.source.name, self.line, at, text)

    def error(self, cause: str, hint: str = "", at: str | int = "") -> InputError:
        return (InputError if self.source else OptionError)(self.message(cause, hint, at))

    def locate(self, error: OpsvcError, at: str | int = "", context: str = "") -> OpsvcError:
        """The same error, with this place on those of its messages that have none."""
        if isinstance(error, OptionError) or all(message.file for message in error.messages):
            return error
        kind = OptionError if self.source is None and not isinstance(error, LimitError) else type(error)
        return kind(*(m if m.file else self.message(context + m.cause, m.hint, at) for m in error.messages))

    @contextmanager
    def blamed(self, at: str | int = "", context: str = "") -> Iterator[None]:
        try:
            yield
        except OpsvcError as error:
            raise self.locate(error, at, context) from None


class Faults:
    """Independent errors, gathered so that they are reported together."""

    _ALIKE, _SHOWN, _ENOUGH = 4, 24, 200

    def __init__(self) -> None:
        self._kept: dict[Message, None] = {}
        self._alike: dict[str, int] = {}
        self._types: set[type[OpsvcError]] = set()
        self._count = 0
        self._settled: OpsvcError | None = None

    def __bool__(self) -> bool:
        return bool(self._count)

    def add(self, error: OpsvcError) -> None:
        if error is self._settled:
            raise error
        for message in error.messages:
            self._types.add(type(error))
            if message in self._kept:
                continue
            self._count += 1
            kind = re.sub(r"'[^']*'|\d+", "", message.cause)[:60]
            self._alike[kind] = self._alike.get(kind, 0) + 1
            if self._alike[kind] <= self._ALIKE and len(self._kept) < self._SHOWN:
                self._kept[message] = None
        if self._count >= self._ENOUGH:
            self.settle()

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except OpsvcError as error:
            if error is self._settled:
                raise
            self.add(error)

    def settle(self) -> None:
        """Raise all that were gathered, if any, in the order of their lines."""
        if not self._kept:
            return
        messages = sorted(self._kept, key=lambda m: (m.file or "", m.line or 0))
        left = self._count - len(messages)
        if left:
            more = f"{'At least ' * (self._count >= self._ENOUGH)}{left} more like these are not shown."
            messages[-1] = replace(messages[-1], hint=f"{messages[-1].hint} {more}")
        self._settled = (next(iter(self._types)) if len(self._types) == 1 else InputError)(*messages)
        raise self._settled
