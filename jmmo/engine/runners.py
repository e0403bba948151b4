"""Ways to execute a group of runs: alone on a core, or stacked on devices."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import NDArray

from jmmo.engine import devices, steps
from jmmo.engine.steps import Final, Run
from jmmo.engine.task import Task

_compiled: set[int] = set()


def seed_words(seed: int) -> NDArray:
    """The two words of `jax.random.key(seed)`."""
    return np.array(divmod(seed, 2**32), np.uint32)


def _start(shared: tuple[Task, Array], index: Array) -> Run:
    task, seed = shared
    return steps.start(task, steps.numbered_key(seed, index))


def _advance(shared: tuple[Task, Array], run: Run) -> Run:
    task, until = shared
    return steps.advance(task, run, until)


class Single:
    """One run at a time, the fastest way on a CPU.

    A run then fits the cache, loops stop when it is done, and only the taken branch is computed.
    One compiled program serves any number of runs, and threads spread them over the cores.
    """

    width = 1  # runs in a group
    fused = True  # whether one `advance` goes all the way to `until`

    def __init__(self, task: Task, seed: int, threads: int = 1) -> None:
        self.seed, self.threads = seed_words(seed), threads
        # Only the start reads the known designs, so their number need not recompile the rest.
        self.opening = jax.device_put(task)
        self.task = dataclasses.replace(self.opening, initial=task.initial[:0])

    def lift(self, fn: Callable[[Any, Any], Any]) -> Any:
        """Compile `fn(shared, one run's value)` for a group."""
        return devices.compiled(fn, hot=fn is _advance)

    def stack(self, values: Sequence[Any]) -> Any:
        """A group's value from those of its runs."""
        return values[0]

    def unstack(self, group: Any) -> list[Any]:
        """The values of a group's runs, on the host."""
        return [jax.tree.map(np.asarray, group)]

    def compile_together(self) -> None:
        """Compile the main loop on a thread of its own, while this one does the rest."""
        if (program := hash(self.opening.program)) in _compiled or devices.cores() == 1:
            return
        start = self.lift(_start).trace((self.opening, self.seed), np.uint32(0))
        run = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type), start.out_info
        )
        with ThreadPoolExecutor(1) as pool:
            loop = self.lift(_advance).lower((self.task, np.int32(0)), run)
            pending = pool.submit(devices.in_this_context(loop.compile))
            start.lower().compile()
            self.lift(steps.finish).lower(self.task, run).compile()
            pending.result()
        _compiled.add(program)

    def start(self, indices: Sequence[int]) -> Run:
        return self.lift(_start)((self.opening, self.seed), self.stack([*map(np.uint32, indices)]))

    def advance(self, group: Run, until: int) -> Run:
        return self.lift(_advance)((self.task, np.int32(until)), group)

    def finish(self, group: Run) -> list[Final]:
        return self.unstack(self.lift(steps.finish)(self.task, group))


class Stacked(Single):
    """Runs under one `vmap` on each device, sharded over all devices."""

    def __init__(self, task: Task, seed: int, per_device: int) -> None:
        super().__init__(task, seed)
        self.mesh = Mesh(np.array(devices.local_devices()), ("runs",))
        self.width = per_device * self.mesh.size

    def lift(self, fn: Callable[[Any, Any], Any]) -> Any:
        return devices.compiled(_sharded(fn, self.mesh), hot=fn is _advance)

    def stack(self, values: Sequence[Any]) -> Any:
        padded = [*values, *[values[-1]] * (self.width - len(values))]
        sharding = jax.NamedSharding(self.mesh, PartitionSpec("runs"))
        return jax.device_put(jax.tree.map(lambda *parts: np.stack(parts), *padded), sharding)

    def unstack(self, group: Any) -> list[Any]:
        group = jax.device_get(group)
        return [jax.tree.map(lambda a, i=i: a[i], group) for i in range(self.width)]


@functools.cache
def _sharded(fn: Callable[[Any, Any], Any], mesh: Mesh) -> Callable[[Any, Any], Any]:
    def on_one_device(shared: Any, values: Any) -> Any:
        if len(jax.tree.leaves(values)[0]) > 1:
            return jax.vmap(fn, in_axes=(None, 0))(shared, values)
        return jax.tree.map(lambda a: a[None], fn(shared, jax.tree.map(lambda a: a[0], values)))

    runs = PartitionSpec("runs")
    specs: Any = {"in_specs": (PartitionSpec(), runs), "out_specs": runs}
    return jax.shard_map(on_one_device, mesh=mesh, check_vma=False, **specs)


def for_devices(task: Task, seed: int, runs: int, room: int) -> Single:
    """The best runner for a traceable problem, given that `room` runs fit on a device."""
    count = len(devices.local_devices())
    if runs == 1 or (devices.on_cpu() and count == 1):
        threads = 2 * cores if (cores := devices.cores()) > 1 else 1  # spare ones fill the pauses
        return Single(task, seed, threads=min(threads, room, runs))
    if devices.on_cpu():
        return Stacked(task, seed, per_device=1)
    groups = math.ceil(runs / (room * count))  # as few as memory allows, of equal size
    return Stacked(task, seed, per_device=math.ceil(runs / (groups * count)))
