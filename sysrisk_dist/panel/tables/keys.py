"""Check the names that tie tables of records together. Each error names the row."""

from typing import Any

import numpy as np
import pandas as pd

from sysrisk_dist.errors import InputError, suggest
from sysrisk_dist.kernels import Array


def refuse_rows(table: pd.DataFrame, wrong: Any, complaint: str) -> None:
    """Raise for the first row that is `wrong`. The complaint may hold its cells, as {column}."""
    for position in np.flatnonzero(wrong)[:1]:
        raise row_error(table, position, complaint.format(**table.iloc[position].to_dict()))


def row_error(table: pd.DataFrame, position: int, complaint: str) -> InputError:
    return InputError(f"{table.attrs['origin']}, row {table.index[position]}: {complaint}")


def refuse_repeats(table: pd.DataFrame, *key: str) -> None:
    """Allow one row for each value of the columns `key`."""
    cells = ", ".join(f"{column} '{{{column}}}'" for column in key)
    refuse_rows(table, table.duplicated(list(key)), f"a second row for {cells}. Keep one of them.")


def names_in(table: pd.DataFrame, column: str) -> Array:
    """The distinct names of a column, in the order of their first rows."""
    return np.asarray(table[column].unique(), dtype=object)


def positions(table: pd.DataFrame, column: str, names: Array, source: str) -> Array:
    """Find each cell of a column among `names`, which `source` lists."""
    found = pd.Index(names).get_indexer(pd.Index(table[column]))
    for position in np.flatnonzero(found < 0)[:1]:
        name = table[column].iloc[position]
        raise row_error(
            table,
            position,
            f"the {column.replace('_', ' ')} '{name}' is not in {source}. Add it there, or "
            f"correct the name. {suggest(name, names)}",
        )
    return found


def one_of(table: pd.DataFrame, first: str, second: str) -> str:
    """Return which of two alternative columns the table has."""
    if (first in table) == (second in table):
        raise InputError(
            f"{table.attrs['origin']}: give either a column '{first}' or a column '{second}'. It "
            f"has {'both' if first in table else 'neither'}."
        )
    return first if first in table else second


def optional(table: pd.DataFrame, column: str, default: float) -> Array:
    """A column of numbers, with `default` for its empty cells or for all of it."""
    if column not in table:
        return np.full(len(table), default)
    return table[column].fillna(default).to_numpy(float)
