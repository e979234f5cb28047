"""The flags that say how to read a file, and reading by them."""

from __future__ import annotations

import argparse
import warnings
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from spark_sparsify.choices import FORMATS
from spark_sparsify.cli import graph_flags
from spark_sparsify.cli.context import Context
from spark_sparsify.errors import InputError, warn
from spark_sparsify.progress import log

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

    from spark_sparsify.api.sparsifier import Sparsifier

_YES_OR_NO = {"yes": True, "no": False, None: None}
_FORM: dict[str, dict[str, Any]] = {
    "format": {"choices": FORMATS, "metavar": "FORMAT", "help": f"the kind of input: {', '.join(FORMATS)}"},
    "header": {"choices": ("yes", "no"), "help": "whether the first row names the columns"},
    "delimiter": {
        "metavar": "CHARACTER",
        "help": "what separates the columns: one character, tab or whitespace",
    },
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "the decimal mark: . or ,"},
    "comment": {"metavar": "TEXT", "help": "what begins a comment line, or none (default: # or %%)"},
    "encoding": {"metavar": "NAME", "help": "the encoding, if it is a legacy code page such as cp1252"},
}
_ONLY_IF_ASKED = "These are worked out from the file. If one cannot be, an error says which to pass."


def add_edge_arguments(parser: argparse.ArgumentParser, *, for_hops: bool = False) -> None:
    """Add the flags of an edge file. They include those of a general table."""
    group = _add_form(parser, "reading edges", "")
    group.add_argument(
        "--src", metavar="NAME", help="the column of one end: its name, or its position counted from 1"
    )
    group.add_argument("--dst", metavar="NAME", help="the column of the other end")
    group.add_argument(
        "--weight",
        metavar="NAME",
        help="the column of weights, or none for an unweighted graph (if the command also reads a saved "
        "sparsifier, the default is the column that it was made with)",
    )
    group.add_argument(
        "--bipartite",
        choices=("yes", "no"),
        help="whether the two columns number different things, so that 1 in one is not 1 in the other",
    )
    graph_flags.add_arguments(parser, for_hops=for_hops)


def no_flags() -> argparse.Namespace:
    """For a second edge file, whose form is worked out by itself."""
    parser = argparse.ArgumentParser()
    add_edge_arguments(parser)
    return parser.parse_args([])


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of a general table, in a command that reads no edge file."""
    _add_form(parser, "reading a table", "")


def add_node_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of a file of labels or values."""
    group = _add_form(parser, "reading labels and values", "node-")
    group.add_argument(
        "--node-id", metavar="NAME", help="the column of ids: its name, or its position counted from 1"
    )
    group.add_argument(
        "--node-value",
        metavar="NAME",
        action="append",
        help="the column of labels or values; may be repeated",
    )


def add_unlabelled_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--unlabelled",
        metavar="VALUE",
        action="append",
        help="a value that means no label, such as -1 or NA; may be repeated; pass null to say that every "
        "value is a class",
    )


def edges_from(path: str, args: argparse.Namespace, context: Context, *, beside: Any = None) -> Any:
    """The edges of a file, or the graph that is computed from it, on the command's engine.

    ``beside`` a sparsifier, they get its kind of ids, and their weights are by default read as its were.
    """
    from spark_sparsify.api.sparsifier import Sparsifier
    from spark_sparsify.cli import inputs
    from spark_sparsify.io.files import needs_spark
    from spark_sparsify.io.paths import is_pipe

    spark, form = None if is_pipe(path) else context.spark, form_options(args, "")
    path = inputs.locate(path, context, form["format"])
    if spark is None and needs_spark(path, form["format"]):
        raise InputError(f"{path} can only be read through Spark, and this run is in-process")
    made = beside if isinstance(beside, Sparsifier) else None
    if made is not None and "computed" in made.report and not graph_flags.given(args):
        warn(
            f"the sparsifier is of {made.report.computed}, but {path} is read as a list of edges. To "
            "compute the graph from it, pass --group, --similarity or --hops as for the sparsifier"
        )
    listed = partial(_listed_edges, path, spark, args, context, made)
    return graph_flags.graph_of(
        path, spark, args, form, listed, text=made is not None and made._nodes.are_text
    )


