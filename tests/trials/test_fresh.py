"""Each trial of a user's code has a process of its own, whoever the workers are."""

import ast
import importlib
import json
import os
import re
import shutil
import signal
import sys
import threading
import time
import tracemalloc
from pathlib import Path

import cloudpickle
import numpy as np
import psutil
import pytest
from support import DEAHC, edit, is_gone, loud, small_cell, until
from users import User, and_spawned, only

import deahc
from deahc.algorithms.engine.plain import PlainFunction
from deahc.notebook import SUITE, Study
from deahc.trials import fresh, workers


def test_a_changed_global_gives_new_results_and_the_kernels_class_is_untouched(user):
    names = user.type("""
        OFFSET = 2
        class Search:
            def __call__(self, fun, *_):
                show(fun, OFFSET)
        """)
    method, search = names["Search"].__call__, names["Search"]()
    assert user.run(search) == [[4, 4]]
    names["OFFSET"] = 3
    assert user.run(search) == [[9, 9]]
    assert names["Search"].__call__ is method


@and_spawned
def test_nothing_passes_from_a_trial_to_another_or_to_the_kernel(user):
    names = user.type("""
        import json, deahc
        class Memory:
            calls = 0
            def __call__(self, fun, *_):
                Memory.calls += 1
                json.calls = getattr(json, "calls", 0) + 1
                show(fun, Memory.calls + json.calls)
        seen = []
        counted = deahc.Problem("counted", lambda x: seen.append(x) or len(seen), [(-9, 9)])
        """)
    functions = ["sph", names["counted"]]
    assert user.run(names["Memory"](), functions=functions, trials=3) == [[4] * 3, [1] * 3]
    assert (names["Memory"].calls, names["seen"], hasattr(json, "calls")) == (0, [], False)


def test_an_object_runs_wholly_as_the_kernel_holds_it_and_a_name_as_its_file_has_it(user):
    text = """
        LEVEL = 0
        class Alg:
            def __init__(self, step=1):
                self.step = step
            def run(self, fun, *_):
                show(fun, self.step + LEVEL + 0)
        mine = Alg()
        """
    user.write("alg.py", text)
    sys.path.insert(0, str(user.folder))
    alg = importlib.import_module("alg")
    alg.LEVEL = 1
    assert user.run(alg.Alg().run) == [[4, 4]]
    edit(user.folder / "alg.py", "step=1", "step=4")
    edit(user.folder / "alg.py", "+ 0", "+ 5")
    user.said.clear()
    assert user.run(alg.Alg().run, "alg:mine.run") == [[4, 4], [81, 81]]
    assert "alg" in user.said[0]
    assert "that this kernel imported" in user.said[0]
    assert sys.modules["alg"] is alg


def test_classes_and_methods_run_by_name_as_they_do_from_a_cell(user):
    text = """
        class AtOnce:
            def __init__(self, fun, bounds, max_evals, rng):
                show(fun, 2)
        class Called:
            def __call__(self, fun, bounds, max_evals, rng):
                show(fun, 3)
        class Neither:
            pass
        mine = Called()
        """
    user.write("alg.py", text)
    names = user.type(text)
    things = names["AtOnce"], names["Called"], names["mine"].__call__
    expected = [[4], [9], [9]]
    assert user.run(*things, trials=1) == expected
    assert user.run("alg:AtOnce", "alg:Called", "alg:mine.__call__", trials=1) == expected
    assert "alg" not in sys.modules
    with pytest.raises(ValueError, match=r"alg:Neither must be .* \(fun, bounds, max_evals, rng\)"):
        user.run("alg:Neither")


def test_random_numbers_inside_numba_differ_between_trials_and_repeat(user):
    names = user.type("""
        import random, numba, numpy as np
        @numba.njit
        def draw():
            return np.random.random() + random.random()
        def search(fun, *_):
            show(fun, draw())
        """)
    (errors,) = user.run(names["search"])
    assert errors[0] != errors[1]
    assert user.run(names["search"]) == [errors]
    assert (user.record["computed"], "checked" in user.faults) == (0, False)


