"""How a function that only compiled code calls is built: once, as a part of the one that Python calls.

By itself numba optimises each function and generates its machine code, and does both again in every caller.
Only the last round is of use, and the others take a third of the time.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_WIDEST_VECTORS = '"prefer-vector-width"="512"'
"""LLVM would stop at 256 bits, even on a CPU that has more."""


class _Distinct(ir.MDValue):  # type: ignore[misc]
    """Metadata that stands for itself, however like another it is."""

    def __init__(self, module: Any, *operands: Any) -> None:
        super().__init__(module, operands, str(len(module.metadata)))

    def descr(self, text: list[str]) -> None:
        text.append("distinct ")
        super().descr(text)


def _hint_loops(function: Any) -> None:
    """LLVM tunes a loop for thousands of turns, which costs more than it gains at a few dozen.

    In a `vectorised` function, known by its flags, it need not test whether a loop's arrays overlap either.
    """
    module, code = function.module, [step for block in function.blocks for step in block.instructions]
    hints = [["llvm.loop.interleave.count", ir.IntType(32)(1)], ["llvm.loop.unroll.runtime.disable"]]
    if any("reassoc" in step.flags for step in code):
        hints.append(["llvm.loop.parallel_accesses", accesses := _Distinct(module)])
        for step in code:
            if step.opname in ("load", "store"):
                step.set_metadata("llvm.access.group", accesses)
    nodes, passed = [module.add_metadata(hint) for hint in hints], set()
    for block in function.blocks:
        passed.add(id(block))
        if block.terminator is not None and any(id(target) in passed for target in block.terminator.operands):
            loop = _Distinct(module)
            loop.operands = (loop, *nodes)
            block.terminator.set_metadata("llvm.loop", loop)


class _ForLinking(JITCodeLibrary):
    """Two of these steps are private to numba. If it renames them they are done, which only takes longer."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                set.add(function.attributes, _WIDEST_VECTORS)
                _hint_loops(function)
        super().add_ir_module(module)  # type: ignore[no-untyped-call]

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        """With no machine code there is no place for a Python environment, and none is needed."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class LinkOnly(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = _ForLinking(target.codegen(), "inner")  # type: ignore[no-untyped-call]
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)  # type: ignore[no-untyped-call]
