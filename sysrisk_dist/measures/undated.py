"""Outputs of a table whose column of dates is optional."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from sysrisk_dist.graph.plan import Output
from sysrisk_dist.kernels import Array


def outputs_for(table: pd.DataFrame, outputs: Mapping[str, Output]) -> dict[str, Output]:
    """The outputs as they are if the table has dates, and otherwise without `time`."""
    return {
        name: dataclasses.replace(
            output, dims=tuple(dim for dim in output.dims if dim != "time" or "date" in table)
        )
        for name, output in outputs.items()
    }


def date_positions(table: pd.DataFrame, dates: Array | None) -> tuple[Array, int]:
    """Each row's position among the sorted `dates`, and their number. Undated rows share one."""
    if dates is None or "date" not in table:
        return np.zeros(len(table), int), 1
    return dates.searchsorted(table["date"].to_numpy()), len(dates)
