"""A row of the symbol tables, a use of one, and what evaluating it may need."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from opsvc.bases.basis import Basis
from opsvc.errors import InputError
from opsvc.mctdh.syntax.grammar import short_number_text
from opsvc.text.files import Files


@dataclass(frozen=True)
class Symbol:
    """How a symbol is written and evaluated.

    `form` says what `build` takes and gives:

        value     (x, *arguments) → f(x)
        exponent  (x, *arguments) → ln f(x), so that a power neither underflows nor changes branch
        square    (x, *arguments) → f(x)², so that an even power is real everywhere
        local     (site, call) → the values on the grid
        matrix    (site, call) → a matrix
        several   (call, site, *grids) → the values on a product grid

    `arguments` names those in brackets, and `bare` gives their values where the symbol may stand
    without brackets. `pattern` matches the names of a family, such as `S1&2`; its groups are integers.
    """

    name: str
    formula: str
    form: Literal["value", "exponent", "square", "local", "matrix", "several"]
    build: Callable[..., Any]
    arguments: tuple[str, ...] = ()
    bare: tuple[float, ...] | None = None
    pattern: str = ""
    braces: bool = False
    singular: bool = False
    caveat: str = ""
    remark: str = ""
    compared: bool = False

    @property
    def is_local(self) -> bool:
        return self.form != "matrix"


@dataclass(frozen=True)
class Call:
    """A symbol with its numbers, under the `name` that it was called by."""

    symbol: Symbol
    name: str
    arguments: tuple[float, ...] = ()
    options: str | None = None
    power: float = 1.0

    def __str__(self) -> str:
        """Self-contained text, which needs neither a label nor a parameter."""
        text = self.name
        if self.options is not None:
            text += f"{{{self.options}}}"
        elif self.symbol.arguments and self.arguments != self.symbol.bare:
            text += f"[{','.join(map(short_number_text, self.arguments))}]"
        return text if self.power == 1 else f"{text}^{short_number_text(self.power)}"


@dataclass(frozen=True)
class Site:
    """The mode that a symbol is evaluated on. `parameter` gives None for a name that is not defined."""

    mode: str
    basis: Basis
    parameter: Callable[[str], float | None]
    files: Files
    warn: Callable[[str], None]

    def only_on(self, name: str, *families: str, hint: str = "") -> None:
        if self.basis.family not in families:
            raise InputError(
                f"{name} needs a basis of type {' or '.join(families)}, but mode '{self.mode}' has {self.basis.family}",
                hint=f"{hint} {self.basis_hint}",
            )

    @property
    def basis_hint(self) -> str:
        if self.basis.family == "Time":
            return "Choose another time with --time T (atomic units)."
        return f'Give the mode a basis that suits it, with --inp FILE or --basis "{self.mode}=TYPE N ...".'
