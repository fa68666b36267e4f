"""Processes that share a cache compile different kernels."""

import subprocess
import sys
from types import SimpleNamespace

from filelock import FileLock

from sysrisk_dist.kernels import apart
from tests.support import ROOT


def fake(name, folder, *, cached=False, loaded=False):
    class Kernel:
        overloads, stats = [0] * loaded, SimpleNamespace(cache_path=folder)
        _cache = SimpleNamespace(_cache_file=SimpleNamespace(_load_index=lambda: [0] * cached))

    Kernel.__name__ = name
    return Kernel


def test_a_kernel_that_another_process_is_at_comes_last(tmp_path):
    order, other = [], FileLock(tmp_path / "a.lock")
    other.acquire()
    apart.compile_apart(
        {
            fake("a", tmp_path): lambda: order.append("a"),
            fake("b", tmp_path): lambda: (order.append("b"), other.release()),
            fake("c", tmp_path, cached=True): lambda: order.append("c"),
            fake("d", tmp_path, loaded=True): lambda: order.append("d"),
        }
    )
    assert order == ["b", "a"]


def test_a_frozen_process_or_an_unusable_folder_holds_nobody_up(tmp_path, monkeypatch):
    monkeypatch.setattr(apart, "_PATIENCE", 0.05)
    order, folders = [], [tmp_path, tmp_path / "a.lock/below", None]
    with FileLock(tmp_path / "a.lock"):
        apart.compile_apart({fake("a", folder): lambda: order.append("a") for folder in folders})
    assert order == []


def test_what_srisk_compiles_ahead_is_what_it_then_calls():
    script = """
import sysrisk_dist as sr
from sysrisk_dist.graph.call import newly_compiled
from sysrisk_dist.kernels import apart
from sysrisk_dist.models.contributions import lrmes
assert apart._lock_file(lrmes.gjr_fit) is None
lrmes.compile_apart = lambda calls: [call() for call in calls.values()]
lrmes.share_compilation()
ahead = newly_compiled()
sr.srisk(sr.simulate_panel(institutions=2, days=300), window=250).compute(scheduler="sync")
print(len(ahead) > 3, newly_compiled())
"""
    prepare = "from sysrisk_dist.models.contributions import lrmes; lrmes.share_compilation()"
    for code in (prepare, script):
        ended = subprocess.run(
            [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True
        )
    assert ended.stdout == "True []\n", ended.stderr
