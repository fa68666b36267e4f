import os

import filelock
import pytest
from hypothesis import HealthCheck, settings
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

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

# Files that take long, much of it waiting for timeouts. They start first, beside the others.
LONGEST = (
    "test_remote",
    "test_every_measure",
    "test_every_result",
    "test_local_faults",
    "test_rehearsal",
    "test_identical_results",
)


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(LONGEST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


@pytest.fixture(scope="session", autouse=True)
def compile_each_kernel_once(tmp_path_factory):
    """Of parallel test processes, one compiles a kernel, and the others then find it cached."""
    folder, compile_kernel = tmp_path_factory.getbasetemp().parent, Dispatcher.compile

    def in_turn(self, signature):
        name = f"{self.py_func.__module__}.{self.py_func.__name__}.lock"
        if not name.startswith("sysrisk_dist"):
            return compile_kernel(self, signature)
        # Numba's own lock comes first, as it does when one kernel calls another.
        with global_compiler_lock, filelock.FileLock(folder / name, is_singleton=True):
            return compile_kernel(self, signature)

    with pytest.MonkeyPatch.context() as patch:
        if "PYTEST_XDIST_WORKER" in os.environ:
            patch.setattr(Dispatcher, "compile", in_turn)
        yield


@pytest.fixture(scope="session")
def panel():
    """A small simulated system with a failure and a late listing. Copy it before changing it."""
    return support.small_panel()


@pytest.fixture(scope="session")
def large():
    """The real panel of 20 US financials."""
    import sysrisk_dist as sr

    return sr.read_panel(support.shared("us_financials/Example_Large.xlsx"))
