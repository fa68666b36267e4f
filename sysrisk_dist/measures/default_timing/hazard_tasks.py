"""The outputs of `hazard`, in groups, and the task that fills each group."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sysrisk_dist.graph.plan import Block, Output, blank, status
from sysrisk_dist.graph.streams import stream
from sysrisk_dist.kernels import Array
from sysrisk_dist.measures.default_timing.covariates import sample_of
from sysrisk_dist.measures.default_timing.events import (
    PROBABILITIES,
    RATE,
    VALUE,
    estimate,
)
from sysrisk_dist.measures.default_timing.risk import (
    AT_LEVEL,
    BY_COUNT,
    TIME,
    Question,
    count_statistics,
    forecast_status,
)
from sysrisk_dist.models.default_timing import tails, thinning
from sysrisk_dist.models.default_timing.hazard import (
    HazardFit,
    Outlook,
    Sample,
    fit_hazard,
    outlook,
    simulate,
)
from sysrisk_dist.models.default_timing.history import YEAR
from sysrisk_dist.models.default_timing.intensity import Intensity, bayes_factors
from sysrisk_dist.models.default_timing.time_change import BIN_SIZES, time_change_tests
from sysrisk_dist.status import Status

DEFAULTERS = ("financial", "industrial")
FALSE_ALARMS = np.arange(101) / 100
_TERM, _PAIR = ("time", "term"), ("time", "covariate", "other_covariate")

INTENSITY = {
    **estimate(_TERM, "beta", "coefficient of the log baseline"),
    **estimate(TIME, "kappa", "decay rate of the spillover", "1/year"),
    **estimate(TIME, "gamma", "least jump at a default", "1/year"),
    **estimate(TIME, "delta", "jump per unit of log volume", "1/year"),
    "log_likelihood": Output(TIME, "log-likelihood of the default times"),
    "bayes_factor": Output(("time", "dropped"), "twice the log-likelihood lost without it"),
    "branching_ratio": Output(TIME, "defaults caused directly by one; explosive from 1"),
    "baseline": Output(TIME, "baseline intensity for the coming month", "1/year"),
    "spillover": Output(TIME, "spillover intensity", "1/year"),
    "events": Output(TIME, "defaults in the sample"),
    "months": Output(TIME, "months in the sample"),
    "spread_days": Output(TIME, "days between possible default dates", "day"),
    "agreeing_starts": Output(TIME, "starts that reached the best optimum"),
    "status": status(*TIME, of="the intensity"),
}
THINNING = {
    **estimate(_TERM, "probit", "coefficient of the probability that a default is financial"),
    "probit_bayes_factor": Output(_TERM, "twice the log-likelihood lost without the term"),
    "probit_lr": Output(TIME, "likelihood ratio against a constant probability"),
    **estimate(TIME, "auc", "area under the fitted power curve"),
    "probit_status": status(*TIME, of="the probit"),
}
AUTOREGRESSION = {
    "var_intercept": Output(_PAIR[:2], "intercept of the covariates' VAR(1)", "as given"),
    "var_slope": Output(_PAIR, "slope on the other covariate's last value", "as given"),
    "var_covariance": Output(_PAIR, "covariance of the VAR(1)'s errors", "as given"),
}
PARETO = {
    **estimate(TIME, "pareto_shape", "shape of the volumes' distribution"),
    **estimate(TIME, "pareto_scale", "scale of the volumes' distribution", "millions"),
}
BY_VALUE = {
    **estimate(AT_LEVEL, "value_at_risk_by_value", "value at risk of defaulted debt", VALUE),
    **estimate(AT_LEVEL, "expected_shortfall_by_value", "shortfall of defaulted debt", VALUE),
    "distribution_by_value": Output(
        ("time", "horizon", "probability"), "quantile of defaulted financial debt", VALUE
    ),
}
IMPACT = estimate(
    ("time", "defaulter", "horizon", "level"), "impact", "rise in value at risk at a default", RATE
)
_SHOCKED = ("time", "scenario", "horizon", "level")
SCENARIOS = {
    **estimate(_SHOCKED, "scenario_value_at_risk", "value at risk after the shock", RATE),
    **estimate(_SHOCKED, "scenario_impact", "rise in value at risk at the shock", RATE),
}
_BINS = {
    "bins": "bins of changed time",
    "dispersion": "Fisher's dispersion statistic",
    "dispersion_p": "p-value of the dispersion",
    "tail_mean": "mean of the upper quartile of counts",
    "tail_mean_expected": "that mean for Poisson counts",
    "tail_mean_p": "simulated p-value of that mean",
    "tail_median": "median of the upper quartile of counts",
    "tail_median_expected": "that median for Poisson counts",
    "tail_median_p": "simulated p-value of that median",
    "autocorrelation": "slope of a bin's count on the last",
    "autocorrelation_t": "t statistic of that slope",
    "autocorrelation_intercept": "intercept of that regression",
    "autocorrelation_intercept_t": "t statistic of the intercept being the bin size",
}


def _of_last_fit(dims: tuple[str, ...], about: str, units: str = "1") -> Output:
    return Output(dims, about, units, in_sample=True)


DIAGNOSTICS = {
    **{name: _of_last_fit(("bin_size",), about) for name, about in _BINS.items()},
    "tail_mean_joint_p": _of_last_fit((), "p-value of the tails' means over all bin sizes"),
    "tail_median_joint_p": _of_last_fit((), "p-value of the tails' medians over all bin sizes"),
    "tail_p_se": _of_last_fit((), "largest Monte Carlo standard error of the tails' p-values"),
    "observed": _of_last_fit(("month",), "defaults in the month", "defaults"),
    "fitted_baseline": _of_last_fit(("month",), "baseline intensity", "1/year"),
    "fitted_spillover": _of_last_fit(("month",), "mean spillover intensity", "1/year"),
}
POWER = {
    "fitted_share": _of_last_fit(("month",), "probability that the next default is financial"),
    "power_curve": _of_last_fit(("false_alarms",), "share of financial defaults caught, ahead"),
    "auc_ahead": _of_last_fit((), "area under the power curve of yearly refits"),
    "auc_ahead_se": _of_last_fit((), "standard error of that area"),
}
_FITTED = INTENSITY | THINNING | AUTOREGRESSION | PARETO
OUTPUTS = _FITTED | BY_COUNT | BY_VALUE | IMPACT | SCENARIOS | DIAGNOSTICS | POWER


def fit_block(data: dict[str, Any], starts: int, defaulters: tuple[str, ...]) -> Block:
    """Fit one window. Beside its outputs, the block holds an `Outlook` for each simulation."""
    count = len(data["series"])
    sizes = {"term": count + 2, "dropped": count + 3, "covariate": count, "other_covariate": count}
    out = blank(_FITTED, time=1, **sizes)
    sample = sample_of(**data)
    if isinstance(sample, Status):
        return out | dict.fromkeys(("status", "probit_status", "ready"), np.array(sample))
    fit = fit_hazard(sample, starts)
    history = sample.history
    out |= {f"var_{name}": values for name, values in vars(fit.autoregression).items()}
    out |= dict(zip(PARETO, fit.pareto[[0, 2, 1, 3]], strict=True))
    out["events"][0], out["months"][0] = history.inside.sum(), len(history.edges) - 1
    out["spread_days"][0] = round(history.spread * YEAR, 5)
    out["status"][0], out["ready"] = fit.intensity.status, np.array(fit.status)
    if fit.intensity.status.has_value:
        _describe_intensity(out, sample, fit)
    if fit.probit is not None:
        _describe_probit(out, sample, fit.probit)
    if not fit.status.has_value:
        return out
    outlooks = {"today": outlook(sample, fit)}
    for defaulter in defaulters:
        enlarged = replace(sample, history=history.with_default(defaulter == "financial"))
        refit = fit_hazard(enlarged, fit.intensity.theta)
        if refit.status.has_value:
            outlooks[defaulter] = outlook(enlarged, refit)
    return out | {f"{case}.{k}": x for case, one in outlooks.items() for k, x in vars(one).items()}


def _describe_intensity(out: Block, sample: Sample, fit: HazardFit) -> None:
    intensity, history = fit.intensity, sample.using(sample.in_baseline)
    for suffix, values in (("", intensity.theta), ("_se", intensity.errors)):
        out[f"beta{suffix}"][0, np.r_[True, sample.in_baseline, False]] = values[:-3]
        for name, value in zip(("kappa", "gamma", "delta"), values[-3:], strict=True):
            out[f"{name}{suffix}"][0] = value
    out["bayes_factor"][0, np.r_[[True] * 3, sample.in_baseline]] = bayes_factors(
        history, intensity
    )
    coming = sample.series[np.arange(len(sample.lags)), -1 - sample.lags]
    out["baseline"][0] = intensity.baseline(coming[sample.in_baseline])
    out["spillover"] = intensity.spillover(history, history.edges[-1:])[0]
    out["branching_ratio"][0] = intensity.branching_ratio(history)
    out["log_likelihood"][0] = intensity.log_likelihood
    out["agreeing_starts"][0] = intensity.agreeing


def _describe_probit(out: Block, sample: Sample, probit: thinning.Probit) -> None:
    out["probit_status"][0] = probit.status
    if probit.status != Status.OK:
        return
    design, financial = sample.probit_data()
    terms = np.flatnonzero(np.r_[True, sample.in_thinning, True])
    out["probit"][0, terms], out["probit_se"][0, terms] = probit.beta, probit.errors

    def lost(kept: Array) -> float:
        return 2.0 * (probit.log_likelihood - thinning.fit_probit(kept, financial).log_likelihood)

    for row in range(1, len(design)):
        out["probit_bayes_factor"][0, terms[row]] = lost(np.delete(design, row, axis=0))
    out["probit_lr"][0] = lost(design[:1])
    out["auc"][0], out["auc_se"][0] = thinning.area_under_curve(probit.beta @ design, financial)


def _paths(fit: Block, case: str, question: Question, shocks: Array | None = None) -> tails.Paths:
    """Every case of a date draws the same numbers."""
    fields = {k.partition(".")[2]: x for k, x in fit.items() if k.startswith(f"{case}.")}
    if not fields:
        unknown = np.full((3, len(question.horizons), tails.SECTIONS), np.nan)
        return tails.Paths(Status(int(fit["ready"])), unknown)
    start = Outlook(**fields) if shocks is None else Outlook(**fields).shocked(shocks)
    return simulate(start, question.horizons, question.paths, question.random("hazard"))


def _impact(name: str, before: Array, after: Array, question: Question) -> Block:
    """Both sides are cut into the same sections, so the error is that of the difference."""

    def rise(both: Array) -> Array:
        low, high = tails.value_at_risk(both, question.levels)
        return (high - low) / question.divisors[RATE]

    return tails.with_error(name, rise, np.array(np.broadcast_arrays(before, after)))


def forecast_block(fit: Block, question: Question, defaulters: tuple[str, ...]) -> Block:
    paths = _paths(fit, "today", question)
    economy, financial, volume = paths.totals
    out = count_statistics(economy, financial, question)
    out["forecast_status"] = forecast_status(paths, question)
    shape, levels = fit["pareto_shape"].item(), question.levels
    volume = volume / question.divisors[VALUE] if shape > 0.0 else volume * np.nan
    at_risk = partial(tails.value_at_risk, levels=levels)
    out |= tails.with_error("value_at_risk_by_value", at_risk, volume)
    out["distribution_by_value"] = tails.value_at_risk(volume, PROBABILITIES)
    # From a shape of 1 the volumes have no mean, and a simulated one would be noise.
    shortfall = partial(tails.expected_shortfall, levels=levels)
    finite = volume if shape < 1.0 else volume * np.nan
    out |= tails.with_error("expected_shortfall_by_value", shortfall, finite)
    impacts = []
    for defaulter in defaulters:
        after = _paths(fit, defaulter, question)
        known = after.totals[1] if after.totals.shape == paths.totals.shape else np.array(np.nan)
        impacts.append(_impact("impact", financial, known, question))
    return out | {name: np.array([one[name] for one in impacts]) for name in IMPACT}


def scenario_block(fit: Block, question: Question, shocks: Array) -> Block:
    before, found = _paths(fit, "today", question).totals[1], []
    at_risk = partial(tails.value_at_risk, levels=question.levels)
    for shock in shocks:
        after = _paths(fit, "today", question, shock).totals[1]
        found.append(
            tails.with_error("scenario_value_at_risk", at_risk, after / question.divisors[RATE])
            | _impact("scenario_impact", before, after, question)
        )
    return {name: np.array([one[name] for one in found]) for name in SCENARIOS}


def diagnostics_block(data: dict[str, Any], fit: Block, draws: int, seed: int) -> Block:
    """The last fit over its own sample, and its tests."""
    sizes = {"bin_size": len(BIN_SIZES), "false_alarms": len(FALSE_ALARMS)}
    out = blank(DIAGNOSTICS | POWER, month=len(data["months"]), **sizes)
    sample = sample_of(**data)
    if isinstance(sample, Status) or np.isnan(fit["kappa"]).any():
        return out
    history = sample.using(sample.in_baseline)
    beta = fit["beta"][0, np.r_[True, sample.in_baseline, False]]
    theta = np.concatenate([beta, fit["kappa"], fit["gamma"], fit["delta"]])
    intensity = Intensity(Status.OK, theta, theta * np.nan)
    lengths, times = np.diff(history.edges), history.times[history.inside]
    months = slice(-len(lengths), None)
    out["observed"][months] = np.bincount(history.month_of(times), minlength=len(lengths))
    out["fitted_baseline"][months] = intensity.baseline(history.covariates)
    out["fitted_spillover"][months] = (
        np.diff(intensity.spillover(history, history.edges)[1]) / lengths
    )

    random = stream(seed, "hazard time change", data["months"][-1])
    spread = history.spread_out(random)
    changed = intensity.compensator(spread, np.append(spread.times[spread.inside], spread.end))
    rows, joint = time_change_tests(np.maximum(changed[:-1], 0.0), changed[-1], draws, random)
    for k, row in enumerate(rows):
        for name, value in row.items():
            out[name][k] = value
    out |= {name: np.array(p) for name, p in (joint | {"tail_p_se": 0.5 / draws**0.5}).items()}

    if np.isfinite(fit["auc"]).all():
        from scipy.special import ndtr

        slopes = fit["probit"][0, np.r_[True, sample.in_thinning, True]]
        at_ends = thinning.regressors(sample.using(sample.in_thinning), history.edges[1:])
        out["fitted_share"][months] = ndtr(slopes @ at_ends)
        design, financial = sample.probit_data()
        scores = thinning.scores_ahead(design, financial, times)
        scored = scores[np.isfinite(scores)], financial[np.isfinite(scores)]
        out["auc_ahead"][...], out["auc_ahead_se"][...] = thinning.area_under_curve(*scored)
        if np.isfinite(out["auc_ahead"]):
            out["power_curve"] = thinning.power_curve(*scored, FALSE_ALARMS)
    return out
