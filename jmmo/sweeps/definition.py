"""Reading a study's definition, and spelling it out as cells."""

import contextlib
import dataclasses
import itertools
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jmmo import problems
from jmmo._names import fold, match, unknown
from jmmo._numbers import whole
from jmmo.algorithms import Algorithm
from jmmo.algorithms.base import settings
from jmmo.analysis import indicators
from jmmo.engine.prepare import MOST_SEED, resolve
from jmmo.problems import Problem
from jmmo.reading.sets import Options
from jmmo.sweeps import objects, outline, resolving
from jmmo.sweeps.cells import KEEP_DESIGNS, USUAL_INDICATORS, Cell, Origin, Scoring
from jmmo.sweeps.imported import Import
from jmmo.sweeps.patterns import Pattern
from jmmo.sweeps.sources import Source

Definition = str | os.PathLike[str] | Mapping[str, Any]

_T = TypeVar("_T")
_SIZES = ("pop_size", "max_evals")
_KEPT = ("history", "keep_designs")
_PART_KEYS = ("algorithms", "problems", "runs", "seed", *_KEPT, "protocol", "local", *_SIZES)
_STUDY_KEYS = ("title", "indicators", "parts", *_PART_KEYS)
_PROBLEM_KEYS = ("name", "suite", "label", "grid", "local", "ref", *_SIZES)
_GEOMETRY = ("n_var", "n_obj", "rows", "columns", "radius", "spacing")
_PROTOCOLS: dict[str, dict[str, Any]] = {
    "papers": {},
    "cec2020": {"pop_size": "200*N_ops", "max_evals": "10000*N_ops", "runs": 21},
}


class Plan(NamedTuple):
    """A study spelt out. `paper` names the paper whose protocol it is, if any."""

    title: str
    indicators: list[str]
    table: Sequence[Cell | Import]
    paper: str | None = None

    @property
    def cells(self) -> list[Cell]:
        """The entries of the table that jmmo computes."""
        return [cell for cell in self.table if isinstance(cell, Cell)]

    @property
    def twins(self) -> dict[str, list[Cell]]:
        """Those by their key. Twins have the same solutions, which are computed once."""
        found: dict[str, list[Cell]] = {}
        for cell in self.cells:
            found.setdefault(cell.key, []).append(cell)
        return found


class _Row(NamedTuple):
    label: str | None
    problem: Problem
    source: Origin
    scoring: Scoring
    sizes: dict[str, Any]


class _Column(NamedTuple):
    label: str
    algorithm: Algorithm
    source: Source | None
    sizes: dict[str, Any]


class _Files(NamedTuple):
    label: str
    pattern: Pattern
    options: Options
    sizes: dict[str, Any]


def read(definition: Definition, progress: bool = False) -> Plan:
    """The plan of a TOML file or of a dictionary like one, with every cell checked."""
    if isinstance(definition, Mapping):
        outline.check(definition)
        return checked(expand(definition, Path(), "study", progress), progress)
    if not isinstance(definition, str | os.PathLike):
        raise TypeError(f"a study is a TOML file or a dictionary, got {definition!r:.80}")
    path = Path(definition)
    study = outline.load(path)
    with _within(str(path)):
        return checked(expand(study, path.parent, path.stem, progress), progress)


def expand(study: Mapping[str, Any], folder: Path, title: str, progress: bool = False) -> Plan:
    """Cross algorithms with problems. Users' files are looked for in `folder`."""
    _check_keys(study, _STUDY_KEYS)
    asked = study.get("indicators")
    asked = (
        None
        if asked is None
        else [*dict.fromkeys(map(indicators._spelling, _listed(asked, "indicators")))]
    )
    labels: dict[str, Any] = {}
    cells: dict[tuple[str, str], Cell | Import] = {}
    for part in _listed(study.get("parts", [{}]), "parts"):
        _check_keys(part, _PART_KEYS)
        crossed = _cross({**study, **part}, folder, asked, labels, len(cells))
        for cell in counted(crossed, "spelling out", progress):
            if cells.setdefault((cell.problem_label, cell.algorithm_label), cell) is not cell:
                raise ValueError(f"{cell} is listed twice; drop one, or give it another label")
    _check_files([cell for cell in cells.values() if isinstance(cell, Import)])
    used = {name for cell in cells.values() for name in cell.indicators}
    for name in asked or ():
        if name not in used:  # let the first problem say why
            indicators.applicable(next(iter(cells.values())).problem, name)
    names = [name for name in asked or USUAL_INDICATORS if name in used]
    return Plan(str(study.get("title", title)), names, list(cells.values()))


