"""``min``, ``max`` and new arrays, written straight into the kernel that calls them.

numba's own are Python functions, which it compiles anew for each type, at up to half a second each.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from spark_sparsify.jit import intrinsic


def _extreme(typing: Any, a: Any, b: Any, beats: Any) -> Any:
    kind = typing.unify_types(types.unliteral(a), types.unliteral(b))

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        compare = context.get_function(beats, types.boolean(kind, kind))
        return builder.select(compare(builder, (args[1], args[0])), args[1], args[0])

    return (kind(kind, kind), build) if isinstance(kind, types.Number | types.Boolean) else None


@intrinsic
def _min(typing: Any, a: Any, b: Any) -> Any:
    return _extreme(typing, a, b, operator.lt)


@intrinsic
def _max(typing: Any, a: Any, b: Any) -> Any:
    return _extreme(typing, a, b, operator.gt)


def _new(shape: Any, dtype: Any, *, fill: Any = None, zeroed: bool = False) -> Any:
    """The signature and the code of a call with a shape, then perhaps a value to fill in, then a dtype."""
    dimensions = len(shape) if isinstance(shape, types.UniTuple | types.Tuple) else 1
    kind = types.Array(types.float64 if dtype is None else dtype.dtype, dimensions, "C")

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = [(args[0], shape)]
        if isinstance(shape, types.UniTuple | types.Tuple):
            given = list(zip(cgutils.unpack_tuple(builder, args[0]), shape.types, strict=True))
        lengths = [context.cast(builder, length, of, types.intp) for length, of in given]
        item = size = context.get_constant(
            types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype))
        )
        strides: list[Any] = []
        for length in reversed(lengths):
            strides.insert(0, size)
            product = builder.umul_with_overflow(size, length)
            size = builder.extract_value(product, 0)
            wrong = builder.or_(builder.extract_value(product, 1), cgutils.is_neg_int(builder, size))
            with cgutils.if_unlikely(builder, wrong):
                context.call_conv.return_user_exc(builder, ValueError, ("negative or too large a shape",))
        memory = context.nrt.meminfo_alloc_aligned(builder, size, 32)
        start = context.nrt.meminfo_data(builder, memory)
        array = context.make_array(kind)(context, builder)
        data = builder.bitcast(start, array.data.type)
        populate_array(array, data=data, shape=lengths, strides=strides, itemsize=item, meminfo=memory)
        if zeroed:
            cgutils.memset(builder, start, size, 0)
        if fill is not None:
            value = context.cast(builder, args[1], fill, kind.dtype)
            with cgutils.for_range(builder, array.nitems) as loop:
                context.pack_value(builder, kind.dtype, value, builder.gep(data, [loop.index]))
        return array._getvalue()

    return kind(*(given for given in (shape, fill, dtype) if given is not None)), build


@intrinsic
def _empty(typing: Any, shape: Any) -> Any:
    return _new(shape, None)


@intrinsic
def _empty_of(typing: Any, shape: Any, dtype: Any) -> Any:
    return _new(shape, dtype)


@intrinsic
def _zeros(typing: Any, shape: Any) -> Any:
    return _new(shape, None, zeroed=True)


@intrinsic
def _zeros_of(typing: Any, shape: Any, dtype: Any) -> Any:
    return _new(shape, dtype, zeroed=True)


@intrinsic
def _full_of(typing: Any, shape: Any, value: Any, dtype: Any) -> Any:
    return _new(shape, dtype, fill=value)


# By the function that a kernel calls, and its number of arguments.
REPLACEMENTS: dict[tuple[Any, int], Any] = {
    (min, 2): _min,
    (max, 2): _max,
    (np.empty, 1): _empty,
    (np.empty, 2): _empty_of,
    (np.zeros, 1): _zeros,
    (np.zeros, 2): _zeros_of,
    (np.full, 3): _full_of,
}
