"""Move arrays between the driver and the executors in parts, so that no request or result grows with them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import reduce

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_sparsify.engine.memory import parse_bytes
from spark_sparsify.engine.protocol import Arrays
from spark_sparsify.spark import pieces
from spark_sparsify.spark.caching import Cache
from spark_sparsify.spark.feeds import Feed, offer
from spark_sparsify.spark.frames import deserialise_batches, from_arrow, in_pieces, spark_schema, to_arrow

_KEY = "spark.driver.maxResultSize"
_RESULT_BYTES = 128 << 20
# From 64 MB on, Connect sends a table ahead of the query, in small requests. A task may carry 128 MB of it.
_UPLOAD_BYTES = 80 << 20


def result_limit(spark: SparkSession) -> int:
    """The most bytes to ask for at once."""
    try:
        limit = parse_bytes(spark.conf.get(_KEY, "1g") or "0", _KEY)
    except Exception:  # serverless compute refuses to show most settings
        limit = 0
    return min(_RESULT_BYTES, limit // 3 or _RESULT_BYTES)


def fetch(frame: DataFrame, size: int, cache: Cache | None, *columns: str) -> Iterator[pa.RecordBatch]:
    """The rows of a frame of about ``size`` bytes, parted by a hash of ``columns``.

    Give a cache unless the frame is kept already, or each part would compute it again.
    """
    parts = -(-size // result_limit(frame.sparkSession))
    if parts <= 1:
        yield from to_arrow(frame).to_batches()
        return
    frame = (cache and cache.keep(frame, "result")) or frame
    for part in range(parts):
        yield from to_arrow(frame.where(F.pmod(F.xxhash64(*columns), F.lit(parts)) == part)).to_batches()
    if cache:
        cache.release(frame)


def fetch_pieces(frame: DataFrame, size: int, cache: Cache | None = None) -> pieces.Inbox:
    """All addressed to task 0."""
    return pieces.Inbox.of(fetch(frame, size, cache, "shard", "head", "start"))


def upload_edges(spark: SparkSession, table: pa.Table) -> DataFrame:
    """A DataFrame of many rows. Our own tasks read it as Arrow's bytes, so the JVM never handles a row."""
    parts = [part for batch in table.to_batches() for part in in_pieces(batch)]
    packed = from_arrow(spark, pa.table({"piece": pa.array(parts, pa.binary())}))
    frame = packed.mapInArrow(deserialise_batches, spark_schema(table.schema))
    offer(frame, Feed(packed, deserialise_batches), lambda: None)
    return frame


def upload(spark: SparkSession, shards: Mapping[int, Arrays]) -> DataFrame:
    """Arrays as the pieces of these shards."""
    frames, held, size = [], [], 0
    for shard, arrays in shards.items():
        for batch in pieces.shard_batches(shard, arrays):
            held.append(batch)
            size += batch.nbytes
            if size >= _UPLOAD_BYTES:
                frames.append(from_arrow(spark, pa.Table.from_batches(held)))
                held, size = [], 0
    if held:
        frames.append(from_arrow(spark, pa.Table.from_batches(held)))
    return reduce(lambda a, b: a.unionByName(b), frames)
