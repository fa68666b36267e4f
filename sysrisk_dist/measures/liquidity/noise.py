"""Noise: how far government bonds' yields lie from one smooth curve.

noise = sqrt(mean of (market yield - yield at the curve's price)^2),  over 1 to 10 years (A.87)
"""

import json
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from sysrisk_dist.errors import InputError
from sysrisk_dist.graph.plan import Block, Output, Plan, blank, status
from sysrisk_dist.kernels import Array
from sysrisk_dist.measures.liquidity.bond_quotes import Frequency, bonds_of, usable_quotes
from sysrisk_dist.measures.liquidity.days import Daily, daily_schedule
from sysrisk_dist.measures.registry import measure
from sysrisk_dist.models.bonds import Bonds, years_between
from sysrisk_dist.models.svensson import PARAMETERS, fit_curve
from sysrisk_dist.panel.tables import records
from sysrisk_dist.status import Status

_FEWEST_BONDS = len(PARAMETERS) + 2
_REACH = 0.5  # Years beyond the bonds' maturities for which the curve is still reported.
_LEAP = 3e-3  # Years by which whole calendar years may fall short of mean ones.
_CURVE = ("country", "time")
OUTPUTS = {
    "noise": Output(_CURVE, "root mean squared yield error", "bp"),
    "price_rmse": Output(_CURVE, "root mean squared price error of the fit", "per 100"),
    "coefficient": Output((*_CURVE, "parameter"), "Svensson's parameters", "1/year; taus in years"),
    "zero_rate": Output((*_CURVE, "maturity"), "continuous zero-coupon rate", "1/year"),
    "observations": Output(_CURVE, "bonds in the fit"),
    "bonds": Output(_CURVE, "bonds in the noise"),
    "status": status(*_CURVE),
    "market_yield": Output(("quote",), "yield to maturity", "1/year"),
    "yield_error": Output(("quote",), "market yield less the curve's", "bp"),
}


class NoiseOptions(Daily):
    min_maturity: float = Field(default=1.0, ge=0.0)
    """Shortest maturity in the noise. Shorter bonds, down to a month, only shape the curve."""
    max_maturity: float = Field(default=10.0, ge=1.0, le=100.0)
    """Longest maturity in the fit and in the noise."""
    frequency: Frequency | None = None
    """Coupons a year, for a table without a column of them. Default: 1. US Treasuries pay 2."""
    weights: Literal["equal", "duration"] = "equal"
    """Fit the price errors as they are, or each over its bond's duration, which is close to
    fitting yields."""
    starts: int = Field(default=8, ge=1, le=100)
    """How many of the best valleys on the grid of the two taus are searched."""


def _tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    curves = result[["noise", "bonds", "observations"]].to_dataframe(list(_CURVE)).reset_index()
    curves = curves[curves["observations"] > 0].groupby("country").tail(1)
    curves["time"] = curves["time"].dt.strftime("%Y-%m-%d")
    names = {"time": "date", "noise": "noise (bp)", "observations": "bonds in the fit"}
    quotes = result["yield_error"].to_dataframe().dropna().reset_index()
    shortest = json.loads(result.attrs["options"])["min_maturity"]
    quotes = quotes[quotes["years_left"] >= shortest - _LEAP]
    quotes = quotes.loc[quotes["yield_error"].abs().nlargest(5).index]
    quotes["date"] = quotes["quote_date"].dt.strftime("%Y-%m-%d")
    quotes = quotes.rename(columns={"quote": "row", "yield_error": "yield error (bp)"})
    found = {"the latest curves": curves.rename(columns=names)}
    if len(quotes):
        found["the noisiest prices"] = quotes[["bond", "date", "row", "yield error (bp)"]]
    return found


@dataclass(frozen=True)
class _Quotes:
    bonds: Bonds
    prices: Array  # With accrued interest.
    accrued: Array

    def __getitem__(self, rows: Array) -> "_Quotes":
        return _Quotes(self.bonds[rows], self.prices[rows], self.accrued[rows])


