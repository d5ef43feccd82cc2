"""The crossovers, the local searches and the rivals' operators."""

import collections
import dataclasses

import numpy as np
import pytest
from scipy import stats
from support import Recorder, started

from deahc import DifferentialEvolution, LocalSearch
from deahc.algorithms import crossovers, local_search
from deahc.algorithms.engine.run import CONVERGED, reserve
from deahc.algorithms.methods import METHODS
from deahc.algorithms.rivals import dms_pso, rcma, steady_state
from deahc.compiled.lanes import padded

COUNT = 40_000


def children(name, parents, half=1e6, **options):
    parents = np.array(parents, dtype=float)
    n = parents.shape[1]
    run, _ = started("DE", np.zeros((4, n)), half=half, boundary="clip")
    reserve(run, COUNT)
    family = crossovers.new_family(run, name, len(parents), **options)
    family.parents[:, :n], family.count = parents, COUNT
    crossovers.CROSSOVERS[name](run, family)
    assert not run.batch.points[:, n:].any()
    return run.batch.points[:, :n]


@pytest.mark.parametrize(
    ("exponent", "means"), [("printed", [1 / 2, 1 / 4, 1 / 4]), ("uniform", [1 / 3] * 3)]
)
def test_spx_children_lie_in_the_simplex_with_the_expected_mean(exponent, means):
    weights = children("SPX", np.eye(3), exponent=exponent)
    assert weights.min() > -1e-15
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    np.testing.assert_allclose(weights.mean(axis=0), means, atol=0.005)
    r_2 = 1 - weights[:, 2]  # by Fig. 3, u^(1/3) as printed
    assert stats.kstest(r_2 ** (3 if exponent == "printed" else 2), "uniform").pvalue > 0.001


def test_spx_with_expansion_2_keeps_three_parents_covariance():
    parents = np.array([[0, 0], [4, 1], [1, 3]])
    found = children("SPX", parents, expansion=2.0, exponent="uniform")
    np.testing.assert_allclose(np.cov(found.T), np.cov(parents.T, bias=True), atol=0.06)


def test_undx_of_three_parents():
    found = children("UNDX", [[0, 0, 0, 0], [4, 0, 0, 0], [7, 3, 0, 0]])
    np.testing.assert_allclose(found.mean(axis=0), [2, 0, 0, 0], atol=0.03)
    np.testing.assert_allclose(found.std(axis=0), [0.5 * 4] + [0.35 * 3 / 2] * 3, rtol=0.02)


def test_undx_of_six_parents():
    parents = np.zeros((6, 30))
    parents[:5, :4], parents[5, :5] = np.random.default_rng(0).normal(size=(5, 4)), [1, 1, 1, 1, 2]
    found, d = children("UNDX", parents), parents[:5, :4] - parents[:5, :4].mean(axis=0)
    np.testing.assert_allclose(found.mean(axis=0), parents[:5].mean(axis=0), atol=0.03)
    np.testing.assert_allclose(np.cov(found[:, :4].T), 0.5**2 * d.T @ d, atol=0.03)
    np.testing.assert_allclose(found[:, 4:].std(axis=0), 0.0746 * 2, rtol=0.02)


def test_pcx():
    found = children("PCX", [[0, 0, 0], [3, 5, 0], [3, -5, 0]])  # d = (2, 0, 0), and both lie 5 off
    np.testing.assert_allclose(found.mean(axis=0), 0, atol=0.01)
    np.testing.assert_allclose(found.std(axis=0), [0.2, 0.5, 0.5], rtol=0.02)


@pytest.mark.parametrize("name", crossovers.CROSSOVERS)
def test_identical_parents_have_identical_children(name):
    np.testing.assert_allclose(children(name, [[1, 2, 3]] * 3), np.tile([1, 2, 3], (COUNT, 1)))


def test_blx_and_pbx_are_uniform_and_cut_by_the_box():
    blx = children("BLX", [[1, 6], [3, 10]], half=10)
    assert stats.kstest(blx[:, 0], stats.uniform(0, 4).cdf).pvalue > 0.001
    assert stats.kstest(blx[:, 1], stats.uniform(4, 6).cdf).pvalue > 0.001
    pbx = children("PBX", [[1], [3]])[:, 0]  # half on [-1, 3] and half on [1, 5]
    shares = np.histogram(pbx, [-1, 1, 3, 5])[0] / COUNT
    np.testing.assert_allclose(shares, [0.25, 0.5, 0.25], atol=0.01)


def climb(values, members=((1,), (2,), (4,), (8,), (-9,)), **settings):
    """One local search, whose children get these values in turn. The members have 10, 20, ..."""
    script = iter([10 * (k + 1) for k in range(len(members))] + values)
    objective = Recorder(lambda x: next(script))
    search = LocalSearch(**settings)
    run, state = started(DifferentialEvolution(local_search=search), members, objective)
    is_adaptive = search.scheme == "AHC"
    (local_search.adaptive_hill_climb if is_adaptive else local_search.fixed_length_climb)(
        run, state.climb
    )
    assert next(script, None) is None
    return run, state.climb.family, objective.points[len(members) :]


