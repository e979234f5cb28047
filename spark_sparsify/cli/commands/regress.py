"""Fit a linear model with a predictor for each node, and coefficients that are smooth over the graph.

example:
  spark-sparsify regress genes/ expression.csv coefficients.csv --response survival --intercept --lam cv
"""

from __future__ import annotations

import argparse

from spark_sparsify.choices import REGRESS_LOSSES
from spark_sparsify.cli import graphs, output
from spark_sparsify.cli.context import Context


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("graph", metavar="GRAPH", help=graphs.GRAPH_HELP)
    add(
        "predictors",
        metavar="PREDICTORS",
        help="a table with a row for each observation, and columns named by node id",
    )
    add("out", metavar="OUT", help=f"where to write id and coefficient: {graphs.OUT_HELP}")
    add("--response", required=True, metavar="NAME", help="the column of PREDICTORS to explain")
    add(
        "--loss",
        choices=REGRESS_LOSSES,
        default=REGRESS_LOSSES[0],
        help="for a response of any numbers, of 0 to 1, or of counts (default: %(default)s)",
    )
    add("--intercept", action="store_true", help="add a constant, written last with a null id")
    add(
        "--ridge",
        type=float,
        metavar="R",
        help="the penalty on the coefficients' size (default: just enough to make them unique)",
    )
    graphs.add_lam_argument(parser)
    graphs.add_graph_arguments(parser, passes=False)
    output.add_output_arguments(parser)


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.api.regress import regress

    output.check_output(args, context)
    lam, graph = graphs.lam_from(args), graphs.graph_from(args.graph, args, context)
    predictors = graphs.table_beside(args.predictors, context, header=True)  # names may look like numbers
    options = {name: getattr(args, name) for name in ("loss", "intercept", "ridge")}
    found = regress(
        graph, predictors, args.response, lam=lam, **options, **graphs.graph_options(args, context, graph)
    )
    output.write_result(args, context, found)
