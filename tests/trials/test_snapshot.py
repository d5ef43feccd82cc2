"""Each trial starts from a copy of the user's data, and the store knows the code by them."""

import random
import sys
import tracemalloc

import numpy as np
import pytest
from support import edit, packages_or_skip, python, stored
from users import anywhere

from deahc.trials.snapshot import Snapshot
from deahc.verdicts.caveats import NOISY, UNREPEATABLE


@pytest.mark.parametrize("ending", ["ValueError", "KeyboardInterrupt", "SystemExit"])
def test_the_callers_variables_are_back_however_a_trial_ends(user, ending):
    names = user.type(f"""
        import numpy as np
        kept, gone, rebound, unnamed = [1], [2], [3], [4]
        def search(fun, *_):
            global gone, rebound, made
            kept.append(np.random.random())
            del gone
            rebound = made = globals()["other"] = 5
            raise {ending}
        """)
    before, states = names.copy(), (np.random.get_state()[1].tolist(), random.getstate())  # noqa: NPY002
    with pytest.raises(BaseException) as caught:
        user.compare(names["search"])
    assert caught.typename == ending
    assert (names.keys(), names["kept"]) == (before.keys(), [1])
    assert all(names[name] is before[name] for name in before)
    assert (np.random.get_state()[1].tolist(), random.getstate()) == states  # noqa: NPY002


LATE = """
    RESTART = False
    def helper():
        return 1
    def search(fun, bounds, max_evals, rng):
        step = {step}.random()
        show(fun, 9 + step if not (RESTART and step > {rare}) else helper())
    """


@pytest.mark.parametrize("step", ["rng", "__import__('numpy').random.default_rng()"])
def test_an_edit_that_the_first_trial_does_not_show_means_new_trials_and_is_named(user, step):
    names = user.type(LATE.format(step=step, rare=0.9 if step == "rng" else 0.5))
    (first,) = user.compare(names["search"], out="out", trials=40)
    assert (user.compare(names["search"], out="out", trials=40), user.said) == ([first], [])
    assert (f"a0 on sph: {UNREPEATABLE}" in user.results.notes) == (step != "rng")
    assert (UNREPEATABLE in user.results.latex()) == (step != "rng")
    for change, least in [("RESTART = True", 1), ("def helper():\n    return 2", 4)]:
        user.type(change)
        assert min(*user.compare(names["search"], out="out", trials=40)) == least
    assert [words.split(" in ")[-1] for words in user.said[::2]] == ["RESTART.", "helper."]


def test_runs_with_different_values_never_share_a_file(user):
    names = user.type("""
        def both(first, second):
            return lambda fun, *_: show(fun, 10 * first() + second())
        def level(x):
            return lambda: x
        """)
    one, two = map(names["level"], (1, 2))
    searches = [names["both"](*pair) for pair in [(one, two), (two, one), (one, one)]]
    assert user.compare(*searches, trials=1, out="out") == [[144], [441], [121]]
    assert len(stored(user.folder / "out")) == 4


@pytest.mark.slow
def test_a_key_is_the_same_in_every_process():
    program = """
import numpy as np
from deahc.trials.snapshot import digests
NAMES, RNG = {"a", "b", "c", ("d", "e")}, np.random.default_rng()
def search(fun):
    return fun in {"x", "y", "z"}, NAMES, RNG
print(digests(search, ""))"""
    (digests,) = {python(program, PYTHONHASHSEED=seed).stdout for seed in "12"}
    assert "NAMES" in digests


def test_a_cell_that_is_run_again_reuses_its_trials(user):
    cell = """
        import deahc
        class Search:
            def __call__(self, fun, *_):
                self.results = self.runs = [fun([2])]
        def f(x):
            global calls
            calls += 1
            return x[0]
        problem = deahc.Problem("p", f, [(0, 9)], 0)
        """
    user.type("calls = 0")
    for turn, computed in enumerate([2, 0]):
        names = user.type(cell)
        assert user.run(names["Search"](), functions=[names["problem"]]) == [[2, 2]]
        assert (user.record["computed"], names["calls"]) == (computed, 0)
        names["results"] = names["runs"] = turn


