"""Chiu, Peña and Wang's structural model: a GARCH factor, and jumps that hit a whole sector.

Equity is a call on assets. Its prices give each firm's assets and their dynamics, and simulated
paths give the sector's distance to default (DD), number of defaults (NoD) and price of insurance
over assets (PIR). The benchmark is the same model without jumps, estimated again.
"""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from sysrisk_dist.graph.plan import Block, Output, Piece, Plan, blank, status
from sysrisk_dist.graph.streams import replication_blocks, stream
from sysrisk_dist.graph.windows import COVERAGE, Windows
from sysrisk_dist.kernels import Array
from sysrisk_dist.measures.options import Rolling, schedule
from sysrisk_dist.measures.registry import measure, require
from sysrisk_dist.measures.system import log_returns, previous
from sysrisk_dist.models.common_jumps import fit_jumps
from sysrisk_dist.models.heston_nandi import Factor, fit_factor
from sysrisk_dist.models.joint_dcc import fit_joint_dcc, standardise
from sysrisk_dist.models.jump_assets import AssetFit, Firm, Jumps, Market, fit_assets
from sysrisk_dist.models.sector_defaults import Sector, Streams, indicators, simulate
from sysrisk_dist.panel.variables import FIRM
from sysrisk_dist.status import Status

_DAYS_PER_YEAR = 252
_PATHS_PER_STREAM = 10_000
_SECTOR, _TIME = ("sector", "time"), ("time",)
_MODELS = {"": "", "_benchmark": ", without jumps"}
_PER_FIRM = {"dd": "firm_dd", "nod": "firm_pd", "pir": "firm_pir"}
_SPLIT_DEBT = ("short_term_debt", "long_term_debt")


def _both(dims: tuple[str, ...], name: str, text: str, units: str = "1") -> dict[str, Output]:
    return {name + model: Output(dims, text + words, units) for model, words in _MODELS.items()}


def _simulated(dims: tuple[str, ...], name: str, text: str) -> dict[str, Output]:
    values = _both(dims, name, text)
    return values | {
        f"{key}_se": Output(dims, f"Monte Carlo standard error of {key}") for key in values
    }


_SECTORS = {
    **_simulated(_SECTOR, "dd", "distance to default, weighted by assets"),
    **_simulated(_SECTOR, "nod", "expected number of defaults"),
    **_simulated(_SECTOR, "pir", "price of insuring the debt, over assets"),
    "firms": Output(_SECTOR, "firms in the sector's figures"),
    "jump_intensity": Output(_SECTOR, "intensity of common jumps, lambda", "1/day"),
    "jump_objective": Output(_SECTOR, "root mean squared error of co-skewness and kurtosis"),
    **_both(_SECTOR, "dcc_a", "DCC weight of the last shock"),
    **_both(_SECTOR, "dcc_b", "DCC weight of the last correlation"),
    **_both(_SECTOR, "correlation", "next day's mean correlation of the residuals"),
    "jump_status": status(*_SECTOR, of="the jumps' fit"),
    "status": status(*_SECTOR, of="the sector's figures"),
}
_FIRMS = {
    **_simulated(FIRM, "firm_dd", "distance to default"),
    **_simulated(FIRM, "firm_pd", "probability of default within the horizon"),
    **_simulated(FIRM, "firm_pir", "price of insuring the debt, over assets"),
    **_both(FIRM, "assets", "market value of assets", "currency"),
    **_both(FIRM, "mu", "drift of log assets", "1/day"),
    **_both(FIRM, "delta", "exposure of assets to the factor"),
    **_both(FIRM, "xi", "variance of the individual factor", "1/day"),
    **_both(FIRM, "log_likelihood", "log-likelihood of equity"),
    "jump_mean": Output(FIRM, "mean of a jump, a"),
    "jump_volatility": Output(FIRM, "standard deviation of a jump, b"),
    "debt": Output(FIRM, "default point", "currency"),
    "debt_is_liabilities": Output(FIRM, "1: liabilities; 0: short-term plus half long-term debt"),
    "size_rank": Output(FIRM, "rank by size among the sector's eligible firms"),
    "firm_status": status(*FIRM, of="the firm's two fits"),
}
_FACTOR = {
    "factor_premium": Output(_TIME, "the factor's excess return per unit of variance"),
    **{
        f"factor_{name}": Output(_TIME, f"Heston-Nandi {name}")
        for name in ("omega", "alpha", "eta", "gamma")
    },
    "factor_log_likelihood": Output(_TIME, "log-likelihood of the factor"),
    "factor_status": status(*_TIME, of="the factor's fit"),
}
OUTPUTS = _SECTORS | _FIRMS | _FACTOR


