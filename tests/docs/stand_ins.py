"""The files that the pages name: small simulated ones, and real ones from ../shared/data."""

import re
import shutil
from functools import cache

import numpy as np
import pandas as pd

import sysrisk_dist as sr
from tests.support import ROOT, shared

REAL = {
    path.rpartition("/")[2]: path
    for path in (
        "defaults/USNUM.csv",
        "defaults/bank_failures.csv",
        "fred/STLFSI4.csv",
        "fred/TEDRATE.csv",
        "fred/fred_md.csv",
        "funds/edhec.csv",
        "markets/sp500_options_2013-04-19.csv",
        "published/dy2012.csv",
        "us_financials/Example_Large.xlsx",
    )
}
BANKS = ["LEH", "BSC", "BAC", "C", "JPM"]  # The second fails.
_WRITERS = {}


def _writes(name):
    return lambda write: _WRITERS.setdefault(name, write)


def _table(name):
    return lambda make: _writes(name)(
        lambda path: make(np.random.default_rng(0)).to_csv(path, index=False)
    )


@cache
def _market(firms):
    """From 2004 to early 2009, which holds the crisis that `ses` and others take by default."""
    panel = sr.simulate_panel(institutions=firms, days=1340)
    return panel.assign_coords(time=panel["time"] - pd.Timedelta(weeks=52))


def _wide(variable):
    return variable.to_pandas().T.rename_axis("date")


def _prices(panel):
    index = 1000 * (1 + panel["market_returns"].to_pandas().fillna(0.0)).cumprod()
    return pd.concat([index.rename("SP500"), _wide(panel["prices"])], axis=1)


@_writes("banks.xlsx")
def _workbook(path):
    panel = _market(len(BANKS)).assign_coords(institution=BANKS)
    prices = _prices(panel)
    sheets = {"prices": prices}
    sheets |= {name: _wide(panel[name]) for name in ("market_cap", "cds", "state", "risk_free")}
    for name in ("book_assets", "book_equity"):
        sheets[name] = _wide(panel[name]).resample("QE").last().shift(-2, freq="QE")
    sheets["volume"] = (1e4 * sheets["market_cap"] / prices[BANKS]).round()
    sectors = ["Investment Banks", "Investment Banks", "Banks", "Banks", "Banks"]
    sheets["sectors"] = pd.Series(sectors, pd.Index(BANKS, name="institution"), name="sector")
    with pd.ExcelWriter(path, engine="xlsxwriter") as book:
        for name, sheet in sheets.items():
            sheet.to_excel(book, sheet_name=name)


@_table("prices.csv")
def _many_prices(random):
    return _wide(_market(14)["prices"]).reset_index()  # `granger_ranking` has ten regressors.


@_table("bank_returns.csv")
def _log_returns(random):
    return np.log(_prices(_market(len(BANKS)))).diff().rename_axis("date").reset_index()


@_table("totals.csv")
def _interbank_totals(random):
    return pd.DataFrame({"bank": BANKS, "capital": 10.0, "lending": 15.0, "borrowing": 15.0})


@_table("ticks.csv")
def _trades(random):
    days = pd.bdate_range("2008-09-08", periods=2).repeat(1000)
    times = (days + pd.to_timedelta(random.integers(34_200, 57_600, 2000), "s")).sort_values()
    prices = (50 * np.exp(random.normal(0.0, 5e-4, 2000).cumsum())).round(2)
    symbols = random.choice(BANKS, 2000)
    return pd.DataFrame({"time": times, "symbol": symbols, "price": prices, "size": 100})


@_table("bonds.csv")
def _bonds(random):
    years = np.arange(1, 11)
    yields = 0.05 - 0.01 * np.exp(-years / 3) + random.normal(0.0, 2e-4, len(years))
    table = {"date": "2008-01-30", "bond": [f"B{k}" for k in years], "coupon": 0.0}
    table |= {"maturity": [f"{2008 + k}-01-30" for k in years]}
    return pd.DataFrame(table | {"clean_price": 100 * np.exp(-yields * years)})


@_table("option_chain.csv")
def _options(random):
    strikes, values = np.arange(20, 80, 10), np.append(np.linspace(20, 82, 49), 0.0)
    calls = np.maximum(values - strikes[:, None], 0.0).mean(axis=1)
    return pd.DataFrame({"strike": strikes, "call": calls, "spot": values.mean(), "days": 365})


@_table("events.csv")
def _events(random):
    first = random.uniform(0, 3800, 100)
    days = np.append(first, first[:50] + random.exponential(30, 50)).astype(int)
    dates = pd.Timestamp("2000-01-01") + pd.to_timedelta(np.sort(days), "D")
    volumes = 1 + 400 * random.pareto(3, 150)
    return pd.DataFrame(
        {"date": dates, "volume": volumes, "financial": random.binomial(1, 0.3, 150)}
    )


@_table("defaults.csv")
def _defaults(random):
    quarters = pd.period_range("2000Q1", periods=42, freq="Q")
    counts = random.binomial(5000, 0.004 * np.exp(np.sin(np.arange(42) / 4)))
    return pd.DataFrame({"time": quarters, "exposures": 5000, "defaults": counts})


@_table("gdp.csv")
def _gdp(random):
    dates = pd.date_range("2000-03-31", periods=40, freq="QE")
    return pd.DataFrame({"date": dates, "gdp": np.exp(random.normal(0.005, 0.01, 40).cumsum())})


@_table("credit_accounts.csv")
def _accounts(random):
    months, used = pd.period_range("2008-01", periods=14, freq="M"), np.tile(random.random(150), 14)
    late = random.random(len(used)) < 0.2 * used**3
    table = {"date": months.repeat(150), "account": np.tile(np.arange(150), 14)}
    return pd.DataFrame(table | {"days_past_due": 90 * late, "limit_used": used})


@_writes("cross_border_claims.csv")
def _claims(path):
    shutil.copy(ROOT / "examples/funding_gap/cross_border_claims.csv", path)


def provide(text, folder, store):
    """Link into `folder` each known file that the text names. `store` keeps the simulated ones."""
    for name in set(re.findall(r"(?<![\w/-])[\w-]+\.\w+", text)) & {*REAL, *_WRITERS}:
        source = shared(REAL[name]) if name in REAL else store / name
        if not source.exists():
            _WRITERS[name](source)
        if not (folder / name).exists():
            (folder / name).symlink_to(source)
