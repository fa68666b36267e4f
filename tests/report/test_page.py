"""The page as a run writes it and a browser shows it."""

import io
import json
import re
import urllib.parse

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sysrisk_dist as sr
from sysrisk_dist.report import page
from tests.report.browser import chromium
from tests.store.test_s3 import bucket, real, server  # noqa: F401
from tests.support import small_panel, sysrisk

ODD = [
    "</script><script>alert(1)</script>",
    "=1+1",
    "<a href='x'>A</a>&amp;",
    "{{ 7*7 }}",
    "2008",
    "NA",
]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "prices.csv"
    small_panel().prices.to_pandas().T.set_axis(ODD, axis=1).to_csv(path)
    return path


def run(source, out, *flags):
    options = ["--measures", "absorption", "--window", 120, "--engine", "serial"]
    return sysrisk("run", source, "--out", out, *options, *flags)


def test_a_run_writes_the_page_unless_told_not_to_and_again_where_it_is_missing(source, tmp_path):
    assert run(source, tmp_path, "--no-report").code == 0
    assert not (tmp_path / "report.html").exists()
    ended = run(source, tmp_path)
    assert "up to date" in ended.out and f"Report: {tmp_path}/report.html" in ended.out
    first = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").write_text("damaged")
    assert sysrisk("report", tmp_path).code == 0
    assert (tmp_path / "report.html").read_bytes() == first
    assert run(source, tmp_path, "--overwrite", "--step", "Q").code == 0
    assert (tmp_path / "report.html").read_bytes() != first


def test_a_folder_without_results_has_no_report(tmp_path):
    ended = sysrisk("report", tmp_path)
    assert ended.code == 2 and "holds no results" in ended.err


@pytest.mark.cluster
def test_the_page_goes_to_s3_and_results_are_exported_from_there(server, bucket, tmp_path):  # noqa: F811
    options = {"out": f"{bucket}/out", "measures": "absorption", "window": 120, "engine": "serial"}
    sr.run(small_panel(), report=False, **options)
    assert not server.exists(f"{bucket}/out/report.html")
    sr.run(small_panel(), **options)
    assert b"Absorption ratio" in server.cat_file(f"{bucket}/out/report.html")
    assert sysrisk("export", f"{bucket}/out", "--format", "csv", "--to", tmp_path).code == 0
    assert pd.read_csv(tmp_path / "absorption_by_time.csv")["absorption_ratio"].notna().any()


def test_a_failure_of_the_report_loses_no_results(source, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "render", lambda *_: 1 / 0)
    ended = run(source, tmp_path)
    assert ended.code == 0 and "the report failed" in ended.out
    assert sr.open_results(tmp_path)["absorption"].absorption_ratio.notnull().any()


def test_one_odd_result_costs_only_its_own_section():
    good = xr.Dataset({"x": ("time", [1.0, 2.0])}, {"time": pd.date_range("2008", periods=2)})
    made = page.render(xr.DataTree.from_dict({"odd": good.assign_attrs(options="{"), "good": good}))
    assert len(made.faults) == 1 and "section on odd is incomplete" in made.html
    assert made.html.count("Variables and units") == 1


def test_names_stay_text_and_controls_work_in_a_browser(browser, tmp_path):
    panel = small_panel().assign_coords(institution=ODD)
    panel["crises.name"] = "crises.row", np.array(["<b>Crisis</b>"], object)
    grid = {"market": [0.0, -0.3], "correlation": [0.0, 0.5], "cds": [1.0, 3.0]}
    sr.run(
        panel, out=tmp_path, measures="mes,granger,stress", window=120, step=100, engine="serial",
        settings={"scenarios.grid": grid},
    )  # fmt: skip
    browser.open(tmp_path / "report.html")
    browser.run("drawAll().then(() => true)")

    def texts(selector):
        return browser.run(f"[...document.querySelectorAll('{selector}')].map(e => e.textContent)")

    assert {ODD[0], *ODD[2:]} <= set(texts("#ranking td:nth-child(2)"))  # One failed.
    assert set(ODD[1:]) <= set(texts("#measure-mes .ytick"))
    assert "<b>Crisis</b>" in texts("#measure-granger .annotation-text")
    assert texts(".chart a") == []
    image = "document.querySelectorAll('#measure-stress .hm image')[1].href.baseVal"  # The premium.
    before = browser.run(image)
    browser.run(
        "const slider = document.querySelectorAll('#measure-stress input')[0]; slider.value = 1;"
        "slider.dispatchEvent(new Event('input')); new Promise(done => setTimeout(done, 100))"
    )
    assert browser.run(image) != before and texts("#measure-stress output") == ["0.5"]
    assert (browser.complaints(), browser.requests()) == ([], [])
    browser.run("fetch('other.html').catch(() => true)")  # The watch itself works.
    assert browser.complaints()


