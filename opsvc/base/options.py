"""The options that say how an input is read, and how any options are declared and checked.

Each option is a field of a model. The flags, the routes and the readers all take it from there.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from opsvc.base import limits
from opsvc.errors import Message, OptionError, nearest, shorten


@dataclass(frozen=True)
class Flag:
    """How the command line shows an option: the name of its value, and its spellings if not `--its-name`.

    In a map, a name without `=` has the `bare_value`, if there is one.
    """

    value_name: str = ""
    spellings: tuple[str, ...] = ()
    hidden: bool = False
    bare_value: str = ""


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def maps(cls) -> list[str]:
        """The options that map names to values. Flags and forms give those as NAME=VALUE, repeated."""
        return [name for name, field in cls.model_fields.items() if get_origin(field.annotation) is dict]

    @classmethod
    def map_from(cls, name: str, items: list[str], spelling: str = "") -> dict[str, str]:
        """One of the `maps` from repeated NAME=VALUE. An error calls it by the `spelling`, if that is given."""
        bare = "".join(flag.bare_value for flag in cls.model_fields[name].metadata if isinstance(flag, Flag))
        return _pairs(spelling or name, items, bare)


def _as_map(names: object) -> object:
    """In Python and JSON, a name or a list of them will do as well."""
    names = [names] if isinstance(names, str) else names
    if isinstance(names, Iterable) and not isinstance(names, Mapping):
        return _pairs("freeze", list(map(str, names)), "0")
    return names


_Size = Annotated[int, Field(ge=1, le=limits.POINTS.most)]


class InputOptions(Options):
    basis: Annotated[dict[str, str], Flag('"MODE=TYPE N ..."')] = Field(
        default={},
        description="A mode's basis in MCTDH's syntax, as in 'x=HO 30 0 1 1'. MODE may be a glob. Wins over the .inp.",
    )
    points: Annotated[_Size | Literal["auto"] | None, Flag("N|auto")] = Field(
        default=None,
        description="Size of the assumed HO basis. auto holds the low levels and leaves holes out. The default is auto "
        "for levels and for an .op made from another program's file, and else 21.",
    )
    params: Annotated[dict[str, str | float], Flag("NAME=VALUE[,UNIT]", ("-p", "--param"))] = Field(
        default={}, description="Overrides a parameter, as in 'w=0.1,eV' or 'w=0.5*w'."
    )
    operator: Annotated[str | None, Flag("NAME")] = Field(
        default=None, min_length=1, description="A HAMILTONIAN-SECTION_NAME instead of the system operator."
    )
    time: Annotated[float | None, Flag("T")] = Field(
        default=None, description="Evaluates the Time column at this time in atomic units (default 0)."
    )
    all_modes: bool = Field(default=False, description="Keeps the modes that the .inp's SPF or ML section leaves out.")
    coriolis: bool = Field(
        default=False, description="Adds the Coriolis and Watson terms of a Gaussian log or of ORCA's .vpt2."
    )
    freeze: Annotated[dict[str, str | float], Flag("MODE[=X]", bare_value="0"), BeforeValidator(_as_map)] = Field(
        default={},
        description="Fixes a mode at X, by default 0, and drops its derivatives. MODE may be a glob. For an electronic "
        "mode, X is a state.",
    )
    format: Annotated[str | None, Flag("NAME")] = Field(
        default=None,
        description="mctdh, oper, gaussian, orca, sharc, mop, vhci, qcmaquis or qcmaquis-internal. "
        "By default told from the content.",
    )

    @property
    def fixed_points(self) -> int | None:
        """The size of the assumed basis, if the user gave one."""
        return None if self.points == "auto" else self.points

    def for_other(self) -> InputOptions:
        """Those that the second input of `compare` gets: its format is always told from its content."""
        return self.model_copy(update={"format": None})


M = TypeVar("M", bound=BaseModel)


def checked(model: type[M], values: Mapping[str, Any]) -> M:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        messages = {}
        for fault in error.errors(include_url=False)[:20]:
            name = shorten(str(fault["loc"][0])) if fault["loc"] else ""
            cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            if fault["type"] == "extra_forbidden":
                messages[name] = Message(f"there is no option '{name}'", nearest(name, model.model_fields))
            elif name not in messages:  # of a value's alternative types, the first says most
                given = shorten(repr(fault["input"]), 60) if isinstance(fault["input"], str | int | float) else "this"
                messages[name] = Message(f"{name} cannot be {given}: {cause}" if name else cause)
        raise OptionError(*messages.values()) from None


def _pairs(name: str, items: list[str], bare_value: str) -> dict[str, str]:
    by_name: dict[str, str] = {}
    for item in items:
        key, equals, value = (part.strip() for part in item.partition("="))
        value = value if equals else bare_value
        if not (key and value):
            raise OptionError(f"{name} takes NAME=VALUE, and not '{shorten(item)}'")
        if by_name.setdefault(key, value) != value:
            raise OptionError(f"{name} gives '{shorten(key)}' twice")
    return by_name
