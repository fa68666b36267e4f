"""The vectorised elementary functions and draws, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import stats

from sysrisk_dist.kernels import draws, elementary

RANDOM = np.random.default_rng(0)


def test_the_exponential_is_right_to_the_last_places_for_either_sign():
    x = np.append(RANDOM.uniform(-600, 600, 3000), RANDOM.normal(size=3000))
    np.testing.assert_allclose([elementary.exp(v) for v in x], np.exp(x), rtol=1e-15)
    assert np.isnan(elementary.exp(np.nan)) and elementary.exp(-np.inf) < 1e-260


@pytest.mark.parametrize("reach", [4.0, 1e6])
def test_sine_and_cosine_are_right_to_the_last_places(reach):
    x = RANDOM.uniform(-reach, reach, 3000)
    found = np.array([elementary.cos_sin(v) for v in x]).T
    np.testing.assert_allclose(found, [np.cos(x), np.sin(x)], rtol=0, atol=1e-15)


def test_normal_draws_are_normal_and_independent_up_to_an_odd_last_one():
    rows = np.empty((40_000, 5))
    for k, row in enumerate(rows):
        draws.fill_normal(np.uint64(7), 6 * k, row)
    assert min(stats.kstest(column, "norm").pvalue for column in rows.T) > 0.001
    pairs = np.hstack([rows[:-1], rows[1:]])
    for values in (pairs, pairs**2):
        assert np.abs(np.corrcoef(values.T) - np.eye(10)).max() < 0.02
