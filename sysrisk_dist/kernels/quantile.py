"""Exact quantile regression on rolling windows, by a simplex that starts from the last basis.

A vertex of the problem passes through as many observations as it has coefficients: the basis.
When the window moves, the subgradient is updated for the rows that left and entered, and in most
windows that alone proves the old vertex still optimal.

Ties (stale prices, repeated rows) are broken as if y were moved by an infinitesimal multiple of
`nudge`, so the simplex cannot cycle and the data is never changed.
"""

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import inlined, kernel, vector_kernel
from sysrisk_dist.kernels.linalg import eliminate

PINNED = -1  # A basis slot that still holds its coefficient at zero.
REDUNDANT = -2  # The same, for good: the column is a combination of earlier ones.
SLOPE_TOLERANCE = 1e-11
TIE_TOLERANCE = 1e-13
PIVOT_TOLERANCE = 1e-10


@vector_kernel
def _combine(x: Array, lo: int, hi: int, weights: Array, out: Array) -> None:
    target = out[lo:hi]
    for i in range(hi - lo):
        target[i] = 0.0
    for j in range(len(x)):
        column, weight = x[j, lo:hi], weights[j]
        for i in range(hi - lo):
            target[i] += weight * column[i]


@vector_kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inlined
def _residual(x: Array, y: Array, coefficients: Array, row: int) -> float:
    value = y[row]
    for j in range(len(x)):
        value -= x[j, row] * coefficients[j]
    return value


@kernel
def _vertex(x: Array, y: Array, nudge: Array, basis: Array, system: Array, fit: Array) -> bool:
    """Invert the basis into `system[:, p:]`, and solve for y (`fit[0]`) and nudge (`fit[1]`)."""
    p = len(x)
    for k in range(p):
        for j in range(p):
            unit = 1.0 if j == k else 0.0
            system[k, j] = x[j, basis[k]] if basis[k] >= 0 else unit
            system[k, p + j] = unit
        fit[0, k] = fit[1, k] = 0.0
    if not eliminate(system, p, 2 * p):
        return False
    for sweep in range(2):  # The second sweep refines, so that tied residuals come out as zero.
        for k in range(p):
            fit[2, k] = _residual(x, y, fit[0], basis[k]) if basis[k] >= 0 else 0.0
        for k in range(p):
            for j in range(p):
                fit[0, j] += system[j, p + k] * fit[2, k]
                if sweep == 0 and basis[k] >= 0:
                    fit[1, j] += system[j, p + k] * nudge[basis[k]]
    return True


@inlined
def _steepest_edge(system: Array, gradient: Array, tau: float) -> int:
    """Return the basis slot whose release lowers the objective fastest, or -1 at the optimum."""
    p = len(gradient)
    best, steepest = -1, -SLOPE_TOLERANCE
    for k in range(p):
        pull = 0.0
        for j in range(p):
            pull += gradient[j] * system[j, p + k]
        slope = min(1.0 - tau - pull, tau + pull)
        if slope < steepest:
            best, steepest = k, slope
    return best


@kernel
def _crossing(kinks: Array, order: Array, count: int, needed: float) -> int:
    """Select the kink, in order of (distance, tie-break), at which the weights reach `needed`."""
    lo, hi = 0, count
    while True:
        middle = (lo + hi) // 2
        pivot = order[middle]
        order[middle] = order[hi - 1]
        split, below = lo, 0.0
        distance, tie = kinks[0, pivot], kinks[1, pivot]
        for position in range(lo, hi - 1):
            row = order[position]
            if kinks[0, row] < distance or (kinks[0, row] == distance and kinks[1, row] < tie):
                order[position] = order[split]
                order[split] = row
                split += 1
                below += kinks[2, row]
        if split > lo and below >= needed:
            hi = split
        elif below + kinks[2, pivot] >= needed or split == hi - 1:
            return pivot
        else:
            needed -= below + kinks[2, pivot]
            lo, hi = split, hi - 1


