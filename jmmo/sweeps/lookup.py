"""Finding a cell's runs in a store, though another release, machine or count of runs made them."""

import functools
import warnings
from typing import Any, NamedTuple

from jmmo._version import __version__
from jmmo.algorithms.base import settings
from jmmo.engine import verification
from jmmo.problems.problem import spec_of
from jmmo.results.result import Runs
from jmmo.sweeps import designs, probes
from jmmo.sweeps.cells import Cell, digest
from jmmo.sweeps.objects import PlainObject
from jmmo.sweeps.results import origins
from jmmo.sweeps.store import UNFINISHED, Store, if_sound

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
        if "measured" in self.record:
            about["measured"] = self.record["measured"][: cell.runs]
        return Runs(self.runs[: cell.runs]), {**self.record, "first_run": 0, **last, **about}

    def joined(self, runs: Runs, record: Record) -> tuple[Runs, Record]:
        """These runs and the later ones."""
        kept = ["first_run", "device", "cores", "versions"]
        kept += ["includes_compilation", "cells_in_batch"]
        earlier = [{k: own[k] for k in kept if k in own} for own in origins(self.record)]
        seconds = self.record["seconds"] + record["seconds"]
        about = {"earlier": earlier, "first_run": len(self.runs), "seconds": seconds}
        about["includes_compilation"] = any(
            r["includes_compilation"] for r in (self.record, record)
        )
        if "measured" in record:
            about["measured"] = self.record["measured"] + record["measured"]
        return Runs([*self.runs, *runs]), record | about


class CellLookup:
    """The stored solutions. With `own_release`, only those that this version of jmmo made."""

    def __init__(self, store: Store, own_release: bool) -> None:
        self.store, self.own_release = store, own_release
        self.probes_of = functools.cache(probes.of)
        self._doubts: set[str] = set()

    def find(self, cell: Cell) -> Stored | None:
        """As many of the cell's runs as there are, or more."""
        stored = self._search(cell)
        if stored and cell.identity["algorithm"].get("calls_back"):
            self._doubt(
                f"the stored runs of {cell.algorithm.name} are kept, but an edit within its "
                "callbacks cannot be seen; if you have made one, use a new folder"
            )
        return stored

    def _search(self, cell: Cell) -> Stored | None:
        stored = self.read(cell.key, cell)
        if stored and self._admitted(stored.record) and self._same_problem(cell, stored):
            return stored

        def merit(key: str) -> tuple[Any, ...]:
            count = kin[key]["identity"]["runs"]
            whole = not key.endswith(UNFINISHED)
            return min(count, cell.runs), _is_ours(kin[key]), whole, count == cell.runs

        kin, wanting = self._by_lineage.get(_lineage(cell.identity), {}), False
        for key in sorted(kin.keys() - {cell.key}, key=lambda key: (merit(key), key), reverse=True):
            fits = self._admitted(kin[key]) and _same_settings(cell, kin[key]["identity"])
            if fits and (stored := self.read(key, cell)) and self._same_problem(cell, stored):
                if designs.suffice(cell, stored.record["identity"]):
                    return stored
                wanting = True
        if wanting:
            warnings.warn(
                f"{cell} has to run again: its designs were not kept, and the study now needs "
                "them, to keep them or for an indicator such as igdx",
                stacklevel=2,
            )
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
        before, now = stored.record["identity"]["problem"], cell.identity["problem"]
        if before.get("source") != now.get("source"):
            # An edit to the reference sets in a problem's file leaves its trace as it was.
            traced = cell.problem.traceable and not _has_callbacks(cell) and "definition" in now
            return bool(
                cell.scoring.sets and traced and before.get("definition") == now["definition"]
            )
        if before == now and isinstance(cell.problem_source, PlainObject):
            return self._gives_its_values(cell, stored)
        if before == now:
            probed = _has_callbacks(cell) and not cell.problem.noisy  # which no trace shows
            ours = self.probes_of(cell.problem) if theirs and probed else None
            return not (ours and theirs) or probes.agree(ours, theirs)
        if (ours := self.probes_of(cell.problem)) is None:
            return False
        if theirs:
            return theirs["traced_on"] != ours["traced_on"] and probes.agree(ours, theirs)
        device = stored.record["device"].partition(" x ")[2]
        elsewhere = [stored.record["versions"]["jax"], device] != ours["traced_on"]
        if not (elsewhere and probes.explains(cell.problem, stored.runs)):
            return False
        self._doubt(
            f"the stored runs on {cell.problem_label} are from another JAX or device, and are "
            "kept, as it still gives their values; if you have changed it, use a new folder"
        )
        return True

    def _gives_its_values(self, cell: Cell, stored: Stored) -> bool:
        """A plain function's fixed designs may all miss the region of its answer."""
        if cell.problem.noisy:
            self._doubt(
                f"the stored runs on {cell.problem_label} are kept, but a noisy function cannot be "
                "checked; if you have changed what it reads or calls, use a new folder"
            )
            return True
        functions, first = spec_of(cell.problem).python_functions, stored.runs[0]
        return not (first.x.size and verification.plain_change(functions, first, None))

    def _doubt(self, message: str) -> None:
        if message not in self._doubts:
            self._doubts.add(message)
            warnings.warn(message, stacklevel=3)


def _has_callbacks(cell: Cell) -> bool:
    traces = cell.task.functions.traces if cell.task.functions else []
    return any(trace.calls_back for trace in traces)


def _is_ours(record: Record) -> bool:
    return all(own["versions"]["jmmo"] == __version__ for own in origins(record))


def _lineage(identity: Record) -> str:
    """Equal for cells that may have the same runs."""
    problem = {**identity["problem"], "definition": None, "source": None}
    free = dict.fromkeys(["settings", "runs", "jmmo", "designs"])
    return digest({**identity, "problem": problem, **free})


def _same_settings(cell: Cell, identity: Record) -> bool:
    """A parameter that the stored cell's release lacked must be left at its default."""
    ours, theirs = cell.identity["settings"], identity["settings"]
    if "source" not in cell.identity["algorithm"] and ours.keys() - theirs.keys():
        theirs = settings(type(cell.algorithm)()) | theirs
    return digest(_rounded(ours)) == digest(_rounded({key: theirs.get(key) for key in ours}))


def _rounded(parameters: Record) -> Record:
    """A default may be written 5 and stored as 5.0."""
    return {key: float(v) if type(v) is int else v for key, v in parameters.items()}
