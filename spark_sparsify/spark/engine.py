"""A DataFrame of edges as a ``Source``."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_sparsify.engine import records
from spark_sparsify.engine.protocol import (
    LeafTask,
    Shard,
    Source,
    Tiles,
    timed,
)
from spark_sparsify.engine.routing import BY_PAIR, Census
from spark_sparsify.engine.tiles import RowTiling
from spark_sparsify.graph.edges import Graph
from spark_sparsify.graph.nodes import KeyTable, Nodes
from spark_sparsify.spark import packing, pieces
from spark_sparsify.spark.feeds import Feed
from spark_sparsify.spark.frames import spark_schema
from spark_sparsify.spark.intake import Intake
from spark_sparsify.spark.placement import place
from spark_sparsify.spark.rounds import SparkRounds, SparkShards
from spark_sparsify.spark.stored_tiles import StoredTiles
from spark_sparsify.spark.workers import mapped

Batches = Iterator[pa.RecordBatch]


class SparkSource(SparkRounds, Source):
    """A DataFrame of src, dst and perhaps weight (double), with ids of type ``kind``."""

    def __init__(
        self, edges: DataFrame, feed: Feed | None, kind: pa.DataType, duplicates: str | None, routing: int
    ) -> None:
        super().__init__(edges.sparkSession)
        self.duplicates = duplicates
        self._intake = Intake(edges, feed, duplicates, self.cache)
        try:
            with self.working_on("check and pack"):
                self.tally, ids = self._intake.first_pass(routing)
                self.nodes = Nodes.of(ids, kind)
        except BaseException:
            self.close()
            raise

    def census(self, routing: int) -> Census:
        if routing not in self._intake.routed:
            with self.working_on("pack again"):
                self._intake.another_pass(routing, self.tally)
        return self._intake.routed[routing][1]

    def blocks(self, routing: int) -> DataFrame:
        self.census(routing)
        return self._intake.routed[routing][0]

    def tiles(self, tiling: RowTiling, members: list[np.ndarray], keys: np.ndarray) -> Tiles:
        return StoredTiles(self, tiling, members, keys)

    def split(self, leaves: int, task: LeafTask, name: str) -> SparkShards:
        routing = BY_PAIR if leaves > 1 else next(iter(self._intake.routed))
        expected = self.census(routing).by_leaf(leaves).checksums
        run = partial(
            _run_leaf_tasks, _LeafReader(self.nodes.key_table(), self.duplicates, expected), task, name
        )
        frame = mapped(_by_leaf(self.blocks(routing), leaves), run, pieces.SCHEMA)
        return self.run_round(lambda: frame, leaves, name)

    def edge_frame(
        self, leaves: int, task: Callable[[Graph], Iterable[pa.Table]], schema: pa.Schema
    ) -> DataFrame:
        self.split(leaves, lambda *_: Shard(), "merge repeats").collect()  # so conflicts surface now
        run = partial(
            _run_table_tasks, _LeafReader(self.nodes.key_table(), self.duplicates, None), task, schema
        )
        return mapped(_by_leaf(self._intake.lazy_blocks(), leaves), run, spark_schema(schema))


@dataclass(frozen=True)
class _LeafReader:
    keys: KeyTable
    duplicates: str | None
    checksums: np.ndarray | None

    def read(self, batches: Batches) -> dict[int, Callable[[], Graph]]:
        """For each leaf in a partition, a function that builds its graph, once."""
        unpacker, leaves = packing.Unpacker(), set()
        for batch in batches:
            tasks, kinds = batch.column("task").to_numpy(), batch.column("kind").fill_null(-1).to_numpy()
            leaves.update(tasks.tolist())
            unpacker.add(tasks, kinds, batch.column("data"))

        def build(leaf: int) -> Graph:
            expected = None if self.checksums is None else self.checksums[leaf]
            return records.merged(unpacker.pop(leaf), self.keys, self.duplicates, expected)

        return {leaf: partial(build, leaf) for leaf in sorted(leaves)}


def _by_leaf(blocks: DataFrame, leaves: int) -> DataFrame:
    return place(blocks.where(F.col("bucket") >= 0), F.col("bucket") % leaves, leaves)


def _run_leaf_tasks(reader: _LeafReader, task: LeafTask, name: str, batches: Batches) -> Batches:
    leaves = reader.read(batches)
    for index in leaves:
        yield from pieces.outcome(name, index, lambda index: timed(task, name, index, leaves[index]()))


def _run_table_tasks(
    reader: _LeafReader, task: Callable[[Graph], Iterable[pa.Table]], schema: pa.Schema, batches: Batches
) -> Batches:
    for build in reader.read(batches).values():
        for table in task(build()):
            yield from table.cast(schema).to_batches(1 << 18)
