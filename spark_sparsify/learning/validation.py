"""λ as a number, a grid or "cv", and its choice by cross-validation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spark_sparsify.checks import real_number
from spark_sparsify.errors import InputError, warn_of_accuracy
from spark_sparsify.progress import log, step

FOLDS = 5
Lam = float | Sequence[float] | np.ndarray | str | None
_GRID = 10.0 ** np.arange(-2, 3.1, 0.5)  # times the default


def folds(known: np.ndarray, count: int, seed: int, classes: np.ndarray | None = None) -> list[np.ndarray]:
    """Masks that part the known rows. Each class, if given, is dealt evenly among them."""
    rows = np.random.default_rng(seed % 2**64).permutation(np.flatnonzero(known))
    if classes is not None:
        rows = rows[np.argsort(classes[rows], kind="stable")]
    fold = np.full(len(known), -1)
    fold[rows] = np.arange(len(rows)) % count
    return [fold == number for number in range(min(count, len(rows)))]


def held_out_errors(
    known: np.ndarray,
    grid: np.ndarray,
    errors: Callable[[float, np.ndarray, np.ndarray], np.ndarray],
    seed: int,
    classes: np.ndarray | None = None,
) -> np.ndarray:
    """For each λ, the mean over held-out rows of ``errors(lam, train, test)``, a row each; NaN if none.

    ``known``, ``train`` and ``test`` are masks.
    """
    tests, means = folds(known, FOLDS, seed, classes), []
    for lam in grid:
        found = np.concatenate([errors(lam, known & ~test, test) for test in tests])
        means.append(found.mean(axis=0) if len(found) else np.full(found.shape[1:], np.nan))
    return np.array(means)


def best(errors: np.ndarray, slack: float = 0.0) -> int:
    """The place of the least error (of equal ones, the middle one), or the last within ``slack`` of it."""
    tied = np.flatnonzero(errors <= errors.min() * (1 + 1e-12 + slack))
    return int(tied[-1 if slack else len(tied) // 2])


def denoising_slack(known: np.ndarray) -> float:
    """One standard error of a mean of squares, as far as the known values are also the ones to be denoised.

    A held-out node is predicted from its neighbours alone, so its error hardly rises as λ goes to 0, though
    the fit then removes no noise. The largest λ that the errors cannot tell from the best is far better.
    """
    return float(known.mean() * np.sqrt(2 / max(known.sum(), 1)))


def checked_lam(lam: Lam) -> Lam:
    if lam is None or (isinstance(lam, str) and lam == "cv"):
        return lam
    if isinstance(lam, str):
        raise InputError(f'lam must be a number, a list of numbers or "cv", not {lam!r}')
    if np.ndim(lam) == 0:
        return real_number(lam, "lam", above=0)
    grid = np.unique([real_number(value, "each lam", above=0) for value in np.asarray(lam, object)])
    if len(grid) == 0:
        raise InputError("lam is an empty list; give at least one number")
    return grid if len(grid) > 1 else float(grid[0])


def choose_lam(
    lam: Lam,
    default: float,
    known: np.ndarray,
    errors: Callable[[float, np.ndarray, np.ndarray], np.ndarray],
    seed: int,
    classes: np.ndarray | None = None,
    names: Sequence[Any] = ("",),
    slack: float = 0.0,
) -> list[dict[str, Any]]:
    """For each name, which is a column of ``errors``: its ``lam`` and, after cross-validation, ``cv``."""
    if not isinstance(lam, (str, np.ndarray)):
        log.info("lam = %.6g", lam or default)
        return [{"lam": lam or float(default)} for _ in names]
    grid = default * _GRID if isinstance(lam, str) else lam
    if known.sum() < 2:
        raise InputError("cross-validation needs at least two known values; give lam as one number")
    with step(f"cross-validate {len(grid)} values of lam"):
        table = held_out_errors(known, grid, errors, seed, classes).reshape(len(grid), -1)
    if np.isnan(table).any():
        raise InputError("cross-validation needs two known nodes in one component; give lam as one number")
    choices = []
    for name, column in zip(names, table.T, strict=True):
        at, of = best(column, slack), f" for {name!r}" * (len(names) > 1)
        log.info("lam = %.6g%s, with a held-out error of %.4g", grid[at], of, column[at])
        if len(grid) > 2 and at in (0, len(grid) - 1) and np.sort(column)[1] > 1.01 * column[at]:
            warn_of_accuracy(
                f"the best lam{of}, {grid[at]:.3g}, is at the end of the grid; try a grid beyond it"
            )
        choices.append({"lam": float(grid[at]), "cv": dict(zip(grid.tolist(), column.tolist(), strict=True))})
    return choices
