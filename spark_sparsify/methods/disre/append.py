"""Merge a new batch of edges into a DiSRe sparsifier: the batch's own tree, and one more merge."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from spark_sparsify.engine.protocol import TileSource, timed
from spark_sparsify.graph.hashing import stream
from spark_sparsify.methods.disre import tree
from spark_sparsify.methods.disre.focus import count, counted
from spark_sparsify.methods.disre.sample import Sample
from spark_sparsify.methods.options import Options
from spark_sparsify.methods.result import MethodResult
from spark_sparsify.progress import step

_EDGES_A_NODE_AT_EPSILON_1 = 3  # what dense graphs have needed, and 1.5 times the least possible


def append(
    source: TileSource,
    options: Options,
    before: Sample,
    density: float,
    number: int,
    focus: np.ndarray | None,
) -> MethodResult:
    """``before`` is on the source's nodes. It had ``density`` edges a node, and ``number`` batches so far."""
    n, seed, remarks = len(source.nodes), stream(options.seed, "batch", number), []
    if options.epsilon is not None:  # it cannot be measured without the old edges, so the density stays
        remarks = [f"sized for epsilon {options.epsilon:g}, which an append does not measure again"]
        density = max(density, _EDGES_A_NODE_AT_EPSILON_1 / options.epsilon**2)
        options = replace(options, epsilon=None, max_edges=int(density * n))
    rule = tree.rule_for(options, n, focus)
    added, leaves = tree.sample_tree(source, tree.inner_rule(rule, n), options, seed)
    with step("append"):
        both = before + added
        root = timed(partial(tree.resparsified, rule, stream(seed, "root")), "append", 0, both)
        source.notes.append(root.note)
        result = tree.finish(rule, Sample.from_arrays(root.arrays), leaves)
    result.figures.update(
        remarks=remarks, whole=options.copies is None and bool((root.arrays["p"] == 1).all())
    )
    if focus is not None:  # the batch's edges in focus, less those that the sparsifier is seen to have
        repeated = count(before.graph, focus) + count(added.graph, focus) - count(both.graph, focus)
        result.figures["focus_input_edges"] = (counted(source.notes) or count(added.graph, focus)) - repeated
    return result
