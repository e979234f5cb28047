"""Solve (L + diag(shift)) x = b, singular and disconnected systems included."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from spark_sparsify.errors import ConvergenceError
from spark_sparsify.graph.edges import Graph
from spark_sparsify.linalg import kernels
from spark_sparsify.linalg.coarsening import Hierarchy
from spark_sparsify.linalg.laplacian import by_blocks
from spark_sparsify.linalg.multigrid import DIRECT_NODES, Level
from spark_sparsify.linalg.simd import new_block, width_tag
from spark_sparsify.linalg.sweeps import solve_by_sweeps

MAX_STEPS = 500
Answer = TypeVar("Answer")
# Work that pauses wherever it needs a pass over a full graph: it yields columns x, and is sent L x.
Steps = Generator[np.ndarray, np.ndarray, Answer]


class ShiftedSolver:
    """The pseudo-inverse of L + diag(shift), for a shift ≥ 0 that is a number or one for each node.

    The costly set-up lives in the ``Hierarchy``: share one between solvers that differ only in the shift.
    A solver is not thread-safe.
    """

    def __init__(self, hierarchy: Hierarchy, shift: float | np.ndarray = 0.0) -> None:
        self.hierarchy = hierarchy
        self.shift = np.array(np.broadcast_to(shift, hierarchy.graph.n), np.float64)
        self.steps = 0  # taken so far, over all solves
        self._ground, self.floating = grounding(hierarchy, self.shift)
        # Beyond this ratio the sweeps' products lose the shift in rounding.
        self._try_sweeps = len(self.shift) > DIRECT_NODES and bool(
            np.all(self.shift > 1e-7 * hierarchy.degrees)
        )

    @cached_property
    def _level(self) -> Level:
        return Level(self.hierarchy, self.shift + self._ground)

    def solve(self, b: np.ndarray, tolerance: float = 1e-8) -> np.ndarray:
        """The least-norm least-squares solution, for a vector or for columns.

        Stops when the error of each column, as the preconditioner estimates it, is under ``tolerance``
        times its solution, in the 2-norm. A small residual would say little about weakly tied nodes.

        Raises
        ------
        ConvergenceError
            If that is not reached.
        """
        solution = by_blocks(lambda r: self._solve(r, tolerance), self.project(b), self.hierarchy.dtype)
        return self.project(solution)

    def cycle(self, b: np.ndarray) -> np.ndarray:
        """The rough answer of one multigrid cycle, as a preconditioner for another system."""

        def once(r: np.ndarray) -> np.ndarray:
            self._level.precondition(r, z := new_block(len(r), r.shape[1], r.dtype))
            return z

        return self.project(by_blocks(once, self.project(b), self.hierarchy.dtype))

    def multiply(self, x: np.ndarray) -> np.ndarray:
        """(L + diag(shift)) x."""
        return self.hierarchy @ x + (self.shift * x.T).T

    def project(self, x: np.ndarray) -> np.ndarray:
        """x without its part in the null space: centred on each component that has no shift."""
        if not self.floating.any():
            return x
        count, component = self.hierarchy.components
        nodes = np.flatnonzero(self.floating)
        member = sp.csr_matrix((np.ones(len(nodes)), (component[nodes], nodes)), shape=(count, len(x)))
        return x - ((member @ x).T / np.bincount(component)).T[component]

    def _solve(self, r: np.ndarray, tolerance: float) -> np.ndarray:
        tag, x = width_tag(r), new_block(len(r), r.shape[1], r.dtype)
        # Powers of two keep squares in range, whatever the units of b and of the weights.
        size = np.maximum(r.max(axis=0, initial=0), -r.min(axis=0, initial=0))
        typical = np.frexp((self.hierarchy.degrees + self.shift).max(initial=0))[1]
        exponent = typical * 3 // 4 - np.frexp(size)[1]
        np.ldexp(r, exponent, out=r)
        if self._try_sweeps and tolerance < 1e-2:
            self._try_sweeps, steps = solve_by_sweeps(self.hierarchy, self.shift, r, x, tolerance)
            self.steps += steps
            if self._try_sweeps:
                return np.ldexp(x, -exponent, out=x)
            x[:] = 0
        for step, (z, _) in enumerate(self._level.iterate(r, x), 1):
            self.steps += 1
            error = self._level.slack * np.sqrt(kernels.dot(z, z, tag))
            scale = np.sqrt(kernels.dot(x, x, tag))
            finite = np.isfinite(error + scale).all()
            if finite and np.all(error <= tolerance * scale):
                break
            if step == MAX_STEPS or not finite:
                left = np.max(error / np.maximum(scale, 1e-300)) if finite else 0
                state = (
                    f"its relative error is about {left:.1e}, not {tolerance:.0e}"
                    if finite
                    else "it overflowed"
                )
                raise ConvergenceError(
                    f"the solver did not converge: after {step} steps {state}. "
                    "Weights or a lam that span more than about 20 orders of magnitude cause this; drop the "
                    "faintest edges"
                )
        return np.ldexp(x, -exponent, out=x)


def heaviest_nodes(degrees: np.ndarray, component: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    order = np.lexsort((-degrees, component))
    return order[np.searchsorted(component[order], wanted)]


def grounding(hierarchy: Hierarchy, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A further shift that makes the system definite, and the nodes whose components needed it.

    It sits on the heaviest node of each component without a shift. If b sums to zero there, that node
    solves to zero, so the shift changes nothing else.
    """
    ground = np.zeros(len(shift))
    if shift.all():
        return ground, np.zeros(len(shift), bool)
    count, component = hierarchy.components
    floating = np.bincount(component, shift, count) == 0
    heaviest = heaviest_nodes(hierarchy.degrees, component, np.flatnonzero(floating))
    ground[heaviest] = np.where(hierarchy.degrees[heaviest] > 0, hierarchy.degrees[heaviest], 1.0)
    return ground, floating[component]


