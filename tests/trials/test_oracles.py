"""The oracle is plain Python: a trial does what the same call does when it is made directly."""

import sys
from pathlib import Path
from textwrap import dedent

import nbclient
import nbformat
import pytest
from support import run
from users import elsewhere

CONFIG = """
    F = 1
    def get_f():
        return F
    def set_f(value):
        global F
        F = value
    """
LATE = "CALLS = []\ndef remember():\n    CALLS.append(1)\n    return len(CALLS)"
MEMORIES = Path(__file__).with_name("memories.py").read_text("utf-8")
# Whatever the interpreter holds. Each of these changes what `answer` gives.
SETTINGS = """
    import dataclasses, decimal, multiprocessing.pool, os, pickle, threading, warnings
    import numpy as np, config
    os.environ["DEAHC_TEST_LEVEL"] = "1000"
    decimal.getcontext().prec = 2
    np.seterr(all="raise")
    warnings.filterwarnings("error", category=UserWarning)
    config.F = 0.5
    np.set_printoptions(precision=1)
    local = threading.local()
    local.level = 3
    @dataclasses.dataclass
    class Point:
        x: int
    def raises(call):
        try:
            call()
        except Exception as error:
            return type(error).__name__
    def answer():
        seventh, place = decimal.Decimal(1) / 7, (os.getpid(), threading.get_ident(), os.getcwd())
        errors = raises(lambda: np.ones(1) / 0), raises(lambda: warnings.warn("mind"))
        more = config.get_f(), pickle.loads(pickle.dumps(Point(2))), np.ones(1) / 7, local.level
        return repr((os.environ["DEAHC_TEST_LEVEL"], seventh, place, errors, more))
    def answering(fun, *_):
        with open("answers", "a") as file:
            print(answer(), file=file)
        fun([1])
    """
CHECK = """
    def check(module=None, **options):
        import sys, deahc
        def direct(search):
            points = []
            search(points.extend, None, None, None)
            return points[0] ** 2
        names = vars(__import__(module)) if module else globals()
        labels = [name for name in names if name.startswith(("a_", "an_"))]
        labels += ["answering"] * ("answering" in names)
        given = {name: f"{module}:{name}" if module else names[name] for name in labels}
        results = deahc.compare(given, ["sph"], dimension=1, trials=3, max_evals=9, **options)
        names = vars(sys.modules[module]) if module else names
        assert len(labels) >= 18 and "again" not in "".join(results.notes), results.notes
        for label in reversed(labels):
            errors = results.trials.error[results.trials.algorithm == label]
            alone = direct(names[label])  # so the caller's data are as they were, too
            assert errors.tolist() == [alone] * 3, (label, errors, alone)
            assert label == "answering" or direct(names[label]) != alone, label
    """


def prepare(user):
    user.write("config.py", CONFIG)
    user.write("late.py", LATE)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["script", "kernel", "name"])
def test_a_trial_is_the_direct_call_and_sees_no_other(user, route):
    prepare(user)
    cells = [MEMORIES, dedent(SETTINGS), dedent(CHECK), "check()"]
    if route == "name":
        user.write("alg.py", "\n".join(cells[:2]))
        cells = [cells[2], "check('alg')"]
    if route == "kernel":
        notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
        nbclient.execute(notebook, str(user.folder))
    else:
        user.write("script.py", "\n".join(cells))
        run([sys.executable, "script.py"], user.folder)
    answers = (user.folder / "answers").read_text().splitlines()
    assert answers == answers[-1:] * 5  # three trials, the check, and the direct call
    assert "Decimal('0.14')" in answers[0]
    assert "('FloatingPointError', 'UserWarning'), (0.5, Point(x=2), array([0.1]), 3)" in answers[0]


@elsewhere
@pytest.mark.parametrize("route", ["cells", "name"])
def test_so_it_is_in_a_worker(user, route):
    prepare(user)
    sys.path.insert(0, str(user.folder))
    user.write("alg.py", MEMORIES)
    if route == "cells":
        user.type(MEMORIES)
        user.type("config.F = 0.5\ndel show")
    user.type(CHECK)["check"]("alg" if route == "name" else None, **user.options)


POOLED = """
    import multiprocessing, deahc
    def helper(k):
        return k + 1
    def search(fun, *_):
        with multiprocessing.Pool(1) as pool:
            fun(pool.map(helper, [2]))
    if __name__ == "__main__":
        results = deahc.compare([search, "DE"], "sph", dimension=1, trials=1, max_evals=9)
        print(results.trials.error[0])
    """


@pytest.mark.slow
def test_a_search_may_map_its_helper_over_a_pool(user):
    user.write("script.py", POOLED)
    done = run([sys.executable, "script.py"], user.folder)
    assert (done.stdout.split(), "restart" in done.stderr.lower()) == (["9.0"], False)


@pytest.mark.slow
def test_under_autoreload_the_trials_run_what_the_kernel_runs(user):
    user.write("alg.py", "def search(fun, *_):\n    fun([1])")
    cells = ["%load_ext autoreload\n%autoreload 2\nimport os, deahc\nfrom alg import search"]
    for level in (2, 3):
        text = f"def helper():\n    return {level}\ndef search(fun, *_):\n    fun([helper()])\n"
        cells.append(f"print({text!r}, file=open('alg.py', 'w'), flush=True)")
        cells[-1] += f"\nos.utime('alg.py', (2e9, 2e9 + {level}))"
        call = "deahc.compare([search, 'DE'], 'sph', dimension=1, trials=1, max_evals=9)"
        cells.append(f"assert {call}.trials.error[0] == {level**2}\nprint('ran')")
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    assert nbclient.execute(notebook, str(user.folder)).cells[-1].outputs[-1].text == "ran\n"


def test_an_annotation_need_not_be_defined(user):
    """From Python 3.14 on, that takes no import from the future."""
    future = "" if sys.version_info >= (3, 14) else "from __future__ import annotations\n"
    names = user.type(future + "def search(fun, bounds, n, rng: Generator):\n    fun([2])")
    assert user.compare(names["search"]) == [[4] * 3]