def checked(plan: Plan, progress: bool = False) -> Plan:
    """The plan, once the engine has accepted every cell."""
    for cell in counted(plan.cells, "checking", progress):
        with _within(str(cell)):
            _ = cell.key
    return plan


def counted(cells: Iterable[_T], doing: str, shown: bool) -> Iterable[_T]:
    """The cells, with a count of them on the screen if they take over a second."""
    from tqdm import tqdm

    pace = 0.2 if sys.stderr.isatty() else 2
    return (
        tqdm(cells, doing, leave=False, unit=" cells", delay=1, mininterval=pace)
        if shown
        else cells
    )


@contextlib.contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{place}: {error}") from error


def _check_keys(table: Any, known: Collection[str]) -> None:
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a table of keys and values, got {table!r:.80}")
    for key in table:
        if key in _STUDY_KEYS and key not in known:
            raise ValueError(f"{key} belongs at the top of the study, above any [[table]]")
        if key not in known:
            raise ValueError(unknown("key", str(key), known))


def _listed(value: Any, key: str) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if value is None or not values:
        raise ValueError(f"{key} is missing or empty; list at least one")
    return values


def _cross(
    part: Mapping[str, Any],
    folder: Path,
    asked: list[str] | None,
    labels: dict[str, Any],
    before: int,
) -> Iterator[Cell | Import]:
    part = {**_PROTOCOLS[match("protocol", part.get("protocol", "papers"), _PROTOCOLS)], **part}
    history = part.get("history", 0)
    counts = {
        "runs": whole("runs", part.get("runs", 31), 1),
        "seed": whole("seed", part.get("seed", 0), 0, MOST_SEED),
        "history": 20 * history if isinstance(history, bool) else whole("history", history, 0),
    }
    if (kept := part.get("keep_designs", "all")) not in KEEP_DESIGNS:
        raise ValueError(f'keep_designs must be "all", "final" or "none", got {kept!r:.80}')
    if kept == "final" and not counts["history"]:
        kept = "all"  # as there are no others
    entries = {key: _listed(part.get(key), key) for key in ("algorithms", "problems")}
    columns = [column for entry in entries["algorithms"] for column in _columns(entry, folder)]
    local = part.get("local", True)
    rows: list[_Row] = []
    for row in (row for entry in entries["problems"] for row in _rows(entry, folder, local)):
        rows.append(row)
        outline.check_count(before + len(rows) * len(columns))
    for row in rows:
        label, names = _row_label(row, labels), _indicators(row, asked)
        for column in columns:
            if isinstance(column, _Files):
                with _within(f"{column.label} on {label}"):
                    found = _import(row, label, names, column, counts["runs"])
                yield found
                continue
            with _within(f"{column.label} on {label}"):
                given = {**part, **row.sizes, **column.sizes}
                pop_size, budget = (resolving.size(k, given.get(k), row.problem) for k in _SIZES)
                algorithm = dataclasses.replace(column.algorithm, pop_size=pop_size)  # type: ignore[arg-type]
                algorithm, budget = resolve(row.problem, algorithm, budget)
            yield Cell(
                problem_label=label,
                algorithm_label=column.label,
                problem=row.problem,
                algorithm=algorithm,
                max_evals=budget,
                scoring=row.scoring,
                indicators=names,
                problem_source=row.source,
                algorithm_source=column.source,
                keep_designs=kept,
                **counts,
            )


