"""The in-process engine: the same tasks as on Spark, one after another."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_sparsify.engine import points as on_points
from spark_sparsify.engine import records
from spark_sparsify.engine.computed import ComputedSource, Recipe, made_tile
from spark_sparsify.engine.ids import DistinctIds
from spark_sparsify.engine.local_rounds import LocalRounds, LocalTiles
from spark_sparsify.engine.memory import format_bytes, machine_memory
from spark_sparsify.engine.protocol import (
    Arrays,
    LeafTask,
    Shard,
    Shards,
    Source,
    Tiles,
)
from spark_sparsify.engine.routing import BY_PAIR, Census, route
from spark_sparsify.engine.rows import check_rows
from spark_sparsify.engine.tiles import MERGING, RowTiling, Tiling
from spark_sparsify.errors import CapacityError
from spark_sparsify.graph.edges import Graph
from spark_sparsify.graph.nodes import Nodes
from spark_sparsify.graph.repeats import Conflict, merge_repeats
from spark_sparsify.graph.tiles import StoredTile, Tile
from spark_sparsify.progress import counted, step


class LocalSource(LocalRounds, Source):
    """A table of src, dst and perhaps weight (float64) that this process holds."""

    def __init__(self, table: pa.Table, duplicates: str | None, first_row: int | None = 0) -> None:
        super().__init__()
        self.duplicates = duplicates
        self.rows = check_rows(table, duplicates, first_row)
        ids = DistinctIds()
        for column in self.rows.ids:
            ids.add(column)
        self.nodes, self.tally = Nodes.of(ids.pop(), table.column(0).type), self.rows.tally
        self._routes: dict[int, tuple[np.ndarray, Census]] = {}

    def routed(self, routing: int) -> tuple[np.ndarray, Census]:
        if routing not in self._routes:
            self._routes[routing] = route(self.rows.ends, self.rows.weights, routing)
        return self._routes[routing]

    def census(self, routing: int) -> Census:
        return self.routed(routing)[1]

    def tiles(self, tiling: RowTiling, members: list[np.ndarray], keys: np.ndarray) -> Tiles:
        return _StoredTiles(self, tiling, members, keys)

    def leaves(self, count: int) -> Iterator[Graph]:
        finder = self.nodes.key_table().finder()
        rows = self.rows
        for leaf in range(count):
            mine = slice(None) if count == 1 else np.flatnonzero(self.routed(BY_PAIR)[0] % count == leaf)
            u, v = (finder.get_indexer(rows.ends[mine, end]).astype(np.int32, copy=False) for end in (0, 1))
            weights = None if rows.weights is None else rows.weights[mine]
            try:
                graph = merge_repeats(len(self.nodes), u, v, weights, self.duplicates)
            except Conflict as conflict:
                raise self.conflict_error(*conflict.args) from None
            del u, v, weights, mine
            yield graph

    def split(self, leaves: int, task: LeafTask, name: str) -> Shards:
        return self.run_round(name, task, self.leaves(leaves), leaves)

    def edge_frame(
        self, leaves: int, task: Callable[[Graph], Iterable[pa.Table]], schema: pa.Schema
    ) -> pd.DataFrame:
        tables = [table.cast(schema) for leaf in self.leaves(leaves) for table in task(leaf)]
        return pa.concat_tables([schema.empty_table(), *tables]).to_pandas()


class _StoredTiles(LocalTiles):
    _source: LocalSource
    tiling: RowTiling

    def __init__(
        self, source: LocalSource, tiling: RowTiling, members: list[np.ndarray], keys: np.ndarray
    ) -> None:
        super().__init__(source, tiling, members)
        self._keys = keys

    def _maker(self) -> Callable[[int], Tile]:
        return self._tiles.__getitem__

    @cached_property
    def _tiles(self) -> dict[int, StoredTile]:
        source, tiling, tiles = self._source, self.tiling, {}

        def run(
            rows: records.Records, starts: np.ndarray, nodes: dict[int, Arrays], leaf: int, _: object
        ) -> Shard:
            for tile in tiling.tiles_of(leaf):
                tiles[tile] = tiling.build(
                    tile, [rows[starts[tile] : starts[tile + 1]]], nodes, source.duplicates
                )
            return Shard()

        buckets, census = source.routed(tiling.routing)
        starts = np.append(0, np.cumsum(census.grouped(tiling.tile_of_bucket).rows))
        rows = records.by_bucket(source.rows, tiling.tile_of_bucket.astype(np.uint16)[buckets], starts)
        try:
            source.run_now(
                MERGING,
                partial(run, rows, starts, self._nodes_by_block(keys=self._keys)),
                range(tiling.leaves),
                tiling.leaves,
            )
        except Conflict as conflict:
            raise source.conflict_error(*conflict.args) from None
        return tiles


class LocalComputed(LocalRounds, ComputedSource):
    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self._follow(recipe)

    def _tiles(self, tiling: Tiling, members: list[np.ndarray], parts: list[Arrays]) -> Tiles:
        return _ComputedTiles(self, tiling, members, parts)

    def written(self, limit: int) -> pd.DataFrame:
        recipe = self.recipe
        pairs = min(recipe.pairs, recipe.tally.rows)
        size = pairs * (4 * self.nodes.ids.nbytes / max(len(self.nodes), 1) + 16 * recipe.weighted)
        if size > machine_memory():  # in Arrow and in pandas
            raise CapacityError(
                f"{recipe.what} has about {pairs:,} pairs, and a pandas DataFrame of them needs "
                f"{format_bytes(size)}, more than this machine has; use Spark, which streams them"
            )
        tiling, parts = self._plan_writing(limit, 1)
        write = recipe.writer()
        batches = (
            batch for leaf in range(tiling.leaves) for batch in write(tiling, leaf, dict(enumerate(parts)))
        )
        return pa.Table.from_batches(batches, recipe.schema()).to_pandas()


class _ComputedTiles(LocalTiles):
    def __init__(
        self, source: LocalComputed, tiling: Tiling, members: list[np.ndarray], parts: list[Arrays]
    ) -> None:
        super().__init__(source, tiling, members)
        self._make = partial(made_tile, source.recipe.make, tiling, dict(enumerate(parts)))

    def _maker(self) -> Callable[[int], Tile]:
        return self._make


class LocalPoints(on_points.PointSource):
    def __init__(self, table: pa.Table) -> None:
        super().__init__()
        self._batches, self.kind = table.to_batches(on_points.BATCH_ROWS), table.column(0).type

    def scan(self, task: on_points.Scan, name: str) -> list[Any]:
        with step(name):
            return list(task(iter(self._batches)))

    def graph(self, plan: on_points.Plan) -> pd.DataFrame:
        reader, n = plan.reader, len(plan.cell)
        blocks = starmap(reader.points, reader.located(iter(self._batches)))
        points = reader.gathered(np.arange(n, dtype=np.int32), blocks)
        order = np.argsort(plan.cell, kind="stable")

        def found() -> Iterator[Any]:
            tasks = int(plan.task.max()) + 1
            for task in counted(range(tasks), tasks):
                stream = ((cell, points.take(order[rows])) for cell, rows in on_points.runs(plan.cell[order]))
                yield from plan.arcs(points.take(order[plan.task[order] == task]), stream)

        with step("find the neighbours"):
            edges = on_points.undirected(n, found())
        return pa.Table.from_batches(plan.named([edges])).to_pandas()
