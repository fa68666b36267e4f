"""Pairwise Granger causality tests (Billio, Getmansky, Lo and Pelizzon 2012)."""

from dataclasses import dataclass

import numpy as np
import scipy  # It loads its parts at their first use, which planning does not reach.

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.granger import pair_regressions
from sysrisk_dist.models.connectedness.granger_score import score_statistics


@dataclass(frozen=True)
class GrangerTests:
    """Source x target. NaN on the diagonal and where a pair's regressors are collinear."""

    p_values: Array
    lags: Array


def newey_west_lags(observations: int) -> int:
    """The usual bandwidth, floor(4 (n / 100)^(2/9))."""
    return int(4.0 * (observations / 100.0) ** (2.0 / 9.0))


def granger_tests(
    returns: Array,
    lags: int,
    *,
    choose: bool = False,
    bandwidth: int | None = None,
    score: bool = False,
) -> GrangerTests:
    """Test whether each firm's lags help predict each other firm. `returns` is firms x days.

    With `choose`, each pair takes the order up to `lags` that has the least BIC on a common
    sample. With a `bandwidth`, the test is a HAC Wald test against chi-squared; with `score`, the
    robust score test; otherwise it is F.
    """
    firms = len(returns)
    everyone = np.ones((firms, firms), dtype=bool)
    orders = np.full((firms, firms), float(lags))
    if choose:
        usable, criteria = _usable(returns, lags), []
        for order in range(1, lags + 1):
            _, squares, n = _regress(returns[:, lags - order :], usable, everyone, order, -1)
            criteria.append(n * np.log(squares / n) + (2 * order + 1) * np.log(n))
        orders = 1.0 + np.nan_to_num(criteria, nan=np.inf).argmin(axis=0)
    p_values = np.full((firms, firms), np.nan)
    for order in range(1 if choose else lags, lags + 1):
        pairs = orders == order
        if not pairs.any():
            continue
        usable = _usable(returns, order)
        if score:
            statistic = score_statistics(returns, usable, pairs, order)
            np.copyto(p_values, _beyond(order, statistic), where=pairs)
            continue
        statistic, _, n = _regress(
            returns, usable, pairs, order, -1 if bandwidth is None else bandwidth
        )
        if bandwidth is None:
            scipy.special.fdtrc(order, n - 2 * order - 1, statistic, out=p_values, where=pairs)
        else:
            p_values[pairs] = scipy.special.chdtrc(order, statistic[pairs])
    orders[np.isnan(p_values)] = np.nan
    return GrangerTests(p_values, orders)


def _beyond(degrees: int, statistics: Array) -> Array:
    """Chi-squared's tail. With one degree of freedom, the error function is 50 times as quick."""
    return (
        scipy.special.erfc(np.sqrt(statistics / 2.0))
        if degrees == 1
        else scipy.special.chdtrc(degrees, statistics)
    )


def _usable(returns: Array, lags: int) -> Array:
    """The days on which a firm has all its lags, and those on which it has its return too."""
    finite = np.isfinite(returns)
    usable = np.ones((2, len(returns), returns.shape[1] - lags), dtype=bool)
    for lag in range(1, lags + 1):
        usable &= finite[:, lags - lag : -lag]
    usable[1] &= finite[:, lags:]
    return usable


def _regress(returns: Array, usable: Array, pairs: Array, lags: int, bandwidth: int) -> Array:
    days = returns.shape[1]
    lagged = np.concatenate([returns[:, lags - lag : days - lag] for lag in range(lags + 1)])
    lagged[np.isnan(lagged)] = 0.0
    lagged -= lagged.mean(axis=1, keepdims=True)
    return pair_regressions(lagged, lagged @ lagged.T, usable, pairs, lags, bandwidth)
