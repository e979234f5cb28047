"""Rounds in this process, whatever the tiles come from."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from spark_sparsify.engine.journal import Proof, from_bytes, to_bytes
from spark_sparsify.engine.protocol import (
    Arrays,
    Combine,
    Scan,
    Shard,
    Shards,
    Task,
    Tiles,
    TileSource,
    TilesTask,
    timed,
)
from spark_sparsify.engine.tiles import Tiling
from spark_sparsify.graph.tiles import Tile
from spark_sparsify.progress import counted


class LocalRounds(TileSource):
    engine = "in-process"

    def run_round(
        self, name: str, task: Callable[[int, Any], Shard], inputs: Iterable[Any], count: int
    ) -> Shards:
        journal = self.journal
        if journal is None:
            return LocalShards(self, self.run_now(name, task, inputs, count))

        def make(folder: str) -> tuple[list[Shard], Proof]:
            shards = self.run_now(name, task, inputs, count)
            return shards, [
                journal.write(f"{folder}/shard-{index}", to_bytes(shard.arrays))
                for index, shard in enumerate(shards)
            ]

        def restore(folder: str, proofs: Proof) -> list[Shard] | None:
            shards = []
            for index, proof in enumerate(proofs):
                if (data := journal.read(f"{folder}/shard-{index}", proof)) is None:
                    return None
                shards.append(Shard(from_bytes(data)))
            return shards

        return LocalShards(self, journal.round(name, make, restore))

    def run_now(
        self, name: str, task: Callable[[int, Any], Shard], inputs: Iterable[Any], count: int
    ) -> list[Shard]:
        with self.working_on(name):
            shards = [timed(task, name, index, given) for index, given in enumerate(counted(inputs, count))]
        self.notes += [shard.note for shard in shards]
        return shards


class LocalShards(Shards):
    def __init__(self, source: LocalRounds, shards: list[Shard]) -> None:
        self._source, self._shards, self.count = source, shards, len(shards)

    def merge(self, task: Task, name: str) -> Shards:
        def groups() -> Iterator[list[Arrays]]:
            while self._shards:
                yield [self._shards.pop(0).arrays for _ in range(min(2, len(self._shards)))]

        return self._source.run_round(name, task, groups(), -(-self.count // 2))

    def gather(self, task: Task, given: Arrays, name: str) -> Shards:
        return self._source.run_round(name, task, ([*self.collect(), given] for _ in range(1)), 1)

    def collect(self, expected: int = 0) -> list[Arrays]:
        shards, self._shards = self._shards, []
        return [shard.arrays for shard in shards]


class LocalTiles(Tiles):
    def __init__(self, source: LocalRounds, tiling: Tiling, members: list[np.ndarray]) -> None:
        super().__init__(tiling, members, len(source.nodes))
        self._source = source

    @abstractmethod
    def _maker(self) -> Callable[[int], Tile]:
        """Gives a tile by its number. Asking for it may take a round of its own."""

    def map(self, task: TilesTask, vectors: Arrays, name: str) -> Shards:
        tiling, by_block = self.tiling, self._by_block(vectors)

        def run(leaf: int, make: Callable[[int], Tile]) -> Shard:
            return task((make(tile), tiling.vectors_of(tile, by_block)) for tile in tiling.tiles_of(leaf))

        return self._source.run_round(name, run, (self._maker() for _ in range(tiling.leaves)), tiling.leaves)

    def total(
        self, scan: Scan, vectors: Arrays, combine: Combine, zero: np.ndarray, name: str | None = None
    ) -> np.ndarray:
        tiling, make, by_block = self.tiling, self._maker(), self._by_block(vectors)
        sums = [np.zeros((size, len(zero)), zero.dtype) for size in self._sizes]

        def run(leaf: int, _: object) -> Shard:
            edges = 0
            for number in tiling.tiles_of(leaf):
                values = scan(tile := make(number), tiling.vectors_of(number, by_block))
                for block, part in tiling.by_block(number, values, self._sizes):
                    combine(sums[block], part)
                edges += tile.m
            return Shard(note={"input_edges": edges})

        if name is None:
            for leaf in counted(range(tiling.leaves), tiling.leaves):
                run(leaf, None)
        else:
            self._source.run_now(name, run, range(tiling.leaves), tiling.leaves)
        out = np.zeros((self._n, len(zero)), zero.dtype)
        for at, values in zip(self._members, sums, strict=True):
            out[at] = values
        return out
