"""The job store on a real file system of 2 MB."""

import errno
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from itertools import count

import pytest

import opsvc
from opsvc.service.store import DiskFullError, Store
from opsvc.workers.orders import Answer, Order
from tests.servers import PYRAZINE, Server, slow, until
from tests.service.test_routes import problem
from tests.support import need

pytestmark = pytest.mark.slow

SMALL = {"op": PYRAZINE, "points": 3}
LARGE = {"op": PYRAZINE, "points": 30, "to": "npz"}  # its result has about 0.5 MB
ORDER, ANSWER = Order("smi", "", False, b"{}"), Answer(200, "application/json", b"[1]")


@pytest.fixture
def disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    mounted = False
    with suppress(FileNotFoundError):
        command = ["mount", "-t", "tmpfs", "-o", "size=2m,nr_inodes=200", "tmpfs", folder]
        mounted = subprocess.run(command, capture_output=True).returncode == 0
    need(mounted, "the right to mount a tmpfs")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def fill(disk, leave=0):
    with (disk / "filler").open("ab", buffering=0) as stream:
        with pytest.raises(OSError, match="No space"):
            while True:
                stream.write(bytes(4096))
        stream.truncate(stream.tell() - leave)


def use_up_inodes(disk):
    for number in count():
        try:
            (disk / f"empty-{number}").touch()
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            return


def waits_for_room(server, job):
    return until(
        lambda: "Waiting for room" in (found := server.http.get(job).json())["progress"]["stage"] and found,
        "word of the full disk",
    )


@pytest.mark.parametrize("ending", ["stopped", "killed, with no spare"])
def test_a_service_restarts_on_a_full_disk_and_loses_no_job(tmp_path, disk, ending):
    with Server(tmp_path, data_dir=disk / "store", workers=2) as first:
        done = first.submit("/v1/smi", SMALL)
        first.reaches(done, "done")
        result = first.http.get(f"{done}/result").content
        running, queued = first.submit("/v1/smi", slow(1200)), first.submit("/v1/smi", SMALL)
        first.reaches(running, "running")
        fill(disk)
        if ending == "stopped":
            first.process.send_signal(signal.SIGTERM)
            assert first.process.wait(30) == 0
    if ending != "stopped":
        (disk / "store/jobs.spare").unlink(missing_ok=True)
    for path in [*disk.glob("store/*.progress"), *disk.glob("store/*.draft")]:
        path.unlink()
    fill(disk)
    with Server(tmp_path, data_dir=disk / "store", workers=2) as second:
        assert second.http.get(f"{done}/result").content == result
        assert [waits_for_room(second, job)["status"] for job in (running, queued)] == ["queued", "queued"]
        problem(second.http.post("/v1/smi", json=SMALL, headers={"Prefer": "respond-async"}), 507, "store-full")
        assert second.http.delete(done).status_code == 200
        problem(second.http.get(done), 404, "not-found")
        (disk / "filler").unlink()
        second.reaches(running, "running", "done")
        assert second.http.delete(running).status_code == 200
        second.reaches(queued, "done")
        assert second.http.get(f"{queued}/result").content == result


def test_a_result_that_does_not_fit_lets_the_next_job_run_and_is_stored_when_there_is_room(tmp_path, disk):
    with Server(tmp_path, data_dir=disk / "store", workers=2) as server:
        fill(disk, leave=100_000)
        large, small = server.submit("/v1/convert", LARGE), server.submit("/v1/smi", SMALL)
        waits_for_room(server, large)
        server.reaches(small, "done")
        assert waits_for_room(server, large)["status"] == "running"
        (disk / "filler").unlink()
        assert server.reaches(large, "done", "failed")["status"] == "done"
        assert server.http.get(f"{large}/result").content == server.http.post("/v1/convert", json=LARGE).content


def test_a_result_that_never_fits_fails_its_job(tmp_path, disk):
    script = "from opsvc.service import jobs, server; jobs.RESULT_WAIT_SECONDS = 2; server.run_server()"
    with Server(tmp_path, [sys.executable, "-c", script], data_dir=disk / "store", workers=2) as server:
        fill(disk, leave=100_000)
        job = server.submit("/v1/convert", LARGE)
        waits_for_room(server, job)
        fill(disk)
        assert "could not be kept: the job store's disk is full" in server.reaches(job, "failed")["problem"]["detail"]
        problem(server.http.get(f"{job}/result"), 507, "store-full")


@pytest.mark.parametrize("has_spare", [True, False])
def test_a_deletion_on_a_full_disk_succeeds_and_lasts(disk, has_spare):
    with closing(Store(disk / "store", 10**6, 100)) as store:
        gone, kept, queued = (store.add(ORDER) for _ in range(3))
        store.finish(store.claim(), ANSWER)
        store.finish(store.claim(), ANSWER)
        if not has_spare:
            (disk / "store/jobs.spare").unlink(missing_ok=True)
        for job in (gone, queued):
            fill(disk)
            store.remove(job.id)
            assert store.get(job.id) is None
    for make_room in (lambda: fill(disk), (disk / "filler").unlink):
        make_room()
        with closing(Store(disk / "store", 10**6, 100)) as store:
            assert (store.get(gone.id), store.get(queued.id), store.answer(store.get(kept.id))) == (None, None, ANSWER)
    with closing(sqlite3.connect(disk / "store/jobs.sqlite")) as db:
        assert db.execute("SELECT id FROM jobs").fetchall() == [(kept.id,)]
    assert {path.name for path in disk.glob("store/*") if path.stem != "jobs"} == {f"{kept.id}.result"}


def test_a_deletion_that_is_refused_removes_nothing(disk):
    with closing(Store(disk / "store", 10**6, 100)) as store:
        job = store.add(ORDER)
        store.finish(store.claim(), ANSWER)
        (disk / "store/jobs.spare").unlink(missing_ok=True)
        use_up_inodes(disk)
        with pytest.raises(DiskFullError):
            store.remove(job.id)
        assert store.answer(store.get(job.id)) == ANSWER


def test_a_new_store_on_a_full_disk_asks_for_room(disk):
    fill(disk)
    with pytest.raises(opsvc.OpsvcError, match="Make room on that disk"):
        Store(disk / "store", 10**6, 100)
    (disk / "filler").unlink()
    with closing(Store(disk / "store", 10**6, 100)) as store:
        assert store.order(store.add(ORDER)) == ORDER
