"""The compiler's options. They are given for one function at a time, and never set for the process."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, cast

import jax
from jax.stages import Compiled, CompilerOptions, Lowered

from ...base.machine import cores

Options = Mapping[str, bool | int | str]
Aim = Literal["quickest start", "quick start", "large data", "replicates"]
_lacking: set[str] = set()  # options that this version of JAX has refused


def options_for(aim: Aim, platform: str) -> Options:
    """Only a quick start gives up any optimisation, and only on a CPU."""
    if platform == "gpu":
        # Matrix products go to cuBLAS. For an H100, XLA's own generator of them fails on a batch of dense panels.
        return {"xla_gpu_enable_triton_gemm": False}
    if platform != "cpu" or aim == "large data":
        return {}
    # One part of the program for each core. More would compile no sooner, and take longer to load from the disk.
    parts: Options = {"xla_cpu_parallel_codegen_split_count": min(cores(), 8)}
    if aim == "replicates":
        # Each core has a chunk of its own. So no step is split among threads, and the steps are put in the order that
        # needs the least memory, which keeps a chunk in the cache.
        return {
            **parts,
            "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
            "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
            "xla_cpu_prefer_vector_width": 512,  # where the processor has such registers; XLA would use half of each
        }
    quick: Options = {**parts, "xla_cpu_use_fusion_emitters": False}  # the older and quicker code generator
    if aim == "quick start":
        return quick
    # Without LLVM's optimisation the code compiles in two thirds of that time, and runs at half the speed.
    return {**quick, "xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}


def compile_with(lowered: Lowered, options: Options) -> Compiled:
    """Compile, leaving out any option that this version of JAX lacks."""
    while True:
        known = {name: value for name, value in options.items() if name not in _lacking}
        try:
            return lowered.compile(cast(CompilerOptions, known) or None)
        except jax.errors.JaxRuntimeError as error:
            if not (refused := [name for name in known if name in str(error)]):
                raise
            _lacking.update(refused)
