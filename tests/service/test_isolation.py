import json
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest

import opsvc
from tests.servers import PYRAZINE, Server, endless, slow, until
from tests.service.test_routes import problem
from tests.support import SAMPLES, op_text, run

pytestmark = pytest.mark.slow


def small(server):
    return server.http.post("/v1/smi", json={"op": PYRAZINE})


def opened(server, request):
    """A request on a socket of our own, which the test can close."""
    connection, body = socket.create_connection(("127.0.0.1", httpx.URL(server.url).port)), json.dumps(request).encode()
    connection.sendall(b"POST /v1/smi HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))
    return connection


def test_a_killed_worker_fails_its_own_request_alone(server):
    with ThreadPoolExecutor() as threads:
        doomed = threads.submit(server.http.post, "/v1/smi", json=endless())
        worker = server.working()
        assert small(server).status_code == server.http.get("/health").status_code == 200
        worker.kill()
        problem(doomed.result(), 500, "crash")
        until(lambda: server.figure("opsvc_workers_busy") == 0, "a replacement")
        assert len(server.workers()) == 2
        assert [small(server).status_code for _ in range(4)] == [200] * 4


def test_workers_killed_while_idle_cost_no_request(server):
    for worker in server.workers():
        worker.kill()
        until(lambda: not worker.is_running(), "its end")  # noqa: B023
    assert [small(server).status_code for _ in range(4)] == [200] * 4


def test_a_full_queue_says_when_to_come_back_and_a_client_that_leaves_frees_its_worker(tmp_path):
    with Server(tmp_path, workers=1, queue=1) as server, ThreadPoolExecutor() as threads:
        with opened(server, endless()), opened(server, endless()):
            worker = server.working()
            until(lambda: server.figure("opsvc_requests_admitted") == 2, "both requests")
            refused = small(server)
            problem(refused, 503, "busy")
            assert int(refused.headers["retry-after"]) > 0
            with opsvc.Client(server.url, patience=0) as client, pytest.raises(opsvc.OpsvcError, match="queue is full"):
                client.smi(SAMPLES / "pyrazine4.op")
            client = opsvc.Client(server.url)
            patient = threads.submit(client.smi, SAMPLES / "pyrazine4.op")
            until(
                lambda: server.figure('opsvc_requests_total{method="POST",route="/v1/smi",status="503"}') >= 3,
                "its first try",
            )
        assert len(patient.result().modes) == 5
        client.close()
        assert not worker.is_running()


def test_the_caps_on_work_body_and_answer(tmp_path):
    with Server(tmp_path, max_work=0.2, max_body="1MB", max_answer="100kB") as server:
        assert "estimated" in problem(server.http.post("/v1/smi", json=slow()), 413, "work")["detail"]
        problem(server.http.post("/v1/compress", json={"op": PYRAZINE, "points": 60}), 413, "limit")
        problem(server.http.post("/v1/smi", content=b" " * 1_000_001), 413, "limit")
        with socket.create_connection(("127.0.0.1", httpx.URL(server.url).port), timeout=30) as connection:
            connection.sendall(b"POST /v1/smi HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n")
            connection.sendall(b"%x\r\n%s\r\n" % (1_100_000, b" " * 1_100_000))  # the body is never ended
            assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_a_worker_that_overruns_is_replaced(tmp_path):
    with Server(tmp_path, timeout=2, workers=1) as server:
        (stuck,) = server.workers()
        stuck.suspend()
        problem(small(server), 504, "time")
        assert small(server).status_code == 200
        assert not stuck.is_running()


def test_the_cap_on_memory(tmp_path):
    with Server(tmp_path, max_memory=0.3, workers=1) as server:
        request = {"op": op_text("1 | KE"), "basis": {"x": "sin 9001 0 1"}}
        problem(server.http.post("/v1/smi", json=request), 413, "memory")
        assert small(server).status_code == 200


def test_sigterm_lets_a_running_request_finish(tmp_path):
    with Server(tmp_path) as server, ThreadPoolExecutor() as threads:
        running = threads.submit(server.http.post, "/v1/smi", json=slow())
        server.working()
        children = psutil.Process(server.process.pid).children(recursive=True)
        server.process.send_signal(signal.SIGTERM)
        assert running.result().json()["format"] == "opsvc.smi"
        assert server.process.wait(30) == 0
        until(
            lambda: not any(child.is_running() and child.status() != "zombie" for child in children), "the workers' end"
        )
    assert "Traceback" not in server.log.read_text()


def test_token_prefix_cors_and_log(tmp_path):
    with Server(tmp_path, token="sésame-42", root_path="/group/opsvc", cors_origins="http://a.example") as server:
        right = {"Authorization": "Bearer sésame-42".encode()}
        for method, route in (
            ("POST", "smi"),
            ("POST", "convert"),
            ("GET", "jobs/1"),
            ("GET", "jobs/1/result"),
            ("DELETE", "jobs/1"),
        ):
            for prefix, headers in (("", {}), ("/group/opsvc", {"Authorization": "Bearer sesame"})):
                refused = server.http.request(method, f"{prefix}/v1/{route}", headers=headers)
                problem(refused, 401, "token")
                assert refused.headers["www-authenticate"] == "Bearer"
        for prefix in ("", "/group/opsvc"):  # the proxy may take the prefix off, or leave it on
            job = server.submit(f"{prefix}/v1/smi", {"op": PYRAZINE}, **right)
            assert job.startswith("/group/opsvc/v1/jobs/")
            assert server.http.get(f"{prefix}/page/main.js").status_code == 200
            assert "/group/opsvc/openapi.json" in server.http.get(f"{prefix}/docs").text
        assert server.http.get("/openapi.json").json()["servers"] == [{"url": "/group/opsvc"}]
        assert server.http.get(job, headers=right).status_code == 200
        allowed = [
            server.http.get("/health", headers={"Origin": f"http://{h}.example"}).headers.get(
                "access-control-allow-origin"
            )
            for h in "ab"
        ]
        assert allowed == ["http://a.example", None]
        command = ("smi", SAMPLES / "pyrazine4.op", "--server", server.url + "/group/opsvc")
        assert "OPSVC_TOKEN" in run(*command).stderr
        assert run(*command, OPSVC_TOKEN="sésame-42").returncode == 0
        until(lambda: server.log.read_text().count("POST /v1/smi ") == 6, "one line for each request")
        assert not any(
            word in server.log.read_text() for word in ("same-42", "sesame", "Pyrazine", job.split("/")[-1], "warning")
        )


def test_listening_beyond_loopback_without_a_token_warns(tmp_path):
    with Server(tmp_path, host="0.0.0.0") as server:
        assert "without a token" in server.log.read_text()


def test_it_listens_on_loopback_and_does_not_import_dask(server):
    process = psutil.Process(server.process.pid)
    assert {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"} == {"127.0.0.1"}
    assert not any("msgpack" in mapped.path or "tornado" in mapped.path for mapped in process.memory_maps())


def test_faulty_settings_and_a_taken_port_are_clear(server):
    assert (done := run("serve", OPSVC_WORKERS="many")).returncode == 2 and "OPSVC_WORKERS" in done.stderr
    assert (
        done := run("serve", "--port", httpx.URL(server.url).port)
    ).returncode == 1 and "cannot listen" in done.stderr
