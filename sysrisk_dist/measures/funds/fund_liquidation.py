"""The probability that a fund is liquidated in the current year, from a logit on fund-years.

A fund counts as liquidated in the year of its last return. The logit is fitted once a year, as soon
as the last year's liquidations are known, and applied to each month's year-to-date figures.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from sysrisk_dist.errors import InputError, UnavailableError, listing
from sysrisk_dist.graph.plan import Block, Output, Piece, Plan, Task, status
from sysrisk_dist.graph.windows import first_return
from sysrisk_dist.kernels import Array
from sysrisk_dist.measures.funds.samples import (
    SECTOR,
    TIME,
    columns,
    last_date,
    median,
    plan_with_sectors,
    sector_means,
)
from sysrisk_dist.measures.options import Rolling, schedule
from sysrisk_dist.measures.registry import measure, require
from sysrisk_dist.models.funds.liquidation import (
    FEWEST_OUTCOMES,
    MONTHS,
    fit_logit,
    year_variables,
)
from sysrisk_dist.models.moments import weighted_mean
from sysrisk_dist.panel.tables import has_table, records
from sysrisk_dist.panel.tables.keys import optional, refuse_repeats
from sysrisk_dist.panel.variables import FIRM
from sysrisk_dist.status import Status

Characteristic = Literal[
    "age", "assets", "assets_1", "return", "return_1", "return_2", "flow", "flow_1", "flow_2"
]

_TERM = ("term", "time")
_FIT = {
    "coefficient": Output(_TERM, "coefficient of the logit"),
    "coefficient_se": Output(_TERM, "standard error of the coefficient"),
    "log_likelihood": Output(TIME, "log-likelihood of the logit"),
    "pseudo_r_squared": Output(TIME, "McFadden's R-squared"),
    "observations": Output(TIME, "fund-years in the logit"),
    "liquidations": Output(TIME, "liquidations among them"),
}
OUTPUTS = _FIT | {
    "mean_probability": Output(TIME, "mean probability of liquidation"),
    "median_probability": Output(TIME, "median probability of liquidation"),
    "sector_probability": Output(SECTOR, "the sector's mean probability of liquidation"),
    "funds": Output(TIME, "funds with a probability"),
    "liquidation_probability": Output(FIRM, "probability of liquidation in the current year"),
    "characteristics": Output(("characteristic", *FIRM), "the fund's characteristic"),
    "status": status(*FIRM),
}


class FundLiquidationOptions(Rolling):
    window: int = Field(default=60, ge=2)
    """Months before the first result and, unless expanding, in the whole years of a fit."""
    expanding: bool = True
    """Fit to every year so far."""
    publication_lag: int = Field(default=3, ge=1, le=12)
    """Months after a year until its liquidations are known. A fund that reports in them lived."""
    characteristics: list[Characteristic] | None = Field(default=None, min_length=1)
    """The predictors; a suffix counts years back. The default is all but `assets`, as far as the
    data allows."""


def _tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    last, date = last_date(result)
    sample = {name: [float(last[name])] for name in ("observations", "liquidations")}
    if np.isnan(last["log_likelihood"]):
        ended, years = float(last["liquidations"]), float(last["observations"])
        why = "it did not converge; a variable may separate the outcomes"
        if min(ended, years - ended) < FEWEST_OUTCOMES:
            why = f"it needs {FEWEST_OUTCOMES} liquidations and as many survivals"
        return {f"no logit on {date}: {why}": pd.DataFrame(sample)}
    sample["pseudo_r_squared"] = [float(last["pseudo_r_squared"])]
    terms = columns("term", coefficient=last["coefficient"], se=last["coefficient_se"])
    found = {f"the logit on {date}": terms, "its sample": pd.DataFrame(sample)}
    if "sector_probability" in last:
        found["sectors"] = columns("sector", mean_probability=last["sector_probability"])
    return found


@dataclass(frozen=True)
class _Year:
    """The data behind a year's variables. Months are counted from January 1970."""

    number: int
    months: Array
    returns: Any
    assets: Any
    present: Any  # From the panel's start.
    first: Array  # The month of the first return, for a fund that is first present on each row.
    launched: Array  # NaN where unknown.
    names: list[str]

    def variables(self) -> tuple[Array, Array]:
        """Characteristics x funds x 12 months, and in which of these a fund has a return."""
        december = 12 * self.number + 11
        returns, assets = np.full((2, len(self.returns), MONTHS), np.nan)
        returns[:, self.months - december - 1] = self.returns
        if self.assets is not None:
            assets[:, self.months - december - 1] = self.assets
        age = december + 1 - np.fmin(self.launched, self.first[self.present.argmax(axis=1)])
        found = year_variables(returns, assets, age)
        return np.array([found[name] for name in self.names]), np.isfinite(returns[:, -12:])


