"""Tests of whether one series leads another, and of when a series changed.

Series are equally spaced and may hold NaN: a regression uses the rows that have all their lags.
The regressions are plain least squares because choosing lags takes about eighty for each series.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.status import Status

TRIMMING = 0.15
_SPARE_ROWS = 10  # Degrees of freedom that the largest regression must keep.
_EXACT = 1e-12  # A residual variance this small, of a standardised series, is an exact fit.


@dataclass(frozen=True)
class Granger:
    status: Status
    statistic: float = math.nan
    p_value: float = math.nan
    lags: float = math.nan
    effect: float = math.nan  # The sum of the cause's coefficients, in standard deviations.
    observations: float = math.nan


@dataclass(frozen=True)
class Increment:
    status: Status
    restricted: float = math.nan  # R-squared of eq. 25.
    full: float = math.nan  # And of eq. 26.
    statistic: float = math.nan
    p_value: float = math.nan
    lags: tuple[float, float, float] = (math.nan,) * 3  # Of the index, benchmark and measure.
    observations: float = math.nan


@dataclass(frozen=True)
class Break:
    status: Status
    position: int = -1  # The first observation of the new regime.
    statistic: float = math.nan
    p_value: float = math.nan


class _Lags:
    """Standardised series and their lags, for regressions that share their rows."""

    def __init__(self, series: list[Array], most: int) -> None:
        self.values = np.full((len(series), most + 1, len(series[0])), np.nan)
        for rows, values in zip(self.values, series, strict=True):
            seen = values[np.isfinite(values)]
            if len(seen):
                values = (values - seen.mean()) / (seen.std() or 1.0)
            for lag in range(min(most + 1, len(values))):
                rows[lag, lag:] = values[: len(values) - lag]

    def rows(self, targets: list[int], orders: tuple[int, ...]) -> Array:
        needed = [self.values[targets, 0], *self._lagged(orders)]
        return np.isfinite(np.vstack(needed)).all(axis=0)

    def design(self, orders: tuple[int, ...], rows: Array) -> Array:
        return np.vstack([np.ones(len(rows)), *self._lagged(orders)]).T[rows]

    def residuals(self, targets: list[int], orders: tuple[int, ...], rows: Array) -> Array:
        x, y = self.design(orders, rows), self.values[targets, 0].T[rows]
        return y - x @ np.linalg.lstsq(x, y)[0]

    def best(
        self, targets: list[int], choices: list[tuple[int, ...]], rows: Array
    ) -> tuple[int, ...]:
        """The orders with the lowest BIC, on the same rows for all."""
        n = rows.sum()

        def bic(orders: tuple[int, ...]) -> float:
            errors = self.residuals(targets, orders, rows)
            spread = np.linalg.det(errors.T @ errors / n + _EXACT * np.eye(len(targets)))
            return math.log(spread) + len(targets) * sum(orders) * math.log(n) / n

        return min(choices, key=bic)

    def _lagged(self, orders: tuple[int, ...]) -> list[Array]:
        return [values[1 : k + 1] for values, k in zip(self.values, orders, strict=True)]


def _collinear(x: Array) -> bool:
    return bool(np.linalg.matrix_rank(x, rtol=1e-7) < x.shape[1])


def granger(cause: Array, effect: Array, most: int) -> Granger:
    """Wald test with Newey-West errors, in a VAR of the two series whose order minimises BIC."""
    from scipy.special import fdtrc

    data = _Lags([effect, cause], most)
    common = data.rows([0, 1], (most, most))
    if common.sum() < 2 * most + 1 + _SPARE_ROWS:
        return Granger(Status.TOO_FEW_OBSERVATIONS)
    orders = data.best([0, 1], [(k, k) for k in range(1, most + 1)], common)
    rows, lags = data.rows([0], orders), orders[0]
    x, y = data.design(orders, rows), data.values[0, 0, rows]
    (n, k), inverse = x.shape, np.linalg.pinv(x)
    errors = y - x @ (inverse @ y)
    if _collinear(x) or errors @ errors < _EXACT * n:
        return Granger(Status.DEGENERATE)
    # Each row's influence on the tested coefficients, in its place in time.
    influence = np.zeros((len(rows), lags))
    influence[rows] = (inverse[-lags:] * errors).T
    covariance, width = influence.T @ influence, int(4.0 * (n / 100.0) ** (2.0 / 9.0))
    for lag in range(1, width + 1):
        product = influence[lag:].T @ influence[:-lag]
        covariance += (1.0 - lag / (width + 1.0)) * (product + product.T)
    if np.linalg.matrix_rank(covariance, rtol=1e-12) < lags:
        return Granger(Status.DEGENERATE)
    slopes = inverse[-lags:] @ y
    statistic = slopes @ np.linalg.solve(covariance * n / (n - k), slopes) / lags
    return Granger(Status.OK, statistic, fdtrc(lags, n - k, statistic), lags, slopes.sum(), n)


def increment(index: Array, benchmark: Array | None, measure: Array, most: int) -> Increment:
    """Do the measure's lags add to those of the index and the benchmark (eq. 25-27)?

    BIC chooses the two orders of eq. 25, and then the measure's. Both fits use the same rows.
    """
    from scipy.special import fdtrc

    data = _Lags([index, index if benchmark is None else benchmark, measure], most)
    orders = range(1, most + 1)
    second = range(1) if benchmark is None else orders
    common = data.rows([0], (most, second[-1], most))
    if common.sum() < 2 * most + second[-1] + 1 + _SPARE_ROWS:
        return Increment(Status.TOO_FEW_OBSERVATIONS)
    k1, k2, _ = data.best([0], list(itertools.product(orders, second, [0])), common)
    k3 = data.best([0], [(k1, k2, k) for k in orders], common)[2]
    rows = data.rows([0], (k1, k2, k3))
    before, after = ((data.residuals([0], (k1, k2, k), rows) ** 2).sum() for k in (0, k3))
    n = int(rows.sum())
    if _collinear(data.design((k1, k2, k3), rows)) or after < _EXACT * n:
        return Increment(Status.DEGENERATE)
    total, spare = n * data.values[0, 0, rows].var(), n - k1 - k2 - k3 - 1
    statistic = max(before - after, 0.0) / k3 / (after / spare)
    p_value = fdtrc(k3, spare, statistic)
    return Increment(
        Status.OK, 1.0 - before / total, 1.0 - after / total, statistic, p_value, (k1, k2, k3), n
    )


def quandt_andrews(series: Array, *, persistence: bool) -> Break:
    """The largest F statistic for one break in an AR(1): in its slope, or else in its constant."""
    rows = np.flatnonzero(np.isfinite(series[1:] + series[:-1])) + 1
    n = len(rows)
    if n < 2 * _SPARE_ROWS:
        return Break(Status.TOO_FEW_OBSERVATIONS)
    scale = series[rows].std() or 1.0
    y, x = series[rows] / scale, np.column_stack([np.ones(n), series[rows - 1] / scale])
    basis = np.linalg.qr(x)[0]
    errors = y - basis @ (basis.T @ y)
    if _collinear(x) or errors @ errors < _EXACT * n:
        return Break(Status.DEGENERATE)

    def from_each_row(values: Array) -> Array:
        edge = math.ceil(TRIMMING * n)
        return np.cumsum(values[::-1], axis=0)[::-1][edge : n - edge + 1]

    # What the regressor that starts at each row would explain, by Frisch and Waugh's theorem.
    shifted = x[:, int(persistence)]
    squares = from_each_row(shifted**2)
    left = squares - (from_each_row(basis * shifted[:, None]) ** 2).sum(axis=1)
    gains = from_each_row(shifted * errors) ** 2 / np.where(left > 1e-9 * squares, left, np.inf)
    best = int(gains.argmax())
    rest = errors @ errors - gains[best]
    if gains[best] == 0.0 or rest < _EXACT * n:
        return Break(Status.DEGENERATE)
    statistic = gains[best] / (rest / (n - 3))
    edge = best in (0, len(gains) - 1)  # The break may lie in the part that is trimmed.
    return Break(
        Status.AT_BOUNDARY if edge else Status.OK,
        int(rows[math.ceil(TRIMMING * n) + best]),
        statistic,
        sup_f_p_value(statistic),
    )


def sup_f_p_value(statistic: float) -> float:
    """The tail of Andrews's (1993) limit for one coefficient.

    On the logit of the break's position, the t statistic is an Ornstein-Uhlenbeck process. The
    chance that it leaves a band comes from the spectrum of its generator on a grid.
    """
    from scipy.linalg import eigh_tridiagonal
    from scipy.special import ndtr

    bound = math.sqrt(min(max(statistic, 1e-6), 50.0))  # Beyond, rounding exceeds the tail.
    x, step = np.linspace(-bound, bound, 202, retstep=True)
    x = x[1:-1]
    # The symmetric form of a walk whose stationary law is the normal one.
    stay = np.exp(-(step**2) / 4.0) * np.cosh(x * step / 2.0) / step**2
    rates, modes = eigh_tridiagonal(stay, np.full(len(x) - 1, -0.5 / step**2))
    masses = (modes.T @ np.sqrt(ndtr(x + step / 2.0) - ndtr(x - step / 2.0))) ** 2
    span = 2.0 * math.log((1.0 - TRIMMING) / TRIMMING)
    return float(min(2.0 * ndtr(step / 2.0 - bound) - masses @ np.expm1(-rates * span), 1.0))
