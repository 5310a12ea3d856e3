"""Where side files come from: a folder on the command line, the request's own files in the service."""

from __future__ import annotations

import os
import posixpath
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from opsvc import limits
from opsvc.errors import InputError, Message


@dataclass(frozen=True)
class Text:
    """A file's content, and what errors call it."""

    name: str
    data: bytes | str = field(repr=False)


class Files(Protocol):
    def read(self, name: str, *, beside_op: bool = False) -> bytes | str | None:
        """The content of a file by the name that the input gives it, or None if there is none.

        A name starts from the folder of the `.inp`, unless it is said to start from that of the `.op`.
        """


def read_path(path: Path, most: int | None = None) -> bytes:
    """The whole file, or its first `most` bytes."""
    limit = limits.STORED_BYTES if path.suffix.lower() in (".json", ".npz") else limits.FILE_BYTES
    try:
        if most is None:
            limit.check(path.stat().st_size, str(path))
            most = path.stat().st_size + 1 if path.is_file() else limit.most + 1
        with path.open("rb") as stream:
            data = stream.read(most)
    except (OSError, ValueError) as error:
        cause = f"cannot read the file: {getattr(error, 'strerror', None) or error}"
        raise InputError(Message(cause, "Check its name and its permissions.", str(path))) from None
    limit.check(len(data), str(path))
    return data


@dataclass(frozen=True)
class Folders:
    """Names are relative to the first of `roots` that has the file; the last is the folder of the `.op`.

    `opened` gathers the files that were read. `run_directory` is set where the input was given as one.
    """

    roots: tuple[Path, ...]
    opened: set[Path] = field(default_factory=set, compare=False)
    run_directory: Path | None = None

    def of_run(self, name: str, most: int | None = None) -> bytes | None:
        """A file that the program left in the run directory, or its first `most` bytes."""
        if self.run_directory is None or not os.path.isfile(path := self.run_directory / name):  # noqa: PTH113  (never raises)
            return None
        self.opened.add(path)
        return read_path(path, most)

    def read(self, name: str, *, beside_op: bool = False) -> bytes | None:
        for root in reversed(self.roots) if beside_op else self.roots:
            try:
                path = root / Path(name).expanduser()
                found = path.is_file()
            except (OSError, RuntimeError):
                found = False
            if found:
                self.opened.add(path)
                return read_path(path)
        return None


@dataclass
class Bundle:
    """Files held in memory; it never opens a path.

    An upload keeps only a file's last name, so `data/v.dat` finds `v.dat` where nothing matches better.
    """

    files: Mapping[str, bytes | str] = field(default_factory=dict)
    _first_asked_as: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        files = {posixpath.normpath(name): data for name, data in self.files.items()}
        if len(files) != len(self.files):
            raise InputError("two of the files have the same name")
        self.files = files

    def of_run(self, name: str, most: int | None = None) -> bytes | str | None:
        return self.files[name][:most] if name in self.files else None

    def read(self, name: str, *, beside_op: bool = False) -> bytes | str | None:
        name = posixpath.normpath(name)
        key = name if name in self.files else posixpath.basename(name)
        if key not in self.files:
            return None
        if self._first_asked_as.setdefault(key, name) != name:
            raise InputError(
                f"the file '{key}' would stand for both '{self._first_asked_as[key]}' and '{name}'",
                hint="Send each under the whole name that the input gives it.",
            )
        return self.files[key]


def required(files: Files, name: str, what: str, *, beside_op: bool = False, instead: str = "") -> bytes | str:
    """The content of a file that must be there. `what` is its role, as in "the data file"; `instead` ends the hint."""
    data = files.read(name, beside_op=beside_op)
    if data is None:
        hint = "Put it beside the .inp (or the .op, if there is no .inp), or send it among the request's files."
        raise InputError(f"{what} '{name}' is not there", hint=f"{hint} {instead}".rstrip())
    return data
