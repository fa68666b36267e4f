"""Principal components of returns, and the absorption ratio. Arrays are firms x days.

The more of the firms' variance a few eigenvectors explain, the more a shock to one of them moves
every firm (Billio, Getmansky, Lo and Pelizzon 2010; Kritzman, Li, Page and Rigobon 2010).
"""

from dataclasses import dataclass

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.models.connectedness.concentration import standardised
from sysrisk_dist.models.moments import centred, covariance, independent


@dataclass(frozen=True)
class Components:
    """The largest comes first."""

    eigenvalues: Array
    shares: Array  # Of the total variance.
    loadings: Array  # Firms x components: unit eigenvectors, each with a positive sum.
    exposure: Array  # By firm: the sum over the components of share x |loading|.


def distinct_covariance(returns: Array) -> tuple[Array, Array]:
    """The covariances of the firms that are no combination of earlier ones, and which those are.

    Gaps count as the mean: unlike pairwise covariances, that has no negative eigenvalue.
    """
    x, seen = centred(returns)
    x /= np.sqrt(seen.sum(axis=1, keepdims=True) - 1.0)
    matrix = x @ x.T
    # With no more days than firms, some are collinear by necessity and none is to blame.
    if len(matrix) >= seen.any(axis=0).sum():
        return matrix, np.ones(len(matrix), dtype=bool)
    kept = independent(matrix)
    return matrix if kept.all() else matrix[np.ix_(kept, kept)], kept


def principal_components(matrix: Array, most: int) -> Components:
    """matrix = loadings diag(eigenvalues) loadings', for the `most` largest that are not zero."""
    values, vectors = np.linalg.eigh(matrix)
    count = min(most, (values > 1e-14 * values[-1]).sum())
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    shares = values / matrix.trace()
    loadings = np.where(vectors.sum(axis=0) < 0.0, -vectors, vectors)
    return Components(values, shares, loadings, np.abs(vectors) @ shares)


def spectrum(returns: Array, *, standardise: bool) -> tuple[Array, Array]:
    """The rising eigenvalues of the pairwise covariances or correlations, and their diagonal.

    The firms without gaps span no more directions than there are days. Where they are more, a
    factor of the days' Gram matrix stands in for them, which changes no eigenvalue but zeros.
    """
    days = returns.shape[1]
    if len(returns) <= days or (whole := np.isfinite(returns).all(axis=1)).sum() <= 1.2 * days:
        matrix = standardised(covariance(returns)) if standardise else covariance(returns)
        return np.linalg.eigvalsh(matrix), matrix.diagonal()
    from scipy.linalg.lapack import dpstrf

    x = returns[whole]
    x -= x.mean(axis=1, keepdims=True)
    variances = np.einsum("it,it->i", x, x) / (days - 1)
    if standardise:
        x /= np.sqrt(variances)[:, None]
    matrix = x.T @ x / (days - 1)
    if not whole.all():
        y, seen = centred(returns[~whole])
        y, corner = y / (seen.sum(axis=1, keepdims=True) - 1.0), covariance(returns[~whole])
        variances = np.append(variances, corner.diagonal())
        if standardise:
            y, corner = y / np.sqrt(corner.diagonal())[:, None], standardised(corner)
        factor, order, rank, _ = dpstrf(matrix)
        root = np.triu(factor[:rank])
        side = root @ y.T[order - 1] * np.sqrt(days - 1.0)
        matrix = np.block([[root @ root.T, side], [side.T, corner]])
    values = np.append(np.linalg.eigvalsh(matrix), np.zeros(len(returns) - len(matrix)))
    return np.sort(values), np.ones(len(returns)) if standardise else variances


def standardised_shift(ratios: Array, short: int) -> float:
    """(the mean of the last `short` ratios - the mean of all) / their standard deviation."""
    return (ratios[-short:].mean() - ratios.mean()) / ratios.std(ddof=1)
