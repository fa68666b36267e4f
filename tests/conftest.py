import os

import pytest
from hypothesis import HealthCheck, settings

from tests import support

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture(scope="session")
def panel():
    """A small simulated system with a failure and a late listing. Copy it before changing it."""
    return support.small_panel()


@pytest.fixture(scope="session")
def large():
    """The real panel of 20 US financials."""
    import sysrisk_dist as sr

    return sr.read_panel(support.shared("us_financials/Example_Large.xlsx"))
