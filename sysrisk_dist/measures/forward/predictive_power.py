"""Does a measure lead an index of financial stress? Section 5.3 of Chiu, Peña and Wang.

Granger tests in both directions, the gain in R-squared over a benchmark (eq. 25-27), and the date
at which the measure's dynamics changed. Each test uses the whole sample.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from sysrisk_dist.errors import InputError, UnavailableError, suggest
from sysrisk_dist.graph.plan import Block, Output, Piece, Plan, blank
from sysrisk_dist.kernels import Array
from sysrisk_dist.measures.nested import Tiles, nest
from sysrisk_dist.measures.options import Day, Options, Step
from sysrisk_dist.measures.registry import lookup, measure
from sysrisk_dist.models import lead_lag
from sysrisk_dist.panel.align import as_of
from sysrisk_dist.panel.tables import has_table, records
from sysrisk_dist.panel.variables import VARIABLES
from sysrisk_dist.settings import parse
from sysrisk_dist.status import Status

_KEY = "measures.predictive_power"
_INDICATORS_PER_BLOCK = 32
_MOST_INDICATORS = 20_000
_LABELS = {
    "form": ["levels", "differences"],
    "direction": [
        "measure leads index",
        "index leads measure",
        "measure leads benchmark",
        "benchmark leads measure",
    ],
    "regressor": ["index", "benchmark", "measure"],
    "break_in": ["level", "persistence"],
    "break_of": ["measure", "benchmark"],
}
_FORM = ("indicator", "form")
_GRANGER = (*_FORM, "direction")
_BREAK = ("indicator", "break_in", "break_of")


def _output(dims: tuple[str, ...], text: str, units: str = "1") -> Output:
    return Output(dims, text, units, is_status=text.startswith("status"), in_sample=True)


OUTPUTS = {
    "granger_f": _output(_GRANGER, "F statistic of the Granger test, with HAC errors"),
    "granger_p": _output(_GRANGER, "p-value of the Granger test"),
    "granger_lags": _output(_GRANGER, "order of the VAR, by BIC"),
    "granger_effect": _output(_GRANGER, "sum of the leader's standardised coefficients"),
    "granger_observations": _output(_GRANGER, "observations in the Granger test"),
    "granger_status": _output(_GRANGER, "status of the Granger test"),
    "r_squared_restricted": _output(_FORM, "R-squared of the index without the measure"),
    "r_squared": _output(_FORM, "R-squared of the index with the measure"),
    "incremental_f": _output(_FORM, "F statistic of the gain in R-squared"),
    "incremental_p": _output(_FORM, "p-value of the gain in R-squared"),
    "lags": _output((*_FORM, "regressor"), "lags in the predictive regression, by BIC"),
    "observations": _output(_FORM, "observations in the predictive regression"),
    "status": _output(_FORM, "status of the predictive regression"),
    "break_date": _output(_BREAK, "first date after the Quandt-Andrews break", "YYYYMMDD"),
    "break_f": _output(_BREAK, "largest F statistic of a break"),
    "break_p": _output(_BREAK, "asymptotic p-value of the break"),
    "break_status": _output(_BREAK, "status of the break test"),
}


class PredictiveOptions(Options):
    measure: str | None = None
    """The measure to compute and test. Without one, `variable` names series of the panel."""
    options: dict[str, Any] = Field(default_factory=dict)
    """That measure's own options."""
    variable: str | list[str] | None = None
    """The outputs to test; by default the measure's headline, or the panel's `series`."""
    benchmark: str | list[str] | None = None
    """A rival for each variable; by default NAME_benchmark where that exists. [] is none."""
    index: str | None = None
    """The state variable that is the stress index; by default the table `stress_index`."""
    max_lags: int = Field(default=6, ge=1, le=24)
    """The most lags that BIC may choose, in result dates."""
    window: int | None = Field(default=None, ge=2)
    """The measure's window; by default its own."""
    step: Step = "M"
    """Every N-th date, or each week's, month's or quarter's last date (W, M, Q)."""
    start: Day | None = None
    """First date of the sample."""
    end: Day | None = None
    """Last date of the sample."""


@dataclass(frozen=True)
class _Source:
    """Where the tested series come from: each variable's dimensions, and their labels."""

    name: str
    dims: dict[str, tuple[str, ...]]
    labels: dict[str, Any]
    defaults: list[str]


