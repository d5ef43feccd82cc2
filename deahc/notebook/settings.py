"""A notebook's checked parameters, and how they differ from the paper's."""

import itertools
from collections.abc import Mapping
from typing import Any

from deahc.algorithms.engine.search import checked_population
from deahc.notebook import folders, index, parameters
from deahc.notebook.lineup import Lineup, has_one_dimension
from deahc.problems import catalogue
from deahc.verdicts.published import columns_of

_FREE = {"seed", "trials", "functions"}  # a run that changes only these has the paper's settings
_DEPARTING = ("F", "Cr", "boundary", "budget_scale", "dimension", "population", "sizes")
SWEEPABLE = {"F": "mutation", "Cr": "recombination"}  # with the field of a DE that each sets


def _spelt(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(_spelt, value))
    if isinstance(value, dict):
        ((label, item),) = value.items()
        return label if item == label or str(item).startswith("__main__:") else f"{label}={item}"
    return f"{value:.15g}" if isinstance(value, float) else str(value).removeprefix("__main__:")


def described(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {_spelt(value)}" for name, value in values.items())


class Settings:
    """Everything that can be refused is refused here, before any work. A parameter that is not
    `given` has its default."""

    def __init__(
        self, notebook: str, given: Mapping[str, Any], variables: Mapping[str, Any] | None = None
    ) -> None:
        index.check_peers(notebook)
        folders.find_modules(notebook)
        self.notebook = notebook
        self.defaults = parameters.convert(index.DEFAULTS | index.defaults(notebook))
        values = parameters.convert({**index.defaults(notebook), **given})
        self.lineup = Lineup(values, variables, columns_of(notebook))
        self.values = values = values | self.lineup.references
        self.changed = self._changes()
        self.described = described(self.changed)
        self.is_papers = self.changed.keys() <= _FREE
        self.departures = described({k: v for k, v in self.changed.items() if k in _DEPARTING})
        self.readings = self._readings()
        self.functions: list[str] = values.get("functions", [])
        self.dimensions: list[int] = values.get("dimensions", [values.get("dimension", 30)])
        self.omissions = self._leave_out_undefined()
        self._check_sizes()
        swept = {name: values[name] for name in SWEEPABLE if isinstance(values.get(name), list)}
        self.sweep = [dict(zip(swept, v, strict=True)) for v in itertools.product(*swept.values())]
        uncommitted = [*self.changed, "reading"] if values.get("reading") else list(self.changed)
        self.folder = folders.choose(notebook, values["out"], uncommitted)

    def _changes(self) -> dict[str, Any]:
        names = [name for name in self.values if name not in ("reading", *parameters.PLUMBING)]
        return {k: self.values[k] for k in names if self.values[k] != self.defaults[k]}

    def _readings(self) -> list[str]:
        """The tables are of the first. The inferred program updates a DE with a climb differently,
        so it is no default for a newcomer, nor for a notebook that has no `reading`."""
        if reading := self.values.get("reading"):
            return [reading]
        is_new = not set(self.lineup.methods.values()) <= set(self.defaults["algorithms"])
        if is_new or "reading" not in self.values:
            return ["printed"]
        return ["inferred", "printed"] if self.is_papers else ["inferred"]

    def _leave_out_undefined(self) -> list[str]:
        """Drop the functions that lack every dimension, unless they were asked for by name, and
        say so."""
        defined = [name for n in self.dimensions for name in self.functions_at(n)]
        left_out = [f for f in self.functions if f not in defined and not has_one_dimension(f)]
        if left_out and "functions" in self.changed and self.functions != list(catalogue.NAMES):
            catalogue.problem(left_out[0], self.dimensions[0])  # raises, and lists the valid ones
        self.functions = [name for name in self.functions if name not in left_out]
        n = ", ".join(map(str, self.dimensions))
        return [f"Left out, as they are not defined at N = {n}: {', '.join(left_out)}."] * bool(
            left_out
        )

    def _check_sizes(self) -> None:
        values, lineup = self.values, self.lineup
        for dimension in self.dimensions:
            wanted = self.functions_at(dimension) if "dimensions" in values else self.functions
            lineup.problems(wanted, dimension)
        for size in values.get("populations", [values.get("population", 30)]):
            for label, algorithm in lineup.algorithms.items():
                checked_population(algorithm, lineup.sizes.get(label, size), 1, 1)

    def functions_at(self, dimension: int) -> list[str]:
        """Those of the functions that are defined at this dimension."""
        sizes = {name: catalogue.dimensions_of(name) for name in self.functions}
        return [name for name, valid in sizes.items() if valid is None or dimension in valid]

    def not_run(self, scope: Mapping[str, Any]) -> list[str]:
        """The functions and sizes that a claim of this scope covers, and the user has left out."""
        functions = scope.get("problem", self.defaults["functions"])
        missing = [name for name in functions if name not in self.functions]
        for size, symbol in (("dimension", "N"), ("population", "P")):
            if asked := self.values.get(f"{size}s"):
                covered = scope.get(size, self.defaults[f"{size}s"])
                missing += [f"{symbol} = {value}" for value in covered if value not in asked]
        return missing
