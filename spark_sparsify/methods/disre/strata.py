"""Coins that are each uniform, but spread evenly over the edges of a node.

With independent coins, a few nodes of a large graph keep almost none of their edges, and those nodes set
the error. So each edge goes to its lighter end, and a node's k edges draw from k different k-ths of (0, 1).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from spark_sparsify.graph.hashing import pair_bits, pair_uniform
from spark_sparsify.jit import kernel
from spark_sparsify.linalg.kernels import later
from spark_sparsify.linalg.simd import prefetch

_RANK, _EDGES, _DEALT, _BITS = range(4)


def stratified_uniforms(u: np.ndarray, v: np.ndarray, degrees: np.ndarray, seed: int) -> np.ndarray:
    """One uniform number for each edge."""
    table = np.zeros((len(degrees), 4), np.int32)
    table[np.argsort(_jittered(degrees, seed), kind="stable"), _RANK] = np.arange(len(degrees))
    owners = _owners(u, v, table)
    table[:, _BITS] = np.frexp(np.maximum(table[:, _EDGES] - 1, 1))[1]
    return _deal(u, v, owners, table, seed)


@kernel
def _jittered(degrees: np.ndarray, seed: int) -> np.ndarray:
    """Edges between nodes of about one degree should not all go to the same few."""
    out = np.empty(len(degrees))
    for i in range(len(degrees)):
        out[i] = degrees[i] * (1 + 0.4 * pair_uniform(i, i, seed))
    return out


@kernel
def _owners(u: np.ndarray, v: np.ndarray, table: np.ndarray) -> np.ndarray:
    ranks, counts = np.empty(len(table), np.int32), np.zeros(len(table), np.int32)
    for node in range(len(table)):
        ranks[node] = table[node, _RANK]
    owners = np.empty(len(u), np.uint32)
    for e in range(len(u)):
        owners[e] = v[e] + (u[e] - v[e]) * (ranks[u[e]] < ranks[v[e]])
    for e in range(len(u)):
        counts[owners[e]] += 1
    for node in range(len(table)):
        table[node, _EDGES] = counts[node]
    return owners


@kernel
def _deal(u: np.ndarray, v: np.ndarray, owners: np.ndarray, table: np.ndarray, seed: int) -> np.ndarray:
    out = np.empty(len(u))
    for e in range(len(u)):  # a loop of its own, whose cache misses overlap
        out[e] = table[owners[e], _DEALT]
        table[owners[e], _DEALT] += 1
    for e in range(len(u)):
        prefetch(table, later(owners, e), (0, 0, 0, 0))
        size, bits = table[owners[e], _EDGES], table[owners[e], _BITS]
        stratum = _shuffled(int(out[e]), size, bits, pair_bits(owners[e], -1, seed))
        out[e] = (stratum + pair_uniform(u[e], v[e], seed)) / size
    return out


@kernel
def _shuffled(x: int, size: int, bits: int, key: np.uint64) -> int:
    """Where a permutation of 0 to size - 1, chosen by the key, takes x. Each place is as likely."""
    k: Any = np.int64(key >> np.uint64(1))
    mask, half = (1 << bits) - 1, (bits + 1) >> 1
    while True:  # a bijection on that many bits, repeated until it lands in range
        for turn in range(3):
            x = (x * (((k >> (11 * turn)) & mask) | 1) + ((k >> (7 * turn + 13)) & mask)) & mask
            x ^= x >> half
        if x < size:
            x += ((k >> 31) * size) >> 32
            return x - size * (x >= size)
