"""Algorithms 1 and 2 of Zhu, Storandt, Lam, Han and Bi, "Improved Dynamic Graph Learning through
Fault-Tolerant Sparsification", and the cut variant of their section 4. With no faults they are the spanner
sparsifier of Koutis and Xu."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spark_sparsify.graph.edges import Graph
from spark_sparsify.graph.hashing import edge_uniforms, stream
from spark_sparsify.methods.fault_tolerant.spanners import bundle, log_stretch

_ODDS = 0.25


def theorem_bundle(n: int, epsilon: float) -> int:
    """The spanners, beyond one for each fault, that Algorithm 1 takes for an error of ``epsilon``."""
    return math.ceil(24 * math.log2(max(n, 2)) ** 2 / epsilon**2)


@dataclass(frozen=True)
class Ftss:
    """Every edge that is sampled has ``faults + spare`` disjoint detours among those kept outright."""

    faults: int
    spare: int
    vertex: bool = False
    cuts: bool = False

    def certain(self, graph: Graph) -> np.ndarray:
        """The mask of J, the fault-tolerant spanner or maximum spanning forest."""
        stretch = None if self.cuts else log_stretch(graph.n)
        return bundle(graph, self.faults + self.spare, stretch, vertex=self.vertex)

    def in_rounds(self, graph: Graph, rounds: int, seed: int) -> Graph:
        """FTSS. One round is Light-FTSS."""
        for done in range(rounds):
            certain = self.certain(graph)
            if certain.all():
                break
            graph = _quarter(graph, certain, stream(seed, "quarter", done))
        return graph

    def to_budget(self, graph: Graph, budget: int, seed: int) -> Graph:
        """FTSS, whose last round keeps as many edges as fill the budget.

        If the first J leaves no room for a sample, the result is over the budget: it has the fewest edges
        that would do.
        """
        if graph.m <= budget:
            return graph
        certain, done = self.certain(graph), 0
        while (held := int(certain.sum())) < budget and held + _ODDS * (graph.m - held) > budget:
            smaller = _quarter(graph, certain, stream(seed, "quarter", done))
            if smaller.m <= budget or (next_certain := self.certain(smaller)).sum() >= budget:
                break  # the same coins, at other odds, make this round the last
            graph, certain, done = smaller, next_certain, done + 1
        return _exactly(graph, certain, max(budget - held, 1), stream(seed, "quarter", done))


def _quarter(graph: Graph, certain: np.ndarray, seed: int) -> Graph:
    return _thinned(graph, certain, edge_uniforms(graph.u, graph.v, seed) < _ODDS, _ODDS)


def _exactly(graph: Graph, certain: np.ndarray, count: int, seed: int) -> Graph:
    rest = np.flatnonzero(~certain)
    if len(rest) <= count:
        return graph
    drawn = np.zeros(graph.m, bool)
    drawn[rest[np.argpartition(edge_uniforms(graph.u, graph.v, seed)[rest], count)[:count]]] = True
    return _thinned(graph, certain, drawn, count / len(rest))


def _thinned(graph: Graph, certain: np.ndarray, drawn: np.ndarray, odds: float) -> Graph:
    kept = certain | drawn
    thin = graph.take(kept)
    return thin.reweighted(np.where(certain[kept], thin.w, thin.w / odds))
