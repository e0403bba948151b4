"""Run one algorithm on one problem.

Prints indicators beside the published ones where the settings are a paper's, or for your own
problem the separate sets of designs. Saves the solutions and a picture of the median run.

  jmmo run MMOCL MMF11_l --runs 31
  jmmo run NSGA-II my_file.py:problem --max-evals 20000 --set crossover_rate=0.9
"""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any

from jmmo.cli import common


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("algorithm", metavar="ALGORITHM", help="a name from `jmmo list`, or my_file.py:object")
    add("problem", metavar="PROBLEM", help="likewise; module:object works too")
    add("--runs", type=int, default=1, metavar="N", help="independent runs (default: 1)")
    add("--pop-size", metavar="N", help="a number or, say, 100D (default: the problem's protocol)")
    add("--max-evals", metavar="N", help="the budget of each run, likewise")
    add("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    add("--set", nargs="+", action="extend", metavar="NAME=VALUE", help="algorithm parameters")
    common.add_reference_options(parser)
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="(default: results)")
    add("--checkpoint", metavar="FILE", help="save here while running, and resume from it")
    add("--quiet", action="store_true", help="show no progress")


def main(args: argparse.Namespace) -> int:
    parameters = _parameters(args.set or [])
    from jmmo.engine.minimize import minimize
    from jmmo.engine.prepare import resolve
    from jmmo.papers.single import Trial
    from jmmo.problems import Benchmark
    from jmmo.reports import formats
    from jmmo.sweeps import resolving
    from jmmo.sweeps.cells import Scoring

    base = resolving.find_algorithm(args.algorithm, Path())[0]
    problem = resolving.find_problem(args.problem, Path(), args.suite)[0]
    if args.pop_size is not None:
        if "pop_size" in parameters:
            raise ValueError("pop_size is given both by --pop-size and by --set")
        parameters["pop_size"] = resolving.size("--pop-size", args.pop_size, problem)
    budget = resolving.size("--max-evals", args.max_evals, problem)
    algorithm, budget = resolve(problem, resolving.configure(base, parameters), budget)
    scoring = Scoring.checked(problem, not args.global_only, args.ref)
    _check_writable(args.out)

    options = {"seed": args.seed, "checkpoint": args.checkpoint, "progress": not args.quiet}
    runs = minimize(problem, algorithm, max_evals=budget, runs=args.runs, **options)
    trial = Trial(problem, algorithm, budget, scoring, runs)
    paths = trial.save(args.out)
    if trial.names:
        formats.show(trial.indicator_table())
    if not isinstance(problem, Benchmark):
        formats.show(trial.mode_table())
    which = "the median run" if trial.names else f"run {trial.shown.run}"
    print(f"Solutions   {paths[0]}, {paths[1]}")
    print(*(f"Indicators  {path}\n" for path in paths[3:]), end="")
    print(f"Picture     {paths[2]}" + f" ({which})" * (len(runs) > 1))
    return 0


def _parameters(assignments: list[str]) -> dict[str, Any]:
    parameters = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        name = name.strip().replace("-", "_")
        if not (name and equals and text):
            raise ValueError(f"--set takes NAME=VALUE, such as alpha=0.2; got {assignment!r}")
        if name in parameters:
            raise ValueError(f"--set gives {name} twice")
        parameters[name] = _value(text.strip())
    return parameters


def _value(text: str) -> Any:
    """A number, true or false, several numbers such as 2,3, or else a word."""
    if "," in text:
        return tuple(map(_value, text.strip("[]()").split(",")))
    for parse in (int, float, json.loads):
        try:
            return parse(text.lower())
        except ValueError:
            continue
    return text


def _check_writable(folder: Path) -> None:
    """Fail now rather than after the runs, and create nothing."""
    nearest = next(path for path in [folder, *folder.absolute().parents] if path.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise ValueError(
            f"cannot save in {folder}: {error.strerror}; choose another --out"
        ) from None
