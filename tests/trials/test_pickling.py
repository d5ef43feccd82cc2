"""The oracle is plain Python: a trial does what the same call does in a fresh interpreter."""

import decimal
import gzip
import os
import sys
from textwrap import dedent
from unittest import mock

import numpy as np
import pytest
from support import edit, python
from users import User, only

CONFIG = """
    F, OFFSET, SPARE = 1, 0, 7
    def get_f():
        return F
    def set_f(value):
        global F
        F = value
    """
# Each has `answer()`, and may leave files in HERE.
PROGRAMS = {
    "one namespace": """
        import dataclasses, pickle, config
        MISSING = object()
        @dataclasses.dataclass
        class Point:
            x: int
        def step_a(given=MISSING):
            return given is MISSING
        def answer():
            config.F = 3
            seen = config.get_f()
            config.set_f(4)
            return seen, config.F, globals()["step_" + "a"](), pickle.loads(pickle.dumps(Point(2)))
        """,
    "the top level": """
        import decimal, os, threading, numpy as np, config
        os.environ["DEAHC_TEST_LEVEL"] = "1000"
        decimal.getcontext().prec = 5
        np.seterr(divide="raise")
        config.OFFSET = 12
        def answer():
            seventh = decimal.Decimal(1) / 7
            state = seventh, np.geterr(), config.OFFSET, threading.active_count()
            return os.environ["DEAHC_TEST_LEVEL"], state
        """,
    "files and processes": """
        import atexit, gzip, logging, multiprocessing
        logging.basicConfig(filename=HERE / "run.log", level=logging.INFO, force=WITH_LOG)
        LINES = open(HERE / "lines.log", "a")
        def square(x):
            return x * x
        def answer():
            global PACKED
            PACKED = gzip.open(HERE / "packed.gz", "wt")
            atexit.register(print, "last", file=LINES)
            for k in range(1000):
                logging.info("line %d", k)
                print(k, file=LINES)
                print(k, file=PACKED)
            atexit.register(PACKED.close) if IS_DIRECT else None
            with multiprocessing.Pool(1) as pool:
                return pool.map(square, range(4))
        """,
    "what cells change": """
        import os, threading, numpy as np, config
        os.environ["DEAHC_TEST_LEVEL"] = "1"
        lock, RATES, SHIFT, MISSING = threading.Lock(), {"F": 1}, np.zeros(2), object()
        class Settings:
            size = 10
            def step(self):
                return "old"
        settings = Settings()
        def make(held):
            return lambda: vars(held)
        closure = make(settings)
        def helper(given=MISSING, scale=1):
            return given is MISSING, scale, config.get_f()
        def hook():
            return "none"
        def answer():
            settings.late = 1
            with lock:
                state = RATES, SHIFT, Settings.size, settings.step(), closure(), helper(), hook()
            return state, hasattr(config, "SPARE"), os.environ["DEAHC_TEST_LEVEL"]
        """,
}
CHANGES = """
    import os, config
    from alg import MISSING, RATES, lock
    config.F = 0.5
    del config.SPARE
    RATES["F"] = 2
    alg.SHIFT[1] = 3
    alg.Settings.size = 20
    alg.Settings.step = lambda self: "new"
    alg.settings.elite = 4
    alg.helper.__defaults__ = MISSING, 5
    alg.hook = lambda: (MISSING is alg.MISSING, RATES is alg.RATES, lock.locked())
    os.environ["DEAHC_TEST_LEVEL"] = "2"
    """
AROUND = """
import os, pathlib, sys
HERE = pathlib.Path({folder!r})
WITH_LOG, IS_DIRECT = "pytest" not in sys.modules, "deahc" not in sys.modules
{program}
def search(fun, *_):
    (HERE / "answer.log").write_text(repr((fun.__name__, answer())))
    fun([1])
"""
ROUTES = [(name, route) for name in PROGRAMS for route in ("file", "import")]
ROUTES[-2] = "one namespace", "cells"  # with no cells, there is nothing for them to change


