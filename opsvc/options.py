"""The options that say how an input is read, and how any options are checked.

Each option is a field of a model. The flags, the routes and the readers all take it from there.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from opsvc import limits
from opsvc.errors import Message, OptionError, nearest, shorten


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def recorded(self) -> dict[str, Any]:
        """What a document's `options` says of these."""
        return self.model_dump()


class InputOptions(Options):
    basis: dict[str, str] = Field(
        default={},
        description="A mode's basis in MCTDH's syntax, as in 'x=HO 30 0 1 1'. MODE may be a glob. Wins over the .inp.",
    )
    points: int | None = Field(
        default=None, ge=1, le=limits.POINTS.most, description="Size of the assumed HO basis (default 21)."
    )
    params: dict[str, str | float] = Field(default={}, description="Overrides a parameter, as in 'w=0.1,eV'.")
    operator: str | None = Field(
        default=None, min_length=1, description="A HAMILTONIAN-SECTION_NAME instead of the system operator."
    )
    time: float | None = Field(
        default=None, description="Evaluates the Time column at this time in atomic units (default 0)."
    )
    all_modes: bool = Field(default=False, description="Keeps the modes that the .inp's SPF or ML section leaves out.")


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
            else:
                given = shorten(repr(fault["input"]), 60) if isinstance(fault["input"], str | int | float) else "this"
                messages[name] = Message(f"{name} cannot be {given}: {cause}" if name else cause)
        raise OptionError(*messages.values()) from None


def pairs(name: str, items: list[str]) -> dict[str, str]:
    """A map from repeated NAME=VALUE, as the command line and forms give it."""
    found: dict[str, str] = {}
    for item in items:
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and value):
            raise OptionError(f"{name} takes NAME=VALUE, and not '{shorten(item)}'")
        if found.setdefault(key, value) != value:
            raise OptionError(f"{name} gives '{shorten(key)}' twice")
    return found
