"""``--focus FILE``, for the command sparsify and for a pipeline's table of that name."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from spark_sparsify.cli import graphs, read_flags
from spark_sparsify.cli.context import Context
from spark_sparsify.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from spark_sparsify.methods.options import Options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--focus", metavar="FILE", help="keep the edges at these nodes: a table of labels, or a list of ids"
    )
    _add_reading_arguments(parser)


def _add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    read_flags.add_unlabelled_argument(parser)
    read_flags.add_node_arguments(parser)


def reading_keys() -> list[str]:
    """The arguments that say how to read the file."""
    parser = argparse.ArgumentParser()
    _add_reading_arguments(parser)
    return list(vars(parser.parse_args([])))


def check(args: argparse.Namespace, options: Options) -> None:
    """Refuse, before any file is read, what would be ignored."""
    if args.focus is not None:
        options.check_focus()
    elif given := [key for key in reading_keys() if getattr(args, key) is not None]:
        raise InputError(f"--{given[0].replace('_', '-')} says how to read --focus, which is not given")


def read(args: argparse.Namespace, context: Context, graph: Any) -> pd.DataFrame | None:
    """The keyword ``focus``, with ids of the graph's kind."""
    from spark_sparsify.inputs.frames import arrow_column
    from spark_sparsify.inputs.unlabelled import Marks

    if args.focus is None:
        return None
    table = read_flags.node_table_from(args.focus, args, context, ids=graphs.id_type(graph), value="ids")
    if args.unlabelled is None:
        return table
    if "label" not in table:
        raise InputError(f"{args.focus} has only ids, so it has no labels for --unlabelled to mark")
    labelled = Marks(args.unlabelled).labelled(arrow_column(table["label"], f"the labels of {args.focus}"))
    if not labelled.any():
        raise InputError(f"{args.focus} has no row with a label")
    return table.loc[labelled, ["id"]]
