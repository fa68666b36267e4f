"""Turn a result's `scenario` dimension into one dimension per axis."""

import math
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dist.errors import InputError

T = TypeVar("T", xr.Dataset, xr.DataArray)


def unstack_scenarios(result: T | xr.DataTree) -> T | xr.Dataset:
    """Replace `scenario` by the grid's axes, with their levels in the grid's own order.

    Axes with one level become scalar coordinates. A lazy result stays lazy.
    """
    data = result.to_dataset() if isinstance(result, xr.DataTree) else result
    axes: dict[str, Any] = {
        str(name): coordinate.to_numpy()
        for name, coordinate in data.coords.items()
        if coordinate.dims == ("scenario",) and name != "scenario"
    }
    axes = dict(sorted(axes.items(), key=lambda axis: data[axis[0]].attrs.get("position", 0)))
    if not axes:
        raise InputError("The result has no scenario axes. Take one of a measure with a grid.")
    levels = {name: pd.unique(values) for name, values in axes.items()}
    shape = [len(values) for values in levels.values()]
    cells = np.array([pd.Index(levels[name]).get_indexer(axes[name]) for name in axes])
    if (
        math.prod(shape) != data.sizes["scenario"]
        or len(np.unique(cells.T, axis=0)) < cells.shape[1]
    ):
        raise InputError(
            "The scenarios are not one full grid. Select the grid's own first, with "
            ".sel(scenario=...) or .drop_sel(scenario=...)."
        )
    position = np.argsort(np.ravel_multi_index(tuple(cells), shape)).reshape(shape)
    cube = data.drop_vars(["scenario", *axes], errors="ignore")
    index = xr.DataArray(position, coords=levels, dims=list(levels)).squeeze()
    return cube.isel(scenario=index)
