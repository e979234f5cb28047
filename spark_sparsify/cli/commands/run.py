"""Run a pipeline from a TOML file: sparsify or append, verify, learn, write.

Each table of CONF is a command, and its keys are that command's arguments. Nothing is written until every
step has succeeded. The report goes to standard output as JSON, also when a step fails.

example:
  spark-sparsify run conf/classify.toml --set sparsify.max_edges=4e6 --overwrite
"""

from __future__ import annotations

import argparse

from spark_sparsify.cli import output
from spark_sparsify.cli.context import Context


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("conf", metavar="CONF", help="the pipeline, in TOML")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key, as in verify.max_epsilon=0.6; an empty value removes the key; may be repeated",
    )
    output.add_output_arguments(parser)


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.cli.pipeline.conf import read_plan
    from spark_sparsify.cli.pipeline.run import run_pipeline

    run_pipeline(read_plan(args.conf, args.set + ["overwrite=true"] * args.overwrite, context), context)
