"""Losses that travel along the links of a network, and the scaling of a matrix to its totals."""

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel

MOST_ROUNDS = 100_000
_MOST_SCALINGS = 1_000_000
_TOLERANCE = 1e-13


@kernel
def propagate(
    links: tuple[Array, Array, Array],
    response: tuple[Array, Array, Array, Array],
    once: bool,
    triggers: Array,
    opening: Array,
    losses: Array,
) -> tuple[Array, Array]:
    """Add the network's losses to each row of `losses`, which holds the first ones.

    `links` is a sparse matrix by rows (starts, targets, weights), and `response` is (barrier,
    onset, base, slope). A bank whose loss exceeds its onset has the level base + slope x loss, at
    most one. Each round, a rise in its level costs each target that rise times the link's weight;
    with `once`, only its first rise does. A row's trigger (-1: none) stays at its `opening` level.

    Return the round in which each loss passed its barrier (-1: never), and which rows converged.
    """
    starts, targets, weights = links
    barrier, onset, base, slope = response
    rows, n = losses.shape
    fell, converged = np.full((rows, n), -1, np.int32), np.zeros(rows, np.bool_)
    level, rises = np.empty(n), np.empty(n)
    front, touched = np.empty(n, np.int64), np.empty(n, np.int64)
    least = 0.0 if once else _TOLERANCE
    for row in range(rows):
        loss, trigger, size, reached = losses[row], triggers[row], 0, n
        for i in range(n):
            level[i] = 0.0
        if trigger >= 0:
            level[trigger], fell[row, trigger] = 1.0, 0
            front[0], rises[0], size = trigger, opening[trigger], 1
        for turn in range(MOST_ROUNDS):
            for k in range(reached):
                i = k if reached == n else touched[k]
                if loss[i] > barrier[i] and fell[row, i] < 0:
                    fell[row, i] = turn
                if loss[i] > onset[i]:
                    new = min(base[i] + slope[i] * loss[i], 1.0)
                    if new - level[i] > least:
                        front[size], rises[size] = i, new - level[i]
                        level[i] = 1.0 if once else new
                        size += 1
            if size == 0:
                converged[row] = True
                break
            # The next round looks only at the banks that were hit, unless they are many.
            reached = 0
            for k in range(size):
                first, last, rise = starts[front[k]], starts[front[k] + 1], rises[k]
                for link in range(first, last):
                    loss[targets[link]] += rise * weights[link]
                if reached + last - first < n:
                    for link in range(first, last):
                        touched[reached] = targets[link]
                        reached += 1
                else:
                    reached = n
            size = 0
    return fell, converged


@kernel
def entropy_factors(lending: Array, borrowing: Array) -> tuple[Array, Array, bool]:
    """Find r and c such that r[i] x c[j], without its diagonal, has these row and column sums."""
    n = len(lending)
    r, c = lending.copy(), borrowing.copy()
    for _ in range(_MOST_SCALINGS):
        total, error = c.sum(), 0.0
        for i in range(n):
            if lending[i] > 0.0:
                error = max(error, abs(r[i] * (total - c[i]) / lending[i] - 1.0))
                r[i] = lending[i] / (total - c[i])
        total = r.sum()
        for j in range(n):
            if borrowing[j] > 0.0:
                error = max(error, abs(c[j] * (total - r[j]) / borrowing[j] - 1.0))
                c[j] = borrowing[j] / (total - r[j])
        if error < 1e-11:
            return r, c, True
    return r, c, False
