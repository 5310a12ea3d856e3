"""The cores and the memory that this process may use.

A container, a Slurm job or a systemd unit sees the whole machine, but its control group allows it less.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_PROCESS = Path("/proc/self")


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, whose limits all hold.

    Version 1 mounts each controller by name. Version 2 has one tree, with no name.
    """
    entries = (line.split(":", 2) for line in _lines(_PROCESS / "cgroup"))
    group_of = {name: Path(entry[2]) for entry in entries if len(entry) == 3 for name in entry[1].split(",")}
    for line in _lines(_PROCESS / "mountinfo"):
        if " - cgroup" not in line:
            continue
        with suppress(KeyError, ValueError):  # the mount is another controller's, or another group's
            _, _, _, mounted_group, mount_point, *_, kind, _, options = line.split(" ")
            if kind == "cgroup2" or controller in options.split(","):
                below = group_of["" if kind == "cgroup2" else controller].relative_to(mounted_group)
                if ".." not in below.parts:
                    yield from (mount_point / group for group in (below, *below.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Those in the files that exist. "max" and -1, which stand for no limit, are left out."""
    words = (word for name in names for line in _lines(folder / name) for word in line.split())
    return [int(word) for word in words if word.isdecimal() and int(word) > 0]


@cache
def _cpu_quota() -> float:
    quotas = (_numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for folder in _groups("cpu"))
    return min((numbers[0] / numbers[1] for numbers in quotas if len(numbers) == 2), default=math.inf)


def cores() -> int:
    """A quota of 1.5 cores counts as 2, as one thread could not use it up."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, _cpu_quota()))


@cache
def memory_limit() -> float:
    """The bytes above which the kernel kills a process of the group; huge or infinite if nothing is set."""
    group_limits = (_numbers(folder, "memory.max", "memory.limit_in_bytes") for folder in _groups("memory"))
    return min((number for numbers in group_limits for number in numbers), default=math.inf)


def return_freed_memory() -> None:
    """After a step with large temporary arrays, which glibc would keep, though the next step cannot use their gaps."""
    import ctypes

    with suppress(OSError, AttributeError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)
