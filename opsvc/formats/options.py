"""Every option, declared once. The command line, the Python functions and the routes all read these."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from opsvc.options import InputOptions as InputOptions
from opsvc.options import Options as Options
from opsvc.options import checked as checked
from opsvc.options import pairs as pairs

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
