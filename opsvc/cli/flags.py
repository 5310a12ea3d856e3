"""Command-line flags, made from the options' models so that each is declared once."""

from __future__ import annotations

import inspect
from collections.abc import Collection, Mapping
from typing import Annotated, Any, TypeVar

import typer

from opsvc.formats.options import Options, checked, pairs

M = TypeVar("M", bound=Options)
# option → (what the flag takes, its name in the help)
_VALUES: dict[str, tuple[Any, str]] = {
    "basis": (list[str], '"MODE=TYPE N ..."'),
    "params": (list[str], "NAME=VALUE[,UNIT]"),
    "points": (int, "N"),
    "operator": (str, "NAME"),
    "time": (float, "T"),
    "eps": (float, "E"),
    "max_rank": (int, "M"),
    "max_bond": (int, "D"),
    "max_terms": (int, "S"),
    "weight": (float, "R"),
    "dt": (float, "DT"),
    "of": (str, "hamiltonian|propagator|corrected"),
    "to": (str, "sop|mpo|npz|op"),
}


def flag(name: str, kind: Any, *spellings: str, **settings: Any) -> inspect.Parameter:
    if kind is bool:
        settings["metavar"] = " "
    option = typer.Option(*spellings, show_default=False, **settings)
    annotation: Any = Annotated[kind if kind is bool else kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=False if kind is bool else None, annotation=annotation
    )


def flags_of(model: type[Options], panel: str | None = None, hidden: Collection[str] = ()) -> list[inspect.Parameter]:
    found = []
    for name, field in model.model_fields.items():
        if name not in hidden:
            kind, metavar = (bool, "") if field.annotation is bool else _VALUES[name]
            spellings = ["-p", "--param"] if name == "params" else ["--" + name.replace("_", "-")]
            text = f"{field.description}" + (f" Default: {field.default}." if field.default else "")
            found.append(flag(name, kind, *spellings, help=text, metavar=metavar, rich_help_panel=panel))
    return found


def given(model: type[M], values: Mapping[str, Any]) -> M:
    own = {name: values[name] for name in model.model_fields if values.get(name) is not None}
    spelt = {"params": "-p", "basis": "--basis"}
    return checked(model, {name: pairs(spelt[name], value) if name in spelt else value for name, value in own.items()})
