"""``classify``: labels for all nodes from the labels of a few."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from spark_sparsify.api.problem import Problem, checked_costs, open_problem
from spark_sparsify.checks import one_of, refuse, whole_number
from spark_sparsify.choices import CLASSIFY_METHODS
from spark_sparsify.errors import ConvergenceError, InputError, warn_of_accuracy
from spark_sparsify.inputs.computed import ComputedGraph
from spark_sparsify.inputs.frames import answer_like
from spark_sparsify.inputs.node_tables import node_labels
from spark_sparsify.inputs.sources import Default, Weight
from spark_sparsify.learning import harmonic, mincut, poisson, smoothing, validation
from spark_sparsify.linalg.solver import LaplacianSolver
from spark_sparsify.progress import step

_WITH_LAM = ("stable_hfs", "hfs", "ltr")
_COPES = 'Or use method="ltr" (--method ltr), which copes with any range of weights'
_RESOLUTION = 1e-10  # of the largest score


def classify(
    h: Any,
    labels: Any,
    *,
    method: str = "stable_hfs",
    lam: validation.Lam = None,
    costs: tuple[float, float] | None = None,
    unlabelled: Any = None,
    refine_on: Any = None,
    passes: int | None = None,
    seed: int = 0,
    src: str = "src",
    dst: str = "dst",
    weight: Weight = Default.WEIGHT,
    duplicates: str | None = None,
) -> Any:
    """Spread labels over a graph, solving each class against the rest.

    Parameters
    ----------
    h : Sparsifier, or any graph that ``sparsify`` takes
        A whole graph is brought to the driver.
    labels : DataFrame with the columns id and label, Series, dict, or array or list in rising order of id
        Null labels are unknown. Labels of nodes that are not in the graph are left out, with a warning.
    method : {"stable_hfs", "hfs", "hard_hfs", "ltr", "poisson", "mincut"}
        The harmonic function with a centred solution, with soft labels, or with labels clamped; local
        transductive regression on centred labels; Poisson learning; or the lightest cut between two classes.
    lam : float, list of floats or "cv", optional
        The λ in Σ (f - y)² / ℓ + λ fᵀLf, for ℓ labels; by default 1 / (ℓ × the mean weighted degree). For
        "ltr" it is the λ in (f - y)ᵀC(f - y) + fᵀ(L + λI)f. From a list, or with "cv" from a grid around the
        default, 5-fold cross-validation on h chooses one. "hard_hfs", "poisson" and "mincut" have no λ.
    costs : (float, float), optional
        For "ltr": the diagonal of C at labelled nodes and at the others.
    unlabelled : value or list of values, optional
        Labels that mean "no label", such as -1 or "NA". Without it they are classes, and the usual marks
        bring a warning; an empty list says that every value is a class.
    refine_on : graph, optional
        The full graph. The answer is corrected on it, without collecting it.
    passes : int, optional
        The passes over ``refine_on``. By default as many as make the answer exact.
    seed : int
        Deals the folds of cross-validation.
    src, dst, weight, duplicates
        As in ``sparsify``, for a graph that is a table.

    Returns
    -------
    DataFrame
        id, label and score (the value of the winning class) for every node, in the kind of frame that the
        labels came in. Both are null for a node that no label reaches. The λ is logged, and in pandas it is
        also ``attrs["lam"]``, with each λ's held-out error in ``attrs["cv"]``.

    Examples
    --------
    >>> import networkx as nx
    >>> import spark_sparsify as ss
    >>> ss.classify(nx.barbell_graph(3, 0), {0: "left", 5: "right"}).label.tolist()
    ['left', 'left', 'left', 'right', 'right', 'right']
    """
    one_of(method, "method", CLASSIFY_METHODS)
    lam, costs, seed = validation.checked_lam(lam), checked_costs(costs), whole_number(seed, "seed")
    if method not in _WITH_LAM:
        refuse(f"the method {method!r} has no λ", lam=lam)
    if method != "ltr":
        refuse('only the method "ltr" has costs', costs=costs)
    if method == "mincut":
        refuse("a cut needs the edges themselves; pass the full graph as h", refine_on=refine_on)
        if isinstance(h, ComputedGraph):
            raise InputError(
                "a cut needs the edges themselves; pass a sparsifier, or in Python the graph's to_pandas()"
            )
    columns = {"src": src, "dst": dst, "weight": weight, "duplicates": duplicates}
    with open_problem(h, refine_on=refine_on, passes=passes, **columns) as problem:
        classes, code = node_labels(labels, problem.nodes, unlabelled, problem.order)
        if method == "mincut" and len(classes) != 2:
            raise InputError(f'the method "mincut" parts two classes, but there are {len(classes)}')
        known = code >= 0
        default, costs = problem.ltr_defaults(costs)
        if method != "ltr":
            default = 1 / (known.sum() * problem.mean_degree)
        alone = problem.unrefined()

        def scores_of(solver: LaplacianSolver, used: np.ndarray, lam: float) -> np.ndarray:
            y = (np.where(used, code, -1)[:, None] == np.arange(len(classes))).astype(float)
            try:
                if method == "stable_hfs":
                    counted = harmonic.firmly_tied(alone, solver if problem.exact else alone, used, lam)
                    return harmonic.stable_hfs(solver, used, y, lam, counted)
                return _scores(solver, used, y, method, lam, costs)
            except ConvergenceError as error:
                weights = solver.graph.w
                if method == "ltr" or weights.max(initial=0) < 1e12 * weights.min(initial=np.inf):
                    raise
                raise ConvergenceError(f"{error}. {_COPES}") from None

        def errors(lam: float, train: np.ndarray, test: np.ndarray) -> np.ndarray:
            test = test & alone.reached_from(train)
            return scores_of(alone, train, lam)[test].argmax(axis=1) != code[test]

        choice = (
            validation.choose_lam(lam, default, known, errors, seed, code)[0] if method in _WITH_LAM else {}
        )
        problem.check_ridge(choice["lam"] + costs[1] if method == "ltr" else 0.0)
        with step(f"label {len(known):,} nodes from {known.sum():,}, in {len(classes):,} classes"):
            scores = scores_of(problem.solver, known, choice.get("lam", 0.0))
        scores, unreached = _decided(problem, code, scores)
        if method == "stable_hfs":
            _warn_of_overruled(problem, known, scores)
    label = classes.take(pa.array(scores.argmax(axis=1), mask=unreached))
    score = pa.array(scores.max(axis=1), mask=unreached)
    table = pa.table({"id": problem.nodes.ids, "label": label, "score": score})
    return answer_like(labels, table, choice)


def _decided(problem: Problem, code: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scores of the classes that reach each node, and the nodes that none does. Warns of ties."""
    count, component = problem.solver.components
    present = np.zeros((count, scores.shape[1]), bool)
    present[component[code >= 0], code[code >= 0]] = True
    rivals = present.sum(axis=1)[component]
    unreached = (rivals == 0) | ((rivals > 1) & ~scores.any(axis=1))  # or so faintly that all underflow
    noise = _RESOLUTION * np.abs(scores[present[component]]).max()
    scores = np.where(present[component], scores, -np.inf)
    close = (scores >= scores.max(axis=1, keepdims=True) - noise).sum(axis=1)
    tied = np.flatnonzero((close > 1) & ~unreached)
    if len(tied):
        warn_of_accuracy(
            f"{len(tied):,} nodes, such as {problem.nodes.name(tied[0])}, have two classes tied within the "
            "solver's accuracy, so their labels are arbitrary. They lie evenly between labels, or too far "
            "from any, or the weights span too many orders of magnitude for this method"
        )
    return scores, unreached


