"""The hardware: where runs go, and how to compile for it."""

import contextlib
import functools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import jax
import jax.experimental
import numpy as np

from jmmo.engine.xla import machine
from jmmo.kernels import forms

_USABLE = 0.8  # of a device's memory

_UNWANTED_PASSES = (
    "tree_reduction_rewriter",  # splits reductions, which then do not fuse and run 10 times slower
    "cpu-parallel-task-assigner",  # spreads kernels over the cores, where we spread whole runs
    "while-loop-invariant-code-motion",  # makes kernels of cheap values that would have fused
    "cse_barrier_expander",  # drops the barriers that keep per-row work out of pairwise loops
    "small-while-loop-hoisting",  # fails on a barrier that is left in
)
_COMMON_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": ",".join(_UNWANTED_PASSES),
    "xla_cpu_experimental_ynn_fusion_type": "",  # library calls cost more than our small kernels
    "xla_cpu_prefer_vector_width": 512,
    # Shared buffers chain the kernels. With over eight ready at once, a run would change threads.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
_HOT = {
    "xla_cpu_copy_insertion_use_region_analysis": True,  # or a branch copies the state it updates
}
_OLDER = {  # emitters; see the module `emitters`
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 2,  # each further part has a cost of its own
}
OPTIONS: dict[str, dict[str, Any]] = {
    # Level 2 is as fast for these steps; a hot loop would lose up to a fifth.
    "quick": _COMMON_OPTIONS | _OLDER | {"xla_backend_optimization_level": 2},
    "older": _COMMON_OPTIONS | _OLDER | _HOT,
    "hot": _COMMON_OPTIONS | _HOT,
}
# Options that only some versions of JAX have: from the first that we know them in, to before one.
_VERSIONS = {
    "xla_cpu_experimental_ynn_fusion_type": ((0, 10), (math.inf,)),
    "xla_cpu_scheduler_type": ((0, 10), (math.inf,)),
    "xla_cpu_use_fusion_emitters": ((0,), (0, 11)),
}


def compiler_options(kind: str) -> dict[str, Any] | None:
    """XLA's options for a "quick" compilation, or a "hot" program, or that with "older" code."""
    if not on_cpu():
        return None
    return {name: value for name, value in OPTIONS[kind].items() if name not in _unknown_options()}


@functools.cache
def _unknown_options() -> set[str]:
    """Those that this XLA lacks. It warns of any that this version of JAX should have."""
    probe = jax.jit(lambda x: x).trace(0).lower(lowering_platforms=("cpu",))

    def accepted(options: dict[str, Any]) -> bool:
        try:
            probe.compile(options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    def due(name: str) -> bool:
        first, end = _VERSIONS.get(name, ((0,), (math.inf,)))
        return first <= jax.__version_info__ < end

    every = OPTIONS["quick"] | OPTIONS["older"]
    usual = {name: value for name, value in every.items() if due(name)}
    doubtful = every.keys() - usual.keys() if accepted(usual) else every.keys()
    unknown = {name for name in doubtful if not accepted({name: every[name]})}
    if lost := sorted(filter(due, unknown)):
        warnings.warn(
            f"JAX {jax.__version__} no longer has the XLA options {', '.join(lost)}, so jmmo may "
            "run slower on a CPU; its answers are not affected",
            stacklevel=2,
        )
    return unknown


def local_devices() -> list[Any]:
    """The devices to run on: the one that `jax.default_device` names, or else all local ones."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def on_cpu() -> bool:
    """Whether runs go to a CPU."""
    return local_devices()[0].platform == "cpu"


def compiled(fn: Callable[..., Any], *, hot: bool = False) -> Any:
    """`jax.jit(fn)`, tuned for the platform: for speed if `hot`, else for a quick compilation.

    The result cannot be called under another transformation.
    """
    return jax.jit(fn, compiler_options=compiler_options("hot" if hot else "quick"))


def sharding_on(device: Any) -> Any:
    """Places an array on one device."""
    home: Any = jax.sharding
    return (getattr(home, "make_single_device_sharding", None) or home.SingleDeviceSharding)(device)


def precision(x64: bool) -> contextlib.AbstractContextManager[Any]:
    """Compute in float64, or not, on this thread."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental  # as in JAX 0.7
    return home.enable_x64(x64)


class Placement(NamedTuple):
    """Where a job's steps run, in which form, and in which precision."""

    devices: tuple[Any, ...]
    form: str
    x64: bool

    @classmethod
    def here(cls) -> "Placement":
        """JAX's own choice of devices and precision."""
        found, config = local_devices(), cast(Any, jax.config)
        if found[0].platform == "cpu" and not (config.jax_platforms or config.jax_default_device):
            _mention_unseen_card()
        usual = "cpu" if found[0].platform == "cpu" else "accelerator"
        return cls(tuple(found), forms.forced() or usual, config.jax_enable_x64)

    @classmethod
    def host(cls, x64: bool) -> "Placement":
        """For steps between evaluations on the host, where a device would only add waits."""
        return cls(processors()[:1], forms.forced() or "cpu", x64)

    def on_processors(self) -> "Placement":
        """The same precision on the CPU."""
        return Placement(processors(), "cpu", self.x64)

    @property
    def accelerated(self) -> bool:
        return self.form == "accelerator"

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float64 if self.x64 else np.float32)

    @property
    def room(self) -> float:
        """The bytes that runs may take on one device."""
        if self.devices[0].platform == "cpu":
            return _USABLE * machine.memory() / len(self.devices)
        return _USABLE * (self.devices[0].memory_stats() or {}).get("bytes_limit", machine.memory())

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Trace and run here. A user's plain functions and callbacks stay outside."""
        with precision(self.x64), jax.default_device(self.devices[0]), forms.using(self.form):
            yield


def processors() -> tuple[Any, ...]:
    """The CPU, unless JAX was told to do without."""
    try:
        return tuple(jax.local_devices(backend="cpu"))
    except RuntimeError:
        return tuple(local_devices())


@functools.cache
def _mention_unseen_card() -> None:
    if machine.has_nvidia_card():
        warnings.warn(
            "this machine has an NVIDIA GPU that JAX cannot see, so jmmo runs on the CPU; install "
            f'its plugin with: pip install "jax[cuda13]=={jax.__version__}", or with cuda12 for a '
            "driver before 580",
            stacklevel=2,
        )
