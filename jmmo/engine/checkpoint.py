"""Saving a run, and refusing to resume it for another problem or under other settings."""

import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jmmo.engine import verification
from jmmo.engine.core import steps
from jmmo.engine.core.steps import FINISHED
from jmmo.engine.core.task import Job
from jmmo.engine.run import records
from jmmo.engine.run.host_loop import Dialogue
from jmmo.engine.run.records import State, Track
from jmmo.engine.xla import program_cache
from jmmo.results import storage
from jmmo.results.result import Result, pack_results, unpack_history, unpack_results

# What format 1 could not have been written with.
_FORMAT_1 = {"log_scale": [], "choices": [], "equalities": False, "noisy": False}
_FORMAT_1 |= {"keep_evaluations": False}
# Parameters that came later, each with the value that an older checkpoint ran with.
LATER = {"marking": "ball", "deletion": "crowded", "update": "at_once", "density": "source"}


class Checkpoint:
    """One file for each run: `path` for run 0, and `stem.run1.suffix` and so on beside it."""

    def __init__(self, path: storage.PathLike, job: Job, history: int, verify: bool) -> None:
        self.path, self.job, self.settings = Path(path), job, {**job.definition, "history": history}
        if self.path.is_dir():
            raise ValueError(f"checkpoint must name a file, but {path} is a folder")
        self.verify = verify

    def save(self, result: Result, state: State) -> None:
        """Save a run with its result so far."""
        meta, arrays = pack_results([result])
        meta |= {"settings": self.settings | {"run": result.run}, "n_obj": self.job.task.n_obj}
        storage.write(self._file(result.run), "checkpoint", meta, state | arrays | self._probes)

    def load(self, track: Track) -> None:
        """Let a run go on from its file, if it has one."""
        if not (file := self._file(track.index)).exists():
            return
        meta, arrays = storage.read(file, "checkpoint")
        older: dict[str, Any] = {f"algorithm.{name}": value for name, value in LATER.items()}
        older = _FORMAT_1 | {name: older[name] for name in older.keys() & self.settings}
        if not (change := self._change(older | meta["settings"], track.index)):
            result = saved_result(self.job, meta, arrays, file)
            change = self._mismatch(result, arrays)
        if change:
            raise ValueError(
                f"the checkpoint {file} belongs to other settings: {change}. Restore them, or "
                "name another checkpoint"
            )
        track.take_up(arrays, result)

    @functools.cached_property
    def _probes(self) -> dict[str, NDArray]:
        return {} if self.job.host else verification.probes(self.job)

    def _change(self, saved: Mapping[str, Any], index: int) -> str | None:
        now = self.settings | {"run": index}
        if (name := saved.get("name")) and now["name"] not in (None, name):
            return f"it is of the problem {name!r}, not {now['name']!r}"
        for name, value in saved.items():
            if name != "name" and now.get(name) != value:
                return f"{name} was {value!r:.60}, is now {now.get(name)!r:.60}"
        return None

    def _mismatch(self, result: Result, arrays: State) -> str | None:
        """How the functions differ from those that gave a result."""
        job = self.job
        if not self.verify or (job.host and job.host.simulator.noisy):
            verification.warn_if_edited(result, job.labels["witness"], f"{self.path} was saved")
            return None
        if job.host:
            changed = verification.plain_change(job.host.simulator, result, arrays.get("first"))
        else:
            changed = verification.traced_change(job, result, arrays)
        how = "the constraints changed"
        if changed == "objectives":
            how = "the function now gives other values"
        return changed and f"{how} (verify=False would keep the stored ones)"

    def _file(self, index: int) -> Path:
        return self.path.with_stem(f"{self.path.stem}.run{index}") if index else self.path


def saved_result(
    job: Job, meta: Mapping[str, Any], arrays: State, file: storage.PathLike
) -> Result:
    """The result in a checkpoint of a job. That of format 1 is made from the run's state."""
    try:
        run = records.restore(job, arrays) if "run.key" in arrays else None
    except ValueError as error:
        raise ValueError(f"{file} cannot be resumed: {error}") from None
    if "results" in meta:
        return unpack_results(meta, arrays)[0]
    assert run is not None
    track = Track(job, meta["settings"]["run"], arrays, unpack_history(arrays))
    if job.host:
        (final,) = Dialogue(track).finals()
    else:
        final = jax.device_get(
            program_cache.get(job.place, steps.finish, job.task, run)(job.task, run)
        )
    stopped = None if np.asarray(run.phase) == FINISHED else "unfinished"
    return dataclasses.replace(track.describe(final, stopped), witness={})


def preview(path: storage.PathLike | None) -> dict[str, Any]:
    """What an existing checkpoint decides of its job, as arguments of `entry.job`."""
    if path is None or not Path(path).is_file():
        return {}
    return options(*storage.read(path, "checkpoint"))


def options(meta: Mapping[str, Any], arrays: State) -> dict[str, Any]:
    """Likewise, from its contents."""
    saved = meta["settings"]
    old = saved.get("repeats", True) and not saved["traceable"]
    return {
        "n_obj": meta["n_obj"],
        "format_1": saved["precision"] if old else None,
        "saved": [*arrays],
    }
