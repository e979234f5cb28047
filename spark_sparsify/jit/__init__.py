"""Kernels: functions that numba compiles when they are first called, and that are then cached."""

from __future__ import annotations

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """A single-threaded kernel. Without ``fastmath`` it gives the same bits on every processor.

    Assigning an array to a slice, array expressions and most NumPy functions each take numba up to
    seconds to compile. Write the loop, or leave that part to the caller.
    """
    return cast(Function, _dispatcher()(function, {"nogil": True, "error_model": "numpy"}))


@functools.cache
def _dispatcher() -> Any:
    import numba

    settings: Any = numba.config
    if not settings.DISABLE_JIT:
        with suppress(Exception):  # a numba whose private parts have changed still compiles, if slowly
            from spark_sparsify.jit.dispatch import Kernel

            return Kernel
    return lambda function, options: numba.njit(**options)(function)


def intrinsic(function: Callable[..., Any]) -> Any:
    """numba's decorator. The kernels that call the result are cached by the source of its whole module."""
    from numba import extending

    from spark_sparsify.jit import keys

    keys.note_source(function.__module__)
    return extending.intrinsic(function)
