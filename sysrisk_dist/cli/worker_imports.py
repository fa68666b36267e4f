"""What the server behind the local workers loads. Importing this module is its whole effect."""

import signal

from sysrisk_dist.cli.loading import loading


def _load() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to answer.
    with loading():
        import numpy as np
        import scipy.linalg
        import scipy.special  # noqa: F401

        import sysrisk_dist.engines.pool
        import sysrisk_dist.engines.worker
        import sysrisk_dist.store.assembly  # noqa: F401
        from sysrisk_dist.kernels.garch import is_stale
        from sysrisk_dist.measures.registry import lookup, routine
        from sysrisk_dist.panel.variables import VARIABLES

        for name in (name for name, main in routine().items() if main in VARIABLES):
            lookup(name)
        is_stale(np.zeros(1))  # Numba fills its tables at the first call of any kernel.


_load()
