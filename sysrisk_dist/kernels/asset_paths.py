"""One day of a sector's simulated assets."""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.draws import fill_normal, uniform
from sysrisk_dist.kernels.jit import fused_kernel

_TILE = 256  # Paths advanced together: their draws stay in the first-level cache.


@fused_kernel
def advance(loadings: Array, draws: Array, cover: Array, lowest: Array) -> None:
    """Add loadings @ draws to `cover` (firms x paths), and keep its running minimum."""
    paths, sums = draws.shape[1], np.empty(_TILE)
    for start in range(0, paths, _TILE):
        first, width = np.uint64(start), np.uint64(min(_TILE, paths - start))
        for firm in range(len(loadings)):
            for i in range(width):
                sums[i] = cover[firm, first + i]
            for row in range(len(draws)):
                weight = loadings[firm, row]
                if weight != 0.0:
                    for i in range(width):
                        sums[i] += weight * draws[row, first + i]
            for i in range(width):
                cover[firm, first + i] = sums[i]
                lowest[firm, first + i] = min(lowest[firm, first + i], sums[i])


@fused_kernel
def factor_returns(shocks: Array, variances: Array, factor: tuple[float, ...]) -> None:
    """Turn normal `shocks` into Heston and Nandi's excess returns, and move the variances on."""
    premium, omega, alpha, gamma, eta = factor
    for i in range(len(shocks)):
        shock, h, root = shocks[i], variances[i], math.sqrt(variances[i])
        shocks[i] = premium * h + root * shock
        variances[i] = omega + alpha * (shock - gamma * root) ** 2 + eta * h


@fused_kernel
def scatter_jumps(key: np.uint64, normals: Array, counts: Array, sums: Array) -> None:
    """Let each of a day's jumps fall on any path alike. `normals` has room for one per jump."""
    for i in range(len(counts)):
        counts[i] = sums[i] = 0.0
    fill_normal(key, len(normals), normals)
    for j in range(len(normals)):
        path = np.uint64(uniform(key, j) * len(counts))
        counts[path] += 1.0
        sums[path] += normals[j]