def _warn_of_overruled(problem: Problem, known: np.ndarray, scores: np.ndarray) -> None:
    """Point out nodes, on light edges or with a high score, whose class none of their neighbours has."""
    best, graph, degrees = scores.argmax(axis=1), problem.solver.graph, problem.solver.hierarchy.degrees
    if graph.m == 0:
        return
    light = degrees < np.quantile(graph.w[:: graph.m // 10_000 + 1], 0.1) / 2
    alone = (light | (scores.max(axis=1) > scores[known].max())) & (degrees > 0) & ~known
    alone &= np.isfinite(scores.max(axis=1))
    if alone.any():
        agree = best[graph.u] == best[graph.v]
        alone[graph.u[agree]] = alone[graph.v[agree]] = False
    if alone.any():
        warn_of_accuracy(
            f"{alone.sum():,} nodes with little weight, such as {problem.nodes.name(int(alone.argmax()))}, "
            'have a class that none of their neighbours has: the centring of "stable_hfs" outweighs their '
            'edges. With method="poisson" (--method poisson) every node follows its neighbours'
        )


def _scores(
    solver: LaplacianSolver,
    known: np.ndarray,
    y: np.ndarray,
    method: str,
    lam: float,
    costs: tuple[float, float],
) -> np.ndarray:
    if method == "hfs":
        return harmonic.soft_hfs(solver, known, y, lam)
    if method == "hard_hfs":
        return harmonic.hard_hfs(solver, known, y)
    if method == "ltr":
        return smoothing.local_regression(solver, known, y - y[known].mean(axis=0), lam, costs)
    if method == "poisson":
        return poisson.poisson_learning(solver, known, y)
    first = mincut.source_side(solver.graph, y[:, 0] > 0, y[:, 1] > 0)
    return np.column_stack([first, ~first]).astype(float)
