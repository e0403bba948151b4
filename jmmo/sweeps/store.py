"""The files of a study. docs/formats.md describes their format, which later releases must read."""

import contextlib
import json
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jmmo.engine import storage
from jmmo.engine.result import Runs, pack_results, unpack_results
from jmmo.engine.storage import DamagedFileError
from jmmo.sweeps.cells import Cell, Scores

FORMAT_VERSION = 1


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

    @classmethod
    def of(cls, cell: Cell, error: str | None = None) -> "Entry":
        suite = getattr(cell.problem, "suite", None)
        labels, keys = (cell.problem_label, cell.algorithm_label), (cell.key, cell.scores_key)
        return cls(*labels, *keys, [*cell.indicators], suite and cell.problem.name, suite, error)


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

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Be the only writer. The system releases the lock if the process is killed."""
        from filelock import FileLock, Timeout

        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"{self.folder} is a file; a study needs a folder")
        for file in (self.folder / "study.json", self.folder / "results.csv"):
            if file.exists() and not any(map(Path.exists, self._signs())):
                raise ValueError(f"{file} is not from a jmmo study; choose another folder")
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
                cells = [Entry(*(cell[key] for key in Entry._fields)) for cell in stored["cells"]]
                return Index(stored["title"], stored["paper"], stored["indicators"], cells)
        except (ValueError, KeyError, TypeError) as error:
            raise DamagedFileError(f"{file} is damaged; running the study rebuilds it") from error
        raise ValueError(f"{file} has format version {version}; upgrade jmmo to read it")

    def write_index(self, index: Index) -> None:
        cells = [entry._asdict() for entry in index.cells]
        stored = {"format": FORMAT_VERSION, **index._asdict(), "cells": cells}
        write_text(self.folder / "study.json", json.dumps(stored, indent=1) + "\n")

    def read_solutions(self, key: str) -> tuple[Runs, dict[str, Any]]:
        """A cell's runs, and the record of how they came about."""
        meta, arrays = self._read("solutions", "runs", key)
        return unpack_results(meta, arrays), meta["record"]

    def write_solutions(self, key: str, runs: Runs, record: Mapping[str, Any]) -> None:
        for stale in self.folder.glob(f"scores/{key}-*.npz"):
            stale.unlink()
        meta, arrays = pack_results(runs)
        storage.write(self._file("solutions", key), "runs", meta | _tags(key, record), arrays)

    def read_scores(self, key: str) -> tuple[Scores, dict[str, Any]]:
        """A cell's indicators, and a copy of its record."""
        meta, arrays = self._read("scores", "scores", key)
        return arrays, meta["record"]

    def write_scores(self, key: str, scores: Scores, record: Mapping[str, Any]) -> None:
        storage.write(self._file("scores", key), "scores", _tags(key, record), scores)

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


def write_text(path: Path, text: str) -> None:
    """Replace a text file whole, or not at all."""
    with storage.atomic(path) as stream:
        stream.write(text.encode())


def _tags(key: str, record: Mapping[str, Any]) -> dict[str, Any]:
    return {"key": key, "record": record}
