"""The distress insurance premium: the price of insuring against large losses on all banks' debt.

    L = sum of weight x default x LGD,    DIP = E[L; L >= threshold]

PDs come from CDS spreads, weights from liabilities, and defaults from a Gaussian copula.
"""

from typing import Annotated, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from sysrisk_dist.graph.plan import Block, Output, Piece, Plan, blank, status
from sysrisk_dist.graph.windows import Span, Windows
from sysrisk_dist.kernels import Array
from sysrisk_dist.measures.options import Rolling, schedule
from sysrisk_dist.measures.registry import measure, require
from sysrisk_dist.measures.system import log_returns
from sysrisk_dist.models.distress import default_probability, portfolio
from sysrisk_dist.models.moments import mean_correlation, varies
from sysrisk_dist.panel.variables import FIRM
from sysrisk_dist.settings import Settings
from sysrisk_dist.status import Status

_TIME = ("time",)
OUTPUTS = {
    "dip": Output(_TIME, "distress insurance premium, as a share of liabilities"),
    "dip_amount": Output(_TIME, "distress insurance premium", "currency"),
    "distress_probability": Output(_TIME, "risk-neutral probability of distress"),
    "correlation": Output(_TIME, "asset correlation used"),
    "firms": Output(_TIME, "firms in the portfolio"),
    "contribution": Output(FIRM, "the firm's part of the premium, as a share of all liabilities"),
    "pd": Output(FIRM, "risk-neutral probability of default over the horizon"),
    "weight": Output(FIRM, "share of the system's liabilities"),
    "status": status(*FIRM),
    "system_status": status(*_TIME, of="the premium"),
}

Correlation = Literal["trailing"] | Annotated[float, Field(ge=0.0, le=1.0)]


class CreditOptions(Settings):
    """What a premium needs, here and in stress tests."""

    threshold: float = Field(default=0.15, ge=0.001, le=0.99)
    """Loss, as a share of all liabilities, that counts as distress."""
    correlation: Correlation = "trailing"
    """The mean pairwise correlation of the window's log returns, or a fixed number."""
    lgd: float = Field(default=0.55, ge=0.05, le=0.95)
    """Mean loss given default. It is triangular; 0.55 gives the range 0.1 to 1."""
    maturity: float = Field(default=5.0, gt=0.0, le=50.0)
    """Maturity of the CDS contracts, in years."""
    horizon_years: float = Field(default=1.0, gt=0.0, le=50.0)
    """Time over which defaults are insured."""


class DipOptions(Rolling, CreditOptions):
    window: int = Field(default=63, ge=2)
    """Number of returns behind the trailing correlation."""


@measure(
    DipOptions,
    title="Distress insurance premium",
    reference="Huang, Zhou and Zhu (2009); Bisias et al. (2012), E.2",
    needs=("cds", "liabilities"),
    outputs=OUTPUTS,
    headline=("contribution", "dip"),
)
def dip(panel: xr.Dataset, options: DipOptions) -> Plan:
    """The premium for losses beyond a share of the system's liabilities, and each bank's part."""
    trailing = options.correlation == "trailing"
    if trailing:
        require("dip with trailing correlations", panel, "returns")
    dates = schedule("dip", panel, options, shortest=5 if trailing else 2)
    plan = Plan(OUTPUTS, dates.coords())
    seconds = pricing_seconds(len(dates.firms), options) + 2e-8 * len(dates.firms) ** 2
    for span in dates.spans(seconds):
        arguments = {
            "windows": span.windows,
            "returns": span.history("returns") if trailing else None,
            "present": span.at_dates("present"),
            "cds": span.at_dates("cds"),
            "liabilities": span.at_dates("liabilities"),
            "rates": rates(plan, span),
            "options": options,
        }
        cost = seconds * len(span.windows)
        plan.add(_block, arguments, region=span.region, writes=OUTPUTS, seconds=cost)
    return plan


def pricing_seconds(firms: int, options: CreditOptions) -> float:
    """Estimate one premium's cost: frequencies and quadrature nodes both grow with the firms."""
    return 1e-4 + 2e-6 * firms**1.5 * max(1.0, 0.15 / options.threshold)


def rates(plan: Plan, span: Span) -> Piece | Array:
    """The risk-free rate on a span's dates. It barely moves a PD, so zero stands in for none."""
    if "risk_free" in span.panel:
        return span.at_dates("risk_free")
    note = "There is no risk-free rate, so PDs discount at zero. Add data.risk_free to change that."
    plan.notes[:] = dict.fromkeys([*plan.notes, note])
    return np.zeros(len(span.windows))


def _correlation_of(returns: Array) -> tuple[float, Status]:
    """The mean correlation of the firms whose price moves. One factor cannot make it negative."""
    logs = log_returns(returns)
    rho = mean_correlation(logs[varies(logs)])
    if np.isnan(rho):
        return rho, Status.TOO_FEW_OBSERVATIONS if len(returns) < 2 else Status.DEGENERATE
    return (0.0, Status.AT_BOUNDARY) if rho < 0.0 else (min(rho, 1.0), Status.OK)


def membership(
    windows: Windows, returns: Array | None, present: Array, known: Array, fixed: float | None
) -> tuple[Array, Array, Array]:
    """Return each firm's status, and each date's correlation and status.

    A firm is in the portfolio if its inputs are `known` and, unless the correlation is `fixed`,
    it has the window's returns.
    """
    codes = np.where(present, Status.OK, Status.ABSENT)
    if returns is not None:
        codes = windows.status(returns, present)
    codes[(codes == Status.OK) & ~known] = Status.MISSING_INPUT
    rho, verdicts = np.full(len(windows), np.nan), np.zeros(len(windows), np.int8)
    for t, days in enumerate(windows):
        banks = codes[:, t] == Status.OK
        if not banks.any():
            lacking = (codes[:, t] == Status.MISSING_INPUT).any()
            verdicts[t] = Status.MISSING_INPUT if lacking else Status.TOO_FEW_OBSERVATIONS
        elif returns is None:
            rho[t] = fixed
        else:
            rho[t], verdicts[t] = _correlation_of(returns[banks, days])
        if np.isnan(rho[t]):
            codes[banks, t] = verdicts[t]
    return codes, rho, verdicts


def _block(
    windows: Windows,
    returns: Array | None,
    present: Array,
    cds: Array,
    liabilities: Array,
    rates: Array,
    options: DipOptions,
) -> Block:
    out = blank(OUTPUTS, institution=len(cds), time=len(windows))
    pd = default_probability(cds / 1e4, rates, options.lgd, options.maturity, options.horizon_years)
    fixed = None if options.correlation == "trailing" else options.correlation
    codes, rho, verdicts = membership(
        windows, returns, present, np.isfinite(pd + liabilities), fixed
    )
    for t in np.flatnonzero(np.isfinite(rho)):
        banks = codes[:, t] == Status.OK
        debt = liabilities[banks, t]
        premium = portfolio(debt, options.lgd, options.threshold).price(pd[banks, t], rho[t])
        out["dip"][t], out["dip_amount"][t] = premium.total, premium.total * debt.sum()
        out["distress_probability"][t] = premium.probability
        out["contribution"][banks, t] = premium.contributions
        out["weight"][banks, t] = debt / debt.sum()
    return out | {
        "pd": np.where(codes == Status.OK, pd, np.nan),
        "correlation": rho,
        "firms": (codes == Status.OK).sum(axis=0),
        "status": codes,
        "system_status": verdicts,
    }
