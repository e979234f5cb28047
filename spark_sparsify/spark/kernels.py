"""Compile once, on the driver, and send the kernels with the tasks: it needs no broadcast."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import SparkSession

from spark_sparsify.jit import ahead, cache, folders, keys
from spark_sparsify.progress import log, step

_packed: dict[str, bytes] = {}  # read once, since the folder may be remote


@dataclass(frozen=True)
class Parcel:
    """An entry's name holds the processor and the versions, so an executor finds only those that fit."""

    entries: dict[str, bytes]
    folder: str | None

    @staticmethod
    def for_tasks_of(spark: SparkSession) -> Parcel:
        names = [] if _is_local(spark) else [*ahead.rehearsed(True), *cache.used]
        folder = folders.named()
        _packed.update(cache.stored_forms(name for name in names if name not in _packed))
        entries = {name: _packed[name] for name in names if name in _packed}
        return Parcel(entries, None if folder is None else str(folder))

    def unpack(self) -> None:
        cache.received.update(self.entries)
        if self.folder is not None and os.path.isdir(self.folder):
            os.environ.setdefault(folders.VARIABLE, self.folder)


def prepare(spark: SparkSession) -> None:
    """Start compiling. Executors on other machines wait for it, if they can use the result."""
    ahead.start(cluster := not _is_local(spark))
    if not (cluster and ahead.is_running()):
        return
    theirs = None
    with suppress(Exception):  # a fault of the cluster is better told by the work itself
        theirs = spark.range(0, 1, 1, 1).mapInArrow(_environment, "name string").collect()[0][0]
    if theirs == keys.environment():
        with step("compile kernels for the executors"):
            ahead.wait()
    elif theirs is not None:
        log.info("the executors have another processor or other versions, so they compile their own kernels")


def _environment(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for _ in batches:
        yield pa.record_batch([pa.array([keys.environment()])], names=["name"])


def _is_local(spark: SparkSession) -> bool:
    """Whether the workers are this process's own, and so use its folders."""
    with suppress(Exception):  # Connect has no context, and each platform refuses with its own class
        return re.fullmatch(r"local(\[.*\])?", str(spark.sparkContext.master)) is not None
    return False
