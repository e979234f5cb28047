"""The function through which Python calls a kernel that only borrows its arrays.

The dispatcher has checked the types and there is nothing to release, so it is far shorter than numba's.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.callwrapper import PyCallWrapper

from spark_sparsify.jit import keys

keys.note_source(__name__)


def fits(description: Any) -> bool:
    plain = types.Array | types.Number | types.Boolean
    return not isinstance(description.restype, types.Optional) and all(
        isinstance(kind, plain) or _is_tag(kind) for kind in description.argtypes
    )


def _is_tag(kind: Any) -> bool:
    """A tuple of empty tuples, whose type says all."""
    return isinstance(kind, types.UniTuple | types.Tuple) and all(map(_is_tag, kind.types))


def module_of(context: Any, description: Any, environment: Any) -> Any:
    module = context.create_module("wrapper")
    kind = context.call_conv.get_function_type(description.restype, description.argtypes)
    kernel = ir.Function(module, kind, description.llvm_func_name)
    _Wrapper(context, module, kernel, description, environment, None, True).build()
    return module


class _Wrapper(PyCallWrapper):
    def build_wrapper(self, api: Any, builder: Any, closure: Any, args: Any, kws: Any) -> None:
        context, kinds, returned = self.context, self.fndesc.argtypes, self.fndesc.restype
        environment, values, failed = self.get_env(api, builder), [], cgutils.false_bit
        for place, kind in enumerate(kinds):
            if _is_tag(kind):
                values.append(context.get_constant_undef(kind))
            elif isinstance(kind, types.Array):
                array = builder.alloca(context.get_value_type(kind))
                code = api.numba_array_adaptor(
                    api.tuple_getitem(args, place), builder.bitcast(array, api.voidptr)
                )
                values.append(builder.load(array))
                failed = builder.or_(failed, cgutils.is_not_null(builder, code))
            else:
                number = api.to_native_value(kind, api.tuple_getitem(args, place))
                values.append(number.value)
                failed = builder.or_(failed, number.is_error)
        with cgutils.if_unlikely(builder, failed):
            builder.ret(api.get_null_object())
        thread = api.save_thread()
        status, result = context.call_conv.call_function(
            builder, self.func, returned, kinds, values, attrs=("noinline",)
        )
        api.restore_thread(thread)
        with builder.if_then(status.is_ok, likely=True):
            builder.ret(
                api.make_none()
                if returned == types.none
                else api.from_native_return(returned, result, environment)
            )
        context.call_conv.raise_error(builder, api, status)
        builder.ret(api.get_null_object())
