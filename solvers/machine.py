"""The cores and the memory that this process may use, within any control group's limits."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def cores(root: Path = Path("/")) -> int:
    allowed = (
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )
    limits = [len(allowed)]
    for folder in _groups("cpu", root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # "max" is no limit
                quota, period = (
                    int(x) for name in names for x in (folder / name).read_text().split()
                )
                if quota > 0:
                    limits.append(math.ceil(quota / period))
    return min(limits)


def memory(root: Path = Path("/")) -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for folder in _groups("memory", root):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limits)


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """This process's control group and those above it, in both versions of the hierarchy."""
    mount = root / "sys/fs/cgroup"
    yield from (mount, mount / controller)
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                yield from (mount / controllers / one for one in (group, *group.parents))


CORES = cores()
_memory_limit = memory()


def memory_limit() -> int:
    """The bytes that one solve may use."""
    return _memory_limit


def limit_memory(count: int) -> None:
    global _memory_limit
    _memory_limit = count
