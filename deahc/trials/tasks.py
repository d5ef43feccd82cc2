"""What a worker is given to do. A trial of a user's code has a process of its own, and starts with
every generator of random numbers seeded for it."""

import dataclasses
import functools
import itertools
import pickle
import random
import threading
from collections.abc import Callable, Iterable
from typing import Any

import cloudpickle
import numpy as np
from numba import _helperlib

from deahc.trials import fresh, job, modules
from deahc.trials.cell import Cell, Trials, advance, run_trials
from deahc.trials.pickling import Pickled, generators_in, pickled_or_none
from deahc.trials.users_code import with_function

Task = Callable[..., Trials]  # of the trials' numbers, and of how to `tell` that one is stuck
# A search that is told of the budget's end may tidy up, within these limits.
_GRACE_SECONDS = 2.0
_GRACE_CALLS = 100


def _seed(cell: Cell, number: int, users_modules: Iterable[str]) -> None:
    for place, generator in enumerate([np.random, random, *generators_in(cell, users_modules)]):
        words = np.random.SeedSequence(cell.seed_of(number), spawn_key=[place]).generate_state(4)
        if isinstance(generator, np.random.BitGenerator):
            type(generator).__init__(generator, words)  # which seeds what it spawns too
        else:
            generator.seed(words if generator is np.random else words.tobytes())
    # What `numpy.random` and `random` mean inside a function that numba has compiled.
    states = _helperlib.rnd_get_np_state_ptr(), _helperlib.rnd_get_py_state_ptr()
    for state, word in zip(states, words.tolist(), strict=False):
        _helperlib.rnd_seed(state, word)


def run_here(cell: Cell, number: int) -> Trials:
    """One trial of code that cannot be pickled. The global generators are only lent to it."""
    states = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        _seed(cell, number, modules.users_modules())
        return run_trials(cell, [number])
    finally:
        np.random.set_state(states[0])  # noqa: NPY002
        random.setstate(states[1])


def _run_alone(outline: Cell, pickled: Pickled, number: int) -> Trials:
    """One trial, in a process that ends with it."""
    function, algorithm = pickled.open()
    problem = with_function(outline.problem, function)
    cell = dataclasses.replace(outline, problem=problem, algorithm=algorithm)
    _seed(cell, number, modules.from_text)
    search = cell.search(number)
    job.current.progress = lambda: search.run.evaluations
    refusals = itertools.count()

    def end() -> None:
        job.current.end(job.outcome_of(advance, cell, number, search, 0))

    def on_refusal() -> None:
        threading.excepthook = lambda _: None  # the search's threads end with an exception
        count = next(refusals)
        if count == 0:
            threading.Timer(_GRACE_SECONDS, end).start()
        elif count >= _GRACE_CALLS:
            end()

    fun = getattr(search.state, "fun", search.state)
    fun.on_refusal = on_refusal  # only a user's algorithm can go on past its budget
    return advance(cell, number, search, cell.budget)


def _run_in_process(
    outline: Cell, pickled: Pickled, numbers: list[int], tell: Any = None
) -> Trials:
    (number,) = numbers
    name = f"{outline.label} on {outline.problem.name}, trial {number},"
    brief = dataclasses.replace(outline, budget=1)
    warm_up = pickle.dumps(functools.partial(run_trials, brief, [0]))
    arguments = outline, pickled, number
    return fresh.call(_run_alone, *arguments, name=name, warm_up=warm_up, tell=tell)


def _run_pickled(cell: bytes, numbers: list[int]) -> Trials:
    return run_trials(cloudpickle.loads(cell), numbers)


def _run_in_host(cell: bytes, numbers: list[int], tell: Any = None) -> Trials:
    return fresh.call(_run_pickled, cell, numbers, name=None)


def _run_in_thread(cell: Cell, cancel: Any, numbers: list[int], tell: Any = None) -> Trials:
    return run_trials(cell, numbers, cancel)


def _call_once(fun: Any, bounds: Any, *_: Any) -> None:
    fun(bounds[:, 0])


def _outline(cell: Cell) -> Cell:
    """The cell with its compiled code, and with stand-ins for the user's."""
    problem = with_function(cell.problem, sum)
    algorithm = with_function(cell.algorithm, _call_once)
    return dataclasses.replace(cell, problem=problem, algorithm=algorithm)


def tasks_for(cells: list[Cell], cancel: threading.Event | None) -> dict[Cell, Task]:
    """For each cell but those whose code cannot leave this process. With no `cancel`, they are
    for a cluster."""
    tasks: dict[Cell, Task] = {}
    pickles: dict[Any, Pickled | None] = {}  # one for all the cells that have the same code
    for cell in cells:
        if cell.users_code:
            function = cell.problem.function if callable(cell.problem.function) else None
            code = id(function), cell.algorithm
            if code not in pickles:
                pickles[code] = pickled_or_none((function, cell.algorithm), is_remote=not cancel)
            if pickled := pickles[code]:
                tasks[cell] = functools.partial(_run_in_process, _outline(cell), pickled)
        elif cell.is_compiled:
            tasks[cell] = functools.partial(_run_in_thread, cell, cancel)
        else:
            tasks[cell] = functools.partial(_run_in_host, cloudpickle.dumps(cell))
    return tasks
