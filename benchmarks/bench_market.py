"""Spillovers, Co-Risk and the other measures from market prices, on the real panel and one core."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from statsmodels.tsa.api import VAR
from threadpoolctl import threadpool_limits

from benchmarks.harness import Row, duration, real_panel, speedup, within
from sysrisk_dist.graph.lazy import lazy_dataset
from sysrisk_dist.measures.registry import lookup

WINDOW, HORIZON, PEER_WINDOWS = 200, 10, 150


def computed(name: str, **options: Any) -> xr.Dataset:
    entry = lookup(name)
    plan = entry.plan(real_panel(), entry.options(**options))
    return lazy_dataset(plan).compute(scheduler="synchronous")


def once(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def timed(name: str, **options: Any) -> float:
    """One whole run, after one of the last date that loads the kernels."""
    computed(name, start="2019-12-31", **options)
    return once(lambda: computed(name, **options))


def by_statsmodels(samples: list[np.ndarray], lags: int) -> list[float]:
    totals = []
    for sample in samples:
        fit = VAR(sample).fit(lags)
        squares = ((fit.ma_rep(HORIZON - 1) @ fit.sigma_u) ** 2).sum(axis=0) / np.diag(fit.sigma_u)
        totals.append(100.0 * (1.0 - np.mean(np.diag(squares) / squares.sum(axis=1))))
    return totals


def spillover_rows() -> Iterator[Row]:
    returns = real_panel()["returns"].to_pandas().T
    for lags in (4, 1):
        ours = functools.partial(computed, "spillover", step=1, lags=lags)
        total = ours()["total"].to_series()
        some = total.iloc[:: len(total) // PEER_WINDOWS]
        samples = [returns.loc[:day].tail(WINDOW).dropna(axis=1).to_numpy() for day in some.index]
        theirs = functools.partial(by_statsmodels, samples, lags)
        np.testing.assert_allclose(some, theirs(), rtol=1e-8)
        # In turns, so that a change in the machine's speed meets both sides.
        own, peer = np.min([(once(ours), once(theirs)) for _ in range(5)], axis=0).tolist()
        yield speedup(
            f"spillover: VAR({lags}), per window of {len(total):,} daily ones",
            own / len(total),
            f"statsmodels, on {len(samples)} of them,",
            peer / len(samples),
            20,
        )


def rows() -> Iterator[Row]:
    with threadpool_limits(1):
        yield from spillover_rows()
        yield within("co_risk: 380 pairs and 10 factors at every month-end", timed("co_risk"), 60)
        yield Row("covar with 380 pairs: every month-end", duration(timed("covar", pairwise=True)))
        for name in ("forward_covar", "ses", "pca", "granger_ranking", "catfin"):
            yield Row(f"{name}: every month-end", duration(timed(name)))
