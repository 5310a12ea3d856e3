"""A real Dask scheduler and workers, as separate processes on loopback."""

import json
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace
from unittest.mock import Mock

import psutil
import pytest

from opsvc.workers.failures import KilledError, UnreachableError
from tests import servers
from tests.mctdh.mutation import FILES, INP, OP
from tests.servers import PYRAZINE, Server, endless, free_port, slow, until
from tests.support import SAMPLES, op_text, run

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]  # those of Dask's own dependencies


def test_an_unreachable_scheduler_is_a_clear_error():
    done = run("smi", SAMPLES / "pyrazine4.op", OPSVC_SCHEDULER=f"tcp://127.0.0.1:{free_port()}")
    assert (done.returncode, "cannot be reached" in done.stderr, "Traceback" in done.stderr) == (1, True, False)


def test_nor_is_a_scheduler_reached_where_something_else_listens(server, monkeypatch):
    from opsvc.workers import cluster

    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for port in (server.http.base_url.port, silent.getsockname()[1]):
            with pytest.raises(UnreachableError):
                cluster.Cluster(f"tcp://127.0.0.1:{port}")


def test_what_only_waited_on_a_dead_worker_is_run_again(tmp_path, server, monkeypatch):
    import distributed

    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")  # so that one death is enough
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORKER_SATURATION", "inf")  # and none stays with the scheduler
    port, wanted = free_port(), server.http.post("/v1/smi", json={"op": PYRAZINE}).json()
    address = f"tcp://127.0.0.1:{port}"
    for name in "ab":
        (tmp_path / f"{name}.op").write_text(PYRAZINE)
    with ExitStack() as stack:
        threads = stack.enter_context(ThreadPoolExecutor())
        stack.enter_context(servers.scheduler(tmp_path, port))
        victim = stack.enter_context(servers.worker(tmp_path, port, "first"))
        service = stack.enter_context(Server(tmp_path / "service", scheduler=address, workers=1))
        watcher = stack.enter_context(distributed.Client(address, set_as_default=False))
        # A worker's only thread is never free during `compress`, whereas a large SMI lets others start.
        culprit = service.submit("/v1/compress", endless())
        service.reaches(culprit, "running")
        victim.process.send_signal(signal.SIGSTOP)
        neighbour = service.submit("/v1/smi", {"op": PYRAZINE})
        batch = threads.submit(run, "smi", "a.op", "b.op", "--out-dir", "out", "--scheduler", address, cwd=tmp_path)
        until(lambda: sum(map(len, watcher.processing().values())) == 4, "all to be assigned to the worker")
        victim.kill()
        assert service.reaches(culprit, "done", "failed")["problem"]["code"] == "crash"

        stack.enter_context(servers.worker(tmp_path, port, "second"))
        assert service.reaches(neighbour, "done", "failed")["status"] == "done"
        assert service.http.get(f"{neighbour}/result").json() == wanted
        assert batch.result().returncode == 0, batch.result().stderr
        assert [json.loads((tmp_path / f"out/{name}.json").read_text())["smi"] for name in "ab"] == [wanted["smi"]] * 2


def test_a_task_whose_arrival_kills_workers_is_not_sent_for_ever(monkeypatch):
    import distributed

    from opsvc.workers import cluster

    blame = distributed.KilledWorker("key", SimpleNamespace(server_id="a worker"), allowed_failures=3)
    client = Mock(status="running")
    client.submit.side_effect = lambda *_, key: Mock(key=key, result=Mock(side_effect=blame))
    monkeypatch.setattr(cluster, "_Client", lambda *_, **__: client)
    with pytest.raises(KilledError):
        cluster.Cluster("nowhere").answer(Mock(), Mock(seconds=60), lambda *_: None, lambda: True)
    assert client.submit.call_count == 3


