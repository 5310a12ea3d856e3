"""Real processes on loopback: `opsvc serve`, and a Dask cluster."""

import os
import re
import signal
import socket
import socketserver
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import cache

import httpx
import psutil

from benchmarks import inputs
from tests.support import COMMAND, SAMPLES

PYRAZINE = (SAMPLES / "pyrazine4.op").read_text()


@cache
def slow(terms=900):
    """A request for /v1/smi that takes a second or two; the time grows with the square of `terms`."""
    return {"op": inputs.cp_like(12, terms), "points": 16}


def endless():
    return slow(4000)


def until(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.03)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Process:
    def __init__(self, command, log, **settings):
        self.log = log
        with log.open("w") as stream:
            self.process = subprocess.Popen(command, stdout=stream, stderr=stream, start_new_session=True, **settings)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def wait_for(self, pattern):
        found = until(lambda: re.search(pattern, self.log.read_text()) or self.process.poll() is not None, pattern)
        assert found is not True, self.log.read_text()
        return found


class Server(Process):
    def __init__(self, folder, command=COMMAND, **settings):
        folder.mkdir(exist_ok=True)
        settings = {"port": 0, "data_dir": folder / "store"} | settings
        variables = {f"OPSVC_{name.upper()}": str(value) for name, value in settings.items()}
        super().__init__([*command, "serve"], folder / "server.log", env=os.environ | variables, cwd=folder)
        self.url = "http://127.0.0.1:" + self.wait_for(r"opsvc is at http://.*:(\d+)/")[1]
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
        self.http.get("/health").raise_for_status()

    def __exit__(self, *_):
        self.http.close()
        self.kill()

    def workers(self):
        return [worker for child in psutil.Process(self.process.pid).children() for worker in child.children()]

    def figure(self, name):
        return float(re.search(rf"(?m)^{re.escape(name)} (\S+)", self.http.get("/metrics").text)[1])

    def working(self):
        """The worker that computes, once one does."""

        def busy():
            for worker in self.workers():
                with suppress(psutil.Error):
                    if worker.cpu_percent(0.15) > 15:
                        return worker
            return None

        return until(busy, "a busy worker")

    def submit(self, route, request, **headers):
        answer = self.http.post(route, json=request, headers={"Prefer": "respond-async"} | headers)
        assert answer.status_code == 202, answer.text
        return answer.headers["location"]

    def reaches(self, job, *statuses):
        return until(
            lambda: (found := self.http.get(job).json())["status"] in statuses and found, f"a job to be {statuses}"
        )


def dask(folder, name, *arguments):
    folder.mkdir(exist_ok=True)
    # `python -m dask` is the `dask` command. Each process has a folder of its own, and none of ours.
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    (folder / name).mkdir()
    return Process(command, folder / f"{name}.log", cwd=folder / name, env=os.environ | {"OPSVC_THREADS": "1"})


def scheduler(folder, port):
    process = dask(folder, "scheduler", "scheduler", "--port", str(port), "--dashboard-address", "127.0.0.1:0")
    process.wait_for("Scheduler at")
    return process


def worker(folder, port, name):
    process = dask(
        folder, name, "worker", f"tcp://127.0.0.1:{port}", "--nthreads", "1", "--no-nanny", "--memory-limit", "0"
    )
    process.wait_for("Registered to")
    return process


class Relay(socketserver.ThreadingTCPServer):
    """A slow link to a port on loopback, which carries `rate` bytes a second on each connection, each way."""

    daemon_threads = True

    def __init__(self, port, rate):
        super().__init__(("127.0.0.1", 0), None)
        self.target, self.rate, self.port, self.carried = port, rate, self.server_address[1], 0
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, near, _):
        with socket.create_connection(("127.0.0.1", self.target)) as far:
            threading.Thread(target=self.carry, args=[near, far], daemon=True).start()
            self.carry(far, near)

    def carry(self, source, sink):
        with suppress(OSError):
            while chunk := source.recv(65536):
                self.carried += len(chunk)
                time.sleep(len(chunk) / self.rate)
                sink.sendall(chunk)
            sink.shutdown(socket.SHUT_WR)
