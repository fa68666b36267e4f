"""What a run ends with: the system's figures, the firms in rank order, and the status counts."""

import json

import pandas as pd
import xarray as xr

from sysrisk_dist.cli.printing import figure, say, table
from sysrisk_dist.forecasts.forecaster import SYSTEM
from sysrisk_dist.measures.registry import registry
from sysrisk_dist.report.reduce import latest, places, worst
from sysrisk_dist.report.sections import headline
from sysrisk_dist.status import Status

_MOST_FIRMS = 25


def summarise(results: xr.DataTree) -> None:
    system, firms, statuses = [], {}, []
    for name, group in sorted(results.children.items()):
        for variable in headline(name, group.to_dataset()):
            values, when = _latest(group.dataset[variable])
            if not values.dims:
                system.append((name, variable, when, figure(float(values))))
                continue
            each = values.to_series()
            if SYSTEM in each.index:
                system.append((name, variable, when, figure(float(each.pop(SYSTEM)))))
            if len(each):
                firms[variable if name in variable else f"{name} {variable}"] = each, when
        for variable, counts in json.loads(group.attrs["status_counts"]).items():
            statuses.append((name if variable == "status" else f"{name} {variable}", counts))
    if system:
        table("The system", ("measure", "variable", "as of", "value"), system, text_columns=3)
    if firms:
        _rank(firms)
    for name, group in sorted(results.children.items()):
        if name in registry():
            for title, frame in registry()[name].summary_tables(group.to_dataset()).items():
                _show(f"{name}: {title}", frame)
    codes = [
        c.name.lower() for c in Status if any(c.name.lower() in counts for _, counts in statuses)
    ]
    rows = [(name, *(f"{counts.get(code, 0):,}" for code in codes)) for name, counts in statuses]
    if rows:
        table("Fits by status", ("measure", *(code.replace("_", " ") for code in codes)), rows)


def _show(title: str, frame: pd.DataFrame) -> None:
    rows = [
        [figure(cell) if isinstance(cell, float) else cell for cell in row]
        for row in frame.head(_MOST_FIRMS).itertuples(index=False)
    ]
    table(
        title,
        list(map(str, frame.columns)),
        rows,
        frame.shape[1] - frame.select_dtypes("number").shape[1],
    )
    if len(frame) > _MOST_FIRMS:
        say(f"... and {len(frame) - _MOST_FIRMS:,} more")


def _latest(values: xr.DataArray) -> tuple[xr.DataArray, str]:
    """The last date with a value, and the largest along any dimension other than the firms."""
    now, date = latest(values)
    others = " and ".join(str(d) for d, n in now.sizes.items() if d != "institution" and n > 1)
    return worst(now, ["institution"]), ", ".join(
        filter(None, [date, others and f"worst {others}"])
    )


def _rank(firms: dict[str, tuple[pd.Series, str]]) -> None:
    frame = pd.DataFrame({name: values for name, (values, _) in firms.items()})
    order = places(frame)
    when = "; ".join(dict.fromkeys(filter(None, (when for _, when in firms.values()))))
    rows = [
        (int(place), firm, *map(figure, frame.loc[firm]))
        for firm, place in order.head(_MOST_FIRMS).items()
    ]
    title = f"Firms by their mean rank, riskiest first ({when})".removesuffix(" ()")
    table(title, ("rank", "firm", *frame.columns), rows, text_columns=2)
    if len(order) > _MOST_FIRMS:
        say(f"... and {len(order) - _MOST_FIRMS:,} more")
