"""What releases stored opens whole."""

import shutil

import pandas as pd
import pytest
from support import ROOT, stored

import deahc


@pytest.mark.parametrize("release", ["e49102a", "e44e6ce", "2b8f89c"])
def test_stored_trials_of_a_users_code_stay_and_are_not_reused(user, release):
    shutil.copytree(ROOT / f"tests/releases/{release}/runs", user.folder / "out/data/runs")
    before = stored(user.folder / "out")
    text = "import deahc\nplain = deahc.Problem('plain', lambda x: abs(x[0] - 1), [(0, 9)])"
    user.write("alg.py", text)
    user.run("DE", functions=["alg:plain"], reading="printed")
    assert (user.record["computed"], len(before) >= 6) == (2, True)
    assert before.items() < stored(user.folder / "out").items()


def test_the_folder_of_0_4_0s_compare_loads_with_its_own_numbers():
    out = ROOT / "tests/releases/2b8f89c/compare"
    results = deahc.load(out)
    frames = {"tables/summary": results.summary, "tables/comparison": results.tests}
    frames |= {"trials/trials": results.trials, "trials/curves": results.curves}
    for name, found in frames.items():
        written = pd.read_csv(out / f"data/{name}.csv")
        numbers = written.dropna(axis=1).select_dtypes("number")
        pd.testing.assert_frame_equal(found[numbers.columns].astype(float), numbers.astype(float))
        assert found.problem.tolist() == written.problem.tolist()
    assert results.ranks.wins.tolist() == pd.read_csv(out / "data/tables/ranks.csv").wins.tolist()
    assert "The rows of bowl hold values" in results.latex()
    assert any(note.startswith("brief & co on sph") for note in results.notes)
    assert len(results.plot().axes) == 3
