"""What releases stored of a user's code opens, and is left alone."""

import shutil

import pytest
from support import ROOT, stored


@pytest.mark.parametrize("release", ["e49102a", "e44e6ce"])
def test_stored_trials_of_a_users_code_stay_and_are_not_reused(user, release):
    shutil.copytree(ROOT / f"tests/releases/{release}/runs", user.folder / "out/data/runs")
    before = stored(user.folder / "out")
    text = "import deahc\nplain = deahc.Problem('plain', lambda x: abs(x[0] - 1), [(0, 9)])"
    user.write("alg.py", text)
    user.run("DE", functions=["alg:plain"], reading="printed")
    assert (user.record["computed"], len(before) >= 6) == (2, True)
    assert before.items() < stored(user.folder / "out").items()
