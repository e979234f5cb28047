"""Choose among classifiers by their held-out rows, and say how accurate the choice is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from spark_sparsify.learning.classifiers import Classifier, default_lam
from spark_sparsify.learning.held_out import HeldOut, leads

# Each method with its λ, in defaults. The first was made for few labels, which is just where held-out labels
# tell little. So another must beat it by ``_CAUTION`` standard errors of their difference.
_CANDIDATES = (
    ("poisson", None),
    ("stable_hfs", 1),
    ("stable_hfs", 30),
    ("ltr", 1),
    ("ltr", 8),
    ("spreading", 0.1),
    ("spreading", 1),
    ("spreading", 6),
    ("hard_hfs", None),
)
_CAUTION = 0.5


def candidates(labels: int, mean_degree: float, costs: tuple[float, float]) -> list[Classifier]:
    found = []
    for method, times in _CANDIDATES:
        lam = default_lam(method, labels, mean_degree)
        found.append(Classifier(method, lam and times and float(lam * times), costs))
    return found


@dataclass(frozen=True)
class Accuracy:
    accuracy: float
    standard_error: float
    baseline: float  # of always guessing the commonest class
    held_out: int

    @property
    def beats_guessing(self) -> bool:
        return self.accuracy - self.standard_error > self.baseline

    def __str__(self) -> str:
        return (
            f"held-out accuracy {self.accuracy:.3f} ± {self.standard_error:.3f} on {self.held_out:,} labels; "
            f"always guessing the commonest class gets {self.baseline:.3f}"
        )


def choose(found: dict[Classifier, HeldOut]) -> tuple[Classifier, Accuracy]:
    """The best classifier, and the accuracy of choosing in this way.

    The winner's own rows would flatter it, as it won by them. So each fold is graded for the classifier that
    the other folds choose.
    """
    rows = next(iter(found.values()))
    credits = np.array([_credit(one) for one in found.values()])
    right = np.array([one.right for one in found.values()])
    graded = np.empty(len(rows.truth))
    for fold in np.unique(rows.fold):
        hidden = rows.fold == fold
        graded[hidden] = right[_best(credits[:, ~hidden]), hidden]
    count = len(graded)
    share = (graded.sum() + 1) / (count + 2)  # so that a few labels, all right, claim no certainty
    error, baseline = np.sqrt(share * (1 - share) / count), np.bincount(rows.truth).max() / count
    return list(found)[_best(credits)], Accuracy(float(graded.mean()), float(error), float(baseline), count)


def _credit(rows: HeldOut) -> np.ndarray:
    """1 for a right answer and 0 for a wrong one, but in between for a close call, which is mostly luck.

    The more labels there are, the closer the call must be. Labels cannot show that scores fade where there
    are none, so the credit is only for the share of the graph that the classifier reaches.
    """
    at, others = np.arange(len(rows.truth)), rows.scores.copy()
    others[at, rows.truth] = -np.inf
    lead = leads(rows.scores)
    contested = lead > 0
    margin = rows.scores[at, rows.truth][contested] - others.max(axis=1)[contested]
    credit = rows.right.astype(float)
    credit[contested] = expit(margin / np.sqrt(np.minimum(lead[contested], 1)) * np.sqrt(len(at)) / 2)
    return credit * rows.reach


def _best(credits: np.ndarray) -> int:
    if credits.shape[1] == 0:
        return 0
    gains = credits - credits[0]
    return int(np.argmax(gains.mean(axis=1) - _CAUTION * gains.std(axis=1) / np.sqrt(gains.shape[1])))