def test_batches_jobs_and_a_split_smi_outlive_a_worker(tmp_path, server):
    import distributed

    with ExitStack() as stack:
        reserved = stack.enter_context(socket.socket())  # or another test's server might take the port meanwhile
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        address = f"tcp://127.0.0.1:{port}"
        service = stack.enter_context(Server(tmp_path / "service", scheduler=address))
        waiting = service.submit("/v1/smi", {"op": PYRAZINE})
        until(
            lambda: "cannot be reached" in service.http.get(waiting).json()["progress"]["stage"],
            "the scheduler to be missed",
        )
        assert service.http.get(waiting).json()["status"] == "queued"

        reserved.close()
        stack.enter_context(servers.scheduler(tmp_path, port))
        workers = [stack.enter_context(servers.worker(tmp_path, port, name)) for name in "ab"]
        service.reaches(waiting, "done")
        assert (
            service.http.get(f"{waiting}/result").content == server.http.post("/v1/smi", json={"op": PYRAZINE}).content
        )

        for name, text in (FILES | {"h.op": OP, "run.inp": INP, "bad.op": "nothing"}).items():
            (tmp_path / name).write_text(text)
        batch = ["smi", "run.inp", "bad.op", *sorted(SAMPLES.glob("*.op"))]
        assert run(*batch, "--out-dir", "here", cwd=tmp_path).returncode == 1
        assert run(*batch, "--out-dir", "there", "--scheduler", address, cwd=tmp_path).returncode == 1
        here, there = (
            {path.name: path.read_text() for path in (tmp_path / folder).iterdir()} for folder in ("here", "there")
        )
        assert here == there and len(here) == 7

        watcher = stack.enter_context(distributed.Client(address, set_as_default=False))

        def sharing():
            return [name for name, keys in watcher.processing().items() if any("_share" in str(key) for key in keys)]

        request = slow(1600)
        (tmp_path / "large.op").write_text(request["op"])
        wanted = server.http.post("/v1/smi", json=request).json()
        for victim_runs_the_whole in (False, True):
            with ThreadPoolExecutor() as threads:
                if victim_runs_the_whole:
                    job = service.submit("/v1/smi", request)
                else:
                    command = threads.submit(
                        run, "smi", tmp_path / "large.op", "--points", 16, "--json", "--scheduler", address
                    )
                until(lambda: len(sharing()) == 2, "both workers to have shares")
                (owner,) = [
                    name for name, keys in watcher.processing().items() if any("opsvc-" in str(key) for key in keys)
                ]
                (victim,) = [
                    w for w in workers if (owner in w.log.read_text().split("Registered")[0]) == victim_runs_the_whole
                ]
                assert psutil.Process(victim.process.pid).is_running()
                victim.kill()
                workers.remove(victim)
                if victim_runs_the_whole:
                    service.reaches(job, "done")
                    assert service.http.get(f"{job}/result").json() == wanted
                else:
                    assert json.loads(command.result().stdout) == wanted
                    workers.append(stack.enter_context(servers.worker(tmp_path, port, "c")))


def test_a_large_result_comes_once_through_a_slow_link(tmp_path, server):
    port, request = free_port(), {"op": op_text("1.0 | KE\n0.5 | q^2"), "points": 500}
    (tmp_path / "h.op").write_text(request["op"])
    wanted = server.http.post("/v1/convert", json=request).content
    with ExitStack() as stack:
        stack.enter_context(servers.scheduler(tmp_path, port))
        stack.enter_context(servers.worker(tmp_path, port, "a"))
        link = stack.enter_context(servers.Relay(port, rate=4e6))
        address = f"tcp://127.0.0.1:{link.port}"
        done = run("convert", tmp_path / "h.op", "--points", 500, "--json", "--scheduler", address)
        assert done.stdout.encode() == wanted

        service = stack.enter_context(Server(tmp_path / "service", scheduler=address, workers=1, job_timeout=8))
        before, job = link.carried, service.submit("/v1/convert", request)
        assert service.reaches(job, "done", "failed")["status"] == "done"
        assert service.http.get(f"{job}/result").content == wanted
        assert link.carried - before < 1.5 * len(wanted) and len(wanted) > link.rate

        link.rate = 1e5  # the download would take most of a minute
        assert service.reaches(service.submit("/v1/convert", request), "done", "failed")["problem"]["code"] == "time"
