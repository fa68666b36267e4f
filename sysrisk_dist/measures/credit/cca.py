"""Contingent claims analysis: equity is a call on the assets, and creditors have written a put.

    put       = B exp(-rT) N(-d2) - A N(-d1)                         (A.26)
    CDS put   = B exp(-rT) (1 - exp(-spread x (B / D - 1) x T))      (A.27)
    guarantee = put - CDS put                                        (A.28)

Shareholders are not bailed out and creditors may be, so the part of the put that CDS spreads do not
price is read as a public guarantee.
"""

from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field
from scipy.special import ndtr

from sysrisk_dist.errors import UnavailableError
from sysrisk_dist.graph.plan import Block, Output, Plan, status
from sysrisk_dist.graph.windows import Windows
from sysrisk_dist.kernels import Array
from sysrisk_dist.measures.options import Rolling, schedule
from sysrisk_dist.measures.registry import measure, require
from sysrisk_dist.measures.system import log_returns
from sysrisk_dist.models.contingent_claims import implied_claims
from sysrisk_dist.panel.variables import FIRM
from sysrisk_dist.status import Status

_TIME = ("time",)
_SPLIT_DEBT = ("short_term_debt", "long_term_debt")
_PAPER_RATE = 0.03
_EQUITY = {
    "assets": Output(FIRM, "implied market value of the assets", "currency"),
    "asset_volatility": Output(FIRM, "implied annual volatility of the assets"),
    "equity_volatility": Output(FIRM, "annual volatility of the equity"),
    "barrier": Output(FIRM, "default barrier", "currency"),
    "distance_to_default": Output(FIRM, "risk-neutral distance to default"),
    "pd": Output(FIRM, "risk-neutral probability of default at the horizon"),
    "put": Output(FIRM, "creditors' expected loss, implied by equity", "currency"),
    "status": status(*FIRM),
    "total_put": Output(_TIME, "sum of the puts", "currency"),
    "firms": Output(_TIME, "firms in the sum of the puts"),
}
_CDS = {
    "cds_put": Output(FIRM, "creditors' expected loss, implied by the CDS spread", "currency"),
    "guarantee": Output(FIRM, "implied guarantee: the put less the CDS put", "currency"),
    "guarantee_share": Output(FIRM, "implied guarantee over the put"),
    "guarantee_status": status(*FIRM, of="the guarantee"),
    "total_guarantee": Output(_TIME, "sum of the guarantees", "currency"),
    "positive_guarantees": Output(_TIME, "sum of the positive guarantees", "currency"),
    "guarantee_firms": Output(_TIME, "firms in the sums of the guarantees"),
}
OUTPUTS = _EQUITY | _CDS


class CcaOptions(Rolling):
    horizon_years: float = Field(default=1.0, gt=0.0, le=50.0)
    """Time until the debt is due."""
    rate: float | None = Field(default=None, ge=-0.2, le=1.0)
    """A constant annual risk-free rate. Default: the panel's, or else 0.03."""
    volatility: Literal["returns", "series"] = "returns"
    """Equity volatility from the window's log returns, or from `series`, which then holds annual
    (for instance option-implied) volatilities as decimals."""
    returns_per_year: float = Field(default=252.0, gt=0.0)
    """What makes the variance of returns annual."""
    cds_put: Literal["survey", "spread"] = "survey"
    """The survey's A.27, which scales the spread by B / D - 1, or the plain spread."""


@measure(
    CcaOptions,
    title="Contingent claims analysis",
    reference="Gray and Jobst (2010); Bisias et al. (2012), C.1",
    needs=("returns", "market_cap"),
    outputs=OUTPUTS,
    headline=("put", "total_put", "total_guarantee"),
    automatic=False,
)
def cca(panel: xr.Dataset, options: CcaOptions) -> Plan:
    """Implied assets, distance to default, creditors' expected loss and the implied guarantee."""
    dates = schedule("cca", panel, options, shortest=3)
    plan = Plan(OUTPUTS, dates.coords())
    names = ["market_cap", *_debts(panel, plan.notes)]
    if options.volatility == "series":
        require('cca with volatility = "series"', panel, "series")
        names.append("series")
    elif "returns_per_year" not in options.model_fields_set:
        _require_daily(dates.time)
    if "cds" in panel:
        names.append("cds")
    else:
        plan.notes.append("There are no CDS spreads, so there is no guarantee. Add data.cds.")
    if options.rate is None and "risk_free" in panel:
        names.append("risk_free")
    elif options.rate is None:
        plan.notes.append("There is no risk-free rate, so it is 3%. Set measures.cca.rate.")
    seconds = len(dates.firms) * (2e-6 + 4e-9 * options.window)
    for span in dates.spans(seconds):
        arguments = {
            "windows": span.windows,
            "returns": span.history("returns"),
            "present": span.at_dates("present"),
            "known": {name: span.at_dates(name) for name in names},
            "options": options,
        }
        writes = OUTPUTS if "cds" in panel else _EQUITY
        cost = seconds * len(span.windows)
        plan.add(_block, arguments, region=span.region, writes=writes, seconds=cost)
    return plan


