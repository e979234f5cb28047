"""Denoise signals on the nodes of a graph, and fill in their gaps.

example:
  spark-sparsify smooth sparse/ noisy.csv smooth.csv --lam cv
"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from spark_sparsify.choices import SMOOTH_LOSSES
from spark_sparsify.cli import graphs, output, read_flags
from spark_sparsify.cli.context import Context

if TYPE_CHECKING:
    import pyarrow as pa


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("graph", metavar="GRAPH", help=graphs.GRAPH_HELP)
    add("signal", metavar="SIGNAL", help="a table of id and value, or of id and several signals")
    add("out", metavar="OUT", help=f"where to write id and each signal: {graphs.OUT_HELP}")
    add(
        "--loss",
        choices=SMOOTH_LOSSES,
        default=SMOOTH_LOSSES[0],
        help="gaussian for any numbers, logistic for 0 to 1, poisson for counts, or ltr for values that fall "
        "to 0 far from the data (default: %(default)s)",
    )
    graphs.add_lam_argument(parser)
    graphs.add_costs_argument(parser)
    add("--time", metavar="NAME", help="the column of times in SIGNAL, to smooth over time as well")
    add("--time-weight", type=float, metavar="W", help="the weight of an edge between two times (default: 1)")
    add(
        "--time-graph",
        metavar="EDGES",
        help="a graph of the times (default: each time is joined to the next)",
    )
    graphs.add_graph_arguments(parser)
    read_flags.add_node_arguments(parser)
    output.add_output_arguments(parser)


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.api.smooth import smooth

    output.check_output(args, context, inputs=[args.time_graph] if args.time_graph else [])
    lam, graph = graphs.lam_from(args), graphs.graph_from(args.graph, args, context)
    if args.time is None:
        signal = read_flags.node_table_from(
            args.signal, args, context, ids=graphs.id_type(graph), value="value"
        )
    else:
        signal = _signal_over_time(args, context, graphs.id_type(graph))
    options = {name: getattr(args, name) for name in ("loss", "costs", "time", "time_weight")}
    if args.time_graph:
        options["time_graph"] = graphs.graph_from(args.time_graph, read_flags.no_flags(), context)
    output.write_result(
        args, context, smooth(graph, signal, lam=lam, **options, **graphs.graph_options(args, context, graph))
    )


def _signal_over_time(args: argparse.Namespace, context: Context, ids: pa.DataType) -> Any:
    import pandas as pd
    import pyarrow as pa

    from spark_sparsify.inputs.frames import answer_like, collected, find_column
    from spark_sparsify.inputs.ids import with_text_ids

    table = graphs.table_beside(
        args.signal, context, id_column=args.node_id, **read_flags.form_options(args, "node_")
    )
    if not isinstance(table, pd.DataFrame):
        table = answer_like(None, collected(table))
    node, time, *values = (
        find_column(list(table.columns), name, flag, what=args.signal)
        for name, flag in [
            (args.node_id if args.node_id in table else "id", "--node-id"),
            (args.time, "--time"),
            *((name, "--node-value") for name in args.node_value or ()),
        ]
    )
    table = (table[[node, time, *values]] if values else table).rename(columns={node: "id"})
    if table[time].dtype.kind == "f" and (table[time] % 1 == 0).all():  # numbers in text are read as doubles
        table[time] = table[time].astype("int64")
    return table if pa.types.is_integer(ids) else with_text_ids(table, ("id",))
