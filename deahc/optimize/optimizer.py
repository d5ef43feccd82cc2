"""`deahc.Optimizer`: the same searches as `minimize`, driven by ask and tell.

An algorithm's step asks for values in the middle of its code, and cannot be left hanging there.
So the optimiser keeps the state from before the step, and the values told since. To go on, it
runs the step again from that state, answering from those values, and halts it at the first batch
that has no answer yet. That batch is what `ask` returns.
"""

import hashlib
import inspect
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deahc import checks
from deahc.algorithms.auto.polish import SPENDING_THE_REST, Polished
from deahc.algorithms.auto.portfolio import EVOLVE, EXPLORE, POLISH_EXPLORED
from deahc.algorithms.control import LSHADE
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.engine.saving import from_settings, settings_of
from deahc.algorithms.engine.search import checked_population
from deahc.compiled.arrays import Matrix
from deahc.compiled.batch import PythonObjective
from deahc.files import DamagedFileError, read_archive, write_archive
from deahc.optimize.plan import Plan, make_plan, refuse_keywords
from deahc.optimize.result import Result, result_of
from deahc.problems.problem import as_box, as_value

FORMAT = 1
_KIND = "a deahc optimizer"
_PLAIN = ("population", "boundary", "budget", "seed", "target", "xtol")
_ADDED = ("state.refinement.", "state.review.")  # since release 0.1.0; zeros switch them off
# Whole numbers that compiled code may safely find at any value: it only counts or compares them,
# or writes them before it reads them.
_HARMLESS = (
    "state words gene_words genes donors forced count pause_at generations reached_at steps "
    "has_hessian finished last_evaluation flat idle scouts agreements has_converged generation "
    "is_finishing searches iterations failures stalls is_hasty leaders ranks flown slots "
    "suitors stretch credit"
)
_FIXED = ("start_lower", "start_upper", "target", "F_low", "F_high", "expansion", "mutation_rate")


def _digest(about: dict[str, Any], arrays: dict[str, Any]) -> str:
    text = json.dumps([about[name] for name in (*_PLAIN, "algorithm", "is_asked")])
    content = (arrays[name].tobytes() for name in sorted(arrays))
    return hashlib.sha256(text.encode() + b"".join(content)).hexdigest()


def _check_state(saved: dict[str, Any], fresh: dict[str, Any], plan: Plan) -> None:
    """Compiled code trusts its sizes and indices. So each whole number must be harmless or in its
    range, or else, like a setting, the same as in a new search."""
    size, rows, spent = plan.population, len(fresh["run.batch.points"]), saved["run.evaluations"]
    shrinks = any(name.endswith("control.kind") and fresh[name] == LSHADE for name in fresh)
    fewest = plan.algorithm.smallest_population() if shrinks else size
    stages = (0, SPENDING_THE_REST if isinstance(plan.algorithm, Polished) else POLISH_EXPLORED)
    if "state.descent.x" not in fresh:  # an `auto` without the polish, or without the strategy too
        stages = (EVOLVE, EXPLORE if "state.strategy.z" in fresh else EVOLVE)
    elif "state.strategy.z" not in fresh and saved.get("state.stage") in (EXPLORE, POLISH_EXPLORED):
        stages = (0, 0)
    ranges = dict.fromkeys(("central", "kept_F"), (0, 1)) | {
        "is_paused": (0, saved.get("state.review.is_on")),
        "is_on": (0, fresh.get("state.review.is_on")),
        "run.size": (fewest if saved["run.size"] else 0, size),
        "size": (
            2 * bool(saved.get("state.strategy.size")),
            len(fresh.get("state.strategy.z", ())),
        ),
        "given": (0, size),
        "chosen": (0, size - 1),
        "order": (0, size - 1 if any(".positions" in name for name in fresh) else rows),
        "evaluations": (0, plan.budget - 1),
        "marked": (0, len(fresh["run.marks"])),
        "used": (0, len(fresh["run.stream.words"])),
        "normals_used": (0, len(fresh["run.stream.normals"])),
        "slot": (0, 5),
        "archived": (0, int(2.6 * saved["run.size"] + 0.5)),
        "sums": (0, 0),
        "begins": (0, spent),
        "ends": (
            max([saved[n] for n in saved if n.endswith(".begins")], default=0) + 1,
            plan.budget,
        ),
        "stage": stages,
        "cycles": (1, plan.budget),
        "cycle_begins": (0, spent),
        "cycle_length": (1, plan.budget),
        "rise": (0, 2),
        "finder": (0, EXPLORE),
        "delay": (0, spent),
    }
    for name, value in saved.items():
        field, usual = name.rpartition(".")[2], fresh[name]
        is_sound = (value.shape, value.dtype) == (usual.shape, usual.dtype)
        if limits := ranges.get(name) or ranges.get(field):
            is_sound = is_sound and ((limits[0] <= value) & (value <= limits[1])).all()
        elif field in _FIXED or (usual.dtype.kind == "i" and field not in _HARMLESS.split()):
            is_sound = is_sound and np.array_equal(value, usual, equal_nan=True)
        if not is_sound:
            raise ValueError(f"{name} cannot be as it is")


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

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Any]]:
        plan = self._plan
        about = {name: getattr(plan, name) for name in _PLAIN}
        about |= {"algorithm": settings_of(plan.algorithm), "is_asked": self._is_asked}
        arrays = {"box": plan.box, "integers": plan.integers, "waiting": self._waiting}
        arrays |= {"told": np.array(self._told)} | self._before
        return about | {"digest": _digest(about, arrays)}, arrays

    def __setstate__(self, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
        about, arrays = state
        if "digest" in about and about["digest"] != _digest(about, arrays):  # 0.1.0 wrote none
            raise ValueError("it has changed since it was saved")
        box, algorithm = as_box(arrays["box"]), from_settings(about["algorithm"])
        budget = checks.whole("budget", about["budget"], 1, checks.MAX_EVALUATIONS)
        size = checked_population(algorithm, int(about["population"]), len(box), budget)
        plain = {name: about[name] for name in _PLAIN}
        plain.update(budget=budget, population=size)
        integers = np.arange(len(box))[arrays["integers"]]
        self._begin(Plan(algorithm=algorithm, box=box, integers=integers, **plain))
        fresh = self._before
        arrays = {
            name: np.zeros_like(fresh[name]) for name in fresh if name.startswith(_ADDED)
        } | arrays
        self._before = {name: arrays[name] for name in fresh}
        _check_state(self._before, fresh, self._plan)
        self._told, self._is_asked = [float(value) for value in arrays["told"]], about["is_asked"]
        self._replay()
        if not np.array_equal(self._waiting, arrays["waiting"], equal_nan=True):
            raise ValueError("it does not lead to the points that it says come next")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to one file, at any time, also between `ask` and `tell`."""
        write_archive(Path(path), _KIND, FORMAT, *self.__getstate__())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Optimizer":
        """The optimiser that `save` wrote, which goes on exactly as it would have."""
        state, optimizer = read_archive(Path(path), _KIND, FORMAT), cls.__new__(cls)
        try:
            optimizer.__setstate__(state)
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise DamagedFileError(f"{path} is damaged: {error!r}") from error
        return optimizer
