"""Result tables that the executors write, so that the driver never holds them."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_sparsify.errors import StorageError
from spark_sparsify.io.files import is_remote, scratch_beside, swap
from spark_sparsify.io.write import results
from spark_sparsify.io.write.text import TextFormat
from spark_sparsify.spark.counting import WRITE_ERRORS, Incomplete, write_counted
from spark_sparsify.spark.failures import SPARK_ERRORS, cause_of, plain_errors
from spark_sparsify.spark.files import SparkFiles, literal
from spark_sparsify.spark.session import is_connect, runs_here


def input_files(frame: DataFrame) -> list[str]:
    """The files that a DataFrame reads, as far as Spark can tell."""
    try:
        return [unquote(uri) if is_remote(uri) else uri for uri in frame.inputFiles()]
    except Exception:  # some managed runtimes refuse the call
        return []


def write_local(path: str, frame: DataFrame, form: TextFormat | None) -> None:
    """Write to the driver's disk: text as one file, Parquet as a folder."""
    scratch = scratch_beside(path)
    parts = scratch / "parts"
    scratch.mkdir()
    try:
        check_shared(frame.sparkSession, scratch, path)
        produced = _write(frame, spark_name(parts), form, header=False, mode="error")
        _require(path, form, produced, results.count_parts(parts, form))
        if form is None:
            (parts / results.MARK).touch()
            swap(parts, path)
        else:
            results.join_parts(path, parts, frame.columns, form)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_remote(files: SparkFiles, path: str, frame: DataFrame, form: TextFormat | None) -> None:
    """Write a folder of parts. An earlier one is touched only when the new rows are all found on disk."""
    parent, name = path.rsplit("/", 1)
    scratch = f"{parent}/_{name.replace('=', '-')}.sparsify"
    new, old = f"{scratch}/new", f"{scratch}/old"

    def write(rows: DataFrame, folder: str, form: TextFormat | None, mode: str = "overwrite") -> None:
        try:
            produced = _write(rows, folder, form, header=True, mode=mode)
            _require(path, form, produced, _count(files, folder, rows, form))
        except Incomplete:
            with suppress(OSError, *SPARK_ERRORS):
                files.remove(folder)
                if folder == path:  # it could only be emptied, and the next write must clear it
                    files.write_text(f"{path}/{results.MARK}", "")
            raise
        files.write_text(f"{folder}/{results.MARK}", "")

    if files.ask(scratch, lambda system, place: system.mkdirs(place)):  # so Hadoop may write here
        write(frame, new, form)
        _swap(files, new, path, old=old)
    elif files.has_data(path):
        write(frame, new, None)
        try:
            write(files.spark.read.schema(frame.schema).parquet(literal(new)), path, form)
        except WRITE_ERRORS as error:
            raise OSError(
                f"could not replace {path}: {cause_of(error)}. The result is whole in {new}"
            ) from None
    else:
        write(frame, path, form, "overwrite" if files.exists(f"{path}/{results.MARK}") else "append")
        return
    files.remove(scratch)


def _swap(files: SparkFiles, new: str, path: str, *, old: str) -> None:
    def rename(source: str, target: str) -> None:
        start, end = files.hadoop(source), files.hadoop(target)
        if not (start and end and start[0].rename(start[1], end[1])):
            raise OSError(f"could not move {source} to {target}")

    if files.exists(path):
        files.remove(old)
        rename(path, old)
    try:
        rename(new, path)
    except BaseException:
        if files.exists(old) and not files.exists(path):
            rename(old, path)
        raise


def _write(frame: DataFrame, folder: str, form: TextFormat | None, *, header: bool, mode: str) -> int:
    """Returns the number of rows, or for text the number of lines below the headers."""
    if form is None:
        return write_counted(frame, lambda rows: rows.write.mode(mode).parquet(folder))
    first, names = form.header(frame.columns) if header else [], ["line", "lines"]

    def to_lines(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        if first:
            yield pa.record_batch([pa.array(first, pa.string()), pa.array([0], pa.int32())], names=names)
        for batch in batches:
            text = form.lines(batch)  # a quoted cell may hold line feeds
            yield pa.record_batch(
                [text, pc.add(pc.count_substring(text, "\n"), 1).cast("int32")], names=names
            )

    def write(rows: DataFrame) -> None:
        writer = rows.select("line").write.mode(mode).option("maxRecordsPerFile", 0)
        writer.option("compression", "gzip" if form.gzip else "none").text(folder)

    return write_counted(frame.mapInArrow(to_lines, "line string, lines int"), write, F.sum("lines"))


def _count(files: SparkFiles, folder: str, like: DataFrame, form: TextFormat | None) -> int:
    """What ``_write`` returns, as found in a folder whose parts each have a header."""
    if form is None:
        return files.count_rows(folder, like)
    text = files.counting_reader().text(literal(folder), lineSep="\n")
    lines, parts = text.agg(F.count("*"), F.size(F.collect_set("_metadata.file_path"))).collect()[0]
    return lines - parts * sum(line.count("\n") + 1 for line in form.header(like.columns))


def _require(path: str, form: TextFormat | None, produced: int, found: int) -> None:
    if found != produced:
        raise Incomplete(path, produced, found, "rows" if form is None else "lines")


def spark_name(path: Path) -> str:
    """What Spark calls a path of the driver's file system."""
    text = path.as_posix()
    if "DATABRICKS_RUNTIME_VERSION" in os.environ:
        if text.startswith("/Volumes/"):
            return f"dbfs:{text}"
        if text.startswith("/dbfs/"):
            return f"dbfs:{text.removeprefix('/dbfs')}"
    return "file:/" + text.lstrip("/")


def check_shared(spark: SparkSession, scratch: Path, path: str) -> None:
    """Executors with disks of their own would report success and leave the driver's folder empty."""
    if runs_here(spark):
        return
    (scratch / "probe").write_text("probe")
    try:
        with plain_errors(path):
            spark.read.text(literal(spark_name(scratch / "probe"))).collect()
    except OSError as error:
        owner = "this client's" if is_connect(spark) else "the driver's own"
        raise StorageError(
            f"the executors cannot reach {path}, which is on {owner} disk; "
            f"give a shared path, such as hdfs:, s3a: or /Volumes ({error})"
        ) from None
