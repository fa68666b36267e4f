"""One day of a sector's simulated assets."""

import numpy as np

from sysrisk_dist.kernels import Array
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
