"""The distress insurance premium under a full correlation matrix, by importance sampling.

Two changes of measure work together. Every draw forces one bank to default, chosen by its expected
loss, which catches distress that one or two large banks cause. And all assets shift down along the
portfolio's own direction, which catches distress that takes many. With assets x ~ N(0, R), barriers
c, exposures a, a direction u with u'Ru = 1 and a shift t, the proposal's density over the true
one is

    exp(-t u'x - t^2 / 2) * sum(a[i] for defaulted i) / sum(a[i] Phi(c[i] + t (Ru)[i]))

A tenth of the draws has no shift. That bounds the weights, so the standard errors can be trusted.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # It loads its parts at their first use, which planning does not reach.

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.draws import fill_normal
from sysrisk_dist.kernels.forced_defaults import force_defaults, triangular_losses
from sysrisk_dist.models.distress.premium import Severity, beta_shapes
from sysrisk_dist.models.distress.realized import mean_pairwise

_SHIFTS = np.arange(0.0, 8.1, 0.25)
_SURVEY = np.array([0.0, 1.0, 2.0, 3.0, 4.0, 5.5, 7.0])  # Shifts that cover any rarity.
_PILOT_DRAWS = 2048
_UNSHIFTED = 0.1
_BATCH_CELLS = 2**16  # A batch stays in the processor's cache.


def valid_correlations(matrix: Array) -> tuple[Array, bool]:
    """Return a correlation matrix close to pairwise estimates, and whether it differs from them.

    A pair without an estimate gets the mean of the others, and negative eigenvalues become zero.
    """
    filled = np.where(np.isfinite(matrix), matrix, mean_pairwise(matrix))
    np.fill_diagonal(filled, 1.0)
    values, vectors = np.linalg.eigh(filled)
    if values[0] > -1e-10:
        return filled, not np.isfinite(matrix).all()
    clipped = (vectors * np.maximum(values, 0.0)) @ vectors.T
    return clipped / np.sqrt(np.outer(clipped.diagonal(), clipped.diagonal())), True


@dataclass(frozen=True)
class Estimate:
    """Means over the draws, and their standard errors."""

    values: Array
    errors: Array

    @classmethod
    def of(cls, sums: Array, squares: Array, draws: int) -> "Estimate":
        means = sums / draws
        return cls(means, np.sqrt(np.maximum(squares / draws - means * means, 0.0) / (draws - 1)))


@dataclass(frozen=True)
class SampledPremium:
    """Shares of total liabilities, as in `distress.Premium`."""

    contributions: Estimate
    total: Estimate
    probability: Estimate


class _Proposal:
    """The family of proposals for some exposures, by their shift."""

    def __init__(self, exposures: Array, pd: Array, matrix: Array) -> None:
        self.exposures, self.matrix = exposures, np.ascontiguousarray(matrix)
        self.barriers = scipy.special.ndtri(np.clip(pd, 1e-100, 1.0 - 1e-16))
        values, vectors = np.linalg.eigh(matrix)
        self.root = vectors * np.sqrt(np.maximum(values, 0.0))
        spread = np.sqrt(max(exposures @ matrix @ exposures, 0.0))
        self.direction = exposures / spread if spread > 1e-6 else 0.0 * exposures
        self.loadings = matrix @ self.direction
        self.length = self.direction @ self.loadings  # One, unless the banks hedge each other.

    def chances(self, shifts: Array) -> Array:
        """Shifts x banks: the PDs under each shift."""
        return scipy.special.ndtr(self.barriers + shifts[:, None] * self.loadings)

    def densities(self, shifts: Array, fall: Array) -> Array:
        """Shifts x draws: the density over the true one, per unit of defaulted exposure."""
        scale = np.log(self.chances(shifts) @ self.exposures) + 0.5 * self.length * shifts**2
        return np.exp(shifts[:, None] * fall - scale[:, None])

    def batches(
        self, shifts: Array, shares: Array, draws: int, random: np.random.Generator
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield, for a mixture of shifts: who defaults, the defaulted exposure, and -u'x.

        The first is banks x draws of ones and zeros, which the next batch overwrites.
        """
        banks, chances = len(self.barriers), self.chances(shifts)
        odds = chances * self.exposures
        odds *= (shares / odds.sum(axis=1))[:, None]
        limits = self.barriers + shifts[:, None] * self.loadings
        # Sums do not mind the order, so draws with the same shift and forced bank come together.
        ends = np.append(0, random.multinomial(draws, odds.ravel()).cumsum())
        size = min(max(_BATCH_CELLS // banks, 256), draws)
        room = np.empty((2, banks * size))
        for start in range(0, draws, size):
            count = min(size, draws - start)
            edges, (normals, x) = np.clip(ends - start, 0, count), room[:, : banks * count]
            counts = np.diff(edges)
            fill_normal(_key(random), 0, normals)
            x = np.matmul(self.root, normals.reshape(banks, count), out=x.reshape(banks, count))
            below = scipy.special.ndtri(
                (1.0 - random.random(count)) * np.repeat(chances.ravel(), counts)
            )
            exposed, along = force_defaults(
                x,
                np.minimum(below, 8.5),
                edges,
                self.matrix,
                limits,
                self.exposures,
                self.direction,
            )
            yield x, exposed, np.repeat(shifts * self.length, np.diff(edges[::banks])) - along


def _key(random: np.random.Generator) -> np.uint64:
    return np.uint64(random.bit_generator.random_raw())


def _losses(
    defaults: Array,
    weights: Array,
    severity: Severity,
    threshold: float,
    random: np.random.Generator,
) -> Array:
    """Turn `defaults` into each bank's loss, in the draws that can reach the threshold."""
    if severity.deviations is None:
        means = severity.means
        reaches = np.minimum(means, 1.0 - means)
        triangular_losses(_key(random), defaults, weights * means, weights * reaches)
    else:  # A beta draw is dear, so only those are made that can matter.
        defaults *= weights @ defaults >= threshold
        banks, draws = np.divmod(np.flatnonzero(defaults > 0.0), defaults.shape[1])
        a, b = beta_shapes(severity.means, severity.deviations)
        defaults[banks, draws] = weights[banks] * random.beta(a[banks], b[banks])
    return defaults


def sample_premium(
    liabilities: Array,
    pd: Array,
    matrix: Array,
    severity: Severity,
    threshold: float,
    draws: int,
    random: np.random.Generator,
) -> SampledPremium:
    """Price the insurance. A pilot, whose draws are not counted, finds the best shift."""
    weights = liabilities / liabilities.sum()
    proposal = _Proposal(weights * severity.means, pd, matrix)
    even, moments = np.full(len(_SURVEY), 1 / len(_SURVEY)), np.zeros(len(_SHIFTS))
    for defaults, exposed, fall in proposal.batches(_SURVEY, even, _PILOT_DRAWS, random):
        total = _losses(defaults, weights, severity, threshold, random).sum(axis=0)
        rows = np.flatnonzero(total >= threshold)
        each = proposal.densities(_SHIFTS, fall[rows])
        mixed = _UNSHIFTED * each[0] + (1.0 - _UNSHIFTED) * each
        drawn = even @ proposal.densities(_SURVEY, fall[rows])
        moments += (1.0 / mixed) @ ((total[rows] / exposed[rows]) ** 2 / drawn)
    # If the pilot never saw distress, the largest shift has the best chance.
    shifts = _SHIFTS[[0, int(moments.argmin()) if moments.any() else -1]]
    shares = np.array([_UNSHIFTED, 1.0 - _UNSHIFTED])
    sums, squares = np.zeros((2, len(weights) + 2))
    for defaults, exposed, fall in proposal.batches(shifts, shares, draws, random):
        losses = _losses(defaults, weights, severity, threshold, random)
        total = losses.sum(axis=0)
        ratio = (total >= threshold) / (exposed * (shares @ proposal.densities(shifts, fall)))
        square = ratio * ratio
        sums += np.append(losses @ ratio, [total @ ratio, ratio.sum()])
        losses *= losses
        squares += np.append(losses @ square, [(total * total) @ square, square.sum()])
    parts = (slice(-2), -2, -1)
    return SampledPremium(*(Estimate.of(sums[k], squares[k], draws) for k in parts))


def sample_nth_to_default(
    pd: Array, matrix: Array, most: int, draws: int, random: np.random.Generator
) -> Estimate:
    """The chances of at least 1, ..., `most` defaults. No shift suits all, so they are mixed."""
    proposal = _Proposal(np.ones(len(pd)), pd, matrix)
    shares, (sums, squares) = 0.6 ** np.arange(len(_SURVEY)), np.zeros((2, most))
    shares /= shares.sum()
    for _, count, fall in proposal.batches(_SURVEY, shares, draws, random):
        ratio = 1.0 / (count * (shares @ proposal.densities(_SURVEY, fall)))
        reached = count[:, None] > np.arange(most)
        sums, squares = sums + ratio @ reached, squares + (ratio * ratio) @ reached
    return Estimate.of(sums, squares, draws)
