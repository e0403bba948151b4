"""A run's state as the named arrays of a checkpoint.

An array is named by its path in the state, such as `run.state.population.x`. Those names are part
of the format, so a field that has another name in the code is listed here.
"""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jmmo.algorithms.large_scale import piton
from jmmo.algorithms.multimodal import atlas
from jmmo.engine.core import steps
from jmmo.engine.core.equality_repair import Surrogate
from jmmo.engine.core.task import LoopState
from jmmo.engine.run.job import Job

Arrays = dict[str, NDArray]

_ANY_SHAPE: Any = object()
_STORED_NAMES: dict[type, dict[str, str]] = {
    LoopState: {"surrogate": "guide"},
    Surrogate: {"designs": "anchors"},
    **atlas.STORED_NAMES,
    **piton.STORED_NAMES,
}


def named(run: LoopState) -> dict[str, Any]:
    """A run's leaves by their stored names."""
    return {_name(run, path): leaf for path, leaf in jax.tree.leaves_with_path(run)}


def flatten(run: LoopState) -> Arrays:
    """A run's arrays, without its log."""
    return {name: np.asarray(leaf) for name, leaf in named(run._replace(log=None)).items()}


def restore(job: Job, arrays: Mapping[str, NDArray]) -> LoopState:
    """The run that `flatten` gave these arrays for."""
    with job.placement.entered():
        shapes = steps.state_shapes(job.task)

    def stored(path: Any, like: Any) -> NDArray:
        found = arrays.get(_name(shapes, path))
        like = found if like is _ANY_SHAPE else like
        if found is None or (found.shape, found.dtype) != (like.shape, like.dtype):
            raise ValueError(f"it does not hold the state that {job.task.algorithm.name} needs")
        return found

    if "run.guide.weights" in arrays:  # whose shapes only an evaluation would tell
        shapes = shapes._replace(surrogate=Surrogate(*[_ANY_SHAPE] * len(Surrogate._fields)))
    return jax.tree.map_with_path(stored, shapes)


def _name(node: Any, path: Any) -> str:
    parts = ["run"]
    for key in path:
        field = getattr(key, "name", "")
        stored = _STORED_NAMES.get(type(node), {}).get(field)
        parts.append(f".{stored}" if stored else str(key))
        node = getattr(node, field, None)
    return "".join(parts)
