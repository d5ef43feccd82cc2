"""The options that `minimize` and `Optimizer` share, checked and turned into a search."""

import dataclasses
import functools
import inspect
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from deahc import checks
from deahc.algorithms.de import DifferentialEvolution, plain_part, with_plain_part
from deahc.algorithms.engine.boundary import RULES
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.engine.search import Search, checked_population
from deahc.algorithms.methods import algorithm_named
from deahc.compiled.arrays import Integers, Matrix, Vector
from deahc.compiled.batch import Objective
from deahc.compiled.jit import Function
from deahc.optimize.auto.polish import Polished
from deahc.optimize.auto.portfolio import Auto
from deahc.problems.problem import as_box

DEFAULT_METHOD = "auto"
_INSTEAD_OF_SCIPYS = {
    "func": "fun",
    "maxiter": "max_evals, which counts evaluations and not generations",
    "popsize": "population_size, which is the number of members and not a multiple of N",
    "tol": "xtol, which is about the points and not their values, or target",
    "atol": "xtol, which is about the points and not their values, or target",
    "seed": "rng",
    "updating": "method=deahc.DifferentialEvolution(updating=...)",
}
_SAMPLERS = {"latinhypercube": "LatinHypercube", "sobol": "Sobol", "halton": "Halton"}
_EVALUATIONS_PER_VARIABLE = 10_000  # the default budget
_DEFAULT_XTOL = 1e-4  # for `auto`, with no budget and no target


