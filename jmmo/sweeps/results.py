"""A stored study, opened for reading."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from jmmo._names import match
from jmmo.results.result import Runs
from jmmo.results.storage import DamagedFileError, PathLike
from jmmo.sweeps.cells import Scores
from jmmo.sweeps.csv_text import csv_text
from jmmo.sweeps.store import Entry, Index, Store

if TYPE_CHECKING:
    import pandas
    from numpy.typing import NDArray

_KEYS = ["problem", "algorithm", "run", "n_evals"]
_PASSES = "n_gradient_evals"


class StoredStudy:
    """The results in a study's folder, finished or not. `jmmo.study.Study` adds the reports."""

    def __init__(self, folder: PathLike) -> None:
        self._store = Store(folder)
        self._index = self._store.read_index()
        self._scores: dict[str, Scores] = {}
        self._records: dict[str, dict[str, Any]] = {}
        for key in dict.fromkeys(entry.scores for entry in self._index.cells):
            try:
                self._scores[key], self._records[key] = self._store.read_scores(key)
            except FileNotFoundError:
                pass
            except DamagedFileError as error:
                warnings.warn(f"{error}; run the study again to restore it", stacklevel=3)
        self._done = _finished(self._index, self._scores)
        self.folder, self.title = self._store.folder, self._index.title
        self.indicators = list(self._index.indicators)
        done = {entry[:2] for entry in self._done}
        self.failures = {(e.problem, e.algorithm): e.error for e in self._index.cells if e.error}
        self.missing = [entry[:2] for entry in self._index.cells if entry[:2] not in done]

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each run: `problem`, `algorithm`, `run`, `n_evals` and each indicator.

        If any algorithm used derivatives, `n_gradient_evals` follows `n_evals`.
        """
        return frame(_rows(self._index, self._scores), _columns(self._index, self._scores))

    def curves(self) -> "pandas.DataFrame":
        """The same columns with a row for each snapshot, where the study has a `history`.

        Here `n_evals` includes any gradient evaluations.
        """
        return frame(_rows(self._index, self._scores, "curve."), [*_KEYS, *self.indicators])

    def cells(self) -> "pandas.DataFrame":
        """A row for each finished cell: its settings, wall time, device and versions.

        If a cell's runs were added to elsewhere, each device and version is listed.
        """
        import pandas

        rows = []
        for entry in self._done:
            record = self._records[entry.scores]
            identity = record["identity"]
            rows.append(
                {"problem": entry.problem, "algorithm": entry.algorithm}
                | {key: identity[key] for key in ("runs", "max_evals", "seed", "precision")}
                | {"pop_size": identity["settings"]["pop_size"], "settings": identity["settings"]}
                | {key: record[key] for key in ("seconds", "includes_compilation")}
                | _made_by(record)
            )
        return pandas.DataFrame(rows)

    def runs(self, problem: str, algorithm: str) -> Runs:
        """The results of one cell, by the labels that the tables show.

        Where `keep_designs` has dropped them, an `x` has no columns.
        """
        entries = self._index.cells
        for kind, label in (("problem", problem), ("algorithm", algorithm)):
            labels = [getattr(entry, kind) for entry in entries]
            label = label if label in labels else match(kind, label, labels)
            entries = [entry for entry in entries if getattr(entry, kind) == label]
        try:
            runs, record = self._store.read_solutions(entries[0].solutions)
        except FileNotFoundError:
            reason = entries[0].error or entries[0].note or "it has not run yet"
            raise ValueError(f"{algorithm} on {problem} has no results: {reason}") from None
        if "files" in record["identity"] and not runs[0].x.shape[1]:
            raise ValueError(
                f"the files of {algorithm} on {problem} hold objectives, but no designs"
            )
        return runs

    def _own_set(self, entry: Entry, name: str) -> "NDArray | None":
        """The "pareto_set" or "pareto_front" that a user's problem had, if any."""
        try:
            sets = self._store.read_sets(entry.sets) if entry.sets else {}
        except (DamagedFileError, OSError) as error:
            warnings.warn(f"{error}; run the study again to restore it", stacklevel=2)
            return None
        if name in sets and entry.local is False:
            return sets[name][~sets[f"{name}_is_local"]]
        return sets.get(name)

    def __repr__(self) -> str:
        failed = f", {len(self.failures)} failed" * bool(self.failures)
        cells = f"{len(self._done)} of {len(self._index.cells)} cells{failed}"
        return f"Study({self.title!r}: {cells}, in {self.folder})"


def origins(record: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """What made a cell's runs: a record for each time that some were added, the earliest first."""
    return [*record.get("earlier", []), record]


def _made_by(record: Mapping[str, Any]) -> dict[str, Any]:
    facts = [{"device": s["device"], "cores": s["cores"], **s["versions"]} for s in origins(record)]
    distinct = {key: list(dict.fromkeys(own.get(key) for own in facts)) for key in facts[-1]}
    return {key: "; ".join(map(str, own)) if own[1:] else own[0] for key, own in distinct.items()}


def results_csv(index: Index, scores: Mapping[str, Scores]) -> str:
    """The text of results.csv."""
    return csv_text([_columns(index, scores), *_rows(index, scores)])


def _finished(index: Index, scores: Mapping[str, Scores]) -> list[Entry]:
    stored = [entry for entry in index.cells if entry.scores in scores]
    return [entry for entry in stored if scores[entry.scores].keys() >= set(entry.indicators)]


def _columns(index: Index, scores: Mapping[str, Scores]) -> list[str]:
    gradients = any(_PASSES in scores[entry.scores] for entry in _finished(index, scores))
    return [*_KEYS, *[_PASSES] * gradients, *index.indicators]


def _rows(index: Index, scores: Mapping[str, Scores], prefix: str = "") -> Iterator[list[Any]]:
    gradients = not prefix and _PASSES in _columns(index, scores)
    for entry in _finished(index, scores):
        arrays = scores[entry.scores]
        if (n_evals := arrays.get(f"{prefix}n_evals")) is None:
            continue
        columns = [
            arrays[prefix + name] if name in entry.indicators else n_evals * math.nan
            for name in index.indicators
        ]
        if gradients:
            columns.insert(0, arrays.get(_PASSES, 0 * n_evals))
        for i, row in enumerate(
            zip(*(c.ravel().tolist() for c in [n_evals, *columns]), strict=True)
        ):
            run = arrays["run"][i].item() if "run" in arrays else i // n_evals[0].size
            yield [entry.problem, entry.algorithm, run, *row]


def frame(rows: Iterable[Any], columns: list[str]) -> "pandas.DataFrame":
    import pandas

    return pandas.DataFrame(list(rows), columns=columns)