def test_minimize_has_its_workers_after_a_rerun(user):
    text = """
        import functools, threading
        lock = threading.Lock()
        def bowl(x):
            with lock:
                return float(x @ x)
        def search(fun, *_):
            show(fun, 2)
        """
    user.write("alg.py", text)
    sys.path.insert(0, str(user.folder))
    alg = importlib.import_module("alg")
    assert user.run(alg.search, "alg:search") == [[4, 4]] * 2
    assert not cloudpickle.list_registry_pickle_by_value()
    assert deahc.minimize(alg.bowl, [(-1, 1)], method="DE", max_evals=60, workers=2).nfev == 60


@and_spawned
def test_a_crash_fails_its_own_cell_by_name(user):
    names = user.type("""
        import ctypes, os, threading
        def exits(fun, *_):
            os._exit(1)
        def exits_quietly(fun, *_):
            os._exit(0)
        def crashes(fun, *_):
            ctypes.memset(0, 0, 1)
        def raises(fun, *_):
            raise ValueError("no pickle holds", threading.Lock())
        def works(fun, *_):
            show(fun, 2)
        """)
    algorithms = ["exits", "exits_quietly", "crashes", "raises", "works"]
    assert user.run(*map(names.get, algorithms), trials=1) == [[4]]
    assert "exits on sph: its process died with exit code 1" in user.faults
    assert "exits_quietly on sph: its process died with exit code 0" in user.faults
    assert "crashes on sph: " in user.faults
    assert "raises on sph: trial 0 raised ValueError: ('no pickle holds'" in user.faults


def test_a_function_that_crashes_at_any_point_fails_only_its_own_cells(user):
    text = "import os, deahc\nfatal = deahc.Problem('fatal', lambda x: os._exit(5), [(0, 1)])"
    user.write("alg.py", text)
    assert len(user.run("DE", functions=["alg:fatal", "sph"])) == 1
    assert "DE on fatal: its process died with exit code 5" in user.faults


@only("dask")
def test_a_killed_dask_worker_fails_its_cell_by_name(user):
    import distributed

    names = user.type("""
        import os, time
        def fatal(fun, *_):
            os.kill(int(os.environ["WORKER_TO_KILL"]), 9)
            time.sleep(60)
        """)
    expected = user.run("DE", trials=1, reading="printed")
    with distributed.Client(user.options["scheduler"]) as client:
        client.run(lambda: os.environ.update(WORKER_TO_KILL=str(os.getpid())))
        assert user.run("DE", names["fatal"], trials=1) == expected
        client.wait_for_workers(1)
    assert "fatal on sph: Attempted to run task" in user.faults


def test_a_library_from_pip_install_target_is_not_the_users_code(user):
    user.write("site/library/__init__.py", "import threading\nlock = threading.Lock()\nLEVEL = 2")
    user.write("site/library-1.dist-info/RECORD", "library/__init__.py,,")
    text = "import library\ndef search(fun, *_):\n    show(fun, library.LEVEL)"
    user.write("site/alg.py", text)
    sys.path.append(str(user.folder / "site"))
    assert user.run("alg:search") == [[4, 4]]
    edit(user.folder / "site/library/__init__.py", "LEVEL", "OTHER = LEVEL")
    user.run("alg:search")
    assert user.record["computed"] == 0


def test_a_cached_function_needs_no_file_where_it_runs(user, monkeypatch):
    text = """
        import functools
        @functools.lru_cache(maxsize=8)
        def level(n):
            return n and level(n - 1) + 1
        def search(fun, *_):
            show(fun, level(3))
        """
    user.write("alg.py", text)
    usual = Study.run

    def run_without_the_file(*arguments, **keywords):
        (user.folder / "alg.py").unlink()
        return usual(*arguments, **keywords)

    monkeypatch.setattr(Study, "run", run_without_the_file)
    assert user.run("alg:search", user.type(text)["search"]) == [[9, 9]] * 2
    assert not any("cannot be pickled" in words for words in user.said)


