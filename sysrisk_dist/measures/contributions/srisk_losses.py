"""The costly part of SRISK: one window's fits and LRMES, and their bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from sysrisk_dist.graph.streams import replication_blocks, stream
from sysrisk_dist.graph.windows import is_covered
from sysrisk_dist.kernels import Array
from sysrisk_dist.measures.contributions.srisk_outputs import GARCH
from sysrisk_dist.measures.flags import flagged, valued
from sysrisk_dist.measures.rolling import Figures
from sysrisk_dist.measures.rolling.replications import Draws
from sysrisk_dist.models.contributions import lrmes
from sysrisk_dist.models.dcc import PairFit, fit_system
from sysrisk_dist.models.evidence import stale
from sysrisk_dist.models.garch import GarchFit
from sysrisk_dist.models.refits import refit_system
from sysrisk_dist.status import Status

FEWEST_CRASHES, LARGEST_ERROR = 100.0, 0.05  # Beyond either, LRMES is imprecise.
_PATHS_PER_STREAM = 10_000
_MORE_BLOCKS = 50  # The most that a date adds to reach `min_crashes`.
_OF_FIT: dict[str, Callable[[PairFit], float]] = {
    **{f"garch_{name}": attrgetter(f"garch.{name}") for name in GARCH},
    **{name: attrgetter(f"garch.{name}") for name in ("log_likelihood", "volatility")},
    **{f"dcc_{name}": attrgetter(f"dcc.{name}") for name in "ab"},
    "beta": attrgetter("beta"),
    "correlation": lambda fit: fit.dcc.correlations[-1],
}


@dataclass(frozen=True)
class Crash:
    """The options that LRMES depends on. Jobs that differ in others share their fits."""

    seed: int
    horizon: int
    decline: float
    method: str
    paths: int
    min_crashes: int
    max_gain: float


def fitted(fits: list[PairFit], read: Callable[[PairFit], float]) -> Array:
    """One figure of each firm's fit; NaN where that failed."""
    return np.array([read(fit) if fit.status.has_value else np.nan for fit in fits])


def losses(logs: Array, market: Array, crash: Crash, date: np.datetime64, names: Array) -> Figures:
    if not is_covered(market):
        return {}
    if crash.method != "beta":
        lrmes.share_compilation()
    index, fits = fit_system(logs, market)
    codes = np.array([fit.status for fit in fits], np.int8)
    if not index.status.has_value:
        return {"fit_status": codes}
    found: dict[str, Any] = {name: fitted(fits, read) for name, read in _OF_FIT.items()}
    streams = partial(stream, crash.seed, "srisk", date)
    found |= _lrmes(index, dict(zip(names, fits, strict=True)), codes, streams, crash)
    noisy = (found.get("crash_paths", np.inf) < FEWEST_CRASHES) | (
        found["lrmes_se"] > LARGEST_ERROR
    )
    return found | {
        "market_volatility": index.volatility,
        "fit_status": flagged(codes, implausible=stale(logs) | stale(market), imprecise=noisy),
    }


def replicated_losses(
    logs: Array, market: Array, crash: Crash, date: np.datetime64, names: Array, draws: Draws
) -> Figures:
    """Firms x replications. Each takes a fifth of the paths: their error is the lesser one."""
    if not is_covered(market) or not (fits := fit_system(logs, market))[0].status.has_value:
        return {}
    crash, rows = replace(crash, paths=max(crash.paths // 5, 100)), len(market)
    spare, found = draws.random(date, "gaps"), np.full((len(logs), draws.count), np.nan)
    for k, days in enumerate(draws.path(date, rows, block=1.0)):
        index, firms = refit_system(
            (logs, market), fits, days, spare.random(len(days)), draws.window(rows)
        )
        if firms:

            def streams(name: str, block: int, k: int = k) -> np.random.Generator:
                return draws.random(date, repr((k, name, block)))

            codes = np.array([fit.status for fit in firms], np.int8)
            named = dict(zip(names, firms, strict=True))
            found[:, k] = _lrmes(index, named, codes, streams, crash)["lrmes"]
    return {"lrmes": found}


def _lrmes(
    index: GarchFit,
    fits: dict[str, PairFit],
    codes: Array,
    streams: Callable[[str, int], np.random.Generator],
    options: Crash,
) -> dict[str, Any]:
    """`codes` receives what became of each firm's paths."""
    if options.method == "beta":
        loss = lrmes.beta_shortfall(fitted(list(fits.values()), _OF_FIT["beta"]), options.decline)
        return {"lrmes": loss, "lrmes_se": np.where(np.isnan(loss), np.nan, 0.0)}
    sizes, usable = replication_blocks(options.paths, _PATHS_PER_STREAM), valued(codes)
    paths = lrmes.simulate(
        index,
        {name: fit for name, fit in fits.items() if fit.status.has_value},
        (options.horizon, options.decline),
        sizes + sizes[:1] * _MORE_BLOCKS,
        (options.paths, options.min_crashes),
        options.max_gain,
        streams,
    )
    estimates = np.full((len(fits), 3), np.nan)
    estimates[usable] = paths.estimates
    failed = usable & ~np.isfinite(estimates).all(axis=1)
    estimates[failed] = np.nan
    codes[failed] = Status.TOO_FEW_OBSERVATIONS if paths.crashes < 2.0 else Status.NOT_CONVERGED
    codes[estimates[:, 2] > 0.01] = Status.AT_BOUNDARY
    found = dict(zip(("lrmes", "lrmes_se", "capped_share"), estimates.T, strict=True))
    return found | {"crash_probability": paths.crash_probability, "crash_paths": paths.crashes}
