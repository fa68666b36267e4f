"""Stress tests of market data: each firm's losses and the system's risk under every scenario.

    beta        = (correlation moved towards one) x firm volatility / market volatility
    equity loss = 1 - (1 + market)^beta x (1 + sector shock) x (1 + firm shock)
    shortfall   = k x liabilities - (1 - k) x market cap x (1 - equity loss)
    PD          = from the shocked CDS spread, moved by the change in distance to default

The models are fitted once per window, upstream of all scenarios.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from sysrisk_dist.errors import InputError
from sysrisk_dist.graph.plan import Block, Output, Plan, Task, blank, status
from sysrisk_dist.graph.windows import TASK_SECONDS, Span, Windows
from sysrisk_dist.kernels import Array
from sysrisk_dist.measures.cross_section import dip, srisk
from sysrisk_dist.measures.options import schedule
from sysrisk_dist.measures.registry import measure, require
from sysrisk_dist.measures.system import FIRMS_PER_BLOCK, log_returns
from sysrisk_dist.models.distress import default_probability, portfolio
from sysrisk_dist.models.transmission import shocked_pd, towards_one
from sysrisk_dist.panel.variables import FIRM
from sysrisk_dist.scenarios.reverse import mildest
from sysrisk_dist.scenarios.shocks import Scenarios, Shocks, build_shocks
from sysrisk_dist.status import Status

_CELL, _SYSTEM = (*FIRM, "scenario"), ("time", "scenario")
_DAYS_A_YEAR = 252
_FITS = {
    "beta": Output(FIRM, "conditional beta before the shock"),
    "market_correlation": Output(FIRM, "conditional correlation with the market before the shock"),
    "volatility_ratio": Output(FIRM, "the firm's conditional volatility over the market's"),
    "equity_volatility": Output(FIRM, "annual volatility of the window's log returns"),
    "status": status(*FIRM),
}
_EQUITY = {
    "equity_loss": Output(_CELL, "loss as a share of market cap"),
    "equity_loss_amount": Output(_CELL, "loss of market cap", "currency"),
    "capital_shortfall": Output(_CELL, "capital shortfall; negative is a surplus", "currency"),
    "total_shortfall": Output(_SYSTEM, "sum of the positive shortfalls", "currency"),
}
_MEMBERS = {
    "asset_correlation": Output(("time",), "asset correlation before the shock"),
    "credit_status": status(*FIRM, of="the PD"),
    "system_status": status("time", of="the premium"),
}
_CREDIT = {
    "pd": Output(_CELL, "risk-neutral probability of default"),
    "contribution": Output(_CELL, "the firm's part of the premium"),
    "dip": Output(_SYSTEM, "distress insurance premium, as a share of liabilities"),
    "dip_amount": Output(_SYSTEM, "distress insurance premium", "currency"),
    "expected_failures": Output(_SYSTEM, "sum of the firms' PDs"),
}
_REVERSE = {
    "breach": Output(_SYSTEM, "1 where a limit is exceeded"),
    "mildest": Output(_SYSTEM, "1 for a breach that no other undercuts on every axis"),
}
_SEVERITY = {"severity": Output(("scenario",), "length of the shock, each axis scaled to one")}
OUTPUTS = _FITS | _EQUITY | _MEMBERS | _CREDIT | _REVERSE | _SEVERITY

Limited = Literal["dip", "dip_amount", "total_shortfall", "expected_failures"]


class StressOptions(srisk.CapitalOptions, dip.CreditOptions):
    scenarios: Scenarios = Field(default_factory=Scenarios)
    """A grid, named scenarios and episodes, as in a job's [scenarios]. Default: 10 x 10 x 10."""
    correlation: Literal["trailing"] | Annotated[float, Field(ge=0.0, le=1.0)] = "trailing"
    """The asset correlation before the shock: the trailing mean, or a number."""
    correlation_window: int = Field(default=63, ge=5)
    """Returns behind the trailing correlation. As in dip, it is the window if that is set."""
    limits: dict[Limited, float] = Field(default_factory=dict)
    """For reverse stress: values of dip, dip_amount, total_shortfall or expected_failures."""

    @model_validator(mode="before")
    @classmethod
    def _follow_the_window(cls, values: Any) -> Any:
        chosen = isinstance(values, Mapping) and isinstance(values.get("window"), int)
        return {"correlation_window": max(values["window"], 5), **values} if chosen else values


def _tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    if "mildest" not in result:
        return {}
    last = result.isel(time=-1)
    names = [
        name for name in ("severity", "dip", "total_shortfall", "expected_failures") if name in last
    ]
    frame = pd.DataFrame({name: last[name].to_series() for name in names})
    frame = frame[last["mildest"].to_numpy() == 1].sort_values("severity", kind="stable")
    title = "mildest scenarios that breach" if len(frame) else "no scenario breaches"
    return {f"{title} a limit on {str(last['time'].to_numpy())[:10]}": frame.reset_index()}


