"""A small run whose only use is to compile the kernels of a usual job, in about the same order."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spark_sparsify.api.classify import classify
from spark_sparsify.api.sparsify import sparsify
from spark_sparsify.jit import ahead

_NODES, _ROWS = 400, 20_000  # enough for a solver with several levels, and for edges to be dropped


def main(cluster: bool) -> None:
    rng = np.random.default_rng(0)
    src, dst = rng.integers(0, _NODES, (2, _ROWS))
    edges = pd.DataFrame({"src": src, "dst": dst, "weight": 1 + rng.random(_ROWS)})
    if cluster:
        sparsify(edges, leaves=2, duplicates="sum")
    h = sparsify(edges[["src", "dst"]])
    classify(h, pd.DataFrame({"id": np.arange(20), "label": np.arange(20) % 10}))
    ahead.note_rehearsed(cluster)
