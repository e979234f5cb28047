"""A kernel as Python sees it: for each set of argument types, load it from the cache or compile it."""

from __future__ import annotations

import gc
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

from numba import types
from numba.core import serialize, sigutils
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from spark_sparsify import progress
from spark_sparsify.jit import cache, keys
from spark_sparsify.jit.pipeline import Compiler

keys.note_source(__name__)


class Kernel(CPUDispatcher):
    overloads: Any

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"nopython": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=Compiler)

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__

    @cached_property
    def _inner(self) -> _Inner:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _Inner(self.py_func, targetoptions=options, pipeline_class=Compiler)

    @property
    def _numba_type_(self) -> Any:
        """What another kernel calls in place of this one."""
        return types.Dispatcher(self._inner)

    def compile(self, signature: Any) -> Any:
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        with global_compiler_lock:
            if arguments in self.overloads:
                return self.overloads[arguments].entry_point
            name = keys.entry_name(self, arguments)
            if name is None:
                return super().compile(signature)
            if not self._load(name):
                with cache.turn_to_compile(name):
                    if not self._load(name):
                        with progress.compiling(), _collector_paused():
                            super().compile(signature)
                        self._save(name, self.overloads[arguments])
            return self.overloads[arguments].entry_point

    def _load(self, name: str) -> bool:
        """Unlike numba's own cache, this does not import the compiler's tables, which takes a second."""
        if (entry := cache.read(name)) is None:
            return False
        with suppress(Exception):  # a numba whose private parts have changed
            rtsys.initialize(self.targetctx)
            self.add_overload(CompileResult._rebuild(self.targetctx, *pickle.loads(entry)))
            return True
        return False

    def _save(self, name: str, result: Any) -> None:
        with suppress(Exception):  # likewise
            if not result.library.has_dynamic_globals:  # addresses that hold only in this process
                cache.write(name, serialize.dumps(result._replace(type_annotation="")._reduce()))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes so many small objects that Python would search the whole heap again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _Inner(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile it again for each constant that it is called with."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def add_overload(self, result: Any) -> None:
        """With no machine code it has no entry point, by which numba would know it."""
        result = result._replace(entry_point=object())
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result
