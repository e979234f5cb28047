"""From typed code to LLVM's in fewer instructions: much of compiling is making and undoing them."""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

from spark_sparsify.jit import keys, wrapper

keys.note_source(__name__)


def _field(context: Any, builder: Any, kind: Any, array: Any, name: str) -> Any:
    """One field of an array. numba's way copies all of them to the stack first."""
    return builder.extract_value(array, context.data_model_manager[kind].get_field_position(name))


class _Lower(Lower):
    """Reads and writes one number of a C-contiguous array directly. All else is left to numba."""

    def lower_getitem(self, result: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if not self._is_one_number(value, index):
            return super().lower_getitem(result, expr, value, index, signature)
        kind = self.typeof(value.name).dtype
        number = self.context.unpack_value(self.builder, kind, self._address(value, index))
        return self.context.cast(self.builder, number, kind, result)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if not self._is_one_number(target, index):
            return super().lower_setitem(target, index, value, signature)
        kind, given = self.typeof(target.name).dtype, signature.args[2]
        number = self.context.cast(self.builder, self.loadvar(value.name), self.typeof(value.name), given)
        number = self.context.cast(self.builder, number, given, kind)
        return self.context.pack_value(self.builder, kind, number, self._address(target, index))

    def delvar(self, name: str) -> None:
        """A variable that holds no counted reference need not be cleared."""
        kind = self.typeof(name)
        counted = self.context.enable_nrt and self.context.data_model_manager[kind].contains_nrt_meminfo()
        if counted or name in self._singly_assigned_vars:
            super().delvar(name)

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        if self.context.enable_nrt or not wrapper.fits(self.fndesc):
            super().create_cpython_wrapper(release_gil)
        else:
            self.library.add_ir_module(wrapper.module_of(self.context, self.fndesc, self.env))

    def _is_one_number(self, array: Any, index: Any) -> bool:
        kind, at = self.typeof(array.name), self.typeof(index.name)
        places = list(at.types) if isinstance(at, types.UniTuple | types.Tuple) else [at]
        return (
            isinstance(kind, types.Array)
            and isinstance(kind.dtype, types.Number | types.Boolean)
            and (kind.layout, kind.aligned, kind.ndim) == ("C", True, len(places))
            and all(isinstance(place, types.Integer) for place in places)
            and not self.context.enable_boundscheck
        )

    def _address(self, array: Any, index: Any) -> Any:
        context, builder = self.context, self.builder
        kind, at = self.typeof(array.name), self.typeof(index.name)
        value, given = self.loadvar(array.name), self.loadvar(index.name)
        places = [(given, at)]
        if isinstance(at, types.UniTuple | types.Tuple):
            places = list(zip(cgutils.unpack_tuple(builder, given, len(at.types)), at.types, strict=True))
        shape, offset = _field(context, builder, kind, value, "shape"), None
        for axis, (place, of) in enumerate(places):
            place = context.cast(builder, place, of, types.intp if of.signed else types.uintp)
            length = builder.extract_value(shape, axis)
            if of.signed:  # a negative index counts from the end
                place = builder.select(cgutils.is_neg_int(builder, place), builder.add(place, length), place)
            offset = place if offset is None else builder.add(builder.mul(offset, length), place)
        return builder.gep(_field(context, builder, kind, value, "data"), [offset])


@register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(NativeLowering):
    _name = "spark_sparsify_lowering"

    @property
    def lowering_class(self) -> Any:
        return _Lower

    def run_pass(self, state: Any) -> bool:
        if _only_borrows(state):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
            state.library.counts_references = False
        return super().run_pass(state)


def _only_borrows(state: Any) -> bool:
    """Whether every array is an argument, which the caller keeps alive. No references need counting then."""

    def counted(kind: Any) -> bool:
        return state.targetctx.data_model_manager[kind].contains_nrt_meminfo()

    return not counted(state.return_type) and not any(
        counted(state.typemap[step.target.name]) and not isinstance(step.value, ir.Arg | ir.Var)
        for block in state.func_ir.blocks.values()
        for step in block.find_insts(ir.Assign)
    )
