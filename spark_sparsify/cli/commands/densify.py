"""Join every two nodes that lie within a number of hops.

example:
  spark-sparsify densify edges.txt.gz two-hops.parquet --hops 2
"""

from __future__ import annotations

import argparse

from spark_sparsify.choices import DEFAULT_TASK_MEMORY
from spark_sparsify.cli import flags, graphs, output, read_flags
from spark_sparsify.cli.context import Context


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "edges", metavar="EDGES", help="the sparse graph: an edge file, folder, glob or table"
    )
    parser.add_argument("out", metavar="OUT", help=f"where to write src and dst: {graphs.OUT_HELP}")
    parser.add_argument(
        "--hops",
        type=int,
        required=True,
        metavar="K",
        help="join every two nodes that are at most K edges apart",
    )
    flags.add(parser, "task_memory", task_memory=DEFAULT_TASK_MEMORY)
    read_flags.add_edge_arguments(parser, for_hops=True)
    output.add_output_arguments(parser)


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.api.densify import densify

    output.check_output(args, context)
    edges = read_flags.edges_from(args.edges, args, context)
    output.write_result(args, context, densify(edges, args.hops, task_memory=args.task_memory))