def test_the_climb_goes_on_while_it_gains_and_stops_at_a_tie():
    run, _, points = climb([9, 7, 3, 3])
    assert (run.values[:5].tolist(), run.members[0, 0]) == ([3, 20, 30, 40, 50], points[2][0])


def test_fir_keeps_the_best_of_ten_children_only_if_it_is_better():
    run, _, points = climb([12, 9, 4, 8, 11, 11, 11, 11, 11, 5], scheme="FIR")
    assert (run.values[0], run.members[0, 0]) == (4, points[2][0])
    run, _, _ = climb([11] * 10, scheme="FIR")
    assert (run.values[:5].tolist(), run.members[0, 0]) == ([10, 20, 30, 40, 50], 1)


def test_xhc_replaces_the_worst_parent_in_each_of_three_rounds():
    run, family, _ = climb([99, 15, 99, 99, 99, 6, 99, 99, 99], scheme="XHC")
    assert sorted(family.values) == [6, 10, 15]
    assert run.values[:5].tolist() == [6, 20, 30, 40, 50]


@pytest.mark.parametrize(("mating", "partners"), [("PAM", [1, 2, 3]), ("NAM", [4, 3, 2])])
def test_assortative_mating(mating, partners):
    assert climb([99], mating=mating, parents=4)[1].chosen.tolist() == [0, *partners]


@pytest.mark.parametrize(("mating", "pairs"), [("random", 4 * 3), ("replacement", 5 * 5)])
def test_random_partners_are_uniform(mating, pairs):
    algorithm = DifferentialEvolution(local_search=LocalSearch(mating=mating))
    (run, state), counts = started(algorithm, np.ones((5, 1))), collections.Counter()
    for _ in range(3000):
        local_search.adaptive_hill_climb(run, state.climb)
        counts[tuple(state.climb.family.chosen)] += 1
    assert len(counts) == pairs
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


def test_rank_roulette():
    run, _ = started("DE", np.zeros((4, 1)))
    counts = np.bincount([steady_state.rank_roulette(run.stream, 6) for _ in range(20_000)])
    assert counts[0] == 0
    assert stats.chisquare(counts[1:], np.array([6, 5, 4, 3, 2]) * 1000).pvalue > 0.001


@pytest.mark.parametrize(
    ("method", "changes", "offspring", "first"),
    [
        ("MGG+SPX", {}, [9, 7, 8, 6], 6),
        ("MGG+SPX", {"elitist": True}, [9, 7, 8, 6], 5),
        ("G3+PCX", {}, [9, 2], 2),
    ],
)
def test_a_steady_state_step_changes_two_places(method, changes, offspring, first):
    script = iter([5] * 8 + offspring)
    members = np.random.default_rng(0).normal(size=(8, 3))
    run, gap = started(
        dataclasses.replace(METHODS[method], **changes), members, lambda x: next(script)
    )
    (steady_state.g3_step if "G3" in method else steady_state.mgg_step)(run, gap)
    assert run.values[gap.slots[0]] == first
    assert run.values[gap.slots[1]] in ([5] if "G3" in method else [5, *offspring])
    others = np.setdiff1d(range(8), gap.slots)
    assert (run.members[others, :3] == members[others]).all()


def test_g3_stops_when_its_parents_coincide():
    run, gap = started("G3+PCX", np.ones((5, 3)))
    steady_state.g3_step(run, gap)
    assert (run.stop, run.evaluations) == (CONVERGED, 5)


def test_bga_mutation_moves_one_gene_by_a_sum_of_powers_of_two():
    run, _ = started("RCMA-XHC", np.zeros((4, 3)), half=5, boundary="clip")
    points = padded(20_000, 3)
    for point in points:
        rcma.bga_mutation(run, point)
    moves = points.sum(axis=1)
    assert (np.count_nonzero(points, axis=1) <= 1).all()
    assert (moves == 0).mean() == pytest.approx((15 / 16) ** 16, abs=0.01)
    assert abs(moves).mean() == pytest.approx(2 / 16, rel=0.06)
    assert abs(moves.mean()) < 0.01


def test_rcmas_mate_is_the_farthest_suitor():
    run, state = started("RCMA-XHC", [[0], [1], [2], [10]])
    for _ in range(20):
        mate = rcma.negative_assortative_mating(run, state.suitors)
        assert mate == (0 if state.suitors[0] == 3 else 3)


def test_half_of_a_particles_coordinates_return_to_its_best_point():
    members = np.random.default_rng(0).uniform(-1, 1, (60, 100))
    run, swarms = started("DMS-PSO", members, half=100, boundary="clip")
    dms_pso.dms_step(run, swarms)
    assert (swarms.positions[:, :100] == members).mean() == pytest.approx(0.5, abs=0.03)
    assert abs(swarms.velocities).max() <= 0.2 * 200
