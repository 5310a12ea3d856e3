"""The exception types, and the located messages that they carry."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice

_EXCERPT = 120
_LONGEST_CAUSE = 1500


def printable(text: str) -> str:
    """Escape control characters, so that text from a file cannot steer a terminal or forge a log line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def shorten(text: str, most: int = 80) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that names the known word closest to a misspelt one, or nothing."""
    by_lower = {word.lower(): word for word in islice(known, 100_000) if abs(len(word) - len(name)) <= 3}
    if len(by_lower) > 2000:  # difflib takes microseconds a word: keep those that share one end
        head, tail = name.lower()[: len(name) // 2], name.lower()[len(name) // 2 :]
        alike = (key for key in by_lower if key.startswith(head) or key.endswith(tail))
        by_lower = {key: by_lower[key] for key in islice(alike, 2000)}
    close = difflib.get_close_matches(name.lower()[:80], by_lower, n=1, cutoff=0.6)
    return f"Did you mean '{by_lower[close[0]]}'? " if close else ""


@dataclass(frozen=True)
class Message:
    """One fault: what is wrong, what to do about it, and where it is. Lines and columns start at 1."""

    cause: str
    hint: str = ""
    file: str | None = None
    line: int | None = None
    column: int | None = None
    text: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "cause", shorten(self.cause, _LONGEST_CAUSE))
        object.__setattr__(self, "hint", shorten(self.hint.strip(), _LONGEST_CAUSE))

    def __str__(self) -> str:
        place = "".join(f"{part}:" for part in (self.file, self.line, self.column) if part is not None)
        lines = [f"{place} error: {self.cause}".lstrip()]
        if self.text:
            at = (self.column or 1) - 1
            start = max(0, at - _EXCERPT + 40)
            text = self.text.replace("\t", " ")
            lines.append("    " + shorten(text[start:].rstrip(), _EXCERPT))
            lines.append("    " + " " * len(printable(text[start:at])) + "^")
        if self.hint:
            lines.append("  " + self.hint)
        return "\n".join(map(printable, lines))


class OpsvcError(Exception):
    """Any failure that opsvc reports on purpose: the base of InputError and LimitError.

    Args:
        messages: One for each independent fault. The attribute of this name gives each with its `cause`, `hint`,
            `file`, `line`, `column`, and the line's `text`.
        hint: What to do about those that are given as plain strings.

    Example:
        >>> try:
        ...     opsvc.load("missing.op")
        ... except opsvc.OpsvcError as error:
        ...     print(error.file, error.line, error.messages[0].hint)
        missing.op None Check its name and its permissions.
    """

    def __init__(self, *messages: Message | str, hint: str = "") -> None:
        self.messages = tuple(m if isinstance(m, Message) else Message(m, hint) for m in messages)
        super().__init__(*self.messages)

    def __str__(self) -> str:
        return "\n".join(map(str, self.messages))

    @property
    def file(self) -> str | None:
        """The name of the file with the first fault, or None."""
        return self.messages[0].file

    @property
    def line(self) -> int | None:
        """The line of the first fault, from 1, or None."""
        return self.messages[0].line

    @property
    def column(self) -> int | None:
        """The column of the first fault, from 1, or None."""
        return self.messages[0].column


class InputError(OpsvcError):
    """The input or an option is wrong, or the input holds something that opsvc cannot read.

    Args:
        messages: One for each independent fault. The attribute of this name gives each with its `cause`, `hint`,
            `file`, `line`, `column`, and the line's `text`.
        hint: What to do about those that are given as plain strings.

    Example:
        >>> try:
        ...     opsvc.SOP.from_products([opsvc.Mode("x", 2)], [(1, {"x": [1, 2, 3]})])
        ... except opsvc.InputError as error:
        ...     print(error.messages[0].cause)
        a factor of mode 'x' has the shape (3,), but its mode has the size 2
    """


class OptionError(InputError):
    """An option is out of range or cannot apply: bad usage, on the command line."""


class LimitError(OpsvcError):
    """The input, the work or the result is larger than a stated limit.

    Args:
        messages: One for each independent fault. The attribute of this name gives each with its `cause`, `hint`,
            `file`, `line`, `column`, and the line's `text`.
        hint: What to do about those that are given as plain strings.

    Example:
        The matrix of 30 spins would have 4³⁰ elements.

        >>> spins = [opsvc.Mode(f"s{k}", 2) for k in range(30)]
        >>> try:
        ...     opsvc.SOP.from_products(spins, [(1, {"s0": [1, -1]})]).to_dense()
        ... except opsvc.LimitError:
        ...     print("too large")
        too large
    """


class WorkLimitError(LimitError):
    """The estimated time or memory passes the budget, which is larger for a job than for a direct request."""


class OpsvcWarning(UserWarning):
    """Something was assumed, or deserves a look. Results carry the same texts in `warnings`.

    Example:
        >>> import warnings
        >>> raising = opsvc.SOP.from_products([opsvc.Mode("a", 2)], [(1, {"a": [[0, 1], [0, 0]]})])
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore", opsvc.OpsvcWarning)
        ...     inspection = opsvc.inspect(raising)
        >>> inspection.warnings[0].split(":")[0]
        'the operator is not Hermitian'
    """


def in_file(error: OpsvcError, name: str) -> OpsvcError:
    """The same error, with this file's name on each message that names none."""
    return type(error)(*(message if message.file else replace(message, file=name) for message in error.messages))
