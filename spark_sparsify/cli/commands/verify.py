"""Measure the error of a sparsifier by passes over the full graph.

The result is the worst error that a search found, so the true error may be larger.

example:
  spark-sparsify verify edges.parquet sparse/ --max-epsilon 0.6

With --max-epsilon, the exit status is 1 if the error is above it, or if its estimate did not settle.
"""

from __future__ import annotations

import argparse

from spark_sparsify.checks import real_number
from spark_sparsify.cli import flags, graphs, output, read_flags
from spark_sparsify.cli.context import Context
from spark_sparsify.errors import SparsifyError

_SHARED = ("seed", "leaves", "task_memory", "duplicates")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("edges", metavar="EDGES", help="the full graph")
    add(
        "sparsifier",
        metavar="SPARSIFIER",
        help=f"{graphs.GRAPH_HELP}; the flags for reading edges do not apply to it",
    )
    add(
        "--max-epsilon",
        type=float,
        metavar="E",
        help="fail if the error is above E, or if its estimate does not settle",
    )
    add(
        "--gamma",
        type=float,
        metavar="G",
        help="the ridge at which to measure (default: the sparsifier's own, or 0)",
    )
    add(
        "--passes",
        type=int,
        metavar="N",
        help="the most passes over the full graph (default: until the estimate settles)",
    )
    add("--report", metavar="FILE", help="also write the result as JSON")
    flags.add(parser, *_SHARED)
    read_flags.add_edge_arguments(parser)
    output.add_output_arguments(parser)


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.api.verify import gate_failure, verify

    limit = None if args.max_epsilon is None else real_number(args.max_epsilon, "--max-epsilon", at_least=0)
    if args.report is not None:
        output.check_output(args, context, args.report)
    # The flags describe EDGES: --weight none, for one, must not strip a sparsifier of its weights.
    h = graphs.graph_from(args.sparsifier, read_flags.no_flags(), context)
    graph = graphs.graph_from(args.edges, args, context, beside=h)
    found = verify(
        graph, h, **flags.given(args, "gamma", "passes", *_SHARED), **read_flags.weight_as_read(graph)
    )
    print(found)
    if args.report is not None:
        output.write_json(args, context, found, args.report)
    if limit is not None and (failure := gate_failure(found, limit, "--max-epsilon")):
        raise SparsifyError(failure)