def _tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    def wide(values: xr.DataArray, across: str) -> pd.DataFrame:
        columns = values.to_dataset(across).to_dataframe()
        return columns.dropna(axis=1, how="all").reset_index()

    result = result.drop_vars("indicator_benchmark")
    gain = ["r_squared_restricted", "r_squared", "incremental_f", "incremental_p"]
    breaks = result[["break_date", "break_p"]].to_dataframe().dropna().reset_index()
    days = pd.to_datetime(breaks["break_date"].astype(int).astype(str), format="%Y%m%d")
    breaks["break_date"] = days.dt.strftime("%Y-%m-%d")
    return {
        "p-values of the Granger tests": wide(result["granger_p"], "direction"),
        "gain in R-squared": result[gain].to_dataframe().reset_index(),
        "break dates": breaks,
    }


@measure(
    PredictiveOptions,
    title="Predictive power",
    reference="Chiu, Peña and Wang, Measuring Systemic Risk, section 5.3; Andrews (1993)",
    needs=(),
    outputs=OUTPUTS,
    headline=("incremental_f",),
    automatic=False,
    tables=_tables,
)
def predictive_power(panel: xr.Dataset, options: PredictiveOptions) -> Plan:
    """Test whether a measure leads a stress index, adds to its benchmark, and when it broke."""
    if options.index is None and not has_table(panel, "stress_index"):
        raise UnavailableError(
            "predictive_power needs a stress index. Add data.stress_index, a table of date and "
            f"value, or name a state variable in {_KEY}.index."
        )
    plan = Plan(OUTPUTS, {dim: np.array(labels, dtype=object) for dim, labels in _LABELS.items()})
    if options.measure is None:
        rows = _rows(panel, options)
        source = _panel_source(panel, rows)
        pairs = _pairs(source, options)
        tiles = {name: _panel_tiles(panel, name, rows) for name in _names(pairs)}
    else:
        inner = _inner_plan(panel, options.measure, options)
        source = _measure_source(inner)
        pairs = _pairs(source, options)
        tiles = nest(inner, _names(pairs), plan)
    dates = pd.DatetimeIndex(source.labels["time"])
    kept = _between(dates, options)  # Not every measure takes a start and an end itself.
    labels = _indicators(source, pairs)
    plan.coords["indicator"] = np.array([label for label, _ in labels], dtype=object)
    rivals = np.array([rival for _, rival in labels], dtype=object)
    plan.coords["indicator_benchmark"] = ("indicator", rivals)
    index = _index(panel, options, dates[kept])
    axes = {name: source.dims[name].index("time") for name in tiles}
    arguments = {"tiles": tiles, "axes": axes, "pairs": pairs, "kept": kept}
    series = plan.add(_series, arguments, seconds=1e-3, about="the series to test")
    for start in range(0, len(labels), _INDICATORS_PER_BLOCK):
        block = slice(start, min(start + _INDICATORS_PER_BLOCK, len(labels)))
        inputs = {
            "measures": series.part("measures", block),
            "benchmarks": series.part("benchmarks", block),
            "paired": [bool(rival) for _, rival in labels[block]],
            "index": index,
            "days": np.asarray(dates[kept].strftime("%Y%m%d"), dtype=float),
            "most": options.max_lags,
        }
        seconds = (0.02 + 3e-5 * len(kept)) * (block.stop - start)
        plan.add(_tests, inputs, region={"indicator": block}, writes=OUTPUTS, seconds=seconds)
    return plan


def _inner_plan(panel: xr.Dataset, name: str, options: PredictiveOptions) -> Plan:
    try:
        entry = lookup(name)
    except InputError as error:
        raise InputError(f"{_KEY}.measure: {error}") from None
    if name == "predictive_power":
        raise InputError(f"{_KEY}.measure: it cannot test itself. Name another measure.")
    if "market" in options.options:
        raise InputError(f"{_KEY}.options.market: one market serves all measures. Set data.market.")
    shared = {key: getattr(options, key) for key in ("window", "step", "start", "end", "seed")}
    fields = entry.options.model_fields
    values = {key: value for key, value in shared.items() if value is not None and key in fields}
    return entry.plan(panel, parse(entry.options, values | options.options, f"{_KEY}.options"))


