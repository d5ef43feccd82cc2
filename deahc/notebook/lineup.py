"""The algorithms and the functions that are to run, with the user's own among them loaded."""

import contextlib
import dataclasses
import inspect
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from deahc import checks
from deahc.algorithms.de import DifferentialEvolution, plain_part
from deahc.algorithms.engine.plain import PlainFunction
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.methods import METHODS
from deahc.notebook import parameters
from deahc.problems import bbob, catalogue
from deahc.problems.problem import Benchmark, Problem, as_users
from deahc.trials import origins, seeding
from deahc.trials.failures import explain
from deahc.trials.identity import problem_fingerprint
from deahc.trials.snapshot import Snapshot


def has_one_dimension(name: str) -> bool:
    """Tables X and XI have such functions."""
    return len(catalogue.dimensions_of(name) or ()) == 1


def _has_own_size(algorithm: Algorithm) -> bool:
    """The paper sets the size of each DE in it. L-SHADE's is a part of its design."""
    return not isinstance(algorithm, DifferentialEvolution) or algorithm.control == "L-SHADE"


def _is_in_file(item: Any) -> bool:
    (thing,) = item.values() if isinstance(item, dict) else [item]
    return isinstance(thing, str) and ":" in thing and not thing.startswith("__main__:")


def _as_algorithm(thing: Any) -> Algorithm:
    """A class that takes other arguments stands for an instance of it."""
    if isinstance(thing, Algorithm):
        return thing
    if checks.takes(thing, "fun", "bounds", "max_evals", "rng"):
        return PlainFunction(search=thing)
    if inspect.isclass(thing):
        return _as_algorithm(thing())
    if checks.takes(thing, "fun", "x", "values", "best", "rng"):
        raise TypeError("it is a climb, so give deahc.DifferentialEvolution(local_search=it)")
    raise TypeError("it takes other arguments" if callable(thing) else f"it is {thing!r}")


def _as_problem(thing: Any, dimension: int) -> Problem:
    """A second argument with a default is the user's own, unless it is called `trial`."""
    if isinstance(thing, Problem):
        return thing
    is_for_each = (
        not checks.takes(thing, "dimension") or "trial" in checks.signature(thing).parameters
    )
    if is_for_each:
        with seeding.lent(), Snapshot.of(thing, None).bound() as copy:
            problem = copy.function(dimension, 0)
    else:
        problem = thing(dimension)
    if not isinstance(problem, Problem):
        raise TypeError(f"it gave {problem!r}")
    return dataclasses.replace(as_users(problem), factory=thing) if is_for_each else problem


def _as_given(problem: Problem) -> Problem:
    """A built-in one that the user has changed is not the paper's any more."""
    if (
        not isinstance(problem, Benchmark)
        or not problem.bounded
        or problem.name not in catalogue.NAMES
    ):
        return problem
    usual = catalogue.problem(problem.name, problem.dimension)
    if (problem_fingerprint(problem), problem.accuracy) == (
        problem_fingerprint(usual),
        usual.accuracy,
    ):
        return problem
    return as_users(problem)