def test_blas_takes_one_thread_in_each_worker(user):
    if not Path("/proc/self/task").exists():
        pytest.skip("it counts threads as Linux lists them")
    names = user.type("""
        import os, numpy as np
        def search(fun, *_):
            before = len(os.listdir("/proc/self/task"))
            np.ones((400, 400)) @ np.ones((400, 400))
            show(fun, len(os.listdir("/proc/self/task")) - before)
        """)
    assert user.run(names["search"]) == [[0, 0]]


STUBBORN = """
    import contextlib, queue, threading
    from concurrent.futures import ThreadPoolExecutor, wait
    def plain(fun, bounds, max_evals, rng):
        while True:
            fun(rng.random(1))
    def deaf(fun, bounds, max_evals, rng):
        while True:
            with contextlib.suppress(BaseException):
                fun(rng.random(1))
    def unread(fun, bounds, max_evals, rng):
        with ThreadPoolExecutor(1) as pool:
            while True:
                wait([pool.submit(fun, rng.random(1))])
    def bare(fun, bounds, max_evals, rng):
        while True:
            thread = threading.Thread(target=fun, args=[rng.random(1)])
            thread.start()
            thread.join()
    def waiting(*arguments):
        threading.Thread(target=plain, args=arguments).start()
        queue.Queue().get()
    def converting(*arguments):
        try:
            plain(*arguments)
        except BaseException as error:
            raise KeyError from error
    """


@and_spawned
def test_a_trial_ends_at_the_budget_whatever_it_catches_and_whatever_threads_it_has(user):
    names = user.type(STUBBORN)
    searches = map(names.get, ["plain", "deaf", "unread", "bare", "waiting", "converting"])
    errors = user.run(*searches, trials=1)
    assert (errors, user.faults) == ([errors[0]] * 6, "")


@only("two")
def test_a_search_tidies_up_at_its_end_and_cannot_hide_its_functions_error(user):
    names = user.type(STUBBORN)
    user.type("""
        def tidy(*arguments):
            with open("log", "w") as log:
                log.write("kept")
                plain(*arguments)
        """)
    broken = deahc.Problem("broken", lambda x: x[7], [(0, 1)])
    assert len(user.run(names["tidy"], names["deaf"], functions=["sph", broken], trials=1)) == 2
    assert "deaf on broken: trial 0 raised IndexError" in user.faults
    assert (user.folder / "log").read_text() == "kept"


def test_what_cannot_be_pickled_is_told_what_it_loses_unless_it_is_named(user):
    text = """
        import os, threading
        lock, calls = threading.Lock(), []
        def search(fun, *_):
            with lock:
                calls.append(1)
                show(fun, len(calls))
        """
    user.write("alg.py", text)
    assert user.run("alg:search") == [[1, 1]]
    assert not any("cannot be pickled" in words for words in user.said)
    assert user.run(user.type("import sys; sys.path.append('')\nimport alg")["alg"].search) == [
        [1, 1]
    ]
    assert user.run(user.type(text)["search"]) == [[1, 4]]
    assert any("What one trial changes reaches the next" in words for words in user.said)


@only("one")
def test_an_object_that_can_be_pickled_and_not_unpickled_runs(user):
    names = user.type("""
        class Search:
            def __reduce__(self):
                return int, ("not a number",)
            def __call__(self, fun, *_):
                show(fun, 2)
        """)
    assert user.run(names["Search"]()) == [[4, 4]]


@only("one")
def test_a_package_that_starts_a_thread_and_draws_a_seed_on_import_does_so_in_each_trial(user):
    library = """
        from concurrent.futures import ThreadPoolExecutor
        pool = ThreadPoolExecutor(1)
        pool.submit(int).result()
        drawn = __import__("random").SystemRandom().random()
        """
    user.write("site-packages/library.py", library)
    sys.path.append(str(user.folder / "site-packages"))
    names = user.type("""
        def search(fun, *_):
            import library
            show(fun, library.pool.submit(float, library.drawn).result(10))
        """)
    (errors,) = user.run(names["search"], trials=4)
    assert len(set(errors)) == 4


