"""The service under load, on loopback."""

from __future__ import annotations

import collections
import gc
import json
import multiprocessing
import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.queues import Queue
from multiprocessing.synchronize import Event
from pathlib import Path

import httpx
import psutil

import opsvc
from benchmarks import inputs
from benchmarks.harness import ROOT, Row, best, seconds
from tests.servers import Server

_CLIENTS, _REQUESTS, _ROUNDS = 16, 400, 3


def _watch_health(url: str, stop: Event, results: Queue) -> None:
    """In a process of its own, so that the clients' threads do not delay it."""
    gc.disable()  # its own pauses are not the service's
    times = []
    with httpx.Client(trust_env=False) as http:
        http.get(f"{url}/health")
        while not stop.wait(0.02) and len(times) < 50_000:
            start = time.perf_counter()
            http.get(f"{url}/health").raise_for_status()
            times.append(time.perf_counter() - start)
    results.put(times)


def _memory(server: Server) -> float:
    main = psutil.Process(server.process.pid)
    return sum(process.memory_info().rss for process in [main, *main.children(recursive=True)]) / 1e6


def rows(folder: Path) -> Iterator[Row]:
    pyrazine = ROOT / "samples/pyrazine24.op"
    texts = {"small": pyrazine.read_text(), "large": inputs.force_field(48, 30_000)}
    bodies = {kind: json.dumps({"op": text}).encode() for kind, text in texts.items()}
    bodies |= {"broken": bodies["small"].replace(b"|2 KE", b"|2 EK"), "cut off": bodies["large"][:50_000]}
    wanted = {}
    for kind, text in texts.items():
        (folder / "h.op").write_text(text)
        opsvc.save(opsvc.smi(opsvc.load(folder / "h.op")), folder / "h.json")
        wanted[kind] = (folder / "h.json").read_bytes()

    with Server(folder) as server:

        def ask(kind: str) -> str:
            answer = server.http.post("/v1/smi", content=bodies[kind], headers={"Content-Type": "application/json"})
            if answer.status_code == 503:
                return "503"
            if kind in wanted:
                return "right answers" if answer.content == wanted[kind] else "lost"
            return "right errors" if answer.status_code == 422 and answer.json()["line"] else "lost"

        remote, local = best(lambda: ask("small"), 40), best(lambda: opsvc.smi(opsvc.load(pyrazine)), 40)
        yield Row(
            "A warm pyrazine SMI",
            seconds(remote),
            f"in-process {seconds(local)}",
            f"{remote / local:.2f} ×",
            "≤ 2",
            remote <= 2 * local,
        )

        context = multiprocessing.get_context("spawn")
        stop, results = context.Event(), context.Queue()
        watcher = context.Process(target=_watch_health, args=(server.url, stop, results), daemon=True)
        watcher.start()
        outcomes, memory, start = collections.Counter(), [], time.perf_counter()
        with ThreadPoolExecutor(_CLIENTS) as threads:
            for seed in range(_ROUNDS):
                outcomes.update(
                    threads.map(ask, random.Random(seed).choices(list(bodies), [70, 5, 15, 10], k=_REQUESTS))
                )
                memory.append(_memory(server))
        took = time.perf_counter() - start
        stop.set()
        health = sorted(results.get(timeout=30))
    counts = ", ".join(f"{count} {what}" for what, count in outcomes.most_common())
    yield Row(
        f"{_ROUNDS * _REQUESTS:,} requests from {_CLIENTS} clients, in {took:.0f} s",
        counts,
        target="none lost",
        met=not outcomes["lost"],
    )
    yield Row(
        f"`/health` meanwhile, {len(health)} times",
        f"slowest {seconds(health[-1])}",
        f"median {seconds(health[len(health) // 2])}",
        "",
        "≤ 100 ms",
        health[-1] <= 0.1,
    )
    yield Row(
        "Memory of all its processes at the end",
        f"{memory[-1]:.0f} MB",
        f"after {_REQUESTS} requests {memory[0]:.0f} MB",
        f"{memory[-1] / memory[0]:.2f} ×",
        "≤ 1.1",
        memory[-1] <= 1.1 * memory[0],
    )
