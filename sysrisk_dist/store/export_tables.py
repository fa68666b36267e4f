"""Results as tidy tables: one per measure and set of dimensions, with a column per variable."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr
from numpy.typing import NDArray

ROWS_AT_ONCE = 250_000


@dataclass(frozen=True)
class Tidy:
    name: str
    dims: tuple[str, ...]
    data: xr.Dataset

    def __len__(self) -> int:
        return math.prod(self.data.sizes[dim] for dim in self.dims)

    def batches(self) -> Iterator[pa.Table]:
        """The rows in order, a part at a time, since a result may be larger than memory."""
        return map(self._rows, _parts(self.data, self.dims))

    def _rows(self, part: xr.Dataset) -> pa.Table:
        sizes = {dim: part.sizes[dim] for dim in self.dims}
        extra = sorted(map(str, set(part.coords) - set(self.dims)))
        columns = {}
        for name in [*self.dims, *extra]:
            labels = part[name].variable
            positions = xr.Variable(labels.dims, np.arange(labels.size).reshape(labels.shape))
            dated = labels.dtype.kind == "M" and _whole_days(self.data[name].to_numpy())
            known = _labels(labels.to_numpy().ravel(), dated)
            columns[name] = known.take(positions.set_dims(sizes).to_numpy().ravel())
        for key, variable in part.items():
            values = variable.transpose(*self.dims).to_numpy().ravel()
            columns[str(key)] = pa.array(values, from_pandas=True)
            if "flag_meanings" in variable.attrs:
                columns[str(key)] = pa.array(variable.attrs["flag_meanings"].split()).take(values)
        return pa.table(columns)


def _whole_days(dates: NDArray[Any]) -> bool:
    return bool((dates == dates.astype("datetime64[D]"))[~np.isnat(dates)].all())


def _labels(values: NDArray[Any], dated: bool) -> pa.Array:
    if values.dtype.kind in "OUT":
        return pa.array(list(map(str, values.tolist())), pa.string())
    return pa.array(values.astype("datetime64[D]") if dated else values, from_pandas=True)


def _parts(data: xr.Dataset, dims: tuple[str, ...]) -> Iterator[xr.Dataset]:
    rows = math.prod(data.sizes[dim] for dim in dims)
    if rows <= ROWS_AT_ONCE:
        yield data
        return
    step = max(data.sizes[dims[0]] * ROWS_AT_ONCE // rows, 1)
    for start in range(0, data.sizes[dims[0]], step):
        part = data.isel({dims[0]: slice(start, start + step)})
        # Stored chunks span many rows, so a part that fits is read once rather than row by row.
        yield from _parts(part.compute() if part.nbytes < 2**28 else part, dims[1:])


def tidy_tables(results: Mapping[str, xr.Dataset]) -> list[Tidy]:
    tables = []
    for measure, result in results.items():
        groups: dict[frozenset[object], list[str]] = {}
        for name in sorted(map(str, result), key=lambda name: ("status" in name, name)):
            groups.setdefault(frozenset(result[name].dims), []).append(name)
        for names in groups.values():
            dims = tuple(map(str, result[names[0]].dims))
            name = f"{measure}_by_{'_'.join(dims)}" if dims else measure
            tables.append(Tidy(name, dims, result[names]))
    return tables


def glossary(tables: list[Tidy], names: list[str]) -> pa.Table:
    """What each column means. `names` are the tables' files or sheets."""
    return pa.Table.from_pylist(
        [
            {
                "table": name,
                "variable": str(key),
                "meaning": variable.attrs.get("long_name", ""),
                "unit": variable.attrs.get("units", ""),
                "comment": variable.attrs.get("comment", ""),
                "measure": table.data.attrs.get("measure", ""),
                "source": table.data.attrs.get("source", ""),
            }
            for table, name in zip(tables, names, strict=True)
            for key, variable in table.data.items()
        ]
    )