@kernel
def rolling_quantile(
    x: Array, y: Array, usable: Array, nudge: Array, ends: Array, length: int, tau: float
) -> tuple[Array, Array, Array]:
    """Regress y on the rows of x (columns x time) in the windows that stop at `ends`, inclusive.

    Unusable observations must be zero in x and y. Returns the coefficients, which of them are
    identified (the others are zero), and whether each window was solved.
    """
    p, total = x.shape
    coefficients = np.zeros((len(ends), p))
    identified = np.empty((len(ends), p), np.bool_)
    solved = np.empty(len(ends), np.bool_)
    basis, order = np.empty(p, np.int64), np.empty(total, np.int64)
    system, fit, kinks = np.zeros((p, 2 * p)), np.zeros((3, p)), np.zeros((3, total))
    gradient, edge, size = np.zeros(p), np.zeros(p), np.zeros(p)
    sign, fitted, change = np.zeros(total), np.zeros(total), np.zeros(total)
    beta, beta_nudge = fit[0], fit[1]
    warm, lo, hi, tie = False, 0, 0, 0.0

    for window in range(len(ends)):
        old_lo, old_hi = lo, hi
        hi = ends[window] + 1
        lo = max(hi - length, 0)
        warm = warm and old_lo <= lo < old_hi <= hi
        optimal = False
        if warm and basis[0] >= lo:
            for row in range(old_lo, lo):
                for j in range(p):
                    gradient[j] -= sign[row] * x[j, row]
            for row in range(old_hi, hi):
                residual = _residual(x, y, beta, row)
                if abs(residual) <= tie:
                    residual = _residual(x, nudge, beta_nudge, row)
                sign[row] = (tau - (residual < 0.0)) * usable[row]
                for j in range(p):
                    gradient[j] += sign[row] * x[j, row]
            optimal = _steepest_edge(system, gradient, tau) < 0

        if not optimal:
            for j in range(p):
                column = x[j, old_lo if warm else lo : hi]  # The basis may lie before the window.
                size[j] = np.sqrt(_dot(column, column))
            size_y = np.sqrt(_dot(y[lo:hi], y[lo:hi]))
            for _ in range(200 + 50 * p):
                if not warm:
                    for k in range(p):
                        basis[k] = PINNED
                    warm = True
                if not _vertex(x, y, nudge, basis, system, fit):
                    break
                tie = size_y
                for j in range(p):
                    tie += size[j] * abs(beta[j])
                tie *= TIE_TOLERANCE
                _combine(x, lo, hi, beta, fitted)
                for row in range(lo, hi):
                    residual = y[row] - fitted[row]
                    if abs(residual) <= tie:
                        fitted[row] = y[row]
                        residual = _residual(x, nudge, beta_nudge, row)
                    sign[row] = (tau - (residual < 0.0)) * usable[row]
                leaving = -1
                for k in range(p - 1, -1, -1):
                    if basis[k] >= lo:
                        sign[basis[k]] = 0.0
                    elif basis[k] != REDUNDANT:
                        leaving = k  # Pinned, or an observation that has left the window.
                for j in range(p):
                    gradient[j] = _dot(x[j, lo:hi], sign[lo:hi])
                forced = leaving >= 0
                if not forced:
                    leaving = _steepest_edge(system, gradient, tau)
                    if leaving < 0:
                        optimal = True
                        break

                pull, smallest = 0.0, 0.0
                for j in range(p):
                    pull += gradient[j] * system[j, p + leaving]
                for j in range(p):
                    edge[j] = system[j, p + leaving] * (1.0 if pull > 0.0 else -1.0)
                    smallest += PIVOT_TOLERANCE * size[j] * abs(edge[j])
                needed = abs(pull) - (0.0 if forced else 1.0 - tau if pull > 0.0 else tau)
                _combine(x, lo, hi, edge, change)
                count = int(np.int64(0))  # A plain 0 would have `_crossing` compiled twice.
                for row in range(lo, hi):
                    order[count] = row
                    count += (sign[row] * change[row] > 0.0) & (abs(change[row]) > smallest)
                for position in range(count):
                    row = order[position]
                    kinks[0, row] = (y[row] - fitted[row]) / change[row]
                    kinks[1, row] = _residual(x, nudge, beta_nudge, row) / change[row]
                    kinks[2, row] = abs(change[row])
                if count > 0:
                    basis[leaving] = _crossing(kinks, order, count, needed)
                elif basis[leaving] == PINNED:
                    basis[leaving] = REDUNDANT
                else:
                    warm = False  # The design has lost rank: find out from scratch where.
                _sort_if_full(basis)

        solved[window] = warm = optimal
        for j in range(p):
            coefficients[window, j] = beta[j]
            identified[window, j] = basis[j] >= 0
            warm = warm and basis[j] >= 0
    return coefficients, identified, solved


@kernel
def _sort_if_full(basis: Array) -> None:
    """Order the basis, so that the rounding of a vertex does not depend on the way to it."""
    for row in basis:
        if row < 0:
            return
    for k in range(1, len(basis)):
        while k > 0 and basis[k - 1] > basis[k]:
            basis[k - 1], basis[k] = basis[k], basis[k - 1]
            k -= 1
