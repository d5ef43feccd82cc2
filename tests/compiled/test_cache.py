"""The compile cache, and the same bits on every CPU."""

import ast
import platform
import re

import numpy as np
import platformdirs
import pytest
from numba import float64
from support import ROOT, copy_of_package, edit, python

from deahc.compiled import arrays, stream
from deahc.compiled.cache import _root
from deahc.compiled.jit import jit

VALUE = "import deahc; print(deahc.problem('ras', 2)([0.25, 0]))"
EVERYTHING = """
import hashlib, deahc
short, overflowing = {"max_evals": 6000}, {"max_evals": 200_000, "boundary": "none"}
runs = [(name, "DEahcSPX", short) for name in ("ros", "ack", "sch", "wht", "pn1", "F4", "F7")]
runs += [("F7", method, short) for method in ("auto", "DESP", "MGG+UNDX", "G3+PCX")]
for name, method, options in [*runs, ("step", "DEahcSPX", overflowing)]:
    r = deahc.minimize(deahc.problem(name, 10), method=method, rng=1, **options)
    print(name, method, r.fun, hashlib.sha256(r.x.tobytes() + r.history.tobytes()).hexdigest())
"""


@pytest.mark.slow
def test_a_baseline_cpu_gives_the_same_bits():
    baseline = python(EVERYTHING, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert baseline.stdout.count("\n") == 12
    assert baseline.stdout == python(EVERYTHING).stdout


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_hot_loops_use_vector_instructions_and_call_no_library(tmp_path):
    program = """
from deahc.algorithms import de
from deahc.algorithms.engine import run
from deahc.compiled import batch, jit
from deahc.problems import kernel
for function, *structs in [
    (de.choose_genes, run.Run, de.Evolution),
    (kernel._formula_over_rows("rastrigin"), batch.Batch, kernel.Landscape),
]:
    jit.address_of(function, *structs)
    print(*function.inspect_asm().values(), "=====")
from numba import int64
de.reproduce.compile((run.Run._numba_type_, de.Evolution._numba_type_, int64, int64))
print(*de.reproduce.inspect_asm().values())"""
    features = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    code = python(program, DEAHC_CACHE_DIR=str(tmp_path), **features).stdout
    genes, rastrigin, reproduce = code.split("=====")
    assert re.search(r"vpaddq.*ymm", genes)
    assert re.search(r"vfmadd\w+pd.*ymm", rastrigin)
    assert re.search(r"vblendvpd.*ymm", reproduce)
    assert not re.search(r"\$(cos|sin|exp|log|fma|rint|NRT_incref)\b", code)


@pytest.mark.slow
def test_the_cache_is_reused_repaired_and_never_stale(tmp_path):
    package, cache = copy_of_package(tmp_path), tmp_path / "cache"

    def evaluate():
        done = python(VALUE, tmp_path, DEAHC_CACHE_DIR=str(cache))
        return round(float(done.stdout), 9), "compiling" in done.stderr, sorted(cache.iterdir())

    value, compiled, files = evaluate()
    assert (value, compiled) == (10.0625, True)
    assert evaluate() == (10.0625, False, files)
    for path in files:
        path.write_bytes(b"")
    assert evaluate() == (10.0625, True, files)
    edit(package / "compiled/elementary.py", "fma(-2.0, sin2_pi(t), 1.0)", "1.0 - sin2_pi(t)")
    assert evaluate() == (5.0625, True, files)


@pytest.mark.slow
def test_an_edit_to_an_extra_recompiles_it_and_leaves_the_rest(tmp_path):
    package = copy_of_package(tmp_path)
    (package / "optimize/constant.py").write_text("ANSWER = 41")
    function = "\n@jit\ndef answer():\n    return ANSWER"
    imports = "from deahc.compiled.jit import jit\nfrom deahc.optimize.constant import ANSWER"
    (package / "optimize/new.py").write_text(imports + function)
    answer = "from deahc.optimize.new import answer; print(answer())"
    cache = {"DEAHC_CACHE_DIR": str(tmp_path / "cache")}
    assert python(f"{answer}; {VALUE}", tmp_path, **cache).stdout.startswith("41\n")
    edit(package / "optimize/constant.py", "41", "420")
    assert "compiling" not in python(VALUE, tmp_path, **cache).stderr
    assert python(answer, tmp_path, **cache).stdout == "420\n"


def test_the_cache_is_in_the_platforms_folder_unless_one_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "numba"))
    monkeypatch.setenv("DEAHC_CACHE_DIR", str(tmp_path))
    assert _root() == tmp_path
    monkeypatch.delenv("DEAHC_CACHE_DIR")
    assert _root() == platformdirs.user_cache_path("deahc")


def test_compiled_code_imports_only_what_its_seal_covers():
    """That is the three shared folders, and its own. The others named here hold no compiled code,
    nor any constant of it."""
    allowed = {"compiled", "problems", "algorithms", "checks", "notices", "files", "processes"}
    checked = set()
    for path in ROOT.glob("deahc/**/*.py"):
        text = path.read_text("utf-8")
        if re.search(r"^\s*@(jit|inline)$", text, re.M):
            folder = path.relative_to(ROOT / "deahc").parts[0]
            assert (ROOT / "deahc" / folder).is_dir(), path
            imports = [n for n in ast.walk(ast.parse(text)) if isinstance(n, ast.ImportFrom)]
            names = [f"{n.module}.{alias.name}".split(".") for n in imports for alias in n.names]
            assert {name[1] for name in names if name[0] == "deahc"} <= allowed | {folder}, path
            checked.add(folder)
    assert checked >= {"compiled", "problems", "algorithms", "optimize"}


def test_a_cache_that_cannot_be_written_is_harmless(tmp_path, monkeypatch):
    seeded = stream.new_stream([0])
    expected = stream.uniforms(stream.new_stream([0]), 3)
    (tmp_path / "file").touch()
    monkeypatch.setenv("DEAHC_CACHE_DIR", str(tmp_path / "file" / "cache"))
    numbers = np.zeros(3)
    jit(stream.fill_uniform.py_func)(seeded, numbers)
    assert numbers.tolist() == expected.tolist()


def test_the_cache_tells_our_array_type_from_numbas(tmp_path, monkeypatch):
    monkeypatch.setenv("DEAHC_CACHE_DIR", str(tmp_path))
    fill_uniform = jit(stream.fill_uniform.py_func)
    for array in (arrays.Vector.__metadata__[0], float64[::1]):
        fill_uniform.compile((stream.Stream._numba_type_, array))
    assert len(fill_uniform.overloads) == len(list(tmp_path.glob("*.fill_uniform-*"))) == 2