def _measure_source(inner: Plan) -> _Source:
    dims = {
        name: output.dims
        for name, output in inner.outputs.items()
        if "time" in output.dims and not output.is_status
    }
    if not dims:
        raise InputError(f"{_KEY}.measure: {inner.name} has no results over time. Name another.")
    labels = {dim: inner.labels(dim) for own in dims.values() for dim in own}
    headline = [name for name in lookup(inner.name).headline if name in dims]
    return _Source(inner.name, dims, labels, headline)


def _between(dates: pd.DatetimeIndex, options: PredictiveOptions) -> Array:
    days = dates.normalize()
    first = 0 if options.start is None else days.searchsorted(pd.Timestamp(options.start))
    last = (
        len(days) if options.end is None else days.searchsorted(pd.Timestamp(options.end), "right")
    )
    if first >= last:
        raise InputError(
            "predictive_power: no date of the series falls between the start and the end. Widen "
            "--start and --end."
        )
    return np.arange(first, last)


def _rows(panel: xr.Dataset, options: PredictiveOptions) -> Array:
    """The rows on which the panel's own series are tested."""
    if options.options:
        raise InputError(f"{_KEY}.options are those of a measure. Name it in {_KEY}.measure.")
    if "time" not in panel.dims:
        raise UnavailableError("predictive_power needs series to test. Add data.series.")
    dates = pd.DatetimeIndex(panel.indexes["time"])
    rows = _between(dates, options)
    if isinstance(options.step, str):
        periods = dates.to_period(options.step).asi8
        return rows[np.append(periods[1:] != periods[:-1], True)[rows]]
    return rows[:: options.step]


def _panel_source(panel: xr.Dataset, rows: Array) -> _Source:
    states = panel.indexes.get("state_variable", ())
    dims: dict[str, tuple[str, ...]] = dict.fromkeys(states, ("time",))
    dims |= {name: variable.dims for name, variable in VARIABLES.items() if name in panel}
    labels = {str(dim): index for dim, index in panel.indexes.items()}
    labels["time"] = labels["time"][rows]
    return _Source("the panel", dims, labels, ["series"] if "series" in panel else [])


def _panel_tiles(panel: xr.Dataset, name: str, rows: Array) -> Tiles:
    is_variable = name in VARIABLES and name in panel
    piece = (
        Piece(panel.variables[name], {"time": rows}) if is_variable else _state(panel, name, rows)
    )
    shape = piece.sliced().shape
    return Tiles(shape, [tuple(slice(0, size) for size in shape)], [piece])


def _state(panel: xr.Dataset, name: str, rows: Array) -> Piece:
    return Piece(panel["state"].sel(state_variable=name).variable, {"time": rows})


def _pairs(source: _Source, options: PredictiveOptions) -> list[tuple[str, str]]:
    """Each variable and its benchmark, which is "" where it has none."""

    def checked(key: str, given: str | list[str]) -> list[str]:
        names = [given] if isinstance(given, str) else given
        for name in names:
            if name not in source.dims:
                raise InputError(
                    f"{_KEY}.{key}: {source.name} has no series '{name}' over time. "
                    + suggest(name, source.dims)
                )
        return names

    variables = checked("variable", options.variable or source.defaults)
    if not variables:
        raise UnavailableError(
            f"predictive_power has nothing to test. Set {_KEY}.measure or {_KEY}.variable."
        )
    if len(set(variables)) < len(variables):
        raise InputError(f"{_KEY}.variable names a series twice. List each once.")
    if options.benchmark is None:
        rivals = [f"{name}_benchmark" * (f"{name}_benchmark" in source.dims) for name in variables]
    else:
        rivals = checked("benchmark", options.benchmark) or [""] * len(variables)
    if len(rivals) != len(variables):
        raise InputError(f"{_KEY}.benchmark: give one for each of {', '.join(variables)}.")
    for name, rival in zip(variables, rivals, strict=True):
        if rival and source.dims[rival] not in (source.dims[name], ("time",)):
            raise InputError(
                f"{_KEY}.benchmark: '{rival}' runs over {source.dims[rival]}, but '{name}' over "
                f"{source.dims[name]}. Name one with the same dimensions, or with time alone."
            )
    return list(zip(variables, rivals, strict=True))


def _names(pairs: list[tuple[str, str]]) -> list[str]:
    return [name for name in dict.fromkeys(itertools.chain(*pairs)) if name]


