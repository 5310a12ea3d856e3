"""Carrying out a plan: the work where it was asked for, then the files, the warnings and the summary."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from opsvc import tasks
from opsvc.base import progress
from opsvc.cli.plan import Item, Plan, make_plan
from opsvc.cli.terminal import Terminal
from opsvc.errors import OpsvcError, printable
from opsvc.formats import originals, output
from opsvc.operators.results import Result
from opsvc.tasks.command import Command
from opsvc.workers.batch import Outcome


def run_command(command: Command[Any, Any], values: Mapping[str, Any]) -> int:
    plan, terminal = make_plan(command, values), Terminal()
    return terminal.run(lambda: _carry_out(plan, terminal))


def _outcomes(plan: Plan, terminal: Terminal) -> Iterator[Outcome]:
    planned = [item.task for item in plan.items]
    if plan.server:
        from opsvc.client import Client

        with Client(plan.server) as client:
            terminal.on_interrupt = client._service.cancel_jobs
            yield from client._service.run_batch(planned)
    elif plan.scheduler:
        from opsvc.workers.cluster import Cluster

        with closing(Cluster(plan.scheduler)) as cluster:
            yield from cluster.run_batch(planned)
    elif len(planned) > 1:
        from opsvc.workers.processes import run_batch

        yield from run_batch(planned)
    else:
        yield tasks.run(planned[0](), saved_will_do=plan.plot is not None)


def _carry_out(plan: Plan, terminal: Terminal) -> int:
    failures: list[OpsvcError] = []
    several = len(plan.items) > 1
    for done, outcome in enumerate(_outcomes(plan, terminal)):
        item = plan.items[done]
        try:
            if isinstance(outcome, OpsvcError):
                raise outcome
            _deliver(outcome, item, plan, terminal)
        except OpsvcError as error:
            if not several:
                raise
            failures.append(error)
            with terminal.speaking():
                print("" if error.file == item.name else f"{printable(item.name)}:\n", error, sep="", file=sys.stderr)
        if several:
            progress.report("Files", (done + 1) / len(plan.items))
    if failures:
        with terminal.speaking():
            print(f"{len(failures)} of {len(plan.items)} files failed", file=sys.stderr)
    return int(bool(failures))


def _deliver(result: Result, item: Item, plan: Plan, terminal: Terminal) -> None:
    """Everything is rendered before anything is written, so that a failure leaves no file."""
    files: dict[Path, bytes] = {}
    saved = result
    if item.out is not None:
        saved, files = tasks.files_of(result, item.out, item.options.target())
    if plan.plot is not None:
        from opsvc import plots

        files[plan.plot] = plots.rendered(plots.draw(result, **dict(plan.plot_options)), plan.plot)
    document = b""
    if plan.json:
        from opsvc.formats.documents.encoding import encode

        document = files[item.out] if item.out and item.out.suffix.lower() == ".json" else encode(result)
    copies = originals.copies(files, lambda: plan.sources)
    with terminal.speaking():
        output.write_files(files, copies)
        for path, copy in copies.items():
            print(printable(f"{path}: warning: {originals.warning(copy)}"), file=sys.stderr)
        for warning in saved.warnings:
            print(f"{printable(item.name)}: warning: {warning}", file=sys.stderr)
    with terminal.speaking(interruptible=True):
        if plan.json:
            sys.stdout.buffer.write(document)
        elif len(plan.items) > 1:
            print(printable(f"{item.name} -> {item.out}"))
        else:
            from opsvc.cli.summaries import show

            show(plan.command.summary(result), result, saved, list(files))
        sys.stdout.flush()
