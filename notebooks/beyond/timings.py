"""Timings for the benchmark notebook. Rivals take turns within each repeat, because a machine's
speed drifts, and the median over the repeats is kept."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize

import deahc
from deahc.algorithms.engine.plain import PlainFunction
from deahc.algorithms.methods import METHODS
from deahc.beyond.peers import PygmoFunction
from deahc.compiled.batch import new_batch
from deahc.compiled.jit import call, jit
from deahc.problems.problem import Problem, objective_of
from deahc.trials.cell import Cell, run_trials
from deahc.trials.dispatcher import Dispatcher
from deahc.trials.store import Store
from deahc.trials.workers import Workers

PYGMO_NAMES = {
    "ros": "rosenbrock",
    "ras": "rastrigin",
    "ack": "ackley",
    "grw": "griewank",
    "sch": "schwefel",
}
Job = Callable[[], int]  # does some work, and returns how many evaluations that was


def nanoseconds(jobs: Mapping[str, Job], repeats: int) -> dict[str, float]:
    """The median time for an evaluation in each job. The first turn warms up and is not timed."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats + 1):
        for name, job in jobs.items():
            began = time.perf_counter()
            count = job()
            times[name].append(1e9 * (time.perf_counter() - began) / count)
    return {name: float(np.median(found[1:])) for name, found in times.items()}


def ours(fun: Any, box: Any, budget: int, method: Any = "DE", population: int = 30) -> Job:
    options = {"method": method, "max_evals": budget, "population_size": population, "rng": 1}
    return lambda: deahc.minimize(fun, box, **options).nfev


@jit
def _repeat_kernel(batch: Any, times: int) -> None:
    for _ in range(times):
        call(batch.kernel, batch, batch.data)


