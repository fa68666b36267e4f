"""Second moments of returns with gaps. Arrays are firms x days, NaN where there is no return."""

import numpy as np

from sysrisk_dist.kernels import Array


def previous(values: Array) -> Array:
    """Each day's value of the day before."""
    return np.concatenate([np.full((*values.shape[:-1], 1), np.nan), values[..., :-1]], axis=-1)


def log_returns(returns: Array) -> Array:
    """A total loss has no logarithm, and counts as a gap."""
    return np.log1p(np.where(returns > -1.0, returns, np.nan))


def varies(returns: Array) -> Array:
    """Which firms have at least two different returns."""
    return np.fmax.reduce(returns, axis=-1) - np.fmin.reduce(returns, axis=-1) > 1e-12


def window_counts(marks: Array, ends: Array, length: int) -> Array:
    """How many are True among the `length` last entries up to each of `ends`, inclusive."""
    counts = np.zeros((*marks.shape[:-1], marks.shape[-1] + 1), dtype=np.int64)
    np.cumsum(marks, axis=-1, out=counts[..., 1:])
    return counts[..., ends + 1] - counts[..., np.maximum(ends + 1 - length, 0)]


def varies_in_windows(returns: Array, ends: Array, length: int) -> Array:
    """`varies` for each window. Two neighbouring days that differ settle nearly all at once."""
    found = window_counts(np.abs(returns - previous(returns)) > 1e-12, ends, length - 1) > 0
    unsettled = ~found & (window_counts(~np.isnan(returns), ends, length) > 1)
    for t in np.flatnonzero(np.atleast_2d(unsettled).any(axis=0)).tolist():
        found[..., t] = varies(returns[..., max(ends[t] + 1 - length, 0) : ends[t] + 1])
    return found


def centred(returns: Array) -> tuple[Array, Array]:
    """Return deviations from each firm's mean, zero in gaps, and where the returns exist."""
    seen = np.isfinite(returns)
    if seen.all():
        return returns - returns.sum(axis=1, keepdims=True) / returns.shape[1], seen
    filled = np.where(seen, returns, 0.0)
    means = filled.sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True)
    return (filled - means) * seen, seen


def _pairwise(returns: Array) -> tuple[Array, Array]:
    """Each pair's covariance, and the row firm's variance, on the days that both have."""
    x, seen = centred(returns)
    if seen.all():
        covariances = x @ x.T / (x.shape[1] - 1)
        return covariances, covariances.diagonal()[:, None]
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


def factorise(products: Array, sizes: Array) -> int | None:
    """Replace the upper triangle of C-ordered cross-products by their Cholesky factor.

    It fails at the first series that is flat, or keeps next to nothing of its sum of squares in
    `sizes` after a regression on those before it. Returns that series, if there is one.
    """
    from scipy.linalg.lapack import dpotrf

    failed = dpotrf(products.T, lower=1, clean=0, overwrite_a=1)[1]
    weak = products.diagonal() ** 2 <= 1e-10 * sizes + 1e-22
    if failed:
        weak[failed - 1] = True
    first = int(weak.argmax())
    return first if weak[first] else None


def independent(products: Array) -> Array:
    """Which series are neither flat nor a combination of earlier ones, by their cross-products."""
    kept, sizes = np.ones(len(products), dtype=bool), products.diagonal()
    while kept.any():
        dependent = factorise(np.ascontiguousarray(products[np.ix_(kept, kept)]), sizes[kept])
        if dependent is None:
            break
        kept[np.flatnonzero(kept)[dependent]] = False
    return kept


def weighted_mean(values: Array, weights: Array) -> Array:
    """Average over the firms that have a value and a positive weight, day by day."""
    counted = np.isfinite(values) & (weights > 0.0)
    weights = np.where(counted, weights, 0.0)
    total = in_order(np.where(counted, values, 0.0) * weights)
    with np.errstate(invalid="ignore"):
        return total / in_order(weights)


def in_order(terms: Array, axis: int = 0) -> Array:
    """Add one term after another.

    NumPy's sum pairs its terms by the array's shape, so its last bit would depend on the block.
    """
    return np.cumsum(terms, axis=axis).take(-1, axis)


def ordered_sum(values: Array, axis: int = 0) -> Array:
    """Add, in order, the values that are there; NaN where there is none."""
    missing = np.isnan(values)
    return np.where(missing.all(axis=axis), np.nan, in_order(np.where(missing, 0.0, values), axis))


def firm_median(values: Array) -> Array:
    """The median along the first axis of the values that are there; NaN where there is none."""
    ordered, count = np.sort(values, axis=0), np.isfinite(values).sum(axis=0, keepdims=True)
    low, high = (np.take_along_axis(ordered, k // 2, 0)[0] for k in (count - 1, count))
    return (low + high) / 2.0
