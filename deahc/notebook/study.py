"""One notebook's run, from its parameters to its files."""

import ast
import dataclasses
import datetime
import json
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from deahc import checks, notices
from deahc.algorithms.run import Algorithm
from deahc.experiments import cluster
from deahc.experiments.machine import describe_machine
from deahc.experiments.runner import Runner
from deahc.experiments.store import Store
from deahc.files import write_atomically
from deahc.notebook.parameters import PLUMBING
from deahc.notebook.settings import Settings
from deahc.problems.problem import Problem
from deahc.processes import available_cores
from deahc.report import figures, text
from deahc.report.claims import Claim, assess, caveat
from deahc.report.layout import Listing, Table
from deahc.report.published import file_stem
from deahc.report.results import Result, Runs
from deahc.report.score import SECTIONS, cell_score, claim_score
from deahc.report.tables import compare_with_paper


def assigned_names(source: str) -> list[str]:
    """The names that a cell of plain assignments sets."""
    statements = [s for s in ast.parse(source).body if isinstance(s, ast.Assign)]
    return [t.id for s in statements for t in s.targets if isinstance(t, ast.Name)]


def _injected_names() -> set[str]:
    """What papermill has set in this kernel. It injects any name, with only a warning."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    cells = shell.user_ns.get("In", []) if shell else []
    return {n for cell in cells if cell.startswith("# Parameters\n") for n in assigned_names(cell)}


class Study:
    """`Study("V-C", trials=trials, ...)` takes all of a notebook's parameters."""

    def __init__(self, name: str, **parameters: Any) -> None:
        injected = _injected_names()
        for unknown in sorted(injected - set(parameters)):
            raise checks.unknown("parameter", unknown, parameters)
        self.name, self.settings = name, Settings(parameters, injected)
        self.parameters = values = self.settings.values
        self.functions, self.algorithms = self.settings.functions, self.settings.algorithms
        self.functions_at = self.settings.functions_at
        cluster.check(values.get("scheduler"))
        self.out = self.settings.out
        self.out.mkdir(parents=True, exist_ok=True)
        store = Store(self.out / "data" / "runs", self.settings.committed_runs)
        self._runner = Runner(
            store, values["workers"] or available_cores(), values.get("scheduler")
        )
        self._tables: dict[str, Table] = {}
        self._claims: dict[str, Claim] = {}
        self._caveat = caveat(sorted(injected - set(PLUMBING)))
        self._began = time.monotonic()

    def among(self, functions: Iterable[str | Problem], *, own: bool = True) -> list[str | Problem]:
        """Those of a table's functions that were asked for, and the user's own."""
        asked = [f for f in functions if (f if isinstance(f, str) else f.name) in self.functions]
        return asked + [name for name in self.functions if own and ":" in name]

    def run(
        self,
        functions: Iterable[str | Problem],
        algorithms: Mapping[str, Algorithm],
        *,
        boundary: str,
        dimension: int = 30,
        population: int | None = None,
        budget: int | None = None,
        trials: int = 50,
        **more: Any,
    ) -> Runs:
        """Every algorithm on every function, from the store or else computed.

        The arguments state the paper's experiment, and the notebook's parameters then change it.
        `population` defaults to each algorithm's own, and `budget` to 10,000·N.
        """
        problems = [self.settings.problem(function, dimension) for function in functions]
        planned = [
            (label, *self.settings.cell(problem, algorithm, population, boundary, budget, **more))
            for problem in problems
            for label, algorithm in algorithms.items()
        ]
        where = f"N = {dimension}" + (f", P = {population}" if population else "")
        count, cells = self.parameters["trials"] or trials, [cell for _, cell, _ in planned]
        done = self._runner.run(cells, count, f"{self.name}, {where}")
        return Runs(
            Result(label, cell, found, departures)
            for (label, cell, departures), found in zip(planned, done, strict=True)
        )

    def table(self, numeral: str, runs: Runs) -> Table:
        """Set the runs beside one of the paper's tables, and write CSV, Markdown and LaTeX."""
        self._tables[numeral] = table = Table(numeral, compare_with_paper(numeral, runs))
        forms = {"csv": text.csv(table.frame), "md": table.markdown(), "tex": table.latex()}
        for suffix, content in forms.items():
            write_atomically(self.out / "data/tables" / f"{file_stem(numeral)}.{suffix}", content)
        return table

    def _beyond(self, name: str) -> str:
        return name if self.name in SECTIONS else f"beyond/{self.name}_{name}"

    def listing(self, name: str, frame: pd.DataFrame) -> Listing:
        """Show any other table, and write it as CSV with six significant digits."""
        short = frame.map(lambda v: float(f"{v:.6g}") if isinstance(v, float) else v)
        write_atomically(self.out / "data/tables" / f"{self._beyond(name)}.csv", text.csv(short))
        return Listing(frame)

    def figure(self, name: str, figure: "figures.Figure") -> figures.Picture:
        return figures.save(figure, self.out / "figures" / self._beyond(name))

    def convergence(
        self, name: str, runs: Runs, panels: Sequence[tuple[str, int, int]]
    ) -> figures.Picture:
        return self.figure(name, figures.convergence(runs, panels))

    def claim(self, claim: str, cases: Any, numbers: object = "") -> Claim:
        """Record whether a claim is true in its cases, which map a name to a truth."""
        assessed = assess(claim, cases, numbers)
        evidence = f"{assessed.evidence} {self._caveat}".strip()
        self._claims[claim] = dataclasses.replace(assessed, evidence=evidence)
        return self._claims[claim]

    def finish(self) -> None:
        """Write the claims and what made the results, and say how the section came out."""
        self._runner.close()
        claims = [{"section": self.name} | dataclasses.asdict(c) for c in self._claims.values()]
        if claims:
            name = f"claims_{self.name}" if self.name in SECTIONS else "claims"
            self.listing(name, pd.DataFrame(claims))
        computed, reused = self._runner.computed, self._runner.reused
        record = {
            "notebook": self.name,
            "finished": f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC",
            "seconds": round(time.monotonic() - self._began, 1),
            "computed": computed,
            "reused": reused,
            "parameters": {k: v for k, v in self.parameters.items() if k not in PLUMBING},
            "machine": describe_machine() | {"workers": self._runner.workers},
        }
        write_atomically(self.out / "data/provenance" / f"{self.name}.json", json.dumps(record))
        if self._tables:
            print(cell_score(self._tables.values()))
        if claims:
            print(f"{claim_score(claim['outcome'] for claim in claims)} {self._caveat}".strip())
        counts = f"computed {computed:,} runs, reused {reused:,}"
        notices.send(text=f"{self.name}: {counts}, in {record['seconds']:.0f} s. Files: {self.out}")
