"""What `frailty` returns, and the tables of its summary."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dist.errors import listing
from sysrisk_dist.graph.plan import Output, status
from sysrisk_dist.status import Status

POOR_SHARE, POOR_DRAWS = 0.1, 30.0  # Effective draws: as a share of all, and as a number.
TRENDING = 0.98  # First autocorrelation.

_SECTOR, _FACTOR, _SD = ("sector", "time"), ("factor", "time"), "standard deviations"
_DATED = {
    "factor_mean": Output(_FACTOR, "mean of the factor given the data", _SD),
    "factor_lower": Output(_FACTOR, "lower edge of the factor's 95% band", _SD),
    "factor_upper": Output(_FACTOR, "upper edge of the factor's 95% band", _SD),
    "default_probability": Output(("cohort", "time"), "probability of default within the period"),
    "failure_rate": Output(_SECTOR, "expected share of the sector that fails within the period"),
    "failure_probability": Output(
        ("sector", "failures", "time"), "probability of so many failures or more within the period"
    ),
    "bsi": Output(_SECTOR, "expected failures in a year, given at least one", "firms"),
    "sri": Output(_SECTOR, "systematic credit risk indicator"),
    "bubble": Output(_SECTOR, "credit risk bubble indicator", _SD),
    "bubble_signed": Output(_SECTOR, "credit risk beyond what the macro factors imply", _SD),
}
PROJECTED = ("default_probability", "failure_rate", "failure_probability")


def _projected(prefix: str, names: tuple[str, ...], *lead: str) -> dict[str, Output]:
    return {
        f"{prefix}_{name}": Output(
            (*lead, *_DATED[name].dims[:-1], "horizon"),
            f"{prefix}: {_DATED[name].long_name}",
            _DATED[name].units,
        )
        for name in names
    }


WHOLE = {
    "log_likelihood": Output((), "simulated log-likelihood, with all constants"),
    "log_likelihood_se": Output((), "Monte Carlo standard error of the log-likelihood"),
    "effective_draws": Output((), "effective sample size of the importance weights", "draws"),
    "poor_weights": Output((), "1 if the effective sample size is too small, else 0"),
    "status": status(),
    "estimate": Output(("parameter",), "estimate", "as the series"),
    "estimate_se": Output(("parameter",), "standard error of the estimate", "as the series"),
    "intercept": Output(("observed",), "fixed effect", "as the series"),
    "loading": Output(("observed", "factor"), "factor loading", "as the series"),
    "loading_se": Output(("observed", "factor"), "standard error of the loading", "as the series"),
    "autocorrelation": Output(("observed",), "first autocorrelation of a macro series"),
    "series_status": status("observed", of="the series"),
    "variance_share": Output(("sector", "driver"), "share of the log-odds' variance"),
    **{name: dataclasses.replace(output, in_sample=True) for name, output in _DATED.items()},
    "default_probability_se": Output(
        ("cohort", "time"), "Monte Carlo standard error of the default probability", in_sample=True
    ),
    **_projected("forecast", ("factor_mean", "factor_lower", "factor_upper", *PROJECTED)),
}
STARTS = {"start_log_likelihood": Output(("start",), "Laplace log-likelihood that a start reached")}
REALTIME = {
    **{
        f"real_time_{name}": dataclasses.replace(output, long_name=f"real time: {output.long_name}")
        for name, output in _DATED.items()
    },
    "real_time_forecast": Output(_SECTOR, "real time: failure rate expected for the next period"),
    "real_time_effective_draws": Output(("time",), "real time: effective sample size", "draws"),
    "real_time_poor_weights": Output(("time",), "real time: 1 if that size is too small, else 0"),
    "real_time_status": status("time", of="the fit on the data so far"),
}
REPLICATED = {
    "bootstrap_estimate": Output(("replication", "parameter"), "estimate", "as the series"),
    "bootstrap_status": status("replication"),
}
BOOTSTRAP = {"bootstrap_se": Output(("parameter",), "bootstrap standard error", "as the series")}
SCENARIOS = _projected("scenario", PROJECTED, "scenario")
OUTPUTS = WHOLE | STARTS | REALTIME | REPLICATED | BOOTSTRAP | SCENARIOS


def _warnings(result: xr.Dataset) -> list[str]:
    def named(condition: xr.DataArray) -> str:
        return listing(result[condition.dims[0]].to_numpy()[condition.to_numpy()])

    found, fitted = [], Status(int(result["status"])).has_value
    if not fitted:
        why = Status(int(result["status"])).name.lower().replace("_", " ")
        found.append(f"No fit ({why}). Try fewer factors, fewer loadings_by or more starts.")
    if result["poor_weights"] == 1:
        found.append(
            f"The importance weights are poor: {float(result['effective_draws']):.0f} effective "
            "draws. Raise measures.frailty.draws."
        )
    if "real_time_poor_weights" in result and (
        poor := (result["real_time_poor_weights"] == 1).sum()
    ):
        found.append(f"The importance weights are poor in {int(poor)} windows. Raise the draws.")
    if names := named(result["autocorrelation"] > TRENDING):
        found.append(f"{names} may trend, and the factors do not. Set measures.frailty.transform.")
    codes = result["series_status"]
    if names := named(codes == Status.DEGENERATE):
        found.append(
            f"Left out {names}: constant, or of a level with no default or no survivor, whose "
            "effect is not identified. Merge such a level with a neighbour."
        )
    if names := named(codes.isin([Status.ABSENT, Status.TOO_FEW_OBSERVATIONS])):
        found.append(f"Left out {names}: too few values in these periods.")
    if names := named(result["estimate"].notnull() & result["estimate_se"].isnull()):
        found.append(
            f"At a bound, or not identified by these data: {names}. Try fewer "
            "macro_factors, industry_factors or loadings_by."
        )
    heights = result["start_log_likelihood"].to_numpy()
    if fitted and len(heights) > 1 and (heights > np.nanmax(heights) - 0.1).sum() < 2:
        found.append("Only one start reached the best likelihood. Raise measures.frailty.starts.")
    return found


def tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    fit = ["log_likelihood", "log_likelihood_se", "effective_draws"]
    found = {"the fit": pd.DataFrame([{name: float(result[name]) for name in fit}])}
    if "variance_share" in result:
        shares = result["variance_share"].to_pandas()
        found["variance shares"] = pd.DataFrame(shares).rename_axis(columns=None).reset_index()
    if warnings := _warnings(result):
        found["warnings"] = pd.DataFrame({"warning": warnings})
    return found
