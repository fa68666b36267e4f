"""Every registered measure, today's and later ones, gets a section and exports in each format."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from markupsafe import escape

from sysrisk_dist.measures.registry import lookup, registry
from sysrisk_dist.report.page import MOST_BYTES, render
from sysrisk_dist.report.parts import Section
from sysrisk_dist.report.sections import fill
from sysrisk_dist.store.export import export
from tests.measures.test_every_measure import computed
from tests.report.browser import chromium


@pytest.mark.parametrize("name", registry())
def test_the_section_shows_the_result_even_where_every_fit_failed(name):
    result = computed(name)
    section = Section(name, "", "")
    fill(section, result)
    assert section.charts or section.tables
    assert [row[0] for row in section.details[0].rows] == sorted(result)
    failed = result.map(lambda x: x * np.nan if x.dtype.kind == "f" else x * 0 + 3, keep_attrs=True)
    page = render(xr.DataTree.from_dict({name: failed}))
    assert page.faults == [] and escape(lookup(name).reference) in page.html


@pytest.mark.parametrize("name", registry())
def test_each_format_holds_every_value(name, tmp_path):
    result = computed(name)
    result = result.isel({dim: slice(-3, None) for dim in result.dims})
    tree = xr.DataTree.from_dict({name: result})
    readers = {"csv": pd.read_csv, "parquet": pd.read_parquet}
    formats = [
        [read(path) for path in export(tree, form, tmp_path / form)[:-1]]
        for form, read in readers.items()
    ]
    book = export(tree, "xlsx", tmp_path / "a.xlsx")[0]
    formats.append(list(pd.read_excel(book, None, engine="calamine").values())[1:])
    for frames in formats:
        columns = {key: frame[key] for frame in frames for key in frame}
        for key, values in result.items():
            if values.dtype.kind == "f":
                found, wanted = columns[key].astype(float).dropna(), values.to_numpy().ravel()
                np.testing.assert_allclose(sorted(found), sorted(wanted[~np.isnan(wanted)]), 1e-9)
    with xr.open_dataset(export(tree, "netcdf", tmp_path / "a.nc")[0], group=name) as again:
        xr.testing.assert_equal(again, result)


def test_one_page_with_every_measure_draws_without_complaint(tmp_path):
    page = render(xr.DataTree.from_dict({name: computed(name) for name in registry()}))
    (tmp_path / "report.html").write_text(page.html, encoding="utf-8")
    assert page.faults == [] and len(page.html) < MOST_BYTES
    with chromium(tmp_path / "profile") as browser:
        browser.open(tmp_path / "report.html")
        browser.run("drawAll().then(() => true)")
        drawn = browser.run("document.querySelectorAll('.chart .cartesianlayer').length")
        assert drawn == page.html.count('class="chart"') > 0
        assert (browser.complaints(), browser.requests()) == ([], [])
