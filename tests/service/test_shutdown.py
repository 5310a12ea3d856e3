"""Nothing holds a service that was told to stop. A suspended worker stands for work that does not end."""

import json
import re
import signal
import socket
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import psutil
import pytest

from opsvc.service import server as serving
from opsvc.service.settings import Settings
from tests.servers import Server, endless, until
from tests.service.test_isolation import opened, small
from tests.service.test_routes import problem
from tests.support import ROOT, op_text

pytestmark = pytest.mark.slow


def connected(server):
    connection = socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.settimeout(30)
    connection.connect(("127.0.0.1", httpx.URL(server.url).port))
    return connection


def ends(server, status=0):
    assert server.process.wait(30) == status
    assert "Traceback" not in server.log.read_text()


def test_waiting_requests_and_uploads_are_refused_while_the_running_one_goes_on(tmp_path):
    with ThreadPoolExecutor() as threads, Server(tmp_path, workers=1) as server, connected(server) as upload:
        (worker,) = server.workers()
        worker.suspend()
        running = threads.submit(small, server)
        until(lambda: server.figure("opsvc_workers_busy") == 1, "the first request")
        waiting = threads.submit(small, server)
        upload.sendall(b"POST /v1/smi HTTP/1.1\r\nHost: x\r\nContent-Length: 100\r\n\r\n{")
        until(lambda: server.figure("opsvc_requests_admitted") == 3, "all three")
        server.process.terminate()
        assert "stopping" in problem(waiting.result(30), 503, "unavailable")["detail"]
        assert int(waiting.result().headers["retry-after"]) > 0
        assert upload.recv(100).startswith(b"HTTP/1.1 503")
        worker.resume()
        assert running.result().json()["format"] == "opsvc.smi"
        ends(server)


def test_a_request_that_outlasts_the_bound_is_refused(tmp_path):
    with ThreadPoolExecutor() as threads, Server(tmp_path, workers=1, stop_timeout=0.5) as server:
        (worker,) = server.workers()
        worker.suspend()
        running = threads.submit(small, server)
        until(lambda: server.figure("opsvc_workers_busy") == 1, "the request")
        server.process.terminate()
        problem(running.result(30), 503, "unavailable")
        ends(server)
        assert not worker.is_running()


@pytest.mark.parametrize("bound", [0, 300], ids=["at the bound", "long before it"])
def test_a_client_that_stops_reading_is_dropped(tmp_path, bound):
    body = json.dumps({"op": op_text("1 | KE"), "basis": {"x": "sin 1000 0 1"}}).encode()
    with Server(tmp_path, workers=1, stop_timeout=bound) as server, connected(server) as deaf:
        deaf.sendall(b"POST /v1/compress HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))
        assert int(re.search(rb"content-length: (\d+)", deaf.recv(1000))[1]) > 8e6  # more than the kernel holds
        server.process.terminate()
        ends(server)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_jobs_go_back_at_the_first_signal_and_the_second_ends_it(tmp_path, number):
    def statuses():
        with closing(sqlite3.connect(tmp_path / "store/jobs.sqlite")) as store:
            return store.execute("SELECT status FROM jobs").fetchall()

    with Server(tmp_path) as server:
        for worker in server.workers():
            worker.suspend()
        children = psutil.Process(server.process.pid).children(recursive=True)
        server.reaches(server.submit("/v1/smi", endless()), "running")
        with opened(server, endless()):
            until(lambda: server.figure("opsvc_workers_busy") == 2, "the request")
            server.process.send_signal(number)
            until(lambda: statuses() == [("queued",)], "the job to go back", 30)
            assert server.process.poll() is None
            server.process.send_signal(number)
            ends(server, 128 + number)
        until(lambda: not any(c.is_running() and c.status() != "zombie" for c in children), "the workers' end", 30)


def test_compose_allows_for_the_default_bound():
    grace = int(re.search(r"stop_grace_period: (\d+)s", (ROOT / "compose.yaml").read_text())[1])
    assert Settings.model_fields["stop_timeout"].default + serving._TIDY_SECONDS < grace
