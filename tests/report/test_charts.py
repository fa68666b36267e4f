"""The figures behind the page, on results small enough to work out separately in the test."""

import base64

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sysrisk_dist as sr
from sysrisk_dist.report import reduce
from sysrisk_dist.report.charts import default_charts, history
from sysrisk_dist.report.cubes import cubes
from sysrisk_dist.report.figures import figures_of
from sysrisk_dist.report.forecasts import bands, term_structures, violations
from sysrisk_dist.report.networks import networks
from sysrisk_dist.report.parts import labels
from sysrisk_dist.report.spillovers import spillover_parts
from sysrisk_dist.scenarios.grid import combinations, scenario_coords

nan = np.nan
MONTHS = pd.date_range("2008-01-31", periods=6, freq="ME")


def unpacked(array):
    shape = tuple(map(int, array["shape"].split(",")))
    return np.frombuffer(base64.b64decode(array["bdata"]), "<f4").reshape(shape)


def test_a_stress_grid_shows_one_matched_scenario_beside_no_shock_and_no_idle_axis(panel):
    grid = {"market": [0, -0.1, -0.9], "cds": [1, 9], "correlation": [0, 0.5]}
    result = sr.stress(panel, window=150, step="Q", scenarios={"grid": grid}).compute()
    gauges = {figure.key: figure for figure in figures_of({"stress": result}).system}
    last = result.isel(time=-1)
    assert gauges["unshocked_dip"].values.iloc[-1, 0] == last["unshocked_dip"]
    matched = last["dip"].to_series()[last["scenario_frequency"].to_series() > 0]
    assert gauges["dip"].values.iloc[-1, 0] == matched.max() < last["dip"].max()
    assert f"under {matched.idxmax()} " in gauges["dip"].about
    shortfall, premium = cubes([result["total_shortfall"], result["dip"]])
    assert len(shortfall.views) == 1 and "cds has no effect" in shortfall.caption
    assert len(premium.views) == 2


def test_thinning_a_long_history_keeps_its_spike_and_its_end():
    values = xr.DataArray(np.zeros(9001), {"time": pd.date_range("1990-01-01", periods=9001)})
    values[4321] = 7.0
    view = history(values, None).views[0]
    heights = unpacked(view["data"][0]["y"])
    assert len(heights) < 1600 and view["x"][-1] == str(values.time.values[-1])[:10]
    assert view["x"][heights.argmax()] == str(values.time.values[4321])[:10]


def test_a_large_variable_is_reduced_in_slabs_and_keeps_its_last_two_dates(monkeypatch):
    values = xr.DataArray(np.random.default_rng(0).random((3, 6, 7)), dims=("a", "time", "b"))
    values = values.assign_coords(time=MONTHS)
    monkeypatch.setattr(reduce, "_AT_ONCE", 30)
    monkeypatch.setattr(reduce, "_IN_ALL", 50)
    xr.testing.assert_equal(reduce.worst(values, ["time", "a"]), values.max("b").T[[2, 4, 5]])


def test_the_cube_has_each_scenario_in_its_cell():
    grid = combinations({"market": [0.0, -0.1, -0.2], "cds": [1.0, 2.0], "rates": [0.0, 3.0]})
    coords = scenario_coords(grid | {"Named": {"market": -0.5, "cds": 9.0, "rates": 1.0}})
    data = xr.Dataset(coords=coords)
    loss = (-1000 * data.market + 10 * data.cds + data.rates).drop_attrs(deep=False).rename("loss")
    cube, named = cubes([loss.assign_coords(data.coords)])
    assert (cube.control, [view["label"] for view in cube.views]) == ("rates", ["0", "3"])
    trace = cube.views[1]["data"][0]
    assert (trace["x"], trace["y"]) == (["0", "-0.1", "-0.2"], ["1", "2"])
    assert unpacked(trace["z"]).tolist() == [[13, 113, 213], [23, 123, 223]]
    assert named.views[0]["data"][0]["y"] == ["Named"]


