import numpy as np
import pytest
from numpy.testing import assert_array_equal

from wearout.bounds.tails import rank_of, tails


@pytest.mark.parametrize(("tail", "rank"), [(0.0005, 2), (0.025, 100), (0.05, 200), (0.4, 1600), (0.5, 2000)])
def test_tails_are_exact_order_statistics_whatever_the_order_and_ties(tail, rank):
    draws = np.random.default_rng(1).normal(size=(3999, 6, 5))
    draws[:, 0] = np.sort(draws[:, 0], axis=0)
    draws[::16, 1] *= 100  # one hand holds the tails
    draws[:, 2] = draws[:, 2].round()
    draws[:300, 3], draws[:150, 4] = np.inf, np.nan
    assert rank_of(tail, 3999) == rank
    assert_array_equal(tails(draws, rank), np.sort(draws, axis=0)[[rank - 1, -rank]])
    assert tails(draws[:, :, :0], rank).shape == (2, 6, 0)


@pytest.mark.parametrize("count", [1, 2, 7, 256, 257, 511, 950, 1025])
def test_any_number_of_draws_at_any_rank(count):
    draws = np.random.default_rng(count).normal(size=(count, 4))
    for rank in {1, min(2, count), count // 10 + 1, count // 2 + 1}:
        assert_array_equal(tails(draws, rank), np.sort(draws, axis=0)[[rank - 1, -rank]])
