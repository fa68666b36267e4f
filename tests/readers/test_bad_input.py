"""Bad input exits with 2 and names its cause, before any cluster starts."""

import pytest

from tests.readers.samples import csv, save
from tests.support import sysrisk


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch):
    monkeypatch.setattr(
        "sysrisk_dist.jobs.execution.open_engine", lambda *_: pytest.fail("a cluster was started")
    )


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (None, [], "no such file"),
        (csv().replace("09-15", "09-12"), [], "duplicate date 2008-09-12"),
        (csv().replace(",C", ",NA"), [], "duplicate name 'NA'"),
        (csv().replace("24.5", "oops"), [], "'oops' is not a number"),
        (csv(), ["--measures", "mes", "--market", "C", "--window", "500"], "500"),
        (csv(), ["--market", "Societe"], "Did you mean 'Société'?"),
        (csv(), ["--set", "data.dayfirst=true"], "Did you mean 'day_first'?"),
        (csv(), ["--set", "data.scale.price=2"], "Did you mean 'prices'?"),
        (csv(), ["--set", "data.splits.C.soon=2"], "data.splits.C.soon"),
        (csv(), ["--windw", "5"], "--windw"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, text, flags, cause):
    source = tmp_path / "absent.csv" if text is None else save(tmp_path, text)
    ended = sysrisk("run", source, "--out", tmp_path / "out", *flags)
    assert (ended.code, cause in ended.err) == (2, True), ended.err
    assert not (tmp_path / "out").exists()


def test_inspect_shows_each_firms_coverage_and_what_was_assumed(tmp_path):
    text = csv(date=lambda day: f"{day:%d/%m/%Y}").replace("Société", "[red]\x1b[2J")
    ended = sysrisk("inspect", save(tmp_path, "Title\n" + text))
    rows = {line.split()[0]: line.split()[2:] for line in ended.out.splitlines() if line.strip()}
    assert rows["NA"] == ["2008-09-11", "2008-09-16", "50%"]
    assert rows["[red]?[2J"][-1] == "75%"
    for assumed in ("left out row 1", "the day first", "was read as prices", "Cannot run: mes"):
        assert assumed in ended.out
