"""`deahc.Optimizer`: the same searches as `minimize`, driven by ask and tell.

An algorithm's step asks for values in the middle of its code, and cannot be left hanging there.
So the optimiser keeps the state from before the step, and the values told since. To go on, it
runs the step again from that state, answering from those values, and halts it at the first batch
that has no answer yet. That batch is what `ask` returns.
"""

import os
from collections.abc import Mapping, Set
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.engine.saving import settings_of
from deahc.compiled.arrays import Matrix
from deahc.compiled.cache import source_digest
from deahc.files import DamagedFileError, read_archive, write_archive
from deahc.optimize import saved
from deahc.optimize.auto.portfolio import Auto
from deahc.optimize.earlier.auto import finish_step, take_over
from deahc.optimize.earlier.ranges import restore
from deahc.optimize.plan import DEFAULT_METHOD, Plan, as_points, explaining_keywords, make_plan
from deahc.optimize.result import Result, result_of
from deahc.problems.problem import as_value

FORMAT = 2
_KIND = "a deahc optimizer"
# Tells a release from the others, and from an edited copy, by the code that `auto` runs.
_RELEASE = source_digest("compiled", "algorithms", "optimize")


class Optimizer:
    """An optimiser for objectives that live in a lab or a job queue.

        optimizer = deahc.Optimizer(bounds, max_evals=2000, rng=1)
        while not optimizer.done:
            optimizer.tell([measure(x) for x in optimizer.ask()])
        optimizer.result.x

    The arguments are those of `minimize`, and the same ones give the same points.
    """

    @explaining_keywords
    def __init__(
        self,
        bounds: Any,
        method: str | Algorithm = DEFAULT_METHOD,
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
    ) -> None:
        plan = make_plan(
            bounds,
            method,
            max_evals=max_evals,
            target=target,
            xtol=xtol,
            population_size=population_size,
            strategy=strategy,
            mutation=mutation,
            recombination=recombination,
            boundary=boundary,
            x0=x0,
            init=init,
            integrality=integrality,
            polish=polish,
            rng=rng,
        )
        if plan.has_users_climb:
            raise ValueError("a local_search of your own cannot wait for tell; use deahc.minimize")
        self._begin(plan)
        self._go_on()

    def _begin(self, plan: Plan) -> None:
        self._plan = plan
        self._replay = saved.Replay(plan)
        self._search = self._replay.search
        self._before = self._search.snapshot()
        self._told: list[float] = []
        self._inherited: Any = ()  # the points that another release's `auto` had asked for
        self._is_asked = False

    def _go_on(self) -> None:
        """Take steps from the last snapshot until one lacks values, or the search ends."""
        search = self._search
        search.restore(self._before)
        while True:
            self._replay.begin(self._told)
            if len(self._inherited):
                finish_step(self._replay, self._inherited)
            else:
                search.advance(1)
            if search.run.stop:
                return
            self._before = search.snapshot()
            self._told = []
            self._inherited = ()

    @property
    def done(self) -> bool:
        """Whether the budget is spent, the target reached, or the search converged."""
        return not len(self._replay.waiting)

    @property
    def result(self) -> Result:
        """The best point so far, as `minimize` reports it."""
        return result_of(self._search, self._plan, "The search has not finished.")

    def ask(self) -> Matrix:
        """The next points to evaluate, one to a row. It repeats them until they are told."""
        if self.done:
            raise RuntimeError(f"there is nothing more to ask. {self.result.message}")
        self._is_asked = True
        return self._replay.waiting.copy()

    def tell(self, values: Any) -> None:
        """The values of the points last asked for, in their order. Give NaN for one that failed."""
        if not self._is_asked:
            raise RuntimeError("no points are waiting for values; call ask() first")
        if isinstance(values, Mapping | Set | bytes):
            raise TypeError(f"tell takes a list of values in the points' order, not {values!r}")
        if hasattr(values, "__array__"):  # a DataFrame would give its labels
            values = np.asanyarray(values)
        numbers = [as_value(value) for value in (values if np.iterable(values) else [values])]
        if len(numbers) != (asked := len(self._replay.waiting)):
            raise ValueError(f"{asked} points were asked, but {len(numbers)} values told")
        before = self._before, self._told, self._inherited
        try:
            self._told = self._told + numbers
            self._go_on()
        except BaseException:  # such as Ctrl-C
            self._before, self._told, self._inherited = before
            self._go_on()
            raise
        self._is_asked = False

    def __getstate__(self) -> tuple[dict[str, Any], saved.Arrays]:
        plan = self._plan
        about = {name: getattr(plan, name) for name in saved.SETTINGS}
        about.update(algorithm=settings_of(plan.algorithm), is_asked=self._is_asked)
        arrays = self._before | {
            "box": plan.box,
            "integers": plan.integers,
            "told": np.array(self._told),
            "waiting": self._replay.waiting,
        }
        if isinstance(plan.algorithm, Auto):
            arrays |= self._search.run.snapshot("now.run.")
            arrays["source"] = np.array("" if len(self._inherited) else _RELEASE)
        return about | {"digest": saved.digest(about, arrays)}, arrays

    def __setstate__(self, state: tuple[dict[str, Any], saved.Arrays]) -> None:
        about, arrays = state
        has_digest = "digest" in about  # the first release wrote none
        if has_digest and about["digest"] != saved.digest(about, arrays):
            raise ValueError("it has changed since it was saved")
        plan = saved.plan_of(about, arrays)
        self._begin(plan)
        is_from_this_release = has_digest and arrays.get("source") == _RELEASE
        if is_from_this_release or not isinstance(plan.algorithm, Auto):
            restore(self._search, arrays, self._before)
            self._told = [float(value) for value in arrays["told"]]
        else:
            take_over(self._replay, arrays)
            self._inherited = as_points("waiting", arrays["waiting"], 2, len(plan.box))
        self._before = self._search.snapshot()
        self._is_asked = about["is_asked"]
        self._go_on()
        if not np.array_equal(self._replay.waiting, arrays["waiting"], equal_nan=True):
            raise ValueError("it does not lead to the points that it says come next")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to one file, at any time, also between `ask` and `tell`."""
        write_archive(Path(path), _KIND, FORMAT, *self.__getstate__())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Optimizer":
        """The optimiser that `save` wrote, which goes on where it stopped."""
        state = read_archive(Path(path), _KIND, FORMAT)
        optimizer = cls.__new__(cls)
        try:
            optimizer.__setstate__(state)
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise DamagedFileError(f"{path} is damaged: {error!r}") from error
        return optimizer
