"""A row of the symbol tables, a use of one, and what evaluating it may need."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias, TypedDict

from opsvc.base.text.files import Files
from opsvc.bases.basis import Basis
from opsvc.errors import InputError
from opsvc.mctdh.syntax.grammar import short_number_text
from opsvc.operators.matrices import Matrix

Form: TypeAlias = Literal["value", "exponent", "square", "local", "matrix", "several"]

# The hint for whatever the program has evaluated, and opsvc cannot.
FROM_RUN = "If MCTDH has run this input, give the run's directory, or its 'oper' file, as FILE."


class SymbolTraits(TypedDict, total=False):
    """The optional fields of `Symbol`, which the tables' row functions pass on."""

    defaults: tuple[float, ...]
    pattern: str
    singular: bool
    sparse: bool
    caveat: str
    remark: str
    compared: bool


@dataclass(frozen=True)
class Symbol:
    """How a symbol is written and evaluated.

    `form` says what `build` takes and gives:

        value     (x, *arguments) → f(x)
        exponent  (x, *arguments) → ln f(x), so that a power neither underflows nor changes branch
        square    (x, *arguments) → f(x)², so that an even power is real everywhere
        local     (mode, call) → the values on the grid
        matrix    (mode, call) → a matrix
        several   (call, mode, *grids) → the values on a product grid

    `arguments` names those in brackets, and `defaults` gives their values where the symbol may stand
    without brackets. `pattern` matches the names of a family, such as `S1&2`; its groups are integers.
    `braces` marks one that is written name{options}, and `singular` one that may have a pole on the grid.
    `sparse` marks a matrix with a few elements in each row, whose size is not the grid's squared.
    Every use warns of the `caveat`. For the manual, `remark` says when it warns or is refused, and
    `compared` that it was checked against MCTDH's output.
    """

    name: str
    formula: str
    form: Form
    build: Callable[..., Matrix]
    arguments: tuple[str, ...] = ()
    defaults: tuple[float, ...] | None = None
    pattern: str = ""
    braces: bool = False
    singular: bool = False
    sparse: bool = False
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
        elif self.symbol.arguments and self.arguments != self.symbol.defaults:
            text += f"[{','.join(map(short_number_text, self.arguments))}]"
        return text if self.power == 1 else f"{text}^{short_number_text(self.power)}"


@dataclass(frozen=True, kw_only=True)
class ModeContext:
    """The mode that a symbol is evaluated on, with the parameters and files that it may ask for.

    `parameter` gives None for a name that is not defined. `step_edge` is the value of a step on its edge;
    without one, a point there is refused.
    """

    name: str
    basis: Basis
    parameter: Callable[[str], float | None]
    files: Files
    warn: Callable[[str], None]
    step_edge: float | None = None

    def only_on(self, symbol: str, *families: str, hint: str = "") -> None:
        if self.basis.family not in families:
            raise InputError(
                f"{symbol} needs a basis of type {' or '.join(families)}, "
                f"but mode '{self.name}' has {self.basis.family}",
                hint=f"{hint} {self.basis_hint}",
            )

    @property
    def basis_hint(self) -> str:
        if self.basis.family == "Time":
            return "Choose another time with --time T (atomic units)."
        return f'Give the mode a basis that suits it, with --inp FILE or --basis "{self.name}=TYPE N ...".'
