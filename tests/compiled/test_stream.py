"""The random numbers, against NumPy's."""

import numpy as np
import twin
from scipy import stats

from deahc.compiled.stream import fill_normal, fill_uniform, fill_words, new_stream


def test_the_words_are_sfc64s():
    words = np.zeros(4096, np.int64)
    fill_words(new_stream([1, 2, 3]), words, len(words))
    assert words.view(np.uint64).tolist() == twin.Random([1, 2, 3]).fresh(len(words))


def test_uniform_and_normal_numbers_have_their_distributions():
    stream, (uniform, normal) = new_stream([5]), np.empty((2, 200_000))
    fill_uniform(stream, uniform)
    fill_normal(stream, normal, len(normal), 2.0)
    assert stats.kstest(uniform, "uniform").pvalue > 0.001
    assert stats.kstest(normal / 2, "norm").pvalue > 0.001
    for lag in (1, 8):  # lanes, and the two halves of Box and Muller's pair
        assert abs(np.corrcoef(normal[:-lag], normal[lag:])[0, 1]) < 0.01
