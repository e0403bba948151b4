"""Dropping the designs that a study is not to keep, once their indicators are measured.

A dropped `x` has no columns. Objectives are always kept, so their indicators can be added later.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jmmo.analysis.indicators import OF_DESIGNS
from jmmo.results.result import Result, Runs, Snapshot
from jmmo.sweeps.cells import KEEP_DESIGNS, Cell, Scores

Rows = list[list[float]]  # of one run: `OF_DESIGNS` for each dropped snapshot, then for the answer

_ALL = {"kept": "all", "measured": None}


def of_snapshot(cell: Cell, snapshot: Snapshot, rows: Rows) -> Snapshot:
    """The snapshot without its designs, whose indicators are added to `rows`."""
    if not snapshot.x.shape[1]:
        return snapshot
    rows += _measured(cell, snapshot, np.full(len(snapshot.x), snapshot.feasible))
    return snapshot._replace(x=np.empty((len(snapshot.x), 0), snapshot.x.dtype))


def dropped(cell: Cell, runs: Runs, record: Mapping[str, Any]) -> tuple[Runs, dict[str, Any]]:
    """Runs and their record as the cell keeps them. Some designs may be gone already."""
    if cell.keep_designs == "all":
        return runs, dict(record)
    measured = [list(rows) for rows in record.get("measured") or [[]] * len(runs)]
    kept = Runs(_of_result(cell, run, rows) for run, rows in zip(runs, measured, strict=True))
    rest = {key: value for key, value in record.items() if key != "measured"}
    return kept, rest | ({"measured": measured} if cell.identity["designs"]["measured"] else {})


def restored(scores: Scores, record: Mapping[str, Any]) -> Scores:
    """The scores, with the values that were measured before the designs were dropped."""
    if "measured" not in record:
        return scores
    values, found = np.array(record["measured"]), dict(scores)  # by run, snapshot and indicator
    snapshots = record["identity"]["history"]
    for i, name in enumerate(OF_DESIGNS):
        if name in scores and snapshots:
            found[f"curve.{name}"] = values[:, :snapshots, i]
        if name in scores and values.shape[1] > snapshots:
            found[name] = values[:, snapshots, i]
    return found


def suffice(cell: Cell, identity: Mapping[str, Any]) -> bool:
    """Whether stored runs have all the designs, or all their indicators, that the cell needs."""
    ours, theirs = cell.identity.get("designs", _ALL), identity.get("designs", _ALL)
    enough = KEEP_DESIGNS.index(theirs["kept"]) <= KEEP_DESIGNS.index(ours["kept"])
    return theirs == _ALL or (enough and ours["measured"] in (None, theirs["measured"]))


def _of_result(cell: Cell, result: Result, rows: Rows) -> Result:
    history = tuple(of_snapshot(cell, snapshot, rows) for snapshot in result.history)
    if cell.keep_designs == "final" or not result.x.shape[1]:
        return dataclasses.replace(result, history=history)
    rows += _measured(cell, result, result.feasible)
    # With hundreds of variables, their bounds and names would outweigh the objectives.
    none: Any = {"x": np.empty((len(result.x), 0), result.x.dtype), "var_names": ()}
    none |= {"lower": np.empty(0), "upper": np.empty(0), "log_scale": (), "choices": {}}
    none |= {"integer": (), "periodic": (), "values": {}}
    return dataclasses.replace(result, history=history, **none)


def _measured(cell: Cell, answer: Result | Snapshot, feasible: NDArray) -> Rows:
    if not cell.identity["designs"]["measured"]:
        return []
    columns = cell.scoring.columns(cell.problem, [answer], [feasible], OF_DESIGNS)
    return [[columns[name].item() for name in OF_DESIGNS]]
