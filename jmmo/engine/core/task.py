"""A request as the engine runs it: checked, complete and immutable."""

import dataclasses
import functools
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jmmo import _originals
from jmmo.algorithms import Algorithm
from jmmo.engine.xla.devices import Place
from jmmo.problems.box import Box
from jmmo.problems.jax_function import Model
from jmmo.problems.python_function import Simulator


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Task:
    """What the jitted steps of all runs share. Only shapes and functions decide compilation."""

    algorithm: Algorithm
    box: Box
    signs: Any  # -1 for a maximised objective
    max_evals: Any
    initial: Any  # the user's designs, as points of the search space
    known: Any  # the objectives and then the violation of those that need no evaluation
    model: Model | None  # None if the evaluations happen outside JAX
    levels: Any = None  # as in `Context`
    front_only: bool = dataclasses.field(default=False, metadata={"static": True})
    logged: bool = dataclasses.field(default=False, metadata={"static": True})
    # The trace of an algorithm that is a user's or patched, by which its programs are known.
    trace: Hashable = dataclasses.field(default=None, metadata={"static": True})

    @property
    def n_var(self) -> int:
        """The number of variables that the algorithm sees."""
        return self.initial.shape[1]

    @property
    def n_obj(self) -> int:
        return len(self.signs)

    @property
    def program(self) -> Hashable:
        """Equal for tasks that share a compilation."""
        return structure(self)

    @property
    def without_functions(self) -> "Task":
        """The task for steps that evaluate nothing."""
        return dataclasses.replace(self, model=self.model and self.model.only())

    @property
    def under_way(self) -> "Task":
        """The task of the generations. Only the start reads the user's designs."""
        return dataclasses.replace(self, initial=self.initial[:0], known=self.known[:0])


class Host(NamedTuple):
    """What runs need whose evaluations happen outside JAX."""

    simulator: Simulator
    box: Box  # in float64
    initial: NDArray  # the user's very numbers
    known: NDArray  # as in the task
    past: NDArray  # all that was evaluated before, those too: design, objectives, violation
    repeats: bool  # whether a design may be evaluated again


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """All that is known below the entry about the runs of one algorithm on one problem."""

    task: Task
    seed: int  # of the random numbers
    place: Place
    labels: Mapping[str, Any]  # the fields of `Result` that its runs share
    definition: Mapping[str, Any]  # all that decides its numbers, bar the functions
    host: Host | None

    @property
    def budget(self) -> int:
        return int(self.task.max_evals)

    @functools.cached_property
    def program(self) -> Hashable:
        """Equal for jobs that share a compilation."""
        return self.task.program, self.place

    @functools.cached_property
    def under_way(self) -> Task:
        return self.task.under_way

    def seed_words(self, index: int) -> NDArray:
        """What the key of run `index` follows from: the two words of the seed, and the index."""
        return np.array([*divmod(self.seed, 2**32), index], np.uint32)


class Structure(NamedTuple):
    """All of a pytree but the values of its leaves."""

    nodes: Any
    leaves: tuple[Hashable, ...]  # their shapes and types


def structure(tree: Any) -> Structure:
    """Equal for arguments that one program can take."""
    leaves, nodes = jax.tree.flatten(tree)
    return Structure(nodes, tuple((np.shape(a), _kind(a)) for a in leaves))


def settings(algorithm: Algorithm) -> dict[str, Any]:
    """An algorithm's parameters as JSON values."""
    fields = dataclasses.fields(algorithm)
    return {field.name: _plain(getattr(algorithm, field.name)) for field in fields}


def _plain(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind == "f" and array.ndim == 0:
        return float(str(array))  # 0.1 in float32 reads 0.1
    return repr(value) if array.dtype == object and value is not None else array.tolist()


def _kind(leaf: Any) -> Any:
    return getattr(leaf, "dtype", type(leaf)), getattr(leaf, "weak_type", False)


_originals.record(__name__)
