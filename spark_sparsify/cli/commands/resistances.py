"""Estimate the effective resistance and leverage of every edge.

example:
  spark-sparsify resistances edges.csv resistances.parquet
"""

from __future__ import annotations

import argparse

from spark_sparsify.cli import flags, output
from spark_sparsify.cli.context import Context
from spark_sparsify.cli.graphs import OUT_HELP, graph_from
from spark_sparsify.cli.read_flags import add_edge_arguments
from spark_sparsify.progress import step

_SHARED = ("gamma", "seed", "duplicates", "task_memory")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("edges", metavar="EDGES", help="an edge file or table, or a saved sparsifier")
    parser.add_argument("out", metavar="OUT", help=f"where to write the resistances: {OUT_HELP}")
    parser.add_argument(
        "--tolerance", type=float, metavar="T", help="the median relative error to reach (default: 0.01)"
    )
    flags.add(parser, *_SHARED)
    output.add_output_arguments(parser)
    add_edge_arguments(parser)


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.api.resistances import effective_resistances

    output.check_output(args, context)
    edges = graph_from(args.edges, args, context)
    with step("resistances"):
        output.write_result(
            args, context, effective_resistances(edges, **flags.given(args, "tolerance", *_SHARED))
        )
