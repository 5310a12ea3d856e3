"""Plain MPO cores for other codes: `core_0` … `core_{d-1}` [left, row, column, right], and `modes`.

`grid_k` and `state_k` are the points and the start vector of mode k, where they are known.
"""

from __future__ import annotations

import io
import math
import re
import zipfile
import zlib
from dataclasses import replace
from lzma import LZMAError
from tokenize import TokenError
from typing import Any

import numpy as np

from opsvc.base import limits, progress
from opsvc.base.notes import Notes, listing
from opsvc.errors import InputError, Message, OpsvcError, in_file, shorten
from opsvc.formats.format import Format, Input, Reader, Writer, first_bytes
from opsvc.operators.matrices import Array
from opsvc.operators.mode import Mode
from opsvc.operators.mpo import MPO

_LAYOUT = "It must hold core_0, core_1, … indexed [left, row, column, right], as numpy.savez writes them."
_MODE_FIELDS = {"grid": "grid", "state": "initial"}  # by the start of their keys
# What zipfile and numpy raise on a damaged archive or header.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    LZMAError,
    TokenError,
    SyntaxError,
    ValueError,
    TypeError,
    EOFError,
    OSError,
    RuntimeError,
)


def write_npz(mpo: MPO) -> bytes:
    stream = io.BytesIO()
    arrays: dict[str, Any] = {f"core_{k}": core for k, core in enumerate(mpo.to_cores())}
    for k, mode in enumerate(mpo.modes):
        vectors = {f"{prefix}_{k}": getattr(mode, field) for prefix, field in _MODE_FIELDS.items()}
        arrays |= {key: vector for key, vector in vectors.items() if vector is not None}
    is_sparse = sum(map(np.count_nonzero, arrays.values())) < sum(core.size for core in arrays.values()) / 2
    save = np.savez_compressed if is_sparse else np.savez
    save(stream, **arrays, modes=np.array([mode.name for mode in mpo.modes], dtype=str))
    return stream.getvalue()


def read_npz(data: bytes, name: str) -> MPO:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return _read_archive(archive)
    except OpsvcError as error:
        raise in_file(error, name) from None
    except _DAMAGE as error:
        raise InputError(Message(f"this is not a readable .npz: {shorten(str(error), 200)}", _LAYOUT, name)) from None


def _read_archive(archive: zipfile.ZipFile) -> MPO:
    members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
    count = sum(bool(re.fullmatch(r"core_\d+", key)) for key in members)
    limits.MODES.check(count)
    keys = [f"core_{k}" for k in range(max(count, 1))]
    if missing := [key for key in keys if key not in members]:
        raise InputError(f"the archive has no {missing[0]}", hint=_LAYOUT)
    if "modes" in members:
        keys.append("modes")
    # Every header is checked before any array is unpacked.
    limits.DENSE_NUMBERS.check(
        sum(_declared_numbers(archive, members[key], key) for key in keys), "the unpacked archive"
    )
    arrays = [_array(archive, members[key]) for key in keys]
    names = None
    if "modes" in members:
        listed = arrays.pop()
        if listed.ndim != 1:
            raise InputError("'modes' must be a list of names")
        names = [name.decode() if isinstance(name, bytes) else str(name) for name in listed.tolist()]
    notes = Notes()
    mpo = MPO.from_cores(arrays, names)
    modes = list(mpo.modes)
    for k in range(len(modes)):
        for prefix, field in _MODE_FIELDS.items():
            if member := members.pop(f"{prefix}_{k}", None):
                modes[k] = _with_vector(modes[k], field, archive, member, notes)
    if others := [key for key in members if key not in keys]:
        notes.add(f"only the cores, 'modes', grids and states are read, and not {listing(others)}")
    return replace(mpo, modes=tuple(modes), warnings=notes.texts())


def _with_vector(mode: Mode, field: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo, notes: Notes) -> Mode:
    """The operator does not need a grid or a start, so a faulty one is only a warning."""
    key = member.filename.removesuffix(".npy")
    try:
        if _declared_numbers(archive, member, key) != mode.size:
            raise InputError(f"it must hold {mode.size} numbers")
        change: dict[str, Any] = {field: _array(archive, member)}
        return replace(mode, **change)
    except InputError as error:
        notes.add(f"'{key}' is not read: {error.messages[0].cause}", kind=f"faulty {field}")
        return mode


def _declared_numbers(archive: zipfile.ZipFile, member: zipfile.ZipInfo, key: str) -> int:
    """How many numbers the member says that it holds, a long string counting as several."""
    with archive.open(member) as stream:
        version = np.lib.format.read_magic(stream)
        read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(stream)
    if dtype.hasobject:
        raise InputError(
            f"'{key}' is pickled, and opsvc never unpickles", hint="Save plain arrays of numbers or strings."
        )
    if dtype.kind not in ("USiu" if key == "modes" else "biufc") or min(shape, default=0) < 0:
        raise InputError(f"'{key}' must hold {'names' if key == 'modes' else 'numbers'}", hint=_LAYOUT)
    if key == "modes":
        limits.MODES.check(min(math.prod(shape), 1e300))
    return int(min(math.prod(shape) * max(1, dtype.itemsize // 16), 1e300))


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with archive.open(member) as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


def _read(given: Input) -> MPO:
    progress.report("Reading", 0.0)
    data = given.main_file.data
    mpo = read_npz(data if isinstance(data, bytes) else b"", given.name)
    given.refuse_options_as_built()
    return mpo


NPZ = Format(
    "npz",
    "plain MPO cores",
    ".npz",
    Reader(_read, lambda text: first_bytes(text).startswith((b"PK\x03\x04", b"PK\x05\x06")), options=None),
    Writer(
        lambda mpo, path: {path: write_npz(mpo)},
        MPO,
        target="npz",
        binary_answer=write_npz,
        label="Matrix product operator (MPO) cores",
    ),
    is_decisive=True,
    checked="quimb, TeNPy, Renormalizer and QuTiP read what is written",
)
