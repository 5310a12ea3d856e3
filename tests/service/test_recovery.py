"""The pool gets its workers back, and says so while it cannot."""

import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.servers import PYRAZINE, Server, endless, until
from tests.service.test_isolation import opened, small
from tests.service.test_routes import problem

pytestmark = pytest.mark.slow

# Each new worker runs the main script's top level, so a file can keep workers from starting.
FRAGILE = """import os
from opsvc.cli import main
if __name__ == '__main__':
    main()
elif os.path.exists('broken'):
    os._exit(1)
"""


@pytest.mark.parametrize("removed", ["*", "*/*"], ids=["folder", "socket"])
def test_a_clean_up_of_tmpdir_costs_no_worker(tmp_path, monkeypatch, removed):
    with tempfile.TemporaryDirectory() as temporary:  # tmp_path may be too long for a socket
        monkeypatch.setenv("TMPDIR", temporary)
        with Server(tmp_path) as server:
            (path,) = Path(temporary).glob(removed)
            (shutil.rmtree if path.is_dir() else Path.unlink)(path)
            old = server.workers()
            with opened(server, endless()), opened(server, endless()):
                until(lambda: server.figure("opsvc_workers_busy") == 2, "both requests")
            until(lambda: server.figure("opsvc_workers_busy") == 0, "replacements", 30)
            assert small(server).status_code == server.http.get("/health").status_code == 200
            until(lambda: not any(process.is_running() for process in old), "the old workers' end")
            server.process.terminate()
            assert server.process.wait(60) == 0
        assert not list(Path(temporary).iterdir())
    assert "Traceback" not in server.log.read_text()


def test_nor_does_the_loss_of_the_current_folder_and_the_fork_server(tmp_path):
    with Server(tmp_path / "gone", data_dir=tmp_path / "store", workers=1) as server:
        shutil.rmtree(tmp_path / "gone")
        (old,) = server.workers()
        old.parent().kill()
        until(lambda: server.figure("opsvc_workers_replaced") == 1, "the loss to be noticed", 30)
        assert small(server).status_code == 200


def test_without_workers_health_fails_and_requests_are_refused_until_they_are_back(tmp_path):
    (tmp_path / "main").write_text(FRAGILE)
    with Server(tmp_path, [sys.executable, tmp_path / "main"], workers=1) as server, ThreadPoolExecutor() as threads:
        with opened(server, endless()):
            server.working()
            waiting = threads.submit(small, server)
            until(lambda: server.figure("opsvc_requests_admitted") == 2, "both requests")
            (tmp_path / "broken").touch()
        for refused in (waiting.result(60), small(server), server.http.get("/health")):
            assert "no workers" in problem(refused, 503, "unavailable")["detail"]
            assert int(refused.headers["retry-after"]) > 0
        job = server.submit("/v1/smi", {"op": PYRAZINE})
        (tmp_path / "broken").unlink()
        assert server.reaches(job, "done", "failed")["status"] == "done"
        assert small(server).status_code == server.http.get("/health").status_code == 200
        assert server.log.read_text().count("cannot be started") == 1
        (tmp_path / "broken").touch()
        server.workers()[0].kill()
        until(lambda: server.http.get("/health").status_code == 503, "the death of an idle worker to show", 30)


def test_the_wait_for_a_worker_is_bounded_and_a_busy_service_is_healthy(tmp_path):
    with Server(tmp_path, workers=1, queue_timeout=0.3) as server:
        server.workers()[0].suspend()
        with opened(server, endless()):
            until(lambda: server.figure("opsvc_workers_busy") == 1, "the first request")
            refused = small(server)
            assert "within 0.3 s" in problem(refused, 503, "busy")["detail"]
            assert int(refused.headers["retry-after"]) > 0
            assert server.http.get("/health").status_code == 200
        assert {server.http.get("/health").status_code for _ in range(50)} == {200}  # during the replacement
