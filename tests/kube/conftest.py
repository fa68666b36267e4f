import pytest

from sysrisk_dist.kube import follow


@pytest.fixture(autouse=True)
def _no_real_cluster(tmp_path, monkeypatch):
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "kubeconfig"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(follow, "POLL_SECONDS", 0.3)
