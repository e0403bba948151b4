"""Finding a cell's runs in a store, though another release, machine or count of runs made them."""

import functools
import warnings
from typing import Any, NamedTuple

from jmmo._version import __version__
from jmmo.algorithms.base import settings
from jmmo.problems import Problem
from jmmo.results.result import Runs
from jmmo.sweeps import probes
from jmmo.sweeps.cells import Cell, digest
from jmmo.sweeps.results import origins
from jmmo.sweeps.store import Store, if_sound

Record = dict[str, Any]


class Stored(NamedTuple):
    """Runs of a cell, from the first on, and the key that they are under."""

    key: str
    runs: Runs
    record: Record

    def cut(self, cell: Cell) -> tuple[Runs, Record]:
        """The cell's runs, where these are more."""
        *earlier, last = (s for s in origins(self.record) if s.get("first_run", 0) < cell.runs)
        seconds = self.record["seconds"] * cell.runs / len(self.runs)
        about = {"identity": cell.identity, "earlier": earlier, "seconds": seconds}
        return Runs(self.runs[: cell.runs]), {**self.record, "first_run": 0, **last, **about}

    def joined(self, runs: Runs, record: Record) -> tuple[Runs, Record]:
        """These runs and the later ones."""
        kept = (
            "first_run",
            "device",
            "cores",
            "versions",
            "includes_compilation",
            "cells_in_batch",
        )
        earlier = [{k: own[k] for k in kept if k in own} for own in origins(self.record)]
        seconds = self.record["seconds"] + record["seconds"]
        about = {"earlier": earlier, "first_run": len(self.runs), "seconds": seconds}
        return Runs([*self.runs, *runs]), record | about


class CellLookup:
    """The stored solutions. With `own_release`, only those that this version of jmmo made."""

    def __init__(self, store: Store, own_release: bool) -> None:
        self.store, self.own_release = store, own_release
        self.probes_of = functools.cache(probes.of)
        self._doubted: set[Problem] = set()

    def find(self, cell: Cell) -> Stored | None:
        """As many of the cell's runs as there are, or more."""
        if (stored := self.read(cell.key, cell)) and self._admitted(stored.record):
            return stored if self._same_problem(cell, stored) else None

        def merit(key: str) -> tuple[Any, ...]:
            count = kin[key]["identity"]["runs"]
            return min(count, cell.runs), _is_ours(kin[key]), count == cell.runs

        kin = self._by_lineage.get(_lineage(cell.identity), {})
        for key in sorted(kin.keys() - {cell.key}, key=lambda key: (merit(key), key), reverse=True):
            fits = self._admitted(kin[key]) and _same_settings(cell, kin[key]["identity"])
            if fits and (stored := self.read(key, cell)) and self._same_problem(cell, stored):
                return stored
        return None

    def read(self, key: str, cell: Cell) -> Stored | None:
        """What is under a key, if it is there and sound."""
        found = if_sound(self.store.read_solutions, key, cell)
        return None if found is None else Stored(key, *found)

    @functools.cached_property
    def _by_lineage(self) -> dict[str, dict[str, Record]]:
        found: dict[str, dict[str, Record]] = {}
        for key, record in self.store.records():
            found.setdefault(_lineage(record["identity"]), {})[key] = record
        return found

    def _admitted(self, record: Record) -> bool:
        return not self.own_release or _is_ours(record)

    def _same_problem(self, cell: Cell, stored: Stored) -> bool:
        """A user's problem is known by its trace, which only the same JAX and device repeat."""
        theirs = stored.record.get("likeness")
        if stored.record["identity"]["problem"] == cell.identity["problem"]:
            # What a callback does is not in the trace.
            ours = self.probes_of(cell.problem) if theirs and _calls_back(cell) else None
            return not (ours and theirs) or probes.agree(ours, theirs)
        if (ours := self.probes_of(cell.problem)) is None:
            return False
        if theirs:
            return theirs["traced_on"] != ours["traced_on"] and probes.agree(ours, theirs)
        device = stored.record["device"].partition(" x ")[2]
        elsewhere = [stored.record["versions"]["jax"], device] != ours["traced_on"]
        if not (elsewhere and probes.explains(cell.problem, stored.runs)):
            return False
        if cell.problem not in self._doubted:
            self._doubted.add(cell.problem)
            warnings.warn(
                f"the stored runs on {cell.problem_label} are from another JAX or device, and are "
                "kept, as it still gives their values; if you have changed it, use a new folder",
                stacklevel=2,
            )
        return True


def _calls_back(cell: Cell) -> bool:
    traces = cell.task.functions.traces if cell.task.functions and not cell.problem.noisy else []
    return any(trace.calls_back for trace in traces)


def _is_ours(record: Record) -> bool:
    return all(own["versions"]["jmmo"] == __version__ for own in origins(record))


def _lineage(identity: Record) -> str:
    """Equal for cells that may have the same runs."""
    problem = {**identity["problem"], "definition": None}
    return digest({**identity, "problem": problem, "settings": None, "runs": None, "jmmo": None})


def _same_settings(cell: Cell, identity: Record) -> bool:
    """A parameter that the stored cell's release lacked must be left at its default."""
    ours, theirs = cell.identity["settings"], identity["settings"]
    if cell.algorithm_source is None and ours.keys() - theirs.keys():
        theirs = settings(type(cell.algorithm)()) | theirs
    return digest(_rounded(ours)) == digest(_rounded({key: theirs.get(key) for key in ours}))


def _rounded(parameters: Record) -> Record:
    """A default may be written 5 and stored as 5.0."""
    return {key: float(v) if type(v) is int else v for key, v in parameters.items()}