@measure(
    FundLiquidationOptions,
    title="Hedge fund liquidation",
    reference="Chan, Getmansky, Haas and Lo (2006); Bisias et al. (2012), F.7",
    needs=("returns",),
    outputs=OUTPUTS,
    headline=("mean_probability", "liquidation_probability"),
    automatic=False,
    tables=_tables,
)
def fund_liquidation(panel: xr.Dataset, options: FundLiquidationOptions) -> Plan:
    """Each fund's probability of liquidation from its age, assets, returns and flows."""
    months, lag = _months(panel), options.publication_lag
    dates = schedule("fund_liquidation", panel, options, shortest=12)
    plan, sectors = plan_with_sectors(OUTPUTS, dates)
    names = _chosen(plan, panel, options.characteristics)
    plan.coords["characteristic"] = np.array(names, dtype=object)
    plan.coords["term"] = np.array(["intercept", *names], dtype=object)
    launched, liquidated = _details(plan, panel)
    seconds = 1e-3 + 3e-6 * len(dates.firms)

    def row(month: int) -> int:
        return int(months.searchsorted(month))

    def piece(name: str, where: slice | Array) -> Piece:
        return Piece(panel.variables[name], {"time": where})

    def year(number: int) -> _Year:
        own = slice(row(12 * number + 12 - MONTHS), row(12 * number + 12))
        assets = piece("market_cap", own) if "market_cap" in panel else None
        so_far = piece("present", slice(own.stop)), months[: own.stop] + first_return(panel)
        return _Year(number, months[own], piece("returns", own), assets, *so_far, launched, names)

    known = (months[dates.ends] - lag + 1) // 12 - 1  # Each date's last year with known outcomes.
    history = {
        number: plan.add(_fund_years, {"year": year(number)}, seconds=seconds, about=_name(number))
        for number in range(months[0] // 12, known[-1] + 1)
    }
    fits: dict[int, Task] = {}
    for last in np.unique(known).tolist():
        first = -np.inf if options.expanding else last + 1 - options.window // 12
        # Where the panel lacks the month of the fit, the next one serves.
        later = slice(row(12 * last + 12), row(12 * last + 11 + lag) + 1)
        arguments = {
            "years": [task for number, task in history.items() if first <= number <= last],
            "later": piece("returns", later),
            "liquidated": liquidated,
            "terms": len(names),
        }
        about = f"the logit up to {_name(last)}"
        fits[last] = plan.add(_fit, arguments, seconds=10 * seconds, about=about)
    years = months[dates.ends] // 12
    for number in np.unique(years).tolist():
        own = slice(int(years.searchsorted(number)), int(years.searchsorted(number, "right")))
        arguments = {
            "year": year(number),
            "months": months[dates.ends[own]] % 12,
            "present": piece("present", dates.ends[own]),
            "fits": [fits[last] for last in known[own]],
            "sectors": sectors,
        }
        plan.add(_predict, arguments, region={"time": own}, writes=plan.declared, seconds=seconds)
    return plan


def _name(year: int) -> str:
    return str(1970 + year)


def _months(panel: xr.Dataset) -> Array:
    time = panel["time"].to_numpy()
    months = time.astype("datetime64[M]").astype(np.int64)
    steps = np.diff(months)
    if len(steps) and (steps.min() == 0 or np.median(steps) > 1):
        row = steps.argmin() if steps.min() == 0 else steps.argmax()
        raise UnavailableError(
            f"fund_liquidation needs monthly returns, but {str(time[row + 1])[:10]} follows "
            f"{str(time[row])[:10]}. Give one date for each month, the same for all funds."
        )
    return months


def _chosen(plan: Plan, panel: xr.Dataset, chosen: list[Characteristic] | None) -> list[str]:
    # Table A.8 lists the current assets, but the logit of A.106 does not have them.
    names = list(dict.fromkeys(chosen or [c for c in get_args(Characteristic) if c != "assets"]))
    sized = [name for name in names if name.startswith(("assets", "flow"))]
    if "market_cap" in panel or not sized:
        return names
    if chosen:
        require(f"fund_liquidation with '{sized[0]}'", panel, "market_cap")
    plan.notes.append(f"Left out for want of assets (data.market_cap): {listing(sized)}.")
    return [name for name in names if name not in sized]


def _details(plan: Plan, panel: xr.Dataset) -> tuple[Array, Array]:
    """Each fund's month of launch, and whether an end to its reports means liquidation."""
    funds = panel.indexes["institution"]
    launched, liquidated = np.full(len(funds), np.nan), np.ones(len(funds), dtype=bool)
    if not has_table(panel, "fund_details"):
        plan.notes.append(
            "There is no data.fund_details, so age counts from a fund's first return, and every "
            "fund that stops reporting counts as liquidated."
        )
        return launched, liquidated
    table = records(panel, "fund_details")
    # As in the panel's own tables, case matters only where it tells two funds apart.
    spellings = Counter(funds.str.casefold())
    spelled = {fund.casefold(): fund for fund in funds if spellings[fund.casefold()] == 1}
    table["institution"] = [spelled.get(name.casefold(), name) for name in table["institution"]]
    refuse_repeats(table, "institution")
    origin, places = table.attrs["origin"], funds.get_indexer(pd.Index(table["institution"]))
    if "inception" not in table and "liquidated" not in table:
        raise InputError(f"{origin}: add a column 'inception' or 'liquidated'. It has neither.")
    if (places < 0).all():
        raise InputError(
            f"{origin}: none of its names ({listing(table['institution'], 3)}) is one of the funds "
            f"({listing(funds, 3)}). Use the same names in every table."
        )
    if (places < 0).any():
        unknown = listing(table["institution"][places < 0])
        plan.notes.append(f"{origin}: left out {unknown}, which are not among the funds.")
    table, places = table[places >= 0], places[places >= 0]
    liquidated[places] = optional(table, "liquidated", 1.0) == 1.0
    if "inception" in table:
        launched[places] = (
            12 * (table["inception"].dt.year - 1970) + table["inception"].dt.month - 1
        )
    return launched, liquidated


def _fund_years(year: _Year) -> Block:
    """Each fund's variables in the last month of the year in which it has a return."""
    values, reported = year.variables()
    last = 11 - reported[:, ::-1].argmax(axis=1)
    return {"values": values[:, np.arange(len(last)), last], "reported": reported.max(axis=1)}


def _fit(years: list[Block], later: Array, liquidated: Array, terms: int) -> Block:
    heard = np.isfinite(later).any(axis=1)
    outcomes, regressors = [np.empty(0, dtype=bool)], [np.empty((terms, 0))]
    for year in reversed(years):
        usable = year["reported"] & np.isfinite(year["values"]).all(axis=0)
        outcomes.append((liquidated & ~heard)[usable])
        regressors.append(year["values"][:, usable])
        heard |= year["reported"]
    ended = np.concatenate(outcomes)
    fit = fit_logit(ended, np.hstack(regressors))
    found = (fit.coefficients, fit.errors, fit.log_likelihood, fit.pseudo_r_squared)
    block: dict[str, Any] = dict(zip(_FIT, (*found, len(ended), ended.sum()), strict=True))
    return block | {"status": np.array(fit.status, np.int8)}


def _predict(
    year: _Year, months: Array, present: Array, fits: list[Block], sectors: Array | None
) -> Block:
    from scipy.special import expit

    out = {name: np.stack([fit[name] for fit in fits], axis=-1) for name in _FIT}
    values = out["characteristics"] = np.where(present, year.variables()[0][..., months], np.nan)
    b, lacking = out["coefficient"], np.isnan(values)
    probability = expit(b[0] + (b[1:, None] * values).cumsum(axis=0)[-1])
    short = lacking[[name.startswith("return") for name in year.names]].any(axis=0)
    out["status"] = np.select(
        [~present, short, lacking.any(axis=0)],
        [Status.ABSENT, Status.TOO_FEW_OBSERVATIONS, Status.MISSING_INPUT],
        np.array([fit["status"] for fit in fits]),
    )
    counted = np.isfinite(probability)
    if sectors is not None:
        out["sector_probability"] = sector_means(probability, counted, sectors)
    return out | {
        "liquidation_probability": probability,
        "mean_probability": weighted_mean(probability, counted),
        "median_probability": median(probability),
        "funds": counted.sum(axis=0),
    }
