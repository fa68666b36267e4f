"""How a shock to markets reaches a firm's equity and its probability of default."""

import numpy as np
from scipy.special import ndtr, ndtri

from sysrisk_dist.kernels import Array


def towards_one(correlation: float | Array, share: Array) -> Array:
    """Move a correlation a share of the way to one; a negative share moves it away."""
    return np.clip(correlation + share * (1.0 - correlation), -1.0, 1.0)


def shocked_pd(
    pd: Array, equity: Array, debt: Array, volatility: Array, loss: Array, multiplier: Array
) -> Array:
    """Move a PD by the change in distance to default.

    Assets are equity plus debt, and their volatility is the equity's (over the PD's horizon)
    times equity / assets. `multiplier` scales volatility: it shrinks the distance that the firm
    had, where that is positive. A firm without an estimate of its loss keeps its distance.
    """
    distance = -ndtri(pd)
    share = equity / (equity + debt)
    change = np.nan_to_num(np.log1p(-loss * share) / (volatility * share))
    return ndtr(-(np.where(distance > 0.0, distance / multiplier, distance) + change))
