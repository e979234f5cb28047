"""A sparsifier as it would be had some nodes not been in focus.

A label that is held out from a learner still has all its edges, which the nodes to be labelled do not. So it
is easier to get right, and must lose those edges before it can stand for them.
"""

from __future__ import annotations

import numpy as np

from spark_sparsify.graph.components import reconnecting_edges
from spark_sparsify.graph.edges import Graph
from spark_sparsify.methods.disre.calibration import calibrate
from spark_sparsify.methods.disre.focus import touching
from spark_sparsify.methods.disre.sample import Sample
from spark_sparsify.methods.disre.strata import stratified_uniforms


def unfocused(sample: Sample, focus: np.ndarray, nodes: np.ndarray, seed: int) -> Graph | None:
    """The edges that only these nodes brought into focus, thinned like all others. None if none would go.

    The others' odds are near a rate times w (1/d_u + 1/d_v), and their median gives that rate.
    """
    graph, p = sample.graph, sample.p
    inside = touching(graph, focus)
    usual, at = ~inside & (p < 1), np.flatnonzero(inside & ~touching(graph, focus & ~nodes))
    if not (usual.any() and len(at)):
        return None
    leverages = np.maximum(graph.w / sample.degrees[graph.u] + graph.w / sample.degrees[graph.v], 1e-300)
    odds, priority = np.ones(graph.m), np.zeros(graph.m)
    odds[at] = np.minimum(np.median(p[usual] / leverages[usual]) * leverages[at] / p[at], 1)
    owners_first = np.where(nodes, 0.0, sample.degrees)
    priority[at] = stratified_uniforms(graph.u[at], graph.v[at], owners_first, seed) / odds[at]
    kept = priority < 1
    tying = reconnecting_edges(graph, kept, priority)
    kept[tying], odds[tying] = True, 1
    return calibrate(graph.take(kept), (p * odds)[kept], sample.degrees)