@pytest.fixture(scope="module")
def briefed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("briefed")
    settings = {"data.money_unit": "millions", "data.currency": "EUR"}
    sr.run(
        small_panel(), out=folder, measures="srisk,mes,dip", window=150, step=40, engine="serial",
        bootstrap=20, settings=settings,
    )  # fmt: skip
    return folder


def choose(browser, control, value):
    box = f"document.getElementById('{control}')"
    browser.run(f"{box}.value = {value}; {box}.dispatchEvent(new Event('input'))")


def test_the_date_control_writes_what_the_command_writes_for_that_date(briefed, browser, tmp_path):
    parts = "#sentences li, #doubts p, #system td, #ranking td, #causes td, #groups td, #drivers td"
    read = f"[...document.querySelectorAll('{parts}')].map(e => e.textContent)"
    days = sr.open_results(briefed)["srisk"].indexes["time"].strftime("%Y-%m-%d")
    for now, before in [(len(days) - 2, 0), (2, 1), (len(days) - 1, 3)]:
        line = "--date", days[now], "--against", days[before], "--to", tmp_path / "day.html"
        assert sysrisk("report", briefed, *line).code == 0
        browser.open(tmp_path / "day.html")
        wanted, firm = browser.run(read), browser.run("picked('firm')")
        browser.open(briefed / "report.html")
        assert browser.run(read) != wanted
        for control, value in (("date", now), ("against", before), ("firm", firm)):
            choose(browser, control, value)
        assert browser.run(read) == wanted and "€" in wanted[0] and "interval" in wanted[0]
    assert (browser.complaints(), browser.requests()) == ([], [])


def test_a_chart_downloads_as_its_numbers_and_as_pictures(briefed, browser):
    browser.open(briefed / "report.html")
    chart = """document.querySelector('#measure-dip [aria-label^="Distress insurance"]')"""
    text = urllib.parse.unquote(browser.run(f"contents({chart}, 'csv')").partition(",")[2])
    heights = pd.read_csv(io.StringIO(text.lstrip("\ufeff")))["y"]
    premium = 1e4 * sr.open_results(briefed)["dip"]["dip"].dropna("time").to_numpy()
    assert np.isclose(premium[:, None], heights, 1e-6).any(axis=1).all()
    assert browser.run(f"contents({chart}, 'png')").startswith("data:image/png;base64,iVBOR")
    assert browser.run(f"contents({chart}, 'svg')").startswith("data:image/svg+xml,%3Csvg")


def test_the_page_fits_a_phone_and_has_no_empty_chart(briefed, browser):
    browser.resize(375, 700)
    try:
        browser.open(briefed / "report.html")
        browser.run("drawAll().then(() => true)")
        assert browser.run("document.documentElement.scrollWidth") <= 375
        drawn = ".js-line, .point, .hm image"
        assert browser.run(
            f"[...document.querySelectorAll('.chart')].every(e => e.querySelector('{drawn}'))"
        )
    finally:
        browser.resize(1260, 900)


def thousand_firms():
    random, firms = np.random.default_rng(0), [f"Bank {k}" for k in range(1000)]
    coords = {"institution": firms, "time": pd.bdate_range("2002-01-01", periods=1500)}
    mes = xr.DataArray(random.random((1000, 1500)), coords)
    pairs = {"source": firms, "target": firms, "time": coords["time"][-2:]}
    granger = xr.Dataset({"p_value": xr.DataArray(random.random((1000, 1000, 2)), pairs)})
    groups = {"mes": mes.to_dataset(name="mes"), "covar": mes.to_dataset(name="delta_covar")}
    return xr.DataTree.from_dict(groups | {"granger": granger})


def test_a_thousand_firms_make_a_small_page_whose_labels_do_not_overlap(browser, tmp_path):
    page.write_report(tmp_path, thousand_firms(), pytest.fail)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    other_dates = re.search('id="model">(.*?)</script>', html)[1]
    assert len(html.encode()) - len(other_dates) < 6_000_000 and len(other_dates) < 3_000_000
    browser.open(tmp_path / "report.html")
    browser.run("drawAll().then(() => true)")
    ticks = "document.querySelector('#measure-mes .chart').querySelectorAll('.ytick')"
    boxes = json.loads(
        browser.run(f"JSON.stringify([...{ticks}].map(e => e.getBoundingClientRect()))")
    )
    assert len(boxes) == 40
    assert np.diff(sorted(box["top"] for box in boxes)).min() >= boxes[0]["height"]
    assert (browser.complaints(), browser.requests()) == ([], [])


def test_the_largest_charts_give_way_to_the_limit_of_size(monkeypatch):
    results = thousand_firms().drop_nodes("granger").isel(institution=slice(50))
    limit = len(page.render(results).html.encode()) - 1
    monkeypatch.setattr(page, "MOST_BYTES", limit)
    html = page.render(results).html
    assert len(html.encode()) < limit and "by firm and date&#39; is left out" in html
