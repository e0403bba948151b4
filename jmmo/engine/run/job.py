"""A request as the engine runs it: checked, complete and immutable."""

import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jmmo._jit import structure
from jmmo.engine.core.task import Task
from jmmo.engine.xla.devices import Placement
from jmmo.problems.box import Box
from jmmo.problems.python_function import PythonFunctions


class Host(NamedTuple):
    """What runs need whose evaluations happen outside JAX."""

    functions: PythonFunctions
    box: Box  # in float64
    initial: NDArray  # the user's very numbers
    known: NDArray  # as in the task
    past: NDArray  # all that was evaluated before, those too: design, objectives, violation
    repeats: bool  # whether a design may be evaluated again
    workers: int = 0  # to keep full, if generations are to overlap


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """The runs of one algorithm on one problem: their task, and all that the host adds to it."""

    task: Task
    seed: int  # of the random numbers
    placement: Placement
    labels: Mapping[str, Any]  # the fields of `Result` that its runs share
    definition: Mapping[str, Any]  # all that decides its numbers, bar the functions
    host: Host | None
    info: Sequence[tuple[NDArray, Mapping[str, NDArray]]] = ()  # designs from before, with theirs

    @property
    def budget(self) -> int:
        return int(self.task.max_evals)

    @functools.cached_property
    def program(self) -> Hashable:
        """Equal for jobs that share a compilation."""
        return structure(self.task), self.placement

    def seed_words(self, index: int) -> NDArray:
        """What the key of run `index` follows from: the two words of the seed, and the index."""
        return np.array([*divmod(self.seed, 2**32), index], np.uint32)
