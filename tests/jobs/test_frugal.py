"""A job imports and reads only what it needs, and that changes none of its figures."""

import subprocess
import sys
import zipfile

import pandas as pd
import pytest
import xarray as xr

import sysrisk_dist as sr
from sysrisk_dist.readers.workbooks import Workbook
from tests.readers.samples import ROWS, assert_is_sample, refusal, workbook
from tests.support import ROOT

QUICK = {"engine": "serial", "report": False}


@pytest.fixture
def folder(panel, tmp_path):
    (data := tmp_path / "data").mkdir()
    for name in ("prices", "market_cap", "cds", "liabilities"):
        panel[name].to_pandas().T.rename_axis("Date").to_csv(data / f"{name}.csv")
    return data


def imported_by(*flags):
    script = (
        "import atexit, sys; from sysrisk_dist.cli.app import main;"
        "atexit.register(lambda: print(*sys.modules)); main()"
    )
    ended = subprocess.run(
        [sys.executable, "-c", script, *flags], capture_output=True, text=True, cwd=ROOT, check=True
    )
    return set(ended.stdout.splitlines()[-1].split())


def test_a_routine_run_imports_no_measure_of_other_data_nor_zarr_nor_dasks_arrays(folder, tmp_path):
    loaded = imported_by("run", folder, "--out", tmp_path / "out", "--engine", "serial")
    assert "sysrisk_dist.measures.distress.dip" in loaded and "frailty" not in " ".join(loaded)
    assert not loaded & {"zarr", "dask.array", "distributed", "scipy.stats"}
    assert "numba" in loaded
    for flags in (("run", folder, "--dry-run"), ("report", tmp_path / "out")):
        assert not imported_by(*flags) & {"numba", "llvmlite", "scipy.special", "dask.array"}


def test_a_table_that_no_measure_of_the_job_uses_is_named_and_not_read(folder, tmp_path):
    alone = sr.run(folder, out=tmp_path / "alone", measures="mes", **QUICK)
    (folder / "exposures.csv").write_text("no,such\ncolumns,here\n")
    beside = sr.run(folder, out=tmp_path / "beside", measures="mes", **QUICK)
    xr.testing.assert_identical(beside["mes"].to_dataset(), alone["mes"].to_dataset())
    assert "Not read, as no measure of the job uses it: exposures." in beside.attrs["assumptions"]
    for measures in (None, "mes,exposures"):
        with pytest.raises(sr.InputError, match=r"exposures\.csv"):
            sr.run(folder, out=tmp_path / "all", measures=measures, **QUICK)


def test_a_table_that_a_measure_uses_if_it_is_there_is_read(folder, panel, tmp_path):
    firms, day = panel.indexes["institution"], panel.indexes["time"][0]
    table = pd.DataFrame({"date": day, "institution": firms, "pd": 0.01})
    table.to_csv(folder / "physical_pd.csv", index=False)
    stored = sr.run(folder, out=tmp_path / "out", measures="dip", **QUICK)["dip"].to_dataset()
    xr.testing.assert_equal(stored, sr.dip(sr.read_panel(folder)).compute())
    (folder / "physical_pd.csv").unlink()
    assert set(stored) > set(sr.dip(sr.read_panel(folder)))


def test_tables_alone_get_the_measures_own_advice(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/physical_pd.csv").write_text("date,institution,pd\n2020-01-31,A,0.01\n")
    with pytest.raises(sr.InputError, match="mes needs returns"):
        sr.run(tmp_path / "data", out=tmp_path / "out", measures="mes", **QUICK)


def test_only_the_sheets_that_are_used_are_parsed_and_each_once(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", {"Prices": ROWS, "Workings": ROWS, "Caps": ROWS})
    parsed, rows = [], Workbook.rows
    monkeypatch.setattr(Workbook, "rows", lambda book, x: parsed.append(x) or rows(book, x))
    keys = {"prices": "Prices", "market_cap": "Caps"}
    assert_is_sample(sr.read_panel(**{k: {"file": path, "sheet": x} for k, x in keys.items()}))
    assert sorted(parsed) == ["Caps", "Prices"]
    assert "'Workings' was left out" in sr.read_panel(path).attrs["assumptions"]
    assert "Workings" not in parsed


def test_a_damaged_sheet_of_one_firm_stops_the_reading(tmp_path):
    rows = [["Date", "Close"], *(row[:2] for row in ROWS[1:])]
    whole = workbook(tmp_path / "whole.xlsx", dict.fromkeys(("AAA", "BBB", "CCC"), rows))
    assert sr.read_panel(whole).sizes["institution"] == 3
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as copy:
        for name in source.namelist():
            content = source.read(name)
            cut = content.rindex(b"<v>") if name.endswith("sheet2.xml") else None
            copy.writestr(name, content[:cut])
    assert "not a readable workbook" in refusal(tmp_path / "a.xlsx")
