"""The flags that make a graph out of a table: those of ``ss.graphs``."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

from spark_sparsify.choices import METRICS, SIGMA_RULES, WEIGHTINGS
from spark_sparsify.cli import flags
from spark_sparsify.errors import InputError


def sigma(text: str) -> float | str:
    try:
        return text if text in SIGMA_RULES else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be local, global or a number, not {text!r}") from None


_FLAGS: dict[str, dict[str, Any]] = {
    "group": {
        "metavar": "NAME",
        "help": "join the items that share a value of this column, such as a basket",
    },
    "item": {"metavar": "NAME", "help": "with --group: the column of items, which are the nodes"},
    "weighting": {
        "choices": WEIGHTINGS,
        "help": "with --group: whether a group adds 1 to each pair (count, the default) or 1 / (size - 1)",
    },
    "max_group_size": {
        "type": flags.count,
        "metavar": "N",
        "help": "with --group: leave out the groups that have more than N items",
    },
    "similarity": {
        "action": "store_true",
        "default": None,
        "help": "read the input as points, and join all pairs of them",
    },
    "sigma": {
        "type": sigma,
        "metavar": "S",
        "help": "with --similarity: the width of the weights, as local (the default), global or a number",
    },
    "metric": {
        "choices": METRICS,
        "help": f"with --similarity: how distance is measured (default: {METRICS[0]})",
    },
    "id": {"metavar": "NAME", "help": "with --similarity: the column of ids (default: id)"},
    "features": {
        "nargs": "+",
        "metavar": "NAME",
        "help": "with --similarity: one column of vectors, or several columns of numbers",
    },
    "max_hours": {
        "type": float,
        "metavar": "H",
        "help": "with --similarity: refuse a job that would take more than H hours (default: 24)",
    },
    "hops": {"type": int, "metavar": "K", "help": "join every two nodes that are at most K edges apart"},
}
_OF_GROUPS = ("item", "weighting", "max_group_size")
_OF_POINTS = ("sigma", "metric", "id", "features", "max_hours")
_OF_EDGES = ("src", "dst", "weight", "bipartite")


def add_arguments(parser: argparse.ArgumentParser, *, for_hops: bool) -> None:
    """Add them after the command's own flags. One whose name is taken becomes ``--graph-NAME``.

    A command that finds hops itself gets only those that say which nodes are joined.
    """
    group = parser.add_argument_group(
        "computing the graph", "These compute a dense graph from the input, without listing its pairs."
    )
    for name in ("group", "item", "max_group_size") if for_hops else _FLAGS:
        flag = name.replace("_", "-")
        try:
            group.add_argument(f"--{flag}", dest=f"graph_{name}", **_FLAGS[name])
        except argparse.ArgumentError:
            group.add_argument(f"--graph-{flag}", **_FLAGS[name])


def given(args: argparse.Namespace) -> dict[str, Any]:
    found = {name: getattr(args, f"graph_{name}", None) for name in _FLAGS}
    return {name: value for name, value in found.items() if value is not None}


def graph_of(
    path: str,
    spark: Any,
    args: argparse.Namespace,
    form: dict[str, Any],
    edges: Callable[[], Any],
    *,
    text: bool,
) -> Any:
    """What the flags make of a file. ``edges`` reads it as a list of edges. ``text`` makes ids strings."""
    from spark_sparsify.api import graphs
    from spark_sparsify.inputs.files import read_groups, read_points
    from spark_sparsify.inputs.ids import with_text_ids

    options = given(args)
    _check(options, args)
    hops = options.pop("hops", None)
    if "group" in options:
        table = read_groups(path, spark, options.pop("group"), options.pop("item"), **form)
        graph = graphs.cooccurrence(
            with_text_ids(table, ("item",)) if text else table, "group", "item", **options
        )
    elif options.pop("similarity", False):
        table, name = read_points(path, spark, options.pop("id", "id"), **form)
        as_text = text and name in table.columns
        graph = graphs.similarity(with_text_ids(table, (name,)) if as_text else table, id=name, **options)
    else:
        graph = edges()
    return graph if hops is None else graphs.hops(graph, hops)


def _check(options: dict[str, Any], args: argparse.Namespace) -> None:
    """Refuse what would be ignored."""
    for lead, others in (("group", _OF_GROUPS), ("similarity", _OF_POINTS)):
        if lead not in options and (lost := [name for name in others if name in options]):
            raise InputError(f"--{lost[0].replace('_', '-')} is used only with --{lead}")
        if lead in options and (unused := [name for name in _OF_EDGES if getattr(args, name) is not None]):
            raise InputError(
                f"--{unused[0]} is for a list of edges, but --{lead} makes the edges and weights"
            )
    if "group" in options and "similarity" in options:
        raise InputError("--group and --similarity each make the graph; give one of them")
    if "group" in options and "item" not in options:
        raise InputError("--group needs --item, the column of the nodes")
