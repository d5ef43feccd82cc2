"""`deahc.Optimizer`: the same searches as `minimize`, driven by ask and tell.

An algorithm's step asks for values in the middle of its code, and cannot be left hanging there.
So the optimiser keeps the state from before the step, and the values told since. To go on, it
runs the step again from that state, answering from those values, and halts it at the first batch
that has no answer yet. That batch is what `ask` returns.
"""

import inspect
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.engine.saving import from_settings, settings_of
from deahc.compiled.arrays import Matrix
from deahc.compiled.batch import PythonObjective
from deahc.files import DamagedFileError, read_archive, write_archive
from deahc.optimize.plan import Plan, make_plan, refuse_keywords
from deahc.optimize.result import Result, result_of
from deahc.problems.problem import as_value

FORMAT = 1
_KIND = "a deahc optimizer"
_PLAIN = ("population", "boundary", "budget", "seed", "target", "xtol")


class Optimizer:
    """An optimiser for objectives that live in a lab or a job queue.

        optimizer = deahc.Optimizer(bounds, max_evals=2000, rng=1)
        while not optimizer.done:
            optimizer.tell([measure(x) for x in optimizer.ask()])
        optimizer.result.x

    The arguments are those of `minimize`, and the same ones give the same points.
    """

    def __init__(
        self,
        bounds: Any,
        method: str | Algorithm = "auto",
        *,
        max_evals: float | None = None,
        target: float | None = None,
        xtol: float | None = None,
        population_size: int | None = None,
        strategy: str | None = None,
        mutation: float | tuple[float, float] | None = None,
        recombination: float | None = None,
        boundary: str | None = None,
        x0: ArrayLike | None = None,
        init: str | ArrayLike = "random",
        integrality: ArrayLike | None = None,
        polish: bool | None = None,
        rng: Any = None,
        **unsupported: Any,
    ) -> None:
        options = {k: v for k, v in locals().items() if k not in ("self", "unsupported")}
        refuse_keywords(unsupported, list(inspect.signature(Optimizer).parameters)[:-1])
        self._begin(make_plan(**options))
        self._replay()

    def _begin(self, plan: Plan) -> None:
        self._plan, self._search = plan, plan.search(PythonObjective(self._answer))
        self._before = self._search.snapshot()
        self._told: list[float] = []
        self._is_asked = False

    def _answer(self, points: Matrix, found: list[float]) -> None:
        found.extend(self._told[self._answered : self._answered + len(points)])
        self._answered += len(found)
        if not found:
            self._waiting, self._search.run.batch.halt = self._plan.rounded(points), 1

    def _replay(self) -> None:
        search = self._search
        search.restore(self._before)
        while True:
            self._answered, self._waiting = 0, np.empty((0, search.run.dimension))
            search.advance(1)
            if search.run.stop:
                return
            self._before, self._told = search.snapshot(), []

    @property
    def done(self) -> bool:
        """Whether the budget is spent, the target reached, or the search converged."""
        return not len(self._waiting)

    @property
    def result(self) -> Result:
        """The best point so far, as `minimize` reports it."""
        return result_of(self._search, self._plan, "The search has not finished.")

    def ask(self) -> Matrix:
        """The next points to evaluate, one to a row. It repeats them until they are told."""
        if self.done:
            raise RuntimeError(f"there is nothing more to ask. {self.result.message}")
        self._is_asked = True
        return self._waiting.copy()

    def tell(self, values: Any) -> None:
        """The values of the points last asked for, in their order. Give NaN for one that failed."""
        if not self._is_asked:
            raise RuntimeError("no points are waiting for values; call ask() first")
        numbers = [as_value(value) for value in (values if np.iterable(values) else [values])]
        if len(numbers) != len(self._waiting):
            raise ValueError(
                f"{len(self._waiting)} points were asked, but {len(numbers)} values told"
            )
        before, told = self._before, self._told
        try:
            self._told = told + numbers
            self._replay()
        except BaseException:  # such as Ctrl-C
            self._before, self._told = before, told
            self._replay()
            raise
        self._is_asked = False

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to one file, at any time, also between `ask` and `tell`."""
        plan = self._plan
        about = {name: getattr(plan, name) for name in _PLAIN}
        about |= {"algorithm": settings_of(plan.algorithm), "is_asked": self._is_asked}
        arrays = {"box": plan.box, "integers": plan.integers, "waiting": self._waiting}
        arrays["told"] = np.array(self._told)
        write_archive(Path(path), _KIND, FORMAT, about, arrays | self._before)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Optimizer":
        """The optimiser that `save` wrote, which goes on exactly as it would have."""
        about, arrays = read_archive(Path(path), _KIND, FORMAT)
        optimizer = cls.__new__(cls)
        try:
            plain = {name: about[name] for name in _PLAIN}
            algorithm = from_settings(about["algorithm"])
            optimizer._begin(
                Plan(algorithm=algorithm, box=arrays["box"], integers=arrays["integers"], **plain)
            )
            optimizer._before = {name: arrays[name] for name in optimizer._before}
            optimizer._told, optimizer._is_asked = arrays["told"].tolist(), about["is_asked"]
            optimizer._replay()
            is_same = np.array_equal(optimizer._waiting, arrays["waiting"], equal_nan=True)
        except (KeyError, TypeError, ValueError) as error:
            raise DamagedFileError(f"{path} is damaged: {error!r}") from error
        if not is_same:
            raise DamagedFileError(f"{path} does not lead to the points that it says come next")
        return optimizer
