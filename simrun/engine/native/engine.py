"""The default engine: the step, compiled by LLVM for this processor."""

import ctypes
import math
import threading
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from simrun.engine.layout import VECTOR, Layout
from simrun.engine.memory import Memory, aligned
from simrun.engine.native.llvm_kernel import kernel_text
from simrun.engine.native.plan import NativePlan
from simrun.engine.native.team import Team
from simrun.engine.numpy_engine import Advance

_KERNEL = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 3)
_HELPER = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_int64)
# Optimising an operation takes about as long as it saves in so many passes through it.
_PASSES_WORTH_OPTIMISING, _DOUBLES_AT_ONCE = 50_000, 4
_COMPILING = threading.Lock()


@cache
def unavailable() -> str | None:
    """Why LLVM cannot be used here, or None if it can."""
    try:
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        llvm.check_jit_execution()
    except (ImportError, OSError, RuntimeError) as error:
        return str(error).splitlines()[0]
    return None


@lru_cache(maxsize=16)
def compiled(text: str, is_optimised: bool) -> tuple[Any, Any]:
    """The kernel, and the object that owns its machine code. Optimised or not, it gives the same bits."""
    import llvmlite.binding as llvm

    with _COMPILING:
        target = llvm.Target.from_triple(llvm.get_process_triple())
        features = llvm.get_host_cpu_features().flatten()
        machine = target.create_target_machine(
            cpu=llvm.get_host_cpu_name(), features=features, opt=2 * is_optimised, jit=True
        )
        module = llvm.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        # The graph is already shared and folded, so these few passes give what -O2 would, in a fraction of its time.
        passes = llvm.create_new_module_pass_manager()
        if is_optimised:
            passes.add_always_inliner_pass()
            passes.add_sroa_pass()
            passes.add_simplify_cfg_pass()
            passes.add_instruction_combine_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2)))
        engine = llvm.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        return _KERNEL(engine.get_function_address("kernel")), engine


class NativeEngine:
    longest_chunk = 1 << 30

    def __init__(self, layout: Layout, threads: int = 1, steps: float = math.inf) -> None:
        """`steps` is how many it will take in all."""
        self.layout, self._plan = layout, NativePlan(layout, threads)
        vectors = sum(
            layout.padded(node.width) * layout.lanes / _DOUBLES_AT_ONCE if node.width * layout.lanes > 1 else 1
            for node in layout.nodes
        )
        self._is_optimised = steps * vectors > _PASSES_WORTH_OPTIMISING * len(layout.nodes)
        self._kernels: dict[int, tuple[Any, Any]] = {}

    def bind(self, memory: Memory, chunk: int) -> Advance:
        if chunk not in self._kernels:
            self._kernels[chunk] = compiled(kernel_text(self.layout, self._plan, chunk), self._is_optimised)
        kernel, machine_code = self._kernels[chunk]
        buffers = [
            *(buffer.values for buffer in memory.streams),
            *(aligned((chunk,), VECTOR) for _ in self._plan.ahead),
        ]
        streams = np.array([buffer.ctypes.data for buffer in buffers], dtype=np.uint64)
        records = np.array([(r.rows.ctypes.data, r.every, len(r.rows)) for r in memory.recordings], dtype=np.uint64)
        pointers = [array.ctypes.data_as(ctypes.c_void_p) for array in (memory.values, streams, records)]

        def advance(tick: int, row: int, count: int, kept_alive: object = buffers) -> None:
            kernel(*pointers, None, tick, row, count)

        if not self._plan.stages:
            return advance
        team = Team(max(stage.parts for stage in self._plan.stages))
        mailboxes = team.mailboxes.ctypes.data_as(ctypes.c_void_p)
        helper = partial(_HELPER(machine_code.get_function_address("helper")), *pointers[:2], mailboxes)

        def advance_as_team(tick: int, row: int, count: int, kept_alive: object = buffers) -> None:
            team.run(partial(kernel, *pointers, mailboxes, tick, row, count), helper, count)

        return advance_as_team
