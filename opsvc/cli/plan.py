"""What a command line asks for, checked before any work starts."""

from __future__ import annotations

import itertools
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from opsvc.base import limits
from opsvc.base.options import InputOptions
from opsvc.base.text.packing import plain_name
from opsvc.cli.flags import options_from
from opsvc.errors import OptionError
from opsvc.formats import output, table
from opsvc.formats.originals import Identity, files_read, identity
from opsvc.tasks import Input, Task
from opsvc.tasks.command import Command, CommandOptions, PlotOptions


@dataclass(frozen=True)
class Item:
    """One FILE, and where its result goes."""

    file: str
    inp: str | None
    inputs: InputOptions
    options: CommandOptions
    out: Path | None
    other: Item | None = None

    @property
    def name(self) -> str:
        return "<stdin>" if self.file == "-" else self.file

    @property
    def stem(self) -> str:
        """What its result is named after. A directory's name has no extension, whatever dots it holds."""
        if self.file == "-":
            return "stdin"
        path, stem = Path(self.file), Path(plain_name(self.file)).stem
        return (path.resolve().name or "run") if os.path.isdir(path) else stem  # noqa: PTH112  (never raises)

    def task(self) -> Task:
        return Task(self._input(), self.options, self.other._input() if self.other else None)

    @cached_property
    def _standard_input(self) -> bytes | None:
        return sys.stdin.buffer.read(limits.FILE_BYTES.most + 1) if self.file == "-" else None

    def _input(self) -> Input:
        return Input.from_disk(Path(self.name), Path(self.inp) if self.inp else None, self.inputs, self._standard_input)

    def sources(self) -> set[Identity]:
        """Every file that this item reads: itself, the .inp, and the files that those name."""
        files: list[Path | int] = [0 if self.file == "-" else Path(self.file), *([Path(self.inp)] if self.inp else [])]
        return files_read(files, self._input) | (self.other.sources() if self.other else set())


@dataclass(frozen=True)
class Plan:
    command: Command[Any, Any]
    items: list[Item]
    json: bool
    plot: Path | None
    plot_options: PlotOptions
    server: str | None
    scheduler: str | None

    @cached_property
    def sources(self) -> set[Identity]:
        return {source for item in self.items for source in item.sources()}


def make_plan(command: Command[Any, Any], values: Mapping[str, Any]) -> Plan:
    inputs, options = options_from(InputOptions, values), options_from(command.options, values)
    plot_options = options_from(command.plot or PlotOptions, values)
    files, out, folder, plot = values["files"], values["out"], values["out_dir"], values.get("plot")
    _refuse_clashes(command, values)
    if out is not None:
        table.writer_for(out, command.extensions, options.target())
        options = options.for_file(out)
    if plot is not None:
        table.check_plot(plot)
        options.check_drawable()
    elif chosen := plot_options.model_dump(exclude_defaults=True):
        raise OptionError(f"--{next(iter(chosen)).replace('_', '-')} cannot apply without --plot")
    for path in filter(None, (out, plot)):
        output.check_writable(path)
    other = (
        Item(values["other"], values["other_inp"], inputs.for_other(), options, None) if command.takes_other else None
    )
    items = [Item(file, values["inp"], inputs, options, out, other) for file in files]
    if folder is not None:
        output.make_folder(folder)
        paths = _distinct_names(items, folder, table.writer_of_target(options.target())[0].extension)
        items = [replace(item, out=path, options=options.for_file(path)) for item, path in zip(items, paths)]
    scheduler = None if values["server"] else values["scheduler"] or os.environ.get("OPSVC_SCHEDULER") or None
    return Plan(command, items, values["json"], plot, plot_options, values["server"], scheduler)


def _refuse_clashes(command: Command[Any, Any], values: Mapping[str, Any]) -> None:
    several = len(values["files"]) > 1
    inps = [file for file in values["files"] if plain_name(file).lower().endswith(".inp")]
    if len(values["files"]) == 2 and len(inps) == 1 and not values["out_dir"]:
        hint = f"To read the operator with that file's bases, write --inp {inps[0]}."
        raise OptionError("several files need --out-dir DIR", hint=hint)
    if values["out"] and command.plot and values["out"].suffix.lower() in table.PLOT_EXTENSIONS:
        raise OptionError("-o writes numbers, and no picture", hint=f"For that, write --plot {values['out']}.")
    clashes = {
        "several files need --out-dir DIR": several and not values["out_dir"],
        "-o and --out-dir cannot both apply": values["out"] and values["out_dir"],
        "--json and --plot are for one file": several and (values["json"] or values.get("plot")),
        "standard input can be read only once": [*values["files"], values.get("other")].count("-") > 1,
        "--server and --scheduler cannot both apply": values["server"] and values["scheduler"],
        f"{command.name} needs -o OUT, --out-dir DIR, --json or --plot OUT": command.needs_output
        and not any(values.get(name) for name in ("out", "out_dir", "json", "plot")),
    }
    for cause, applies in clashes.items():
        if applies:
            raise OptionError(cause)


def _distinct_names(items: list[Item], folder: Path, extension: str) -> list[Path]:
    """STEM, then STEM-2 and so on; never the name of an input, nor one that differs in case alone."""

    def key(path: Path) -> str:
        return os.path.realpath(path).casefold()

    @cache
    def sources() -> set[Identity]:
        return {source for item in items if item.file != "-" for source in item.sources()}

    def is_free(path: Path) -> bool:
        return key(path) not in taken and not (identity(path) and identity(path) in sources())

    taken, paths = {key(Path(item.file)) for item in items}, []
    for item in items:
        stem = item.stem
        names = (f"{stem}-{n}" if n > 1 else stem for n in itertools.count(1))
        paths.append(next(filter(is_free, (folder / (name + extension) for name in names))))
        taken.add(key(paths[-1]))
    return paths