def _import(row: _Row, label: str, names: tuple[str, ...], column: _Files, runs: int) -> Import:
    """The study's population and budget are not taken to be those of another program."""
    sizes = {key: resolving.size(key, column.sizes.get(key), row.problem) for key in _SIZES}
    return Import(
        problem_label=label,
        algorithm_label=column.label,
        problem=row.problem,
        problem_source=row.source,
        scoring=row.scoring,
        indicators=names,
        pattern=column.pattern.text,
        files=column.pattern.files(row.problem, label),
        options=column.options,
        runs=whole("runs", column.sizes.get("runs", runs), 1),
        **sizes,
    )


def _check_files(imports: Sequence[Import]) -> None:
    """Every column has some file, and no file passes for that of two problems."""
    owners: dict[Path, Import] = {}
    for cell in imports:
        for path in cell.files.values():
            other = owners.setdefault(path, cell)
            if (other.problem.name, other.problem_source) != (
                cell.problem.name,
                cell.problem_source,
            ):
                raise ValueError(
                    f"{path} fits both {other.problem_label} and {cell.problem_label}; put "
                    "{problem} in files, and {M} and {D} for their sizes"
                )
    filled = {cell.algorithm_label for cell in imports if cell.files}
    for cell in (cell for cell in imports if cell.algorithm_label not in filled):
        raise ValueError(
            f"{cell.algorithm_label}: no file fits {cell.pattern} for {cell.problem_label} or any "
            "other problem; a relative path starts at the study's file"
        )


def _indicators(row: _Row, asked: list[str] | None) -> tuple[str, ...]:
    """Those of the study's indicators that apply to this problem."""
    possible = row.scoring.possible(row.problem) + indicators.if_named(row.problem)
    if asked and row.problem.has_pareto_front:
        volumes = set(indicators.VOLUMES) - ({"hv_norm"} if row.problem.maximize.any() else set())
        possible += indicators.applicable(row.problem, [n for n in asked if n in volumes])
    names = tuple(name for name in asked or USUAL_INDICATORS if name in possible)
    if row.scoring.ref and not any(name.endswith("hv") for name in names):
        raise ValueError(f"{row.problem.name} has a ref, but hv is not among the indicators")
    return names


def _table(entry: Any, kind: str, live: type) -> dict[str, Any]:
    if isinstance(entry, str | live | type):
        return {"name": entry}
    if not isinstance(entry, Mapping):
        raise ValueError(f"each of the {kind} must be a name or a table, got {entry!r:.80}")
    return dict(entry)


def _grid(entry: dict[str, Any], known: Collection[str]) -> Iterator[dict[str, Any]]:
    """Every combination of the values in the entry's `grid`."""
    grid = entry.pop("grid", {})
    _check_keys(grid, [key for key in known if key not in ("name", "label", "grid", "suite")])
    for key in grid.keys() & entry.keys():
        raise ValueError(f"{key} is given both on its own and in the grid")
    values = [_listed(values, f"grid.{key}") for key, values in grid.items()]
    return (dict(zip(grid, point, strict=True)) for point in itertools.product(*values))


def _label(stem: Any, values: Mapping[str, Any]) -> str:
    if not (isinstance(stem, str) and stem.strip()):
        raise ValueError(f"a label must be text, got {stem!r}")
    shown = [f"{key}={_shown(value)}" for key, value in values.items()]
    return f"{stem}({', '.join(shown)})" if shown else stem


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "x".join(map(str, value))
    return getattr(value, "__name__", type(value).__name__) if callable(value) else str(value)


def _files(entry: dict[str, Any], folder: Path) -> _Files:
    reading = [field.name for field in dataclasses.fields(Options)]
    if "label" not in entry:
        raise ValueError(f'the files {entry["files"]} need a label, as in label = "Mine"')
    with _within(label := _label(entry["label"], {})):
        _check_keys(entry, ["label", "files", "runs", *_SIZES, *reading])
        options = Options(**{key: entry[key] for key in reading if key in entry})
        return _Files(label, Pattern(entry["files"], folder), options, entry)


