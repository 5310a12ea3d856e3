"""Every option, declared once. The command line, the Python functions and the routes all read these."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from opsvc import limits
from opsvc.errors import Message, OptionError, nearest, shorten

DEFAULT_DT = 0.1
_EPS = "The paper's ε: the SQUARED relative error allowed, so 1e-8 is 1e-4 in norm."
_Traceless = Annotated[
    bool, Field(description="Work on O − Tr(O)/dim, so that a large constant does not take over the norm.")
]
_Weight = Annotated[
    float,
    Field(
        gt=0,
        le=1,
        description="Weigh each mode's reference state n by Rⁿ. 1 is the paper's norm; 0.3 suits low levels.",
    ),
]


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


class InspectOptions(Options):
    pass


class CompressOptions(Options):
    eps: float = Field(1e-8, ge=0, lt=1, description=_EPS)
    max_rank: int | None = Field(default=None, ge=1, description="Keep at most this many NSPOs on a mode.")
    traceless: _Traceless = False
    weight: _Weight = 1.0


class SmiOptions(Options):
    of: Literal["hamiltonian", "propagator", "corrected"] = Field(
        "hamiltonian", description="H itself; 1 − iΔt·H; or that less the SMI of its uncorrelated part."
    )
    dt: float | None = Field(
        default=None, ge=1e-100, le=1e100, description="Δt of the propagator in atomic units (default 0.1)."
    )
    eps: float | None = Field(default=None, ge=0, lt=1, description=f"Compress H first; exact if left out. {_EPS}")
    traceless: _Traceless = False
    weight: _Weight = 1.0

    @model_validator(mode="after")
    def _applies(self) -> Self:
        if self.dt is not None and self.of == "hamiltonian":
            raise ValueError("--dt cannot apply to the SMI of H itself; add --of propagator or --of corrected")
        return self

    def recorded(self) -> dict[str, Any]:
        return self.model_dump() | {"dt": None if self.of == "hamiltonian" else self.dt or DEFAULT_DT}


class ConvertOptions(Options):
    to: Literal["sop", "mpo", "npz", "op"] | None = Field(
        default=None,
        description="What to make. By default what the output's extension implies, or else the input's own kind.",
    )
    eps: float | None = Field(default=None, ge=0, lt=1, description=f"For an MPO; exact if left out. {_EPS}")
    max_bond: int | None = Field(default=None, ge=1, description="For an MPO: the largest bond dimension.")
    max_terms: int | None = Field(
        default=None, ge=1, description="For a SOP or an .op: the most rows; the coefficients are refitted."
    )
    traceless: _Traceless = False
    weight: _Weight = 1.0
    name: str = Field(
        "operator", min_length=1, max_length=255, description="For an .op: the stem of its side files' names."
    )


COMMANDS: dict[str, type[Options]] = {
    "inspect": InspectOptions,
    "compress": CompressOptions,
    "smi": SmiOptions,
    "convert": ConvertOptions,
}
SUMMARIES = {
    "inspect": "Show the modes, bases, operators, term counts, Hermiticity and warnings of a file.",
    "compress": "Compress an operator in its natural single-particle operators (NSPOs).",
    "smi": "Compute the super mutual information (SMI) of all pairs of modes.",
    "convert": "Convert between .op, SOP JSON, MPO JSON and .npz.",
}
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
