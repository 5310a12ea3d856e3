"""One Dask worker against two, each with one thread."""

from __future__ import annotations

import os
import pickle
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

from benchmarks import inputs
from benchmarks.harness import OPSVC, Row, process, seconds
from opsvc import tasks
from opsvc.base.options import InputOptions
from opsvc.engine.information import on_threads
from opsvc.tasks.smi import SmiOptions
from tests import servers

_NETWORK = 1.25e9  # bytes a second: 10 Gbit/s
_FILES = 24


def _shares(path: Path) -> tuple[float, float, int, int]:
    """On one thread: the seconds outside the pairs and inside them, the blocks, and the bytes that a worker needs."""
    found = []

    def spread(route):
        blocks = route.blocks()
        middle = time.perf_counter()
        size = len(pickle.dumps(route, protocol=5))
        before = time.perf_counter()
        values = list(on_threads(route))
        found.extend([time.perf_counter() - before, before - middle, len(blocks), size])
        return values

    with mock.patch.dict(os.environ, OPSVC_THREADS="1"):
        start = time.perf_counter()
        tasks.run(tasks.Task(tasks.Input.from_disk(path, None, InputOptions()), SmiOptions()), spread)
        return time.perf_counter() - start - found[0] - found[1], found[0], found[2], found[3]


def _cpu_seconds(batch: list[object], server_ids: list[int]) -> np.ndarray:
    """Those that the scheduler, the workers together, and the client spend on a command."""

    def so_far() -> np.ndarray:
        scheduler, *workers = (sum(psutil.Process(pid).cpu_times()[:2]) for pid in server_ids)
        return np.array([scheduler, sum(workers), sum(psutil.Process().cpu_times()[2:4])])

    before = so_far()
    process(*batch)
    return so_far() - before


def _batch_estimate(command: list[object], files: list[Path], server_ids: list[int]) -> Row:
    """From the CPU time that further files add in each process, which does not depend on how few cores they share."""
    few, many = (_cpu_seconds([*command, *some], server_ids) for some in (files[:4], files))
    scheduler, worker, client = (many - few) / (len(files) - 4)
    rates = [1 / max(worker / count, scheduler, client) for count in (16, 64)]
    measured = f"CPU a file: worker {seconds(worker)}, scheduler {seconds(scheduler)}, client {seconds(client)}"
    return Row("*estimate* for 16 and 64 workers", f"{rates[0]:.0f} and {rates[1]:.0f} files a second", measured)


def rows(folder: Path) -> Iterator[Row]:
    files = [folder / f"scan{seed}.op" for seed in range(_FILES)]
    for seed, path in enumerate(files):
        path.write_text(inputs.force_field(48, 60_000, seed=seed))
    large = {
        "1,000 modes, 100,000 terms": inputs.force_field(1000, 100_000),
        "100 modes, 1,000,000 terms": inputs.force_field(100, 1_000_000),
    }
    work = {f"A batch of {_FILES} SMIs, 60,000 terms each": [*files, "--out-dir", folder / "out"]}
    for number, (name, text) in enumerate(large.items()):
        (folder / f"large{number}.op").write_text(text)
        work[f"One SMI: {name}"] = [folder / f"large{number}.op"]

    port, times = servers.free_port(), {name: [] for name in work}
    with ExitStack() as stack:
        server_ids = [stack.enter_context(servers.scheduler(folder, port)).process.pid]
        for worker in "ab":
            server_ids.append(stack.enter_context(servers.worker(folder, port, worker)).process.pid)
            command = [*OPSVC, "smi", "--scheduler", f"tcp://127.0.0.1:{port}"]
            process(*command, *files[:4], "--out-dir", folder / "out")  # the workers import opsvc
            for name, arguments in work.items():
                times[name].append(process(*command, *arguments)[0])
        batch_estimate = _batch_estimate([*command, "--out-dir", folder / "out"], files, server_ids)
    for name, (one, two) in times.items():
        yield Row(name, f"two workers {seconds(two)}", f"one worker {seconds(one)}", f"{one / two:.2f} × faster")
        if name.startswith("One"):
            serial, pairs, blocks, size = _shares(work[name][0])
            # The first worker sends the tensor to the others; those that have it pass it on, but that is not counted.
            estimates = [serial + pairs / min(n, blocks) + (n - 1) * size / _NETWORK for n in (16, 64)]
            measured = (
                f"serial share {serial / (serial + pairs):.0%} of {seconds(serial + pairs)}, "
                f"{size / 1e6:.0f} MB to each worker"
            )
            yield Row("*estimate* for 16 and 64 workers", " and ".join(map(seconds, estimates)), measured)
        else:
            yield batch_estimate
