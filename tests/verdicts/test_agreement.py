"""The agreement rule on worked cases, the published numbers, and the tests behind the claims."""

import numpy as np
import pytest
from scipy import stats

from deahc.verdicts.agreement import Sample, judge, nearest_in_rounding
from deahc.verdicts.published import NUMERALS, Printed, published
from deahc.verdicts.rank_tests import holm, rank_test


def paper(mean, sd="", **more):
    return Printed(mean=mean, sd=sd, **more)


EVALUATIONS = paper("100000.0", "1000.0", measure="evaluations", count="50")


@pytest.mark.parametrize(
    ("printed", "ours", "verdict"),
    [
        (paper("1.75E-31", "4.99E-31"), (9e-9, 1e-12, 50, 50), "agrees"),  # both solved
        (paper("1.75E-31", "4.99E-31"), (2e-8, 1e-12, 50, 50), "differs"),
        (paper("0.00E+00", "0.00E+00"), (1e-3, 1e-6, 50, 0), "differs"),  # zero is exact
        (paper("2.09E+01", "1.00E-03"), (20.949, 0.001, 50, 0), "agrees"),  # the printed digits
        (paper("2.09E+01", "1.00E-03"), (20.96, 0.001, 50, 0), "close"),
        (paper("1.00E+01", "5.00E+00"), (12.6, 5, 50, 0), "agrees"),  # t = 2.55, p = 0.012
        (paper("1.00E+01", "5.00E+00"), (12.7, 5, 50, 0), "close"),  # t = 2.65, p = 0.009
        (paper("1.00E+01", "5.00E+00"), (20.1, 5, 50, 0), "close"),  # 2.0 times 10.05
        (paper("1.00E+01", "5.00E+00"), (20.2, 5, 50, 0), "differs"),
        (paper("1.44E-01", "7.19E-01"), (1e-3, 4e-3, 50, 45), "inconclusive"),
        (paper("1.00E+01"), (12.6, 5, 50, 0), "agrees"),  # no SD, so ours serves for both
        (paper("1.00E+01"), (12.7, 5, 50, 0), "close"),
        (EVALUATIONS, (109_000, 1000, 50, 50), "close"),
        (EVALUATIONS, (111_000, 1000, 50, 50), "differs"),
        (EVALUATIONS, (100_000, 1000, 50, 43), "agrees"),  # Fisher's p = 0.012
        (EVALUATIONS, (100_000, 1000, 50, 42), "close"),  # 0.006
        (Printed(printed="-"), (3e5, 0, 50, 5), "agrees"),
        (Printed(printed="-"), (3e5, 0, 50, 6), "differs"),
        (paper("1.00E-09", "1E-12", measure="value"), (5e-9, 1e-12, 50, 0), "differs"),
        (paper("1.00E+01", "5.00E+00"), (np.inf, np.nan, 50, 0), "differs"),
    ],
)
def test_worked_verdicts(printed, ours, verdict):
    assert judge(printed, Sample(*ours)).verdict == verdict


def test_rounding_intervals():
    assert [nearest_in_rounding("2.09E+01", x) for x in (0, 20.9, 99)] == [20.85, 20.9, 20.95]
    assert nearest_in_rounding("84284", 0) == 84283.5


def test_p_is_welchs():
    a, b = np.random.default_rng(0).normal(10, [[1], [3]], (2, 50))
    printed = paper(repr(float(a[:20].mean())), repr(float(a[:20].std(ddof=1))), trials=20)
    p = judge(printed, Sample(b.mean(), b.std(ddof=1), 50, 0)).p
    assert p == pytest.approx(stats.ttest_ind(a[:20], b, equal_var=False).pvalue)


def test_every_printed_cell_is_there_once():
    sizes = [40, 18, 160, 120, 28, 60, 27, 80, 44, 24, 24, 30, 40, 80, 40]
    for numeral, size in zip(NUMERALS, sizes, strict=True):
        cells = published(numeral)
        assert len({(c.problem, c.algorithm, c.dimension, c.population) for c in cells}) == size
        for cell in cells:
            assert all(part in cell.printed for part in (cell.mean, cell.sd, cell.count, cell.mark))


@pytest.mark.parametrize("numerals", [("I", "VI", "VIII"), ("II", "VII", "IX")])
def test_a_column_that_the_paper_repeats_is_the_same_each_time(numerals):
    columns = [
        {(c.problem, c.mean, c.sd) for c in published(n) if c.algorithm == "DEahcSPX" and c.mean}
        for n in numerals
    ]
    assert columns[0] == columns[1] == columns[2]


def test_holm_and_a12_by_hand():
    assert holm(np.array([0.04, 0.01, 0.03, 0.5])) == pytest.approx([0.09, 0.04, 0.09, 0.5])
    assert rank_test(np.array([1, 2, 5]), np.array([2, 3]))[0] == pytest.approx(3.5 / 6)
    assert rank_test(np.ones(5), np.ones(5)) == (0.5, 1)
