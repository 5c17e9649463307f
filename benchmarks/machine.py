"""The hardware and the software that a run's figures belong to."""

import os
import platform
import re
import resource
import sys
from importlib import metadata
from pathlib import Path

import jax

_PACKAGES = ("jaxdesign", "jax", "jaxlib", "numpy", "scipy", "sympy", "cvxpy", "clarabel", "scs")


def describe() -> dict[str, str]:
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    versions = [f"{name} {installed[name]}" for name in _PACKAGES if name in installed]
    processor = _field("/proc/cpuinfo", "model name") or platform.processor() or "unknown"
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return {
        "Hardware": f"{processor}, {cores} cores, {memory:.0f} GB",
        "Device": jax.devices()[0].device_kind,
        "System": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "Versions": ", ".join(versions),
    }


def peak_gigabytes() -> float:
    """The most host memory that this process has held."""
    # On Linux, getrusage would count what the parent held when it started this process.
    if peak := _field("/proc/self/status", "VmHWM"):
        return int(peak.split()[0]) / 2**20
    unit = 1 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def _field(path: str, name: str) -> str | None:
    text = Path(path).read_text() if Path(path).exists() else ""
    match = re.search(rf"^{name}\s*:\s*(.+)$", text, re.MULTILINE)
    return match[1] if match else None
