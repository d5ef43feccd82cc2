"""DE's operators, against hand-worked cases and their distributions."""

import collections
import itertools

import numpy as np
import pytest
from scipy import stats
from support import Recorder, started

import deahc
from deahc import DifferentialEvolution
from deahc.algorithms import control, de
from deahc.algorithms.engine.boundary import repair
from deahc.compiled.lanes import padded_copy

POWERS = [[1.0], [10.0], [100.0], [1000.0], [10_000.0], [100_000.0]]


@pytest.mark.parametrize(
    ("strategy", "mutant"),
    [
        ("rand1bin", 100 + 0.5 * (1000 - 10_000)),
        ("best1bin", 1 + 0.5 * (100 - 1000)),
        ("rand2bin", 100 + 0.5 * (1000 - 10_000) + 0.5 * (100_000 - 1)),
        ("best2bin", 1 + 0.5 * (100 - 1000) + 0.5 * (10_000 - 100_000)),
        ("currenttopbest1bin", 10 + 0.5 * (1 - 10) + 0.5 * (100 - 1000)),
    ],
)
def test_mutants_by_hand(strategy, mutant):
    run, state = started(DifferentialEvolution(strategy=strategy, mutation=0.5), POWERS)
    state.donors[:, 1] = [0, 1, 2, 3, 4, 5, 0][: len(state.donors)]  # best, i, j, k, l, m, n
    de.reproduce(run, state, 1, 1)
    assert run.batch.points[0, 0] == mutant


def test_a_mutation_added_as_the_docs_say_finds_the_best_member(monkeypatch):
    monkeypatch.setitem(de.MUTATIONS, "randtobest1", (de.J, de.BEST, de.J, de.K, de.L))
    monkeypatch.setattr(de, "STRATEGIES", ("randtobest1bin",))
    algorithm = DifferentialEvolution(strategy="randtobest1bin", mutation=0.5)
    run, state = started(algorithm, POWERS[::-1])
    state.donors[:, 1] = [0, 1, 2, 3, 4]
    de.reproduce(run, state, 1, 1)
    assert run.batch.points[0, 0] == 1000 + 0.5 * (1 - 1000) + 0.5 * (100 - 10)


@pytest.mark.parametrize(("strategy", "size"), [("rand1bin", 5), ("rand2bin", 6), ("best1bin", 11)])
def test_donors_are_distinct_and_every_choice_is_as_likely(strategy, size):
    run, state = started(DifferentialEvolution(strategy=strategy), np.zeros((size, 1)))
    counts = collections.Counter()
    for _ in range(3000):
        de.choose_donors(run, state)
        counts.update(map(tuple, state.donors[de.I :, :size].T.tolist()))
    assert set(counts) == set(itertools.permutations(range(size), len(state.donors) - 1))
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


def genes_from_mutant(crossover, cr, n=37):
    algorithm = DifferentialEvolution(strategy="rand1" + crossover, recombination=cr)
    run, state = started(algorithm, np.zeros((20_000, n)), lambda x: 0.0)
    de.choose_genes(run, state)
    return state.genes[:, :n] >= 0


@pytest.mark.parametrize("crossover", ["bin", "exp"])
def test_one_gene_is_forced_at_cr_0_and_all_are_taken_at_1(crossover):
    taken = genes_from_mutant(crossover, 0)
    assert (taken.sum(axis=1) == 1).all()
    assert stats.chisquare(taken.sum(axis=0)).pvalue > 0.001
    assert genes_from_mutant(crossover, 1).all()


def test_binomial_crossover_takes_each_gene_independently():
    taken = genes_from_mutant("bin", 0.3)
    np.testing.assert_allclose(taken.mean(axis=0), 0.3 + 0.7 / 37, atol=0.015)
    assert taken.sum(axis=1).var() == pytest.approx(36 * 0.3 * 0.7, rel=0.05)


def test_exponential_crossover_takes_one_run_of_geometric_length():
    taken = genes_from_mutant("exp", 0.8)
    assert ((taken & ~np.roll(taken, 1, axis=1)).sum(axis=1) <= 1).all()
    assert taken.sum(axis=1).mean() == pytest.approx((1 - 0.8**37) / 0.2, rel=0.02)


def repaired(rule, point):
    run, _ = started("DE", np.zeros((4, len(point))), half=10, boundary=rule)
    row = padded_copy(np.array(point, dtype=float))
    repair(run, row, padded_copy(np.full(len(point), 4.0)))
    return row[: len(point)]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("reflect", [-7, 8, 3, 10, -5]),
        ("clip", [-10, 10, 3, 10, 10]),
        ("midpoint", [-3, 7, 3, 10, 7]),
        ("none", [-13, 12, 3, 10, 35]),
    ],
)
def test_boundary_rules_by_hand(rule, expected):
    assert repaired(rule, [-13, 12, 3, 10, 35]).tolist() == expected