def test_what_cannot_be_copied_is_shared_and_the_rest_is_not(user):
    packages_or_skip("ioh")
    names = user.type("""
        import io, ioh, deahc, tqdm, matplotlib.pyplot as plt
        class Search:
            def __init__(self):
                self.step, self.log = 1, open("log", "w")
                self.bar, self.axes = tqdm.tqdm(file=self.log), plt.subplots()[1]
            def __call__(self, fun, *_):
                self.step /= 2
                self.bar.update()
                self.axes.plot([self.step])
                print("ran", file=self.log)
                fun([self.step] * 2)
        f1 = ioh.get_problem(1, 1, 2)
        search, problem = Search(), deahc.Problem("f1", f1, [(-5, 5)] * 2, f1.optimum.y)
        """)
    search, figures = names["search"], names["plt"].get_fignums()
    errors = user.compare(search, functions=[names["problem"]])
    assert errors == [[names["f1"]([0.5, 0.5]) - names["f1"].optimum.y] * 3]
    assert (search.step, search.bar.n, len(search.axes.lines)) == (1, 4, 4)
    assert names["plt"].get_fignums() == figures
    names["plt"].close(search.axes.figure)
    search.bar.close()
    search.log.close()
    assert (user.folder / "log").read_text().count("ran") == 4


@pytest.mark.parametrize(
    ("memory", "call"),
    [
        ("(k for k in range(1, 99))", "next(steps)"),
        ("numba.experimental.jitclass([('n', numba.int64)])(Steps)()", "steps.next()"),
    ],
)
def test_a_memory_that_cannot_be_copied_is_refused_by_name(user, memory, call):
    names = user.type(f"""
        import numba.experimental
        class Steps:
            def __init__(self):
                self.n = 0
            def next(self):
                self.n += 1
                return self.n
        steps = {memory}
        def search(fun, *_):
            show(fun, {call})
        """)
    with pytest.raises(ValueError, match=r"a0 on sph: .* in steps cannot be copied"):
        user.compare(names["search"], functions=["sph", "ras"], out="out")
    assert len(stored(user.folder / "out")) == 2  # DE's


@anywhere
def test_data_that_the_function_draws_on_first_use_are_drawn_once(user):
    names = user.type("""
        import functools, numpy as np, deahc
        rng, DATA = np.random.default_rng(5), {}
        @functools.cache
        def shift():
            return rng.random()
        def f(x):
            if not DATA:
                DATA["offset"] = rng.random()
            return DATA["offset"] + shift()
        problem = deahc.Problem("p", f, [(0, 1)], 0)
        """)
    expected = np.random.default_rng(5).random(2).sum()
    names["shift"].cache_clear()
    assert user.compare("DESP", functions=[names["problem"]]) == [[expected] * 3]
    assert names["DATA"] == {}


@anywhere
def test_the_search_and_the_function_see_one_object(user):
    names = user.type("""
        import deahc
        class Model:
            fine = False
            def loss(self, x):
                return x[0] + (0 if self.fine else 100)
        model = Model()
        def search(fun, *_):
            model.fine = True
            fun([3])
        problem = deahc.Problem("p", model.loss, [(0, 9)], 0)
        """)
    assert user.compare(names["search"], functions=[names["problem"]]) == [[3] * 3]
    assert not names["model"].fine


@anywhere
def test_a_penalty_that_grows_with_the_calls_is_the_same_for_each_algorithm(user):
    names = user.type("""
        import deahc
        calls = []
        problem = deahc.Problem("p", lambda x: calls.append(1) or x[0] + len(calls), [(0, 1)], 0)
        """)
    first, second = user.compare("DESP", "DESP", functions=[names["problem"]])
    assert (first, max(first) < 100) == (second, True)
    assert NOISY in user.results.latex()


def test_a_factory_may_make_an_instance_for_each_trial(user):
    names = user.type("""
        import deahc
        def instances(n, trial):
            return deahc.Problem("p", lambda x: 10 * trial + x[0], [(0, 9)] * n, 7 * trial)
        def once(n, shift=5):
            return deahc.Problem("q", lambda x: shift, [(0, 9)] * n, 0)
        search = lambda fun, *_: fun([1])
        """)
    assert user.compare(names["search"], functions=[names["instances"]]) == [[1, 4, 7]]
    assert user.compare(names["search"], functions=[names["once"]]) == [[5] * 3]


