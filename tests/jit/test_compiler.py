"""Kernels give what NumPy and Python give for the same source."""

import logging
import pickle

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_sparsify.graph.hashing import pair_bits
from spark_sparsify.jit import kernel, pipeline


@kernel
def _clamped(x, low, high):
    return min(max(x, low), high)


@kernel
def _move(table, row, column, flags, out):
    out[column] = _clamped(table[row, column], -1, 2.5)
    table[row, column] += 1
    flags[row] = not flags[row]
    return table[row, column] > 0


@kernel
def _allocated(rows, columns):
    marks = np.empty(rows, np.bool_)
    for row in range(rows):
        marks[row] = row % 2
    return np.zeros((rows, columns)), np.full((columns, rows), -1.5, np.float32), marks


@pytest.fixture(autouse=True)
def the_short_way(caplog, request):
    with caplog.at_level(logging.DEBUG, "spark_sparsify"):
        yield
    slow = [record for record in caplog.get_records("call") if "slow way" in record.message]
    assert not slow or "comprehension" in request.node.name


@given(st.integers(-3, 2), st.integers(-4, 3), st.floats(width=32))
def test_indexing_and_extremes(row, column, value):
    def outcome(function):
        arrays = np.full((3, 4), value), np.zeros(3, bool), np.zeros(4, np.float32)
        return function(arrays[0], row, column, *arrays[1:]), *arrays

    found = outcome(_move)
    np.testing.assert_equal(found, outcome(_move.py_func))
    np.testing.assert_equal(found[3][column], min(max(value, -1), 2.5))


@given(st.integers(0, 5), st.integers(0, 5))
def test_new_arrays(rows, columns):
    for found, wanted in zip(_allocated(rows, columns), _allocated.py_func(rows, columns), strict=True):
        np.testing.assert_array_equal(found, wanted)
        assert (found.dtype, found.flags.c_contiguous) == (wanted.dtype, True)


@pytest.mark.parametrize("shape", [(-1, 2), (4, 2**61)])
def test_an_impossible_shape_is_an_error(shape):
    with pytest.raises(ValueError, match="negative or too large"):
        _allocated(*shape)


def test_a_comprehension_goes_numbas_own_way():
    @kernel
    def smallest(n):
        return min([_clamped(k, 2, 4) for k in range(n)])

    assert smallest(3) == 2


def test_a_kernel_is_pickled_by_its_name():
    assert pickle.loads(pickle.dumps(pair_bits)) is pair_bits


def test_a_newer_numba_goes_its_own_way(monkeypatch, tmp_path):
    assert numba.version_info.short <= pipeline.NEWEST_TESTED
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(pipeline, "NEWEST_TESTED", (0, 1))
    monkeypatch.delattr(pipeline.Compiler, "define_pipelines")  # the short way would now log its failure

    @kernel
    def limited(values):
        return _clamped(values[0], np.int16(1), np.int16(3))

    assert limited(np.array([7], np.int16)) == 3
    assert limited.stats.cache_misses