def test_redrawing_is_uniform_and_leaves_the_others():
    point = repaired("redraw", [3, 11] * 3000)
    assert (point[::2] == 3).all()
    assert stats.kstest(point[1::2], stats.uniform(-10, 20).cdf).pvalue > 0.001


def test_selection_keeps_the_better_and_the_trial_wins_a_tie():
    run, state = started("DE", [[0], [2], [3], [4]])  # values 1, 1, 4, 9
    run.batch.points[:4, 0], run.batch.values[:4] = [5, 6, 7, 8], [2, 1, 0, np.nan]
    de.select(run, state, 0, 4)
    assert run.members[:, 0].tolist() == [0, 6, 7, 4]


def test_immediate_updating_asks_for_one_point_at_a_time():
    optimizer = deahc.Optimizer([(0, 1)] * 2, DifferentialEvolution(updating="immediate"), rng=1)
    optimizer.tell(np.ones(len(optimizer.ask())))
    assert optimizer.ask().shape == (1, 2)


def test_dither_draws_one_f_for_a_generation():
    run, state = started(DifferentialEvolution(mutation=(0.5, 1)), POWERS)
    draws = []
    for _ in range(500):
        control.draw_parameters(run, state.control)
        (f,) = set(state.control.F)
        draws.append(f)
    assert stats.kstest(draws, stats.uniform(0.5, 0.5).cdf).pvalue > 0.001


def test_jde_redraws_a_tenth_and_keeps_only_what_wins():
    run, state = started("DESP", np.zeros((30_000, 1)))
    jde = state.control
    control.draw_parameters(run, jde)
    assert (jde.F != 0.5).mean() == pytest.approx(0.1, abs=0.006)
    assert ((jde.F != 0.5) & (jde.Cr != 0.9)).mean() == pytest.approx(0.01, abs=0.002)
    assert stats.kstest(jde.F[jde.F != 0.5], stats.uniform(0.1, 0.9).cdf).pvalue > 0.001
    assert stats.kstest(jde.Cr[jde.Cr != 0.9], "uniform").pvalue > 0.001
    run.batch.values[:] = np.resize([0, 5], len(run.batch.values))
    de.select(run, state, 0, run.size)
    assert (jde.kept_F[::2] == jde.F[::2]).all()
    assert (jde.kept_F[1::2] == 0.5).all()


def test_lshade_draws_a_cut_cauchy_f_and_a_normal_cr():
    run, state = started("L-SHADE", np.zeros((20_000, 1)))
    control.draw_parameters(run, state.control)
    f, cauchy = state.control.F, stats.cauchy(0.5, 0.1)
    assert (f == 1).mean() == pytest.approx(cauchy.sf(1) / cauchy.sf(0), abs=0.006)
    shares = (cauchy.cdf(f[f < 1]) - cauchy.cdf(0)) / (cauchy.cdf(1) - cauchy.cdf(0))
    assert stats.kstest(shares, "uniform").pvalue > 0.001
    assert stats.kstest(state.control.Cr, stats.norm(0.5, 0.1).cdf).pvalue > 0.001


def test_lshade_learns_archives_and_shrinks_by_hand():
    run, state = started("L-SHADE", [[3], [4], [9], [5], [8], [6], [7], [2]])
    shade = state.control
    shade.F[:2], shade.Cr[:2], shade.ends = [0.2, 0.8], [1.0, 0.5], 16
    run.batch.values[:] = [3, 6, 99, 99, 99, 99, 99, 99]  # gains of 1 and 3
    de.select(run, state, 0, 8)
    control.learn_and_shrink(run, shade)
    assert shade.kept_F[0] == pytest.approx((0.04 + 3 * 0.64) / (0.2 + 3 * 0.8))
    assert shade.kept_Cr[0] == pytest.approx((1 + 3 * 0.25) / (1 + 3 * 0.5))
    assert run.members[8 : 8 + shade.archived, 0].tolist() == [3, 4]
    assert sorted(run.values[: run.size]) == [1, 3, 6, 16, 25, 36]  # half-way from 8 to 4


@pytest.mark.parametrize(
    ("method", "per_generation"), [("DE", 30), ("DEfirSPX", 40), ("DExhcSPX", 39), ("DEahcSPX", 31)]
)
def test_exact_evaluation_counts(method, per_generation):
    flat, counts = Recorder(lambda x: 0.0), []  # no child is better, so each climb is one step
    options = {"max_evals": 30 + 3 * per_generation, "callback": lambda r: counts.append(r.nfev)}
    deahc.minimize(flat, [(0, 1)] * 5, method=method, **options)
    assert counts == [30 + k * per_generation for k in (1, 2, 3)]
    assert len(flat.points) == counts[-1]
