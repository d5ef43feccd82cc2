"""Differential evolution (Fig. 1, Eqs. (1)-(5)), with or without a local search (Fig. 2(b))."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from deahc import checks
from deahc.algorithms.control import (
    CONTROLS,
    FIXED,
    LSHADE,
    Control,
    draw_parameters,
    learn_and_shrink,
    new_control,
    note_win,
)
from deahc.algorithms.engine.boundary import outside, repair
from deahc.algorithms.engine.plain import Fun, PlainFunction, entry_of, until_the_end
from deahc.algorithms.engine.run import Algorithm, Run, evaluate, one_step, set_member, take_steps
from deahc.algorithms.local_search import Climb, LocalSearch
from deahc.compiled.arrays import IntegerMatrix, Integers, ShortMatrix
from deahc.compiled.jit import address_of, call, inline, jit
from deahc.compiled.lanes import WIDTH, bits, lane_numbers, load, padded, splat, store, union, where
from deahc.compiled.rows import index_of_least, rank
from deahc.compiled.stream import as_below, below, fill_words, uniform, word_lanes
from deahc.compiled.structs import Address, Fixed, Struct

# The members that make a mutant: the target i, the best, and the random j, k, l, m, n.
BEST, I, J, K, L, M, N = range(7)  # noqa: E741
# v = x[first] + F(x[second] - x[third]) + F(x[fourth] - x[fifth])
MUTATIONS = {
    "rand1": (J, K, L),  # Eq. (1)
    "best1": (BEST, J, K),  # Eq. (3)
    "rand2": (J, K, L, M, N),  # Eq. (4)
    "best2": (BEST, J, K, L, M),  # Eq. (5)
    "currenttopbest1": (I, BEST, I, J, K),  # L-SHADE: BEST is one of the elite, K may be archived
}
STRATEGIES = tuple(mutation + crossover for mutation in MUTATIONS for crossover in ("bin", "exp"))
SMALLEST_LSHADE = 4  # members
_ELITE_SHARE = 0.11  # L-SHADE's p
_EACH_SHORT = 0x0001_0001_0001_0001  # a word holds four genes' random numbers
_SIGN_BITS = -0x7FFF_7FFF_7FFF_8000  # 0x8000 in each of the four, as a signed word


class Evolution(Struct):
    terms: Fixed[Integers]  # one of MUTATIONS
    exponential: Fixed[int]
    immediate: Fixed[int]
    control: Control
    local_search: Address  # 0 if there is none
    climb: Climb
    donors: IntegerMatrix  # column i holds BEST, I, J, K, ... for member i
    genes: ShortMatrix  # negative where a trial keeps its parent's gene
    gene_words: Integers  # the same memory
    forced: Integers  # rn(i)
    order: Integers
    trials: Fixed[int]  # the evaluations of its own trials, and not the climb's; never saved

    if TYPE_CHECKING:  # for a user's climb, which only Python calls
        fun: Fun
        rng: np.random.Generator


@jit
def generation(run: Run, de: Evolution) -> None:
    """Steps 3-8 of Fig. 2(b); without the local search, steps 3-6 of Fig. 1."""
    if de.local_search:
        call(de.local_search, run, de.climb)
    before = run.evaluations
    draw_parameters(run, de.control)
    choose_donors(run, de)
    choose_genes(run, de)
    ceilings, values = run.batch.ceilings, run.values
    first = 0
    while first < run.size:
        count = _independent_trials(run, de, first) if de.immediate else run.size
        reproduce(run, de, first, count)
        for row in range(count):
            ceilings[row] = values[first + row]  # a trial above this needs no exact value
        evaluate(run, count)
        select(run, de, first, count)
        first += count
    de.trials += run.evaluations - before
    if de.control.kind == LSHADE:
        learn_and_shrink(run, de.control)


@jit
def choose_donors(run: Run, de: Evolution) -> None:
    """i ≠ j ≠ k ≠ l for eight members at a time, with no rejection: each index is drawn from
    one fewer than the last, and then steps over those before it (a Lehmer code)."""
    donors = de.donors
    size = run.size
    stream = run.stream
    last = len(donors) - 1
    archived = de.control.archived if de.terms[0] == I else 0
    for i in range(0, size, WIDTH):
        store(donors[I], i, lane_numbers() + i)
        for k in range(J, last + 1):
            choices = size - (k - I) + (archived if k == last else 0)
            store(donors[k], i, as_below(word_lanes(stream), choices))
        for k in range(last - 1, BEST, -1):
            earlier = load(donors[k], i)
            for later in range(k + 1, last + 1):
                index = load(donors[later], i)
                store(donors[later], i, where(index < earlier, index, index + 1))
    if de.terms[0] == I:
        rank(run.values, size, de.order)
        for i in range(size):
            donors[BEST][i] = de.order[below(stream, max(2, int(_ELITE_SHARE * size + 0.5)))]
            if donors[last][i] >= size:
                donors[last][i] += de.control.archive_start - size


@jit
def choose_genes(run: Run, de: Evolution) -> None:
    """Binomial crossover, Eq. (2), or exponential crossover."""
    stream = run.stream
    genes = de.genes
    words = de.gene_words
    forced = de.forced
    n = run.dimension
    size = run.size
    rates = de.control.Cr
    per_row = genes.shape[1] // 4  # words
    for i in range(0, size, WIDTH):
        store(forced, i, as_below(word_lanes(stream), n))
    if de.exponential:
        for k in range(0, size * per_row, WIDTH):
            store(words, k, splat(-1))
        for i in range(size):
            t = forced[i]
            for _ in range(n):
                genes[i][t] = 0
                t = t + 1 if t + 1 < n else 0
                if uniform(stream) >= rates[i]:
                    break
        return
    # Each r(t) is 15 random bits under a set sign bit. Taking Cr away clears it where r(t) < Cr.
    fill_words(stream, words, size * per_row)
    for i in range(size):
        rate = int(rates[i] * 2**15 + 0.5) * _EACH_SHORT
        for k in range(i * per_row, (i + 1) * per_row, WIDTH):
            store(words, k, (load(words, k) | _SIGN_BITS) - rate)
        genes[i][forced[i]] = 0


@jit
def reproduce(run: Run, de: Evolution, first: int, count: int) -> None:
    """Put the trials of `count` members, from `first` on, into the batch."""
    x, trials, lower, upper = run.members, run.batch.points, run.lower, run.upper
    donors, terms, genes, factors = de.donors, de.terms, de.genes, de.control.F
    for k in range(len(terms)):
        if terms[k] == BEST and terms[0] != I:  # with I first, `choose_donors` has drawn an elite
            best = index_of_least(run.values, run.size)
            for i in range(first, first + count):
                donors[BEST][i] = best
    has_second = len(terms) > 3
    base, a, b = donors[terms[0]], donors[terms[1]], donors[terms[2]]
    c, d = donors[terms[len(terms) - 2]], donors[terms[len(terms) - 1]]
    for i in range(first, first + count):
        trial = trials[i - first]
        parent = x[i]
        keeps = genes[i]
        f = factors[i]
        signs = splat(0)
        x_base, x_a, x_b = x[base[i]], x[a[i]], x[b[i]]
        for t in range(0, len(trial), WIDTH):
            v = load(x_base, t) + f * (load(x_a, t) - load(x_b, t))
            if has_second:
                v += f * (load(x[c[i]], t) - load(x[d[i]], t))
            u = where(load(keeps, t) < 0, load(parent, t), v)
            store(trial, t, u)
            signs |= outside(u, load(lower, t), load(upper, t))
        if union(signs) < 0:
            repair(run, trial, parent)


@jit
def select(run: Run, de: Evolution, first: int, count: int) -> None:
    """The knockout between each member and its trial. The trial wins a tie."""
    trials, trial_values, values = run.batch.points, run.batch.values, run.values
    is_adaptive = de.control.kind != FIXED
    for row in range(count):
        if trial_values[row] <= values[first + row]:
            if is_adaptive:
                note_win(run, de.control, first + row, trial_values[row])
            set_member(run, first + row, trials[row], trial_values[row])


@inline
def _independent_trials(run: Run, de: Evolution, first: int) -> int:
    """How many members, from `first` on, have no donor among those before them. Their trials are
    the same whether they are made together or in turn, and together is quicker."""
    if de.terms[0] != J or de.control.kind == LSHADE or not run.batch.data:
        return 1  # any win may move the best or the archive; a caller in Python expects one point
    for start in range(first, run.size, WIDTH):
        found = 0  # a bit for each of eight members that has such a donor
        for k in range(J, len(de.donors)):
            donor = load(de.donors[k], start)
            is_earlier = (donor >= first) & (donor < lane_numbers() + start)
            found |= union(where(is_earlier, 1 << lane_numbers(), 0))
        if found:
            lowest_bit = found & -found
            lane = (bits(float(lowest_bit)) >> 52) - 1023  # its place is a float's exponent
            return min(start + lane, run.size) - first
    return run.size - first


class DefaultValue(float):
    """An F or Cr that was left at its default, which a notebook's parameter may replace."""


