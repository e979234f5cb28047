"""Where a command writes. Spark is started only for a path that needs it.

``path`` defaults to ``args.out`` throughout.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from typing import Any

from spark_sparsify.cli.context import Context, site_session
from spark_sparsify.errors import StorageError
from spark_sparsify.progress import log

STORE_HELP = "the folder in which to save the sparsifier, or table:NAME to write only its edges"

_INPUT_ARGUMENTS = (
    "graph",
    "edges",
    "sparsifier",
    "labels",
    "signal",
    "focus",
    "refine_on",
    "changes",
    "vectors",
    "features",
    "predictors",
    "conf",
)


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--overwrite``."""
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier output")


def spark_for(path: str, context: Context) -> Any:
    """The session if only Spark can reach the path, else None."""
    if not _needs_spark(path):
        return None
    if context.spark is None:
        raise StorageError(f"{path} can only be reached through Spark, and this run is in-process")
    return context.spark


def settled(path: str) -> str:
    """The path, such that the library takes a local one as it is."""
    from spark_sparsify.io.files import DriverPath

    return path if _needs_spark(path) else DriverPath(path)


def check_output(
    args: argparse.Namespace,
    context: Context,
    path: str | None = None,
    *,
    store: bool = False,
    inputs: Iterable[str] = (),
) -> None:
    """Refuse, before the work, a result or a store that could not be written or would replace an input."""
    from spark_sparsify.io.files import TABLE_PREFIX, DriverPath, is_table
    from spark_sparsify.storage import access, output

    path = args.out if path is None else path
    named = [getattr(args, name, None) for name in _INPUT_ARGUMENTS]
    sources = [*inputs, *(value for value in named if value and isinstance(value, str))]
    if vars(args).get("report") == str(path):
        check_report_path(path)
    spark = spark_for(path, context)
    if spark is None and not isinstance(path, DriverPath):
        spark = context.spark if args.overwrite and any(map(_needs_spark, sources)) else site_session(context)
    is_first = spark is not None and path not in context.noted
    if is_first:
        context.noted.add(path)
        access.note_output(path, spark)
    output.check_writable(path, overwrite=args.overwrite, spark=spark, result=not store, inputs=sources)
    if is_first and is_table(path):
        from spark_sparsify.spark.tables import warn_if_forgotten

        warn_if_forgotten(spark, path.removeprefix(TABLE_PREFIX))
        if store:
            log.info("%s will hold only the edges; append and update need a sparsifier in a folder", path)


def check_report_path(path: str) -> None:
    from spark_sparsify.io.files import is_table

    if is_table(path):
        raise StorageError(f"a report is a JSON file, so it cannot be {path}; name a file")


def write_result(args: argparse.Namespace, context: Context, table: Any, path: str | None = None) -> None:
    """Write a result table."""
    from spark_sparsify.storage import output

    path = args.out if path is None else path
    check_output(args, context, path)
    output.write_result(path, table, overwrite=args.overwrite, spark=spark_for(path, context))
    log.info("wrote %s", path)


def write_json(args: argparse.Namespace, context: Context, report: Any, path: str | None = None) -> None:
    """Write a report."""
    from spark_sparsify.storage import output

    path = args.out if path is None else path
    check_output(args, context, path)
    output.write_json(path, report, overwrite=args.overwrite, spark=spark_for(path, context))
    log.info("wrote %s", path)


def save_sparsifier(
    args: argparse.Namespace, context: Context, sparsifier: Any, path: str | None = None
) -> None:
    """Save a sparsifier."""
    path = args.out if path is None else path
    check_output(args, context, path, store=True)
    sparsifier.save(settled(path), overwrite=args.overwrite, spark=spark_for(path, context))
    log.info("wrote %s", path)


def _needs_spark(path: str) -> bool:
    from spark_sparsify.io.files import is_remote, is_table

    return is_remote(path) or is_table(path)
