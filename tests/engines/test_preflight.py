import socket
import time

import pytest

import sysrisk_dist as sr
from sysrisk_dist.engines.base import perform
from sysrisk_dist.engines.preflight import PROBE, compare
from tests.engines.rig import free_port
from tests.support import sysrisk

MINE = {"Python": "3.11.7", "numpy": "2.4.6", "sysrisk-dist": "0.1.0+abc", "CPU": "znver2"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Python": "3.12.1"}, "Python is 3.12.1, not 3.11.7"),
        ({"numpy": "2.3.6"}, "numpy is 2.3.6"),
        ({"numpy": None}, "numpy is not installed"),
        ({"sysrisk-dist": "0.1.0+def"}, "sysrisk-dist is 0.1.0"),
    ],
)
def test_a_harmful_difference_names_the_worker(change, message):
    with pytest.raises(sr.RunError, match=f"{message}.*, on b"):
        compare(MINE, {"a": MINE, "b": MINE | change})


def test_a_patch_release_or_another_cpu_is_only_mentioned():
    assert compare(MINE, {"a": MINE}) == []
    notes = compare(MINE, {"a": MINE, "b": MINE | {"numpy": "2.4.9", "CPU": "skylake"}})
    assert len(notes) == 2 and "2.4.9" in notes[0] and "CPU types" in notes[1]
    assert None not in eval(PROBE).values()


def test_a_worker_that_joins_late_with_other_code_computes_nothing():
    with pytest.raises(sr.RunError, match="other code or libraries"):
        perform(b"", "another build")


@pytest.mark.parametrize("scheme", ["tcp", "ray"])
def test_an_address_where_nothing_listens_is_told_within_the_timeout(job, scheme):
    began = time.monotonic()
    ended = sysrisk(
        *job.arguments(
            "--address", f"{scheme}://127.0.0.1:{free_port()}", "--set", "engine.timeout=1"
        )
    )
    assert ended.code == 1 and "Cannot reach" in ended.err and time.monotonic() - began < 20


def test_a_server_that_is_no_scheduler_is_told(job):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        ended = sysrisk(*job.arguments("--address", address, "--set", "engine.timeout=1"))
    assert ended.code == 1 and "not as a Dask scheduler" in ended.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--address", "tls://127.0.0.1:1"], "needs certificates"),
        (["--address", "tls://127.0.0.1:1", "--set", "engine.tls_ca=none.pem"], "none.pem"),
        (["--address", "ray://127.0.0.1:1", "--set", "engine.token_file=hunter2"], "token file"),
        (["--address", "tcp://me:hunter2@127.0.0.1:1"], "holds credentials"),
        (["--address", "http://127.0.0.1:1"], "no address for dask"),
        (["--address", "ray://127.0.0.1:1", "--engine", "dask"], "no address for dask"),
        (["--address", "tcp://127.0.0.1:1", "--workers", "2"], "remove --workers"),
        (["--engine", "spark"], "'dask', 'ray' or 'serial'"),
    ],
)
def test_wrong_engine_settings_are_bad_input_and_repeat_no_secret(job, flags, message):
    ended = sysrisk(*job.arguments(*flags))
    assert ended.code == 2 and message in ended.err and "hunter2" not in ended.err
