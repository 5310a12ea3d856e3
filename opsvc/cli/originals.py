"""A command may write over one of its own inputs, but never without keeping a copy."""

from __future__ import annotations

import itertools
import os
from collections.abc import Collection, Mapping
from pathlib import Path

Identity = tuple[int, int]  # a file's device and inode, which every spelling of its path and every link shares


def identity(file: Path | int) -> Identity | None:
    """Of a path or of an open descriptor; None if there is no such file."""
    try:
        status = os.stat(file)  # noqa: PTH116  (a descriptor has no Path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def copies(contents: Mapping[Path, bytes], inputs: Collection[Identity]) -> dict[Path, Path]:
    """For each input that `contents` would change, a free name beside it: NAME.original.op, NAME.original-2.op, …"""
    found: dict[Path, Path] = {}
    taken = {os.path.realpath(path) for path in contents}
    for path, content in contents.items():
        if identity(path) in inputs and path.is_file() and path.read_bytes() != content:
            file = path.resolve() if path.is_symlink() else path
            marks = ("original" if n == 1 else f"original-{n}" for n in itertools.count(1))
            names = (file.with_name(f"{file.stem[:200]}.{mark}{file.suffix}") for mark in marks)
            found[path] = next(
                name for name in names if not os.path.lexists(name) and os.path.realpath(name) not in taken
            )
            taken.add(os.path.realpath(found[path]))
    return found
