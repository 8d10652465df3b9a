"""The cores and the memory that this process may use, within any control group's limits."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

# Where a control group keeps its limits: first in version 2 of Linux's cgroups, then in version 1.
_CPU_QUOTA_FILES = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
_MEMORY_LIMIT_FILES = ("memory.max", "memory.limit_in_bytes")


def cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, or its CPU quota rounded up if that is less."""
    if hasattr(os, "sched_getaffinity"):
        limits = [len(os.sched_getaffinity(0))]
    else:
        limits = [os.cpu_count() or 1]
    for folder in _control_groups("cpu", root):
        for names in _CPU_QUOTA_FILES:
            with suppress(OSError, ValueError):  # a missing file or the word "max" sets no limit
                text = " ".join((folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    limits.append(math.ceil(quota / period))
    return min(limits)


def memory(root: Path = Path("/")) -> int:
    """The machine's bytes of memory, or the least limit of this process's control groups."""
    limits = [int(psutil.virtual_memory().total)]
    for folder in _control_groups("memory", root):
        for name in _MEMORY_LIMIT_FILES:
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limits)


def _control_groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's control group and of those above it. Some may not exist."""
    mount = root / "sys/fs/cgroup"
    yield mount
    yield mount / controller
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            # Version 2 has one hierarchy for all controllers, and its line names none.
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                for folder in (group, *group.parents):
                    yield mount / controllers / folder


CORES = cores()
_memory_limit = memory()


def memory_limit() -> int:
    """The bytes that one solve may use."""
    return _memory_limit


def limit_memory(count: int) -> None:
    global _memory_limit
    _memory_limit = count
