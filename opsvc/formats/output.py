"""Writing files so that a failure leaves the old ones, and never a part of a new one."""

from __future__ import annotations

import secrets
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from opsvc.errors import InputError, Message


def check_writable(path: Path) -> None:
    """Find before the work what would stop its result from being written."""
    fault = ""
    try:
        if path.is_dir():
            fault = "it is a folder"
        elif not path.parent.is_dir():
            fault = "its folder does not exist"
    except OSError as error:
        fault = error.strerror or "it cannot be reached"
    if fault:
        raise InputError(Message(f"cannot write the file: {fault}", "Choose another name.", str(path)))


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(Message(f"cannot make the folder: {error.strerror}", file=str(path))) from None


def write_files(contents: Mapping[Path, bytes], copies: Mapping[Path, Path] | None = None) -> None:
    """All are written under temporary names first, and only then take their own.

    `copies` names the files whose old content is kept, and where.
    """
    drafts: dict[Path, Path] = {}
    path, folders, new_folders = Path(), {path.parent for path in contents}, []
    try:
        for path, content in contents.items():
            is_in_side_folder = path.suffix == ".dat" and path.parent.parent in folders
            if is_in_side_folder and not path.parent.exists():
                path.parent.mkdir()
                new_folders.append(path.parent)
            check_writable(path)
            target = path.resolve()  # a link stays a link
            drafts[target] = target.with_name(f".opsvc-{secrets.token_hex(8)}.tmp")
            with drafts[target].open("xb") as stream:
                stream.write(content)
            if target.exists():
                shutil.copymode(target, drafts[target])
        for original, path in (copies or {}).items():
            path.touch(exist_ok=False)
            shutil.copy2(original, path)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(Message(f"cannot write the file: {error.strerror}", file=str(path))) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink(missing_ok=True)
        for folder in new_folders:
            with suppress(OSError):  # it is empty only after a failure
                folder.rmdir()
