"""What releases stored of a user's code is reused."""

import importlib
import shutil
import sys

import pytest
from support import ROOT
from users import only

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


@only("two")
@pytest.mark.parametrize("release", ["e49102a", "e44e6ce"])
def test_what_a_release_stored_of_a_users_code_is_reused(user, release):
    shutil.copytree(ROOT / f"tests/releases/{release}/runs", user.folder / "out/data/runs")
    user.write("alg.py", RELEASED)
    user.write("library.py", "STEP = 1")
    user.run("alg:search", functions=["alg:noisy", "alg:plain"])
    assert (user.record["computed"], user.record["reused"], user.faults) == (0, 4, "")
    sys.path.insert(0, str(user.folder))
    alg = importlib.import_module("alg")
    user.run(alg.search, "DE", functions=[alg.noisy, alg.plain])
    assert (user.record["computed"], user.record["reused"], user.faults) == (0, 8, "")


@only("two")
def test_a_released_search_that_relied_on_repairs_is_reused_and_now_marked(user):
    shutil.copytree(ROOT / "tests/releases/e44e6ce/runs", user.folder / "out/data/runs")
    text = "def search(fun, bounds, max_evals, rng):\n    while True:\n"
    text += "        fun([20 * rng.random()])"
    user.write("alg.py", text)
    errors = user.run("alg:search", functions=["ras"], boundary="reflect")
    assert (errors, user.record["computed"]) == ([[0.7899314736061971, 1.5568924565703757]], 0)
    assert "fun.repair" in user.faults