def objective_alone(problem: Problem, budget: int) -> Job:
    batch = new_batch(30, problem.dimension)
    objective = objective_of(problem, [0])
    (low, high) = problem.bounds.T
    batch.points[:, : len(low)] = np.random.default_rng(0).uniform(low, high, (30, len(low)))
    batch.count = 30

    def job() -> int:
        objective.attach(batch)
        _repeat_kernel(batch, budget // 30)
        return budget // 30 * 30

    return job


def plain_function(problem: Problem, budget: int) -> Job:
    """A trial of a user's algorithm that does no work of its own."""

    def search(fun: Any, bounds: Any, max_evals: int, rng: Any) -> None:
        point = bounds[:, 1].copy()
        while True:
            fun(point)

    idle = PlainFunction(search=search, source="")
    cell = Cell(
        problem=problem, algorithm=idle, population=1, boundary="reflect", budget=budget, seed=1
    )
    return lambda: int(run_trials(cell, [0])["evaluations"][0])


def pygmo_de(function: Any, box: Any, budget: int) -> Job:
    """Variant 7 is rand/1/bin. `function` is one of PYGMO_NAMES, or a Python function."""
    import pygmo

    is_named = isinstance(function, str)
    problem = (
        getattr(pygmo, PYGMO_NAMES[function])(len(box))
        if is_named
        else PygmoFunction(function, box)
    )
    de = pygmo.algorithm(pygmo.de(budget // 30 - 1, 0.9, 0.9, variant=7, ftol=0, xtol=0, seed=1))
    return lambda: de.evolve(pygmo.population(problem, 30, seed=1)).problem.get_fevals()


def scipy_de(fun: Any, box: Any, budget: int, vectorized: bool) -> Job:
    options: dict[str, Any] = {"mutation": 0.9, "recombination": 0.9, "tol": 0, "polish": False}
    options |= {"vectorized": vectorized, "updating": "deferred" if vectorized else "immediate"}
    options |= {"maxiter": budget // 30 - 1, "popsize": 30 // len(box), "init": "random", "rng": 1}
    return lambda: (
        30 * (scipy.optimize.differential_evolution(fun, box, (), "rand1bin", **options).nit + 1)
    )


def pymoo_de(fun: Any, box: Any, budget: int) -> Job:
    """`fun` takes points as columns."""
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem as PymooProblem
    from pymoo.optimize import minimize

    class Wrapped(PymooProblem):
        def _evaluate(self, x: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = fun(x.T)

    problem = Wrapped(n_var=len(box), n_obj=1, xl=box[:, 0], xu=box[:, 1])
    de = DE(pop_size=30, variant="DE/rand/1/bin", F=0.9, CR=0.9)
    return lambda: minimize(problem, de, ("n_eval", budget), seed=1).algorithm.evaluator.n_eval


def through_the_store(problem: Problem, trials: int, budget: int, workers: int) -> Job:
    """One cell from an empty store, as a notebook runs it."""
    settings: dict[str, Any] = {
        "population": 30,
        "boundary": "reflect",
        "budget": budget,
        "seed": 1,
    }
    cell = Cell(problem=problem, algorithm=METHODS["DE"], **settings)

    def job() -> int:
        with tempfile.TemporaryDirectory() as folder:
            dispatcher = Dispatcher(Store(Path(folder)), Workers(workers, None))
            dispatcher.run([cell], trials, f"{workers} at work")
        return trials * budget

    return job


def numpy_de(fun: Any, bounds: Any, max_evals: int, rng: Any) -> None:
    """DE/rand/1/bin as a user would vectorise it."""
    low, high = bounds.T
    x = rng.uniform(low, high, (100, len(bounds)))
    values = fun(x)
    for _ in range(max_evals // 100 - 1):
        a, b, c = x[rng.integers(100, size=(3, 100))]
        trial = np.where(rng.random(x.shape) < 0.9, a + 0.5 * (b - c), x).clip(low, high)
        found = fun(trial)
        wins = found <= values
        x[wins], values[wins] = trial[wins], found[wins]


def idle(*_: Any) -> None:
    """A climb that does nothing."""


def in_a_trial(algorithm: Any, function: str, dimension: int, budget: int, repeats: int) -> float:
    """Nanoseconds an evaluation, by the `seconds` that `compare` records."""
    pair = {"timed": algorithm, "other": lambda fun, bounds, *_: fun(bounds[:, 0])}
    trials = deahc.compare(
        pair, function, dimension=dimension, trials=repeats, max_evals=budget, workers=1
    ).trials
    return 1e9 * trials.seconds[trials.algorithm == "timed"].median() / budget


def numpy_de_alone(problem: Problem, budget: int) -> Job:
    def job() -> int:
        numpy_de(problem, problem.bounds, budget, np.random.default_rng(1))
        return budget

    return job


def ioh_alone(number: int, dimension: int, budget: int) -> Job:
    import ioh

    function = ioh.get_problem(number, 1, dimension)
    points = np.random.default_rng(0).uniform(-5, 5, (30, dimension))
    return lambda: sum(len(function(points.tolist())) for _ in range(budget // 30))


def side_by_side(jobs: list[Job], workers: int) -> Job:
    def job() -> int:
        with ThreadPoolExecutor(workers) as threads:
            return sum(threads.map(lambda one: one(), jobs))

    return job


def peak_kilobytes(job: Job) -> float:
    """The most that Python and NumPy hold during a job. Compiled code allocates nothing."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1000
    finally:
        tracemalloc.stop()


def seconds_to_stop(fun: Any, box: Any, population: int) -> float:
    """From a Ctrl-C, sent one second into a search of a minute, to `minimize`'s return."""
    ours(fun, box, 1, population=population)()  # compiles
    began = time.perf_counter()
    threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
    deahc.minimize(fun, box, method="DE", population_size=population, max_evals=1e12, max_time=60)
    return time.perf_counter() - began - 1


def start_up(method: str, *, cold: bool) -> float:
    """Seconds for a new interpreter to import deahc and solve a small problem."""
    program = f"import deahc; deahc.minimize(deahc.problem('sph', 2), method={method!r})"
    with tempfile.TemporaryDirectory() as empty:
        settings = {"DEAHC_QUIET": "1"} | ({"DEAHC_CACHE_DIR": empty} if cold else {})
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", program], env=os.environ | settings, check=True)
        return time.perf_counter() - began
