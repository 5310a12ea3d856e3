"""The client in the environments of real machines: proxies, certificates and pasted tokens."""

import gc
import os
import socketserver
import threading

import pytest

import opsvc
from tests.servers import Server, free_port
from tests.support import SAMPLES

pytestmark = pytest.mark.slow

PATH = SAMPLES / "pyrazine4.op"


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in os.environ:
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


@pytest.fixture
def proxy():
    """Records how each call starts, and hangs up."""
    starts = []

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            starts.append(self.request.recv(40))

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
        yield f"127.0.0.1:{listener.server_address[1]}", starts
        listener.shutdown()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ALL_PROXY", "socks5://{}"),
        ("all_proxy", "socks4://{}"),
        ("http_proxy", "http://{}"),
        ("no_proxy", "localhost,[::1],10.0.0.0/8,::1/128"),
        ("SSL_CERT_FILE", "gone.pem"),
    ],
)
def test_loopback_is_called_directly_in_any_environment(server, proxy, monkeypatch, name, value):
    monkeypatch.setenv(name, value.format(proxy[0]))
    for url in (server.url, server.url.replace("127.0.0.1", "localhost")):
        with opsvc.Client(url) as client:
            assert len(client.inspect(PATH, points=3).modes) == 5
    assert proxy[1] == []


@pytest.mark.parametrize(
    ("name", "scheme", "start"), [("http_proxy", "", b"POST http://group.invalid"), ("ALL_PROXY", "socks5://", b"\5")]
)
@pytest.mark.filterwarnings("ignore::ResourceWarning")  # httpcore leaves the socket of a failed handshake open
def test_other_hosts_are_called_through_the_proxy(proxy, monkeypatch, name, scheme, start):
    monkeypatch.setenv(name, scheme + proxy[0])
    monkeypatch.setenv("no_proxy", "[::1]")
    client = opsvc.Client("http://group.invalid", patience=0)
    with client, pytest.raises(opsvc.OpsvcError, match="cannot be reached"):
        client.inspect(PATH)
    gc.collect()
    assert [received[: len(start)] for received in proxy[1]] == [start]


def test_settings_that_cannot_serve_are_named(monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", "gone.pem")
    with pytest.raises(opsvc.InputError, match="SSL_CERT_FILE"):
        opsvc.Client(f"https://127.0.0.1:{free_port()}")
    monkeypatch.setenv("all_proxy", "socks4://me:secret@127.0.0.1:1")
    with pytest.raises(opsvc.InputError, match="all_proxy") as caught:
        opsvc.Client("http://group.invalid")
    assert "secret" not in str(caught.value)
    for listed in ("group.invalid", ".invalid", "group.invalid:8000", "*"):
        monkeypatch.setenv("no_proxy", listed)
        opsvc.Client("http://group.invalid:8000").close()


def test_blanks_around_a_token_are_dropped_and_it_is_never_shown(tmp_path):
    with Server(tmp_path, token="sesame-42 ", workers=1) as server:
        for token in ("sesame-42 ", " sesame-42\n", "sesame-42"):
            with opsvc.Client(server.url, token=token) as client:
                assert len(client.inspect(PATH, points=3).modes) == 5
        for token in ("sesame-43 ", "sesame\t42", " "):
            with (
                pytest.raises(opsvc.OpsvcError, match="token") as caught,
                opsvc.Client(server.url, token=token) as client,
            ):
                client.inspect(PATH)
            assert "sesame" not in str(caught.value)
