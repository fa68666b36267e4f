"""Marking figures that exist but cannot be quoted."""

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.status import Status

TOLERATED = 0.1  # The share of doubtful parts that a mean or a regression can bear.
_VALUED = np.array([code.has_value for code in sorted(Status)])


def valued(codes: Array) -> Array:
    """Where the status codes come with a value."""
    return _VALUED[codes]


def flagged(
    codes: Array, *, implausible: Array | bool = False, imprecise: Array | bool = False
) -> Array:
    """The codes with these doubts added. A failure stays, and implausible outranks imprecise."""
    found = np.where(imprecise, Status.IMPRECISE, codes)
    found = np.where(implausible | (codes == Status.IMPLAUSIBLE), Status.IMPLAUSIBLE, found)
    return np.where(valued(codes), found, codes).astype(np.int8)


def inherited(codes: Array, parts: Array, axis: int = 0, tolerated: float = 0.0) -> Array:
    """The codes of a whole, with the doubts that more than a share of its `parts` have."""
    most = tolerated * valued(parts).sum(axis=axis)
    return flagged(
        codes,
        implausible=(parts == Status.IMPLAUSIBLE).sum(axis=axis) > most,
        imprecise=(parts == Status.IMPRECISE).sum(axis=axis) > most,
    )