@contextlib.contextmanager
def _refusing(reference: str, fault: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        name = reference.removeprefix("__main__:")
        raise ValueError(f"{name} {fault} {explain(error)}") from error


class Lineup:
    """From checked parameters. A user's things get their names from the notebook's `variables`.
    The `reserved` labels are for the paper's own algorithms alone."""

    def __init__(
        self,
        values: Mapping[str, Any],
        variables: Mapping[str, Any] | None = None,
        reserved: Collection[str] = (),
    ) -> None:
        self.users_code: dict[str, Any] = {}  # by module:name, where a cell's module is __main__
        self._problems: dict[tuple[str, int], Problem] = {}
        self._variables = variables or {}
        self._reserved = reserved
        # `algorithms` and `functions` as they were given, but with a reference for each thing.
        self.references: dict[str, list[Any]] = {}
        kinds = [kind for kind in ("algorithms", "functions") if kind in values]
        items = [(kind, item) for kind in kinds for item in values[kind]]
        has_files = any(_is_in_file(item) for _, item in items)
        with origins.importing_afresh() if has_files else contextlib.nullcontext():
            for kind, item in items:
                self.references.setdefault(kind, []).extend(self._references(kind, item))
        self.algorithms: dict[str, Algorithm] = {}  # by label
        self.methods: dict[str, str] = {}  # the reference for each label
        self.sizes: dict[str, int | None] = {}  # of those that do not follow P; None for their own
        for item in self.references.get("algorithms", []):
            self._add_algorithm(item)
        for item in values.get("sizes") or []:
            self._set_size(item)

    @property
    def users_labels(self) -> list[str]:
        return [label for label, method in self.methods.items() if method in self.users_code]

    def _references(self, kind: str, item: Any) -> Iterator[Any]:
        """The name of a built-in thing, or else the reference under which it is now loaded. A list
        in a file gives one for each of its items."""
        if isinstance(item, dict):
            ((label, thing),) = item.items()
            yield from ({label: found} for found in self._references(kind, thing))
        elif not isinstance(item, str):
            yield self._add_thing(item)
        elif ":" not in item:
            yield from bbob.NAMES if item == "bbob" else [item]
        else:
            with _refusing(item, "cannot be loaded:"):
                thing = origins.find(item)
                Snapshot.of(thing, None)  # which imports what its functions will
            if isinstance(thing, list | tuple):
                items = [x if isinstance(x, str) else f"{item}.{k}" for k, x in enumerate(thing)]
                for each in parameters.convert({kind: items})[kind]:
                    yield from self._references(kind, each)
            else:
                self.users_code[item] = thing
                yield item

    def _add_thing(self, thing: Any) -> str:
        names = [k for k, v in self._variables.items() if v is thing and not k.startswith("_")]
        part = plain_part(thing) if isinstance(thing, Algorithm) else None
        named = part.search if part else thing
        usual = getattr(named, "name", None) or getattr(named, "__name__", type(thing).__name__)
        reference = f"__main__:{names[0] if names else usual}"
        if reference in self.users_code:
            reference += f" {len(self.users_code) + 1}"
        self.users_code[reference] = thing
        return reference

    def _label(self, reference: str) -> str:
        """A user's algorithm goes by its own name, without the module's if that is clear."""
        name = reference.rpartition(":")[2]
        namesakes = [other for other in self.users_code if other.partition(":")[2] == name]
        return reference if name in METHODS or len(namesakes) > 1 else name

    def _add_algorithm(self, item: Any) -> None:
        labelled = item if isinstance(item, dict) else {self._label(item): item}
        ((label, reference),) = labelled.items()
        if label in self.algorithms:
            raise ValueError(f"two of the algorithms are labelled {label!r}")
        if label != reference and label in self._reserved:
            raise ValueError(f"the label {label!r} is a column of the paper's; choose another")
        wanted = "must be a composed DE, or a function that takes (fun, bounds, max_evals, rng)."
        with _refusing(reference, wanted):
            thing = self.users_code[reference] if ":" in reference else METHODS[reference]
            self.algorithms[label] = _as_algorithm(thing)
        self.methods[label] = reference
        if _has_own_size(self.algorithms[label]):
            self.sizes[label] = None

    def _set_size(self, item: Any) -> None:
        if not isinstance(item, dict):
            raise ValueError(f'sizes go by label, as in "DE={item}"')
        ((label, size),) = item.items()
        if label not in self.algorithms:
            raise checks.unknown("label in sizes", label, self.algorithms)
        if isinstance(self.algorithms[label], PlainFunction):
            raise ValueError(f"sizes cannot reach {label}, a plain function; set it in its code")
        if self.sizes.get(label):
            raise ValueError(f"sizes gives {label} two sizes")
        self.sizes[label] = size

    def problem(self, function: str | Problem, dimension: int) -> Problem:
        """At `dimension`, or at its own if it has only one."""
        if isinstance(function, Problem):
            return function
        if function in bbob.NAMES:
            return bbob.problem(function, dimension)
        if function not in self.users_code:
            return catalogue.problem(function, None if has_one_dimension(function) else dimension)
        if (function, dimension) not in self._problems:
            wanted = (
                "must be a deahc.Problem(name, function, bounds), or a function that takes a "
                f"dimension and returns one, but given {dimension} it raised"
            )
            is_in_file = _is_in_file(function)
            with (
                _refusing(function, wanted),
                seeding.lent() if is_in_file else contextlib.nullcontext(),
            ):
                made = _as_problem(self.users_code[function], dimension)
            self._problems[function, dimension] = _as_given(made)
        return self._problems[function, dimension]

    def problems(self, functions: Collection[str], dimension: int) -> list[Problem]:
        """Once they are known to have different names."""
        problems = [self.problem(function, dimension) for function in functions]
        names = [problem.name for problem in problems]
        for name in {name for name in names if names.count(name) > 1}:
            raise ValueError(f"two of the functions are named {name!r}; rename yours")
        return problems
