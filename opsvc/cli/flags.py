"""Command-line flags, made from the options' models so that each is declared once."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import replace
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from opsvc.base.options import Flag, Options, checked

M = TypeVar("M", bound=Options)


def flag(name: str, kind: Any, spelling: str, *more_spellings: str, **settings: Any) -> inspect.Parameter:
    """A spelling is required: the one that typer would derive differs between its versions."""
    option = typer.Option(spelling, *more_spellings, show_default=False, **settings)
    annotation: Any = Annotated[kind if kind is bool else kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=False if kind is bool else None, annotation=annotation
    )


def _declared(name: str, field: FieldInfo) -> Flag:
    declared = next((item for item in field.metadata if isinstance(item, Flag)), Flag())
    return replace(declared, spellings=declared.spellings or ("--" + name.replace("_", "-"),))


def _value_taken(name: str, annotation: Any) -> tuple[Any, str]:
    """The type that typer is to parse for an option, and a name for its value. The model checks the rest."""
    if get_origin(annotation) in (Union, UnionType):
        kinds = [kind for kind in get_args(annotation) if kind is not NoneType]
        return _value_taken(name, kinds[0] if len(kinds) == 1 else str)
    if get_origin(annotation) is Annotated:
        return _value_taken(name, get_args(annotation)[0])
    if get_origin(annotation) is Literal:
        return str, "|".join(get_args(annotation))
    return list[str] if get_origin(annotation) is dict else annotation, name.upper()


def flags_of(model: type[Options], panel: str | None = None) -> list[inspect.Parameter]:
    flags = []
    for name, field in model.model_fields.items():
        declared, (kind, value_name) = _declared(name, field), _value_taken(name, field.annotation)
        if not declared.hidden:
            text = f"{field.description} Default: {field.default}." if field.default else field.description
            value_name = "" if kind is bool else declared.value_name or value_name
            flags.append(
                flag(name, kind, *declared.spellings, help=text, metavar=value_name or None, rich_help_panel=panel)
            )
    return flags


def options_from(model: type[M], values: Mapping[str, Any]) -> M:
    """The options of a model, out of the values of all the flags."""
    given = {name: values[name] for name in model.model_fields if values.get(name) is not None}
    for name in given.keys() & model.maps():
        given[name] = model.map_from(name, given[name], _declared(name, model.model_fields[name]).spellings[0])
    return checked(model, given)
