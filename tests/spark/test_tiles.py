"""Tiles on Spark: the in-process engine's bits, however vectors and results must travel."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest

import spark_sparsify as ss
from spark_sparsify.engine import memory
from spark_sparsify.engine.routing import BY_BLOCK
from spark_sparsify.engine.tiling import open_tiles
from spark_sparsify.graph import gallery
from spark_sparsify.inputs.sources import open_source
from spark_sparsify.linalg.full import TiledLaplacian
from spark_sparsify.spark import stored_tiles, transfer
from tests import dense

GRAPH = gallery.side_by_side(gallery.random_graph(200, 9000, orders=2), gallery.path(9), gallery.path(1))
EDGES = dense.frame(GRAPH)
X = np.random.default_rng(0).normal(size=(GRAPH.n, 3))


def laplacian_of(source, leaves):
    return TiledLaplacian(
        open_tiles(source, leaves, "2g").total, dense.components(GRAPH)[: len(source.nodes)]
    )


@pytest.fixture
def no_cache(spark, monkeypatch):
    def refuse(*args, **kwargs):
        raise RuntimeError("PERSIST TABLE is not supported on serverless compute")

    monkeypatch.setattr(type(spark.range(1)), "persist", refuse)


@pytest.fixture
def as_if_large(monkeypatch):
    """No vector travels with a task, and no result is above 30 kB. Gives the sizes of the results."""
    sizes, to_arrow = [], transfer.to_arrow

    def measured(frame):
        table = to_arrow(frame)
        sizes.append(sum(map(len, table["data"].to_pylist())))
        return table

    monkeypatch.setattr(memory, "SMALL_VECTORS", 0)
    monkeypatch.setattr(transfer, "_RESULT_BYTES", 30_000)
    monkeypatch.setattr(transfer, "to_arrow", measured)
    return sizes


@pytest.mark.once
def test_a_large_graphs_ways_give_the_same_sparsifier(spark, as_if_large):
    h = ss.sparsify(spark.createDataFrame(EDGES), max_edges=1500, leaves=2)
    assert h.to_pandas().equals(ss.sparsify(EDGES, max_edges=1500, guide=True).to_pandas())
    assert "keep tiles for joins" in [r["name"] for r in h.report.rounds]
    assert max(as_if_large) < 1500 * 24  # so the root came in parts


@pytest.mark.parametrize("scattered", [pytest.param(False, marks=pytest.mark.once), True])
def test_a_pass_adds_up_in_one_order_and_shuffles_no_tile(spark, as_if_large, monkeypatch, scattered):
    if scattered:  # as if Spark had chosen other partitions for the join
        joined = stored_tiles.StoredTiles._joined
        monkeypatch.setattr(stored_tiles.StoredTiles, "_joined", lambda *given: joined(*given).repartition(3))
    with open_source(spark.createDataFrame(EDGES), routing=BY_BLOCK) as there, open_source(EDGES) as here:
        full = laplacian_of(there, 3)
        product = full @ X
        assert np.array_equal(product, laplacian_of(here, 3) @ X)
        assert [found._joins for found in there.tiled.values()] == [not scattered]
    assert np.allclose(product, dense.laplacian(GRAPH) @ X)


@pytest.mark.once
def test_by_default_the_leaves_follow_the_cores_and_the_result_does_not(spark, monkeypatch):
    monkeypatch.setattr("spark_sparsify.engine.tiling._MOST_ROWS_A_TILE", 2000)
    options = {"max_edges": 1500, "guide": True, "gamma": 0.5, "task_memory": memory.LEAF.worker + 250_000}
    there, here = (
        ss.sparsify(spark.createDataFrame(EDGES), **options),
        ss.sparsify(EDGES, **options | {"task_memory": "2g"}),
    )
    assert (there.report.leaves % 2, here.report.leaves) == (0, 1)
    assert "root, on the driver" in [r["name"] for r in there.report.rounds]
    assert there.to_pandas().equals(here.to_pandas())


def test_verify_and_refine_with_text_ids_and_more_leaves_than_edges(spark):
    edges = pd.DataFrame({"src": list("aabc"), "dst": list("bccd"), "weight": [1.0, 1.0, 1.0, 2.0]})
    frame, h = spark.createDataFrame(edges), edges.iloc[1:]
    assert ss.verify(frame, h, leaves=5).epsilon == pytest.approx(2 / 3)
    signal = {"a": 1.0, "d": 0.0}
    pd.testing.assert_frame_equal(ss.smooth(h, signal, refine_on=frame), ss.smooth(edges, signal))


@pytest.mark.once
def test_without_a_cache(spark, no_cache, as_if_large):
    with open_source(spark.createDataFrame(EDGES), routing=BY_BLOCK) as source:
        assert np.allclose(laplacian_of(source, 2) @ X, dense.laplacian(GRAPH) @ X)
    clash = pd.DataFrame({"src": [1, 2], "dst": [2, 1], "weight": [1.0, 2.0]})
    with pytest.raises(ss.InputError, match=r"the pair \(1, 2\) is listed with the weights 1.0 and 2.0"):
        ss.verify(spark.createDataFrame(clash), clash.iloc[:1])


def test_edges_that_change_between_passes_are_refused(spark, no_cache, tmp_path):
    path = tmp_path / "edges.csv"
    path.write_text("0,1,1.5\n1,2,1.5\n")
    with open_source(spark.read.csv(str(path), "src long, dst long, weight double")) as source:
        full = laplacian_of(source, 1)
        path.write_text("0,1,1.5\n1,2,2.5\n")
        with pytest.raises(ss.InputError, match="edges changed"):
            full @ np.ones(3)


def test_a_pass_lets_go_of_the_one_before(spark, monkeypatch):
    """Else the JVM's heap fills with their vectors. The cycle stands for py4j's."""
    monkeypatch.setattr(memory, "SMALL_VECTORS", 0)
    monkeypatch.setattr("spark_sparsify.spark.tiles._BYTES_A_COLLECTION", 1)
    upload, frames = transfer.upload, []

    def watched(*given):
        frame = upload(*given)
        vars(frame)["itself"] = frame
        frames.append(weakref.ref(frame))
        return frame

    monkeypatch.setattr(transfer, "upload", watched)
    with open_source(spark.createDataFrame(EDGES), routing=BY_BLOCK) as source:
        full = laplacian_of(source, 1)
        gc.disable()
        try:
            full @ X
        finally:
            alive = [frame() is not None for frame in frames]
            gc.enable()
    assert len(alive) > 1
    assert not any(alive[:-1])
