"""Long-run marginal expected shortfall by bootstrap (Brownlees and Engle 2017).

A calm market falls 10% in a month on a handful of 10,000 plain paths, or on none. So days are
drawn with a tilt towards losses, and each path is weighted back by its likelihood ratio. The
expectation is the plain bootstrap's; only the noise is smaller.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.apart import compile_apart
from sysrisk_dist.kernels.bootstrap import alias_table, firm_paths, market_paths
from sysrisk_dist.kernels.dcc import dcc_fit
from sysrisk_dist.kernels.garch import gjr_fit
from sysrisk_dist.models.dcc import PairFit, fit_dcc
from sysrisk_dist.models.garch import GarchFit, fit_garch

_TILTS = np.concatenate([[0.0], np.geomspace(0.02, 3.0, 31)])


@dataclass(frozen=True)
class CrisisPaths:
    """The simulated paths on which the market crashed. All firms share them."""

    days: Array  # Horizon x paths: which day of the window was drawn.
    shocks: Array  # The market's standardised residual on that day.
    weights: Array  # Likelihood ratios: their sum over the paths drawn estimates the probability.


@cache
def share_compilation() -> None:
    """A window needs these one after another, and they take longer to compile than all others."""
    x, y = np.random.default_rng(0).normal(size=(2, 30))
    days, state = np.zeros((1, 1), np.uint32), np.ones(6)
    compile_apart(
        {
            gjr_fit: lambda: fit_garch(x),
            dcc_fit: lambda: fit_dcc(x, y),
            market_paths: lambda: market_paths(x, *alias_table(np.full(30, 1 / 30)), days, state),
            firm_paths: lambda: firm_paths(np.zeros((1, 1)), days, x, state, state),
        }
    )


def choose_tilt(market: GarchFit, horizon: int, decline: float) -> float:
    """Find the tilt at which the mean path goes most of the way to the crash."""
    z = market.residuals

    def reaches(tilt: float) -> bool:
        odds = np.exp(-tilt * z)
        drift, impact = moments @ odds / odds.sum()
        variance, total = market.variances[-1], 0.0
        for _ in range(horizon):
            total += drift * math.sqrt(variance)
            variance = min(market.omega + (impact + market.beta) * variance, 1.0)
        return total < 0.8 * math.log1p(-decline)

    moments = np.array([z, (market.alpha + market.gamma * (z < 0.0)) * z * z])
    low, high = 0, len(_TILTS) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if reaches(_TILTS[middle]) else (middle, high)
    return float(_TILTS[low])


def crisis_paths(
    market: GarchFit, horizon: int, decline: float, paths: int, random: np.random.Generator
) -> CrisisPaths:
    """Simulate the market, and keep the paths on which it loses more than `decline`."""
    tilt = choose_tilt(market, horizon, decline)
    odds = np.exp(-tilt * market.residuals)
    keep, alias = alias_table(odds / odds.sum())
    bits = random.bit_generator.random_raw((horizon * paths + 1) // 2)
    days = np.asarray(bits).view(np.uint32)[: horizon * paths].reshape(horizon, paths)
    total, shock_sum = market_paths(market.residuals, keep, alias, days, market.state)
    crashed = np.flatnonzero(total < math.log1p(-decline))
    days = days.take(crashed, axis=1)
    weights = np.exp(tilt * shock_sum[crashed] + horizon * math.log(odds.mean()))
    return CrisisPaths(days, market.residuals.take(days), weights)


def loss_sums(
    fit: PairFit, crisis: CrisisPaths, max_gain: float, stream: Callable[[], np.random.Generator]
) -> Array:
    """Return the sums that `shortfall` needs. Those of several blocks of paths add up.

    Where a path draws a day on which the firm has no return, `stream` picks one on which it has.
    A gain is capped: when a penny stock's largest shocks are drawn in a row, its simulated
    variance explodes, and one path with a gain of 10^60 would be the whole mean.
    """
    days, missing = crisis.days, np.isnan(fit.own_shocks)
    if missing.any():
        days, gaps = days.copy(), missing[days]
        days[gaps] = stream().choice(np.flatnonzero(~missing), int(gaps.sum()))
    logs = firm_paths(crisis.shocks, days, fit.own_shocks, fit.garch.state, fit.dcc.state)
    w, cap = crisis.weights, math.log1p(max_gain)
    losses = w * (1.0 - np.exp(np.minimum(logs, cap)))
    return np.array([w.sum(), losses.sum(), w @ w, w @ losses, losses @ losses, w @ (logs > cap)])


def shortfall(sums: Array) -> tuple[float, float, float]:
    """Return the mean loss in a crash, its standard error, and the share of capped paths."""
    weight, loss, weight_squares, cross, loss_squares, capped = sums
    mean = loss / weight
    variance = loss_squares - 2.0 * mean * cross + mean * mean * weight_squares  # Of a ratio.
    return float(mean), float(np.sqrt(np.maximum(variance, 0.0)) / weight), float(capped / weight)


def beta_shortfall(beta: Array, decline: float | Array) -> Array:
    """The closed form: the firm's log return is beta times the market's."""
    return -np.expm1(np.log1p(-decline) * beta)


@dataclass(frozen=True)
class Simulation:
    crash_probability: float
    crashes: float  # Their effective number.
    estimates: Array  # For each firm, what `shortfall` gives; NaN with under two crashes.


def simulate(
    index: GarchFit,
    firms: Mapping[str, PairFit],
    crash: tuple[int, float],
    blocks: Sequence[int],
    enough: tuple[int, int],
    max_gain: float,
    streams: Callable[[str, int], np.random.Generator],
) -> Simulation:
    """Draw `blocks` of paths until there are `enough` paths and crashes of (days, decline).

    Only the market's paths decide when to stop, so no firm's figures depend on the other firms.
    """
    sums, weight, squares, drawn, crashes = np.zeros((len(firms), 6)), 0.0, 0.0, 0, 0.0
    for block, paths in enumerate(blocks):
        crisis = crisis_paths(index, *crash, paths, streams("", block))
        weight, squares = weight + crisis.weights.sum(), squares + crisis.weights @ crisis.weights
        for own, (name, fit) in zip(sums, firms.items(), strict=True):
            own += loss_sums(fit, crisis, max_gain, partial(streams, name, block))
        drawn, crashes = drawn + paths, weight**2 / squares if squares > 0.0 else 0.0
        if drawn >= enough[0] and crashes >= enough[1]:
            break
    found = [shortfall(own) if crashes >= 2.0 else [np.nan] * 3 for own in sums]
    return Simulation(min(weight / drawn, 1.0), crashes, np.reshape(found, (-1, 3)))
