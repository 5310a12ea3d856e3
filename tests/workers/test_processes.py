"""The workers of a batch share the memory budget."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from unittest.mock import Mock

import pytest

import opsvc
from opsvc import tasks
from opsvc.base.limits import Cost
from opsvc.errors import WorkLimitError
from opsvc.workers import processes
from tests.support import op_text, run


def test_a_file_beyond_its_share_runs_alone_and_one_beyond_the_budget_is_refused(monkeypatch):
    """On threads, and with tasks that are no more than the GB that they need."""
    monkeypatch.setenv("OPSVC_THREADS", "2")
    monkeypatch.setenv("OPSVC_MAX_MEMORY", "8")
    in_use, totals = [], []

    def work(gigabytes):
        Cost(0, gigabytes * 1e9).check("the work", "")
        in_use.append(gigabytes)
        totals.append(sum(in_use))
        time.sleep(0.05)
        in_use.remove(gigabytes)
        return gigabytes

    with ThreadPoolExecutor(2) as threads:
        pool = Mock(schedule=lambda function, arguments: threads.submit(function, *arguments))
        monkeypatch.setattr(processes, "start_pool", lambda *_: pool)
        monkeypatch.setattr(tasks, "run", work)
        *done, refused = processes.run_batch([partial(int, need) for need in (7, 6, 4, 4, 3, 8, 9)])
    assert done == [7, 6, 4, 4, 3, 8] and max(totals) == 8
    assert isinstance(refused, WorkLimitError) and "8 GB" in str(refused)


@pytest.mark.slow
def test_a_file_that_needs_more_than_its_share_gives_the_result_that_it_gives_alone(tmp_path, monkeypatch):
    for name in "ab":
        (tmp_path / f"{name}.op").write_text(op_text("1.0 | KE\n0.5 | q^2"))
    flags, settings = ["--points", 200, "--count", 1], {"cwd": tmp_path, "OPSVC_THREADS": "2"}
    operator = opsvc.load(tmp_path / "a.op", points=200)
    for doublings in range(20):  # to the first budget that will do, half of which will not
        monkeypatch.setenv("OPSVC_MAX_MEMORY", str(1e-5 * 2**doublings))
        with suppress(WorkLimitError):
            opsvc.levels(operator, count=1)
            break
    assert doublings > 0
    alone = run("levels", "a.op", *flags, "--json", **settings).stdout
    assert run("levels", "a.op", "b.op", *flags, "--out-dir", "out", **settings).returncode == 0
    assert (tmp_path / "out/a.json").read_text() == alone
    assert json.loads((tmp_path / "out/b.json").read_text())["levels"] == pytest.approx([0.5], rel=1e-10)
