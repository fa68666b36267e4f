"""Checks on labels and values. Each message names the place and the remedy."""

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dist.errors import InputError
from sysrisk_dist.panel.tables import span
from sysrisk_dist.panel.variables import VARIABLES

SLAB = 4_000_000  # Values read at a time from a panel that stays on disk.


def checked_frame(name: str, data: pd.DataFrame | pd.Series, origin: str) -> pd.DataFrame:
    """Return a variable's table as floats, oldest date first, with unique dates and names."""
    frame = data.to_frame(data.name or name) if isinstance(data, pd.Series) else data
    if frame.empty:
        raise InputError(f"{origin} holds no data. It needs a row per date and a column per firm.")
    index = frame.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end").normalize()
    elif index.inferred_type in ("date", "datetime", "string"):
        index = pd.to_datetime(index, format="ISO8601", errors="coerce")
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans:
        raise InputError(
            f"{origin}: the index must hold a date in every row. Use frame.set_index(...) and "
            "pandas.to_datetime."
        )
    index = index.tz_localize(None).as_unit("ns")
    if index.has_duplicates:
        raise InputError(
            f"{origin}: duplicate date {index[index.duplicated()][0].date()}. Keep one row for it."
        )
    names = pd.Index([str(column).strip() for column in frame.columns], dtype=object)
    if names.has_duplicates:
        raise InputError(
            f"{origin}: duplicate name '{names[names.duplicated()][0]}'. Rename or remove one of "
            "the two columns."
        )
    try:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        wrong = frame.apply(pd.to_numeric, errors="coerce").isna() & frame.notna()
        row, column = np.unravel_index(wrong.to_numpy().argmax(), wrong.shape)
        raise InputError(
            f"{origin}, column '{names[column]}', {index[row].date()}: "
            f"{frame.iat[row, column]!r} is not a number. Correct it or make it NaN."
        ) from None
    return pd.DataFrame(values, index=index, columns=names).sort_index()


def check_range(name: str, values: xr.DataArray, origin: str, remedy: str = "") -> None:
    """Refuse the first value outside the variable's range."""
    variable = VARIABLES[name]
    for slab in slabs(values):
        data = slab.to_numpy()
        wrong = (data < variable.low) | (data > variable.high) | np.isinf(data)
        if wrong.any():
            position = np.unravel_index(wrong.argmax(), wrong.shape)
            cell = slab[position]
            place = ", ".join(
                str(cell[dim].to_numpy())[:10] if dim == "time" else f"'{cell[dim].item()}'"
                for dim in slab.dims
            )
            raise InputError(
                f"{origin}, {place}: the {variable.long_name} is {data[position]:g}, but must be "
                f"{span(variable.low, variable.high)}. {remedy or variable.remedy}"
            )


def slabs(values: xr.DataArray) -> list[xr.DataArray]:
    """Cut an array along its first dimension into parts that fit in memory."""
    if values.size <= SLAB:
        return [values]
    rows = max(SLAB * len(values) // values.size, 1)
    return [values[start : start + rows] for start in range(0, len(values), rows)]
