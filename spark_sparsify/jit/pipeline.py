"""numba's compiler, less the work that makes no kernel faster.

Left alone, numba spends more time on the code around a kernel than on the kernel: it optimises the wrapper
that unpacks Python's arguments, and makes machine code for each inner function before inlining it.
"""

from __future__ import annotations

from typing import Any, ClassVar

import numba
from llvmlite import binding
from numba.core import compiler, ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions, get_definition, guard
from numba.core.typed_passes import NativeLowering, NopythonTypeInference
from numba.core.untyped_passes import IRProcessing

from spark_sparsify.jit import keys
from spark_sparsify.jit.lowering import Lowering
from spark_sparsify.jit.primitives import REPLACEMENTS
from spark_sparsify.progress import log

keys.note_source(__name__)

# A later numba might run the short way without an error and still make wrong code. Raise this with the pin.
NEWEST_TESTED = (0, 68)
# They serve what no kernel has: with blocks, inner functions, array expressions and unrolled literals.
_IDLE_PASSES = (
    "WithLifting",
    "InlineClosureLikes",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "DeadBranchPrune",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "NopythonRewrites",
)


@register_pass(mutates_CFG=False, analysis_only=False)
class _UsePrimitives(FunctionPass):
    _name = "spark_sparsify_primitives"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        for block in code.blocks.values():
            for call in block.find_exprs("call"):
                if call.kws or call.vararg:
                    continue
                name = guard(get_definition, code, call.func)
                if (better := REPLACEMENTS.get((_value_of(code, name), len(call.args)))) is not None:
                    call.func = block.scope.redefine("$primitive", call.loc)
                    block.prepend(ir.Assign(ir.Global("primitive", better, call.loc), call.func, call.loc))
        code._definitions = build_definitions(code.blocks)
        return True


def _value_of(code: Any, name: Any) -> Any:
    """What a global, or an attribute of one, stands for."""
    if isinstance(name, ir.Expr) and name.op == "getattr":
        return getattr(_value_of(code, guard(get_definition, code, name.value)), name.attr, None)
    return name.value if isinstance(name, ir.Global) else None


@register_pass(mutates_CFG=True, analysis_only=False)
class _Typing(NopythonTypeInference):
    _name = "spark_sparsify_typing"

    def run_pass(self, state: Any) -> bool:
        usual, state.typingctx = state.typingctx, _Remembering(state.typingctx)
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = usual


class _Remembering:
    """A typing context that works out the type of a call, such as int64 + int64, once for all kernels."""

    _signatures: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        call = (function, tuple(args), tuple(dict(kws).items()))
        if self._signatures.get(call) is None:
            self._signatures[call] = self._context.resolve_function_type(function, args, kws)
        return self._signatures[call]


class _OuterLibrary(JITCodeLibrary):
    """The code of a kernel that Python calls."""

    counts_references = True

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":  # it runs once a call, and mostly calls into Python
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(module)

    def serialize_using_object_code(self) -> Any:
        """numba adds LLVM's code, for inlining. That doubles the size, and loading needs only the names."""
        names = (function.name for function in self.get_defined_functions())
        stubs = "\n".join(f'define void @"{name}"() {{ ret void }}' for name in names)
        self._shared_module = binding.parse_assembly(stubs)
        return super().serialize_using_object_code()

    def _optimize_functions(self, module: Any) -> None:
        """The whole module is optimised later. This first pass only lets numba drop counts of references."""
        module.data_layout = self._codegen._data_layout
        if self.counts_references and module.name != "wrapper":
            super()._optimize_functions(_Definitions(module))


class _Definitions:
    """A module without its declarations, for each of which numba would set up an optimiser."""

    def __init__(self, module: Any) -> None:
        vars(self).update(_module=module, functions=[f for f in module.functions if not f.is_declaration])

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._module, name, value)


class _InnerLibrary(_OuterLibrary):
    """The code of a kernel that another calls. It is optimised, and made machine code, with its caller."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Compiler(compiler.CompilerBase):
    def compile_extra(self, function: Any) -> Any:
        """What the short way cannot compile goes numba's own way, which also words any error."""
        state = self.state
        usual = (state.typingctx, state.targetctx, None, state.args, state.return_type, state.flags.copy())
        if numba.version_info.short <= NEWEST_TESTED:
            try:
                return super().compile_extra(function)
            except Exception as error:
                log.debug("%s is compiled the slow way: %s", function.__qualname__, error)
        return compiler.Compiler(*usual, state.locals).compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        state = self.state
        library = _InnerLibrary if state.flags.no_cpython_wrapper else _OuterLibrary
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.flags.no_compile = state.flags.no_cpython_wrapper
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        passes.add_pass_after(_UsePrimitives, IRProcessing)
        passes.passes = [
            ({NativeLowering: Lowering, NopythonTypeInference: _Typing}.get(step, step), words)
            for step, words in passes.passes
            if step.__name__ not in _IDLE_PASSES
        ]
        passes.finalize()
        return [passes]
