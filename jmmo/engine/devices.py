"""The hardware: how to compile for it, and how much fits on it."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jmmo.engine.task import Task

_T = TypeVar("_T")

_UNWANTED_PASSES = (
    "tree_reduction_rewriter",  # splits reductions, which then do not fuse and run 10 times slower
    "cpu-parallel-task-assigner",  # spreads kernels over the cores, where we spread whole runs
    "while-loop-invariant-code-motion",  # makes kernels of cheap values that would have fused
)
_BARRIER_PASSES = (
    "cse_barrier_expander",  # drops the barriers that keep per-row work out of pairwise loops
    "small-while-loop-hoisting",  # fails on a barrier that is left in
)
# Each option is dropped where the installed XLA does not know it.
_COMMON_OPTIONS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",  # library calls cost more than our small kernels
    "xla_cpu_prefer_vector_width": 512,
    # Shared buffers chain the kernels. With over eight ready at once, a run would change threads.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
_HOT_OPTIONS = {
    "xla_disable_hlo_passes": ",".join(_UNWANTED_PASSES + _BARRIER_PASSES),
    "xla_cpu_copy_insertion_use_region_analysis": True,  # or a branch copies the state it updates
}
_QUICK_OPTIONS = {
    "xla_disable_hlo_passes": ",".join(_UNWANTED_PASSES),
    "xla_cpu_use_fusion_emitters": False,  # the older ones compile in half the time, to slower code
    "xla_cpu_parallel_codegen_split_count": 2,  # each further part has a cost of its own
    "xla_backend_optimization_level": 2,  # as fast here; a hot loop would lose up to a fifth
}


@functools.cache
def _cpu_options(quick: bool) -> dict[str, Any]:
    probe = jax.jit(lambda x: x).trace(0).lower(lowering_platforms=("cpu",))

    def accepted(options: dict[str, Any]) -> bool:
        try:
            probe.compile(options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    wanted = _COMMON_OPTIONS | (_QUICK_OPTIONS if quick else _HOT_OPTIONS)
    if accepted(wanted):
        return wanted
    return {name: value for name, value in wanted.items() if accepted({name: value})}


def local_devices() -> list[Any]:
    """The devices to run on: the one that `jax.default_device` names, or else all local ones."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def on_cpu() -> bool:
    """Whether runs go to a CPU."""
    return local_devices()[0].platform == "cpu"


def compiled(fn: Callable[..., Any], *static: str, hot: bool = False) -> Any:
    """`jax.jit(fn)`, tuned for the platform: for speed if `hot`, else for a quick compilation.

    The result cannot be called under another transformation.
    """
    return _jit(fn, static, hot, on_cpu())


@functools.cache
def _jit(fn: Callable[..., Any], static: tuple[str, ...], hot: bool, cpu: bool) -> Any:
    options = _cpu_options(quick=not hot) if cpu else None
    return jax.jit(fn, static_argnames=static, compiler_options=options)


def in_this_context(fn: Callable[..., _T]) -> Callable[..., _T]:
    """`fn` for another thread, under this one's precision and device, which are per thread."""
    config: Any = jax.config
    x64, device = config.jax_enable_x64, config.jax_default_device

    def call(*args: Any) -> _T:
        with jax.enable_x64(x64), jax.default_device(device):
            return fn(*args)

    return call


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _host_memory() -> int:
    import psutil

    limit = Path("/sys/fs/cgroup/memory.max")  # a container or a Slurm job may have less
    text = limit.read_text().strip() if limit.exists() else ""
    return min(psutil.virtual_memory().total, int(text) if text.isdigit() else 2**63)


def device_memory() -> int:
    """The bytes that one device offers."""
    devices = local_devices()
    if on_cpu():
        return _host_memory() // len(devices)
    return (devices[0].memory_stats() or {}).get("bytes_limit", _host_memory())


def runs_that_fit(task: Task, runs: int, snapshots: int = 1) -> int:
    """How many runs one device can hold. Refuses if that is none, or if the results overflow."""
    algorithm, itemsize = task.algorithm, jnp.result_type(float).itemsize
    numbers = algorithm.memory(task.n_var, task.n_obj) + len(task.initial) ** 2 // 8
    needed, room = numbers * itemsize, 0.8 * device_memory()
    if needed > room:
        raise MemoryError(
            f"one run of {algorithm.name} with pop_size={algorithm.pop_size} and {task.n_var} "
            f"variables needs about {needed / 1e9:,.1f} GB of memory, but {room / 1e9:,.1f} GB are "
            "available; lower pop_size"
        )
    stored = runs * snapshots * (algorithm.pop_size * (task.n_var + task.n_obj) * itemsize + 2000)
    if stored > (host := 0.8 * _host_memory()):
        raise MemoryError(
            f"the results of {runs} runs need about {stored / 1e9:,.1f} GB of memory, but "
            f"{host / 1e9:,.1f} GB are available; lower runs, history or pop_size"
        )
    return int(room // needed)
