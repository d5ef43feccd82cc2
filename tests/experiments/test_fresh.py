"""Each trial of a user's code has a process of its own, whoever the workers are."""

import importlib
import json
import os
import shutil
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import cloudpickle
import nbformat
import psutil
import pytest
from support import DEAHC, ROOT, dask_or_skip, edit, is_gone, loud, run, until

import deahc
from deahc import notices
from deahc.experiments import fresh
from deahc.notebook import Study, kernel
from deahc.notebook.index import notebooks
from deahc.report import provenance

# `show(fun, level)` makes a trial's error `level` squared, on the sphere of one variable.
SHOW = "def show(fun, level):\n    fun([level])\n"


@pytest.fixture(scope="module")
def scheduler():
    dask_or_skip()
    import dask
    import distributed

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=1, **options) as cluster,
    ):
        yield cluster.scheduler_address


@pytest.fixture(scope="module", autouse=True)
def kept_hosts():
    """The hosts serve all these tests, as a cluster's would, which saves the time to start more."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fresh, "end_hosts", lambda: None)
        yield
    fresh.end_hosts()


class User:
    """Someone with a folder and a kernel."""

    def __init__(self, folder, options):
        self.folder, self.options = folder, options
        self.kernel = {"__name__": "__main__"}
        self.said = []
        self.type(SHOW)

    def type(self, cell):
        exec(textwrap.dedent(cell), self.kernel)
        return self.kernel

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text) + "\n" + SHOW * name.endswith(".py"), newline="\n")

    def run(self, *algorithms, functions=("sph",), out="out", **more):
        """The errors of each cell that ran. `record` is then the run's provenance."""
        given = {"trials": 2, "budget_scale": 0.005, "seed": 1} | self.options | more
        lists = {"functions": list(functions), "algorithms": list(algorithms)}
        study = Study("V-C", out=self.folder / out, **lists, **given)
        runs = study.run(study.functions, study.algorithms, dimension=1, boundary="none")
        study.finish()
        self.record = provenance.read(self.folder / out)["V-C"]
        self.faults = "\n".join(self.record["faults"])
        return [result.trials["error"].tolist() for result in runs]


@pytest.fixture(params=["one", "two", "dask"])
def user(request, tmp_path, monkeypatch):
    options = {"workers": 1 if request.param == "one" else 2}
    if request.param == "dask":
        options["scheduler"] = request.getfixturevalue("scheduler")
    if request.param == "spawn":
        monkeypatch.setattr(fresh, "CAN_FORK", False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    someone = User(tmp_path, options)
    monkeypatch.setattr(notices, "send", someone.said.append)
    yield someone
    for name in ("alg", "library"):
        sys.modules.pop(name, None)


def only(*ways):
    return pytest.mark.parametrize("user", ways, indirect=True)


and_spawned = only("one", "two", "dask", "spawn")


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


RELEASED = """
    import random, numpy as np, deahc, library
    RNG, OTHER = np.random.default_rng(7), random.Random(7)
    def search(fun, bounds, max_evals, rng):
        while True:
            fun([rng.random() + RNG.random() + OTHER.random() + np.random.random() + library.STEP])
    def noisy(n):
        own = np.random.default_rng(3)
        return deahc.Problem("noisy", lambda x: x[0] + own.random() + random.random(), [(0, 9)] * n)
    plain = deahc.Problem("plain", lambda x: abs(x[0] - 1), [(0, 9)])
    """


def run_released(user):
    """tests/stored/users_runs holds what this stored with release 0.2.0 (commit e49102a)."""
    user.write("alg.py", RELEASED)
    user.write("library.py", "STEP = 1")
    user.run("alg:search", functions=["alg:noisy", "alg:plain"])
    counts = [(user.record["computed"], user.record["reused"], user.faults)]
    sys.path.insert(0, str(user.folder))
    alg = importlib.import_module("alg")
    user.run(alg.search, "DE", functions=[alg.noisy, alg.plain])
    return [*counts, (user.record["computed"], user.record["reused"], user.faults)]


@only("two")
def test_what_the_last_release_stored_of_a_users_code_is_reused(user):
    shutil.copytree(ROOT / "tests/stored/users_runs", user.folder / "out/data/runs")
    assert run_released(user) == [(0, 4, ""), (0, 8, "")]


def test_only_the_cell_after_the_parameters_is_taken_for_papermills(monkeypatch):
    class Shell:
        user_ns = {}  # noqa: RUF012

    monkeypatch.setattr(kernel, "shell", Shell)
    monkeypatch.setattr(kernel, "is_unattended", lambda: True)
    known = {"seed": 1, "out": None}
    mine, tagged = "# Parameters\nsize = 100", "# Parameters\nseed = 1\nout = None"
    Shell.user_ns["In"] = ["", mine, tagged, "# Parameters\nseed = 2", mine]
    kernel.refuse_misspelt(known, {})
    Shell.user_ns["In"] = ["", tagged, mine]
    with pytest.raises(ValueError, match="unknown parameter 'size'"):
        kernel.refuse_misspelt(known, {})


def test_an_algorithm_may_print_under_papermill_and_nbval(tmp_path):
    notebook = nbformat.read(notebooks()["V-C"], 4)
    cell = """# Parameters
import os, threading
lock = threading.Lock()
def sent(fun, bounds, max_evals, rng):
    print("sent from", os.getpid())
    fun(rng.random((max_evals, len(bounds))))
def kept(fun, bounds, max_evals, rng):
    with lock:
        print("kept in", os.getpid())
        fun(rng.random((max_evals, len(bounds))))"""
    (tagged,) = (c for c in notebook.cells if "parameters" in c.metadata.get("tags", []))
    tagged.source += "\nalgorithms = [sent, kept]"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(cell))
    nbformat.write(notebook, tmp_path / "mine.ipynb")
    given = "{trials: 2, functions: sph, budget_scale: 0.001, workers: 1, out: out}"
    command = [sys.executable, "-m", "papermill", "mine.ipynb", "rerun.ipynb", "-y", given]
    said = run(command, tmp_path).stderr
    assert (said.count("sent from"), said.count("kept in")) == (2, 2)
    run([sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "rerun.ipynb"], tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("number", "can_fork"), [("SIGINT", True), ("SIGKILL", True), ("SIGKILL", False)]
)
def test_stopping_the_command_leaves_no_process(number, can_fork, tmp_path):
    text = """
        import os, pathlib, subprocess, sys
        def search(fun, *_):
            subprocess.Popen([sys.executable, "-c", "import time; time.sleep(200)"])
            pathlib.Path(f"began {os.getpid()}").touch()
            sum(range(10**11)) if HOLDS_THE_GIL else [None for _ in range(10**11) if not 1]
        """
    User(tmp_path, {}).write("alg.py", text.replace("HOLDS_THE_GIL", str(can_fork)))
    command = [*DEAHC, "reproduce", "V-C", "-p", "algorithms", "alg:search", "--workers", "2"]
    if not can_fork:
        program = """
from deahc.experiments import fresh
from deahc.notebook import Study
fresh.CAN_FORK = False
study = Study("V-C", algorithms="alg:search", trials=2, budget_scale=1, seed=1, workers=2,
    out="out")
study.run(["sph"], study.algorithms, boundary="none")"""
        command = [sys.executable, "-c", program]
    with psutil.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL, env=loud()) as process:
        try:
            until(lambda: len(list(tmp_path.glob("began *"))) == 2)
            family = process.children(recursive=True)
        finally:
            process.send_signal(getattr(signal, number))
    assert len(family) >= 4
    until(lambda: all(map(is_gone, family)), 30)