class MertonJumpsOptions(Rolling):
    firms: int = Field(default=10, ge=2, le=50)
    """How many of each sector's largest firms to take."""
    horizon: int = Field(default=126, ge=1, le=1000)
    """Days that are simulated."""
    maturity_days: int = Field(default=252, ge=1, le=2520)
    """Days until the debt is due, in the price of equity."""
    paths: int = Field(default=10_000, ge=100, le=1_000_000)
    """Simulated paths per sector and date."""
    jumps: Literal["equity", "assets"] = "equity"
    """Fit the jumps to share returns, as the paper does, or to the benchmark's asset residuals."""


def _tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    shown = ["firms", *(name + model for name in _PER_FIRM for model in _MODELS)]
    latest = result[shown].isel(time=-1, drop=True).to_dataframe().reset_index()
    sectors = result["institution_sector"].to_numpy()

    def average(values: xr.DataArray) -> pd.Series:
        by_date = pd.DataFrame(values.transpose(*FIRM).to_numpy()).groupby(sectors).mean()
        return by_date.mean(axis=1).reindex(result.indexes["sector"])

    names = ["jump_mean", "jump_volatility"]
    names += [name + model for name in ("delta", "xi") for model in _MODELS]
    means = pd.DataFrame({name: average(result[name]) for name in names})
    means.insert(0, "jump_intensity", result["jump_intensity"].to_pandas().mean(axis=1))
    tables = {
        f"sectors on {str(result['time'].to_numpy()[-1])[:10]}": latest,
        "daily parameters, averaged over firms and dates": means.reset_index(),
    }
    intensity = result["jump_intensity"].sel(sector=result["institution_sector"])
    variance = intensity * (result["jump_mean"] ** 2 + result["jump_volatility"] ** 2)
    ratio = variance / result["xi_benchmark"]
    shares = average((ratio > 2.0).where(ratio.notnull()))
    if (shares > 0.0).any():
        title = "warning: jumps with over twice the assets' whole residual variance (see `jumps`)"
        tables[title] = shares.rename("share of fits").reset_index()
    return tables


@measure(
    MertonJumpsOptions,
    title="Structural model with correlated jumps",
    reference="Chiu, Peña and Wang, Measuring Systemic Risk: Common Factor Exposures and Tail "
    "Dependence Effects",
    needs=("returns", "market_returns", "market_cap", "risk_free"),
    outputs=OUTPUTS,
    headline=("nod", "pir"),
    automatic=False,
    tables=_tables,
)
def merton_jumps(panel: xr.Dataset, options: MertonJumpsOptions) -> Plan:
    """Each sector's distance to default, defaults and insurance price, with jumps and without."""
    split = all(name in panel for name in _SPLIT_DEBT)
    if not split:
        require("merton_jumps", panel, "liabilities")
    dates = schedule("merton_jumps", panel, options, shortest=60)
    coords = dates.coords()
    labels = coords.pop("sector", (None, np.full(len(dates.firms), "all", dtype=object)))[1]
    members = {name: np.flatnonzero(labels == name) for name in dict.fromkeys(labels)}
    coords["sector"] = np.array(list(members), dtype=object)
    coords["institution_sector"] = ("institution", labels)
    plan = Plan(OUTPUTS, coords)
    plan.notes.append(
        "Debt is short-term plus half of long-term debt, or else liabilities: see "
        "debt_is_liabilities."
        if split
        else "Debt is total liabilities. For the paper's default point, add both "
        "data.short_term_debt and data.long_term_debt."
    )
    if "sector" not in panel.coords:
        plan.notes.append("No sectors are given (data.sectors): all firms form the sector 'all'.")
    optional = ["liabilities", "book_assets", *(_SPLIT_DEBT if split else ())]
    names = ["returns", "market_cap", "present", *(name for name in optional if name in panel)]
    per_firm = 2e-4 * options.window + 1.5e-8 * options.paths * options.horizon
    costs = {name: per_firm * min(len(rows), options.firms) for name, rows in members.items()}
    for span in dates.spans(max(costs.values()), before=1):
        arguments = {name: span.history(name) for name in ("market_returns", "risk_free")}
        factor = plan.add(
            _factor,
            {"windows": span.windows, **arguments},
            region=span.region,
            writes=_FACTOR,
            seconds=0.02 * len(span.windows),
        )
        blocks = []
        for sector, rows in members.items():
            index: dict[str, slice | Array] = {"time": span.rows, "institution": rows}
            firms = tuple(dates.firms[i] for i in rows)
            inputs = {
                "sector": sector,
                "windows": dataclasses.replace(span.windows, firms=firms),
                "data": {name: Piece(panel.variables[name], index) for name in names},
                "factor": factor,
                # The dates are in `windows`; without them, a longer run reuses these blocks.
                "options": options.model_copy(update={"start": None, "end": None}),
            }
            seconds, about = costs[sector] * len(span.windows), f"sector {sector}"
            blocks.append(
                plan.add(_sector, inputs, region=span.region, seconds=seconds, about=about)
            )
        # A sector's firms need not be neighbours in the panel, so one task puts them in order.
        parts = {"blocks": blocks, "order": np.argsort(np.concatenate(list(members.values())))}
        plan.add(_gather, parts, region=span.region, writes=_SECTORS | _FIRMS, seconds=1e-3)
    return plan


