"""The commands and their flags."""

# No `from __future__ import annotations`: typer reads these annotations when the program runs.
import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from opsvc.base import resources
from opsvc.base.options import InputOptions
from opsvc.cli.flags import flag, flags_of
from opsvc.cli.help import CommandWithExamples
from opsvc.cli.running import run_command
from opsvc.errors import InputError, Message, OpsvcError, OptionError
from opsvc.formats import output
from opsvc.tasks import COMMANDS
from opsvc.tasks.command import Command
from opsvc.version import __version__

app = typer.Typer(
    help="Check Hamiltonians from MCTDH and other programs, see which modes they couple, make them smaller, and take "
    "them to other codes. Each command's --help has examples.",
    rich_markup_mode=None,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


@contextmanager
def _reported() -> Iterator[None]:
    try:
        yield
    except OpsvcError as error:
        print(error, file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, OptionError) else 1) from None
    except MemoryError:
        print(Message("this machine ran out of memory", "Use fewer terms, modes or grid points."), file=sys.stderr)
        raise typer.Exit(1) from None


def _show_version(asked: bool) -> None:
    if asked:
        print(f"opsvc {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _add(command: Command[Any, Any]) -> None:
    def run(**values: Any) -> None:
        with _reported():
            raise typer.Exit(run_command(command, values))

    files = typer.Argument(
        metavar="FILE...",
        help="An .op, an .inp, a run directory or its oper; a file of Gaussian, ORCA, SHARC, MidasCpp, SINDO, VHCI "
        "or QCMaquis; a JSON document or an .npz; or - for standard input.",
    )
    inputs, outputs, places = ({"rich_help_panel": name} for name in ("Input", "Output", "Where the work runs"))
    parameters = [
        inspect.Parameter("files", inspect.Parameter.KEYWORD_ONLY, annotation=Annotated[list[str], files]),
        *flags_of(command.options),
        flag("inp", str, "--inp", metavar="FILE", help="An .inp: bases, active modes and overrides.", **inputs),
        *flags_of(InputOptions, "Input"),
        flag("out", Path, "-o", "--output", metavar="OUT", help=f"Write {', '.join(command.extensions)}.", **outputs),
        flag("out_dir", Path, "--out-dir", metavar="DIR", help="Write one result for each FILE here.", **outputs),
        flag("json", bool, "--json", help="Print the document, and nothing else.", **outputs),
        flag("server", str, "--server", metavar="URL", help="An opsvc service; its token is OPSVC_TOKEN.", **places),
        flag(
            "scheduler", str, "--scheduler", metavar="ADDRESS", help="A Dask scheduler; or OPSVC_SCHEDULER.", **places
        ),
    ]
    if command.takes_other:
        other = typer.Argument(
            metavar="OTHER", help="The second operator. Input options apply to it too, where they can."
        )
        parameters.insert(
            1, inspect.Parameter("other", inspect.Parameter.KEYWORD_ONLY, annotation=Annotated[str, other])
        )
        parameters.append(flag("other_inp", str, "--other-inp", metavar="FILE", help="An .inp for OTHER.", **inputs))
    if command.plot is not None:
        parameters.append(flag("plot", Path, "--plot", metavar="OUT", help="Draw it: .png, .svg or .pdf.", **outputs))
        parameters += flags_of(command.plot, "Output")
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    examples = "\n".join(f"opsvc {command.name} {arguments}" for arguments in command.usage)
    app.command(
        command.name, cls=CommandWithExamples, help=command.purpose, short_help=command.purpose, epilog=examples
    )(run)


for _command in COMMANDS.values():
    _add(_command)


@app.command(cls=CommandWithExamples, epilog="opsvc serve --port 8080")
def serve(
    host: Annotated[
        str | None,
        typer.Option("--host", metavar="HOST", help="The address to listen on. Default: 127.0.0.1, or OPSVC_HOST."),
    ] = None,
    port: Annotated[int | None, typer.Option("--port", metavar="PORT", help="Default: 8000, or OPSVC_PORT.")] = None,
    scheduler: Annotated[
        str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run jobs on this Dask scheduler.")
    ] = None,
) -> None:
    """Run the HTTP service, with its page. OPSVC_* variables hold its other settings."""
    from opsvc.service.server import run_server

    with _reported():
        run_server(host=host, port=port, scheduler=scheduler)


@app.command(cls=CommandWithExamples, epilog="opsvc samples tour")
def samples(folder: Annotated[Path, typer.Argument(metavar="DIR", help="It is made if it is not there.")]) -> None:
    """Write the sample operator files into DIR."""
    with _reported():
        output.make_folder(folder)
        contents = {folder / name: path.read_bytes() for name, path in resources.samples().items()}
        for path, content in contents.items():
            if path.is_file() and path.read_bytes() != content:
                raise InputError(
                    Message(
                        "this file differs from the sample, so nothing is written", "Choose another folder.", str(path)
                    )
                )
        output.write_files(contents)
    print(*contents, sep="\n")
