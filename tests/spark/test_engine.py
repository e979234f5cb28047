"""The Spark engine against the in-process one."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import spark_sparsify as ss
from spark_sparsify.graph import gallery
from spark_sparsify.spark.placement import place
from tests import dense

ROWS = dense.frame(gallery.side_by_side(gallery.random_graph(250, 12_000, orders=2), gallery.path(1)))
IDS = {
    "small": lambda ids: ids.astype("int32"),
    "wide": lambda ids: (ids - 100) * 2**40,
    "text": lambda ids: "nœud " + ids.astype(str),
}


def renamed(ids):
    return ROWS.assign(src=IDS[ids](ROWS.src), dst=IDS[ids](ROWS.dst))


def jumbled(rows, seed):
    """The same set of edges: some again, in the other direction, and all in another order."""
    again = rows.sample(frac=0.3, random_state=seed).rename(columns={"src": "dst", "dst": "src"})
    return pd.concat([rows, again]).sample(frac=1, random_state=seed)


@pytest.mark.parametrize("ids", IDS)
def test_in_process_the_result_depends_on_the_edges_and_the_seed_alone(ids):
    rows = renamed(ids)
    expected = ss.sparsify(rows, max_edges=2000, leaves=3).to_pandas()
    assert ss.sparsify(jumbled(rows, 1), max_edges=2000, leaves=3).to_pandas().equals(expected)
    assert not ss.sparsify(rows, max_edges=2000, leaves=3, seed=1).to_pandas().equals(expected)


@pytest.mark.parametrize(
    ("ids", "partitions", "options"),
    [
        ("small", 1, {"max_edges": 2000, "leaves": 5, "guide": False}),
        pytest.param("text", 4, {"max_edges": 2000, "leaves": 2}, marks=pytest.mark.once),
        ("wide", 3, {"copies": 10, "gamma": 1.0, "leaves": 2, "weight": None}),
    ],
)
def test_spark_gives_the_same_bits_for_any_order_and_partitioning(spark, ids, partitions, options):
    from spark_sparsify.spark.frames import from_arrow, to_arrow

    rows = renamed(ids)
    frame = from_arrow(spark, pa.Table.from_pandas(jumbled(rows, 2), preserve_index=False))
    h, expected = ss.sparsify(frame.repartition(partitions), **options), ss.sparsify(rows, **options)
    pd.testing.assert_frame_equal(h.to_pandas(), expected.to_pandas(), check_exact=True)
    pd.testing.assert_index_equal(h.nodes, expected.nodes)
    assert (h.report.engine, h.report.input_edges) == ("spark", expected.report.input_edges)
    back = h.to_spark(spark)
    assert back.dtypes == frame.dtypes
    assert to_arrow(back.orderBy("src", "dst")).to_pandas().equals(h.to_pandas())


@pytest.mark.once
def test_leaves_without_rows_and_partitions_of_different_layouts(spark):
    rows = [(1, 2, 1.0), (2, 3, 1.0), (-5, 2, 1.0), (3, 2**40, 0.5)]
    parts = [spark.createDataFrame([row], "src long, dst long, weight double").coalesce(1) for row in rows]
    h = ss.sparsify(parts[0].union(parts[1]).union(parts[2]).union(parts[3]), leaves=6, guide=False)
    assert list(h.to_pandas().itertuples(index=False, name=None)) == sorted(rows)
    assert [r["tasks"] for r in h.report.rounds if r["tasks"]] == [6, 3, 2, 1]


def test_a_deep_tree_runs_as_one_query_where_nothing_can_be_kept(spark, monkeypatch):
    monkeypatch.setattr("spark_sparsify.spark.caching.Cache.keep", lambda *_: None)
    h = ss.sparsify(spark.createDataFrame(ROWS), max_edges=2000, leaves=7, guide=False)
    assert h.to_pandas().equals(ss.sparsify(ROWS, max_edges=2000, leaves=7, guide=False).to_pandas())
    assert sorted(r["tasks"] for r in h.report.rounds if r["tasks"]) == [1, 2, 4, 7]
    with pytest.raises(ss.InputError, match="is listed with the weights"):
        ss.sparsify(
            spark.createDataFrame(pd.concat([ROWS, ROWS[:1].assign(weight=9.0)])), leaves=7, guide=False
        )


@pytest.mark.parametrize("count", [3, 16])
def test_each_task_has_a_partition_of_its_own(spark, count):
    from pyspark.sql import functions as F

    placed = place(spark.range(40), F.col("id") % (count - 1), count)
    found = placed.select("task", F.spark_partition_id()).collect()
    assert np.array_equal(np.unique(found, axis=0), np.arange(count).repeat(2).reshape(-1, 2))
