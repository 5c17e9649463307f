"""The memory and the cores that this process may use.

These are totals, and never what is free at the moment, so that results on one machine repeat.
"""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


@cache
def memory() -> int:
    """Bytes: the physical memory, or the limit of a container or a job if that is less."""
    limits = (text for name in ("memory.max", "memory.limit_in_bytes") for text in _cgroups(name))
    return min([_physical_memory(), *(int(text) for text in limits if text.isdecimal())])


@cache
def cores() -> int:
    """Those that the process may run on, or its quota if that is less."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [text.partition(" ")[::2] for text in _cgroups("cpu.max")]
    quotas += zip(_cgroups("cpu.cfs_quota_us"), _cgroups("cpu.cfs_period_us"), strict=False)
    shares = (math.ceil(int(a) / int(b)) for a, b in quotas if a.isdecimal() and b.isdecimal())
    return min([count or 1, *shares])


def _cgroups(name: str) -> Iterator[str]:
    """That setting of the process's control group, and of each group above it."""
    controller = name.partition(".")[0]
    for line in _read(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        # Version 2 has one tree, whose line names no controller. Version 1 has a tree for each.
        if not controllers or controller in controllers.split(","):
            tree = _ROOT / "sys/fs/cgroup" / (controller if controllers else "")
            own = PurePosixPath(group.lstrip("/"))
            yield from filter(None, (_read(tree / at / name) for at in (own, *own.parents)))


def _read(path: Path) -> str:
    with suppress(OSError, UnicodeError):
        return path.read_text().strip()
    return ""


def _physical_memory() -> int:
    if sys.platform == "win32":
        # MEMORYSTATUSEX is eight words: its own length first, and then the total.
        status = (ctypes.c_uint64 * 8)(64)
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return status[1]
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
