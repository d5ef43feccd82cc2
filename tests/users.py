"""Someone with a folder and a kernel, whose trials are run in each of several ways."""

import textwrap

import pytest

import deahc
from deahc.notebook import Study
from deahc.report import provenance

# `show(fun, level)` makes a trial's error `level` squared, on the sphere of one variable.
SHOW = "def show(fun, level):\n    fun([level])\n"
# A module with a composed DE, a search and a problem.
MINE = """import deahc
best = deahc.DifferentialEvolution(strategy="best1bin", mutation=0.6)
def search(fun, bounds, max_evals, rng):
    while True:
        fun(rng.uniform(bounds[:, 0], bounds[:, 1]))
sunk = deahc.Problem("sunk", lambda x: float(x @ x) - 5, [(-1, 1)] * 3)
"""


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

    def compare(self, *algorithms, functions=("sph",), **more):
        """Each algorithm's errors on the first function. `results` then has the rest."""
        given = {"dimension": 1, "trials": 3, "max_evals": 40} | self.options | more
        labelled = {f"a{k}": each for k, each in enumerate(algorithms)} | {"DE": "DE"}
        self.results = deahc.compare(labelled, list(functions), **given)
        trials = self.results.trials
        trials = trials[trials.problem == trials.problem[0]]
        return [trials.error[trials.algorithm == label].tolist() for label in labelled][:-1]


def only(*ways):
    return pytest.mark.parametrize("user", ways, indirect=True)


anywhere = only("here", "two", "dask")
elsewhere = only("two", "dask")
