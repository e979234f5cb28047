"""Build a nearest-neighbour or radius graph from a table of vectors.

example:
  spark-sparsify knn-graph embeddings.parquet edges.parquet --k 30 --metric cosine
"""

from __future__ import annotations

import argparse

from spark_sparsify.choices import DEFAULT_K, DEFAULT_RECALL, DEFAULT_TASK_MEMORY, METRICS
from spark_sparsify.cli import flags, graph_flags, graphs, output, read_flags
from spark_sparsify.cli.context import Context

_OPTIONS = ("k", "radius", "mutual", "metric", "sigma", "recall", "id", "features", "seed", "task_memory")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("vectors", metavar="VECTORS", help="a table with an id and a vector in each row")
    add("out", metavar="OUT", help=f"where to write src, dst and weight: {graphs.OUT_HELP}")
    add("--k", type=int, help=f"the number of neighbours of each point (default: {DEFAULT_K})")
    add("--radius", type=float, metavar="R", help="in place of --k: join all points within this distance")
    add("--mutual", action="store_true", help="keep a pair only if each point chose the other")
    add(
        "--metric",
        choices=METRICS,
        default=METRICS[0],
        help="how distance is measured (default: %(default)s)",
    )
    add(
        "--sigma",
        type=graph_flags.sigma,
        metavar="S",
        help="the width of the weights: local (the default, which adapts to each edge), global or a number",
    )
    add(
        "--recall",
        type=float,
        default=DEFAULT_RECALL,
        metavar="SHARE",
        help="the share of true neighbours to find; 1 makes the search exact (default: %(default)s)",
    )
    add("--id", default="id", metavar="NAME", help="the column of ids (default: %(default)s)")
    add("--features", nargs="+", metavar="NAME", help="one column of vectors, or several columns of numbers")
    flags.add(parser, "seed", "task_memory", seed=0, task_memory=DEFAULT_TASK_MEMORY)
    read_flags.add_table_arguments(parser)
    output.add_output_arguments(parser)


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.api.knn_graph import knn_graph
    from spark_sparsify.inputs.files import read_points
    from spark_sparsify.io.paths import is_pipe

    output.check_output(args, context)
    spark, form = None if is_pipe(args.vectors) else context.spark, read_flags.form_options(args, "")
    points, args.id = read_points(args.vectors, spark, args.id, **form)
    output.write_result(args, context, knn_graph(points, **{name: getattr(args, name) for name in _OPTIONS}))
