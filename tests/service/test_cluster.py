"""A real Dask scheduler and workers, as separate processes on loopback."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest

from tests import servers
from tests.mctdh.mutation import FILES, INP, OP
from tests.servers import PYRAZINE, Server, free_port, slow, until
from tests.support import SAMPLES, op_text, run

pytestmark = pytest.mark.filterwarnings("ignore")  # those of Dask's own dependencies


def test_an_unreachable_scheduler_is_a_clear_error():
    done = run("smi", SAMPLES / "pyrazine4.op", OPSVC_SCHEDULER=f"tcp://127.0.0.1:{free_port()}")
    assert (done.returncode, "cannot be reached" in done.stderr, "Traceback" in done.stderr) == (1, True, False)


def test_batches_jobs_and_a_split_smi_outlive_a_worker(tmp_path, server):
    import distributed

    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:
        service = stack.enter_context(Server(tmp_path / "service", scheduler=address))
        waiting = service.submit("/v1/smi", {"op": PYRAZINE})
        until(
            lambda: "cannot be reached" in service.http.get(waiting).json()["progress"]["stage"],
            "the scheduler to be missed",
        )
        assert service.http.get(waiting).json()["status"] == "queued"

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
        assert here == there and len(here) == 6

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
