"""Saving a run, and refusing to resume it under other settings."""

import hashlib
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jmmo.engine import steps, storage
from jmmo.engine.result import Snapshot, pack_history, unpack_history
from jmmo.engine.steps import Run
from jmmo.engine.task import Task, settings
from jmmo.problems.problem import Problem


def describe(problem: Problem, task: Task, seed: int) -> dict[str, Any]:
    """All that decides a run's numbers, bar the function, which a user may have had to repair."""
    return {
        "problem": None if problem._scaled else problem.name,
        "lower": problem.lower.tolist(),
        "upper": problem.upper.tolist(),
        "integer": problem.integer.tolist(),
        "maximize": problem.maximize.tolist(),
        "constraints": problem.constraints is not None,
        "traceable": problem.traceable,
        "algorithm": task.algorithm.name,
        **{f"algorithm.{name}": value for name, value in settings(task.algorithm).items()},
        "max_evals": int(task.max_evals),
        "initial": hashlib.sha256(np.asarray(task.initial).tobytes()).hexdigest()[:16],
        "precision": task.signs.dtype.name,
        "seed": seed,
    }


def flatten(run: Run) -> dict[str, NDArray]:
    """A run's arrays, named by their place in it."""
    leaves = jax.tree.leaves_with_path(run)
    return {f"run{jax.tree_util.keystr(path)}": np.asarray(leaf) for path, leaf in leaves}


def blank(task: Task) -> Run:
    """The shapes and dtypes of a run."""

    def begun(task: Task, key: jax.Array) -> Run:
        x = steps.first_points(task, key)
        return steps.begin(task, key, x, x[:, :1] * task.signs, x[:, 0])

    return jax.eval_shape(begun, task, np.zeros(2, np.uint32))


def restore(task: Task, arrays: dict[str, NDArray], source: storage.PathLike) -> Run:
    """The run that `flatten` gave these arrays for."""

    def fill(path: Any, like: Any) -> NDArray:
        found = arrays.get(f"run{jax.tree_util.keystr(path)}")
        if found is None or (found.shape, found.dtype) != (like.shape, like.dtype):
            raise ValueError(f"{source} does not hold the state that {task.algorithm.name} needs")
        return found

    return jax.tree.map_with_path(fill, blank(task))


class Checkpoint:
    """One file for each run: `path` for run 0, and `stem.run1.suffix` and so on beside it."""

    def __init__(
        self, path: storage.PathLike, problem: Problem, task: Task, seed: int, history: int
    ) -> None:
        self.path, self.problem, self.task = Path(path), problem, task
        self.settings = describe(problem, task, seed) | {"history": history}
        if self.path.is_dir():
            raise ValueError(f"checkpoint must name a file, but {path} is a folder")

    def save(self, index: int, run: Run, history: list[Snapshot], witness: Snapshot) -> None:
        """Save a run, with a few evaluated designs by which to recognise its function."""
        meta = {"settings": self.settings | {"run": index}, "n_obj": self.task.n_obj}
        arrays = flatten(run) | pack_history(history) | {"x": witness.x[:8], "f": witness.f[:8]}
        storage.write(self._file(index), "checkpoint", meta, arrays)

    def load(self, index: int) -> tuple[Run, list[Snapshot]] | None:
        """The saved run and its history, if there is one."""
        file = self._file(index)
        if not file.exists():
            return None
        meta, arrays = storage.read(file, "checkpoint")
        now = self.settings | {"run": index}
        changes = [
            f"{name} was {value!r:.60}, is now {now.get(name)!r:.60}"
            for name, value in meta["settings"].items()
            if now.get(name) != value
        ]
        if not changes and self.problem.traceable and not self._same_function(arrays):
            changes = ["the function now gives other values"]
        if changes:
            raise ValueError(
                f"the checkpoint {file} belongs to other settings: {changes[0]}. Restore them, "
                "or name another checkpoint"
            )
        return restore(self.task, arrays, file), unpack_history(arrays)

    def _same_function(self, arrays: dict[str, NDArray]) -> bool:
        if not len(f := arrays["f"]):
            return True
        return np.allclose(self.problem.evaluate(arrays["x"]), f, 1e-3, 1e-4 * abs(f).max() + 1e-6)

    def _file(self, index: int) -> Path:
        return self.path.with_stem(f"{self.path.stem}.run{index}") if index else self.path


def saved_n_obj(path: storage.PathLike | None) -> int | None:
    """The number of objectives that an existing checkpoint records."""
    found = path is not None and Path(path).is_file()
    return storage.read(path, "checkpoint")[0]["n_obj"] if path and found else None