def prepare(user, name, route):
    """Returns the cells that define `search`."""
    text = AROUND.format(folder=str(user.folder), program=dedent(PROGRAMS[name]))
    user.write("config.py", CONFIG)
    user.write("alg.py", text)
    changes = dedent(CHANGES) if name == "what cells change" else ""
    return text if route == "cells" else f"import alg\n{changes}\nsearch = alg.search"


def left_in(folder):
    logs = {path.name: path.read_text() for path in folder.glob("*.log")}
    return logs | {path.name: gzip.decompress(path.read_bytes()) for path in folder.glob("*.gz")}


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@only("two", "spawn", "dask")
@pytest.mark.parametrize(("name", "route"), ROUTES)
def test_a_trial_does_what_plain_python_does(user, name, route):
    plain = User(user.folder / "plain", {})
    python(f"{prepare(plain, name, route)}\ndef fun(x): pass\nsearch(fun)", plain.folder)

    cells = prepare(user, name, route)
    sys.path.insert(0, str(user.folder))
    with mock.patch.dict(os.environ), np.errstate(), decimal.localcontext():
        search = "alg:search" if route == "file" else user.type(cells)["search"]
        assert user.run(search, trials=1) == [[1]], user.faults
    assert not any("cannot be pickled" in words for words in user.said)
    assert left_in(user.folder) == left_in(plain.folder)


@only("two")
def test_a_factory_runs_in_the_trial(user):
    text = """
        import os, deahc, config
        def problem(n):
            config.OFFSET = 1000
            os.environ["DEAHC_TEST_LEVEL"] = "12"
            value = lambda x: config.OFFSET + int(os.environ["DEAHC_TEST_LEVEL"])
            return deahc.Problem("p", value, [(0, 1)] * n, 0)
        """
    user.write("config.py", CONFIG)
    user.write("alg.py", text)
    assert user.run("DE", functions=["alg:problem"]) == [[1012] * 2]


@only("two")
def test_a_module_that_only_a_cell_names_counts_too(user):
    user.write("config.py", CONFIG)
    user.write("strict.py", "import numpy\nnumpy.seterr(divide='raise')")
    sys.path.insert(0, str(user.folder))
    cell = """
        import numpy, strict, config
        config.F = 2
        def search(fun, *_):
            import config as late
            show(fun, late.get_f() + (numpy.geterr()["divide"] == "raise"))
        """
    with np.errstate():
        assert user.run(user.type(cell)["search"]) == [[9, 9]]


@only("two")
def test_what_a_module_draws_on_import_is_the_same_in_every_trial(user):
    text = "import random, numpy\nAT = random.random() + numpy.random.rand()"
    user.write("alg.py", text + "\ndef search(fun, *_):\n    show(fun, AT)")
    (errors,) = user.run("alg:search", trials=4)
    assert len(set(errors)) == 1


@only("two")
def test_a_name_is_read_from_its_file_though_the_cells_have_imported_it(user, monkeypatch):
    text = """
        import deahc
        LEVEL = 2
        def search(fun, *_):
            show(fun, LEVEL)
        held = deahc.Problem("held", lambda x: x[0] + 0 * LEVEL, [(0, 9)], 0)
        """
    user.write("alg.py", text)
    sys.path.insert(0, str(user.folder))
    cells = user.type("""
        import alg, deahc
        alg.LEVEL = 3
        typed = deahc.Problem("typed", lambda x: x[0], [(0, 9)], 0)
        """)
    monkeypatch.setattr(sys.modules["__main__"], "alg", cells["alg"], raising=False)
    functions = ["sph", cells["typed"], cells["alg"].held]
    assert user.run("alg:search", functions=functions, trials=1) == [[4], [2], [3]]
    edit(user.folder / "alg.py", "LEVEL = 2", "LEVEL = 5")
    assert user.run("alg:search", functions=functions[:2], trials=1) == [[25], [5]]
    with pytest.raises(ValueError, match="Restart the kernel"):
        user.run("alg:search", functions=functions)