def _indicators(source: _Source, pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """The label and the benchmark of each series, such as ("dd: Banks", "dd_benchmark")."""
    found: list[tuple[str, str]] = []
    for name, rival in pairs:
        others = [source.labels[dim] for dim in source.dims[name] if dim != "time"]
        if len(found) + (count := math.prod(map(len, others))) > _MOST_INDICATORS:
            raise InputError(
                f"{_KEY}.variable: '{name}' holds {count:,} series; the limit is "
                f"{_MOST_INDICATORS:,} in all. Take fewer firms (data.institutions) or variables."
            )
        for place in itertools.product(*others):
            found.append((f"{name}: {', '.join(map(str, place))}" if place else name, rival))
    return found


def _index(panel: xr.Dataset, options: PredictiveOptions, dates: pd.DatetimeIndex) -> Array | Piece:
    """The index's latest value on each date."""
    if options.index is not None:
        states = panel.indexes.get("state_variable", pd.Index([]))
        if options.index not in states:
            raise InputError(
                f"{_KEY}.index: no state variable is named '{options.index}'. "
                + (suggest(options.index, states) or "Add it with data.state.")
            )
        known = panel.indexes["time"]
        if dates[0] < known[0] or dates[-1] > known[-1]:
            raise InputError(
                f"{_KEY}.index: the state variables cover {known[0].date()} to {known[-1].date()}, "
                "and the results reach beyond. Narrow --start and --end, or use data.stress_index."
            )
        return _state(panel, options.index, known.searchsorted(dates, "right") - 1)
    table = records(panel, "stress_index")
    origin = table.attrs["origin"]
    for row in table.index[table["date"].duplicated()][:1]:
        raise InputError(
            f"{origin}, row {row}: duplicate date {table['date'][row].date()}. Keep one of the two."
        )
    values = as_of(table.set_index("date").sort_index(), dates, expires=True)[0]
    if np.isnan(values).all():
        raise InputError(
            f"{origin}: no value falls between {dates[0].date()} and {dates[-1].date()}, the dates "
            "of the results. Give an index that covers them."
        )
    return values


def _series(
    tiles: dict[str, Tiles], axes: dict[str, int], pairs: list[tuple[str, str]], kept: Array
) -> Block:
    """Lay out every tested series, and its benchmark, as a row."""
    rows = {
        name: np.moveaxis(own.joined(), axes[name], -1)[..., kept].reshape(-1, len(kept))
        for name, own in tiles.items()
    }
    rivals = [np.broadcast_to(rows.get(rival, np.nan), rows[name].shape) for name, rival in pairs]
    return {
        "measures": np.vstack([rows[name] for name, _ in pairs]),
        "benchmarks": np.vstack(rivals),
    }


def _tests(
    measures: Array, benchmarks: Array, paired: list[bool], index: Array, days: Array, most: int
) -> Block:
    sizes = {dim: len(labels) for dim, labels in _LABELS.items()}
    block = blank(OUTPUTS, indicator=len(measures), **sizes)
    for i, has_benchmark in enumerate(paired):
        out = {name: values[i] for name, values in block.items()}
        out["granger_status"][:] = out["break_status"][:] = Status.ABSENT
        for form in range(2):
            own, rival, stress = (np.diff(v, form) for v in (measures[i], benchmarks[i], index))
            ways = [(own, stress), (stress, own), (own, rival), (rival, own)]
            for way, (cause, effect) in enumerate(ways[: 4 if has_benchmark else 2]):
                test, at = lead_lag.granger(cause, effect, most), (form, way)
                out["granger_f"][at], out["granger_p"][at] = test.statistic, test.p_value
                for name in ("lags", "effect", "observations", "status"):
                    out[f"granger_{name}"][at] = getattr(test, name)
            gain = lead_lag.increment(stress, rival if has_benchmark else None, own, most)
            out["r_squared_restricted"][form], out["r_squared"][form] = gain.restricted, gain.full
            out["incremental_f"][form] = gain.statistic
            out["incremental_p"][form] = gain.p_value
            for name in ("lags", "observations", "status"):
                out[name][form] = getattr(gain, name)
        for kind, whose in itertools.product(range(2), range(1 + has_benchmark)):
            series, at = (measures, benchmarks)[whose][i], (kind, whose)
            found = lead_lag.quandt_andrews(series, persistence=bool(kind))
            out["break_f"][at], out["break_p"][at] = found.statistic, found.p_value
            out["break_status"][at] = found.status
            out["break_date"][at] = days[found.position] if found.status.has_value else np.nan
    return block
