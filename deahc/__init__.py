"""Noman & Iba 2008, "Accelerating Differential Evolution Using an Adaptive Local Search", rerun."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from deahc.algorithms.de import DifferentialEvolution
    from deahc.algorithms.local_search import LocalSearch
    from deahc.notebook.comparing import compare
    from deahc.optimize.minimize import minimize
    from deahc.optimize.optimizer import Optimizer
    from deahc.problems.catalogue import problem
    from deahc.problems.problem import Problem
    from deahc.report.saved import load

__version__ = "0.5.0"
__all__ = [
    "DifferentialEvolution",
    "LocalSearch",
    "Optimizer",
    "Problem",
    "compare",
    "load",
    "minimize",
    "problem",
]

# Imported at first use, so that `deahc --help` does not wait for numba and SciPy, and the
# paper's notebooks do not load `optimize`.
_HOMES = {
    "DifferentialEvolution": "algorithms.de",
    "LocalSearch": "algorithms.local_search",
    "Optimizer": "optimize.optimizer",
    "Problem": "problems.problem",
    "compare": "notebook.comparing",
    "load": "report.saved",
    "minimize": "optimize.minimize",
    "problem": "problems.catalogue",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'deahc' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"deahc.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