@functools.lru_cache(maxsize=16)
def _marks(budget: int) -> Integers:
    """The counts that the history records. Each is 2% past the last, so memory hardly grows."""
    marks = [1]
    while marks[-1] < budget:
        marks.append(marks[-1] + max(marks[-1] // 50, 1))
    return np.array(marks)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan:
    algorithm: Algorithm
    box: Matrix  # an integer's range is widened by a half on each side, to give each value a share
    integers: Integers  # the variables that are whole numbers
    population: int
    boundary: str
    budget: int
    seed: list[int]
    target: float | None
    xtol: float
    first_members: Matrix | None = None
    has_users_climb: bool = False

    def search(self, objective: Objective) -> Search:
        search = Search(
            self.algorithm,
            objective,
            self.box,
            population=self.population,
            boundary=self.boundary,
            budget=self.budget,
            seed=self.seed,
            marks=_marks(self.budget),
            target=np.nan if self.target is None else self.target,
            xtol=self.xtol,
            first_members=self.first_members,
        )
        search.advance(0)  # compiles
        return search

    def rounded(self, points: Any) -> Any:
        """A copy of a point or points as the objective sees them."""
        points = points.copy()
        if len(self.integers):
            low, high = self.box[self.integers].T
            whole = np.clip(np.rint(points[..., self.integers]), low + 0.5, high - 0.5)
            points[..., self.integers] = whole + 0.0  # never -0.0
        return points


def _on_copies(climb: Any, fun: Any, x: Matrix, values: Vector, best: int, rng: Any) -> None:
    """A climb that the search's end cuts short may have moved a member, and not yet its value."""
    new_x = x.copy()
    new_values = values.copy()
    climb(fun, new_x, new_values, best, rng)
    x[:] = new_x
    values[:] = new_values


def _with_settings(method: Any, **settings: Any) -> Algorithm:
    """The method, with those of classic DE's settings that were given."""
    algorithm = algorithm_named(method)
    if climb := plain_part(algorithm):
        algorithm = with_plain_part(algorithm, search=functools.partial(_on_copies, climb.search))
    changes = {name: value for name, value in settings.items() if value is not None}
    if not changes:
        return algorithm
    if isinstance(algorithm, Auto):
        return DifferentialEvolution(**changes)
    is_strategy = set(changes) == {"strategy"}  # which an adaptive DE takes too
    if isinstance(algorithm, DifferentialEvolution) and (
        algorithm.control == "fixed" or is_strategy
    ):
        return dataclasses.replace(algorithm, **changes)
    raise ValueError(f"method {method!r} does not take {' or '.join(changes)}")


def _with_polish(algorithm: Algorithm, polish: bool | None) -> Algorithm:
    if not isinstance(polish, bool | np.bool_ | None):
        raise TypeError(f"polish must be True, False or None, not {polish!r}")
    if isinstance(algorithm, Auto):
        return algorithm if polish is None else dataclasses.replace(algorithm, polish=bool(polish))
    return Polished(algorithm=algorithm) if polish else algorithm


def _integer_variables(integrality: Any, box: Matrix) -> Integers:
    flags = np.asarray(False if integrality is None else integrality)
    if flags.ndim > 1 or flags.size not in (1, len(box)) or not set(flags.flat) <= {0, 1}:
        raise ValueError(f"integrality must be {len(box)} booleans, not {integrality!r}")
    integers = np.flatnonzero(np.broadcast_to(flags, len(box)))
    for j in integers[np.ceil(box[integers, 0]) > box[integers, 1]]:
        raise ValueError(f"the bounds of variable x[{j}] hold no integer: {tuple(box[j].tolist())}")
    return integers


def as_points(name: str, given: Any, ndim: int, n: int) -> Any:
    try:
        points = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, not {given!r}") from None
    if points.ndim != ndim or points.shape[-1] != n:
        shape = f"({n},)" if ndim == 1 else f"(members, {n})"
        raise ValueError(f"{name} must have shape {shape}, not {points.shape}")
    for j in np.nonzero(~np.isfinite(points))[-1]:
        raise ValueError(f"{name} is not finite in variable x[{j}]")
    return points


def _sample(init: str, count: int, box: Matrix, seed: list[int]) -> Matrix:
    """The first members. The search draws any that are missing at random."""
    kind = checks.one_of("init", init, ("random", *_SAMPLERS))
    if kind == "random":
        return np.empty((0, len(box)))
    from scipy.stats import qmc

    sampler = getattr(qmc, _SAMPLERS[kind])(len(box), rng=np.random.default_rng(seed))
    drawn = 1 << (count - 1).bit_length() if kind == "sobol" else count
    return box[:, 0] + sampler.random(drawn)[:count] * (box[:, 1] - box[:, 0])


def make_plan(
    bounds: Any,
    method: str | Algorithm,
    *,
    max_evals: float | None,
    target: float | None,
    xtol: float | None,
    population_size: int | None,
    strategy: str | None,
    mutation: float | tuple[float, float] | None,
    recombination: float | None,
    boundary: str | None,
    x0: ArrayLike | None,
    init: str | ArrayLike,
    integrality: ArrayLike | None,
    polish: bool | None,
    rng: Any,
) -> Plan:
    """`minimize` says what each option means."""
    given = as_box(bounds)
    n = len(given)
    integers = _integer_variables(integrality, given)
    box = given.copy()
    box[integers, 0] = np.ceil(box[integers, 0]) - 0.5
    box[integers, 1] = np.floor(box[integers, 1]) + 0.5
    algorithm = _with_settings(
        method, strategy=strategy, mutation=mutation, recombination=recombination
    )
    rule = algorithm.default_boundary() if boundary is None else boundary
    boundary = checks.one_of("boundary", rule, RULES)
    if max_evals is None:
        max_evals = _EVALUATIONS_PER_VARIABLE * n
        if xtol is None and target is None and isinstance(algorithm, Auto):
            xtol = _DEFAULT_XTOL
    budget = checks.whole("max_evals", max_evals, 1, checks.MAX_EVALUATIONS)
    try:
        seed = np.random.default_rng(rng).bit_generator.random_raw(2).tolist()
    except (TypeError, ValueError):
        raise ValueError(f"rng must be a Generator or an integer from 0 up, not {rng!r}") from None

    population = checked_population(algorithm, population_size, n, budget)
    if isinstance(init, str):
        members = _sample(init, population, box, seed)
    else:
        members = as_points("init", init, 2, n)
        if population_size is None:
            size = algorithm.population_from(len(members), population)
            population = checked_population(algorithm, size, n, budget)
        elif population != len(members):
            raise ValueError(f"init has {len(members)} rows; population_size is {population}")
    if x0 is not None:
        start = as_points("x0", x0, 1, n)
        is_outside = (start < given[:, 0]) | (start > given[:, 1])
        for j in np.flatnonzero(is_outside & (boundary != "none")):
            raise ValueError(
                f"x0[{j}] = {start[j]} is outside its bounds {tuple(given[j].tolist())}"
            )
        members = np.vstack([start, members[1:]])

    return Plan(
        algorithm=_with_polish(algorithm, polish),
        box=box,
        integers=integers,
        population=population,
        boundary=boundary,
        budget=budget,
        seed=seed,
        target=None if target is None else checks.real("target", target),
        xtol=0.0 if xtol is None else checks.real("xtol", xtol, 0, 1),
        first_members=members,
        has_users_climb=bool(plain_part(algorithm)),
    )


def explaining_keywords(function: Function) -> Function:
    """Answer a keyword of SciPy's, or a mistyped one, with the one to use."""
    valid = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*args: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name in _INSTEAD_OF_SCIPYS:
                raise TypeError(f"SciPy's {name} is not supported; use {_INSTEAD_OF_SCIPYS[name]}")
            if name not in valid:
                raise TypeError(str(checks.unknown("keyword", name, valid)))
        return function(*args, **keywords)

    return cast(Function, checked)
