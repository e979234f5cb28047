"""The GRAPH of a command: a saved sparsifier or an edge file."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from spark_sparsify.cli import flags, graph_flags, output, read_flags
from spark_sparsify.cli.context import Context
from spark_sparsify.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

GRAPH_HELP = "a saved sparsifier or an edge file"
OUT_HELP = "a .csv, .tsv or .jsonl file, any other path for Parquet, or table:NAME"


def add_graph_arguments(parser: argparse.ArgumentParser, *, passes: bool = True) -> None:
    """Add the flags that ``graph_from`` and ``graph_options`` read."""
    parser.add_argument("--refine-on", metavar="EDGES", help="the full graph, on which to correct the answer")
    if passes:
        parser.add_argument(
            "--passes",
            type=int,
            metavar="N",
            help="the most passes over the full graph (default: until the answer is exact)",
        )
    flags.add(parser, "seed", "duplicates", seed=0)
    read_flags.add_edge_arguments(parser)


def graph_from(path: str, args: argparse.Namespace, context: Context, *, beside: Any = None) -> Any:
    """A Sparsifier if the path holds one, else its edges on the command's engine."""
    from spark_sparsify.cli import inputs
    from spark_sparsify.io.files import is_table
    from spark_sparsify.io.paths import exists_here, is_pipe
    from spark_sparsify.storage.access import locate
    from spark_sparsify.storage.saving import is_store

    if not (is_pipe(path) or is_table(path) or args.format == "table"):
        path = inputs.locate(path, context) if exists_here(path) else locate(path, context.spark)
        if is_store(path, spark=output.spark_for(path, context)):
            if graph_flags.given(args) and (beside is not None or getattr(args, "refine_on", None) is None):
                raise InputError(
                    f"{path} is a saved sparsifier, so no graph is computed from it; drop those flags"
                )
            return inputs.sparsifier_from(path, context)
    return read_flags.edges_from(path, args, context, beside=beside)


def graph_options(args: argparse.Namespace, context: Context, graph: Any) -> dict[str, Any]:
    """The keywords that all learners share, for a learner on this graph."""
    shared = {name: getattr(args, name) for name in ("passes", "seed", "duplicates") if hasattr(args, name)}
    if args.refine_on is None:
        return shared
    full = graph_from(args.refine_on, args, context, beside=graph)
    return shared | {"refine_on": full} | read_flags.weight_as_read(full)


def table_beside(path: str, context: Context, **form: Any) -> Any:
    """A further table that a learner needs on the driver. Spark is used only for a path that needs it."""
    from spark_sparsify.cli import inputs
    from spark_sparsify.inputs.files import read_table

    return read_table(*inputs.for_driver(path, context, form.get("format")), **form)


def id_type(graph: Any) -> pa.DataType:
    """The kind of ids in what ``graph_from`` gave, so that a file of labels can be read to match."""
    import pandas as pd
    import pyarrow as pa

    from spark_sparsify.api.sparsifier import Sparsifier
    from spark_sparsify.inputs.computed import ComputedGraph
    from spark_sparsify.inputs.frames import find_column

    if isinstance(graph, Sparsifier):
        return graph._nodes.ids.type
    table, name = graph._base() if isinstance(graph, ComputedGraph) else (graph, "src")
    name = find_column(list(table.columns), name, "--id", what="the table")
    if isinstance(table, pd.DataFrame):
        # Any id can be read as text, so an empty graph is refused as that and not for its ids.
        return pa.int64() if len(table) and pd.api.types.is_numeric_dtype(table[name]) else pa.string()
    return pa.string() if dict(table.dtypes)[name] == "string" else pa.int64()


def add_lam_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--lam",
        metavar="LAM",
        help="the strength of smoothing: a number, a list such as 0.1,1,10 to choose from by "
        "cross-validation, or cv for a built-in list (default: set from the mean degree)",
    )


def add_costs_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--costs",
        type=float,
        nargs=2,
        metavar=("KNOWN", "OTHER"),
        help="for ltr: the cost of an error at a node whose value is known, and at any other",
    )


def lam_from(args: argparse.Namespace) -> float | list[float] | str | None:
    if args.lam in (None, "cv"):
        return args.lam
    try:
        grid = [float(text) for text in args.lam.split(",")]
    except ValueError:
        raise InputError(f"--lam must be a number, numbers with commas, or cv, not {args.lam!r}") from None
    return grid if len(grid) > 1 else grid[0]
