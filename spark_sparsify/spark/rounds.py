"""Rounds on Spark: each is one shuffle of binary rows and one ``mapInArrow``."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_sparsify import errors
from spark_sparsify.engine import memory
from spark_sparsify.engine.journal import Proof
from spark_sparsify.engine.protocol import (
    Arrays,
    Note,
    Shard,
    Shards,
    Task,
    TileSource,
    size_of,
)
from spark_sparsify.spark import checkpoints, kernels, pieces, transfer
from spark_sparsify.spark.caching import Cache, job_named
from spark_sparsify.spark.placement import place
from spark_sparsify.spark.session import cores_of
from spark_sparsify.spark.workers import mapped


class SparkRounds(TileSource):
    engine = "spark"

    def __init__(self, spark: SparkSession) -> None:
        super().__init__()
        self.spark, self.cache = spark, Cache()
        self.callback(self.cache.close)
        self._reach_checked = False
        kernels.prepare(spark)

    def cores(self) -> int:
        return cores_of(self.spark)

    @contextmanager
    def working_on(self, name: str) -> Iterator[None]:
        with super().working_on(name), job_named(self.spark, name):
            yield

    def run_round(self, frame: Callable[[], DataFrame], count: int, name: str) -> SparkShards:
        """Compute a round now if it can be kept. Otherwise it becomes a stage of the final query."""
        known = len(self.notes)
        kept: DataFrame | None
        if self.journal is not None:
            make, restore = partial(self._write_round, frame, count, name), partial(self._read_round, name)
            kept = self.journal.round(name, make, restore)
        elif (kept := self.keep_round(lazy := frame(), name)) is None:
            return SparkShards(self, lazy, count, None)
        notes = [note for note in self.notes[known:] if note["round"] == name]
        return SparkShards(self, kept, len(notes), sum(note.get("bytes", 0) for note in notes))

    def keep_round(self, frame: DataFrame, name: str) -> DataFrame | None:
        """Compute and keep a frame of pieces, and take its notes, unless nothing can be kept."""
        kept = self.cache.keep(frame, name)
        if kept is not None:
            with self.working_on(name):
                rows = kept.where(F.col("kind") == pieces.NOTE).select("head").collect()
                self.take_notes([json.loads(row[0]) for row in rows])
        return kept

    def take_notes(self, notes: list[Note]) -> None:
        """Record the tasks' notes, and raise the first error among them."""
        notes = sorted(notes, key=lambda note: (note["round"], note["task"]))
        for note in notes:
            if note.get("error") == "Conflict":
                raise self.conflict_error(*note["args"])
            if note.get("error") == "Scattered":
                raise pieces.Scattered(*note["args"])
            if "error" in note:
                raise getattr(errors, note["error"], errors.SparsifyError)(*note["args"])
        self.notes += notes

    def _write_round(
        self, frame: Callable[[], DataFrame], count: int, name: str, folder: str
    ) -> tuple[DataFrame, Proof]:
        if not self._reach_checked:
            checkpoints.check_reach(self.spark, folder)
            self._reach_checked = True
        rows = frame()
        with self.working_on(name):
            checkpoints.write_round(rows, folder)
            kept, proof, notes = checkpoints.read_round(self.spark, folder)
            self.take_notes(notes)
        if len(notes) != count:
            raise errors.StorageError(
                f"{folder} holds the results of {len(notes)} tasks, not {count}; the checkpoint folder "
                "must be shared by all executors, and used by one run at a time"
            )
        return kept, proof

    def _read_round(self, name: str, folder: str, proof: Proof) -> DataFrame | None:
        try:
            with job_named(self.spark, f"check the checkpoint of {name}"):
                kept, found, _ = checkpoints.read_round(self.spark, folder)
        except Exception:  # missing or damaged files; any other fault comes up again when the round is redone
            return None
        return kept if found == proof else None


class SparkShards(Shards):
    """``size`` is their bytes, or None if they are yet to be computed. Their notes then ride with them."""

    def __init__(self, source: SparkRounds, frame: DataFrame, count: int, size: int | None) -> None:
        self._source, self._frame, self.count, self._size = source, frame, count, size

    def merge(self, task: Task, name: str) -> Shards:
        rows, address, count = self.rows(), F.floor(F.col("shard") / 2), -(-self.count // 2)
        if self._size is None:  # notes ride with task 0, but an error must stop every task
            last = F.when(F.col("head").contains('"error":'), count - 1).otherwise(0)
            tasks = F.when(F.col("kind") == pieces.NOTE, F.sequence(F.lit(0), last))
            rows, address = (
                rows.withColumn("task", F.explode(tasks.otherwise(F.array(address)))),
                F.col("task"),
            )
        return self._next_round(rows, address, count, task, name)

    def gather(self, task: Task, given: Arrays, name: str) -> Shards:
        if size_of(given) <= memory.SMALL_VECTORS:
            return self._next_round(self.rows(), F.lit(0), 1, partial(_with_last, task, given), name)
        rows = self.rows().unionByName(transfer.upload(self._source.spark, {self.count: given}))
        return self._next_round(rows, F.lit(0), 1, task, name)

    def collect(self, expected: int = 0) -> list[Arrays]:
        with self._source.working_on("collect"):
            inbox = transfer.fetch_pieces(self.rows(), expected if self._size is None else self._size)
            self._source.take_notes(inbox.notes)
        self._source.cache.release(self._frame)
        shards = inbox.pop_shards(0)
        return [shards.get(shard, {}) for shard in range(self.count)]

    def _next_round(self, rows: DataFrame, address: Column, count: int, task: Task, name: str) -> Shards:
        frame = mapped(place(rows, address, count), partial(pieces.run_tasks, task, name), pieces.SCHEMA)
        shards = self._source.run_round(lambda: frame, count, name)
        self._source.cache.release(self._frame)
        return shards

    def rows(self) -> DataFrame:
        """The pieces of every shard's arrays, and any notes that the driver has not seen."""
        return self._frame.where(F.col("kind") == pieces.ARRAY) if self._size is not None else self._frame


def _with_last(task: Task, last: Arrays, index: int, shards: list[Arrays]) -> Shard:
    shards.append(last)
    return task(index, shards)
