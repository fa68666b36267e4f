"""The distress insurance premium under one common factor (Huang, Zhou and Zhu 2009)."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy  # It loads its parts at their first use, which planning does not reach.

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.portfolio_loss import (
    discrete_transforms,
    tail_losses,
    triangular_transforms,
)

_DAMPING = 2.0
_HIGHEST_CORRELATION = 0.99999
_MOST_NODES = 2048


def default_probability(
    spread: Array, rate: float | Array, lgd: float | Array, maturity: float, horizon: float = 1.0
) -> Array:
    """Turn CDS spreads (decimal) into risk-neutral PDs over `horizon` years, by eq. 1.

    Both integrals run from now to the contract's maturity. The annual PD is capped at one.
    """
    x = np.asarray(rate * maturity, dtype=float)
    tiny = np.abs(x) < 1e-4
    safe = np.where(tiny, 1.0, x)
    a = np.where(tiny, 1 - x / 2 + x * x / 6, -np.expm1(-safe) / safe)
    b = maturity * np.where(tiny, 1 / 2 - x / 3 + x * x / 8, (a - np.exp(-safe)) / safe)
    annual = np.minimum(a * spread / (a * lgd + b * spread), 1.0)
    return over_horizon(annual, horizon)


def over_horizon(annual: Array, horizon: float) -> Array:
    """Turn annual PDs into PDs over `horizon` years, at a constant intensity."""
    return annual if horizon == 1.0 else 1.0 - (1.0 - annual) ** horizon


def triangular_deviation(mean: float | Array) -> Array:
    """The standard deviation of the widest symmetric triangle inside [0, 1]."""
    return np.minimum(mean, 1.0 - mean) / math.sqrt(6.0)


def beta_shapes(mean: Array, deviation: Array) -> tuple[Array, Array]:
    """The two parameters of the beta distribution with these moments."""
    total = mean * (1.0 - mean) / deviation**2 - 1.0
    return mean * total, (1.0 - mean) * total


@dataclass(frozen=True)
class Severity:
    """Each bank's loss given default: triangular or, with standard deviations, beta."""

    means: Array
    deviations: Array | None = None

    def of(self, banks: Array) -> "Severity":
        spread = None if self.deviations is None else self.deviations[banks]
        return Severity(self.means[banks], spread)


@dataclass(frozen=True)
class Premium:
    """Shares of total liabilities."""

    contributions: Array
    probability: float  # Of distress.

    @property
    def total(self) -> float:
        return float(self.contributions.sum())


@dataclass(frozen=True)
class Portfolio:
    """What stays fixed while PDs and the correlation vary: build it once, price it often."""

    means: Array
    transforms: Array
    payoff: Array
    effective_banks: float
    threshold: float

    def price(self, pd: Array, correlation: float) -> Premium:
        """Price the insurance for PDs and a common asset correlation between 0 and 1."""
        found = self._integrate(pd[None], np.array([correlation], float), len(pd))[0]
        return Premium(found[:-1], min(float(found[-1]), 1.0))

    def contributions(self, pds: Array, correlations: Array) -> Array:
        """Each bank's part of the premium, for each row of PDs and its correlation."""
        return self._integrate(pds, correlations, pds.shape[1])[:, :-1]

    def totals(self, pds: Array, correlations: Array) -> Array:
        """The sums of `contributions`, in half the time."""
        return self._integrate(pds, correlations, 1)[:, 0]

    def _integrate(self, pds: Array, correlations: Array, parts: int) -> Array:
        rho = np.minimum(correlations, _HIGHEST_CORRELATION)
        # The chance of distress turns from 0 to 1 over about this range of the factor.
        width = 1.0 / np.sqrt(1.0 + rho / (1.0 - rho) * (max(self.effective_banks, 3.0) / 1.6))
        book = self.means, self.transforms, self.payoff, math.exp(-_DAMPING), self.threshold
        out = np.zeros((len(pds), parts + 1))
        tail_losses(scipy.special.ndtri(pds, order="C"), rho, width, *book, out)
        return np.maximum(out, 0.0)


