"""Ways of keeping state, as users write them. test_oracles.py runs this text as a script, as a
notebook's cell and as a module. Each search's one point tells how often it has been called."""

import collections
import dataclasses
import enum
import functools
import types

import config
import numpy as np
import pandas as pd

COUNT = 0
SEEN = []
THETA = np.zeros(4)
WEIGHTS = THETA[2:]
FRAME = pd.DataFrame({"calls": [0]})
SETTINGS = types.SimpleNamespace(history=collections.deque(maxlen=9))
MISSING = object()


def a_global(fun, *_):
    global COUNT
    COUNT += 1
    fun([COUNT])


def a_list(fun, *_, given=MISSING):
    SEEN.append(1)
    fun([len(SEEN) + (given is not MISSING)])


def a_new_global(fun, *_):
    globals()["LATE"] = globals().get("LATE", 0) + globals()["_one"]()
    fun([globals()["LATE"]])


def _one():
    return 1


def a_default(fun, *_, seen=[]):  # noqa: B006
    seen.append(1)
    fun([len(seen)])


def an_attribute(fun, *_):
    an_attribute.calls = getattr(an_attribute, "calls", 0) + 1
    fun([an_attribute.calls])


def _closures():
    calls = 0

    def count():
        nonlocal calls
        calls += 1

    def search(fun, *_):
        count()
        fun([calls])

    return search


def _counted(function):
    @functools.wraps(function)
    def wrapper(fun, *arguments):
        calls.append(1)
        function(lambda x: fun([len(calls)]), *arguments)

    calls = []
    return wrapper


@_counted
def a_decorator(fun, *_):
    fun([0])


@functools.cache
def _archive():
    return []


def a_cache(fun, *_):
    _archive().append(1)
    fun([len(_archive())])


def a_view(fun, *_):
    THETA[:] += 1
    fun([WEIGHTS[0]])


def a_frame(fun, *_):
    FRAME.loc[0, "calls"] += 1
    fun([FRAME.calls[0]])


def a_namespace(fun, *_):
    SETTINGS.history.append(1)
    fun([len(SETTINGS.history)])


def a_module(fun, *_):
    config.set_f(config.F + 1)
    fun([config.get_f()])


def a_late_import(fun, *_):
    from late import remember

    fun([remember()])


class Step(enum.Enum):
    ONE = 1


class Base:
    calls = 0

    @classmethod
    def count(cls):
        Base.calls += Step.ONE.value


class AClass(Base):
    def __call__(self, fun, *_):
        super().count()
        fun([self.calls])


@dataclasses.dataclass(slots=True)
class AnInstance:
    calls: int = 0

    def __run(self, fun, *_):
        self.calls += 1
        fun([self.calls])

    def search(self):
        return self.__run


LOG = []


class AProperty:
    @property
    def calls(self):
        LOG.append(1)
        return len(LOG)

    @functools.cached_property
    def first(self):
        return self.calls

    def __call__(self, fun, *_):
        fun([self.first * self.calls])


class AWrapper:
    def __init__(self):
        self.inner = []

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def __call__(self, fun, *_):
        self.append(1)
        fun([self.count(1)])


def _with_memory(fun, *_, memory):
    memory["calls"] += 1
    fun([memory["calls"]])


a_closure = _closures()
a_class = AClass()
a_method = AnInstance().search()
a_property = AProperty()
a_wrapper = AWrapper()
a_partial = functools.partial(_with_memory, memory=collections.Counter())
