"""Run algorithms against random search, from 2 to 500 variables, for docs/algorithms.md.

    python bench/ranges.py FOLDER "*"

It resumes from FOLDER, and tabulates all that is stored there. The exit status is 1 if
`jmmo.algorithms.evidence` states another range.
"""

import argparse
import fnmatch
import functools
import itertools
import sys
import warnings
from pathlib import Path

import harness
import moocore
import numpy as np
from peers import objectives

import jmmo
from jmmo.algorithms.evidence import EVIDENCE
from jmmo.sweeps.store import Store

SIZES, POP, BUDGET, RUNS = (2, 10, 30, 100, 500), 100, 20_000, 3
MARGIN = 2  # an algorithm works where its error is at most random search's over this


def usual(n_var: int) -> int:
    return max(BUDGET, 200 * n_var)


def budget(name: str, n_var: int) -> int:
    """More for an algorithm that must first analyse the variables."""
    return max(usual(n_var), 2 * jmmo.algorithms.get(name, pop_size=POP).min_evals(n_var, 2))


@functools.cache
def random_search(n_var: int, evaluations: int) -> float:
    """The mean IGD of all that is non-dominated among so many uniform points."""
    rng, front, errors = np.random.default_rng(0), jmmo.problems.get("ZDT1").pareto_front(), []
    for _ in range(RUNS if evaluations == usual(n_var) else 1):
        best = np.empty((0, 2))
        for done in range(0, evaluations, BUDGET):
            x = rng.random((min(BUDGET, evaluations - done), n_var), np.float32)
            best = moocore.filter_dominated(np.vstack([best, objectives("ZDT1", x, np)]))
        errors.append(jmmo.indicators.igd(best, front))
    return float(np.mean(errors))


def error(folder: Path, name: str, n_var: int) -> float:
    problem = {"name": "ZDT1", "n_var": n_var, "max_evals": budget(name, n_var)}
    study = {"algorithms": [name], "problems": [problem], "pop_size": POP, "runs": RUNS}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* random search")
        done = jmmo.study.run(study | {"indicators": ["igd"]}, folder / name.replace("/", ""))
    return done.to_dataframe().igd.mean()


def is_stored(folder: Path, name: str, n_var: int) -> bool:
    cells = (record["identity"] for _, record in Store(folder / name.replace("/", "")).records())
    wanted = jmmo.problems.get("ZDT1", n_var=n_var).name, budget(name, n_var)
    return wanted in ((cell["problem"]["name"], cell["max_evals"]) for cell in cells)


def row(folder: Path, name: str, run: bool) -> list[str]:
    def works(n_var: int) -> bool:
        """With two variables, random search covers the front as well as any 100 points."""
        return n_var == 2 or MARGIN * found[n_var] <= random_search(n_var, budget(name, n_var))

    def entry(n_var: int) -> str:
        text = f"{found[n_var]:.2g}" + "†" * (budget(name, n_var) > usual(n_var))
        return text if works(n_var) else f"**{text}**"

    found = {n: error(folder, name, n) for n in SIZES if run or is_stored(folder, name, n)}
    good = list(itertools.takewhile(works, found))
    weak_from, stated = min(found.keys() - good, default=None), EVIDENCE[name].weak_from
    harness.verdict(f"{name} is weak from {weak_from}, but states {stated}", stated == weak_from)
    reach = f"{max(good, default=2)}" + " at least" * (weak_from is None)
    return [name, *(entry(n) if n in found else "" for n in SIZES), reach if found else "Not run"]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="where the results are stored")
    parser.add_argument("names", nargs="*", help="names or patterns of the algorithms to run")
    args, names = parser.parse_args(), jmmo.algorithms.names()
    for pattern in args.names:
        if not fnmatch.filter(names, pattern):
            parser.error(f"no algorithm matches {pattern!r}")
    chosen = {name for pattern in args.names for name in fnmatch.filter(names, pattern)}
    rows = [row(args.folder, name, name in chosen) for name in names]
    chance = ["Random search", *(f"{random_search(n, usual(n)):.2g}" for n in SIZES), ""]
    header = ["Variables", *map(str, SIZES), "Works up to"]
    harness.publish("algorithms.md", "ranges", harness.table(header, [chance, *rows]))
    return harness.status()


if __name__ == "__main__":
    sys.exit(main())