def _factor(windows: Windows, market_returns: Array, risk_free: Array) -> Block:
    """Fit the factor once per window, for all sectors."""
    out, returns = blank(_FACTOR, time=len(windows)), log_returns(market_returns)
    out["rate"] = np.full(len(windows), np.nan)
    out["excess"] = np.full((len(windows), windows.length), np.nan)
    out["variances"] = np.full((len(windows), windows.length + 1), np.nan)
    covered = windows.covered(np.isfinite(returns))
    for t, days in enumerate(windows):
        if not covered[t] or np.isnan(risk_free[days]).all():
            code = Status.MISSING_INPUT if covered[t] else Status.TOO_FEW_OBSERVATIONS
            out["factor_status"][t] = code
            continue
        out["rate"][t] = np.nanmean(risk_free[days]) / _DAYS_PER_YEAR
        out["excess"][t] = returns[days] - out["rate"][t]
        fit = fit_factor(out["excess"][t])
        out["factor_status"][t], out["variances"][t] = fit.status, fit.variances
        out["factor_log_likelihood"][t] = fit.log_likelihood
        for name, value in dataclasses.asdict(fit.factor).items():
            out[f"factor_{name}"][t] = value
    return out


def _sector(
    sector: str,
    windows: Windows,
    data: dict[str, Array],
    factor: Block,
    options: MertonJumpsOptions,
) -> Block:
    block = blank(_SECTORS | _FIRMS, sector=1, institution=len(windows.firms), time=len(windows))
    returns, present = log_returns(data["returns"]), data.pop("present")
    # A return after a day without a price spans both days, and the model's step is one.
    gap = np.isnan(previous(returns)) & (previous(previous(present)) == 1.0)
    data["returns"] = np.where(gap, np.nan, returns)
    # Each window needs the close before it, which the panel's first row lacks.
    data = {name: np.insert(values, 0, np.nan, axis=1) for name, values in data.items()}
    for t, days in enumerate(windows):
        out = {name: values[:, t] for name, values in block.items()}
        closes = {name: values[:, days.start : days.stop + 1] for name, values in data.items()}
        listed = np.asarray(present[:, days].all(axis=1))
        firms = _sample(out, closes, listed, windows.firms, options.firms)
        out["firms"][0] = 0
        if not (code := Status(factor["factor_status"][t])).has_value:
            out["status"][0] = out["jump_status"][0] = out["firm_status"][list(firms)] = code
            continue
        fitted = Factor(*(factor[f"factor_{f.name}"][t] for f in dataclasses.fields(Factor)))
        market = Market(fitted, factor["rate"][t], factor["excess"][t], factor["variances"][t])
        rows, fits = _estimate(out, firms, market, options)
        if rows:
            labels = [windows.firms[i] for i in rows]
            streams = _streams(options, windows.dates[t], sector, labels)
            _simulate(out, rows, fits, market, streams, options.horizon)
    return block


def _sample(
    out: Block, closes: dict[str, Array], listed: Array, labels: Sequence[str], most: int
) -> dict[int, Firm]:
    """The largest firms at the window's start, among those listed throughout (section 4.1)."""
    returns, equity = closes["returns"][:, 1:], closes["market_cap"]
    unknown = np.full_like(equity, np.nan)

    def covered(values: Array) -> Array:
        return np.isfinite(values).mean(axis=1) >= COVERAGE - 1e-9

    def usable(debt: Array) -> Array:
        return covered(returns + (equity + debt)[:, :-1]) & np.isfinite((equity + debt)[:, -1])

    split = closes.get("short_term_debt", unknown) + 0.5 * closes.get("long_term_debt", unknown)
    split = np.where(split > 0.0, split, np.nan)
    is_split = usable(split)
    debt = np.where(is_split[:, None], split, closes.get("liabilities", unknown))
    out["firm_status"][:] = np.select(
        [~listed, ~covered(returns), ~usable(debt)],
        [Status.ABSENT, Status.TOO_FEW_OBSERVATIONS, Status.MISSING_INPUT],
    )
    sizes = closes.get("book_assets", unknown)
    for stand_in in (closes.get("liabilities", unknown) + equity, debt + equity):
        sizes = np.where(np.isnan(sizes), stand_in, sizes)
    first = sizes[np.arange(len(sizes)), np.isfinite(sizes).argmax(axis=1)]
    eligible = np.flatnonzero(out["firm_status"] == Status.OK).tolist()
    ranked = sorted(eligible, key=lambda i: (-first[i], labels[i]))
    out["size_rank"][ranked] = np.arange(len(ranked)) + 1
    out["firm_status"][ranked[most:]] = Status.NOT_SELECTED
    rows = ranked[:most]
    out["debt"][rows], out["debt_is_liabilities"][rows] = debt[rows, -1], ~is_split[rows]
    return {i: Firm(returns[i], equity[i], debt[i]) for i in rows}