Unstated = DefaultValue  # pickles from version 0.2.0 look for it here


def _checked(what: str, value: Any, high: float) -> float:
    return value if isinstance(value, DefaultValue) else checks.real(what, value, 0, high)


@dataclasses.dataclass(frozen=True, kw_only=True)
class DifferentialEvolution(Algorithm):
    """DE, composed from its parts. The defaults are the paper's DE/rand/1/bin.

    strategy        "rand1", "best1", "rand2", "best2" or "currenttopbest1", then "bin" or "exp"
    mutation        F, or a (low, high) pair to draw it from in each generation
    recombination   Cr
    control         "fixed"; or "jDE" or "L-SHADE", which choose F and Cr themselves
    local_search    a `LocalSearch`; or your own climb(fun, x, values, best, rng), which changes
                    x and values in place before each generation; or None
    updating        "deferred" as in Fig. 1, or "immediate"
    """

    strategy: str = "rand1bin"
    mutation: float | tuple[float, float] = DefaultValue(0.9)
    recombination: float = DefaultValue(0.9)
    control: str = "fixed"
    local_search: LocalSearch | PlainFunction | Callable[..., Any] | None = None
    updating: str = "deferred"

    def __post_init__(self) -> None:
        name = str(self.strategy).lower()
        if name not in STRATEGIES and name.startswith(("randtobest", "currenttobest")):
            raise ValueError(f"SciPy's strategy {self.strategy!r} is not among {STRATEGIES}")
        f: Any = self.mutation
        if isinstance(f, tuple | list | np.ndarray) and np.shape(f) == (2,):
            f = tuple(sorted(_checked("mutation (F)", end, 2) for end in f))
        else:
            f = _checked("mutation (F)", f, 2)
        vars(self).update(
            strategy=checks.one_of("strategy", self.strategy, STRATEGIES),
            mutation=f,
            recombination=_checked("recombination (Cr)", self.recombination, 1),
            control=checks.one_of("control", self.control, CONTROLS),
            updating=checks.one_of("updating", self.updating, ("deferred", "immediate")),
        )
        climb: Any = self.local_search
        if checks.takes(climb, "fun", "x", "values", "best", "rng"):
            vars(self)["local_search"] = PlainFunction(search=climb)
        elif not isinstance(climb, LocalSearch | PlainFunction | None):
            raise TypeError(
                "local_search must be a LocalSearch, or a function that takes "
                f"(fun, x, values, best, rng), not {climb!r}"
            )

    def default_boundary(self) -> str:
        return "midpoint" if self.control == "L-SHADE" else "reflect"

    def default_population(self, dimension: int, budget: int) -> int:
        shrinking = min(18 * dimension, max(budget // 50, 12))  # it needs generations to shrink in
        size = {"fixed": max(dimension, 30), "jDE": 100, "L-SHADE": shrinking}[self.control]
        return max(size, self.smallest_population())

    def smallest_population(self) -> int:
        parents = self.local_search.parents if isinstance(self.local_search, LocalSearch) else 0
        members = max(MUTATIONS[self.strategy[:-3]])  # I is the first, J the second, ...
        return max(members, parents, SMALLEST_LSHADE if self.control == "L-SHADE" else 0)

    def population_from(self, given: int, default: int) -> int:
        has_shrunk = self.control == "L-SHADE" and given <= self.smallest_population()
        return default if has_shrunk else given

    def start(self, run: Run) -> Evolution:
        size = run.first_size
        terms = MUTATIONS[self.strategy[:-3]]
        words = padded(size, -(-run.dimension // 4), dtype=np.int64)
        f = self.mutation
        f_range = f if isinstance(f, tuple) else (f, f)
        smallest = self.smallest_population()
        de = Evolution(
            terms=terms,
            exponential=self.strategy.endswith("exp"),
            immediate=self.updating == "immediate",
            control=new_control(run, self.control, f_range, self.recombination, smallest),
            donors=padded(max(terms) + 1, size, dtype=np.int64),
            genes=words.view(np.int16),
            gene_words=words.ravel(),
            forced=padded(size, dtype=np.int64),
            order=np.zeros(size, np.int64),
        )
        if isinstance(self.local_search, LocalSearch):
            de.climb = self.local_search.start(run)
            de.local_search = de.climb.scheme
        elif self.local_search:
            de.fun = Fun(run)
            # It is seeded from the run's stream and draws nothing from it, so DE's trials stay.
            de.rng = np.random.default_rng(run.stream.state.view(np.uint64).ravel())
        return de

    def advance(self, run: Run, state: Evolution) -> None:
        if not isinstance(self.local_search, PlainFunction):
            take_steps(run, generation, state)
            return
        climb, fun, rng = self.local_search.search, state.fun, state.rng
        arguments = run, address_of(generation, run, state), state.address
        step = entry_of(one_step, *arguments)
        values = run.values[: run.size]
        x = run.members[: run.size, : run.dimension]
        with until_the_end(run):
            best = int(values.argmin()) if run.size and not run.stop else step(*arguments)
            while best >= 0:
                if len(values) != run.size:
                    x, values = run.members[: run.size, : run.dimension], run.values[: run.size]
                climb(fun, x, values, best, rng)
                best = step(*arguments)


def plain_part(algorithm: Algorithm) -> PlainFunction | None:
    """The user's function that an algorithm is, or that it has for its climb."""
    part = algorithm.local_search if isinstance(algorithm, DifferentialEvolution) else algorithm
    return part if isinstance(part, PlainFunction) else None


def with_plain_part(algorithm: Algorithm, **fields: Any) -> Algorithm:
    """The algorithm with these fields of its `plain_part` changed, if it has one."""
    if not (part := plain_part(algorithm)):
        return algorithm
    changed = dataclasses.replace(part, **fields)
    if isinstance(algorithm, DifferentialEvolution):
        return dataclasses.replace(algorithm, local_search=changed)
    return changed
