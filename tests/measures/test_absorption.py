import numpy as np
import pandas as pd
import pytest

import sysrisk_dist as sr
from tests.support import small_panel


def contract_case():
    return small_panel(), {"window": 120, "long": 60}


def test_the_ratio_and_its_shift_match_pandas_as_firms_come_and_go():
    panel = sr.simulate_panel(institutions=13, days=420, seed=3)
    returns, ratios = panel["returns"].to_pandas().T, {}
    for end in range(100, len(returns)):
        window = returns.iloc[end - 99 : end + 1]
        window = window.loc[:, (window.count() >= 80) & window.iloc[-1].notna()]
        values = np.sort(np.linalg.eigvals(window.cov()).real)
        ratios[returns.index[end]] = values[-round(len(values) / 5) :].sum() / window.var().sum()
    ratio = pd.Series(ratios)
    shift = (ratio.rolling(15).mean() - ratio.rolling(252).mean()) / ratio.rolling(252).std()
    for options in ({"step": 1}, {"step": "W"}, {"start": "2006-07-01"}):
        result = sr.absorption(panel, window=100, **options).compute()
        dates = result.indexes["time"]
        np.testing.assert_allclose(result["absorption_ratio"], ratio[dates])
        np.testing.assert_allclose(result["shift"], shift[dates], rtol=1e-7)
        assert (
            result["shift"].count()
            and ((result["shift_status"] == 0) == result["shift"].notnull()).all()
        )


def test_equal_correlations_have_a_closed_form():
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(5), 0.6 + 0.4 * np.eye(5), 20_000)
    table = pd.DataFrame(draws / 100, pd.date_range("1950", periods=20_000))
    result = sr.absorption(table, window=20_000)
    assert float(result["absorption_ratio"][0]) == pytest.approx((1 + 4 * 0.6) / 5, abs=0.01)
