"""Cut a graph into tiles, and group the tiles into leaves.

The tiles follow from the data and the options. Only their grouping may follow from the cluster.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_sparsify.engine.computed import ComputedSource
from spark_sparsify.engine.memory import parse_bytes, require_memory, tile_task_bytes
from spark_sparsify.engine.protocol import Source, Tiles, TileSource
from spark_sparsify.engine.routing import BY_BLOCK, MOST_BLOCKS, blocks_of, coarser_tiles, tile_count
from spark_sparsify.engine.tiles import RowTiling, dealt
from spark_sparsify.graph.nodes import read_only

_MOST_ROWS_A_TILE = 8 << 20
# Smaller tiles let more cores work, but each node's vectors go to as many tiles as there are blocks.
_FEWEST_ROWS_A_TILE = 1 << 18
_ROWS_A_VISIT = 32
_ROWS_A_LEAF = 16 << 20


def open_tiles(
    source: TileSource, leaves: int | None, task_memory: str | int, *, least: int = 1, kept: int = 0
) -> Tiles:
    """In so many ``leaves`` if given; else in ``least`` or more, enough for the cores and the memory.

    A round may pass on ``kept`` edges in all.
    """
    limit = parse_bytes(task_memory, "task_memory")
    if isinstance(source, ComputedSource):
        return source.open_tiles(leaves, least, limit, kept)
    assert isinstance(source, Source)
    keys = source.nodes.key_table().keys
    planner = _Planner(source, blocks_of(read_only(keys), MOST_BLOCKS), limit, kept)
    blocks = planner.blocks(leaves or least)
    routing = max(blocks, BY_BLOCK)
    census = source.census(routing).grouped(coarser_tiles(routing, blocks))
    leaf_of = planner.leaves(blocks, census.rows, leaves, least)
    if (known := source.tiled.get(blocks)) is not None and known.tiling.leaves > leaf_of.max():
        return known
    block = planner.finest // (MOST_BLOCKS // blocks)
    members = np.split(
        np.argsort(block, kind="stable").astype(np.int32), np.cumsum(planner.sizes(blocks))[:-1]
    )
    source.tiled[blocks] = source.tiles(
        RowTiling(blocks, 1, leaf_of, routing, census.checksums), members, keys
    )
    return source.tiled[blocks]


@dataclass
class _Planner:
    source: Source
    finest: np.ndarray  # each node's block, of the most blocks
    limit: int
    kept: int

    def __post_init__(self) -> None:
        self._sizes = np.bincount(self.finest, minlength=MOST_BLOCKS)

    def sizes(self, blocks: int) -> np.ndarray:
        return self._sizes.reshape(blocks, -1).sum(axis=1)

    def blocks(self, leaves: int) -> int:
        census, rows, n = self.source.census(BY_BLOCK), self.source.tally.edge_rows, len(self.finest)
        blocks = 1
        while blocks < MOST_BLOCKS:
            known = min(blocks, BY_BLOCK)
            largest = int(census.grouped(coarser_tiles(BY_BLOCK, known)).rows.max()) * known**2 // blocks**2
            too_large = largest > _MOST_ROWS_A_TILE or self._bytes(blocks, largest, 1, largest) > self.limit
            more_cores = largest >= 4 * _FEWEST_ROWS_A_TILE and rows >= _ROWS_A_VISIT * n * 2 * blocks
            if not (too_large or (blocks < BY_BLOCK and (more_cores or tile_count(blocks) < 2 * leaves - 1))):
                break
            blocks *= 2
        return blocks

    def leaves(self, blocks: int, rows: np.ndarray, given: int | None, least: int) -> np.ndarray:
        """The leaf of each tile."""
        used, largest = max(int(np.count_nonzero(rows)), 1), int(rows.max())

        def needed(leaf_of: np.ndarray) -> int:
            leaf, held = leaf_of[leaf_of >= 0], rows[leaf_of >= 0]
            return self._bytes(
                blocks, largest, int(np.bincount(leaf).max()), int(np.bincount(leaf, held).max())
            )

        require_memory(needed(dealt(rows, used)), self.limit, f"a tile of {largest:,} rows")
        if given is not None:
            require_memory(
                needed(dealt(rows, given)), self.limit, f"each of {given} leaves", ", or use more leaves"
            )
            return dealt(rows, given)
        cores = self.source.cores() if used > 1 else 1
        count = cores * -(-max(least, -(-int(rows.sum()) // _ROWS_A_LEAF)) // cores)
        while needed(dealt(rows, count)) > self.limit:
            count += cores * (1 + count // (16 * cores))
        return dealt(rows, count)

    def _bytes(self, blocks: int, tile_rows: int, tiles: int, leaf_rows: int) -> int:
        tally, n, block = self.source.tally, len(self.finest), int(self.sizes(blocks).max())
        passed_on = leaf_rows * min(self.kept, tally.edge_rows) // max(tally.edge_rows, 1)
        nodes = n, min(n, (tiles + 1 + (tiles > 1)) * block), min(n, 2 * block)
        return tile_task_bytes(tally, *nodes, leaf_rows, tile_rows, passed_on)
