"""What a file format is: a reader, a writer or both. And what a reader is given."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from opsvc.base import limits
from opsvc.base.notes import Notes, listing
from opsvc.base.options import InputOptions
from opsvc.base.text.files import Bundle, Files, Folders, Text, read_path
from opsvc.base.text.packing import plain_name, unpacked, unpacked_start
from opsvc.errors import InputError, Message, OptionError
from opsvc.mctdh.run.plan import RunPlan
from opsvc.operators.mpo import Operator
from opsvc.operators.results import ExportedText, MctdhText, Result
from opsvc.operators.sop import SOP


def _unpacked(text: Text) -> Text:
    """Under the limit of the plain file. A document or an .npz is told by its start, as it may have no name."""
    start = first_bytes(Text(text.name, unpacked_start(text.data, text.name, 4096)))
    limit = limits.STORED_BYTES if start.startswith((b"{", b"PK\x03\x04")) else limits.FILE_BYTES
    return replace(text, data=unpacked(text.data, text.name, limit))


def _main_file_of_run(folder: Path, format_name: str | None) -> Path:
    names, missing = ["input", "oper"], "neither 'input' nor 'oper'"
    if format_name == "oper":
        names, missing = ["oper"], "no 'oper'"
    for name in names:
        if os.path.isfile(folder / name):  # noqa: PTH113  (never raises)
            return folder / name
    hint = "Give a file, or the directory that a run's 'name' keyword made."
    raise InputError(Message(f"this is a folder, and holds {missing}", hint, str(folder)))


@dataclass(frozen=True)
class Input:
    """A file of any format with its `.inp` and its companion `files`; or a JSON `document` that is already parsed."""

    file: Text | None = None
    inp: Text | None = None
    files: Files = field(default_factory=Bundle)
    options: InputOptions = field(default_factory=InputOptions)
    document: Any = None

    @classmethod
    def from_disk(cls, path: Path, inp: Path | None, options: InputOptions, data: bytes | None = None) -> Input:
        """Companions are looked for beside the `.inp`, as MCTDH does, and then beside `path`."""
        run_directory = None
        if data is None and os.path.isdir(path):  # noqa: PTH112  (never raises)
            run_directory, path = path, _main_file_of_run(path, options.format)
        file = Text(str(path), read_path(path) if data is None else data)
        folders = tuple(dict.fromkeys(named.parent for named in (inp, path) if named is not None))
        # A run directory lies in the folder of its .inp.
        if "input" in (plain_name(path.name), inp and plain_name(inp.name)):
            folders = (folders[0], folders[0].resolve().parent, folders[-1])
        files = Folders(folders, run_directory=run_directory)
        return cls(file, None if inp is None else Text(str(inp), read_path(inp)), files, options)

    def unpacked(self) -> Input:
        """With the content of a gzipped file and `.inp`, as the readers want it. Their names stay, for messages."""
        return replace(self, file=self.file and _unpacked(self.file), inp=self.inp and _unpacked(self.inp))

    @property
    def name(self) -> str:
        if named := self.file or self.inp:
            return named.name
        return "document"

    @property
    def main_file(self) -> Text:
        """For the readers of formats that have no `.inp` to stand in for it."""
        if self.file is None:
            raise OptionError("there is an .inp, but no file to read", hint="Give it as FILE, or as op in a request.")
        return self.file

    def options_given(self) -> list[str]:
        """The names of the input options that would change the operator, "inp" among them."""
        changed = [name for name, value in self.options if value != InputOptions.model_fields[name].default]
        if self.inp:
            changed.insert(0, "inp")
        return [name for name in changed if name != "format"]

    def refuse_options(self, taken: Collection[str], reason: str, hint: str) -> None:
        """An input option that a reader would pass over is an error."""
        if refused := [name for name in self.options_given() if name not in taken]:
            raise OptionError(Message(f"{listing(refused)} cannot apply: {reason}", hint, self.name))

    def refuse_options_as_built(self) -> None:
        reason = "input options are for MCTDH text, and this operator is already built"
        self.refuse_options((), reason, "Give them when converting the .op.")


@dataclass(frozen=True)
class Reader:
    """`recognises` tells the format from a file's content.

    `options` names the input options that apply, and "inp" if an `.inp` does; the table refuses the others. With
    None, `read` sees to that itself. `companions` asks the input's `files` for all that `read` may ask for; what
    it finds is sent with the input.
    """

    read: Callable[[Input], Result]
    recognises: Callable[[Text], bool]
    options: tuple[str, ...] | None = ()
    companions: Callable[[Input], object] = lambda _: None


@dataclass(frozen=True)
class Export:
    """What is known beside the terms that are to become a text.

    `source` is the operator before any cut or new order, and `name` the stem of any side files' names.
    """

    source: Operator
    name: str
    max_terms: int | None
    notes: Notes
    run: RunPlan | None = None


@dataclass(frozen=True)
class Writer:
    """`write` gives the bytes of each file, for a result of the type `holds` that is to be saved at a path.

    `target` is the `--to` of the conversion that makes such a result. Over HTTP a result is a JSON document, unless
    its format gives the `binary_answer` that always takes its place, or the `text_answer` that a caller may ask for.
    `export` makes the text from a sum of products. With `needs_target`, the extension alone does not choose the format.

    `label` names the target on the page and in hints. A file that `holds_grids` gives the operator back on its own
    bases. `beside` says what is written beside it, if anything.
    """

    write: Callable[[Any, Path], dict[Path, bytes]]
    holds: type[Result] | tuple[type[Result], ...]
    target: str | None = None
    binary_answer: Callable[[Any], bytes] | None = None
    text_answer: Callable[[Any], str] | None = None
    export: Callable[[SOP, Export], MctdhText | ExportedText] | None = None
    needs_target: bool = False
    label: str = ""
    holds_grids: bool = True
    beside: str = ""


def text_writer(
    target: str, label: str, export: Callable[[SOP, Export], ExportedText], *, needs_target: bool = True
) -> Writer:
    """For another program's file: one text, which holds no grids."""
    return Writer(
        lambda exported, path: {path: exported.text.encode()},
        ExportedText,
        target,
        text_answer=lambda exported: exported.text,
        export=export,
        needs_target=needs_target,
        label=label,
        holds_grids=False,
    )


@dataclass(frozen=True)
class Conversion:
    """One value of `--to`. It `makes` a sum of products, an MPO or a text, which `writer` saves."""

    to: str
    makes: Literal["sop", "mpo", "text"]
    label: str
    extension: str
    writer: Writer

    @property
    def is_binary(self) -> bool:
        return self.writer.binary_answer is not None


@dataclass(frozen=True)
class Format:
    """`extension` chooses the writer for a path. It chooses the reader too if it means nothing else: `is_decisive`.

    `checked` says, for the manual, which numbers of others the format has been held against.
    """

    name: str
    what: str
    extension: str
    reader: Reader | None = None
    writer: Writer | None = None
    is_decisive: bool = False
    checked: str = ""


def first_bytes(text: Text) -> bytes:
    """How a file starts, after any blanks and byte-order mark."""
    start = text.data[:4096] if isinstance(text.data, bytes) else text.data[:4096].encode(errors="replace")
    return start.lstrip(b" \t\r\n\0\xef\xbb\xbf\xfe\xff")
