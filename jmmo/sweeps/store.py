"""The files of a study. docs/formats.md describes their format, which later releases must read."""

import contextlib
import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray

from jmmo.results import storage
from jmmo.results.result import Runs, pack_results, unpack_results
from jmmo.results.storage import DamagedFileError
from jmmo.sweeps.cells import Cell, Scores, Scoring, digest
from jmmo.sweeps.imported import Import

_T = TypeVar("_T")

FORMAT_VERSION = 1
UNFINISHED = "-unfinished"  # after a cell's key, for the runs that it has finished so far
# What a report consists of: `report.SUFFIX`, and a folder.
REPORTS, FIGURES = ("md", "csv", "tex", "html", "xlsx"), "report-figures"


class Entry(NamedTuple):
    """A cell as the index lists it."""

    problem: str
    algorithm: str
    solutions: str
    scores: str
    indicators: list[str]
    benchmark: str | None
    suite: str | None
    error: str | None
    local: bool | None = None  # None where neither this nor `ref` is known
    ref: list[float] | None = None
    note: str | None = None  # which of another program's runs are missing
    sets: str | None = None  # the key of a user's reference sets

    @classmethod
    def of(cls, cell: Cell | Import, key: str) -> "Entry":
        """For a cell whose solutions have this key."""
        suite, (local, ref, sets) = getattr(cell.problem, "suite", None), cell.scoring
        if ref is None and sets and cell.problem.has_pareto_front:
            ref = tuple(cell.problem.hv_ref.tolist())
        labels, keys = (
            (cell.problem_label, cell.algorithm_label),
            (key, f"{key}-{cell.scoring.key}"),
        )
        entry = cls(*labels, *keys, [*cell.indicators], suite and cell.problem.name, suite, None)
        return entry._replace(local=local, ref=None if ref is None else list(ref), sets=sets)

    @classmethod
    def stored(cls, fields: Mapping[str, Any]) -> "Entry":
        """From the index. That of jmmo 0.1.0 tells the scoring only by the key of the scores."""
        entry = cls(**{name: fields[name] for name in cls._fields if name in fields})
        if entry.local is None:
            usual = {Scoring(local).key: local for local in (True, False)}
            return entry._replace(local=usual.get(entry.scores.partition("-")[2]))
        return entry


class Index(NamedTuple):
    """What the study last run in a folder consists of, finished or not."""

    title: str
    paper: str | None
    indicators: list[str]
    cells: list[Entry]


