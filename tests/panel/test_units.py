"""Each wrong unit is named with its option, and the option gives the right panel."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sysrisk_dist as sr

DAYS = pd.bdate_range("2008-01-01", periods=120)
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (120, 2)), DAYS, ["A", "B"])
PRICES = 50 * (1 + RETURNS).cumprod()
RIGHT = {
    "returns": RETURNS,
    "market_cap": PRICES * 100,
    "book_assets": PRICES * 1000,
    "book_equity": PRICES * 80,
    "cds": PRICES * 2,
    "risk_free": pd.Series(0.004, DAYS),
}


def complaint(**data):
    try:
        lines = sr.read_panel(**data).attrs.get("assumptions", "").splitlines()
    except sr.InputError as error:
        return str(error)
    return "\n".join(line for line in lines if line.startswith("Warning"))


def advice(message):
    """The first setting that a message proposes."""
    return tomllib.loads(re.search(r"data\.\S+ = (true|[\d.]*\d)", message)[0])["data"]


def test_right_units_raise_no_warning():
    assert complaint(**RIGHT) == ""
    assert "Warning" not in sr.simulate_panel(institutions=30).assumptions


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        ("returns", 100),
        ("cds", 1e-4),
        ("risk_free", 100),
        ("market_cap", 1e3),
        ("market_cap", 1e-3),
        ("book_equity", 1e-3),
    ],
)
def test_following_the_advice_gives_the_right_panel(name, factor):
    wrong = RIGHT | {name: RIGHT[name] * factor}
    options = advice(complaint(**wrong))
    xr.testing.assert_allclose(sr.read_panel(**wrong, **options), sr.read_panel(**RIGHT))
    assert complaint(**wrong, **options) == ""


def test_percent_is_noticed_in_any_form():
    assert advice(complaint(returns=(100 * RETURNS).clip(lower=-0.9))) == {
        "scale": {"returns": 0.01}
    }
    assert advice(complaint(returns=100 * RETURNS, log_returns=True)) == {
        "scale": {"returns": 0.01}
    }
    rates = pd.Series(4.5, DAYS)
    assert advice(complaint(returns=RETURNS, risk_free=rates)) == {"scale": {"risk_free": 0.01}}


def test_one_return_below_minus_one_suggests_logs():
    logs = RETURNS.copy()
    logs.iloc[50, 1] = -2.0
    assert advice(complaint(returns=logs)) == {"log_returns": True}
    assert sr.read_panel(returns=logs, log_returns=True).returns[1, 50] == np.expm1(-2.0)


@pytest.mark.parametrize("ratio", [2.0, 3.0, 1.5, 0.1])
def test_a_split_is_noticed_and_undone(ratio, caplog):
    raw = PRICES.copy()
    raw.iloc[60:, 0] /= ratio
    options = advice(complaint(prices=raw, market_cap=PRICES))
    assert options == {"splits": {"A": {"2008-03-25": ratio}}}
    assert "unadjusted split" in caplog.text
    np.testing.assert_allclose(sr.read_panel(prices=raw, **options).returns.T[1:], RETURNS[1:])
    assert complaint(prices=raw, splits={"A": {"2008-03-25": 1}}) == ""
    assert complaint(prices=raw, market_cap=raw) == ""  # The firm's value fell too: a crash.
