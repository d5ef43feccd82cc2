"""Check that deahc[test] resolves from wheels under constraints.txt, for each Python and system.

python scripts/check_pins.py [WORD ...]    only the targets with all these words, as in: 3.14 macOS

It installs nothing. With pip 25.3 or later it reads the wheels' metadata and leaves the wheels.
"""

import itertools
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CONSTRAINTS = ROOT / "constraints.txt"
PYTHONS = ("3.11.2", "3.12.0", "3.13.0", "3.14.0")
# name: sys_platform, platform_system, platform_machine, the newest tag of a wheel that must do
SYSTEMS = {
    "Linux x86-64": ("linux", "Linux", "x86_64", "manylinux_2_28_x86_64"),
    "Linux ARM": ("linux", "Linux", "aarch64", "manylinux_2_28_aarch64"),
    "macOS Intel": ("darwin", "Darwin", "x86_64", "macosx_12_0_x86_64"),
    "macOS ARM": ("darwin", "Darwin", "arm64", "macosx_12_0_arm64"),
    "Windows x86-64": ("win32", "Windows", "AMD64", "win_amd64"),
}
# pip's --platform chooses the wheels, but leaves it judging markers by the machine that it is on.
PIP_ELSEWHERE = """
import json, runpy, sys
from pip._vendor.packaging import markers
there = markers.default_environment() | json.loads(sys.argv.pop(1))
markers.default_environment = there.copy
runpy.run_module("pip", run_name="__main__")
"""


def fault_of(python: str, system: str, wheels: Path) -> str:
    """Why pip cannot install the pinned versions there; empty if it can."""
    platform, name, machine, tag = SYSTEMS[system]
    markers = {
        "sys_platform": platform,
        "platform_system": name,
        "platform_machine": machine,
        "os_name": "nt" if platform == "win32" else "posix",
        "python_version": python.rpartition(".")[0],
        "python_full_version": python,
        "implementation_version": python,
    }
    tags = [tag]
    if platform == "linux":  # pip works out the older tags only for macOS
        tags += [f"manylinux{age}_{machine}" for age in ["2014", *map("_2_{}".format, range(28))]]
    command = [sys.executable, "-c", PIP_ELSEWHERE, json.dumps(markers), "install", "--dry-run"]
    command += ["--quiet", "--report=-", "--ignore-installed", f"--target={wheels / 'unused'}"]
    command += ["--only-binary=:all:", f"--find-links={wheels}", f"--constraint={CONSTRAINTS}"]
    command += [f"--python-version={python}", *(f"--platform={tag}" for tag in tags)]
    command += [f"{next(wheels.glob('deahc-*.whl'))}[test]"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    if done.returncode:
        return done.stderr.strip()
    chosen = [entry["metadata"] for entry in json.loads(done.stdout)["install"]]
    pins = {f"{re.sub('[-_.]+', '-', m['name']).lower()}=={m['version']}" for m in chosen}
    loose = pins - set(re.findall(r"^[^\s;]+", CONSTRAINTS.read_text("utf-8"), re.M))
    return ", ".join(f"{pin} is not pinned" for pin in sorted(loose) if "deahc==" not in pin)


def main(*words: str) -> int:
    targets = [t for t in itertools.product(PYTHONS, SYSTEMS) if all(w in str(t) for w in words)]
    if not targets:
        sys.exit(__doc__)
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        build = ["wheel", "--quiet", "--no-deps", "-w", folder, "-c", str(CONSTRAINTS)]
        # Both are plain Python, and come as source.
        subprocess.run([sys.executable, "-m", "pip", *build, ROOT, "optproblems"], check=True)
        for python, system in targets:
            fault = fault_of(python, system, Path(folder))
            print(f"{python} on {system}: {fault or 'resolves'}", flush=True)
            failures += bool(fault)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
