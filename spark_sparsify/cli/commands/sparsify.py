"""Shrink an edge file to a saved sparsifier.

example:
  spark-sparsify sparsify edges.parquet sparse --max-edges 4000000
"""

from __future__ import annotations

import argparse
from dataclasses import fields
from typing import Any

from spark_sparsify.choices import FAULT_TYPES, SPARSIFY_METHODS
from spark_sparsify.cli import flags, focus, output
from spark_sparsify.cli.context import Context
from spark_sparsify.cli.read_flags import add_edge_arguments, edges_from, remember_weight


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("edges", metavar="EDGES", help="an edge file, folder, glob or table")
    parser.add_argument("out", metavar="OUT", help=output.STORE_HELP)
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--max-edges",
        type=flags.count,
        metavar="N",
        help="the number of edges to keep (default: 16 per node)",
    )
    size.add_argument(
        "--epsilon", type=float, metavar="E", help="find the smallest size whose measured error is under E"
    )
    size.add_argument(
        "--copies",
        type=_count_or_theorem,
        metavar="Q",
        help="use the DiSRe paper's own rule with Q copies of each edge; Q may be the word theorem",
    )
    size.add_argument("--k", type=int, metavar="K", help="for kn: the number of edges to draw at each node")
    size.add_argument(
        "--rounds",
        type=int,
        metavar="R",
        help="for spanner and fault_tolerant: the number of rounds, in place of a cap",
    )
    parser.add_argument(
        "--copies-epsilon", type=float, metavar="E", help="the epsilon of --copies (default: 0.5)"
    )
    parser.add_argument("--method", choices=SPARSIFY_METHODS, help="the algorithm (default: disre)")
    flags.add(parser, "gamma", "leaves", "seed", "duplicates", "task_memory")
    parser.add_argument(
        "--guide",
        choices=("yes", "no"),
        action=_YesOrNo,
        help="estimate leverages from one small sample (default: if there is more than one leaf)",
    )
    parser.add_argument(
        "--checkpoint", metavar="FOLDER", help="keep each round here, so that a rerun resumes"
    )
    output.add_output_arguments(parser)
    _add_method_arguments(parser)
    add_edge_arguments(parser)
    focus.add_arguments(parser)


def _add_method_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("uniform and kn").add_argument
    add("--spanning-tree", action="store_true", help="keep a random spanning tree, so no component splits")
    add = parser.add_argument_group("spanner and fault_tolerant").add_argument
    add(
        "--faults",
        type=int,
        metavar="F",
        help="for fault_tolerant: how many edges or nodes may be missing at once (default: 1)",
    )
    add("--fault-type", choices=FAULT_TYPES, help="for fault_tolerant: what may be missing (default: edge)")
    add(
        "--bundle",
        type=_count_or_theorem,
        metavar="T",
        help="the number of spanners to keep whole, beside one for each fault; T may be the word theorem",
    )
    add("--bundle-epsilon", type=float, metavar="E", help="the error of --bundle theorem (default: 0.5)")
    add(
        "--cuts",
        action="store_true",
        help="keep maximum spanning forests in place of spanners, which is faster but preserves only cuts",
    )


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.api.sparsify import sparsify
    from spark_sparsify.cli.checkpoints import checkpoint_for
    from spark_sparsify.methods.options import Options

    output.check_output(args, context, store=True)
    names = [option.name for option in fields(Options) if option.name != "weight"]  # that is the reader's
    options = flags.given(args, *names)
    focus.check(args, Options(**options))
    paths = filter(None, [args.edges, args.out, args.focus])
    options["checkpoint"] = checkpoint_for(args.checkpoint, context, *paths)
    edges = edges_from(args.edges, args, context)
    h = sparsify(edges, focus=focus.read(args, context, edges), **options)
    remember_weight(h, args, context)
    output.save_sparsifier(args, context, h)
    print(h.report)


def _count_or_theorem(text: str) -> int | str:
    return text if text == "theorem" else flags.count(text)


class _YesOrNo(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, value: Any, flag: Any = None) -> None:
        setattr(namespace, self.dest, value == "yes")