def _columns(given: Any, folder: Path) -> Iterator[_Column | _Files]:
    entry = _table(given, "algorithms", Algorithm)
    if "files" in entry:
        yield _files(entry, folder)
        return
    name = entry.pop("name", None)
    if not isinstance(name, str | Algorithm | type):
        raise ValueError(f"an algorithm needs one name, or files; got {given!r:.80}")
    base, source = resolving.find_algorithm(name, folder)
    if isinstance(name, Algorithm):
        entry = _changed(name) | entry
    with _within(base.name):
        fields = {field.name: field for field in dataclasses.fields(base)}
        known = [*fields, "max_evals", "label", "grid"]
        _check_keys(entry, known)
        label = entry.pop("label", None)
        for point in _grid(entry, known):
            values = entry | point
            for key, value in entry.items():
                single = key in _SIZES or {"range", "options"} & fields[key].metadata.keys()
                if single and isinstance(value, list):
                    raise ValueError(f"to try several values of {key}, write grid.{key} = {value}")
            text = _label(base.name, values) if label is None else _label(label, point)
            sizes = {key: values.pop(key) for key in _SIZES if key in values}
            algorithm = resolving.configure(base, values)
            own = {} if algorithm.pop_size is None else {"pop_size": algorithm.pop_size}
            yield _Column(text, algorithm, source, own | sizes)


def _changed(algorithm: Algorithm) -> dict[str, Any]:
    """The parameters that are not at their defaults, which the label shows."""
    plain = settings(algorithm)
    found: dict[str, Any] = {}
    for field in dataclasses.fields(algorithm):
        value = getattr(algorithm, field.name)
        if not field.init or value is field.default:
            continue
        if "range" in field.metadata:  # which may be an array, and reads better as a number
            value = plain[field.name]
        if isinstance(value, str | int | float | tuple | None) or callable(value):
            found |= {} if value == field.default else {field.name: value}
    return found


def _rows(given: Any, folder: Path, local: Any) -> Iterator[_Row]:
    entry = _table(given, "problems", Problem)
    known = (*_PROBLEM_KEYS, *_GEOMETRY)
    _check_keys(entry, known)
    label, suite = entry.pop("label", None), entry.pop("suite", None)
    names = _listed(entry.pop("name", suite and problems.names(suite)), "a problem's name")
    if suite is None and len(names) == 1 and _is_suite(names[0]):
        suite, names = names[0], problems.names(names[0])
    for name, point in itertools.product(names, _grid(entry, known)):
        if not isinstance(name, str | Problem):
            raise ValueError(f"a problem's name must be text, got {name!r:.80}")
        values = entry | point
        geometry = {key: values[key] for key in _GEOMETRY if key in values}
        problem, source = resolving.find_problem(name, folder, suite, **geometry)
        with _within(problem.name):
            scoring = Scoring.checked(problem, values.get("local", local), values.get("ref"))
        unnamed = point if label else {k: v for k, v in point.items() if k not in _GEOMETRY}
        text = _label(_stem(problem, source) if label is None else label, unnamed)
        sizes = {key: values[key] for key in _SIZES if key in values}
        plain = source is None and not problem.traceable
        origin = objects.PlainObject.of(problem, text) if plain else source
        yield _Row(None if text == problem.name else text, problem, origin, scoring, sizes)


def _stem(problem: Problem, source: Source | None) -> str:
    """The problem's name; or if its author gave it none, that of its variable or of its module."""
    if source is None or problem.name not in ("problem", getattr(problem.fn, "__name__", None)):
        return problem.name
    return source.module if source.attribute == "problem" else source.attribute


def _is_suite(name: Any) -> bool:
    suites, singles = (set(map(fold, names)) for names in (problems.suites(), problems.names()))
    return isinstance(name, str) and fold(name) in suites - singles


def _row_label(row: _Row, labels: dict[str, Any]) -> str:
    """A label that means one problem and one reference set throughout the study."""
    name, suite = row.problem.name, getattr(row.problem, "suite", None)
    meaning = (name, suite) if suite else row.problem, row.scoring
    options = [row.label] if row.label else [name]
    if suite and not row.label:
        options.append(f"{name} ({suite if row.scoring.local else 'global'})")
    for label in options:
        if labels.setdefault(label, meaning) == meaning:
            return label
    raise ValueError(f"two different problems are called {options[0]}; give each a label")
