"""The algorithms by name, each with the paper's settings."""

from deahc import checks
from deahc.algorithms.auto.portfolio import Auto
from deahc.algorithms.de import DifferentialEvolution
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.local_search import LocalSearch
from deahc.algorithms.rivals.dms_pso import MultiSwarm
from deahc.algorithms.rivals.ma_s2 import MetaLamarckianGA
from deahc.algorithms.rivals.rcma import RealCodedMemetic
from deahc.algorithms.rivals.steady_state import SteadyState

METHODS: dict[str, Algorithm] = {
    "auto": Auto(),
    "DE": DifferentialEvolution(),
    "DEahcSPX": DifferentialEvolution(local_search=LocalSearch()),
    "DEfirSPX": DifferentialEvolution(local_search=LocalSearch(scheme="FIR")),
    "DExhcSPX": DifferentialEvolution(local_search=LocalSearch(scheme="XHC")),
    "DESP": DifferentialEvolution(control="jDE"),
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


def algorithm_named(method: object) -> Algorithm:
    """The algorithm of that name, or `method` itself if it is one already."""
    if isinstance(method, Algorithm):
        return method
    return METHODS[checks.one_of("method", method, METHODS)]
