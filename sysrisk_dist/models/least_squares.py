"""Least squares across firms, with gaps and with regressors that may repeat one another."""

from dataclasses import dataclass

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.models.moments import independent, varies
from sysrisk_dist.status import Status


@dataclass(frozen=True)
class LinearFit:
    """The intercept comes first. A redundant regressor has the slope zero and no error."""

    coefficients: Array
    errors: Array
    r_squared: float
    observations: int
    status: Status


def fit_linear(y: Array, regressors: Array, clusters: Array | None = None) -> LinearFit:
    """Regress y on a constant and the rows of `regressors`, leaving out observations with a NaN.

    The standard errors are the classical ones or, given integer labels, clustered by them.
    """
    usable = np.isfinite(y) & np.isfinite(regressors).all(axis=0)
    y, x, n = y[usable], regressors[:, usable], int(usable.sum())
    coefficients, errors = np.full((2, len(x) + 1), np.nan)
    if n < len(x) + 2:
        return LinearFit(coefficients, errors, np.nan, n, Status.TOO_FEW_OBSERVATIONS)
    deviations = x - x.mean(axis=1, keepdims=True)
    kept = np.append(True, independent(deviations @ deviations.T))
    if not (varies(y) and kept[1:].any()):
        return LinearFit(coefficients, errors, np.nan, n, Status.DEGENERATE)
    design = np.vstack([np.ones(n), x])[kept]
    orthogonal, triangle = np.linalg.qr(design.T)
    weights = np.linalg.solve(triangle, orthogonal.T)
    coefficients[:] = 0.0
    coefficients[kept] = weights @ y
    residuals, freedom = y - coefficients[kept] @ design, n - len(design)
    if clusters is None:
        errors[kept] = np.sqrt((weights**2).sum(axis=1) * (residuals @ residuals) / freedom)
    elif (groups := len(np.unique(clusters[usable]))) > 1:
        scores = np.array([np.bincount(clusters[usable], row * residuals) for row in weights])
        correction = groups / (groups - 1) * (n - 1) / freedom
        errors[kept] = np.sqrt(correction * (scores**2).sum(axis=1))
    return LinearFit(coefficients, errors, 1.0 - residuals.var() / y.var(), n, Status.OK)
