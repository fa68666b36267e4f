"""The risk measures of simulated defaults, which both intensity models report."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dist.graph.plan import Block, Output, status
from sysrisk_dist.graph.streams import stream
from sysrisk_dist.kernels import Array
from sysrisk_dist.measures.default_timing.events import (
    ECONOMY,
    PROBABILITIES,
    RATE,
    Events,
    ForecastOptions,
    estimate,
)
from sysrisk_dist.models.default_timing import tails
from sysrisk_dist.status import Status

TIME, AHEAD, AT_LEVEL = ("time",), ("time", "horizon"), ("time", "horizon", "level")
_QUANTILES = (*AHEAD, "probability")
BY_COUNT = {
    **estimate(AT_LEVEL, "value_at_risk", "value at risk of financial defaults", RATE),
    **estimate(AT_LEVEL, "expected_shortfall", "expected shortfall of financial defaults", RATE),
    **estimate(AHEAD, "expected_defaults", "mean of financial defaults", RATE),
    **estimate(AHEAD, "no_failure", "probability of no financial default"),
    **estimate(AT_LEVEL, "economy_value_at_risk", "value at risk of all defaults", ECONOMY),
    "distribution": Output(_QUANTILES, "quantile of financial defaults", RATE),
    "economy_distribution": Output(_QUANTILES, "quantile of all defaults", ECONOMY),
    "forecast_status": status(*TIME, of="the forecast"),
}


@dataclass(frozen=True)
class Question:
    """What is to be simulated from one date."""

    date: np.datetime64
    horizons: tuple[int, ...]
    levels: tuple[float, ...]
    paths: int
    seed: int
    divisors: dict[str, float]

    def random(self, purpose: str) -> np.random.Generator:
        return stream(self.seed, purpose, self.date)


def question(events: Events, row: int, options: ForecastOptions) -> Question:
    horizons, levels = tuple(options.horizons), tuple(options.levels)
    date = events.months.to_numpy()[row]
    return Question(date, horizons, levels, options.paths, options.seed, events.divisors(row))


def forecast_coords(events: Events, rows: Array, options: ForecastOptions) -> dict[str, Any]:
    return {
        "time": events.months.to_numpy()[rows],
        "horizon": ("horizon", np.array(options.horizons), {"units": "month"}),
        "level": np.array(options.levels),
        "probability": np.array(PROBABILITIES),
    }


def count_statistics(economy: Array, financial: Array, question: Question) -> Block:
    """Both are horizons x paths."""
    rate, overall = financial / question.divisors[RATE], economy / question.divisors[ECONOMY]
    at_risk = partial(tails.value_at_risk, levels=question.levels)
    shortfall = partial(tails.expected_shortfall, levels=question.levels)
    mean: Any = partial(np.mean, axis=-1)
    return {
        **tails.with_error("value_at_risk", at_risk, rate),
        **tails.with_error("expected_shortfall", shortfall, rate),
        **tails.with_error("expected_defaults", mean, rate),
        **tails.with_error("no_failure", mean, 1.0 - np.sign(financial)),
        **tails.with_error("economy_value_at_risk", at_risk, overall),
        "distribution": tails.value_at_risk(rate, PROBABILITIES),
        "economy_distribution": tails.value_at_risk(overall, PROBABILITIES),
    }


def forecast_status(paths: tails.Paths, question: Question) -> Array:
    lacking = paths.status.has_value and np.isnan(question.divisors[RATE])
    return np.array(Status.MISSING_INPUT if lacking else paths.status)


def risk_table(last: xr.Dataset) -> dict[str, pd.DataFrame]:
    names = {"expected_defaults": "mean", "value_at_risk": "VaR", "value_at_risk_se": "its error"}
    names |= {"expected_shortfall": "shortfall", "no_failure": "P(none)"}
    table = last[list(names)].to_dataframe(["horizon", "level"])[list(names)].rename(columns=names)
    unit = "default rate" if last["value_at_risk"].attrs["units"] == "1" else "defaults"
    title = f"financial {unit} by months ahead of {str(last['time'].to_numpy())[:10]}"
    return {title: table.dropna(how="all").reset_index()}


def warnings_table(result: xr.Dataset, more: dict[str, xr.DataArray]) -> dict[str, pd.DataFrame]:
    """Count the fits to which each warning applies."""
    fit, forecast = result["status"], result["forecast_status"]
    conditions = {
        "Too few defaults or months to fit. Take a longer sample.": (
            fit == Status.TOO_FEW_OBSERVATIONS
        ),
        "A parameter is at a bound, where standard errors are only a rough guide.": fit
        == Status.AT_BOUNDARY,
        "Dates keep to weekdays or days of the month, and are read as intervals (spread_days).": (
            result["spread_days"] > 1.0
        ),
        "Only one start reached the best optimum. Raise `starts`.": result["agreeing_starts"] <= 1,
        "Some paths exploded and were cut off: means and shortfalls are too low.": (
            forecast == Status.AT_BOUNDARY
        ),
        "No forecast: over 1% of the paths exploded, or the probit is degenerate.": (
            (forecast == Status.DEGENERATE) & (fit != Status.DEGENERATE)
        ),
        "No rates: the population is not yet known. Extend data.population.": (
            (forecast == Status.MISSING_INPUT) & (fit != Status.MISSING_INPUT)
        ),
    }
    rows = [(text, int(applies.sum())) for text, applies in (more | conditions).items()]
    return {"warnings": pd.DataFrame([row for row in rows if row[1]], columns=["warning", "fits"])}
