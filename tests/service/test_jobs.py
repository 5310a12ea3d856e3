import errno
import json
import os
import shutil
import signal
import sqlite3
from contextlib import closing

import psutil
import pytest

import opsvc
from opsvc.service.jobs import MOST_DEATHS
from opsvc.service.store import DiskFullError, Store
from opsvc.workers.orders import Answer, Order
from tests.servers import PYRAZINE, Server, endless, slow, until
from tests.service.test_routes import problem
from tests.support import ROOT, op_text, run

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("route", "request_", "headers"),
    [
        ("/v1/smi", {"op": PYRAZINE}, {}),
        ("/v1/convert", {"op": PYRAZINE, "to": "npz"}, {}),
        ("/v1/convert", {"op": PYRAZINE, "to": "op"}, {"Accept": "text/plain"}),
        ("/v1/compress", {"op": op_text("w | q")}, {}),
    ],
)
def test_a_result_is_what_the_direct_call_gives(server, route, request_, headers):
    direct, job = server.http.post(route, json=request_, headers=headers), server.submit(route, request_, **headers)
    status = server.reaches(job, "done", "failed")
    result = server.http.get(f"{job}/result")
    assert (result.status_code, result.headers["content-type"], result.content) == (
        direct.status_code,
        direct.headers["content-type"],
        direct.content,
    )
    assert status.get("problem") == (None if direct.is_success else direct.json())
    assert len(status["id"]) == 32


def test_progress_and_cancelling(server):
    running, queued = server.submit("/v1/smi", endless()), server.submit("/v1/smi", {"op": PYRAZINE})
    until(lambda: server.http.get(running).json()["progress"]["fraction"] > 0, "progress")
    worker = server.working()
    assert server.http.get(queued).json()["status"] == "queued"
    assert server.http.post("/v1/smi", json={"op": PYRAZINE}).status_code == 200  # jobs leave a worker free
    problem(server.http.get(f"{running}/result"), 409, "unfinished")
    assert server.http.delete(running).json()["status"] == "cancelled"
    problem(server.http.get(running), 404, "not-found")
    until(lambda: not worker.is_running(), "the worker's end")
    server.reaches(queued, "done")


@pytest.mark.parametrize("whole", [True, False], ids=["all processes", "the main process"])
def test_accepted_jobs_survive_sigkill(tmp_path, server, whole):
    requests = [slow(), *({"op": PYRAZINE, "points": points} for points in (3, 4, 5))]
    with Server(tmp_path) as first:
        done = first.submit("/v1/smi", requests[1])
        first.reaches(done, "done")
        jobs = [first.submit("/v1/smi", request) for request in requests]
        first.reaches(jobs[0], "running")
        assert first.http.get(jobs[-1]).json()["status"] == "queued"
        children = psutil.Process(first.process.pid).children(recursive=True)
        first.kill() if whole else first.process.kill()
        until(
            lambda: not any(child.is_running() and child.status() != "zombie" for child in children), "the workers' end"
        )
    with Server(tmp_path) as second:
        for job, request in zip([done, *jobs], [requests[1], *requests]):
            second.reaches(job, "done")
            assert second.http.get(f"{job}/result").content == server.http.post("/v1/smi", json=request).content


def test_sigterm_puts_a_running_job_back(tmp_path):
    with Server(tmp_path) as server:
        server.reaches(server.submit("/v1/smi", endless()), "running")
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(20) == 0
    with closing(sqlite3.connect(tmp_path / "store/jobs.sqlite")) as db:
        assert db.execute("SELECT status, starts FROM jobs").fetchall() == [("queued", 0)]


def test_a_job_that_keeps_killing_its_worker_fails_for_good(server):
    job = server.submit("/v1/smi", endless())
    for _ in range(MOST_DEATHS):
        worker = server.working()
        worker.kill()
        until(lambda: not worker.is_running(), "its end")  # noqa: B023
    assert server.reaches(job, "failed")["problem"]["code"] == "crash"


def test_expiry_size_and_a_second_service(tmp_path):
    with Server(tmp_path, job_ttl=2, store_size="20kB") as server:
        second = run("serve", "--port", 0, OPSVC_DATA_DIR=str(tmp_path / "store"))
        assert second.returncode == 1 and "another opsvc service" in second.stderr
        job = server.submit("/v1/smi", {"op": PYRAZINE})
        problem(
            server.http.post("/v1/smi", json={"op": PYRAZINE * 10}, headers={"Prefer": "respond-async"}),
            507,
            "store-full",
        )
        assert "expires" in server.reaches(job, "done")
        assert (
            server.reaches(server.submit("/v1/compress", {"op": PYRAZINE}), "failed")["problem"]["code"] == "store-full"
        )
        until(
            lambda: server.http.get(job).status_code == 404 and not list((tmp_path / "store").glob("*.result")),
            "expiry",
        )


def test_a_full_disk_refuses_new_jobs_and_damages_no_old_one(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    order, answer = Order("smi", "", False, b"{}"), Answer(200, "application/json", b"[1]")
    with closing(Store(tmp_path, 10**6, 100)) as store:
        done, queued = store.add(order), store.add(order)
        store.finish(store.claim(), answer)
        before = sorted(tmp_path.iterdir())
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full)
            for action in (lambda: store.add(order), lambda: store.finish(queued, answer)):
                with pytest.raises(DiskFullError, match="No space left"):
                    action()
        store._db.execute("PRAGMA max_page_count = 1")  # SQLite's own way to a full disk
        with pytest.raises(DiskFullError, match="full"):
            store.add(Order("smi", "x" * 50_000, False, b"{}"))
        assert sorted(tmp_path.iterdir()) == before
        assert (store.answer(store.get(done.id)), store.order(store.claim())) == (answer, order)


def test_a_store_of_schema_1_opens_whole(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/store-1", tmp_path / "store")
    with closing(sqlite3.connect(tmp_path / "store/jobs.sqlite")) as db:
        jobs = dict(db.execute("SELECT status, id FROM jobs"))
    stored = (tmp_path / f"store/{jobs['done']}.result").read_bytes()
    with Server(tmp_path, job_ttl=1e9) as server:
        assert server.http.get(f"/v1/jobs/{jobs['done']}/result").content == stored
        assert server.reaches(f"/v1/jobs/{jobs['failed']}", "failed")["problem"]["line"] == 3
        server.reaches(f"/v1/jobs/{jobs['queued']}", "done")
        assert server.http.get(f"/v1/jobs/{jobs['queued']}/result").json()["rms"] == pytest.approx(
            json.loads(stored)["rms"]
        )


def test_a_newer_store_is_refused_untouched(tmp_path):
    with closing(sqlite3.connect(tmp_path / "jobs.sqlite")) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(opsvc.OpsvcError, match="newer opsvc"):
        Store(tmp_path, 1, 1)
