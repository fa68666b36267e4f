"""The distress insurance premium under one common factor (Huang, Zhou and Zhu 2009)."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.portfolio_loss import tail_losses, triangular_transforms

_DAMPING = 2.0
_HIGHEST_CORRELATION = 0.99999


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
    return annual if horizon == 1.0 else 1.0 - (1.0 - annual) ** horizon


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

    def price(self, pd: Array, correlation: float) -> Premium:
        """Price the insurance for PDs and a common asset correlation between 0 and 1."""
        rho = min(float(correlation), _HIGHEST_CORRELATION)
        # The chance of distress turns from 0 to 1 over about this range of the factor.
        width = 1.0 / math.sqrt(1.0 + rho / (1.0 - rho) * max(self.effective_banks, 3.0) / 1.6)
        contributions, probability = tail_losses(
            ndtri(pd), rho, self.means, self.transforms, self.payoff, math.exp(-_DAMPING), width
        )
        return Premium(np.maximum(contributions, 0.0), min(max(probability, 0.0), 1.0))


def portfolio(liabilities: Array, lgd: float | Array, threshold: float) -> Portfolio:
    """Weight banks by liabilities, each with the widest symmetric triangular LGD inside [0, 1].

    A mean of 0.55 gives the paper's range of 0.1 to 1.
    """
    weights = liabilities / liabilities.sum()
    means, half_widths = weights * lgd, weights * np.minimum(lgd, 1.0 - lgd)
    effective = 1.0 / float(weights @ weights)
    # Enough frequencies to resolve the threshold, a diversified system's narrow loss
    # distribution, and a narrow LGD.
    narrowness = 0.45 * means.sum() / 0.55 / half_widths.sum()
    needed = max(
        96.0, 18.0 / min(threshold, 1.0 - threshold), 2.0 * math.sqrt(effective / threshold)
    )
    count = 16 * math.ceil(needed * min(max(narrowness, 1.0), 16.0) / 16 - 1e-9)
    period, payoff = _payoff(threshold, count)
    transforms = triangular_transforms(
        means, half_widths, _DAMPING / period, 2.0 * math.pi / period, count
    )
    return Portfolio(means, transforms, payoff, effective)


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
