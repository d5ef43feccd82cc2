"""The algorithms by name, each with the paper's settings."""

import collections
import pkgutil
from typing import Any

from deahc import checks
from deahc.algorithms.de import DifferentialEvolution
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.local_search import LocalSearch
from deahc.algorithms.rivals.dms_pso import MultiSwarm
from deahc.algorithms.rivals.ma_s2 import MetaLamarckianGA
from deahc.algorithms.rivals.rcma import RealCodedMemetic
from deahc.algorithms.rivals.steady_state import SteadyState


class _Methods(collections.UserDict[str, Any]):
    """An entry that is text says where a class is. It is imported only when it is asked for, so
    that the paper's notebooks load none of the extras."""

    def __getitem__(self, name: str) -> Algorithm:
        method = self.data[name]
        return pkgutil.resolve_name(method)() if isinstance(method, str) else method


METHODS = _Methods(
    {
        "auto": "deahc.optimize.auto.portfolio:Auto",
        "DE": DifferentialEvolution(),
        "DEahcSPX": DifferentialEvolution(local_search=LocalSearch()),
        "DEfirSPX": DifferentialEvolution(local_search=LocalSearch(scheme="FIR")),
        "DExhcSPX": DifferentialEvolution(local_search=LocalSearch(scheme="XHC")),
        "DESP": DifferentialEvolution(control="jDE"),
        "jDE": DifferentialEvolution(control="jDE"),  # the same, under the name that it has today
        "DESPahcSPX": DifferentialEvolution(control="jDE", local_search=LocalSearch()),
        "L-SHADE": DifferentialEvolution(control="L-SHADE", strategy="currenttopbest1bin"),
        "MGG+UNDX": SteadyState(model="MGG", crossover="UNDX", parents=6),
        "MGG+SPX": SteadyState(model="MGG", crossover="SPX"),
        "G3+PCX": SteadyState(model="G3", crossover="PCX", children=2),
        "G3+SPX": SteadyState(model="G3", crossover="SPX", children=2),
        "RCMA-XHC": RealCodedMemetic(),
        "DMS-PSO": MultiSwarm(),
        "MA-S2": MetaLamarckianGA(),
    }
)


def algorithm_named(method: object) -> Algorithm:
    """The algorithm of that name, or `method` itself if it is one already."""
    if isinstance(method, Algorithm):
        return method
    return METHODS[checks.one_of("method", method, METHODS)]