class Store:
    """A folder in which each file is named after what decides its contents, and written whole."""

    def __init__(self, folder: storage.PathLike) -> None:
        self.folder = Path(folder)

    def check(self) -> None:
        """Refuse a place that holds something else."""
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"{self.folder} is a file; a study needs a folder")
        for file in (self.folder / "study.json", self.folder / "results.csv"):
            if file.exists() and not any(map(Path.exists, self._signs())):
                raise ValueError(f"{file} is not from a jmmo study; choose another folder")

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Be the only writer. The system releases the lock if the process is killed."""
        from filelock import FileLock, Timeout

        self.check()
        (self.folder / "solutions").mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.folder / ".lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            warnings.warn(f"another study is using {self.folder}; waiting for it", stacklevel=2)
            lock.acquire()
        try:
            self._tidy()
            yield
        finally:
            lock.release()

    def read_index(self) -> Index:
        file = self.folder / "study.json"
        if not file.is_file():
            raise ValueError(f"{self.folder} holds no study: there is no {file}")
        try:
            stored = json.loads(file.read_bytes())
            if (version := stored["format"]) <= FORMAT_VERSION:
                cells = [Entry.stored(cell) for cell in stored["cells"]]
                return Index(stored["title"], stored["paper"], stored["indicators"], cells)
        except (ValueError, KeyError, TypeError) as error:
            raise DamagedFileError(f"{file} is damaged; running the study rebuilds it") from error
        raise ValueError(f"{file} has format version {version}; upgrade jmmo to read it")

    def publish(self, index: Index, results: str) -> None:
        """Write the index and results.csv, having put aside a report that they outdate."""
        cells, version = [entry._asdict() for entry in index.cells], _version(index, results)
        if version != self._published_version() and not self._retire_report():
            version = "newer than its report"
        stored = {"format": FORMAT_VERSION, **index._asdict(), "cells": cells, "version": version}
        with storage.atomic(self.folder / "study.json") as stream:
            stream.write(json.dumps(stored, indent=1).encode() + b"\n")
        write_text(self.folder / "results.csv", results)

    def records(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """The key and the record of all sound solutions, the study's or not."""
        for file in sorted(self.folder.glob("solutions/*.npz")):
            with contextlib.suppress(ValueError, KeyError, OSError):
                yield file.stem, storage.read(file, "runs", meta_only=True)[0]["record"]

    def read_solutions(self, key: str) -> tuple[Runs, dict[str, Any]]:
        """A cell's runs, and the record of how they came about."""
        meta, arrays = self._read("solutions", "runs", key)
        return unpack_results(meta, arrays), meta["record"]

    def write_solutions(self, key: str, runs: Runs, record: Mapping[str, Any]) -> None:
        for stale in self.folder.glob(f"scores/{key}-*.npz"):
            stale.unlink()
        meta, arrays = pack_results(runs)
        storage.write(self._file("solutions", key), "runs", meta | _tags(key, record), arrays)

    def discard_unfinished(self, key: str) -> None:
        """For a cell that is now stored whole."""
        with contextlib.suppress(OSError):
            self._file("solutions", key + UNFINISHED).unlink()

    def read_scores(self, key: str) -> tuple[Scores, dict[str, Any]]:
        """A cell's indicators, and a copy of its record."""
        meta, arrays = self._read("scores", "scores", key)
        return arrays, meta["record"]

    def write_scores(self, key: str, scores: Scores, record: Mapping[str, Any]) -> None:
        storage.write(self._file("scores", key), "scores", _tags(key, record), scores)

    def read_sets(self, key: str) -> dict[str, NDArray]:
        """A user's reference sets, for reports that are written without the problem."""
        return self._read("sets", "sets", key)[1]

    def write_sets(self, key: str, sets: Mapping[str, NDArray]) -> None:
        """Keep them, unless they are there already."""
        try:
            self.read_sets(key)
        except (FileNotFoundError, DamagedFileError):
            storage.write(self._file("sets", key), "sets", {"key": key}, sets)

    def _published_version(self) -> str | None:
        try:
            if version := json.loads((self.folder / "study.json").read_bytes()).get("version"):
                return version
            return _version(self.read_index(), (self.folder / "results.csv").read_text("utf-8"))
        except (ValueError, OSError, AttributeError):
            return None

    def _retire_report(self) -> bool:
        """Whether all of it is gone. It is moved, not deleted, as someone may have edited it."""
        files = [self.folder / f"report.{suffix}" for suffix in REPORTS]
        files += [other for file in files for other in storage.stand_ins(file)]
        if not (self.folder / "study.json").exists():
            return True
        moved, stuck, aside = False, [], self.folder / "outdated-report"
        for file in filter(Path.is_file, [*files, *self.folder.glob(f"{FIGURES}/*")]):
            (target := aside / file.relative_to(self.folder)).parent.mkdir(
                parents=True, exist_ok=True
            )
            try:
                file.replace(target)
                moved = True
            except PermissionError:
                stuck.append(file.name)
        if moved:
            warnings.warn(
                f"the report is out of date, and is now in {aside}; jmmo report writes a new one",
                stacklevel=2,
            )
        for name in stuck:
            warnings.warn(f"{name} is out of date, and another program has it open", stacklevel=2)
        return not stuck

    def _signs(self) -> list[Path]:
        return [self.folder / name for name in ("solutions", "scores", ".lock")]

    def _file(self, folder: str, key: str) -> Path:
        return self.folder / folder / f"{key}.npz"

    def _read(self, folder: str, kind: str, key: str) -> tuple[dict[str, Any], Scores]:
        file = self._file(folder, key)
        try:
            meta, arrays = storage.read(file, kind)
        except ValueError as error:
            raise DamagedFileError(str(error)) from error
        if meta.get("key") != key:
            raise DamagedFileError(f"{file} is damaged: it holds another cell")
        return meta, arrays

    def _tidy(self) -> None:
        """Remove what a killed process left half written, and look over the index."""
        for draft in self.folder.glob("s*/.*.part"):
            draft.unlink(missing_ok=True)
        if (self.folder / "study.json").exists():
            try:
                self.read_index()
            except DamagedFileError as error:
                warnings.warn(str(error), stacklevel=2)


def write_text(path: Path, text: str) -> Path:
    """Replace a text file whole, or write beside it if another program has locked it."""
    return storage.export(path, text.encode())


def if_sound(read: Callable[[str], _T], key: str, cell: object) -> _T | None:
    """What is stored under a key for a cell; None if nothing is, or with a warning if damaged."""
    try:
        return read(key)
    except FileNotFoundError:
        return None
    except DamagedFileError as error:
        warnings.warn(f"{error}; computing it again for {cell}", stacklevel=2)
        return None


def _version(index: Index, results: str) -> str:
    """Changes with all that a report shows."""
    return digest([index.title, [[*e[:4], e.error, e.note] for e in index.cells], results])


def _tags(key: str, record: Mapping[str, Any]) -> dict[str, Any]:
    return {"key": key, "record": record}
