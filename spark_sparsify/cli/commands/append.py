"""Merge a new batch of edges into a saved sparsifier.

OUT may be SPARSIFIER itself, with --overwrite.

example:
  spark-sparsify append sparse today.parquet sparse --overwrite --batch-id 2026-03-01
"""

from __future__ import annotations

import argparse

from spark_sparsify.cli import flags, output
from spark_sparsify.cli.context import Context
from spark_sparsify.cli.read_flags import add_edge_arguments, edges_from, weight_as_read


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sparsifier", metavar="SPARSIFIER", help="a saved sparsifier")
    parser.add_argument("edges", metavar="EDGES", help="the new edges: a file, folder, glob or table")
    parser.add_argument("out", metavar="OUT", help=output.STORE_HELP)
    parser.add_argument(
        "--batch-id", metavar="ID", help="a name for the batch; a batch with this name is applied only once"
    )
    flags.add(parser, "leaves", "duplicates", "task_memory")
    output.add_output_arguments(parser)
    add_edge_arguments(parser)


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.cli import inputs
    from spark_sparsify.storage.saving import refuse_table

    refuse_table(args.sparsifier)
    output.check_output(args, context, store=True)
    old = inputs.sparsifier_from(args.sparsifier, context, out=args.out)
    batch = edges_from(args.edges, args, context, beside=old)
    options = flags.given(args, "batch_id", "leaves", "duplicates", "task_memory")
    h = old.append(batch, **options, **weight_as_read(batch))
    output.save_sparsifier(args, context, h)
    print(h.report)
