"""Train a classifier on the features of the nodes and the graph, and label new points.

example:
  spark-sparsify fit sparse/ known.csv vectors.parquet labels.csv --predict new-vectors.parquet
"""

from __future__ import annotations

import argparse

from spark_sparsify.choices import FIT_METHODS, KERNELS
from spark_sparsify.cli import graphs, output, read_flags
from spark_sparsify.cli.context import Context

_OPTIONS = ("method", "ridge", "kernel", "sigma", "centres", "id", "features", "unlabelled")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("graph", metavar="GRAPH", help=graphs.GRAPH_HELP)
    add("labels", metavar="LABELS", help="a table of id and label")
    add("vectors", metavar="POINTS", help="a table with the id and the features of every node")
    add("out", metavar="OUT", help=f"where to write id, label and score: {graphs.OUT_HELP}")
    add("--predict", metavar="NEW", help="the points to label (default: all rows of POINTS)")
    add(
        "--method",
        choices=FIT_METHODS,
        default="laprls",
        help="least squares or a support vector machine (default: %(default)s)",
    )
    graphs.add_lam_argument(parser)
    add(
        "--ridge",
        type=float,
        metavar="R",
        help="the penalty on the size of the function (default: 0.001 / the number of labels)",
    )
    add(
        "--kernel",
        choices=KERNELS,
        default=KERNELS[0],
        help="the kind of function of the features (default: %(default)s)",
    )
    add("--sigma", type=float, metavar="S", help="the width of the kernel (default: from the data)")
    add(
        "--centres",
        type=int,
        metavar="N",
        help="the number of nodes that the model is built on (default: up to 2,000)",
    )
    add("--id", default="id", metavar="NAME", help="the column of ids in POINTS (default: %(default)s)")
    add("--features", nargs="+", metavar="NAME", help="one column of vectors, or several columns of numbers")
    graphs.add_graph_arguments(parser, passes=False)
    read_flags.add_unlabelled_argument(parser)
    read_flags.add_node_arguments(parser)
    output.add_output_arguments(parser)


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.api.model import fit

    output.check_output(args, context, inputs=[args.predict] if args.predict else [])
    lam, graph = graphs.lam_from(args), graphs.graph_from(args.graph, args, context)
    labels = read_flags.node_table_from(args.labels, args, context, ids=graphs.id_type(graph))
    points = graphs.table_beside(args.vectors, context, id_column=args.id)
    new = graphs.table_beside(args.predict, context, id_column=args.id) if args.predict else points
    options = {name: getattr(args, name) for name in _OPTIONS} | graphs.graph_options(args, context, graph)
    output.write_result(args, context, fit(graph, labels, points, lam=lam, **options).predict(new))