def _listed_edges(
    path: str, spark: Any, args: argparse.Namespace, context: Context, beside: Sparsifier | None
) -> Any:
    from spark_sparsify.api.read_edges import read_edges
    from spark_sparsify.inputs.frames import same_name
    from spark_sparsify.inputs.ids import with_text_ids
    from spark_sparsify.inputs.sources import Default
    from spark_sparsify.io.paths import is_pipe

    form = form_options(args, "")

    def read(weight: Any) -> Any:
        ends = {"src": args.src, "dst": args.dst, "bipartite": _YES_OR_NO[args.bipartite]}
        return read_edges(path, spark, weight=weight, **ends, **form)

    made = beside._options.weight if beside is not None else ""
    if args.weight is not None or made == "":
        edges = read(Default.WEIGHT if args.weight is None else _weight_flag(args))
    else:
        try:
            edges = read(made)
        except InputError as error:
            names = [] if is_pipe(path) else _heading(path, args, context).names
            if made is None or same_name(names, made):
                raise
            if not same_name(names, "weight"):
                raise InputError(f"{error} (the sparsifier was made with --weight {made})") from None
            log.info("%s has no column %r, so the weights are those of the column weight", path, made)
            edges = read("weight")
    return with_text_ids(edges) if beside is not None and beside._nodes.are_text else edges


def weight_as_read(edges: Any) -> dict[str, Any]:
    """The keyword that keeps a call from choosing again among the columns of what ``edges_from`` gave."""
    from spark_sparsify.api.sparsifier import Sparsifier
    from spark_sparsify.inputs.computed import ComputedGraph

    return {
        "weight": "weight"
        if isinstance(edges, Sparsifier | ComputedGraph) or "weight" in edges.columns
        else None
    }


def remember_weight(h: Sparsifier, args: argparse.Namespace, context: Context) -> None:
    """Store ``--weight`` with a new sparsifier, which saw that column only under the name weight."""
    from spark_sparsify.cli import inputs
    from spark_sparsify.io.paths import is_pipe

    if args.weight is None:
        return
    weight = _weight_flag(args)
    if weight is not None and weight.isdecimal() and not is_pipe(args.edges):  # a name outlasts a place
        heading = _heading(inputs.locate(args.edges, context, args.format), args, context)
        weight = heading.names[heading.find(weight)] if heading.named else weight
    h._options = replace(h._options, weight=weight)


def _heading(path: str, args: argparse.Namespace, context: Context) -> Any:
    from spark_sparsify.inputs.files import open_table
    from spark_sparsify.io.read.options import ReadOptions

    asked = tuple(name for name in (args.src, args.dst) if name is not None)
    options = ReadOptions(asked=asked, ends_named=len(asked) == 2, **form_options(args, ""))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # reading the edges gives them
        return open_table(path, context.spark, options).heading


def _weight_flag(args: argparse.Namespace) -> str | None:
    return None if args.weight.lower() == "none" else args.weight


def node_table_from(
    path: str,
    args: argparse.Namespace,
    context: Context,
    *,
    ids: pa.DataType | None = None,
    value: str = "label",
) -> pd.DataFrame:
    """The labels or values of nodes. Spark is used only for a path that needs it."""
    from spark_sparsify.cli import inputs
    from spark_sparsify.inputs.files import read_node_table

    form = form_options(args, "node_")
    return read_node_table(
        *inputs.for_driver(path, context, form["format"]),
        ids=ids,
        value=value,
        id_column=getattr(args, "node_id", None),
        value_columns=getattr(args, "node_value", None),
        **form,
    )


def _add_form(parser: argparse.ArgumentParser, title: str, prefix: str) -> Any:
    group = parser.add_argument_group(title, _ONLY_IF_ASKED)
    for name, settings in _FORM.items():
        group.add_argument(f"--{prefix}{name}", **settings)
    return group


def form_options(args: argparse.Namespace, prefix: str) -> dict[str, Any]:
    form = {name: getattr(args, prefix + name, None) for name in _FORM}
    return form | {"header": _YES_OR_NO[form["header"]]}
