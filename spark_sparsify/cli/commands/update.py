"""Remove and restore edges and nodes of a saved fault-tolerant sparsifier.

CHANGES has the columns action, src and dst, and is applied from top to bottom. If any row is bad, none is
applied. The actions are remove_edge, restore_edge, remove_node and restore_node. For a node, put its id in
src, and leave dst empty or the same. OUT may be SPARSIFIER itself, with --overwrite. For edges that the graph
never had, see append.

example:
  spark-sparsify update sparse changes.csv sparse --overwrite
"""

from __future__ import annotations

import argparse

from spark_sparsify.cli import output, read_flags
from spark_sparsify.cli.context import Context


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sparsifier", metavar="SPARSIFIER", help="a sparsifier that was made with --method fault_tolerant"
    )
    parser.add_argument("changes", metavar="CHANGES", help="a file or table of action, src and dst")
    parser.add_argument("out", metavar="OUT", help=output.STORE_HELP)
    output.add_output_arguments(parser)
    read_flags.add_table_arguments(parser)


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.cli import inputs
    from spark_sparsify.inputs.change_tables import read_changes
    from spark_sparsify.storage.saving import refuse_table

    refuse_table(args.sparsifier)
    output.check_output(args, context, store=True)
    h = inputs.sparsifier_from(args.sparsifier, context, out=args.out)
    form = read_flags.form_options(args, "")
    place, spark = inputs.for_driver(args.changes, context, form["format"])
    h.update(read_changes(place, spark, text_ids=h._nodes.are_text, **form))
    output.save_sparsifier(args, context, h)
    print(h.report)
