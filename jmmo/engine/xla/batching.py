"""Ways to lay out a group of runs: one alone, several in turn, or side by side on devices."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jmmo import _originals
from jmmo._jit import of_leaves, structure
from jmmo.engine.core import loop
from jmmo.engine.core.task import LoopState, Task

Step = Callable[[Any, Any], Any]  # of what the runs share, and of one run's value

QUEUE = 16  # runs
_SMALL_ARRAY = 1024  # numbers


def advance(shared: tuple[Task, Array], run: LoopState) -> LoopState:
    """`loop.advance` as a `Step`."""
    task, until = shared
    return loop.advance(task, run, until)


@dataclasses.dataclass(frozen=True)
class Single:
    """One run at a time, the fastest way on a CPU.

    A run then fits the cache, loops stop when it is done, and only the taken branch is computed.
    One compiled program serves any number of runs, and threads spread them over the cores.
    """

    def lift(self, fn: Step) -> Step:
        """A step for a group."""
        return fn

    def share(self, tasks: Sequence[Task]) -> Any:
        """What the group's runs share, given the task of each."""

        def kept(leaf: Any) -> Any:  # a call passes a small array faster than `device_put` does
            small = isinstance(leaf, np.ndarray | np.generic) and leaf.size <= _SMALL_ARRAY
            return leaf.copy() if small else jax.device_put(leaf)

        return jax.tree.map(kept, tasks[0])

    def stack(self, values: Sequence[Any]) -> Any:
        """A group's value from those of its runs."""
        return values[0]

    def rows(self, group: Any) -> Any:
        """What holds a group's arrays."""
        return group

    def unstack(self, rows: Any, count: int) -> list[Any]:
        """The values of the first runs, on the host."""
        return [jax.tree.map(np.asarray, rows)]


class Queue(NamedTuple):
    """Stacked values, of which the first `length` are in use."""

    rows: Any
    length: Any


@dataclasses.dataclass(frozen=True)
class Queued(Single):
    """Several small runs to a call, still one after the other.

    Each call wakes threads whose caches are cold, which takes as long as ten small generations.
    """

    def lift(self, fn: Step) -> Step:
        return _in_turn(fn)

    def stack(self, values: Sequence[Any]) -> Queue:
        return Queue(_padded_stack(values, QUEUE), np.int32(len(values)))

    def rows(self, group: Queue) -> Any:
        return group.rows

    def unstack(self, rows: Any, count: int) -> list[Any]:
        return _unstack(rows, count)


def _in_turn(fn: Step) -> Step:
    def in_turn(shared: Any, queue: Queue) -> Queue:
        def row(rows: Any, i: Any) -> Any:
            return jax.tree.map(lambda a: lax.dynamic_index_in_dim(a, i, keepdims=False), rows)

        def visit(i: Array, out: Any) -> Any:
            value = jit(*jax.tree.leaves((shared, row(queue.rows, i))))
            return jax.tree.map(
                lambda a, v: lax.dynamic_update_index_in_dim(a, v, i, 0), out, value
            )

        leaves, nodes = jax.tree.flatten((shared, first := row(queue.rows, 0)))
        jit = jax.jit(of_leaves(fn, nodes))  # so that its shapes and its use share one trace
        shapes = jit.eval_shape(*leaves)
        if structure(shapes) == structure(first):  # a copy of the rows needs no kernel
            blank = queue.rows
        else:
            blank = jax.tree.map(lambda a: jnp.zeros((QUEUE, *a.shape), a.dtype), shapes)
        length = queue.length.astype(jnp.uint32)  # unsigned indices need no wrapping
        return Queue(lax.fori_loop(jnp.uint32(0), length, visit, blank), queue.length)

    return in_turn


class PerRun(NamedTuple):
    """Stands in a shared task for an array in which the runs differ, stacked."""

    rows: Any


@dataclasses.dataclass(frozen=True)
class Stacked(Single):
    """`width` runs, sharded over devices and under one `vmap` on each."""

    devices: tuple[Any, ...]
    width: int

    def lift(self, fn: Step) -> Step:
        return _side_by_side(fn, self._mesh if len(self.devices) > 1 else None)

    def share(self, tasks: Sequence[Task]) -> Any:
        def common(first: Any, *others: Any) -> Any:
            if all(a is first or np.array_equal(a, first) for a in others):
                return self._put(first)
            return PerRun(self.stack([first, *others]))

        return jax.tree.map(common, *tasks)

    def stack(self, values: Sequence[Any]) -> Any:
        return self._put(_padded_stack(values, self.width), "runs")

    def unstack(self, rows: Any, count: int) -> list[Any]:
        return _unstack(jax.device_get(rows), count)

    @property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), ("runs",))

    def _put(self, value: Any, *axes: str) -> Any:
        if len(self.devices) == 1:
            return jax.device_put(value)
        return jax.device_put(value, jax.NamedSharding(self._mesh, PartitionSpec(*axes)))


def _side_by_side(fn: Step, mesh: Mesh | None) -> Step:
    def side_by_side(shared: Any, values: Any) -> Any:
        leaves, nodes = jax.tree.flatten(shared, is_leaf=lambda a: isinstance(a, PerRun))
        own = {i: leaf.rows for i, leaf in enumerate(leaves) if isinstance(leaf, PerRun)}
        common = {i: leaf for i, leaf in enumerate(leaves) if i not in own}

        def one_run(common: dict[int, Any], row: tuple[dict[int, Any], Any]) -> Any:
            parts = common | row[0]
            return fn(jax.tree.unflatten(nodes, [parts[i] for i in sorted(parts)]), row[1])

        def on_one_device(common: dict[int, Any], rows: Any) -> Any:
            if len(jax.tree.leaves(rows)[0]) > 1:
                return jax.vmap(one_run, in_axes=(None, 0))(common, rows)
            alone = one_run(common, jax.tree.map(lambda a: a[0], rows))
            return jax.tree.map(lambda a: a[None], alone)

        if mesh is None:
            return on_one_device(common, (own, values))
        runs = PartitionSpec("runs")
        specs: Any = {"in_specs": (PartitionSpec(), runs), "out_specs": runs}
        sharded = jax.shard_map(on_one_device, mesh=mesh, check_vma=False, **specs)
        return sharded(common, (own, values))

    return side_by_side


def _padded_stack(values: Sequence[Any], width: int) -> Any:
    padded = [*values, *[values[-1]] * (width - len(values))]
    return jax.tree.map(lambda *parts: np.stack(parts), *padded)


def _unstack(stacked: Any, count: int) -> list[Any]:
    leaves, nodes = jax.tree.flatten(stacked)
    rows = zip(*(np.asarray(leaf)[:count] for leaf in leaves), strict=True)
    return [jax.tree.unflatten(nodes, row) for row in rows]


_originals.record(__name__)