@measure(
    StressOptions,
    title="Stress test",
    reference="Channels after Brownlees and Engle (2017) and Huang, Zhou and Zhu (2009)",
    needs=("returns", "market_returns", "market_cap", "liabilities"),
    outputs=OUTPUTS,
    headline=("capital_shortfall", "total_shortfall", "dip"),
    automatic=False,
    tables=_tables,
)
def stress(panel: xr.Dataset, options: StressOptions) -> Plan:
    """Equity losses, capital shortfalls, PDs and the distress premium under every scenario."""
    dates = schedule("stress", panel, options, shortest=max(100, options.correlation_window))
    shocks, coords = build_shocks(options.scenarios, panel, options.correlation_window)
    plan, firms, credit = Plan(OUTPUTS, dates.coords() | coords), len(dates.firms), "cds" in panel
    plan.smaller = "Take fewer scenarios."
    _check(plan, panel, options, shocks)
    per_fit = 1e-4 + 6e-7 * options.window
    per_cell = 1e-7 * firms + credit * dip.pricing_seconds(firms, options)
    per_block = int(np.clip(TASK_SECONDS / 2 / per_cell, 1, len(shocks)))
    for span in dates.spans(max(per_cell * per_block, per_fit * min(firms, FIRMS_PER_BLOCK))):
        fits = [_plan_fit(plan, part, options, per_fit) for part in span.split(FIRMS_PER_BLOCK)]
        shared = {
            "fits": fits,
            "books": srisk.books("stress", span, options),
            "credit": _plan_credit(plan, span, options) if credit else None,
            "options": options.model_copy(update={"scenarios": None, "limits": {}}),
        }
        cells = []
        for start in range(0, len(shocks), per_block):
            part = slice(start, min(start + per_block, len(shocks)))
            cells.append(
                plan.add(
                    _evaluate,
                    shared | {"shocks": shocks[part]},
                    region={**span.region, "scenario": part},
                    writes=_EQUITY | _CREDIT if credit else _EQUITY,
                    seconds=per_cell * len(span.windows) * (part.stop - start),
                )
            )
        if options.limits:
            values = {name: [cell.part(name) for cell in cells] for name in options.limits}
            arguments = {"values": values, "limits": options.limits, "shocks": shocks}
            plan.add(_reverse, arguments, region=span.region, writes=_REVERSE, seconds=1e-3)
    if options.limits:
        plan.add(_severity, {"shocks": shocks}, writes=_SEVERITY, seconds=1e-4)
    return plan


def _check(plan: Plan, panel: xr.Dataset, options: StressOptions, shocks: Shocks) -> None:
    if set(options.limits) - {"total_shortfall"}:
        require("stress with a limit on credit risk", panel, "cds")
    if "cds" not in panel:
        plan.notes.append("There are no CDS spreads, so PDs and the premium are left out.")
    if options.scenarios.episodes:
        plan.notes.append("An episode is applied at every date, also those before it happened.")
    lgd = options.lgd + shocks.levels["lgd"]
    if lgd.min() < 0.05 - 1e-9 or lgd.max() > 0.95 + 1e-9:
        raise InputError(
            f"The axis lgd is added to the mean LGD of {options.lgd:g}, and the sum must stay "
            "between 0.05 and 0.95. Use smaller levels."
        )


def _plan_fit(plan: Plan, part: Span, options: StressOptions, per_fit: float) -> Task:
    arguments = {
        "windows": part.windows,
        "returns": part.history("returns"),
        "market": part.history("market_returns"),
        "present": part.at_dates("present"),
        "books": srisk.books("stress", part, options),
    }
    return plan.add(_fit, arguments, region=part.region, writes=_FITS, seconds=per_fit * part.fits)


def _plan_credit(plan: Plan, span: Span, options: StressOptions) -> dict[str, Any]:
    windows = span.windows
    quotes = {"cds": span.at_dates("cds"), "rates": dip.rates(plan, span)}
    arguments = quotes | {
        "windows": Windows(options.correlation_window, windows.ends, windows.dates, windows.firms),
        "returns": span.history("returns"),
        "present": span.at_dates("present"),
        "liabilities": span.at_dates("liabilities"),
        "fixed": None if options.correlation == "trailing" else options.correlation,
    }
    seconds = len(windows) * (2e-4 + 2e-8 * len(windows.firms) ** 2)
    members = plan.add(_members, arguments, region=span.region, writes=_MEMBERS, seconds=seconds)
    return quotes | {"members": members}