@only("one")
def test_a_change_where_both_parts_are_the_users_condemns_neither(user):
    """The function has changed. The algorithm's trials on the sphere are still good."""
    user.write("level", "1")
    names = user.type("""
        import pathlib, deahc
        def search(fun, *_):
            show(fun, 2)
        def f(x):
            return int(pathlib.Path("level").read_text()) if x[0] == 2 else 0
        problem = deahc.Problem("p", f, [(0, 3)])
        """)
    for level, computed in [(1, 4), (5, 2)]:
        user.write("level", str(level))
        errors = user.run(names["search"], functions=["sph", names["problem"]])
        assert (errors, user.record["computed"]) == ([[4, 4], [level] * 2], computed)


@only("one")
def test_a_module_that_was_edited_before_any_run_asks_for_a_restart(user):
    user.write("alg.py", "def search(fun, *_):\n    show(fun, 2)")
    sys.path.insert(0, str(user.folder))
    alg = importlib.import_module("alg")
    edit(user.folder / "alg.py", "fun, 2", "fun, 3 + 0")
    with pytest.raises(ValueError, match=r"alg\.py has been edited .* Restart the kernel"):
        user.run(alg.search)
    assert user.run(importlib.reload(alg).search) == [[9, 9]]


@only("one")
def test_an_edit_during_a_run_reaches_none_of_its_trials(user):
    text = """
        import pathlib
        def search(fun, *_):
            me = pathlib.Path(__file__)
            me.write_text(me.read_text().replace("fun, " + "2", "fun, 3"))
            show(fun, 2)
        """
    user.write("alg.py", text)
    assert user.run("alg:search", trials=3) == [[4] * 3]


@only("dask")
def test_a_worker_needs_neither_a_package_nor_the_data_that_importing_it_reads(user, monkeypatch):
    user.write("work/level.txt", "2")
    user.write("work/mine/near.txt", "1")
    user.write("work/mine/settings.py", "LEVEL = int(open('level.txt').read())")
    text = """
        import pathlib
        from .settings import LEVEL
        NEAR = int(pathlib.Path(__file__).with_name("near.txt").read_text())
        def search(fun, *_):
            show(fun, LEVEL + NEAR)
        """
    user.write("work/mine/alg.py", text)
    monkeypatch.chdir(user.folder / "work")
    usual = workers.tasks_for

    def tasks_and_then_no_files(*arguments):
        tasks = usual(*arguments)
        os.chdir(user.folder)
        shutil.rmtree("work")
        return tasks

    monkeypatch.setattr(workers, "tasks_for", tasks_and_then_no_files)
    assert user.run("mine.alg:search") == [[9, 9]]


@only("one")
@pytest.mark.parametrize("route", ["file", "script"])
def test_a_cached_numba_function_compiles_once(user, route):
    text = """
        import numba
        @numba.njit(cache=True)
        def twice(x):
            return 2 * x
        def search(fun, *_):
            twice(1.0)
            show(fun, len(twice.stats.cache_misses))
        """
    user.write("alg.py", text)
    search = "alg:search"
    if route == "script":
        path = user.folder / "alg.py"
        exec(compile(path.read_text(), path, "exec"), user.kernel)
        search = user.kernel["search"]
    assert user.run(search, trials=3) == [[1, 0, 0]]


@pytest.mark.slow
@pytest.mark.parametrize("large", ["np.ones(10**6)", "bytes(8 * 10**6)"])
def test_a_large_global_is_held_once_whatever_the_number_of_functions(large):
    names = {"__name__": "__main__", "np": np}
    exec(f"LARGE = {large}\ndef search(fun, *_):\n    LARGE[0]", names)
    algorithm = PlainFunction(search=names["search"], source="")
    cells = [small_cell(name, algorithm) for name in SUITE[:10]]
    tracemalloc.start()
    tasks = workers.tasks_for(cells, threading.Event())
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (len(tasks), held < 1.2e7) == (10, True)


