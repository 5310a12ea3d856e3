"""Which web pages may drive a service without a token, and where its redirects lead."""

import shutil
from urllib.parse import urljoin

import httpx
import pytest

from tests.servers import Process, Server, free_port, until
from tests.support import need, op_text

pytestmark = pytest.mark.slow

REQUEST = {"op": op_text("1.0 | q"), "points": 3}


def status(server, **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    answer = server.http.post("/v1/inspect", json=REQUEST, headers=headers)
    assert answer.status_code != 403 or "OPSVC_CORS_ORIGINS" in answer.json()["detail"]
    return answer.status_code


@pytest.mark.parametrize(
    ("origin", "host"),
    [
        ("http://a.example", "127.0.0.1:8000"),
        ("http://a.example:8000", "a.example:8000"),  # as after DNS rebinding
        ("http://localhost.example", "localhost.example"),
        ("http://localhost:3000", "localhost:8000"),
        ("null", "localhost:8000"),
    ],
)
def test_foreign_pages_are_refused(server, origin, host):
    assert status(server, origin=origin, host=host) == 403
    assert status(server, origin=origin, host=host, opsvc_page="1", x_forwarded_prefix="/a") == 403
    assert status(server, origin=origin, host=host, prefer="respond-async") == 403
    assert status(server, host=host) == 200


@pytest.mark.parametrize("host", ["127.0.0.1:8000", "localhost:9001", "[::1]:9001"])
def test_its_own_page_passes_through_any_tunnel(server, host):
    assert status(server, origin=f"http://{host}", host=host) == 200


def test_a_shared_service_serves_its_page_under_any_name(tmp_path):
    with Server(tmp_path, host="0.0.0.0", workers=1, cors_origins="http://b.example/") as server:
        assert status(server, origin="http://group.example:8000", host="group.example:8000") == 200
        assert status(server, origin="http://b.example") == 200
        assert status(server, origin="http://a.example") == 403  # a container whose port is published on loopback


NGINX = """daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
http {{ access_log off; {folders}
    server {{ listen 127.0.0.1:{port}; location /a/ {{ proxy_pass {url}/; }} }} }}"""


def test_behind_a_proxy_that_strips_the_prefix(tmp_path):
    nginx, port = need(shutil.which("nginx") or shutil.which("/usr/sbin/nginx"), "nginx"), free_port()
    with Server(tmp_path, root_path="/a", workers=1) as server:
        assert status(server, origin="https://group.example", host="group.example") == 200
        assert status(server, origin="https://group.example:8443", host="group.example") == 200
        assert status(server, origin="https://group.example", x_forwarded_host="group.example") == 200
        assert status(server, origin="http://group.example", opsvc_page="1") == 200
        assert status(server, origin="http://a.example") == 403
        assert urljoin("http://h/a", server.http.get("/a").headers["location"]) == "http://h/a/"

        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        folders = " ".join(f"{kind}_temp_path {kind};" for kind in kinds)
        (tmp_path / "nginx.conf").write_text(NGINX.format(folders=folders, port=port, url=server.url))
        proxy = httpx.Client(transport=httpx.HTTPTransport(retries=6), follow_redirects=True, trust_env=False)
        with Process([nginx, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"], tmp_path / "nginx.log"), proxy:
            until((tmp_path / "nginx.pid").exists, "nginx")
            for path in ("docs/", "health/?x=1"):
                answer = proxy.get(f"http://127.0.0.1:{port}/a/{path}")
                assert (answer.status_code, answer.url.raw_path.decode()) == (200, f"/a/{path.replace('/', '')}")
