"""Turn a classifier's scores into probabilities, fitted on held-out labels. Classes keep their order.

A softmax shares each node's probability among the classes. A logistic regression then corrects that of the
best class, by what else tells how often it is right: its lead, the node's degree, and which class it is.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit, softmax

from spark_sparsify.learning.held_out import HeldOut, leads, typical_lead

_MOST_CELLS = 2_000_000  # of held-out rows × classes, for the softmax's two parameters
_STRAY = 0.02  # of labels may be anything, so that no single one sets the temperature
_SURE = 1e-4
_FEW_NODES = 30  # without a label: too few to tell the size of the scores
_LEVEL, _TRAIT, _HUB, _CLASS = 1.5, 0.7, 1.5, 1.0  # the prior's standard deviations, in log odds
_LEAST_SPREAD = 0.05
_FAR = 4.0  # in standard deviations: nodes unlike any held-out one count as no further out than this


def probabilities(
    rows: HeldOut, scores: np.ndarray, known: np.ndarray, degrees: np.ndarray, component: np.ndarray
) -> np.ndarray:
    """For each node and class. A score of -inf is for a class that has no label in the node's component.

    The rows of nodes that have no class are NaN.
    """
    enough = (~known).sum() >= _FEW_NODES
    scores = scores / (typical_lead(scores, known) if enough else np.median(rows.unit))
    out, contested = np.isfinite(scores).astype(float), leads(rows.scores) > 0
    alone = out.sum(axis=1) == 1
    with np.errstate(invalid="ignore"):
        out /= out.sum(axis=1, keepdims=True)
    if alone.any() and scores.shape[1] > 1:
        labels = np.bincount(component, known)[component]
        one_class = np.isnan(leads(rows.scores))
        # A lone label has less to show for it than many that agree, so it is judged by pairs of labels only.
        for these, alike in ((labels > 1, one_class), (labels == 1, labels[rows.nodes] == 2)):
            out[alone & these] = _unopposed(rows, alike, scores[alone & these].argmax(axis=1))
    at = np.flatnonzero(leads(scores) > 0)
    if not (len(at) and contested.any()):
        return out
    held, truth, scores = rows.scores[contested], rows.truth[contested], scores[at]
    some = slice(None, None, held.size // _MOST_CELLS + 1)
    temperature = _fit_softmax(held[some], truth[some])
    traits = _traits(held, _shares(held, temperature), degrees[rows.nodes[contested]])
    correction = _Correction(traits, held.argmax(axis=1), truth, held.shape[1])
    shares, best = _shares(scores, temperature), scores.argmax(axis=1)
    chance = correction.chance(_traits(scores, shares, degrees[at]), best)
    out[at] = _with_best(shares, np.isfinite(scores), best, chance)
    return out


def _unopposed(rows: HeldOut, alike: np.ndarray, best: np.ndarray) -> np.ndarray:
    """Where a component has labels of one class, that is right as often as it is for the rows ``alike``.

    Without those, all that is known is that it lies between the usual accuracy and a blind guess.
    """
    right, counts = rows.right, np.bincount(rows.truth, minlength=rows.scores.shape[1]) + 1
    usual = (right.sum() + 1) / (len(right) + 2)
    shares, blind = np.tile(counts / counts.sum(), (len(best), 1)), counts[best] / counts.sum()
    return _with_best(shares, shares > 0, best, (right[alike].sum() + usual + blind) / (alike.sum() + 2))


class _Correction:
    """The odds that the best class is right, as a shift of the softmax's own, which are the first trait."""

    def __init__(self, traits: np.ndarray, best: np.ndarray, truth: np.ndarray, classes: int) -> None:
        self._centre, self._classes = traits.mean(axis=0), classes
        self._spread = np.maximum(traits.std(axis=0), _LEAST_SPREAD)
        x, right = self._inputs(traits, best), best == truth

        def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
            z = traits[:, 0] + x @ theta
            value = (np.logaddexp(0, z) - right * z).sum() + theta @ theta / 2
            return value, x.T @ (expit(z) - right) + theta

        self._theta = minimize(loss, np.zeros(x.shape[1]), jac=True, method="L-BFGS-B").x
        fitted = expit(traits[:, 0] + x @ self._theta)
        self._doubt = np.linalg.inv((x.T * (fitted * (1 - fitted))) @ x + np.eye(x.shape[1]))

    def chance(self, traits: np.ndarray, best: np.ndarray) -> np.ndarray:
        """Drawn towards a half by the doubt that is left in the fit (MacKay's moderated output)."""
        x = self._inputs(traits, best)
        variance = np.einsum("ij,ij->i", x @ self._doubt, x)
        return expit((traits[:, 0] + x @ self._theta) / np.sqrt(1 + np.pi * variance / 8))

    def _inputs(self, traits: np.ndarray, best: np.ndarray) -> np.ndarray:
        """Each is scaled to the size of the shift that it may be expected to bring."""
        standard = ((traits - self._centre) / self._spread).clip(-_FAR, _FAR)
        hub = np.maximum(standard[:, -1] - 1.5, 0)  # more edges help, but a hub touches every class
        own = best[:, None] == np.arange(self._classes)
        return np.column_stack([np.full(len(best), _LEVEL), _TRAIT * standard, _HUB * hub, _CLASS * own])


def _shares(scores: np.ndarray, temperature: np.ndarray) -> np.ndarray:
    """The softmax of a × gap / lead^b, where a class's gap is to the best, and (log a, b) is given."""
    gaps = scores - scores.max(axis=1, keepdims=True)
    return softmax(gaps * (np.exp(temperature[0]) / leads(scores) ** temperature[1])[:, None], axis=1)


def _fit_softmax(scores: np.ndarray, truth: np.ndarray) -> np.ndarray:
    start, at = np.array([1.0, 0.5]), np.arange(len(truth))

    def loss(temperature: np.ndarray) -> float:
        own = _shares(scores, temperature)[at, truth]
        return ((temperature - start) ** 2).sum() / 2 - np.log(own + _STRAY / scores.shape[1]).sum()

    return minimize(loss, start, method="L-BFGS-B", bounds=[(-6, 6), (0, 0.99)]).x


def _traits(scores: np.ndarray, shares: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    top = shares.max(axis=1).clip(_SURE, 1 - _SURE)
    return np.column_stack([logit(top), top, np.log(leads(scores)), np.log(np.maximum(degrees, 1e-300))])


def _with_best(shares: np.ndarray, present: np.ndarray, best: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Give the best class this chance, and the others the rest, evened out until none is above the best."""
    at, rivals = np.arange(len(best)), present.sum(axis=1) - 1
    chance = chance.clip((1 + _SURE) / (rivals + 1), 1 - _SURE)
    rest = np.where(present, shares + 1e-300, 0)
    rest[at, best] = 0
    rest *= ((1 - chance) / rest.sum(axis=1))[:, None]
    even, second = (1 - chance) / rivals, rest.max(axis=1)
    ceiling = chance - _SURE * (chance - even)
    own = np.divide(ceiling - even, second - even, out=np.ones(len(at)), where=second > ceiling)[:, None]
    rest = np.where(present, own * rest + (1 - own) * even[:, None], 0)
    rest[at, best] = chance
    return rest
