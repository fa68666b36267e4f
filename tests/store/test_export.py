import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import sysrisk_dist as sr
from sysrisk_dist.store import export_tables
from sysrisk_dist.store.export import SHEET_ROWS, export
from tests.support import small_panel, sysrisk

NAMES = ["=1+1", "<script>", "@SUM(A1)", 'Société; "A", B', "NA", "007"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out, panel = tmp_path_factory.mktemp("results"), small_panel().assign_coords(institution=NAMES)
    sr.run(
        panel, out=out, measures="mes,granger", window=120, step="Q", engine="serial", report=False
    )
    return out


def exported(folder, form, to, *flags):
    return sysrisk("export", folder, "--format", form, "--to", to, *flags)


@pytest.mark.parametrize("rows_at_once", [250_000, 7])
def test_parquet_has_a_row_for_each_cell(folder, tmp_path, monkeypatch, rows_at_once):
    monkeypatch.setattr(export_tables, "ROWS_AT_ONCE", rows_at_once)
    assert exported(folder, "parquet", tmp_path).code == 0
    results = sr.open_results(folder)
    pairs = pd.read_parquet(tmp_path / "granger_by_source_target_time.parquet")
    expected = results["granger"].p_value.to_series()
    np.testing.assert_array_equal(pairs["p_value"], expected)
    assert list(pairs.iloc[:, :3].itertuples(False, None)) == [
        (source, target, time.date()) for source, target, time in expected.index
    ]
    firms = pd.read_parquet(tmp_path / "mes_by_institution_time.parquet")
    codes = results["mes"].status.values.ravel()
    assert firms["status"].tolist() == [sr.Status(code).name.lower() for code in codes]
    assert firms.groupby("institution")["sector"].first()["<script>"] == "Broker"


def test_csv_keeps_every_digit_and_no_name_becomes_a_formula(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(export_tables, "ROWS_AT_ONCE", 20)
    assert exported(folder, "csv", tmp_path, "--measures", "mes").code == 0
    assert {path.name for path in tmp_path.iterdir()} >= {"variables.csv"}
    assert not list(tmp_path.glob("granger*"))
    with (tmp_path / "mes_by_institution_time.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["institution"] for row in rows} == {"'=1+1", "'@SUM(A1)", NAMES[1], *NAMES[3:]}
    mes = sr.open_results(folder)["mes"].mes
    np.testing.assert_array_equal([float(row["mes"] or "nan") for row in rows], mes.values.ravel())
    assert rows[0]["time"] == str(mes.time.values[0])[:10]


def test_names_are_text_in_the_workbook_and_the_terminal(folder, tmp_path):
    assert exported(folder, "xlsx", tmp_path / "a.xlsx").code == 0
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")["mes_by_firm_time"]
    assert {(cell.value, cell.data_type) for cell in sheet["A"][1:]} == {(n, "s") for n in NAMES}
    assert sheet["B2"].is_date
    source = tmp_path / "prices.csv"
    small_panel().prices.to_pandas().T.set_axis(NAMES, axis=1).to_csv(source)
    assert all(name in sysrisk("inspect", source).out for name in NAMES)


def test_netcdf_is_the_results_again(folder, tmp_path):
    assert exported(folder, "netcdf", tmp_path / "a.nc").code == 0
    with xr.open_datatree(tmp_path / "a.nc") as again:
        xr.testing.assert_equal(again, sr.open_results(folder))
        assert again["mes"].status.flag_meanings.startswith("ok absent")


def test_a_result_too_large_for_a_sheet_is_refused_before_anything_is_written(tmp_path):
    tree = xr.DataTree.from_dict({"big": xr.Dataset({"x": (("a", "b"), np.zeros((1024, 1024)))})})
    with pytest.raises(sr.InputError, match=f"big_by_a_b has {SHEET_ROWS:,} rows.*csv or parquet"):
        export(tree, "xlsx", tmp_path / "a.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("form", "to", "flags", "cause"),
    [
        ("parqet", "a", [], "Did you mean 'parquet'?"),
        ("csv", "a", ["--measures", "mess"], "Did you mean 'mes'?"),
        ("csv", "a.csv", [], "takes a folder"),
        ("xlsx", ".", [], "is a folder"),
        ("xlsx", "mine", [], "--overwrite"),
        ("xlsx", "mine/a.xlsx", [], "Choose another --to"),
    ],
)
def test_a_wrong_request_exits_with_2_and_changes_nothing(folder, tmp_path, form, to, flags, cause):
    (tmp_path / "mine").write_text("kept")
    ended = exported(folder, form, tmp_path / to, *flags)
    assert ended.code == 2 and cause in ended.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def test_overwrite_replaces_only_the_exports_own_files(folder, tmp_path):
    for name in ("mine.csv", "variables.csv"):
        (tmp_path / name).write_text("old")
    assert exported(folder, "csv", tmp_path, "--overwrite").code == 0
    assert (tmp_path / "mine.csv").read_text() == "old" != (tmp_path / "variables.csv").read_text()