@pytest.mark.parametrize(
    ("name", "dims", "linked", "unlinked"),
    [("p_value", ("source", "target"), 0.01, 0.5), ("loss", ("trigger", "institution"), 5.0, 0.0)],
)
def test_an_arrow_runs_from_the_cause_to_the_effect(name, dims, linked, unlinked):
    values = np.full((4, 4), unlinked)
    values[1, 3] = linked
    (chart,) = networks(xr.Dataset({name: (dims, values)}, {dim: list("ABCD") for dim in dims}))
    arrows, firms = (
        unpacked(t["x"]) + 1j * unpacked(t["y"]) for t in np.take(chart.views[0]["data"], [0, -1])
    )
    assert chart.views[0]["label"] == "1 links among 4 firms"
    assert [np.abs(firms - end).argmin() for end in arrows[:2]] == [1, 3]


def test_violations_are_marked_on_their_dates():
    outcome = np.array([0.0, 3.0, 1.0, 0.5, 4.0, nan])
    series = {"forecast": np.full(6, 2.0), "realized": outcome, "hit": [0, 1, 0, 0, 1, nan]}
    result = xr.Dataset({key: ("time", x) for key, x in series.items()}, {"time": MONTHS})
    (chart,) = violations(result.expand_dims(model=["garch"]))
    marks = chart.views[0]["data"][-1]
    assert chart.views[0]["label"] == "garch: 2 violations in 5"
    assert (marks["x"], unpacked(marks["y"]).tolist()) == (["2008-02-29", "2008-05-31"], [3, 4])


def test_bands_and_term_structures_run_along_the_horizon():
    coords = {"horizon": [1, 2, 4], "time": MONTHS, "level": [0.95, 0.99]}
    values = xr.DataArray(np.arange(36.0).reshape(3, 6, 2), coords)
    (curve,) = term_structures(xr.Dataset({"var": values}), ["var"])
    view = curve.views[curve.start]
    assert (view["label"], view["x"]) == ("2008-06-30", [1, 2, 4])
    assert [unpacked(line["y"]).tolist() for line in view["data"]] == [[10, 22, 34], [11, 23, 35]]
    three = {"level_mean": values, "level_lower": values - 1, "level_upper": values + 2}
    (band,) = bands(xr.Dataset(three))
    assert [unpacked(line["y"])[0] for line in band.views[1]["data"]] == [10, 13, 11]


def test_a_forecast_band_marks_the_outcomes_that_left_it():
    band = xr.DataArray(
        [[2.0, 1.0, 3.0]] * 6, {"time": MONTHS, "statistic": ["mean", "lower", "upper"]}
    )
    outcomes = {
        "realized": ("time", [2, 0.5, 2, 2, 2, nan]),
        "outside": ("time", [0, 1, 0, 0, 0, nan]),
    }
    (chart,) = bands(xr.Dataset({"band": band, "band_se": band, **outcomes}))
    traces = chart.views[0]["data"]
    assert [unpacked(trace["y"])[0] for trace in traces] == [1, 3, 2, 2, 0.5]
    assert traces[-1]["x"] == ["2008-02-29"]


def test_long_names_are_shortened_but_never_merged():
    names = [f"Cooperative Savings Bank {k} of the Northern Valleys" for k in (1, 2)]
    assert len(labels(names[:1])[0]) == 28 and labels(names) == names


def test_countries_get_the_heat_map_and_the_ranking_that_firms_get():
    coords = {"country": ["DE", "ES"], "time": pd.date_range("2020-03-31", periods=3, freq="QE")}
    gaps = xr.DataArray([[1.0, 2, 3], [9, 8, 7]], coords, name="gap")
    heat, bars = default_charts(gaps)
    assert heat.title == "Gap, by country and date" and bars.title == "Gap, on 2020-09-30"


def test_spillovers_are_drawn_by_band_and_by_group_and_the_parts_add_up():
    panel = sr.simulate_panel(institutions=6, days=400)
    result = sr.spillover(panel, lags=1, bands=[5, 20], groups="sector").compute()
    by_band, by_group = (chart.views[0]["data"] for chart in spillover_parts(result))
    assert [line["name"] for line in by_band] == ["up to 5", "5 to 20", "over 20"]
    assert [line["name"] for line in by_group] == ["within groups", "between groups"]
    for lines in (by_band, by_group):
        np.testing.assert_allclose(sum(unpacked(x["y"]) for x in lines), result["total"], 1e-5)
    assert len(list(spillover_parts(result.isel(time=[-1])))) == 2
    assert not list(spillover_parts(sr.spillover(panel, lags=1).compute()))
