"""What a command line asks for, checked before any work starts."""

from __future__ import annotations

import itertools
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from opsvc import limits
from opsvc.cli.flags import given
from opsvc.errors import OptionError
from opsvc.formats import output, table
from opsvc.formats.options import COMMANDS, ConvertOptions, InputOptions, Options
from opsvc.tasks import Input, Task

EXTENSIONS = {
    "inspect": (".json",),
    "compress": (".json", ".npz", ".op"),
    "smi": (".json", ".csv", ".npy"),
    "convert": (".json", ".npz", ".op"),
}


@dataclass(frozen=True)
class Item:
    """One FILE, and where its result goes."""

    file: str
    inp: str | None
    inputs: InputOptions
    options: Options
    out: Path | None

    @property
    def name(self) -> str:
        return "<stdin>" if self.file == "-" else self.file

    def task(self) -> Task:
        data = sys.stdin.buffer.read(limits.FILE_BYTES.most + 1) if self.file == "-" else None
        return Task(
            Input.from_disk(Path(self.name), Path(self.inp) if self.inp else None, self.inputs, data), self.options
        )


@dataclass(frozen=True)
class Plan:
    items: list[Item]
    json: bool
    plot: Path | None
    omit: list[str]
    server: str | None
    scheduler: str | None


def make_plan(command: str, values: Mapping[str, Any]) -> Plan:
    inputs, options = given(InputOptions, values), given(COMMANDS[command], values)
    files, out, folder, plot = values["files"], values["out"], values["out_dir"], values.get("plot")
    _refuse_clashes(command, values)
    if isinstance(options, ConvertOptions) and out is not None:
        implied = table.format_for(out, EXTENSIONS[command]).target
        if implied and options.to not in (None, implied, implied.replace("npz", "mpo")):
            raise OptionError(f"--to {options.to} does not fit the output '{out.name}'", hint="Leave --to out.")
        if not implied and options.to == "npz":
            raise OptionError(
                f"--to npz does not fit the output '{out.name}'", hint="For an MPO in JSON, give --to mpo."
            )
        options = options.model_copy(update={"to": implied or options.to})
    elif out is not None:
        table.format_for(out, EXTENSIONS[command])
    if plot is not None:
        table.check_plot(plot)
        if isinstance(options, ConvertOptions) and options.to in ("sop", "op"):
            raise OptionError("--plot draws an MPO's bonds, and cannot apply to a sum of products")
    for path in filter(None, (out, plot)):
        output.check_writable(path)
    outs = [out]
    if folder is not None:
        output.make_folder(folder)
        target = options.to if isinstance(options, ConvertOptions) else None
        outs = [*_distinct_names(files, folder, f".{target}" if target in ("op", "npz") else ".json")]
    items = []
    for file, path in zip(files, outs):
        named = {"name": path.stem} if path is not None and isinstance(options, ConvertOptions) else {}
        items.append(Item(file, values["inp"], inputs, options.model_copy(update=named), path))
    scheduler = None if values["server"] else values["scheduler"] or os.environ.get("OPSVC_SCHEDULER") or None
    return Plan(items, values["json"], plot, values.get("omit") or [], values["server"], scheduler)


def _refuse_clashes(command: str, values: Mapping[str, Any]) -> None:
    several = len(values["files"]) > 1
    clashes = {
        "several files need --out-dir DIR": several and not values["out_dir"],
        "-o and --out-dir cannot both apply": values["out"] and values["out_dir"],
        "--json and --plot are for one file": several and (values["json"] or values.get("plot")),
        "standard input can be read only once": values["files"].count("-") > 1,
        "--omit cannot apply without --plot": values.get("omit") and not values.get("plot"),
        "--server and --scheduler cannot both apply": values["server"] and values["scheduler"],
        "convert needs -o OUT, --out-dir DIR, --json or --plot OUT": command == "convert"
        and not any(values[name] for name in ("out", "out_dir", "json", "plot")),
    }
    for cause, found in clashes.items():
        if found:
            raise OptionError(cause)


def _distinct_names(files: list[str], folder: Path, extension: str) -> list[Path]:
    """STEM, then STEM-2 and so on; never the name of an input, nor one that differs in case alone."""

    def key(path: Path) -> str:
        return os.path.realpath(path).casefold()

    taken, found = {key(Path(file)) for file in files}, []
    for file in files:
        stem = "stdin" if file == "-" else Path(file).stem
        names = (f"{stem}-{n}" if n > 1 else stem for n in itertools.count(1))
        found.append(next(path for name in names if key(path := folder / (name + extension)) not in taken))
        taken.add(key(found[-1]))
    return found
