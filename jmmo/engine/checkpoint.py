"""Saving a run, and refusing to resume it for another problem or under other settings."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jmmo.engine import legacy, verification
from jmmo.engine.prepare import Resumed
from jmmo.engine.run import stored_state
from jmmo.engine.run.job import Job
from jmmo.engine.run.records import RunRecord
from jmmo.engine.run.stored_state import Arrays
from jmmo.results import storage
from jmmo.results.result import Result, pack_results


def preview(path: storage.PathLike | None) -> Resumed | None:
    """What an existing checkpoint decides of its job."""
    return legacy.read_checkpoint(path)[2] if path is not None and Path(path).is_file() else None


class Checkpoint:
    """One file for each run: `path` for run 0, and `stem.run1.suffix` and so on beside it."""

    def __init__(self, path: storage.PathLike, job: Job, history: int, verify: bool) -> None:
        self.path, self.job, self.verify = Path(path), job, verify
        self.settings = {**job.definition, "history": history}
        if self.path.is_dir():
            raise ValueError(f"checkpoint must name a file, but {path} is a folder")

    def save(self, result: Result, state: Arrays) -> None:
        """Save a run with its result so far."""
        meta, arrays = pack_results([result])
        meta |= {"settings": self.settings | {"run": result.run}, "n_obj": self.job.task.n_obj}
        storage.write(self._file(result.run), "checkpoint", meta, state | arrays | self._probes)

    def load(self, record: RunRecord) -> None:
        """Let a run go on from its file, if it has one."""
        if not (file := self._file(record.index)).exists():
            return
        meta, arrays, _ = legacy.read_checkpoint(file)
        if not (change := self._change(legacy.settings_for(self.job, meta), record.index)):
            try:
                if "run.key" in arrays:
                    stored_state.restore(self.job, arrays)
            except ValueError as error:
                raise ValueError(f"{file} cannot be resumed: {error}") from None
            result = legacy.saved_result(lambda: self.job, meta, arrays)
            change = self._mismatch(result, arrays)
        if change:
            raise ValueError(
                f"the checkpoint {file} belongs to other settings: {change}. Restore them, or "
                "name another checkpoint"
            )
        record.resume(arrays, result)

    @functools.cached_property
    def _probes(self) -> Arrays:
        return {} if self.job.host else verification.probes(self.job)

    def _change(self, saved: Mapping[str, Any], index: int) -> str | None:
        now = self.settings | {"run": index}
        if (name := saved.get("name")) and now["name"] not in (None, name):
            return f"it is of the problem {name!r}, not {now['name']!r}"
        for name, value in saved.items():
            if name != "name" and now.get(name) != value:
                return f"{name} was {value!r:.60}, is now {now.get(name)!r:.60}"
        return None

    def _mismatch(self, result: Result, arrays: Arrays) -> str | None:
        """How the functions differ from those that gave a result."""
        job = self.job
        if not self.verify or (job.host and job.host.functions.noisy):
            verification.warn_if_edited(result, job.labels["witness"], f"{self.path} was saved")
            return None
        if job.host:
            changed = verification.plain_change(job.host.functions, result, arrays.get("first"))
        else:
            changed = verification.traced_change(job, result, arrays)
        how = f"the {changed} changed"
        if changed == "objectives":
            how = "the function now gives other values"
        return changed and f"{how} (verify=False would keep the stored ones)"

    def _file(self, index: int) -> Path:
        return self.path.with_stem(f"{self.path.stem}.run{index}") if index else self.path
