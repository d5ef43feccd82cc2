import pytest
from made_up import NAME

import deahc
from deahc.notebook import METHODS, Study


@pytest.fixture(scope="session")
def hostile(tmp_path_factory):
    """An output folder with a hostile name for a problem."""
    out = tmp_path_factory.mktemp("hostile")
    study = Study("V-C", out=out, trials=2, budget_scale=0.01, seed=1)
    problem = deahc.Problem(NAME, deahc.problem("sph", 3).function, [(-1, 1)] * 3, 0)
    runs = study.run([problem, "sph"], {"DE": METHODS["DE"]}, population=30, boundary="none")
    study.table("I", runs)
    study.convergence("fig_4", runs, [])
    study.finish()
    return out
