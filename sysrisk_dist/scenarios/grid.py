"""Levels along an axis, and every combination of several axes. Any measure can use these."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from sysrisk_dist.errors import InputError
from sysrisk_dist.settings import Settings, parse

MOST_SCENARIOS = 1_000_000


class _Range(Settings):
    start: float = Field(alias="from")
    to: float
    levels: int = Field(default=10, ge=1, le=MOST_SCENARIOS)


def _expand(value: Any) -> Any:
    if isinstance(value, Mapping):
        span = parse(_Range, value)
        # Rounded, so that a level is selected as it is written: -0.15, not -0.15000000000000002.
        return (np.linspace(span.start, span.to, span.levels).round(12) + 0.0).tolist()
    value = np.atleast_1d(value).tolist()
    if len(set(map(repr, value))) < len(value):
        raise ValueError("a level is listed twice")
    return value


def levels(**bounds: Any) -> Any:
    """The type of an axis: one number, a list, or {from = , to = , levels = }, within bounds."""
    number: Any = Annotated[float, Field(**bounds)]
    return Annotated[list[number], Field(min_length=1), BeforeValidator(_expand)]


def combinations(axes: Mapping[str, Sequence[float]]) -> dict[str, dict[str, float]]:
    """Every combination of the levels, by its label. The last axis varies fastest."""
    count = math.prod(map(len, axes.values()))
    if count > MOST_SCENARIOS:
        raise InputError(
            f"The grid has {count:,} scenarios; the limit is {MOST_SCENARIOS:,}. Take fewer axes "
            "or levels."
        )
    cells = (dict(zip(axes, cell, strict=True)) for cell in itertools.product(*axes.values()))
    return {", ".join(f"{k}={v:.12g}" for k, v in cell.items()): cell for cell in cells}


def scenario_coords(scenarios: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
    """The labels of `scenario` and a coordinate per axis. Every scenario must set every axis."""
    coords: dict[str, Any] = {"scenario": np.array(list(scenarios), dtype=object)}
    for position, axis in enumerate(next(iter(scenarios.values()))):
        values = np.array([cell[axis] for cell in scenarios.values()], dtype=float)
        # A store does not keep the order of coordinates.
        attrs = {"long_name": f"level of the axis {axis}", "position": position}
        coords[axis] = ("scenario", values, attrs)
    return coords
