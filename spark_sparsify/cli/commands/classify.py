"""Label every node of a graph from the labels of a few.

example:
  spark-sparsify classify sparse/ known.csv labels.csv --refine-on edges.parquet --passes 3
"""

from __future__ import annotations

import argparse

from spark_sparsify.choices import CLASSIFY_METHODS
from spark_sparsify.cli import graphs, output, read_flags
from spark_sparsify.cli.context import Context


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("graph", metavar="GRAPH", help=graphs.GRAPH_HELP)
    add("labels", metavar="LABELS", help="a table of id and label")
    add("out", metavar="OUT", help=f"id, label, score: {graphs.OUT_HELP}")
    add("--method", choices=CLASSIFY_METHODS, default=CLASSIFY_METHODS[0], help="default: %(default)s")
    graphs.add_lam_argument(parser)
    graphs.add_costs_argument(parser)
    graphs.add_graph_arguments(parser)
    read_flags.add_unlabelled_argument(parser)
    read_flags.add_node_arguments(parser)
    output.add_output_arguments(parser)


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.api.classify import classify

    output.check_output(args, context)
    lam, graph = graphs.lam_from(args), graphs.graph_from(args.graph, args, context)
    labels = read_flags.node_table_from(args.labels, args, context, ids=graphs.id_type(graph))
    options = {"method": args.method, "lam": lam, "costs": args.costs, "unlabelled": args.unlabelled}
    options |= graphs.graph_options(args, context, graph)
    output.write_result(args, context, classify(graph, labels, **options))
