"""The defaults under a container's limits, on made-up control groups."""

import math
import os

import pytest

import opsvc
from opsvc.base import limits, machine, threads
from opsvc.service.settings import read_settings

V2 = "30 25 0:26 / {0}/v2 rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "33 32 0:30 GROUP {0}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "34 32 0:31 GROUP {0}/cpu,cpuacct rw master:9 - cgroup cgroup rw,cpu,cpuacct\n"
    "35 32 0:32 GROUP {0}/memory rw - cgroup cgroup rw,memory\n"
)
NO_V1_LIMIT = 9223372036854771712


@pytest.fixture
def confine(tmp_path, monkeypatch):
    """Puts this process on 64 cores, in the control groups that the files describe."""

    def forget():
        machine.memory_limit.cache_clear()
        machine._cpu_quota.cache_clear()

    def write(groups, mounts, files):
        mounts = "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n" + mounts.format(tmp_path)
        for name, text in (files | {"cgroup": groups, "mountinfo": mounts}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    for name in ("THREADS", "WORKERS", "MAX_MEMORY"):
        monkeypatch.delenv(f"OPSVC_{name}", raising=False)
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    forget()
    yield write
    forget()


LAYOUTS = {
    "v2 container": ("0::/", V2, {"v2/cpu.max": "150000 100000", "v2/memory.max": 2**31}, 2, 2**31),
    "v2 without limits": ("0::/", V2, {"v2/cpu.max": "max 100000", "v2/memory.max": "max"}, 64, math.inf),
    "v2 job, limited from above": (
        "0::/slurm/job:7/step",
        V2,
        {
            "v2/slurm/job:7/step/memory.max": 2**33,
            "v2/slurm/job:7/step/cpu.max": "max 100000",
            "v2/slurm/job:7/memory.max": 2**32,
            "v2/slurm/cpu.max": "150000 50000",
            "v2/slurm/other/memory.max": 2**20,
        },
        3,
        2**32,
    ),
    "v1 container": (
        "5:cpuset:/docker/a\n4:memory:/docker/a\n3:cpu,cpuacct:/docker/a",
        V1.replace("GROUP", "/docker/a"),
        {
            "cpu,cpuacct/cpu.cfs_quota_us": 20000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": 2**30,
        },
        1,
        2**30,
    ),
    "v1 job beside an empty v2 tree": (
        "4:memory:/job\n3:cpu,cpuacct:/\n0::/",
        V1.replace("GROUP", "/") + V2,
        {
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": NO_V1_LIMIT,
            "memory/job/memory.limit_in_bytes": 2**32,
        },
        64,
        2**32,
    ),
    "another group's mount": (
        "4:memory:/mine",
        V1.replace("GROUP", "/theirs"),
        {"memory/memory.limit_in_bytes": 2**20},
        64,
        math.inf,
    ),
    "a group outside the namespace": ("0::/../mine", V2, {"v2/memory.max": 2**20}, 64, math.inf),
    "nonsense": ("?\n0::/", V2 + "a - cgroup\n", {"v2/cpu.max": "1 0", "v2/memory.max": ""}, 64, math.inf),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_limit_is_found(confine, layout):
    *files, cores, memory = LAYOUTS[layout]
    confine(*files)
    assert (machine.cores(), machine.memory_limit()) == (cores, memory)
    assert threads.count() == min(cores, 4)


def test_a_system_without_control_groups_has_the_plain_defaults(confine):
    settings = read_settings()
    assert (threads.count(), limits.budget().memory, settings.workers, settings.max_memory) == (4, 8e9, 2, 8)


def test_affinity_holds_below_the_quota(confine, monkeypatch):
    confine("0::/", V2, {"v2/cpu.max": "800000 100000"})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {3, 5, 7})
    assert threads.count() == 3


@pytest.mark.parametrize(
    ("limit_gb", "given", "workers", "memory_gb"),
    [
        (64, {}, 2, 8),
        (4.5, {}, 2, 2),
        (1.25, {}, 1, 0.75),
        (0.5, {}, 1, 0.25),
        (4.5, {"workers": 8}, 8, 0.5),
        (4.5, {"max_memory": 2}, 2, 2),
        (4.5, {"max_memory": 3}, 1, 3),
        (1, {"workers": 3, "max_memory": 20}, 3, 20),
    ],
)
def test_the_workers_share_the_memory_unless_told_otherwise(confine, monkeypatch, limit_gb, given, workers, memory_gb):
    confine("0::/", V2, {"v2/memory.max": int(limit_gb * 1e9)})
    for name, value in given.items():
        monkeypatch.setenv(f"OPSVC_{name.upper()}", str(value))
    settings = read_settings()
    assert (settings.workers, settings.max_memory) == (workers, memory_gb)
    assert settings.caps(1).budget.memory == memory_gb * 1e9
    on_cluster = given.get("max_memory", 8) * 1e9
    assert settings.caps(1, on_cluster=True).budget.memory == limits.budget(on_cluster=True).memory == on_cluster


def test_work_that_the_container_cannot_hold_is_refused(confine, monkeypatch):
    confine("0::/", V2, {"v2/memory.max": 2_000_000_000})
    with pytest.raises(opsvc.LimitError, match=r"and 1\.5 GB"):
        limits.Cost(1, 3e9).check("this", "")
    monkeypatch.setenv("OPSVC_MAX_MEMORY", "4")
    assert limits.Cost(1, 3e9).fits()
