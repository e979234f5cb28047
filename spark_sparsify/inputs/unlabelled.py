"""Labels that stand for "no label"."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spark_sparsify.errors import InputError, warn
from spark_sparsify.io.read.values import MISSING

_WORDS = "nan nil missing unknown unk undefined unlabelled unlabeled unassigned unclassified n.a. ? - -- ."
_USUAL = frozenset(word.casefold() for word in (*MISSING, *_WORDS.split(), "no label", "not available"))


class Marks:
    """The values of ``unlabelled=``. They match as text, so that -1, -1.0 and "-1" are one mark."""

    def __init__(self, given: Any) -> None:
        several = isinstance(given, list | tuple | set | frozenset | np.ndarray)
        values = list(given) if several else [] if given is None else [given]
        if not all(map(pd.api.types.is_scalar, values)):
            raise InputError(f"unlabelled must be a label or a list of labels, not {given!r}")
        self._texts = {_text(value) for value in values if not pd.isna(value)}
        self._vouched = given is not None and (not values or "null" in self._texts)  # for all other values

    def blanked(self, labels: pd.Series) -> pd.Series:
        """A column of Python objects, with None for the marks."""
        if not self._texts:
            return labels
        return pd.Series([None if self._is_mark(one) else one for one in labels], labels.index, object)

    def labelled(self, labels: pa.Array) -> np.ndarray:
        """The mask of rows that have a label."""
        missing = pc.is_null(labels, nan_is_null=True)
        if self._texts and not pa.types.is_null(labels.type):
            distinct = pc.unique(labels.drop_null())
            marks = distinct.filter(pa.array(map(self._is_mark, distinct.to_pylist()), pa.bool_()))
            missing = pc.or_(missing, pc.is_in(labels, value_set=marks))
        return ~missing.to_numpy(zero_copy_only=False)

    def warn_of_others(self, classes: list[Any], code: np.ndarray) -> None:
        """Warn of classes that look like marks."""
        if not self._vouched and (marks := likely_marks(classes)):
            suspects = [classes.index(mark) for mark in marks]
            warn(
                f"{np.isin(code, suspects).sum():,} of {(code >= 0).sum():,} labelled nodes have a label "
                f'among {marks}, and each of those is taken as a class. If they mean "no label", add them '
                f"to unlabelled= (--unlabelled {marks[0]!r}); if they are classes, pass unlabelled=[] "
                "(--unlabelled null)"
            )

    def _is_mark(self, label: Any) -> bool:
        return _text(label) in self._texts


def likely_marks(classes: list[Any]) -> list[Any]:
    """Those that look like marks: usual words, and negative numbers that stand apart."""
    texts = [_text(one) for one in classes]
    suspects = [at for at, text in enumerate(texts) if text.casefold() in _USUAL]
    negative = [at for at, text in enumerate(texts) if text[:1] == "-" and text[1:].isdecimal()]
    apart = len(negative) == 1 or all(re.fullmatch("-1|-99+", texts[at]) for at in negative)
    if apart and set(texts) != {"-1", "1"}:
        suspects += negative
    return [classes[at] for at in suspects]


def _text(value: Any) -> str:
    whole, point, zeros = str(value).strip().partition(".")
    return whole if whole.lstrip("-").isdecimal() and not zeros.strip("0") else whole + point + zeros
