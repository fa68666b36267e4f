"""Gaps, presence, the accounting lag and negative book equity."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import sysrisk_dist as sr
from sysrisk_dist.panel.coerce import as_panel

nan = np.nan
DAYS = pd.bdate_range("2008-01-01", "2008-12-31")
FLAT = pd.DataFrame({"A": 10.0, "B": 20.0}, DAYS)


def table(**columns):
    return pd.DataFrame(columns).set_axis(DAYS[: len(next(iter(columns.values())))])


@given(st.lists(st.sampled_from([nan, 0.0, 9.0, 10.0, 11.5]), min_size=1, max_size=12))
def test_returns_span_gaps_and_a_firm_is_present_from_its_first_price_to_its_last(prices):
    firm = sr.read_panel(prices=table(A=prices, B=[1.0] * len(prices))).sel(institution="A")
    quoted = [t for t, price in enumerate(prices) if price > 0]
    returns = [nan] * len(prices)
    for before, t in pairwise(quoted):
        returns[t] = prices[t] / prices[before] - 1
    np.testing.assert_array_equal(firm.returns, returns)
    assert list(firm.present) == [
        bool(quoted) and quoted[0] <= t <= quoted[-1] for t in range(len(prices))
    ]


@pytest.mark.parametrize(
    ("lag", "known"), [(3, "2008-06-30"), (0, "2008-03-31"), (1, "2008-04-30")]
)
def test_a_balance_sheet_is_known_after_the_lag_and_holds_until_the_next(lag, known):
    books = pd.DataFrame({"A": [100.0, 200.0]}, pd.to_datetime(["2007-09-30", "2008-03-31"]))
    assets = sr.read_panel(prices=FLAT, book_assets=books, accounting_lag=lag).book_assets
    np.testing.assert_array_equal(assets[0], np.where(known <= DAYS, 200.0, 100.0))
    assert assets[1].isnull().all()


def test_negative_book_equity_is_valid_and_equity_above_assets_is_not():
    books = pd.DataFrame({"A": [100.0], "B": [50.0]}, pd.to_datetime(["2007-09-30"]))
    panel = sr.read_panel(prices=FLAT, book_assets=books, book_equity=books * [-0.1, 0.1])
    assert panel.liabilities[:, 0].values.tolist() == [110.0, 45.0]
    with pytest.raises(sr.InputError, match=r"book assets less book equity.*data\.scale"):
        sr.read_panel(prices=FLAT, book_assets=books, book_equity=books * 100)


def test_a_level_holds_for_a_week_and_not_after_the_firm_has_left():
    prices, caps = FLAT.copy(), FLAT.copy()
    prices.loc["2008-07-01":, "A"] = 0.0
    caps.loc["2008-03-04":, "B"] = nan
    cap = sr.read_panel(prices=prices, market_cap=caps).market_cap.to_pandas().T
    assert str(cap["A"].last_valid_index().date()) == "2008-06-30"
    assert str(cap["B"].last_valid_index().date()) == "2008-03-10"


def test_market_returns_on_dates_that_the_firms_lack_are_compounded():
    market = pd.Series([0.5, 0.1, 0.1, -0.5, 0.2], DAYS[:5])
    panel = sr.read_panel(prices=FLAT.iloc[[1, 3, 4]], market_returns=market)
    np.testing.assert_allclose(panel.market_returns, [0.1, 1.1 * 0.5 - 1, 0.2])


def test_cutting_the_tables_changes_no_earlier_value():
    random = np.random.default_rng(0)
    walk = FLAT * np.exp(random.normal(0, 0.01, FLAT.shape).cumsum(axis=0))
    tables = {
        "prices": walk,
        "market_cap": walk[::5],
        "book_assets": 9 * walk[::60],
        "state": walk[::20],
    }
    cut = sr.read_panel(**{name: frame[:"2008-08-15"] for name, frame in tables.items()})
    xr.testing.assert_equal(cut, sr.read_panel(**tables).sel(time=slice("2008-08-15")))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FLAT.reset_index(drop=True), "index must hold a date"),
        (FLAT.iloc[[0, 0]], "duplicate date 2008-01-01"),
        (FLAT[["A", "A"]], "duplicate name 'A'"),
        (table(A=[1.0, "x"]), "'A', 2008-01-02: 'x' is not a number"),
        (table(A=[1.0, np.inf]), "is inf"),
    ],
)
def test_a_wrong_pandas_table_is_named(frame, message):
    with pytest.raises(sr.InputError, match=message):
        as_panel(frame)
