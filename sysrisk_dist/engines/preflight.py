"""Wait for workers, and compare their software with the driver's."""

import time
from collections.abc import Callable
from typing import Any

from sysrisk_dist.errors import RunError
from sysrisk_dist.version import NUMERICAL_LIBRARIES

# Source, not a function: a worker with another Python or without this package can still run it.
_REPORT = f"""
import importlib.metadata, platform, sys
report = {{"Python": platform.python_version()}}
for name in {(*NUMERICAL_LIBRARIES, "pydantic", "xarray")!r}:
    try:
        loaded = getattr(sys.modules.get(name), "__version__", None)
        report[name] = loaded or importlib.metadata.version(name)
    except Exception:
        report[name] = None
try:
    import sysrisk_dist.version
    report["sysrisk-dist"] = sysrisk_dist.__version__ + "+" + sysrisk_dist.version.code_digest()
except Exception:
    report["sysrisk-dist"] = None
try:  # Every process of a run passes here, whoever started it.
    import sysrisk_dist.engines.tls_errors
    sysrisk_dist.engines.tls_errors.isolate()
except ImportError:
    pass
"""
_CPU = """
try:
    import llvmlite.binding
    report["CPU"] = llvmlite.binding.get_host_cpu_name()
except Exception:
    report["CPU"] = "unknown"
"""
_EXPRESSION = "(lambda scope: (exec({!r}, scope), scope['report'])[1])({{}})"
# One machine has one type of CPU, and asking for it would load LLVM.
PROBE, LOCAL_PROBE = _EXPRESSION.format(_REPORT + _CPU), _EXPRESSION.format(_REPORT)


def wait_for_workers(capacity: Callable[[], int], timeout: float) -> None:
    deadline = time.monotonic() + timeout
    while capacity() == 0:
        if time.monotonic() > deadline:
            raise RunError(
                f"The cluster has had no workers for {timeout:g} s. Start some, or wait longer "
                "with --set engine.timeout=SECONDS, then run the same command again."
            )
        time.sleep(0.2)


def differences(mine: dict[str, Any], report: dict[str, Any]) -> tuple[list[str], list[str]]:
    """Those that can change or break results, and the harmless ones.

    This package must be the same build. Python and the numerical libraries must agree in their
    first two numbers.
    """
    harmful, harmless = [], []
    for name, expected in mine.items():
        found = report.get(name)
        if found == expected or name == "CPU":
            continue
        digits = {"sysrisk-dist": None, "pydantic": 1, "xarray": 0}.get(name, 2)
        difference = f"{name} is {found}, not {expected} as here"
        if found is None:
            harmful.append(f"{name} is not installed")
        elif found.split(".")[:digits] == expected.split(".")[:digits]:
            harmless.append(f"On some workers {difference}.")
        else:
            harmful.append(difference)
    return harmful, harmless


def unfit(problems: dict[str, list[str]]) -> RunError:
    """The error for a cluster that cannot work. `problems` are by worker."""
    places: dict[str, list[str]] = {}
    for worker, own in sorted(problems.items()):
        for problem in own:
            places.setdefault(problem, []).append(worker)
    lines = [
        f"  {problem}, on {names[0]}" + (f" and {len(names) - 1} more" if names[1:] else "")
        for problem, names in places.items()
    ]
    return RunError(
        "The cluster's software differs from this machine's:\n"
        + "\n".join(lines)
        + "\nInstall the same versions on both sides (constraints.txt pins them), and restart "
        "the workers."
    )
