import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr

import sysrisk_dist as sr
from sysrisk_dist.measures.credit.cca import cca
from sysrisk_dist.models.contingent_claims import implied_claims
from tests.support import shared, small_panel, sysrisk


def run(data, **options):
    return cca(data, **options).compute(scheduler="synchronous")


def black_scholes(assets, volatility, debt, rate, years):
    """Equity and its volatility, then the put by parity and d2."""
    s, owed = volatility * np.sqrt(years), debt * np.exp(-rate * years)
    d1 = np.log(assets / owed) / s + s / 2
    equity = assets * ndtr(d1) - owed * ndtr(d1 - s)
    return equity, assets * volatility * ndtr(d1) / equity, equity - assets + owed, d1 - s


def test_black_scholes_makes_a_round_trip_up_to_leverage_150_and_beyond():
    random = np.random.default_rng(0)
    volatility = np.exp(random.uniform(np.log(0.001), np.log(1.5), 20_000))
    assets = np.exp(volatility * random.uniform(-3, 12, 20_000))
    equity, observed, put, distance = black_scholes(assets, volatility, 1.0, 0.0, 1.0)
    assert (assets / equity > 150).sum() > 1000 < (assets / equity < 2).sum()
    found = implied_claims(equity, observed)
    np.testing.assert_allclose(found.assets, assets, 1e-7)
    np.testing.assert_allclose(found.volatility, volatility, 1e-6)
    np.testing.assert_allclose(found.distance, distance, atol=1e-6)
    np.testing.assert_allclose(found.put, put, atol=1e-7)


@pytest.mark.parametrize("formula", ["survey", "spread"])
def test_the_outputs_follow_the_surveys_equations(formula):
    panel = small_panel()
    result = run(panel, window=120, horizon_years=2.0, cds_put=formula)
    logs = np.log1p(panel["returns"]).to_pandas().T
    rolling = logs.rolling(120, min_periods=96).std().T * np.sqrt(252)
    at = panel.sel(time=result["time"]).where(result["status"] == 0)
    debt, rate = at["liabilities"], at["risk_free"]
    equity, observed, put, _ = black_scholes(
        result["assets"], result["asset_volatility"], debt, rate, 2.0
    )
    np.testing.assert_allclose(equity, at["market_cap"], 1e-8)
    wanted = rolling[result["time"].to_numpy()].where(result["status"].to_numpy() == 0)
    np.testing.assert_allclose(observed, wanted, 1e-8)
    np.testing.assert_allclose(result["put"], put, atol=1e-6)
    owed = debt * np.exp(-2 * rate)
    scale = debt / (owed - put) - 1 if formula == "survey" else 1
    cds_put = (1 - np.exp(-at["cds"] / 10000 * scale * 2)) * owed
    np.testing.assert_allclose(result["cds_put"], cds_put, 1e-7)
    np.testing.assert_allclose(result["total_guarantee"], (put - cds_put).sum("institution"), 1e-6)
    a29 = (result["guarantee_share"] * result["put"]).sum("institution")
    np.testing.assert_allclose(result["total_guarantee"], a29)
    positive = (put - cds_put).clip(min=0).sum("institution")
    np.testing.assert_allclose(result["positive_guarantees"], positive, atol=1e-5)


def test_split_debt_and_given_volatilities_recover_known_assets():
    equity, observed, *_ = black_scholes(100.0, 0.05, 60 + 70 / 2, 0.03, 1.0)
    values = {"returns": 0.0, "market_cap": equity, "series": observed}
    values |= {"short_term_debt": 60.0, "long_term_debt": 70.0}
    panel = xr.Dataset(
        {key: (("institution", "time"), np.full((1, 5), value)) for key, value in values.items()},
        {"institution": ["A"], "time": pd.bdate_range("2020-01-01", periods=5)},
    )
    result = run(panel, window=3, volatility="series")
    assert result["assets"].item() == pytest.approx(100.0)
    assert result["asset_volatility"].item() == pytest.approx(0.05)
    assert "guarantee" not in result and "3%" in result.attrs["notes"]


def test_flat_dead_and_incomplete_firms_leave_with_a_status():
    panel = small_panel().copy(deep=True)
    panel["returns"][0], panel["liabilities"][2], panel["cds"][3] = 0.001, np.nan, np.nan
    last = run(panel, window=120).isel(time=-1)
    codes = [sr.Status.DEGENERATE, sr.Status.ABSENT, sr.Status.MISSING_INPUT, 0, 0, 0]
    assert last["status"].to_numpy().tolist() == codes and last["put"][:3].isnull().all()
    assert last["guarantee_status"][3] == sr.Status.MISSING_INPUT
    assert (last["firms"], last["guarantee_firms"]) == (3, 2)


def test_a_negative_rate_floors_the_surveys_cds_put_at_zero():
    first = run(small_panel(), window=120, rate=-0.01).isel(time=0, institution=0)
    assert first["cds_put"] == 0 and first["guarantee_status"] == sr.Status.AT_BOUNDARY


def test_the_start_and_the_step_change_no_bit():
    daily = run(small_panel(), window=120, step=1)
    some = run(small_panel(), window=120, start="2006-03-01")
    xr.testing.assert_equal(some, daily.sel(time=some["time"]))


def test_weekly_returns_need_their_own_year():
    weekly = small_panel().isel(time=slice(None, None, 5))
    with pytest.raises(sr.InputError, match=r"7 days apart.*returns_per_year"):
        cca(weekly, window=52)
    assert run(weekly, window=52, returns_per_year=52)["total_put"].notnull().all()


def test_on_the_real_panel_every_fit_converges_and_the_put_peaks_in_the_crisis(tmp_path):
    book = shared("us_financials/Example_Large.xlsx")
    line = "--measures", "cca", "--step", 1, "--engine", "serial", "--no-report"
    assert sysrisk("run", book, "--out", tmp_path, *line).code == 0
    result = sr.open_results(tmp_path)["cca"].to_dataset().compute()
    assert not (result["status"] == sr.Status.NOT_CONVERGED).any()
    assert "2008-09" < str(result["total_put"].idxmax().to_numpy()) < "2009-09"
    lehman = result["status"].sel(institution="LEH")
    assert lehman.sel(time="2008-09-12") == 0 and lehman[-1] == sr.Status.ABSENT
