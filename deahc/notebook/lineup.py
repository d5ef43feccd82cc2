"""The algorithms and the functions that are to run, with the user's own among them loaded."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from deahc import checks
from deahc.algorithms.de import DifferentialEvolution
from deahc.algorithms.engine.plain import PlainFunction
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.methods import METHODS
from deahc.notebook import parameters
from deahc.problems import catalogue
from deahc.problems.problem import Problem
from deahc.trials.users_code import UsersCode, function_of, with_source


def has_one_dimension(name: str) -> bool:
    """Tables X and XI have such functions."""
    return len(catalogue.dimensions_of(name) or ()) == 1


def _has_own_size(algorithm: Algorithm) -> bool:
    """The paper sets the size of each DE in it. L-SHADE's is a part of its design."""
    return not isinstance(algorithm, DifferentialEvolution) or algorithm.control == "L-SHADE"


class Lineup:
    """From checked parameters. A user's things get their names from the notebook's `variables`.
    The `reserved` labels are for the paper's own algorithms alone."""

    def __init__(
        self,
        values: Mapping[str, Any],
        variables: Mapping[str, Any] | None = None,
        reserved: Collection[str] = (),
    ) -> None:
        self.users_code: dict[str, UsersCode] = {}  # by its reference
        self._variables = variables or {}
        self._reserved = reserved
        # `algorithms` and `functions` as they were given, but with a reference for each thing.
        self.references = {
            kind: [found for item in values[kind] for found in self._references(kind, item)]
            for kind in ("algorithms", "functions")
            if kind in values
        }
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
            yield item
        elif (code := UsersCode.load(item)).items:
            for each in parameters.convert({kind: code.items})[kind]:
                yield from self._references(kind, each)
        else:
            self.users_code[item] = code
            yield item

    def _add_thing(self, thing: Any) -> str:
        names = [k for k, v in self._variables.items() if v is thing and not k.startswith("_")]
        named = function_of(thing) if isinstance(thing, Algorithm) else thing
        usual = getattr(named, "name", None) or getattr(named, "__name__", type(thing).__name__)
        name = names[0] if names else usual
        if f"__main__:{name}" in self.users_code:
            name += f" {len(self.users_code) + 1}"
        code = UsersCode.of(name, thing)
        self.users_code[code.reference] = code
        return code.reference

    def _label(self, reference: str) -> str:
        """A user's algorithm goes by its own name, without the module's if that is clear."""
        name = reference.rpartition(":")[2]
        namesakes = [code for code in self.users_code.values() if code.name == name]
        return reference if name in METHODS or len(namesakes) > 1 else name

    def _add_algorithm(self, item: Any) -> None:
        labelled = item if isinstance(item, dict) else {self._label(item): item}
        ((label, reference),) = labelled.items()
        if label in self.algorithms:
            raise ValueError(f"two of the algorithms are labelled {label!r}")
        if label != reference and label in self._reserved:
            raise ValueError(f"the label {label!r} is a column of the paper's; choose another")
        code = self.users_code.get(reference)
        self.algorithms[label] = code.algorithm() if code else METHODS[reference]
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
        if isinstance(function, Problem):
            return with_source(function, "") if type(function) is Problem else function
        if function in self.users_code:
            return self.users_code[function].problem(dimension)
        return catalogue.problem(function, None if has_one_dimension(function) else dimension)

    def problems(self, functions: Collection[str], dimension: int) -> list[Problem]:
        """Once they are known to have different names."""
        problems = [self.problem(function, dimension) for function in functions]
        names = [problem.name for problem in problems]
        for name in {name for name in names if names.count(name) > 1}:
            raise ValueError(f"two of the functions are named {name!r}; rename yours")
        return problems