def _estimate(
    out: Block, firms: dict[int, Firm], market: Market, options: MertonJumpsOptions
) -> tuple[list[int], list[list[AssetFit]]]:
    """Return the firms that both models fit, so that the two compare, and each model's fits."""
    plain = {
        i: fit_assets(firm, market, Jumps(), options.maturity_days) for i, firm in firms.items()
    }
    out["firm_status"][list(plain)] = [fit.status for fit in plain.values()]
    rows = [i for i, fit in plain.items() if fit.status.has_value]
    series = [firms[i].returns if options.jumps == "equity" else plain[i].residuals for i in rows]
    jumps = fit_jumps(np.reshape(series, (len(rows), len(market.excess))))
    out["jump_status"][0] = jumps.status
    if not jumps.status.has_value:
        out["status"][0] = out["firm_status"][rows] = jumps.status
        return [], []
    out["jump_intensity"][0], out["jump_objective"][0] = jumps.intensity, jumps.error
    out["jump_mean"][rows], out["jump_volatility"][rows] = jumps.means, jumps.volatilities
    full = {}
    for i, mean, volatility in zip(rows, jumps.means, jumps.volatilities, strict=True):
        own = Jumps(jumps.intensity, mean, volatility)
        full[i] = fit_assets(firms[i], market, own, options.maturity_days)
        if full[i].status != Status.OK:
            out["firm_status"][i] = full[i].status
    rows = [i for i in rows if full[i].status.has_value]
    if not rows:
        out["status"][0] = Status.NOT_CONVERGED
    return rows, [[fits[i] for i in rows] for fits in (full, plain)]


def _streams(
    options: MertonJumpsOptions, date: np.datetime64, sector: str, firms: list[str]
) -> list[tuple[int, Streams]]:
    """Blocks of paths and their random numbers. All sectors see the same paths of the factor."""
    blocks = []
    for block, paths in enumerate(replication_blocks(options.paths, _PATHS_PER_STREAM)):
        draw = partial(stream, options.seed, "merton_jumps", date, block=block)
        own = [draw(f"firm {label}") for label in firms]
        blocks.append((paths, Streams(draw("factor"), draw(f"jumps {sector}"), own)))
    return blocks


def _simulate(
    out: Block,
    rows: list[int],
    fits: list[list[AssetFit]],
    market: Market,
    streams: list[tuple[int, Streams]],
    horizon: int,
) -> None:
    models = []
    for model, own in zip(_MODELS, fits, strict=True):
        for name in ("mu", "delta", "xi", "log_likelihood"):
            out[name + model][rows] = [getattr(fit, name) for fit in own]
        out[f"assets{model}"][rows] = out["debt"][rows] * np.exp([fit.cover for fit in own])
        dcc = fit_joint_dcc(standardise(np.array([fit.residuals for fit in own])))
        out["status"][0] = max(out["status"][0], dcc.status)
        if not dcc.status.has_value:
            out["firm_status"][rows] = dcc.status
            return
        models.append(Sector(own, dcc.forecast(horizon)))
        out[f"dcc_a{model}"][0], out[f"dcc_b{model}"][0] = dcc.a, dcc.b
        if len(rows) > 1:
            pairs = np.triu_indices(len(rows), 1)
            out[f"correlation{model}"][0] = models[-1].correlations[0][pairs].mean()
    blocks = [simulate(models, market, paths, random) for paths, random in streams]
    for model, paths in zip(_MODELS, zip(*blocks, strict=True), strict=True):
        found = indicators(paths, out[f"assets{model}"][rows], out["debt"][rows])
        for name, estimate in found.items():
            total, each = name + model, _PER_FIRM[name] + model
            out[total][0], out[f"{total}_se"][0] = estimate.sector, estimate.sector_se
            out[each][rows], out[f"{each}_se"][rows] = estimate.firms, estimate.firms_se
    out["firms"][0] = len(rows)
    out["status"][0] = max(out["status"][0], out["jump_status"][0], *out["firm_status"][rows])


def _gather(blocks: list[Block], order: Array) -> Block:
    joined = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return {name: values[order] if name in _FIRMS else values for name, values in joined.items()}
