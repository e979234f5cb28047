"""``sparsify``: from a user's graph to a ``Sparsifier``."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import pyarrow as pa

from spark_sparsify.api.report import input_counts, run_figures
from spark_sparsify.api.sparsifier import Sparsifier
from spark_sparsify.choices import DEFAULT_TASK_MEMORY
from spark_sparsify.engine.protocol import TileSource
from spark_sparsify.inputs.focus import Focus
from spark_sparsify.inputs.sources import Default, Weight, open_to_sparsify
from spark_sparsify.inputs.vertices import vertices_of
from spark_sparsify.methods import spielman_srivastava, uniform
from spark_sparsify.methods.disre import focus as focusing
from spark_sparsify.methods.disre import target
from spark_sparsify.methods.disre import tree as disre
from spark_sparsify.methods.fault_tolerant import schedule as fault_tolerant
from spark_sparsify.methods.kn import schedule as kn
from spark_sparsify.methods.options import Options
from spark_sparsify.methods.result import MethodResult
from spark_sparsify.storage.checkpoint import checkpointed

METHODS: dict[str, Callable[[Any, Options], MethodResult]] = {
    "disre": disre.run,
    "spielman_srivastava": spielman_srivastava.run,
    "uniform": uniform.run,
    "kn": kn.run,
    "spanner": fault_tolerant.run,
    "fault_tolerant": fault_tolerant.run,
}


def sparsify(
    graph: Any,
    *,
    max_edges: int | None = None,
    epsilon: float | None = None,
    copies: int | str | None = None,
    gamma: float = 0.0,
    method: str = "disre",
    leaves: int | None = None,
    seed: int = 0,
    src: str = "src",
    dst: str = "dst",
    weight: Weight = Default.WEIGHT,
    duplicates: str | None = None,
    copies_epsilon: float = 0.5,
    task_memory: str | int = DEFAULT_TASK_MEMORY,
    checkpoint: str | os.PathLike[str] | None = None,
    k: int | None = None,
    spanning_tree: bool = False,
    faults: int | None = None,
    fault_type: str | None = None,
    bundle: int | str | None = None,
    bundle_epsilon: float = 0.5,
    rounds: int | None = None,
    cuts: bool = False,
    guide: bool | None = None,
    focus: Any = None,
) -> Sparsifier:
    """Shrink a graph to a reweighted subgraph with nearly the same Laplacian.

    Parameters
    ----------
    graph : Spark DataFrame, GraphFrame, pandas, Arrow or polars table, matrix or networkx graph
        Undirected edges. The first two run on Spark, the others in this process, with the same result.
        A graph from ``ss.graphs`` runs where its table is.
    max_edges : int, optional
        A hard cap, which is filled. Give at most one of this, ``epsilon``, ``copies``, ``k`` and
        ``rounds``; the default is 16 edges a node. A graph under the cap comes back whole.
    epsilon : float, optional
        A target for the spectral error, between 0 and 1. It is measured, by passes over the graph.
    copies : int or "theorem", optional
        The paper's q̄. It selects the paper's rule: binomial copies, unbiased, not calibrated.
        ``"theorem"`` takes the q̄ of its Theorem 1, for the error ``copies_epsilon``. That is no proof:
        the theorem assumes exact resistances, and these are estimated.
    gamma : float
        The ridge γ: an error of εγ is allowed beside the relative one. At 0 the components are kept.
    method : {"disre", "spielman_srivastava", "uniform", "kn", "spanner", "fault_tolerant"}
        The algorithm. An option that it does not use is refused: ``epsilon`` and ``copies`` are for disre,
        and ``gamma`` for the first two. Only uniform and kn can split a component, and they warn if they do.
    leaves : int, optional
        The number of tasks that share the edges. By default one if that fits ``task_memory``. Else, with the
        guide, enough for the cluster's cores and for that memory, and without it the fewest that fit.
    seed : int
        With the same options, the result depends on the seed and the set of edges alone. With the guide it
        does not depend on ``leaves`` either.
    src, dst : str
        The columns of node ids, which are integers or strings. A table without the columns src and dst may
        have another usual pair, such as source and target.
    weight : str or None
        The column of weights. By default the one called ``weight``, if there is one; None for unweighted.
    duplicates : {"sum", "max", "mean"}, optional
        How to merge rows of one pair, in either direction. By default they must agree, and count once;
        the parallel edges of a networkx multigraph add up.
    copies_epsilon : float
        The ε of the paper's Algorithm 2. Used only with ``copies``.
    task_memory : str or int
        What one Python task may use, as in ``"2g"`` or in bytes.
    checkpoint : str or path, optional
        A new or empty folder in which each finished round is kept. After a failure, the same call resumes
        from there, and another input or option is refused. It is emptied when the call succeeds.
    k : int, optional
        For kn: the draws at each node, in place of a cap.
    spanning_tree : bool
        For uniform and kn: keep a random spanning tree and sample the other edges, so no component splits.
    faults : int, optional
        For fault_tolerant: how many edges or nodes may be missing at once. The default is 1.
    fault_type : {"edge", "vertex"}, optional
        For fault_tolerant: which of the two. The default is "edge"; "vertex" covers both.
    bundle : int or "theorem", optional
        For spanner and fault_tolerant: the spanners kept outright, beside one for each fault. By default as
        many as take about half of the cap. ``"theorem"`` takes the paper's number, which few graphs exceed.
    bundle_epsilon : float
        The error that ``bundle="theorem"`` is for.
    rounds : int, optional
        For the same two: this many rounds that each keep a quarter of the edges outside the bundle, in place
        of a cap. One round is Light-FTSS.
    cuts : bool
        For the same two: bundle maximum spanning forests. It is faster, and aims at cuts, not the spectrum.
    guide : bool, optional
        For disre: judge all edges by one small sample, so that a task holds only some of the nodes. By
        default it is used where the rows are too many for one task, ``leaves`` is above 1, or the graph
        is from ``ss.graphs``.
    focus : node ids, or labels as a table, Series or dict, optional
        For disre: keep every edge at these nodes, within the cap, so that labels or values known there lose
        little. If those edges exceed half of the cap, they are sampled, at raised odds. Rows with a null
        label are not in focus. A list or an array always holds ids. ``append`` keeps the same focus.

    Returns
    -------
    Sparsifier

    Raises
    ------
    InputError
        For a bad row or option, and as ``CapacityError`` for a job that cannot fit.

    Examples
    --------
    >>> import networkx as nx
    >>> import spark_sparsify as ss
    >>> h = ss.sparsify(nx.complete_graph(200), max_edges=2000)
    >>> h.report.input_edges, h.report.edges
    (19900, 2000)
    """
    given, start = dict(locals()), time.perf_counter()
    given["weight"] = weight if isinstance(weight, str | int | None) else ""
    options = Options(**{option.name: given[option.name] for option in fields(Options)})
    if focus is not None:
        options.check_focus()
        focus = Focus(focus)
    with open_to_sparsify(graph, options, src=src, dst=dst, weight=weight, duplicates=duplicates) as source:
        ids = None if focus is None else focus.ids(source.nodes)
        with checkpointed(checkpoint, source, options, ids) as resumed:
            vertices, result = vertices_of(graph), _run(source, options, ids)
    figures = input_counts(source) | run_figures(source) | {"seconds": time.perf_counter() - start}
    return Sparsifier._of(source.nodes, result, options, figures | resumed | source.facts)._with_vertices(
        vertices
    )


def _run(source: TileSource, options: Options, ids: pa.Array | None) -> MethodResult:
    if ids is None:
        return (METHODS[options.method] if options.epsilon is None else target.run)(source, options)
    mask = focusing.mask_of(ids, source.nodes)
    result = (disre.run if options.epsilon is None else target.run)(source, options, mask)
    return focusing.noted(result, ids, mask, focusing.counted(source.notes))
