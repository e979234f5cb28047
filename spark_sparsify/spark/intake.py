"""The passes that pack a user's DataFrame, by the fastest way that gives the same rows."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_sparsify.engine.routing import BY_PAIR, Census, changed_input
from spark_sparsify.engine.rows import Tally
from spark_sparsify.errors import InputError
from spark_sparsify.progress import log
from spark_sparsify.spark import packing, transfer
from spark_sparsify.spark.caching import Cache
from spark_sparsify.spark.feeds import Feed
from spark_sparsify.spark.frames import to_arrow
from spark_sparsify.spark.packing import Batches
from spark_sparsify.spark.workers import mapped


class Intake:
    def __init__(self, edges: DataFrame, feed: Feed | None, duplicates: str | None, cache: Cache) -> None:
        self._rows, self._duplicates, self._cache = Feed.row_by_row(edges), duplicates, cache
        self._feed = feed or self._rows
        self.routed: dict[int, tuple[DataFrame, Census]] = {}  # the blocks of each routing so far

    def first_pass(self, routing: int) -> tuple[Tally, list[pa.Array]]:
        """The tally, and the ids."""
        findings, later = self._pass(routing, ids=True)
        if findings.late_bytes:
            findings.read(transfer.fetch(later, findings.late_bytes, self._cache, "data"))
        return findings.tally, findings.ids.pop()

    def another_pass(self, routing: int, tally: Tally) -> None:
        if self._pass(routing, ids=False)[0].tally != tally:
            raise changed_input()

    def lazy_blocks(self) -> DataFrame:
        """Blocks by pair that depend on nothing of this call's."""
        return self._packed(self._rows, BY_PAIR)

    def _pass(self, routing: int, *, ids: bool) -> tuple[packing.Findings, DataFrame]:
        """The findings, and the rows of those ids that would have made too large a result."""
        blocks = self._packed(self._feed, routing)
        blocks = self._cache.keep(blocks, "blocks") or blocks
        found = blocks.where((F.col("bucket") < 0) & (F.lit(ids) | (F.col("kind") != packing.IDS)))
        room = transfer.result_limit(blocks.sparkSession) // packing.ID_GROUPS
        found = mapped(
            found.repartition("bucket"), partial(packing.merge_findings, routing, room), packing.SCHEMA
        )
        findings = packing.Findings(routing)
        findings.read(to_arrow(found.where(F.col("kind") != packing.LATE_IDS)).to_batches())
        if findings.unreadable:
            log.info("Spark reads the rows itself, as %s", min(findings.unreadable))
            self._cache.release(blocks)
            self._feed = self._rows
            return self._pass(routing, ids=ids)
        if findings.errors:
            raise InputError(min(findings.errors))
        self.routed[routing] = blocks, findings.census
        return findings, found.where(F.col("kind") == packing.LATE_IDS)

    def _packed(self, feed: Feed, routing: int) -> DataFrame:
        task = partial(packing.pack, self._duplicates, routing, feed.decode)
        return mapped(feed.frame, partial(_tagged, task, time.time_ns()), packing.SCHEMA)


def _tagged(function: Callable[[Batches], Batches], tag: int, batches: Batches) -> Batches:
    """Spark shares a cache between equal plans; the tag keeps one call from using or freeing another's."""
    return function(batches)
