"""Ways to execute a group of runs: in turn on a core, or stacked on devices."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import NDArray

from jmmo.engine import devices, programs, steps
from jmmo.engine.steps import FINISHED, Final, Run
from jmmo.engine.task import Task

Step = Callable[[Any, Any], Any]  # of what all runs share, and of one run's value
Group = Any  # a value of each run in a group, laid out as the runner needs them

_SMALL = 4000  # numbers in a population, up to which a call costs a good share of a run
_QUEUE = 16


def seed_words(seed: int) -> NDArray:
    """The two words of `jax.random.key(seed)`."""
    return np.array(divmod(seed, 2**32), np.uint32)


def _advance(shared: tuple[Task, Array], run: Run) -> Run:
    task, until = shared
    return steps.advance(task, run, until)


class Runner:
    """Starts, advances and finishes groups of runs. Unless overridden, a group is a single run."""

    width = 1  # the most runs in a group

    def __init__(self, task: Task, seed: int, threads: int = 1) -> None:
        self.seed, self.threads, self.budget = seed_words(seed), threads, int(task.max_evals)
        # Only the start reads the known designs, so their number need not recompile the rest.
        self.opening = jax.device_put(task)
        self.task = dataclasses.replace(self.opening, initial=task.initial[:0])

    def groups(self, runs: int) -> list[range]:
        """The runs' numbers in groups of near-equal size, as many for each thread."""
        count = min(runs, self.threads * math.ceil(runs / (self.threads * self.width)))
        return [range(*ends) for ends in itertools.pairwise(runs * np.arange(count + 1) // count)]

    def lift(self, fn: Step) -> Any:
        """Compile a step for a group."""
        return devices.compiled(fn, hot=fn is _advance)

    def stack(self, values: Sequence[Any]) -> Group:
        """A group's value from those of its runs."""
        return values[0]

    def unstack(self, group: Group) -> list[Any]:
        """The values of a group's runs, on the host. Padding may follow them."""
        return [jax.tree.map(np.asarray, group)]

    def spent(self, group: Group) -> NDArray:
        """Each run's evaluations, a finished one counting as the whole budget."""
        finished = np.asarray(group.phase) == FINISHED
        return np.where(finished, self.budget, np.asarray(group.n_evals)).reshape(-1)

    def compile(self) -> None:
        """Compile beforehand, where that is quicker than at each step's first call."""
        programs.remember(self.opening)

    def keys(self, indices: Sequence[int]) -> Group:
        """The runs' keys, from a program that all algorithms share."""
        return self.lift(steps.numbered_key)(self.seed, self.stack([*map(np.uint32, indices)]))

    def start(self, indices: Sequence[int]) -> Group:
        return self.lift(steps.start)(self.opening, self.keys(indices))

    def advance(self, group: Group, until: int) -> Group:
        return self.lift(_advance)((self.task, np.int32(until)), group)

    def finish(self, group: Group) -> list[Final]:
        return self.unstack(self.lift(steps.finish)(self.task, group))


class Single(Runner):
    """One run at a time, the fastest way on a CPU.

    A run then fits the cache, loops stop when it is done, and only the taken branch is computed.
    One compiled program serves any number of runs, and threads spread them over the cores.
    """

    def compile(self) -> None:
        """Compile each step on a thread of its own, while this one traces the next."""
        if devices.cores() > 1 and not programs.known(self.opening):
            with ThreadPoolExecutor(4) as pool:
                pending = [
                    pool.submit(devices.in_this_context(job)) for job in self._compilations()
                ]
            for compilation in pending:
                compilation.result()
        super().compile()

    def _compilations(self) -> Iterator[Callable[[], Any]]:
        yield functools.partial(self.keys, [0])  # first, while the other cores have nothing to do
        start = self.lift(steps.start).trace(self.opening, self.stack([self.seed]))
        yield start.lower().compile
        group = jax.tree.map(_abstract, start.out_info)
        yield self.lift(_advance).lower((self.task, np.int32(0)), group).compile
        yield self.lift(steps.finish).lower(self.task, group).compile


def _abstract(array: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(array.shape, array.dtype, weak_type=array.weak_type)


class Queue(NamedTuple):
    """Stacked values, of which the first `length` are in use."""

    rows: Any
    length: Any


class Queued(Single):
    """Several small runs to a call, still one after the other.

    Each call wakes threads whose caches are cold, which takes as long as ten small generations.
    """

    width = _QUEUE

    def lift(self, fn: Step) -> Any:
        return devices.compiled(_in_turn(fn), hot=fn is _advance)

    def stack(self, values: Sequence[Any]) -> Queue:
        return Queue(_padded_stack(values, self.width), np.int32(len(values)))

    def unstack(self, group: Queue) -> list[Any]:
        return _rows(group.rows, int(group.length))

    def spent(self, group: Queue) -> NDArray:
        return super().spent(group.rows)[: int(group.length)]


@functools.cache
def _in_turn(fn: Step) -> Step:
    once = jax.jit(fn)  # so that its shapes and its use share one trace

    def in_turn(shared: Any, queue: Queue) -> Queue:
        def row(rows: Any, i: Any) -> Any:
            return jax.tree.map(lambda a: lax.dynamic_index_in_dim(a, i, keepdims=False), rows)

        def visit(i: Array, out: Any) -> Any:
            value = once(shared, row(queue.rows, i))
            return jax.tree.map(
                lambda a, v: lax.dynamic_update_index_in_dim(a, v, i, 0), out, value
            )

        if fn is _advance:  # its rows have the right shapes already, and a copy needs no kernel
            blank = queue.rows
        else:
            shapes = once.eval_shape(shared, row(queue.rows, 0))
            blank = jax.tree.map(lambda a: jnp.zeros((_QUEUE, *a.shape), a.dtype), shapes)
        length = queue.length.astype(jnp.uint32)  # unsigned indices need no wrapping
        return Queue(lax.fori_loop(jnp.uint32(0), length, visit, blank), queue.length)

    return in_turn


class Stacked(Runner):
    """Runs under one `vmap` on each device, sharded over all devices."""

    def __init__(self, task: Task, seed: int, per_device: int) -> None:
        super().__init__(task, seed)
        self.mesh = Mesh(np.array(devices.local_devices()), ("runs",))
        self.width = per_device * self.mesh.size

    def lift(self, fn: Step) -> Any:
        return devices.compiled(_sharded(fn, self.mesh), hot=fn is _advance)

    def stack(self, values: Sequence[Any]) -> Group:
        sharding = jax.NamedSharding(self.mesh, PartitionSpec("runs"))
        return jax.device_put(_padded_stack(values, self.width), sharding)

    def unstack(self, group: Group) -> list[Any]:
        return _rows(jax.device_get(group), self.width)


@functools.cache
def _sharded(fn: Step, mesh: Mesh) -> Step:
    def on_one_device(shared: Any, values: Any) -> Any:
        if len(jax.tree.leaves(values)[0]) > 1:
            return jax.vmap(fn, in_axes=(None, 0))(shared, values)
        return jax.tree.map(lambda a: a[None], fn(shared, jax.tree.map(lambda a: a[0], values)))

    runs = PartitionSpec("runs")
    specs: Any = {"in_specs": (PartitionSpec(), runs), "out_specs": runs}
    return jax.shard_map(on_one_device, mesh=mesh, check_vma=False, **specs)


def _padded_stack(values: Sequence[Any], width: int) -> Any:
    padded = [*values, *[values[-1]] * (width - len(values))]
    return jax.tree.map(lambda *parts: np.stack(parts), *padded)


def _rows(stacked: Any, count: int) -> list[Any]:
    leaves, structure = jax.tree.flatten(stacked)
    rows = zip(*(np.asarray(leaf)[:count] for leaf in leaves), strict=True)
    return [jax.tree.unflatten(structure, row) for row in rows]


def for_devices(task: Task, seed: int, runs: int, room: int) -> Runner:
    """The best runner for a traceable problem, given that `room` runs fit on a device."""
    count = len(devices.local_devices())
    if devices.on_cpu() and (count == 1 or runs == 1):
        cores = devices.cores()
        if task.algorithm.pop_size * (task.n_var + task.n_obj) <= _SMALL:
            return Queued(task, seed, threads=min(cores, room, runs))
        threads = 2 * cores if cores > 1 else 1  # spare ones fill the pauses between calls
        return Single(task, seed, threads=min(threads, room, runs))
    if runs == 1:
        return Single(task, seed)
    if devices.on_cpu():
        return Stacked(task, seed, per_device=1)
    groups = math.ceil(runs / (room * count))  # as few as memory allows, of equal size
    return Stacked(task, seed, per_device=math.ceil(runs / (groups * count)))
