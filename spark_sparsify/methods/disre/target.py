"""DiSRe to a target ε: search for the fewest edges whose measured error meets it.

The merge tree runs once, with room to spare. Each candidate thins its root on the driver, and is measured by
passes over the graph.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from itertools import count, islice

import numpy as np

from spark_sparsify.engine.protocol import TileSource, timed
from spark_sparsify.graph.hashing import stream
from spark_sparsify.linalg import spectral_error
from spark_sparsify.linalg.full import FullLaplacian
from spark_sparsify.linalg.refinement import RefinedSolver
from spark_sparsify.linalg.solver import LaplacianSolver
from spark_sparsify.methods.disre import tree
from spark_sparsify.methods.disre.coins import CoinRule
from spark_sparsify.methods.disre.sample import Sample
from spark_sparsify.methods.options import Options
from spark_sparsify.methods.passes import full_laplacian
from spark_sparsify.methods.result import MethodResult
from spark_sparsify.progress import log

_ROOM = 4.0  # the root holds this many times n / ε² edges; a little over 2 is the usual need
_MARGIN = 0.96  # of the target, since the measure is from below
_AIM = 0.99  # of what is left, so that a guess is more likely to pass than to fail
_PATIENCE = 2
_PASSES_TO_REJECT = 6
_CLOSE = 1.05  # the search ends when the size is known within this factor
_MOST_TRIES = 8


@dataclass(frozen=True, eq=False)
class _Try:
    result: MethodResult
    epsilon: float
    meets: bool

    @property
    def edges(self) -> int:
        return self.result.graph.m


def run(source: TileSource, options: Options, focus: np.ndarray | None = None) -> MethodResult:
    assert options.epsilon is not None
    search = _Search(source, options, _MARGIN * options.epsilon, focus)
    budget = math.ceil(min(_ROOM * len(source.nodes) / options.epsilon / options.epsilon, 2.0**62))
    for attempt in count(1):
        budget = min(budget, max(source.tally.edge_rows, 1))
        rule, label = CoinRule(budget, options.gamma, focus), f"try {attempt}: " if attempt > 1 else ""
        root, leaves = tree.sample_tree(source, rule, options, options.seed, label)
        best = search.measure(tree.finish(rule, root, leaves))
        if best.meets:
            break
        budget = math.ceil(budget * min(max(1.2 * (best.epsilon / search.goal) ** 2, 1.5), 4))
    best = search.shrink(root, leaves, best)
    remark = (
        f"measured epsilon {best.epsilon:.3g}, an estimate from below, for the target {options.epsilon:g}"
    )
    figures = {"epsilon": best.epsilon, "passes": search.passes, "remarks": [remark]}
    return MethodResult(best.result.graph, best.result.figures | figures, best.result.state)


class _Search:
    def __init__(self, source: TileSource, options: Options, goal: float, focus: np.ndarray | None) -> None:
        self.source, self.gamma, self.seed, self.goal = source, options.gamma, options.seed, goal
        self.options, self.focus = options, focus
        self._full: FullLaplacian | None = None

    @property
    def passes(self) -> int:
        return self._full.passes if self._full else 0

    def measure(self, result: MethodResult) -> _Try:
        sparse = LaplacianSolver(result.graph)
        if self._full is None:
            memory, least = self.options.task_memory, self.options.leaves or 1
            self._full = full_laplacian(self.source, sparse.components[1], None, memory, least)
        if (
            result.graph.m == self.source.counted_edges()
            and (result.state["sampling"]["probability"] == 1).all()
        ):
            return _Try(result, 0.0, True)
        estimates = spectral_error.estimates(
            RefinedSolver(sparse, self._full), self.gamma, self.seed, _PATIENCE
        )
        for done, found in enumerate(islice(estimates, _PATIENCE * spectral_error.MAX_PASSES), 1):
            if found.settled or (found.epsilon > self.goal and done >= _PASSES_TO_REJECT):
                break
        epsilon = float(f"{found.epsilon:.4g}")  # so that rounding in BLAS does not steer the search
        log.info("%s edges: epsilon is at least %.4g", f"{result.graph.m:,}", epsilon)
        return _Try(result, epsilon, found.settled and epsilon <= self.goal)

    def shrink(self, root: Sample, leaves: int, best: _Try) -> _Try:
        """The smallest candidate found that meets the goal, starting from one that does."""
        assert self._full is not None
        forest = self._full.n - self._full.components[0]
        too_few, failed = max(forest - 1, 0) if self.gamma == 0 else 0, None
        for index in range(_MOST_TRIES):
            if best.edges <= max(_CLOSE * too_few, too_few + 1) or best.epsilon**2 * _CLOSE >= self.goal**2:
                break
            guess = self._extrapolate(best) if failed is None else self._interpolate(failed, best)
            rule = CoinRule(min(max(round(guess), too_few + 1), best.edges - 1), self.gamma, self.focus)
            thinned = timed(
                partial(tree.resparsified, rule, stream(self.seed, "target")), "thin", index, root
            )
            self.source.notes.append(thinned.note)
            last = self.measure(tree.finish(rule, Sample.from_arrays(thinned.arrays), leaves))
            if last.meets:
                best = last
            else:
                too_few, failed = rule.budget, last
        return best

    def _extrapolate(self, best: _Try) -> float:
        """Keeping m of M edges, ε² is about in proportion to 1/m - 1/M."""
        n, all_edges = len(self.source.nodes), self.source.counted_edges()
        if best.epsilon == 0:
            return min(1 / (self.goal**2 / (2 * n) + 1 / all_edges), best.edges / _CLOSE)
        ratio = (_AIM * self.goal / best.epsilon) ** 2
        guess = 1 / (ratio / best.edges + (1 - ratio) / all_edges)
        return min(max(guess, best.edges / 4), best.edges / _CLOSE)

    def _interpolate(self, failed: _Try, best: _Try) -> float:
        """Linear in the logarithms, and well inside the bracket, which therefore always shrinks."""
        share = 0.5
        if 0 < best.epsilon < failed.epsilon:
            share = math.log(failed.epsilon / (_AIM * self.goal)) / math.log(failed.epsilon / best.epsilon)
        return failed.edges * (best.edges / failed.edges) ** min(max(share, 0.25), 0.75)
