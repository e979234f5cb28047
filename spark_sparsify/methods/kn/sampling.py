"""The k-neighbours sparsifier of Sadhanala, Wang and Tibshirani, "Graph Sparsification Approaches for
Laplacian Smoothing", section 3.1.

A node of degree at most k keeps its edges, at half their weights. Any other draws k of them, with
replacement and in proportion to weight, each worth W_u / 2k.

The edges of node u, part after part, are laid along [0, W_u), and its draws are hashed points there. So each
part finds the draws that hit its own edges, at both ends, and no edge has to move.

To fill a budget, k need not be whole: node u makes its draw number j (from 0) if j + u/n < k.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from spark_sparsify.graph.edges import Graph
from spark_sparsify.graph.hashing import pair_uniform
from spark_sparsify.jit import kernel


@dataclass(frozen=True, eq=False)
class Neighbours:
    """``degrees`` counts edges. Row i of ``before`` is each node's weight in the parts before part i."""

    degrees: np.ndarray
    before: np.ndarray
    seed: int

    def sample(self, index: int, part: Graph, k: float) -> Graph:
        """The edges of a part that the sparsifier has."""
        whole = np.floor(k)
        draws = np.where(self.degrees > k, whole + (whole + np.arange(part.n) / part.n < k), 0)
        weights, entries = self._draw(index, part, k, draws.astype(np.int64))
        return part.reweighted(weights).take(entries < k)

    def entries(self, index: int, part: Graph, horizon: float) -> np.ndarray:
        """For each edge that is kept at k = ``horizon``, the k beyond which it is kept."""
        entries = self._draw(index, part, horizon, np.minimum(self.degrees, horizon).astype(np.int64))[1]
        return entries[entries < horizon]

    def _draw(self, index: int, part: Graph, k: float, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high, total = (np.array(self.before[row]) for row in (index, index + 1, -1))
        starts, points, numbers = _points(draws, low, high, total, self.seed)
        worth = total / (2 * np.maximum(draws, 1))
        nodes = np.column_stack([low, worth, self.degrees - 1.0, np.arange(part.n) / part.n])
        return _sweep(part.u, part.v, part.w, nodes, starts, points, numbers, float(k))


@kernel
def _points(draws: Any, low: Any, high: Any, total: Any, seed: int) -> tuple[Any, Any, Any]:
    """Each node's points in [low, high), rising and then an infinite one, and which draws they are."""
    starts = np.zeros(len(draws) + 1, np.int64)
    for node in range(len(draws)):
        count = 1
        for j in range(draws[node]):
            count += low[node] <= pair_uniform(node, j, seed) * total[node] < high[node]
        starts[node + 1] = starts[node] + count
    points, numbers = np.full(starts[-1], np.inf, np.float64), np.zeros(starts[-1], np.int32)
    for node in range(len(draws)):
        first = at = starts[node]
        for j in range(draws[node]):
            point = pair_uniform(node, j, seed) * total[node]
            if low[node] <= point < high[node]:
                points[at], numbers[at] = point, j
                at += 1
        gap = at - first  # Shell's sort: NumPy's would take numba longer to compile than a pass takes
        while gap > 1:
            gap = 1 if gap < 24 else gap * 2 // 5
            for last in range(first + gap, at):
                place, point, number = last, points[last], numbers[last]
                while place - gap >= first and points[place - gap] > point:
                    points[place], numbers[place] = points[place - gap], numbers[place - gap]
                    place -= gap
                points[place], numbers[place] = point, number
    return starts, points, numbers


@kernel
def _sweep(
    u: Any, v: Any, w: Any, nodes: Any, at: Any, points: Any, numbers: Any, k: float
) -> tuple[Any, Any]:
    """Each edge's new weight, and the k at which it enters. Advances ``at`` and the first column of nodes."""
    weights, entries = np.empty(len(u)), np.empty(len(u))
    for e in range(len(u)):
        weight, entry, halves = 0.0, np.inf, 0
        for end in (u[e], v[e]):
            nodes[end, 0] += w[e]
            last, turn, hits = nodes[end, 2], nodes[end, 3], 0
            while points[at[end]] < nodes[end, 0]:
                entry = min(entry, numbers[at[end]] + turn)
                hits += 1
                at[end] += 1
            # As k reaches a node's degree its edges enter one by one, so that a budget can fall among them.
            outright = last + turn + pair_uniform(u[e], v[e], 0) / (2 * len(nodes)) if last < k else np.inf
            entry = min(entry, outright)
            if outright < k:
                halves += 1
            else:
                weight += hits * nodes[end, 1]
        weights[e], entries[e] = weight + w[e] * (halves / 2), entry
    return weights, entries
