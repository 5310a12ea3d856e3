"""The client while the service is away."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import uvicorn

import opsvc
from opsvc.client import connection, remote
from opsvc.formats.documents.encoding import encode
from tests.servers import Server, free_port
from tests.support import SAMPLES

PATH = SAMPLES / "pyrazine4.op"


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(remote, "_RETRY_SECONDS", 0.01)
    monkeypatch.setattr(connection, "_UNKNOWN_SECONDS", 0.3)


@pytest.fixture
def scripted(quick):
    """Gives each call the next status of its script, or hangs up on None; then 200. Records the calls."""
    script, calls, document = [], [], encode(opsvc.inspect(opsvc.load(PATH, points=3)))

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            calls.append(self.command)
            self.rfile.read(int(self.headers.get("content-length", 0)))
            if status := script.pop(0) if script else 200:
                self.send_response_only(status)
                self.end_headers()
                self.wfile.write(document if status == 200 else b"")

        def do_POST(self):
            self.do_GET()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
        yield f"127.0.0.1:{listener.server_address[1]}", script, calls
        listener.shutdown()


@pytest.mark.parametrize("away", [None, 502])
def test_a_post_is_repeated_once_the_service_is_back(scripted, away):
    url, script, calls = scripted
    script += [away] * 4
    with opsvc.Client(url) as client:
        assert len(client.inspect(PATH).modes) == 5
    assert calls == ["POST", "GET", "GET", "GET", "GET", "POST"]


def test_a_request_that_is_always_cut_off_is_sent_three_times(scripted):
    url, script, calls = scripted
    script += [None, 200] * 10
    with opsvc.Client(url) as client, pytest.raises(opsvc.OpsvcError, match="cannot be reached"):
        client.inspect(PATH)
    assert calls.count("POST") == 3


def test_patience_is_spent_once_for_all_calls(scripted):
    url, script, calls = scripted
    script += [200] + [None] * 1000
    with opsvc.Client(url, patience=0.5) as client:
        client.inspect(PATH)
        start = time.monotonic()
        with pytest.raises(opsvc.OpsvcError, match="cannot be reached"):
            client.inspect(PATH)
        assert time.monotonic() - start >= 0.5
        time.sleep(0.2)  # the outage began a little after that call, whose own deadline may have ended it
        calls.clear()
        with pytest.raises(opsvc.OpsvcError, match="cannot be reached"):
            client.inspect(PATH)
    assert calls == ["POST"]


def test_an_address_that_never_answered_is_given_up_soon(quick):
    start = time.monotonic()
    with opsvc.Client(f"127.0.0.1:{free_port()}") as client:
        for _ in range(40):
            with pytest.raises(opsvc.OpsvcError, match="cannot be reached"):
                client.inspect(PATH)
    assert time.monotonic() - start < 40 * 0.3


def test_the_client_drops_an_idle_connection_before_the_service_does():
    with opsvc.Client(f"127.0.0.1:{free_port()}") as client:
        assert client._service._http._transport._pool._keepalive_expiry <= uvicorn.Config("app").timeout_keep_alive / 2


@pytest.mark.slow
def test_calls_outlast_a_restart(tmp_path):
    port = free_port()
    with opsvc.Client(f"127.0.0.1:{port}") as client, ThreadPoolExecutor(4) as threads:
        with Server(tmp_path, port=port, workers=1):
            wanted = encode(client.inspect(PATH, points=3))
        calls = [threads.submit(client.inspect, PATH, points=3) for _ in range(8)]
        time.sleep(connection._UNKNOWN_SECONDS + 1)
        with Server(tmp_path, port=port, workers=1):
            assert [encode(call.result(60)) for call in calls] == [wanted] * 8
