"""What the server behind the local workers loads. Importing this module is its whole effect."""

import signal

from sysrisk_dist.cli.loading import loading


def _load() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to answer.
    with loading():
        import scipy.linalg
        import scipy.special  # noqa: F401

        import sysrisk_dist.engines.pool
        import sysrisk_dist.engines.worker
        import sysrisk_dist.store.assembly  # noqa: F401
        from sysrisk_dist.graph.call import start_numba
        from sysrisk_dist.measures.registry import lookup, routine
        from sysrisk_dist.panel.variables import VARIABLES
        from sysrisk_dist.version import code_version

        code_version()  # Every task is checked against it.
        for name in (name for name, main in routine().items() if main in VARIABLES):
            lookup(name)
        start_numba()


_load()
