"""A command, or `save`, may write over one of its own inputs, but never without keeping a copy."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from opsvc.base.text.files import Folders
from opsvc.errors import OpsvcError
from opsvc.formats import table
from opsvc.formats.format import Input
from opsvc.operators.source import InputPaths

Identity = tuple[int, int]  # a file's device and inode, which every spelling of its path and every link shares


def identity(file: Path | int) -> Identity | None:
    """Of a path or of an open descriptor; None if there is no such file."""
    try:
        status = os.stat(file)  # noqa: PTH116  (a descriptor has no Path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def files_read(named: Iterable[Path | int], read: Callable[[], Input]) -> set[Identity]:
    """The `named` files of an input and, as far as it can be `read`, the files that those name."""
    files = list(named)
    with suppress(OpsvcError):
        given = read()
        table.companions(given)
        if isinstance(given.files, Folders):
            files += given.files.opened
    return set(filter(None, map(identity, files)))


def files_at(paths: InputPaths) -> set[Identity]:
    """The same for what a result was loaded from, as those paths are now."""
    named = filter(None, (paths.path, paths.inp))
    return files_read(named, lambda: Input.from_disk(paths.path, paths.inp, paths.options))


def warning(copy: Path) -> str:
    return f"this input is replaced; the original is kept as {copy}"


def copies(contents: Mapping[Path, bytes], find_inputs: Callable[[], Collection[Identity]]) -> dict[Path, Path]:
    """For each input that `contents` would change, a free name beside it: NAME.original.op, NAME.original-2.op, …

    Finding the side files takes a pass over each input, so they are asked for only if some file is replaced.
    """
    if not any(map(identity, contents)):
        return {}
    inputs = find_inputs()
    kept_as: dict[Path, Path] = {}
    taken = {os.path.realpath(path) for path in contents}
    for path, content in contents.items():
        if identity(path) in inputs and path.is_file() and path.read_bytes() != content:
            file = path.resolve() if path.is_symlink() else path
            marks = ("original" if n == 1 else f"original-{n}" for n in itertools.count(1))
            names = (file.with_name(f"{file.stem[:200]}.{mark}{file.suffix}") for mark in marks)
            kept_as[path] = next(
                name for name in names if not os.path.lexists(name) and os.path.realpath(name) not in taken
            )
            taken.add(os.path.realpath(kept_as[path]))
    return kept_as
