"""The versions and the hardware that made a result."""

import contextlib
import functools
import platform
from importlib import metadata
from pathlib import Path

_PACKAGES = ("deahc", "numpy", "scipy", "numba", "llvmlite")


@functools.cache
def describe_machine() -> dict[str, str]:
    cpu = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        cpu = next(
            line.partition(":")[2].strip() for line in lines if line.startswith("model name")
        )
    from llvmlite import binding

    return {
        "cpu": f"{cpu} ({binding.get_host_cpu_name()})",
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
    } | {package: metadata.version(package) for package in _PACKAGES}
