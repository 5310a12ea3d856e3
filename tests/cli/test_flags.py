import typing

from typer.models import OptionInfo

from opsvc.cli.commands import app


def test_every_flag_is_named_and_none_is_left_for_typer_to_derive():
    """Some versions of typer derive --HOST from the value's name."""
    names = {}
    for command in (app.registered_callback, *app.registered_commands):
        for parameter, annotation in command.callback.__annotations__.items():
            for option in typing.get_args(annotation):
                if isinstance(option, OptionInfo):
                    # Inside Annotated, the first spelling lands in `default`.
                    names[command.name or command.callback.__name__, parameter] = option.default
    assert {key: name for key, name in names.items() if not (isinstance(name, str) and name.startswith("-"))} == {}
    assert [names["serve", name] for name in ("host", "port", "scheduler")] == ["--host", "--port", "--scheduler"]
    assert names["convert", "max_bond"] == "--max-bond"
