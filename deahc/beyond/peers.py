"""Other packages' optimisers as algorithms, so that the store keeps their runs like any other.

Each is restarted until the budget is spent or the target is reached. They cannot pause.
"""

import dataclasses
import itertools
import warnings
from typing import Any, ClassVar

import numpy as np
import scipy.optimize

from deahc.algorithms.engine.plain import Fun, until_the_end
from deahc.algorithms.engine.run import Algorithm, Run, start_box
from deahc.compiled.arrays import Matrix, Vector
from deahc.compiled.stream import uniforms


@dataclasses.dataclass(frozen=True)
class Peer(Algorithm):
    portable: ClassVar[bool] = False
    revision: ClassVar[str] = "2d2c32617da0e162"

    def start(self, run: Run) -> Any:
        return Fun(run)

    def advance(self, run: Run, state: Fun) -> None:
        box = start_box(run)
        low, high = box.T
        with until_the_end(run), warnings.catch_warnings(action="ignore"):
            for restarts in itertools.count():
                draws = uniforms(run.stream, run.dimension + 1)
                somewhere = low + (0.1 + 0.8 * draws[1:]) * (high - low)
                self.search(state, box, somewhere, 1 + int(draws[0] * 2**30), restarts)

    def search(self, fun: Fun, box: Matrix, somewhere: Vector, seed: int, restarts: int) -> None:
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class CMAES(Peer):
    """The `cma` package with its population doubled at each restart (IPOP-CMA-ES).

    A point outside the box is clipped, and its value raised with its distance from the box.
    """

    def search(self, fun: Fun, box: Matrix, somewhere: Vector, seed: int, restarts: int) -> None:
        import cma

        normal = np.random.default_rng(seed).standard_normal
        width = float(np.diff(box).mean())
        options = {"verbose": -9, "seed": np.nan, "randn": lambda *shape: normal(shape)}
        options["popsize"] = (4 + int(3 * np.log(len(box)))) << restarts
        strategy = cma.CMAEvolutionStrategy(somewhere, 0.2 * width, options)
        while not strategy.stop():
            drawn = strategy.ask()
            clipped = np.clip(drawn, *box.T)
            values = fun(clipped)
            excess = np.abs(drawn - clipped).sum(axis=1) / strategy.sigma
            strategy.tell(drawn, (values + (np.median(values) - values.min()) * excess).tolist())


@dataclasses.dataclass(frozen=True)
class SciPyDefault(Peer):
    """`scipy.optimize.differential_evolution` with every setting at its default.

    It stops, and polishes, when the values' spread is small beside their mean. So it matters what
    `offset` is added to them.
    """

    offset: float = 0.0

    def search(self, fun: Fun, box: Matrix, somewhere: Vector, seed: int, restarts: int) -> None:
        scipy.optimize.differential_evolution(lambda x: fun(x) + self.offset, box, rng=seed)


@dataclasses.dataclass
class PygmoFunction:
    """Any function of a point, in the shape that pygmo asks for."""

    function: Any
    box: Matrix

    def fitness(self, x: Vector) -> tuple[float]:
        return (self.function(x),)

    def get_bounds(self) -> tuple[Vector, Vector]:
        return self.box[:, 0], self.box[:, 1]


@dataclasses.dataclass(frozen=True)
class Pygmo1220(Peer):
    """pygmo's self-adaptive `de1220`, with five members for each variable."""

    def search(self, fun: Fun, box: Matrix, somewhere: Vector, seed: int, restarts: int) -> None:
        import pygmo

        problem = pygmo.problem(PygmoFunction(fun, box))
        population = pygmo.population(problem, max(5 * len(box), 8), seed=seed)
        algorithm = pygmo.de1220(gen=fun.max_evals, ftol=1e-12, xtol=1e-12, seed=seed)
        pygmo.algorithm(algorithm).evolve(population)
