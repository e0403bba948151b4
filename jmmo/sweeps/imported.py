"""Another program's results, scored as ours are: alone, or as a column of a study."""

import dataclasses
import hashlib
import math
import re
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jmmo._version import __version__
from jmmo.analysis import indicators
from jmmo.problems import Problem
from jmmo.reading import outside
from jmmo.reading.sets import Options, Solutions
from jmmo.reading.solutions import companion
from jmmo.results.result import Result, Runs
from jmmo.sweeps.cells import Origin, Scores, Scoring, describe, digest

_MOST_NAMED = 40  # missing runs


def score(
    problem: Problem, scoring: Scoring, runs: Sequence[Solutions], names: Sequence[str]
) -> Scores:
    """Each indicator by run. Those of designs are NaN for objectives alone."""
    ref = scoring.ref if any(name.endswith("hv") for name in names) else None

    def row(run: Solutions) -> dict[str, float]:
        if len(f := run.objectives) and names:
            return indicators.score(problem, run.x, f, names, local=scoring.local, ref=ref)
        blank = indicators.OF_DESIGNS if run.x is None else ()
        worst = {name: 0 if indicators.LARGER_IS_BETTER[name] else math.inf for name in names}
        return worst | dict.fromkeys(blank, math.nan)

    rows = [row(run) for run in runs]
    return {name: np.array([own[name] for own in rows], float) for name in names}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Import:
    """A cell whose runs are in files. `pop_size` and `max_evals` are what the user says of them."""

    problem_label: str
    algorithm_label: str
    problem: Problem
    problem_source: Origin
    scoring: Scoring
    indicators: tuple[str, ...]
    pattern: str
    files: Mapping[int | None, Path]
    options: Options
    pop_size: int | None
    max_evals: int | None
    runs: int  # how many there should be

    def __str__(self) -> str:
        return f"{self.algorithm_label} on {self.problem_label}"

    def key(self) -> str:
        """Names the solutions in a store, by what the files hold now."""
        paths = {n: filter(None, [path, companion(path)]) for n, path in self.files.items()}
        contents = [[n, *(_checksum(path) for path in own)] for n, own in paths.items()]
        stated = [dataclasses.asdict(self.options), self.pop_size, self.max_evals, self.pattern]
        return digest([describe(self.problem, self.problem_source), contents, *stated])

    def read(self) -> tuple[Runs, dict[str, Any]]:
        """The runs, and a record like that of a computed cell."""
        began, sets = time.perf_counter(), self._sets()
        spent = [run.n_evals for run in sets.values() if run.n_evals is not None]
        sizes = [len(run.objectives) + run.n_infeasible for run in sets.values()]
        pop_size = self.pop_size or max(sizes)
        if self.max_evals and spent and max(spent) >= self.max_evals + pop_size:
            raise ValueError(f"max_evals is {self.max_evals:,}, but a run took {max(spent):,}")
        identity = {
            "problem": describe(self.problem, self.problem_source),
            "algorithm": {"files": self.pattern},
            "files": [str(path) for path in self.files.values()],
            "settings": {"pop_size": pop_size},
            "max_evals": self.max_evals or max(spent, default=None),
            "runs": len(sets),
            "seed": None,
            "precision": "float64",
        }
        return Runs(self._result(n, run, pop_size) for n, run in sets.items()), {
            "identity": identity,
            "pop_size_inferred": self.pop_size is None,
            "seconds": time.perf_counter() - began,
            "includes_compilation": False,
            "device": None,
            "cores": None,
            "versions": {},
        }

    def score(self, runs: Runs, names: Sequence[str]) -> Scores:
        """As `Scoring.of`, and with the runs' own numbers."""
        sets = [Solutions(run.x if run.x.shape[1] else None, run.f) for run in runs]
        spent = np.array([run.n_evals or math.nan for run in runs])
        return {"run": np.array([run.run for run in runs]), "n_evals": spent} | score(
            self.problem, self.scoring, sets, names
        )

    def missing(self, numbers: Sequence[int]) -> str | None:
        """In words, the runs that should be there beside these."""
        if not numbers:
            return f"no file fits {self.pattern}"
        first, last = min(1, *numbers), max(numbers)
        if last >= 2 * max(self.runs, len(numbers)) or first < 0:  # seeds, not a count
            few = f"there are {len(numbers)} of {self.runs} runs, numbered {_spans(numbers)}"
            return few if len(numbers) < self.runs else None
        absent = sorted({*range(first, max(first + self.runs, last + 1))} - {*numbers})
        verb = "runs {} are" if absent[1:] else "run {} is"
        return f"{verb.format(_spans(absent))} missing" if absent else None

    def _sets(self) -> dict[int, Solutions]:
        sets: dict[int, Solutions] = {}
        for number, path in self.files.items():
            try:
                with warnings.catch_warnings():
                    if sets:  # once is enough
                        warnings.filterwarnings("ignore", ".* has no labels; taking it for")
                    found = outside.load(path, self.problem, self.options)
            except ValueError as error:
                raise ValueError(_as_keys(str(error))) from None
            if number is None:
                named = [int(run.run) for run in found if run.run.isdecimal()]
                numbers = named if len(set(named)) == len(found) else range(1, len(found) + 1)
                sets = dict(zip(numbers, found, strict=True))
            elif found[1:]:
                raise ValueError(
                    f"{path} holds {len(found)} sets, but is the file of one run; if they belong "
                    'together, say runs_by = "none"'
                )
            else:
                sets[number] = found[0]
        if len(kinds := {run.x is None: n for n, run in sets.items()}) > 1:
            raise ValueError(
                f"run {kinds[False]} has designs, but run {kinds[True]} objectives alone; say read "
                '= "designs" or read = "objectives"'
            )
        return sets

    def _result(self, number: int, run: Solutions, pop_size: int) -> Result:
        problem, f = self.problem, run.objectives
        return Result(
            x=np.empty((len(f), 0)) if run.x is None else run.x,
            f=f,
            violation=np.zeros(len(f)),
            n_evals=run.n_evals or self.max_evals or 0,
            n_failed=0,
            problem=problem.name,
            algorithm=self.algorithm_label,
            settings={},
            pop_size=pop_size,
            seed=0,
            run=number,
            lower=problem.lower,
            upper=problem.upper,
            maximize=problem.maximize,
            var_names=problem.var_names,
            obj_names=problem.obj_names,
            version=__version__,
        )


def _checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _as_keys(message: str) -> str:
    """A reader's advice, with `--runs-by none` put as a study has it: `runs_by = "none"`."""
    options = "|".join(field.name.replace("_", "-") for field in dataclasses.fields(Options))
    value = r"designs|objectives|none|blank-lines|sheets|'[^']*'|[.,](?= |$)"

    def key(found: re.Match[str]) -> str:
        return found[1].replace("-", "_") + (f' = "{found[2].strip(chr(39))}"' if found[2] else "")

    return re.sub(rf"--({options})\b(?: ({value}))?", key, message)


def _spans(numbers: Sequence[int]) -> str:
    """`2, 5 to 9`."""
    spans = np.split(ordered := np.sort(numbers), np.flatnonzero(np.diff(ordered) > 1) + 1)
    words = [f"{s[0]} to {s[-1]}" if len(s) > 2 else ", ".join(map(str, s)) for s in spans]
    return ", ".join(words[:_MOST_NAMED]) + ", …" * (len(words) > _MOST_NAMED)
