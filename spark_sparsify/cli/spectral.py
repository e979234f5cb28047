"""What the commands ``cluster`` and ``embed`` share."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

from spark_sparsify.choices import SPECTRAL_METHODS
from spark_sparsify.cli import graphs, output
from spark_sparsify.cli.context import Context


def add_arguments(parser: argparse.ArgumentParser, *, columns: str, counted: str) -> None:
    """``columns`` names those of the result, and ``counted`` what k counts."""
    add = parser.add_argument
    add("graph", metavar="GRAPH", help=graphs.GRAPH_HELP)
    add("out", metavar="OUT", help=f"where to write {columns}: {graphs.OUT_HELP}")
    add("--k", type=int, required=True, help=f"the number of {counted}")
    add(
        "--method",
        choices=SPECTRAL_METHODS,
        default=SPECTRAL_METHODS[0],
        help="the form of the Laplacian; try regularized if small fringes are cut off (default: %(default)s)",
    )
    graphs.add_graph_arguments(parser)
    output.add_output_arguments(parser)


def run(learner: Callable[..., Any], args: argparse.Namespace, context: Context) -> None:
    output.check_output(args, context)
    graph = graphs.graph_from(args.graph, args, context)
    found = learner(graph, args.k, method=args.method, **graphs.graph_options(args, context, graph))
    output.write_result(args, context, found)
