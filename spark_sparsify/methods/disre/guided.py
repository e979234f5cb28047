"""DiSRe with a guide: degrees, the guide, leaves that thin at once, and a root that merges and thins them.

The result does not depend on the tiles or the leaves, nor on where the guide and the root are worked out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from spark_sparsify.engine.memory import GUIDE, ROOT, SOLVING_ROOT, Footprint, parse_bytes
from spark_sparsify.engine.protocol import Arrays, Shard, Shards, Task, Tiles, TileSource, timed
from spark_sparsify.engine.tiling import open_tiles
from spark_sparsify.errors import ConvergenceError
from spark_sparsify.graph.hashing import stream
from spark_sparsify.methods.disre import degrees, focus, guide, root
from spark_sparsify.methods.disre.coins import MOST_CAUTION, CoinRule
from spark_sparsify.methods.disre.leaf_coins import LeafCoins, Yields
from spark_sparsify.methods.disre.leaf_edges import Vectors, chosen, every_edge, merged
from spark_sparsify.methods.disre.sample import Sample
from spark_sparsify.methods.options import Options

_SURPLUS = 1.75  # the leaves keep this many times the budget, for the root to choose from
_FEWEST_A_NODE = 10
_USUAL_SUM = 1.25  # of a good guide's leverages, over that of their degrees' parts
_LEEWAY = 2  # with a rough guide, the leaves may keep this many times more
_MORE_A_NODE = 6  # the edges that a guide gains each time that it is too rough even for that
_MOST_GUIDES = 12
_CHEAP_SOLVE = 1 << 20  # edges; with uneven weights, even a good guide now and then misjudges a region
_BYTES_AN_EDGE = 20


def sample_guided(
    source: TileSource, rule: CoinRule, options: Options, seed: int, label: str
) -> tuple[Sample, int]:
    """The root and the number of leaves."""
    n, tally = len(source.nodes), source.tally
    kept = max(int(_SURPLUS * rule.budget), _FEWEST_A_NODE * n)
    for_focus = 0 if rule.focus is None else int(focus.SHARE * kept)  # the leaves keep these on top
    # Repeats of equal weights make other weights under "sum" and "mean".
    only_weight = None if tally.weighted or source.duplicates in ("sum", "mean") else tally.heaviest
    tiles = open_tiles(
        source, options.leaves, options.task_memory, kept=kept * (1 if only_weight else _LEEWAY) + for_focus
    )
    run = _Run(source, tiles, parse_bytes(options.task_memory, "task_memory"), label)
    leaves, name = options.leaves or tiles.tiling.leaves, f"{label}degrees"

    nodes = source.remembered(name, partial(degrees.survey, tiles, only_weight, stream(seed, "picks"), name))
    m = run.counted("degrees", "input_edges")
    if m <= rule.budget:
        parts = run.on_leaves(partial(chosen, n, every_edge), {}, "leaves").collect(_BYTES_AN_EDGE * m)
        return Sample(merged(n, parts)[0], np.ones(m), nodes["degrees"]), leaves

    guides = _Guides(run, nodes, rule.gamma, m, kept, seed, grows=not only_weight)
    # With equal weights, a cut that the guide misses has few edges, so the guide's own count can be trusted.
    coins, rough = (guides.coins, False) if only_weight else guides.checked()
    rough |= not only_weight and _SURPLUS * rule.budget < kept  # a tight cap has no room for caution
    for prefix in ("", "again: "):
        vectors = guides.vectors
        if rule.focus is not None:
            vectors = vectors | {"focus": rule.focus}
            counts = run.on_leaves(coins.focus_priorities, vectors, f"{prefix}count the focus").collect()
            coins = _with_focus(coins, Yields(counts), for_focus, kept)
        shards = run.on_leaves(partial(chosen, n, coins.kept), vectors, f"{prefix}leaves")
        edges = run.counted(f"{prefix}leaves", "edges") or min(
            m, kept * (_LEEWAY if rough else 1) + for_focus
        )
        solves = rough or (not only_weight and kept <= _CHEAP_SOLVE)
        thin, needs = partial(root.thin, coins, rule, solves), SOLVING_ROOT if solves else ROOT
        found = run.on_all(shards, edges, thin, guides.for_the_root, needs, f"{prefix}root")
        if run.counted(f"{prefix}leaves", "edges") >= min(m, (rule.budget + kept) // 2):
            break
        coins, rough = guides.checked()
    return Sample.from_arrays(found), leaves


def _with_focus(coins: LeafCoins, yields: Yields, room: int, kept: int) -> LeafCoins:
    """Coins that keep all the edges in focus, or enough to fill their ``room``."""
    rate = max(yields.rate_for(room), coins.rate)
    return replace(coins, focus_rate=rate, sieves_focus=kept * rate < yields.edges * coins.rate)


class _Guides:
    """The latest guide, as ``vectors`` for the leaves, their ``coins``, and arrays ``for_the_root``."""

    def __init__(
        self, run: _Run, nodes: Arrays, gamma: float, m: int, kept: int, seed: int, *, grows: bool
    ) -> None:
        self._run, self._nodes, self._gamma, self._grows = run, nodes, gamma, grows
        self._m, self._kept, self._seed = m, kept, seed
        self._n, self._number = len(nodes["degrees"]), 1
        draw = partial(chosen, self._n, partial(guide.drawn, stream(seed, "guide")))
        drawn = run.on_leaves(draw, {"inverse": guide.inverse_of(nodes["degrees"])}, "draw the guide")
        self._solve(drawn, guide.EDGES_A_NODE * self._n, nodes, "guide")

    def checked(self) -> tuple[LeafCoins, bool]:
        """Coins whose yield was counted over all edges, and whether the root must solve for itself.

        Many faint edges between heavy groups escape a draw by degrees, and then all look like bridges. Each
        further draw, by these too high leverages, lowers their sum several times (Cohen et al., "Uniform
        Sampling for Matrix Approximation").
        """
        run, degrees, kept = self._run, self._nodes["degrees"], self._kept
        wanted = kept / (_USUAL_SUM * max((degrees * self.vectors["inverse"]).sum(), 1e-30))
        more = _MORE_A_NODE * int(np.count_nonzero(degrees))
        for number in count(self._number):
            yields = Yields(
                run.on_leaves(self.coins.priorities, self.vectors, f"check guide {number}").collect()
            )
            if (edges := yields.edges_at(wanted)) <= _LEEWAY * kept or not self._grows:
                break
            if number == _MOST_GUIDES:
                raise ConvergenceError(
                    f"the guide was still too rough after {number} draws; pass guide=False"
                )
            coins, self._number = replace(self.coins, rate=yields.rate_for(more)), number + 1
            drawn = run.on_leaves(
                partial(chosen, self._n, coins.kept), self.vectors, f"draw guide {number + 1}"
            )
            given = self._nodes | self._edges | {"rate": np.array(coins.rate)}
            self._solve(drawn, len(self._edges["odds"]) + more, given, f"guide {number + 1}")
        # A yield near that of all edges would be no higher if the guide were much worse.
        rough = number > 1 or edges > min(1.2 * kept, 0.7 * self._m) or self.coins.caution < MOST_CAUTION
        return replace(self.coins, rate=max(wanted, yields.rate_for(kept))), rough

    def _solve(self, drawn: Shards, edges: int, given: Arrays, name: str) -> None:
        seed = stream(self._seed, "guide", self._number)
        task = partial(_solve, self._gamma, self._kept, self._grows, stream(seed, "probes"))
        found = self._run.on_all(drawn, min(self._m, edges), task, given, GUIDE, name)
        rate = float(found["rate"]) if self._m > self._kept else np.inf
        self.coins = LeafCoins(rate, stream(seed, "leaves"), float(found["caution"]))
        inverse = guide.inverse_of(self._nodes["degrees"] + self._gamma)
        self.vectors = {"inverse": inverse, "means": found["means"], "piece": found["piece"]}
        self.for_the_root = {key: found[key] for key in "nuvw"} | {"degrees": self._nodes["degrees"]}
        self._edges = {key: found[key] for key in guide.OWN_EDGES if key in found}


def _solve(gamma: float, kept: int, grows: bool, seed: int, index: int, parts: list[Arrays]) -> Shard:
    given = parts.pop()
    n = len(given["degrees"])
    if "odds" in given:
        drawn, (leverages,) = merged(n, parts, "leverage")
        graph, odds = guide.grown(given, drawn, leverages)
    else:
        graph, odds = guide.first(given, merged(n, parts)[0])
    return Shard(*guide.solve(graph, odds, given, gamma, kept, seed, grows=grows))


@dataclass(frozen=True)
class _Run:
    source: TileSource
    tiles: Tiles
    limit: int
    label: str

    def on_leaves(self, task: Callable[[Vectors], Shard], vectors: Arrays, name: str) -> Shards:
        return self.tiles.map(task, vectors, self.label + name)

    def on_all(
        self, shards: Shards, edges: int, task: Task, given: Arrays, needs: Footprint, name: str
    ) -> Arrays:
        """Work on all the leaves' edges at once: in a task where that fits, and else on the driver."""
        source, name = self.source, self.label + name
        if needs.bytes(source.nodes, edges) <= self.limit:
            return shards.gather(task, given, name).collect()[0]

        def on_the_driver() -> Arrays:
            parts = [*shards.collect(_BYTES_AN_EDGE * edges), given]
            with source.working_on(name):
                found = timed(task, name, 0, parts)
            source.notes.append(found.note)
            return found.arrays

        return source.remembered(name := f"{name}, on the driver", on_the_driver)

    def counted(self, name: str, figure: str) -> int:
        """A sum over a round's notes. It is 0 until they reach the driver."""
        return sum(note[figure] for note in self.source.notes if note["round"] == self.label + name)
