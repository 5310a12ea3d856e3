"""Where side files come from: a folder on the command line, the request's own files in the service."""

from __future__ import annotations

import itertools
import os
import posixpath
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from opsvc.base import limits
from opsvc.base.text.packing import spellings
from opsvc.errors import InputError, Message


@dataclass(frozen=True)
class Text:
    """A file's content, and what errors call it."""

    name: str
    data: bytes | str = field(repr=False)


# Where a name starts: in the folder of the `.inp`, in that of the `.op`, or in the run directory.
SearchStart: TypeAlias = Literal["inp", "op", "run"]


class Found(NamedTuple):
    """Two names lead to the same file if, and only if, they give the same `identity`."""

    identity: str
    data: bytes | str


class Files(ABC):
    @abstractmethod
    def find(self, name: str, start: SearchStart, most: int | None = None) -> Found | None:
        """The file that the input calls `name`, or its first `most` bytes; None if there is none."""

    def read(self, name: str) -> bytes | str | None:
        side_file = self.find(name, "inp")
        return side_file.data if side_file else None

    def of_run(self, name: str, most: int | None = None) -> bytes | str | None:
        """A file that the program left in the run directory."""
        side_file = self.find(name, "run", most)
        return side_file.data if side_file else None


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
class Folders(Files):
    """Names are relative to the first of `roots` that has the file; the last is the folder of the `.op`.

    `opened` gathers the files that were read. `run_directory` is set where the input was given as one.
    """

    roots: tuple[Path, ...]
    opened: set[Path] = field(default_factory=set, compare=False)
    run_directory: Path | None = None

    def find(self, name: str, start: SearchStart, most: int | None = None) -> Found | None:
        of_run = () if self.run_directory is None else (self.run_directory,)
        roots = {"inp": self.roots, "op": self.roots[::-1], "run": of_run}[start]
        for root, spelling in itertools.product(roots, (name,) if start == "run" else spellings(name)):
            try:
                path = root / Path(spelling).expanduser()
                is_file = path.is_file()
            except (OSError, RuntimeError):
                is_file = False
            if is_file:
                self.opened.add(path)
                return Found(os.path.realpath(path), read_path(path, most))
        return None


@dataclass
class Gathered(Files):
    """What was found on another machine: `lookups` gives the file that each name led to. No other name finds one."""

    files: dict[str, bytes | str] = field(default_factory=dict)
    lookups: dict[tuple[SearchStart, str], str] = field(default_factory=dict)

    def find(self, name: str, start: SearchStart, most: int | None = None) -> Found | None:
        key = self.lookups.get((start, name))
        return None if key is None else Found(key, self.files[key][:most])


class Gathering(Files):
    """Files that keep what is found among them. It is kept by number, as a path of this machine need not travel."""

    def __init__(self, source: Files) -> None:
        self.gathered = Gathered()
        self._source = source
        self._keys: dict[tuple[str, int | None], str] = {}

    def find(self, name: str, start: SearchStart, most: int | None = None) -> Found | None:
        if side_file := self._source.find(name, start, most):
            key = self._keys.setdefault((side_file.identity, most), str(len(self._keys) + 1))
            self.gathered.files[key], self.gathered.lookups[start, name] = side_file.data, key
        return side_file


_ESCAPED_IN_FORMS = str.maketrans({'"': "%22", "\r": "%0D", "\n": "%0A"})  # by browsers and curl


@dataclass
class Bundle(Files):
    """Files that a person sent, taken as one folder; it never opens a path.

    An upload keeps only a file's last name, so `data/v.dat` finds `v.dat` where nothing matches better, unless
    another name lays claim to that file. `claims` holds the names that have led to each file, here or in the bundles
    that share it.
    """

    files: Mapping[str, bytes | str] = field(default_factory=dict)
    claims: dict[str, set[str]] = field(default_factory=dict)
    _taken_as: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        files = {posixpath.normpath(name): data for name, data in self.files.items()}
        if len(files) != len(self.files):
            raise InputError("two of the files have the same name")
        self.files = files

    def find(self, name: str, start: SearchStart, most: int | None = None) -> Found | None:
        name = posixpath.normpath(name)
        names = (name,) if start == "run" else spellings(name)
        whole = (*names, *(spelling.translate(_ESCAPED_IN_FORMS) for spelling in names))
        key = next((key for key in (*whole, *map(posixpath.basename, whole)) if key in self.files), None)
        if key is None:
            return None
        self.claims.setdefault(key, set()).add(name)
        rivals = {self._taken_as.get(key, name)} if key in whole else self.claims[key]
        if rivals := rivals - {name}:
            raise InputError(
                f"the file '{key}' would stand for both '{min(rivals)}' and '{name}'",
                hint=f"Send each under the whole name that the input gives it, as in curl -F 'files=@{name};"
                f"filename={name}'.",
            )
        self._taken_as[key] = name
        return Found(key, self.files[key][:most])


def missing(name: str, what: str, instead: str = "") -> InputError:
    """`what` is the file's role, as in "the data file"; `instead` ends the hint."""
    hint = "Put it beside the .inp (or the .op, if there is no .inp), or send it among the request's files."
    return InputError(f"{what} '{name}' is not there", hint=f"{hint} {instead}".rstrip())


def required(files: Files, name: str, what: str, *, instead: str = "") -> bytes | str:
    """The content of a file that must be there."""
    data = files.read(name)
    if data is None:
        raise missing(name, what, instead)
    return data