@only("two", "spawn")
@pytest.mark.skipif(not Path("/dev/shm").is_dir(), reason="it lists Linux's shared memory")
def test_a_trials_children_and_their_semaphores_end_with_it(user):
    text = """
        import loky, os, pathlib, psutil, subprocess, sys
        def search(fun, *_):
            subprocess.Popen([sys.executable, "-c", "import time; time.sleep(200)"])
            assert list(loky.get_reusable_executor(2).map(abs, [-1, -2])) == [1, 2]
            children = psutil.Process().children(recursive=True)
            mine = [name for name in os.listdir("/dev/shm") if f"-{os.getpid()}-" in name]
            pathlib.Path("left").write_text(repr([[child.pid for child in children], mine]))
            while True:
                fun([1])
        """
    user.write("alg.py", text)
    assert user.run("alg:search", trials=1) == [[1]]
    children, semaphores = ast.literal_eval((user.folder / "left").read_text())
    assert (len(children) >= 4, len(semaphores) > 0) == (True, True)
    until(
        lambda: not any(psutil.pid_exists(p) and not is_gone(psutil.Process(p)) for p in children),
        5,
    )
    until(lambda: not set(semaphores) & set(os.listdir("/dev/shm")), 5)


@only("one")
def test_a_stuck_trial_is_named_and_goes_on_and_a_slow_one_is_not(user, monkeypatch):
    text = """
        import time
        def stuck(fun, *_):
            fun([3])
            time.sleep(3)  # as good as for ever
            fun([2])
        def slow(fun, *_):
            for _ in range(30):
                time.sleep(0.1)
                fun([1])
        """
    user.write("alg.py", text)
    monkeypatch.setattr(fresh, "STUCK_SECONDS", 2)
    assert user.run({"Mine": "alg:stuck"}, "alg:slow", trials=1, workers=2) == [[4], [1]]
    (notice,) = (words for words in user.said if "no evaluation" in words and "trial" in words)
    assert notice.lstrip().startswith("deahc: Mine on sph, trial 0, has made no evaluation for 2 s")
    assert "time.sleep(3)  # as good as for ever" in notice


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("number", "can_fork"),
    [("SIGINT", fresh.CAN_FORK), ("SIGKILL", fresh.CAN_FORK), ("SIGKILL", False)],
)
def test_stopping_the_command_leaves_no_process(number, can_fork, tmp_path):
    """Ctrl-C shows where the trials were. A kill finds them holding the interpreter's lock."""
    text = """
        import os, pathlib, subprocess, sys, time
        def search(fun, *_):
            subprocess.Popen([sys.executable, "-c", "import time; time.sleep(200)"])
            time.sleep(0.7)
            pathlib.Path(f"began {os.getpid()}").touch()
            while True:
                STUCK
        """
    stuck = "partners = set()" if number == "SIGINT" else "sum(range(10**11))"
    User(tmp_path, {}).write("alg.py", text.replace("STUCK", stuck))
    command = [*DEAHC, "reproduce", "V-C", "-p", "algorithms", "alg:search", "--workers", "2"]
    if can_fork != fresh.CAN_FORK:
        program = """
import deahc
from deahc.trials import fresh
fresh.CAN_FORK = False
deahc.compare(["alg:search", "DE"], ["sph"], workers=2)"""
        command = [sys.executable, "-c", program]
    with (
        (tmp_path / "said").open("w") as said,
        psutil.Popen(command, cwd=tmp_path, stderr=said, env=loud()) as process,
    ):
        try:
            until(lambda: len(list(tmp_path.glob("began *"))) == 2)
            time.sleep(1)
            family = process.children(recursive=True)
        finally:
            process.send_signal(getattr(signal, number))
    assert len(family) >= 6
    until(lambda: all(map(is_gone, family)), 30)
    if number == "SIGINT":
        where = r'search on sph, trial 0, was here:\s+File ".*alg\.py", line [78], in search'
        assert re.search(where, (tmp_path / "said").read_text("utf-8"))
