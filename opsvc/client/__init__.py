"""The Python functions, run by an opsvc service."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from opsvc.api import PathLike, announce, check_pruning, input_paths
from opsvc.base.options import InputOptions, checked
from opsvc.base.text.files import Text
from opsvc.client.remote import RemoteService
from opsvc.errors import OptionError
from opsvc.formats.documents.encoding import encode
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.results import SMI, Layout, Result, Spectrum
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.source import InputPaths
from opsvc.tasks import Input, Task, as_operator
from opsvc.tasks.compare.comparison import Comparison
from opsvc.tasks.inspect import Inspection
from opsvc.tasks.levels import Levels
from opsvc.tasks.table import COMMANDS


class Client:
    """The functions of opsvc, run by a service that `opsvc serve` has started, with the same results and errors.

    Each call takes an operator, or a path with the input options of `load`; side files are gathered from disk. Long
    work becomes a job by itself. Use it in a `with` block, or `close` it.

    Args:
        url: The service's address.
        token: Its access token, if it needs one. By default the variable OPSVC_TOKEN.
        patience: How many seconds to keep trying while the service says that it is busy, or is away after it has
            answered once.

    Example:
        >>> x, z = [[0, 1], [1, 0]], [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> h = opsvc.SOP.from_products(spins, [(4, {"a": z, "b": z}), (3, {"a": x, "b": x})])
        >>> opsvc.save(h, "h.json")
        >>> with opsvc.Client("http://127.0.0.1:8000") as client:
        ...     exact = client.to_mpo(h)
        ...     cut = client.to_mpo("h.json", max_bond=1)
        >>> exact.bonds, cut.bonds, round(cut.error.measured, 10)
        ((2,), (1,), 0.6)
    """

    def __init__(self, url: str, *, token: str | None = None, patience: float = 300.0) -> None:
        self._service = RemoteService(url, token, patience)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<opsvc.Client of {self._service.url}>"

    def close(self) -> None:
        """Close the connections to the service."""
        self._service.close()

    def load(self, path: PathLike, **input_options: Any) -> SOP | MPO:
        """The operator of a file, as the service reads it.

        Args:
            path: A file or run directory on this machine.
            input_options: Those of `opsvc.load`: `inp`, `basis`, `points`, `params`, `operator`, `time`, `all_modes`,
                `coriolis`, `freeze`, `format`.

        Returns:
            A SOP in atomic units, or an MPO if the file holds one.
        """
        result: SOP | MPO = self._call("convert", path, input_options)
        return result

    def inspect(self, op: Operator | PathLike, **options: Any) -> Inspection:
        """`opsvc.inspect`, run by the service.

        Args:
            op: An operator, or the path of its file.
            options: With a path, those of `load`.

        Returns:
            An Inspection.
        """
        result: Inspection = self._call("inspect", op, options)
        return result

    def compress(self, op: Operator | PathLike, **options: Any) -> NaturalSOP | MPO:
        """`opsvc.compress`, run by the service.

        Args:
            op: An operator, or the path of its file.
            options: Those of `opsvc.compress`: `eps`, `max_rank`, `traceless`, `weight`, `tolerance`, `levels`. With
                a path, also those of `load`.

        Returns:
            A NaturalSOP; for an MPO, the natural MPO.
        """
        result: NaturalSOP | MPO = self._call("compress", op, options)
        return result

    def smi(self, op: Operator | PathLike, **options: Any) -> SMI:
        """`opsvc.smi`, run by the service.

        Args:
            op: An operator, or the path of its file.
            options: Those of `opsvc.smi`: `of`, `dt`, `eps`, `traceless`, `weight`, `order`. With a path, also those of
                `load`.

        Returns:
            An SMI.
        """
        result: SMI = self._call("smi", op, options)
        return result

    def levels(self, op: Operator | PathLike, **options: Any) -> Levels:
        """`opsvc.levels`, run by the service.

        Args:
            op: An operator, or the path of its file.
            options: Those of `opsvc.levels`: `count`, `effort`. With a path, also those of `load`.

        Returns:
            Levels, in hartree.
        """
        result: Levels = self._call("levels", op, options)
        return result

    def spectrum(self, op: Operator | PathLike, **options: Any) -> Spectrum:
        """`opsvc.spectrum`, run by the service.

        Args:
            op: An operator, or the path of its file.
            options: Those of `opsvc.spectrum`: `until`, `step`, `state`, `from_state`, `max_bond`. With a path, also
                those of `load`.

        Returns:
            A Spectrum.
        """
        result: Spectrum = self._call("spectrum", op, options)
        return result

    def layout(self, op: Operator | PathLike, **options: Any) -> Layout:
        """`opsvc.layout`, run by the service.

        Args:
            op: An operator, or the path of its file.
            options: Those of `opsvc.layout`: `weight`. With a path, also those of `load`.

        Returns:
            A Layout.
        """
        result: Layout = self._call("layout", op, options)
        return result

    def to_mpo(self, op: Operator | PathLike, **options: Any) -> MPO:
        """`opsvc.to_mpo`, run by the service.

        Args:
            op: An operator, or the path of its file.
            options: Those of `opsvc.to_mpo`: `eps`, `max_bond`, `traceless`, `weight`, `form`, `order`, `tolerance`,
                `levels`. With a path, also those of `load`.

        Returns:
            An MPO, in hartree.
        """
        result: MPO = self._call("convert", op, options | {"to": "mpo"})
        return result

    def prune(self, op: SOP | PathLike, *, max_terms: int | None = None, **options: Any) -> SOP:
        """`opsvc.prune`, run by the service.

        Args:
            op: A SOP, or the path of its file.
            max_terms: The most terms to keep.
            options: Those of `opsvc.prune`: `traceless`, `weight`, `order`, `tolerance`, `levels`, `fit`. With a path,
                also those of `load`.

        Returns:
            A SOP, in hartree.
        """
        check_pruning(max_terms, options.get("tolerance"))
        result: SOP = self._call("convert", op, options | {"to": "sop", "max_terms": max_terms})
        return result

    def compare(self, op: Operator | PathLike, other: Operator | PathLike, **options: Any) -> Comparison:
        """`opsvc.compare`, run by the service.

        Args:
            op: An operator, or the path of its file.
            other: The second operator, or the path of its file.
            options: Those of `opsvc.compare`: `match`, `levels`, `until`, `state`, `from_state`, `max_bond`. With a
                path, also those of `load`. `other_inp` is the .inp for `other`.

        Returns:
            A Comparison.
        """
        result: Comparison = self._call("compare", op, options, other)
        return result

    def _call(
        self, command: str, op: Operator | PathLike, values: dict[str, Any], other: Operator | PathLike | None = None
    ) -> Any:
        inp, other_inp = values.pop("inp", None), None if other is None else values.pop("other_inp", None)
        given = {name: values.pop(name) for name in InputOptions.model_fields if name in values}
        inputs = checked(InputOptions, {name: value for name, value in given.items() if value is not None})
        options = checked(COMMANDS[command].options, values)
        second = None if other is None else _input(other, other_inp, inputs.for_other())
        result = self._service.run(Task(_input(op, inp, inputs), options, second))
        announce(result.warnings, op.warnings if isinstance(op, Result) else (), depth=4)
        read_from = _read_from(op, inp, inputs)
        if other is not None:
            read_from += _read_from(other, other_inp, inputs.for_other())
        return replace(result, _read_from=read_from)


def _input(op: Operator | PathLike, inp: PathLike | None, options: InputOptions) -> Input:
    if isinstance(op, str | os.PathLike):
        return Input.from_disk(Path(op), None if inp is None else Path(inp), options)
    if inp is not None:
        raise OptionError("inp cannot apply, as this operator is already built", hint="Give the path of the .op.")
    return Input(Text("document", encode(as_operator(op))), options=options)


def _read_from(op: Operator | PathLike, inp: PathLike | None, options: InputOptions) -> tuple[InputPaths, ...]:
    return op._read_from if isinstance(op, Result) else (input_paths(op, inp, options),)
