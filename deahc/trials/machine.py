"""The versions and the hardware that made a result."""

import contextlib
import functools
import platform
from importlib import metadata
from pathlib import Path

from llvmlite import binding

import deahc

_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "cma", "ioh", "pygmo")


def _cpu() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


@functools.cache
def describe_machine() -> dict[str, str]:
    machine = {
        "cpu": f"{_cpu()} ({binding.get_host_cpu_name()})",
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "deahc": deahc.__version__,
    }
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            machine[package] = metadata.version(package)
    return machine


def has_same_arithmetic(made_with: dict[str, str]) -> bool:
    """Whether that machine has this one's CPU and libraries. deahc must give the same results in
    each of its versions, so its own does not count."""
    here = describe_machine()
    return all(here.get(name) == made_with[name] for name in made_with if name != "deahc")
