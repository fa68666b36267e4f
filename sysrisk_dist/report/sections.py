"""A measure's section, from its result's dimensions and attributes and from the registry."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dist.errors import listing
from sysrisk_dist.measures.registry import is_measure, lookup
from sysrisk_dist.report import names
from sysrisk_dist.report.charts import beside_unshocked, default_charts
from sysrisk_dist.report.cubes import cubes
from sysrisk_dist.report.forecasts import TERMS, bands, term_structures, violations
from sysrisk_dist.report.headlines import first_variant, headline, headlines
from sysrisk_dist.report.model import Day, as_day
from sysrisk_dist.report.networks import networks
from sysrisk_dist.report.parts import Chart, Section, Table, shown, table_of, unpacked
from sysrisk_dist.report.reduce import latest, meaning, unit, worst
from sysrisk_dist.report.spillovers import spillover_parts, spillover_table
from sysrisk_dist.status import Status

_FAILURES = [code for code in Status if not code.has_value and code != Status.ABSENT]
_MOST_CODES = 50_000_000  # Beyond this many, the stored counts must do.


def up_to(result: xr.Dataset, date: Day) -> xr.Dataset:
    """Without the dates after a day."""
    if date is None:
        return result
    day = as_day(date, "--date") + pd.Timedelta(days=1)
    return result.isel(time=result.indexes["time"] < day) if "time" in result.indexes else result


def _draws_something(chart: Chart) -> bool:
    traces = (unpacked(trace) for view in chart.views for trace in view["data"])
    arrays = (x for trace in traces for x in trace.values() if isinstance(x, np.ndarray))
    return any(np.isfinite(values).any() for values in arrays)


def fill(section: Section, result: xr.Dataset) -> None:
    name, section.assumes = section.name, names.assumes(section.name, result.attrs)
    section.notes += result.attrs.get("notes", "").splitlines()
    if result.sizes.get("time") == 0:
        section.notes.append("Its results start after the date of this report.")
        return
    figures = [str(key) for key, values in result.items() if values.dtype.kind == "f"]
    leading = headline(name, result) or [key for key in figures if result[key].size][:2]
    stored, whole = result, names.in_plain_units(name, result, leading)
    result, variant = first_variant(whole)
    if variant:
        section.notes.append(f"Charts that do not compare the variants are {variant}.")
        section.charts += _variants(whole, leading)
    variables = sorted((result[key] for key in leading), key=lambda x: "institution" in x.dims)
    section.charts += (forecasts := list(violations(result)))
    if not forecasts:
        section.charts += cubes(variables)
        under = {one.values.name: one for one in headlines(name, result) if one.scenario}
        for values in variables:
            if (one := under.get(values.name)) and values.sizes.get("time", 0) > 1:
                calm = result.get(f"unshocked_{values.name}")
                section.charts += beside_unshocked(one.values, calm, one.scenario)
                continue
            varying = {dim for dim, size in values.sizes.items() if size > 1}
            # Horizons alone make a term structure, not a ranking.
            if varying & {"time", "institution"} or not varying & set(TERMS):
                section.charts += default_charts(values)
    section.charts += spillover_parts(result)
    section.charts += [*networks(result), *bands(result), *term_structures(result, leading)]
    section.charts = list(filter(_draws_something, section.charts))
    if not section.charts and not any(result[key].count() for key in leading):
        section.notes.append("No fit gave a value. The table of fits by status says why.")
    options = json.loads(result.attrs.get("options", "{}"))
    if result.attrs.get("pairs_left_out"):
        section.notes.append(f"To draw who affects whom, set measures.{name}.pairwise = true.")
    single = [
        (meaning(values), worst(latest(values)[0], ()).item(), unit(values))
        for values in map(result.__getitem__, dict.fromkeys([*leading, *figures]))
        if values.size == 1
    ]
    if single:
        section.tables.append(
            table_of("Figures", pd.DataFrame(single, columns=["", "value", "unit"]))
        )
    if is_measure(name):
        own = lookup(name).summary_tables(stored)
        section.tables += [table_of(title, frame) for title, frame in own.items()]
        if "hit" in result:  # A backtest leads with its verdicts.
            section.leading, section.tables = section.tables[:1], section.tables[1:]
    section.tables += spillover_table(result)
    section.details += [_variables(stored), _options(options)]
    (section.details if section.charts else section.tables).extend(_fits(stored))


def _variants(result: xr.Dataset, leading: list[str]) -> Iterator[Chart]:
    """Each headline by variant. Of figures by firm, their mean."""
    for values in (result[key] for key in leading if "time" in result[key].dims):
        if "institution" in values.dims:
            text = f"{meaning(values)}, mean of the firms"
            values = values.mean("institution").assign_attrs(values.attrs | {"long_name": text})
        yield from default_charts(values)


def _fits(result: xr.Dataset) -> list[Table]:
    counts = json.loads(result.attrs.get("status_counts", "{}"))
    if not counts:
        return []
    codes = [c.name.lower() for c in Status if any(c.name.lower() in n for n in counts.values())]
    frame = pd.DataFrame(
        {code.replace("_", " "): [float(n.get(code, 0)) for n in counts.values()] for code in codes}
    )
    frame.insert(0, "", [meaning(result[key]) for key in counts])
    frame["failed most often"] = [_failing(result[key]) for key in counts]
    return [table_of("Fits by status", frame)]


def _failing(codes: xr.DataArray) -> str:
    """The firms, or else the dates, with fits that gave no value."""
    dim = next((dim for dim in ("institution", "time") if dim in codes.dims), None)
    if dim is None or codes.size > _MOST_CODES:
        return ""
    failed = np.isin(codes.transpose(dim, ...).to_numpy(), _FAILURES)
    counts = pd.Series(failed.reshape(codes.sizes[dim], -1).sum(axis=1), codes.indexes[dim])
    counts = counts[counts > 0].sort_values(ascending=False, kind="stable")
    each = (shown(name) + f" ({n:,})" * (dim != "time") for name, n in counts.items())
    return listing(each, 4) or "none"


def _variables(result: xr.Dataset) -> Table:
    rows = [
        (
            key,
            meaning(x),
            x.attrs.get("units", ""),
            ", ".join(map(str, x.dims)),
            x.attrs.get("comment", ""),
        )
        for key, x in sorted(result.items(), key=lambda item: str(item[0]))
    ]
    frame = pd.DataFrame(rows, columns=["variable", "meaning", "unit", "over", ""])
    return table_of("Variables and units", frame, len(rows))


def _options(options: dict[str, Any]) -> Table:
    rows = [(key, json.dumps(value)[:300]) for key, value in options.items() if value is not None]
    return table_of("Options", pd.DataFrame(rows, columns=["option", "value"]), len(rows))