@measure(
    NoiseOptions,
    title="Noise in government bond yields",
    reference="Hu, Pan and Wang (2010); Bisias et al. (2012), F.3",
    needs=("bonds",),
    outputs=OUTPUTS,
    headline=("noise",),
    tables=_tables,
)
def noise(panel: xr.Dataset, options: NoiseOptions) -> Plan:
    """The yield RMSE around a Svensson curve, which is fitted to each country's prices each day."""
    if options.min_maturity >= options.max_maturity:
        raise InputError(
            "noise: min_maturity must be below max_maturity. Lower it, or raise the other."
        )
    notes: list[str] = []
    table = usable_quotes(records(panel, "bonds"), options.frequency, options.max_maturity, notes)
    dates = daily_schedule("noise", np.unique(table["date"]), options)
    countries = np.unique(table["country"].to_numpy(object))
    # Sorted, so that the order of the file changes no bit.
    table = table[table["date"].isin(dates.dates)].sort_values(["date", "country", "bond"])
    day = dates.dates.searchsorted(table["date"].to_numpy())
    country = pd.Index(countries).get_indexer(table["country"])
    quotes = _Quotes(bonds_of(table), table["dirty_price"].to_numpy(), table["accrued"].to_numpy())
    maturities = np.arange(1.0, math.floor(options.max_maturity) + 1.0)
    coords = {
        "country": countries,
        "time": dates.dates,
        "parameter": np.array(PARAMETERS, object),
        "maturity": maturities,
        "quote": table.index.to_numpy(),
        "bond": ("quote", table["bond"].to_numpy(object)),
        "quote_date": ("quote", table["date"].to_numpy()),
        "years_left": ("quote", years_between(quotes.bonds.date, quotes.bonds.maturity)),
    }
    plan = Plan(OUTPUTS, coords, notes=notes)
    seconds = len(countries) * 0.005 * (2 + min(options.starts, 8))  # Few days have more valleys.
    for span in dates.spans(seconds):
        days = span.region["time"]
        first, stop = day.searchsorted([days.start, days.stop]).tolist()
        arguments = {
            "quotes": quotes[np.arange(first, stop)],
            "cells": np.array([country[first:stop], day[first:stop] - days.start]),
            "countries": len(countries),
            "maturities": maturities,
            "min_maturity": options.min_maturity,
            "by_duration": options.weights == "duration",
            "starts": options.starts,
        }
        region, cost = {"time": days, "quote": slice(first, stop)}, seconds * len(span.windows)
        plan.add(_block, arguments, region=region, writes=OUTPUTS, seconds=cost)
    return plan


def _block(
    quotes: _Quotes,
    cells: Array,
    countries: int,
    maturities: Array,
    min_maturity: float,
    by_duration: bool,
    starts: int,
) -> Block:
    sizes = {"parameter": len(PARAMETERS), "maturity": len(maturities), "quote": cells.shape[1]}
    out = blank(OUTPUTS, country=countries, time=cells[1, -1] + 1, **sizes)
    out["status"][:] = Status.ABSENT
    for rows in np.split(np.arange(cells.shape[1]), np.flatnonzero(np.diff(cells).any(axis=0)) + 1):
        found = _one_curve(quotes[rows], maturities, min_maturity, by_duration, starts)
        for name, values in found.items():
            out[name][rows if "quote" in OUTPUTS[name].dims else tuple(cells[:, rows[0]])] = values
    return out


def _one_curve(
    quotes: _Quotes, maturities: Array, min_maturity: float, by_duration: bool, starts: int
) -> dict[str, Array | float]:
    bonds, prices = quotes.bonds, quotes.prices
    payments, years = bonds.payments(quotes.accrued), years_between(bonds.date, bonds.maturity)

    def compounded(rates: Array) -> Array:
        return bonds.frequency * np.expm1(rates / bonds.frequency)

    rates, durations = payments.yields(prices)
    counted = years >= min_maturity - _LEAP
    found: dict[str, Array | float] = {
        "observations": len(prices),
        "bonds": counted.sum(),
        "market_yield": compounded(rates),
    }
    if len(prices) < _FEWEST_BONDS or not counted.any():
        return found | {"status": Status.TOO_FEW_OBSERVATIONS}
    weights = 1.0 / durations if by_duration else np.ones(len(prices))
    curve, found["status"] = fit_curve(payments, prices, weights, starts)
    if curve is None:
        return found
    fitted = payments.total(payments.discounted(curve.rates(payments.years)))
    errors = 1e4 * (compounded(rates) - compounded(payments.yields(fitted)[0]))
    spanned = (maturities >= years.min() - _REACH) & (maturities <= years.max() + _REACH)
    return found | {
        "noise": np.sqrt(np.mean(errors[counted] ** 2)),
        "price_rmse": np.sqrt(np.mean((fitted - prices) ** 2)),
        "coefficient": np.append(curve.betas, curve.taus),
        "zero_rate": np.where(spanned, curve.rates(maturities), np.nan),
        "yield_error": errors,
    }
