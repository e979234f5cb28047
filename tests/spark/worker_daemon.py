"""pyspark's daemon, for a session that runs thousands of tiny tasks.

A worker collects its garbage after each task. With pandas and numba loaded that takes longer than a test's
task, so here whatever survives one of those collections is left out of the later ones.

Each task that fails costs a new worker, which would take seconds to load those libraries. So the daemon loads
them before it forks. It does not load the package, which workers must find for themselves.
"""

import gc
import importlib
import types

import numba
from pyspark import daemon

LIBRARIES = ("pandas", "pyamg", "pyarrow.compute", "pyarrow.parquet", "scipy.sparse.csgraph", "scipy.special")


def collect():
    gc.collect()
    gc.freeze()


if __name__ == "__main__":
    for name in LIBRARIES:
        importlib.import_module(name)
    numba.njit(lambda: 0)()  # numba loads most of itself at the first call
    collect()
    daemon.gc = types.SimpleNamespace(collect=collect)
    daemon.manager()
