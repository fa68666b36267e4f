"""Second moments of returns with gaps. Arrays are firms x days, NaN where there is no return."""

import numpy as np

from sysrisk_dist.kernels import Array


def varies(returns: Array) -> Array:
    """Which firms have at least two different returns."""
    return np.fmax.reduce(returns, axis=-1) - np.fmin.reduce(returns, axis=-1) > 1e-12


def centred(returns: Array) -> tuple[Array, Array]:
    """Return deviations from each firm's mean, zero in gaps, and where the returns exist."""
    seen = np.isfinite(returns)
    filled = np.where(seen, returns, 0.0)
    means = filled.sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True)
    return (filled - means) * seen, seen


def _pairwise(returns: Array) -> tuple[Array, Array]:
    """Each pair's covariance, and the row firm's variance, on the days that both have."""
    x, seen = centred(returns)
    if seen.all():
        covariances = x @ x.T / (x.shape[1] - 1)
        return covariances, np.broadcast_to(covariances.diagonal()[:, None], covariances.shape)
    mask = seen.astype(float)
    n, sums = mask @ mask.T, x @ mask.T
    with np.errstate(invalid="ignore", divide="ignore"):
        return (x @ x.T - sums * sums.T / n) / (n - 1), (x * x @ mask.T - sums**2 / n) / (n - 1)


def covariance(returns: Array) -> Array:
    """The sample covariance matrix, each entry from the days that both firms have."""
    return _pairwise(returns)[0]


def correlation(returns: Array) -> Array:
    """The sample correlation matrix, each entry from the days that both firms have."""
    covariances, variances = _pairwise(returns)
    with np.errstate(invalid="ignore", divide="ignore"):
        return covariances / np.sqrt(variances * variances.T)


def mean_correlation(returns: Array) -> float:
    """The mean over all pairs that have a correlation, or NaN if none has."""
    pairs = correlation(returns)[np.triu_indices(len(returns), 1)]
    pairs = pairs[np.isfinite(pairs)]
    return float(pairs.mean()) if len(pairs) else np.nan


def mahalanobis(returns: Array) -> Array:
    """Return each day's squared distance from the mean.

    A gap counts as the firm's mean return and each firm's variance comes from its own days, which
    keeps the matrix positive semi-definite. Directions without variance are left out.
    """
    x, seen = centred(returns)
    x /= np.sqrt((x * x).sum(axis=1, keepdims=True))
    values, vectors = np.linalg.eigh(x @ x.T)
    kept = values > 1e-10 * values[-1]
    scores = vectors[:, kept].T @ (x * np.sqrt(seen.sum(axis=1, keepdims=True) - 1.0))
    return (scores**2 / values[kept, None]).sum(axis=0)


def weighted_mean(values: Array, weights: Array) -> Array:
    """Average over the firms that have a value and a positive weight, day by day."""
    counted = np.isfinite(values) & (weights > 0.0)
    weights = np.where(counted, weights, 0.0)
    # cumsum adds firm by firm whatever the shape, so a day's value does not depend on the block.
    total = np.cumsum(np.where(counted, values, 0.0) * weights, axis=0)[-1]
    with np.errstate(invalid="ignore"):
        return total / np.cumsum(weights, axis=0)[-1]
