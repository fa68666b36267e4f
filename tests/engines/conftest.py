import pytest

from sysrisk_dist.measures import registry
from tests.engines import rig, scripted


@pytest.fixture
def job(tmp_path, monkeypatch):
    """The scripted job. Its measure is registered for this test alone."""
    monkeypatch.setattr(registry, "_REGISTRY", registry.registry())
    scripted.register()
    job = rig.Job(tmp_path / "client")
    yield job
    for process in job.started:
        rig.kill(process)