class LaplacianSolver:
    """All that a learner needs of a graph: products with L, and solves at any shift, which share a set-up."""

    passes: int | None = None  # after which a solve stops, even short of its tolerance

    def __init__(self, graph: Graph) -> None:
        self.graph, self.n = graph, graph.n
        self.hierarchy = Hierarchy(graph)

    @property
    def degrees(self) -> np.ndarray:
        return self.hierarchy.degrees

    @property
    def components(self) -> tuple[int, np.ndarray]:
        """Their number, and each node's."""
        return self.hierarchy.components

    def reached_from(self, marked: np.ndarray) -> np.ndarray:
        """The mask of nodes in the same component as a marked one."""
        if marked.all():
            return marked
        count, component = self.components
        return (np.bincount(component[marked], minlength=count) > 0)[component]

    def multiply(self, x: np.ndarray) -> np.ndarray:
        """L x, for a vector or for columns."""
        return self.hierarchy @ x

    def solve(self, shift: float | np.ndarray, b: np.ndarray, tolerance: float = 1e-8) -> np.ndarray:
        """(L + diag(shift))⁺ b, for a vector or for columns. See ``ShiftedSolver.solve``."""
        return ShiftedSolver(self.hierarchy, shift).solve(b, tolerance)

    def multiplying(self, x: np.ndarray) -> Steps[np.ndarray]:
        """``multiply`` for columns, as part of a job of ``together``."""
        yield from ()
        return self.multiply(x)

    def solving(self, shift: float | np.ndarray, b: np.ndarray, tolerance: float) -> Steps[np.ndarray]:
        """``solve``, as part of a job of ``together``."""
        yield from ()
        return self.solve(shift, b, tolerance)

    def room_for(self, columns: int) -> int:
        """How many jobs of so many columns are worth running together."""
        return 1

    def together(self, jobs: Sequence[Steps[Answer]]) -> list[Answer]:
        """Run jobs in step, so that one product with L serves them all."""
        answers: dict[int, Answer] = {}
        products: dict[int, np.ndarray | None] = dict.fromkeys(range(len(jobs)))
        while products:
            asked = {}
            for at in list(products):
                try:
                    product = products.pop(at)
                    asked[at] = next(jobs[at]) if product is None else jobs[at].send(product)
                except StopIteration as end:
                    answers[at] = end.value
            if asked:
                blocks = list(asked.values())
                joined = self.multiply(np.hstack(blocks) if len(blocks) > 1 else blocks[0])
                ends = np.cumsum([block.shape[1] for block in blocks[:-1]], dtype=int)
                products.update(zip(asked, np.hsplit(joined, ends), strict=True))
        return [answers[at] for at in range(len(jobs))]