def test_random_numbers_inside_numba_differ_between_trials_and_repeat(user):
    names = user.type("""
        import random, numba, numpy as np
        LARGE = np.ones(10**6)  # numba keeps the address of such an array
        @numba.njit
        def draw(k):
            return np.random.random() + random.random() + LARGE[k]
        def search(fun, *_):
            show(fun, draw(5))
        """)
    (errors,) = user.run(names["search"], trials=5)
    assert (len(set(errors)), min(errors) > 1, max(errors) < 9) == (5, True, True)
    assert user.run(names["search"], trials=5) == [errors]
    assert (user.record["computed"], "again" in user.faults) == (0, False)


def test_blas_has_one_thread_in_a_trial(user):
    names = user.type("""
        import threadpoolctl
        def threads():
            return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        search = lambda fun, *_: show(fun, threads())
        """)
    with names["threadpoolctl"].threadpool_limits(2):
        assert (user.compare(names["search"]), names["threads"]()) == ([[1] * 3], 2)


@pytest.mark.parametrize("large", ["np.ones(2 * 10**6)", "bytearray(16 * 10**6)"])
def test_a_large_global_costs_at_most_three_copies(user, large):
    names = user.type(f"""
        import numpy as np, deahc
        class Model:
            def __init__(self):
                self.data, self.me = {large}, self
            def loss(self, x):
                return float(self.data[0] + x[0])
        model = Model()
        problems = [deahc.Problem(name, model.loss, [(0, 1)]) for name in "pq"]
        """)
    user.compare("DESP")
    tracemalloc.start()
    user.compare("DESP", functions=names["problems"], trials=2)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 1 < peak / 16e6 < 3.6  # a stream that is being written has room to spare


def test_an_object_runs_as_the_kernel_holds_it_and_a_name_as_its_file_has_it(user):
    user.write("alg.py", "import numpy\nAT = 1\ndef search(fun, *_):\n    show(fun, AT + 0)")
    sys.path.insert(0, str(user.folder))
    alg = user.type("import alg\nalg.AT = 2")["alg"]
    edit(user.folder / "alg.py", "AT + 0", "AT + 5")
    assert user.compare(alg.search, trials=1, out="out") == [[4]]
    assert user.said == []
    assert user.compare("alg:search", alg.search, trials=1, out="out") == [[36], [4]]
    assert sys.modules["alg"] is not alg
    edit(user.folder / "alg.py", "AT = 1", "AT = numpy.random.random()")
    drawn = (np.random.RandomState(0).random() + 5) ** 2
    assert user.compare("alg:search") == user.compare("alg:search") == [[drawn] * 3]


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
    with pytest.raises(ValueError, match=r"alg:Neither must be .* \(fun, bounds, max_evals, rng\)"):
        user.run("alg:Neither")


def test_a_library_from_pip_install_target_is_not_the_users_code(user):
    user.write("site/library/__init__.py", "LEVEL = [2]")
    user.write("site/library-1.dist-info/RECORD", "library/__init__.py,,")
    sys.path.append(str(user.folder / "site"))
    names = user.type("import library\nget = lambda: library")
    with Snapshot.of(names["get"], None).bound() as copy:
        copy.function().LEVEL.append(3)
    assert names["library"].LEVEL == [2, 3]
    del sys.modules["library"]


STUBBORN = """
    import contextlib
    def plain(fun, bounds, max_evals, rng):
        while True:
            fun(rng.random(1))
    def deaf(fun, bounds, max_evals, rng):
        while True:
            with contextlib.suppress(BaseException):
                fun(rng.random(1))
    def bare(fun, bounds, max_evals, rng):
        while True:
            try:
                fun(rng.random(1))
            except:
                pass
    def converting(*arguments):
        try:
            plain(*arguments)
        except BaseException as error:
            raise KeyError from error
    """


def test_a_search_that_swallows_the_end_of_its_budget_is_named_and_ended(user):
    user.write("alg.py", STUBBORN)
    errors = user.compare("alg:plain", "alg:deaf", "alg:bare", "alg:converting")
    assert errors == errors[:1] * 4
    assert [words.split()[-3:] for words in user.said] == [
        ["in", name, "fun(rng.random(1))"] for name in ("deaf", "bare")
    ]
    broken = user.type("import deahc")["deahc"].Problem("broken", lambda x: x[7], [(0, 1)])
    with pytest.raises(IndexError):
        user.compare("alg:deaf", functions=[broken])
