"""Gather the distinct ids of many rows."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_sparsify.graph.nodes import keys_of, read_only
from spark_sparsify.jit import kernel

_MARKED = 1 << 26  # integers from 0 to here get a bit each, which is several times faster than hashing
_LOOSE = 1 << 21


class DistinctIds:
    """Ids of one type."""

    def __init__(self) -> None:
        self._parts: list[pa.Array] = []
        self._marks: np.ndarray | None = None

    def add(self, ids: pa.Array) -> None:
        if pa.types.is_integer(ids.type) and len(ids):
            keys = keys_of(ids)
            if keys.min() >= 0 and keys.max() < _MARKED:
                self._marks = np.zeros(_MARKED // 8, np.uint8) if self._marks is None else self._marks
                _mark(read_only(keys), self._marks)
                ids = ids[:0]
        self._parts.append(pc.unique(ids))
        if len(self) > 3 * len(self._parts[0]) + _LOOSE:
            self._parts = [pc.unique(pa.chunked_array(self._parts))]

    def __len__(self) -> int:
        """The ids held one by one. Some may be repeats."""
        return sum(map(len, self._parts))

    def pop(self) -> list[pa.Array]:
        """Each id so far once, in one array, or in none if nothing was added. Forgets them."""
        parts, marks, self._parts, self._marks = self._parts, self._marks, [], None
        if marks is not None:
            used = np.flatnonzero(marks != 0)  # NumPy scans booleans much faster
            byte, bit = np.nonzero(np.unpackbits(marks[used, None], axis=1, bitorder="little"))
            marked = pa.array(8 * used[byte] + bit).cast(parts[0].type)
            if not any(map(len, parts)):
                return [marked]
            parts.append(marked)
        return [pc.unique(pa.chunked_array(parts))] if parts else []


@kernel
def _mark(keys: np.ndarray, marks: np.ndarray) -> None:
    for key in keys:
        at, bit = np.uint64(key >> 3), np.uint8(1 << (key & 7))
        if not marks[at] & bit:
            marks[at] |= bit
