"""The program cache: compiled steps in memory, above those of jmmo's own code on disk.

A program is known by its step and the structure of its arguments. That is exact, because a user's
code enters the arguments only as a `Trace`.
"""

import collections
import functools
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Literal

import jax

from jmmo import _originals
from jmmo._jit import eagerly, jit_is_off, of_leaves, structure
from jmmo.engine.run import memory
from jmmo.engine.xla import devices, disk_cache, emitters
from jmmo.engine.xla.batching import Single
from jmmo.engine.xla.devices import Placement
from jmmo.problems import jaxprs

Tuning = Literal["quick", "hot", "generation"]

_MOST_PROGRAMS = 64
_MOST_BYTES = 600e6
_OPERATION_BYTES = 6000  # of memory that an operation takes, traced and compiled
_LARGEST_SHARE = 0.25  # that one program counts for, so that those of one job never evict another

_programs: "collections.OrderedDict[Hashable, Program]" = collections.OrderedDict()
_lock = threading.Lock()


class Program:
    """A step for arguments of one structure. It may still be compiling, and a call then waits.

    Attributes:
        out_info: The shapes of what it returns.
        size: About how many bytes it holds.
    """

    def __init__(
        self, placement: Placement, out_info: Any, size: int, make: Callable[[], Any]
    ) -> None:
        def made() -> Any:
            with placement.entered():
                return make()

        self.out_info, self.size, self._x64 = out_info, size, placement.x64
        thread = ThreadPoolExecutor(1)
        self._future: Future[Any] = thread.submit(made)
        thread.shutdown(wait=False)  # Ctrl-C need not wait for the compiler

    def __call__(self, *args: Any) -> Any:
        with devices.precision(self._x64):
            return self._executable(*jax.tree.leaves(args))

    @functools.cached_property
    def footprint(self) -> int:
        """The bytes that a call takes on each device."""
        return memory.footprint(self._executable)

    @property
    def failed(self) -> bool:
        return self._future.done() and self._future.exception() is not None

    @property
    def _executable(self) -> Any:
        return self._future.result()


class _Eager(Program):
    """Under `jax.disable_jit`: a step of one run, called as it is."""

    def __init__(self, placement: Placement, step: Callable[..., Any]) -> None:
        self._placement, self._step = placement, step

    def __call__(self, *args: Any) -> Any:
        with self._placement.entered():
            return eagerly(self._step, *args)


def get(
    placement: Placement,
    step: Callable[..., Any],
    *args: Any,
    layout: Single | None = None,
    tuning: Tuning = "quick",
    patches: Hashable = None,
    **static: Hashable,
) -> Program:
    """The program of a step for arguments like these.

    Args:
        placement: Where it is to run.
        step: A function of `args` and `static`.
        args: Arrays, or their shapes, in any pytrees.
        layout: How the step is applied to a group of runs.
        tuning: "quick" to compile, "hot" to run fast, or "generation": as fast, and for light
            steps of a generation also quick to compile.
        patches: Those of `_originals`, if the caller has just looked them up.
        static: Further arguments, of which each value has its own program.
    """
    if jit_is_off():
        return _Eager(placement, functools.partial(step, **static))
    what = step, *static.items(), structure(args), repr(layout), tuning
    key = what, placement, _originals.patches() if patches is None else patches
    with _lock:
        program = _programs.get(key)
    if program is None or program.failed:
        bound = functools.partial(step, **static)
        with placement.entered():
            program = _new(placement, layout.lift(bound) if layout else bound, args, what, tuning)
    with _lock:
        _programs[key] = program
        _programs.move_to_end(key)
        while len(_programs) > _MOST_PROGRAMS or _held() > _MOST_BYTES:
            _programs.popitem(last=False)
    return program


def call(placement: Placement, fn: Callable[..., Any], *args: Any) -> Any:
    """`fn(*args)` on the host, for a function that may be heavy."""
    return jax.device_get(get(placement, fn, *args, tuning="hot")(*args))


def clear() -> None:
    """Forget the programs in memory."""
    with _lock:
        _programs.clear()


def _held() -> float:
    return sum(min(program.size, _LARGEST_SHARE * _MOST_BYTES) for program in _programs.values())


def _new(
    placement: Placement, fn: Callable[..., Any], args: Any, what: Any, tuning: str
) -> Program:
    path, (leaves, nodes) = disk_cache.path_for(what), jax.tree.flatten(args)
    if path and (stored := disk_cache.load(path, len(leaves))):
        executable, size = stored
        return Program(placement, executable.out_info, size, lambda: executable)
    traced = jax.jit(of_leaves(fn, nodes)).trace(*leaves)
    data = sum(getattr(constant, "nbytes", 0) for constant in jaxprs.constants(traced.jaxpr))
    size = _OPERATION_BYTES * len(jaxprs.equations(traced.jaxpr)) + 2 * data
    if tuning == "generation":
        light = not placement.accelerated and emitters.older_suffice(traced.jaxpr, args)
        tuning = "older" if light else "hot"
    elif tuning == "quick" and emitters.scatters_much(traced.jaxpr):
        tuning = "hot"
    options = devices.compiler_options(tuning)
    lowered = traced.lower()

    def compiled() -> Any:
        executable = lowered.compile(options)
        if path:
            disk_cache.store(path, executable, size)
        return executable

    return Program(placement, lowered.out_info, size, compiled)
