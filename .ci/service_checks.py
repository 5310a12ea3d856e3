"""What every installation's service must do."""

import socket
import time

import numpy as np


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait(condition, what):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.2)


def assert_same_smi(found, expected):
    assert np.shape(expected) == (25, 25)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


def check_service(http, expected):
    """The page, a request in both forms, a refusal and a job. `expected` is the SMI of pyrazine24.op."""
    for path in ("/", "/page/main.js", "/docs", "/metrics"):
        http.get(path).raise_for_status()
    text = http.get("/page/samples.json").json()["pyrazine24.op"]
    direct = http.post("/v1/smi", json={"op": text}).raise_for_status().json()
    assert_same_smi(direct["smi"], expected)
    assert_same_smi(http.post("/v1/smi", files={"op": ("h.op", text)}).raise_for_status().json()["smi"], expected)
    refused = http.post("/v1/smi", json={"op": text, "points": -1})
    assert refused.is_client_error and "points" in refused.text, refused.text

    accepted = http.post("/v1/smi", json={"op": text}, headers={"Prefer": "respond-async"}).raise_for_status()
    job = f"/v1/jobs/{accepted.json()['id']}"
    wait(lambda: http.get(job).json()["status"] not in ("queued", "running"), "the job")
    assert http.get(f"{job}/result").json() == direct
