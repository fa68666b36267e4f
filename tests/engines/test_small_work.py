"""Small work starts no cluster, unless the user names one."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import sysrisk_dist as sr
from sysrisk_dist.engines.base import EngineOptions
from sysrisk_dist.engines.pool import pool_engine
from sysrisk_dist.engines.start import without_cluster

WATCHED = """
import atexit, sys
atexit.register(lambda: print("cluster:", "sysrisk_dist.engines.on_dask" in sys.modules))
from sysrisk_dist.cli.app import main
main()
"""


@pytest.mark.parametrize("named", [{"name": "dask"}, {"workers": 2}, {"address": "tcp://a:1"}])
def test_a_named_engine_or_much_work_gets_its_cluster(named):
    assert without_cluster(EngineOptions(), None, 0.1) is not None
    assert without_cluster(EngineOptions(**named), None, 0.1) is None
    assert without_cluster(EngineOptions(), None, 1e4) is None


@pytest.mark.cluster
def test_the_command_gives_the_serial_bits_without_a_cluster(panel, tmp_path):
    panel.to_netcdf(tmp_path / "panel.nc")
    line = ["run", tmp_path / "panel.nc", "--out", tmp_path / "a", "--window=150", "--no-report"]
    (script := tmp_path / "script.py").write_text(WATCHED)  # No worker may run it again.
    ended = subprocess.run([sys.executable, script, *line], capture_output=True, text=True)
    assert ended.returncode == 0 and ended.stdout.endswith("cluster: False\n"), ended.stderr
    serial = sr.run(tmp_path / "panel.nc", out=tmp_path / "b", window=150, engine="serial")
    xr.testing.assert_equal(sr.open_results(tmp_path / "a"), serial)


@pytest.mark.cluster
def test_a_task_whose_worker_dies_is_tried_again_and_then_reported(tmp_path):
    def die_once(mark):
        if not Path(mark).exists():
            Path(mark).touch()
            os._exit(1)
        return 7

    with pool_engine(2) as engine:
        engine.put(1, str(tmp_path / "mark"))
        engine.submit(2, die_once, (), [1])
        engine.submit(3, os._exit, (1,))
        engine.submit(4, divmod, (1, 0))
        ended = {}
        while len(ended) < 3:
            ended |= {one.ticket: one for one in engine.collect(1.0)}
    assert ended[2].answer == 7 and "died" in ended[3].error
    assert ended[4].error.startswith("ZeroDivisionError")