def _fit(windows: Windows, returns: Array, market: Array, present: Array, books: Block) -> Block:
    out, logs = blank(_FITS, institution=len(returns), time=len(windows)), log_returns(returns)
    codes = out["status"] = windows.status(logs + log_returns(market), present)
    for t, index, pairs in srisk.window_fits(windows, returns, market, codes):
        for i, fit in pairs.items():
            out["beta"][i, t], out["market_correlation"][i, t] = fit.beta, fit.dcc.correlations[-1]
            out["volatility_ratio"][i, t] = fit.garch.volatility / index.volatility
            daily = np.nanstd(logs[i, windows[t]], ddof=1)
            out["equity_volatility"][i, t] = daily * np.sqrt(_DAYS_A_YEAR)
    lacking = np.isnan(books["market_cap"] + books["liabilities"])
    codes[np.isfinite(out["beta"]) & lacking] = Status.MISSING_INPUT
    return out


def _members(
    windows: Windows,
    returns: Array,
    present: Array,
    cds: Array,
    rates: Array,
    liabilities: Array,
    fixed: float | None,
) -> Block:
    known = np.isfinite(cds + rates + liabilities)
    codes, rho, verdicts = dip.membership(
        windows, returns if fixed is None else None, present, known, fixed
    )
    return {"credit_status": codes, "asset_correlation": rho, "system_status": verdicts}


def _evaluate(
    fits: list[Block],
    books: Block,
    credit: dict[str, Any] | None,
    shocks: Shocks,
    options: StressOptions,
) -> Block:
    fit = {name: np.concatenate([block[name] for block in fits])[..., None] for name in _FITS}
    equity, k, level = books["market_cap"][..., None], options.capital_ratio, shocks.levels
    beta = towards_one(fit["market_correlation"], level["correlation"]) * fit["volatility_ratio"]
    own = shocks.own_log_returns(len(equity))[:, None]
    loss = 0.0 - np.expm1(beta * np.log1p(level["market"]) + own)
    counted = srisk.counted_liabilities(books, options)[..., None]
    shortfall = k * counted - (1.0 - k) * equity * (1.0 - loss)
    out = {
        "equity_loss": loss,
        "equity_loss_amount": loss * equity,
        "capital_shortfall": shortfall,
        "total_shortfall": _total(np.maximum(shortfall, 0.0)),
    }
    if credit is None:
        return out
    members, debt = credit["members"], books["liabilities"]
    spreads, rates = credit["cds"][..., None] / 1e4 * level["cds"], credit["rates"][:, None]
    quoted = default_probability(
        spreads, rates + level["rates"], options.lgd, options.maturity, options.horizon_years
    )
    volatility = fit["equity_volatility"] * np.sqrt(options.horizon_years)
    pds = shocked_pd(quoted, equity, debt[..., None], volatility, loss, level["volatility"])
    pds[members["credit_status"] != Status.OK] = np.nan
    parts = np.full(pds.shape, np.nan)
    for t in np.flatnonzero(np.isfinite(members["asset_correlation"])):
        banks = np.flatnonzero(members["credit_status"][:, t] == Status.OK)
        rho = np.maximum(towards_one(members["asset_correlation"][t], level["correlation"]), 0.0)
        for shift in np.unique(level["lgd"]):
            book = portfolio(debt[banks, t], options.lgd + shift, options.threshold)
            cells = np.flatnonzero(level["lgd"] == shift)
            where = banks, t, cells[:, None]
            parts[where] = book.contributions(pds[where], rho[cells])
    insured = _total(np.where(members["credit_status"] == Status.OK, debt, np.nan))[:, None]
    return out | {
        "pd": pds,
        "contribution": parts,
        "dip": _total(parts),
        "dip_amount": _total(parts) * insured,
        "expected_failures": _total(pds),
    }


def _total(values: Array) -> Array:
    """Add over the firms that have a value, in their order; NaN where none has."""
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nancumsum(values, axis=0)[-1])


def _reverse(values: dict[str, list[Array]], limits: dict[str, float], shocks: Shocks) -> Block:
    excess = np.array([np.concatenate(values[name], axis=1) - limits[name] for name in limits])
    breached: Any
    breached, unknown = (excess > 0.0).any(axis=0), np.isnan(excess).all(axis=0)
    harm = shocks.harm()
    front = np.array([mildest(harm, row) for row in breached])
    return {
        "breach": np.where(unknown, np.nan, breached),
        "mildest": np.where(unknown, np.nan, front),
    }


def _severity(shocks: Shocks) -> Block:
    return {"severity": np.linalg.norm(shocks.harm(), axis=1)}
