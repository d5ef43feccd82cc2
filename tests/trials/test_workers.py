"""Other processes run a user's code only when they are asked to, and are then checked."""

import os
import shutil
import sys
import traceback
from types import SimpleNamespace

import pytest
from support import stored
from users import anywhere, elsewhere, only

from deahc.trials import cluster, sending, workers


@only("two")
def test_workers_give_the_callers_bits_and_a_solver_whose_files_collide_is_refused(user):
    names = user.type("""
        import os, pathlib, time, numpy as np, deahc
        own = np.random.default_rng(1)
        def climb(fun, x, values, best, rng):
            fun(x[best] * own.random() * np.random.random() * rng.random())
        mine = deahc.DifferentialEvolution(local_search=climb)
        noisy = deahc.Problem("noisy", lambda x: x[0] ** 2 + own.random(), [(-1, 1)], 0)
        def solve(x):
            pathlib.Path(f"{os.getpid()}.txt").write_text(str(x[0] ** 2))
            os.replace(f"{os.getpid()}.txt", "input.txt")
            time.sleep(0.002)
            return float(pathlib.Path("input.txt").read_text())
        solver = deahc.Problem("solver", solve, [(-1, 1)], 0)
        """)
    given = {"functions": [names["noisy"]]}
    assert user.compare(names["mine"], **given) == user.compare(names["mine"], workers=1, **given)
    given = {"functions": [names["solver"]], "trials": 12, "out": "out"}
    with pytest.raises(ValueError, match=r"on solver: the function has another value .* a file"):
        user.compare("DESP", **given)
    assert not stored(user.folder / "out")
    names["solver"] = names["deahc"].Problem("solver", lambda x: x[0] ** 2, [(-1, 1)], 0)
    alone = user.compare("DESP", functions=[names["solver"]], workers=None, trials=2)
    assert user.compare("DESP", **given | {"workers": None, "trials": 2}) == alone


@elsewhere
def test_a_setting_that_a_worker_lacks_is_refused_and_a_module_mends_that(user):
    cell = """
        import decimal
        decimal.getcontext().prec = 2
        def search(fun, *_):
            show(fun, float(decimal.Decimal(1) / 4 / 2))
        """
    with sys.modules["decimal"].localcontext():
        with pytest.raises(ValueError, match=r"a0 on sph: a worker's trial differs.* a module"):
            user.compare(user.type(cell)["search"], out="out")
        assert not stored(user.folder / "out")
        user.write("alg.py", cell)
        assert user.compare("alg:search") == [[0.12**2] * 3]


@only("dask")
def test_an_environment_that_a_dask_worker_lacks_is_named(user, monkeypatch):
    monkeypatch.setenv("DEAHC_STEP", "2")
    names = user.type(
        "import os\nsearch = lambda fun, *_: show(fun, int(os.environ['DEAHC_STEP']))"
    )
    with pytest.raises(ValueError, match=r"runs here, but not in a worker(.|\n)*'DEAHC_STEP'"):
        user.compare(names["search"])


@elsewhere
def test_what_cannot_be_sent_is_refused_by_name_unless_a_module_holds_it(user):
    text = """
        import threading
        guard = threading.Lock()
        def search(fun, *_):
            with guard:
                show(fun, 2)
        """
    with pytest.raises(ValueError, match=r"cannot be sent to a worker: the lock in guard"):
        user.compare(user.type(text)["search"])
    user.write("alg.py", text)
    assert user.run("alg:search", "DE")[0] == [4, 4]


@anywhere
def test_an_error_has_the_users_own_frame(user):
    names = user.type("def search(fun, bounds, *_):\n    mine = 5\n    bounds[mine]")
    with pytest.raises(IndexError) as caught:
        user.compare(names["search"])
    *_, (frame, _) = traceback.walk_tb(caught.value.__traceback__)
    assert (frame.f_locals["mine"], caught.value.__notes__) == (5, ["a0 on sph: trial 0"])


@only("dask")
def test_a_dask_worker_gets_the_modules_and_their_edits(user, monkeypatch):
    def texts_and_then_no_files(usual=sending._texts_of_modules):
        texts = usual()
        shutil.rmtree(user.folder / "mine")
        return texts

    monkeypatch.setattr(sending, "_texts_of_modules", texts_and_then_no_files)
    for level in (2, 3):
        user.write("mine/settings.py", f"LEVEL = {level}")
        user.write("mine/alg.py", "from .settings import LEVEL\nsearch = lambda f, *_: f([LEVEL])")
        assert user.compare("mine.alg:search", trials=1) == [[level**2]]


def test_a_cluster_with_another_python_is_refused():
    ours, other = ({"host": {"python": f"3.{sys.version_info[1] + k}.1.final.0"}} for k in (0, 1))
    cluster._check_pythons({"scheduler": ours, "workers": {"a": ours}})
    with pytest.raises(RuntimeError, match=r"the Dask cluster has Python 3\.\d+\.1"):
        cluster._check_pythons({"scheduler": ours, "workers": {"a": ours, "b": other}})


def test_a_long_run_on_one_core_says_once_what_workers_would_do(user, monkeypatch):
    clock = iter(range(0, 10**6, 20))
    monkeypatch.setattr(workers, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.setattr(workers, "available_cores", lambda: 8)
    names = user.type("import os\nsearch = lambda fun, *_: show(fun, os.getpid() % 97)")
    assert user.compare(names["search"], trials=9) == [[(os.getpid() % 97) ** 2] * 9]
    (advice,) = user.said
    assert "about 3 min to go on one core. With workers=8" in advice


@elsewhere
def test_compiled_code_may_import_from_a_users_frame_in_a_worker(user):
    """`time.strptime` does, as NumPy's `mean` does at its first call."""
    names = user.type("import time\ndef search(fun, *_):\n    fun([time.strptime('2', '%d')[2]])")
    assert user.compare(names["search"]) == [[4] * 3]
