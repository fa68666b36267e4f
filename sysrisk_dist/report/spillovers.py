"""The Diebold-Yilmaz table, as the literature prints it, and the parts of its total."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dist.report.charts import default_charts, history
from sysrisk_dist.report.names import NOTHING
from sysrisk_dist.report.parts import Chart, Table, shown
from sysrisk_dist.report.reduce import latest


def spillover_table(result: xr.Dataset, most: int = 30, digits: int = 1) -> list[Table]:
    """Rows receive and columns give. Of many firms, those that give most; the sums cover all."""
    if "share" not in result or set(result["share"].dims) != {"source", "target", "time"}:
        return []
    now, date = latest(result["share"])
    cells = now.transpose("target", "source").to_numpy()
    own = cells.diagonal()
    if not len(firms := np.flatnonzero(np.isfinite(own))):
        return []
    gives, takes = (np.nansum(cells, axis=axis) - own for axis in (0, 1))
    kept = np.sort(firms[np.argsort(-gives[firms], kind="stable")[:most]])
    labels = [shown(name) for name in now["source"].to_numpy()[kept]]

    def row(name: str, values: np.ndarray, last: str) -> list[str]:
        return [
            name,
            *(f"{x:.{digits}f}" if np.isfinite(x) else NOTHING for x in values[kept]),
            last,
        ]

    rows = [
        row(name, cells[k], f"{takes[k]:.{digits}f}") for name, k in zip(labels, kept, strict=True)
    ]
    rows.append(row("To others", gives, f"{gives[firms].sum():.{digits}f}"))
    rows.append(row("Including own", gives + own, ""))
    rows.append(row("Net", gives - takes, f"Total {takes[firms].mean():.{digits}f}"))
    title = f"Spillover table on {date}, in percent of the row's forecast error variance"
    numeric = [False, *[True] * (len(kept) + 1)]
    return [Table(title, ["", *labels, "From others"], rows, numeric, len(firms) - len(kept))]


def spillover_parts(result: xr.Dataset) -> Iterator[Chart]:
    """The total by frequency band, and within and between groups."""
    parts = {}
    if "total_by_band" in result:
        parts["band"] = result["total_by_band"], "spillovers by the period of their cycles, in rows"
    if "within_groups" in result:
        kinds = pd.Index(["within groups", "between groups"], name="part")
        both = xr.concat([result["within_groups"], result["between_groups"]], kinds)
        parts["part"] = both.rename("total"), "spillovers within and between groups"
    for dim, (values, title) in parts.items():
        values = values.assign_attrs(long_name=title)
        if values.sizes["time"] > 1:
            yield history(values, dim)
        else:
            yield from default_charts(values)