def _debts(panel: xr.Dataset, notes: list[str]) -> list[str]:
    if not all(name in panel for name in _SPLIT_DEBT):
        require("cca", panel, "liabilities")
        notes.append(
            "The barrier is all liabilities. For short-term plus half of long-term debt, add "
            "data.short_term_debt and data.long_term_debt."
        )
        return ["liabilities"]
    if "liabilities" not in panel:
        return [*_SPLIT_DEBT]
    notes.append("The barrier is short-term plus half of long-term debt, or else all liabilities.")
    return [*_SPLIT_DEBT, "liabilities"]


def _require_daily(time: pd.DatetimeIndex) -> None:
    spacing = np.median(np.diff(time.to_numpy()) / np.timedelta64(1, "D"))
    if not 0.5 < spacing < 4.0:
        raise UnavailableError(
            f"cca: the panel's dates are {spacing:g} days apart, so a year does not have 252 "
            "returns. Set measures.cca.returns_per_year, to 52 for weeks or 12 for months."
        )


def _block(
    windows: Windows, returns: Array, present: Array, known: dict[str, Array], options: CcaOptions
) -> Block:
    equity, years = known["market_cap"], options.horizon_years
    if options.volatility == "series":
        volatility, codes = known["series"], np.where(present, Status.OK, Status.ABSENT)
    else:
        returns = log_returns(returns)
        volatility = np.sqrt(options.returns_per_year * _variances(windows, returns))
        codes = windows.status(returns, present)
    short, long, whole = (known.get(name, np.nan) for name in (*_SPLIT_DEBT, "liabilities"))
    barrier = np.where(np.isnan(short + long), whole, short + 0.5 * long)
    rate = known.get("risk_free", _PAPER_RATE if options.rate is None else options.rate)
    safe_debt = barrier * np.exp(-rate * years)
    codes = np.select(
        [
            codes != Status.OK,
            np.isnan(equity + safe_debt + volatility),
            (volatility <= 0.0) | (barrier == 0.0),
        ],
        [codes, Status.MISSING_INPUT, Status.DEGENERATE],
    )
    safe_debt = np.where(codes == Status.OK, safe_debt, np.nan)
    claims = implied_claims(equity / safe_debt, volatility * np.sqrt(years))
    solved = np.isfinite(claims.distance)
    codes[(codes == Status.OK) & ~solved] = Status.NOT_CONVERGED
    put = safe_debt * claims.put
    out = {
        "assets": safe_debt * claims.assets,
        "asset_volatility": claims.volatility / np.sqrt(years),
        "equity_volatility": np.where(solved, volatility, np.nan),
        "barrier": np.where(solved, barrier, np.nan),
        "distance_to_default": claims.distance,
        "pd": ndtr(-claims.distance),
        "put": put,
        "status": codes,
        "total_put": _total(put),
        "firms": solved.sum(axis=0),
    }
    if "cds" in known:
        out |= _guarantees(out, safe_debt, known["cds"] * 1e-4 * years, options.cds_put)
    return out


def _variances(windows: Windows, returns: Array) -> Array:
    """Each window is summed afresh: running sums would depend on where the block starts."""
    seen = np.isfinite(returns)
    filled, starts = np.where(seen, returns, 0.0), windows.ends + 1 - windows.length
    sums, squares = np.empty((2, len(returns), len(windows)))
    for i, firm in enumerate(filled):
        days = sliding_window_view(firm, windows.length)[starts]
        sums[i], squares[i] = days.sum(axis=1), np.einsum("ij,ij->i", days, days)
    so_far = np.pad(seen.cumsum(axis=1), [(0, 0), (1, 0)])
    count = np.maximum(so_far[:, windows.ends + 1] - so_far[:, starts], 2)
    spread = squares - sums * sums / count
    return np.where(spread > 1e-12 * squares, spread, 0.0) / (count - 1)


def _guarantees(out: Block, safe_debt: Array, spread: Array, formula: str) -> Block:
    put = out["put"]
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        risky_debt = np.maximum(safe_debt - put, 0.0)
        scale = out["barrier"] / risky_debt - 1.0 if formula == "survey" else 0.0 * put + 1.0
        # At a negative rate debt can be worth more than its face, and A.27 would turn negative.
        cds_put = -safe_debt * np.expm1(-spread * np.maximum(scale, 0.0))
        share = 1.0 - cds_put / put
    guarantee = put - cds_put
    return {
        "cds_put": cds_put,
        "guarantee": guarantee,
        "guarantee_share": np.where(np.isfinite(share), share, np.nan),
        "guarantee_status": np.select(
            [out["status"] != Status.OK, np.isnan(spread), scale < 0.0],
            [out["status"], Status.MISSING_INPUT, Status.AT_BOUNDARY],
        ),
        "total_guarantee": _total(guarantee),
        "positive_guarantees": _total(np.maximum(guarantee, 0.0)),
        "guarantee_firms": np.isfinite(guarantee).sum(axis=0),
    }


def _total(values: Array) -> Array:
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nancumsum(values, axis=0)[-1])