def portfolio(
    liabilities: Array, lgd: float | Array, threshold: float, deviations: Array | None = None
) -> Portfolio:
    """Weight banks by liabilities, each with the widest symmetric triangular LGD inside [0, 1].

    A mean of 0.55 gives the paper's range of 0.1 to 1. With standard `deviations`, LGDs are beta.
    """
    weights = liabilities / liabilities.sum()
    means, half_widths = weights * lgd, weights * np.minimum(lgd, 1.0 - lgd)
    if deviations is not None:
        half_widths = weights * deviations * math.sqrt(6.0)
    effective = 1.0 / float(weights @ weights)
    # Enough frequencies to resolve the threshold, a diversified system's narrow loss
    # distribution, and a narrow LGD.
    narrowness = 0.45 * means.sum() / 0.55 / half_widths.sum()
    needed = max(
        96.0, 18.0 / min(threshold, 1.0 - threshold), 2.0 * math.sqrt(effective / threshold)
    )
    count = 16 * math.ceil(needed * min(max(narrowness, 1.0), 16.0) / 16 - 1e-9)
    period, payoff = _payoff(threshold, count)
    grid = _DAMPING / period, 2.0 * math.pi / period, count
    if deviations is None:
        transforms = triangular_transforms(means, half_widths, *grid)
    else:
        banks = zip(weights, *beta_shapes(means / weights, deviations), strict=True)
        transforms = np.array([_beta_transforms(*bank, *grid) for bank in banks])
    return Portfolio(means, transforms, payoff, effective, float(threshold))


def _beta_transforms(
    weight: float, a: float, b: float, damping: float, spacing: float, count: int
) -> Array:
    """One bank's transforms by Gauss-Jacobi quadrature, which needs a node for 4 radians of phase.

    Past the frequencies that the most nodes resolve, the transform has died out and is zero.
    """
    per_frequency = 0.3 * spacing * weight
    size = min(32 * math.ceil((per_frequency * count + 24) / 32), _MOST_NODES)
    resolved = min(count, math.ceil((size - 24) / per_frequency))
    nodes, masses = _beta_nodes(size, round(a, 10), round(b, 10))
    found = discrete_transforms(weight * nodes, masses, damping, spacing, resolved)
    return np.pad(found, [(0, 0), (0, count - resolved)])


@lru_cache(maxsize=256)
def _beta_nodes(size: int, a: float, b: float) -> tuple[Array, Array]:
    """Golub and Welsch's method: scipy's roots_jacobi overflows for narrow distributions."""
    from scipy.linalg import eigh_tridiagonal

    k = np.arange(1.0, size)
    s = 2.0 * k + a + b - 2.0
    diagonal = np.append((a - b) / (a + b), (a - b) * (a + b - 2.0) / (s * (s + 2.0)))
    beside = 2.0 / s * np.sqrt(k * (k + a - 1.0) * (k + b - 1.0) * (s - k) / (s * s - 1.0))
    nodes, vectors = eigh_tridiagonal(diagonal, beside)
    return (nodes + 1.0) / 2.0, vectors[0] ** 2


def nth_to_default(pd: Array, correlation: float, most: int) -> Array:
    """The chances of at least 1, ..., `most` defaults, by the trapezoid rule over the factor."""
    rho = min(float(correlation), _HIGHEST_CORRELATION)
    step = 0.5 / math.sqrt(1.0 + rho / (1.0 - rho) * max(len(pd), 3.0) / 1.6)
    factor = np.arange(-8.5, 8.5, step)
    at_least = np.zeros((most + 1, len(factor)))
    at_least[0] = 1.0
    for barrier in scipy.special.ndtri(pd):
        p = scipy.special.ndtr((barrier - math.sqrt(rho) * factor) / math.sqrt(1.0 - rho))
        at_least[1:] += p * (at_least[:-1] - at_least[1:])
    return at_least[1:] @ (step * np.exp(-0.5 * factor**2) / math.sqrt(2.0 * math.pi))


@lru_cache(maxsize=16)
def _payoff(threshold: float, count: int) -> tuple[float, Array]:
    """Fourier coefficients of the indicator of distress, damped and then repeated periodically.

    The period is so long that the threshold is the only jump within the range of losses; below it
    the function is exp(-damping). A smooth taper keeps the ripples of the cut series local.
    """
    period = max(threshold, 1.0 - threshold) + 0.1
    k = np.arange(count)
    s = _DAMPING + 2j * math.pi * k
    taper = np.where(k == 0, 1.0, 2.0) * np.exp(-25.0 * (k / count) ** 8)
    coefficients = -math.expm1(-_DAMPING) * taper * np.exp(-s * threshold / period) / s
    return period, np.array([coefficients.real, coefficients.imag])
