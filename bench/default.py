"""Measure Atlas on problems from elsewhere, and write the tables of docs/atlas.md.

    pip install ".[bench]"
    python bench/default.py [elsewhere] [sets] [suites]

pymoo's answers are kept in results/default, or JMMO_BENCH_FOLDER. The exit status is 1 if a target
is missed. `python bench/default.py fronts` remakes CRE's reference fronts.
"""

import sys
from pathlib import Path

import bowls
import elsewhere as peers
import harness
import moocore
import numpy as np
from elsewhere import Case
from scipy.stats import gmean

import jmmo
from jmmo.problems.problem import spec_of

MARKS = dict(zip(peers.kinds(), (0.8, 0.8, 0.9, 1.0, 0.8, 1.0, 0.8), strict=True))
ONE_SET = [Case("welded_beam"), Case("truss2d"), Case("zdt1", 25_000, 5), Case("zdt4", 20_000)]
ONE_SET += [Case("dtlz2", 20_000, 12, 3), Case("f1", 10_000, 20)]
RIVALS = ("HREA", "MMODE_ICD", "CPDEA")
SUITES = {"cmmf": jmmo.problems.names("cmmf"), "mmmop": jmmo.problems.names("mmmop")[::4]}


def elsewhere() -> None:
    rows, details = [], []
    for kind, cases in peers.kinds().items():
        ratios = []
        for case in cases:
            ratios.append(peers.ratio(case, peers.ours(case, "Atlas")))
            print(case, f"{ratios[-1]:.2f}", file=sys.stderr, flush=True)
            harness.verdict(str(case), ratios[-1] <= 2)
        harness.verdict(kind, gmean(ratios) <= MARKS[kind])
        means = (f"{gmean(part):.2f}" for part in (ratios, ratios[::2], ratios[1::2]))
        rows.append([kind, len(cases), *means, f"{max(ratios):.2f}, {cases[np.argmax(ratios)]}"])
        each = (
            f"{c} {r:.2f}" if r <= 1 else f"**{c} {r:.2f}**"
            for c, r in zip(cases, ratios, strict=True)
        )
        details.append(f"- {kind}: {', '.join(each)}.")
    header = ["Kind", "Problems", "Ratio", "Tuning half", "Other half", "Worst"]
    harness.publish("atlas.md", "elsewhere", harness.table(header, rows), "\n".join(details))


def sets() -> None:
    rows, found, right = [], [], []
    for n_var in (10, 20, 30):
        rows.append([n_var])
        for n_sets in (1, 2, 4, 8):
            runs = jmmo.minimize(problem := bowls.bowls(n_sets, n_var, seed=1), runs=3)
            counts = [bowls.found(problem, run.x) for run in runs]
            found += [(count, n_sets) for count in counts if n_sets > 1]
            right += [run.modes.max() + 1 == n_sets for run in runs]
            rows[-1].append(
                ", ".join(f"{c} ({r.modes.max() + 1})" for c, r in zip(counts, runs, strict=True))
            )
    for case in ONE_SET:
        problem = jmmo.Problem.from_pymoo(peers.problem(case))
        right += [
            not r.modes.any() for r in jmmo.minimize(problem, max_evals=case.max_evals, runs=3)
        ]
    share = np.divide(*np.sum(found, axis=0))
    harness.verdict("sets found", share >= 0.9)
    harness.verdict("modes", np.mean(right) >= 0.9)
    text = (
        f"It finds {share:.0%} of the equivalent sets. The number of modes is right in "
        f"{np.mean(right):.0%} of {len(right)} runs: those below, and three on each of "
        f"{', '.join(map(str, ONE_SET))}, which have one set. Sets found, and modes:"
    )
    header = ["Variables", "1 set", "2 sets", "4 sets", "8 sets"]
    harness.publish("atlas.md", "sets", text, harness.table(header, rows))


def suites() -> None:
    def igdx(name: str, algorithm: str | None) -> float:
        problem = jmmo.problems.get(name)
        budget = min(spec_of(problem).defaults(None)[1], 30_000)
        runs = jmmo.minimize(problem, algorithm, max_evals=budget, runs=3)
        return np.mean([jmmo.indicators.igdx(run.x, problem.pareto_set()) for run in runs])

    rows = []
    for suite, names in SUITES.items():
        ours, *theirs = ([igdx(name, a) for name in names] for a in (None, *RIVALS))
        ratios = [gmean(np.divide(ours, rival)) for rival in theirs]
        harness.verdict(suite, max(ratios) <= 0.9)
        rows.append([suite.upper(), len(names), *(f"{ratio:.2f}" for ratio in ratios)])
        print(*rows[-1], np.round(ours / np.min(theirs, axis=0), 2), file=sys.stderr, flush=True)
    harness.publish("atlas.md", "suites", harness.table(["Suite", "Problems", *RIVALS], rows))


def fronts() -> None:
    """The feasible rows of the RE twin's front, pymoo's answers and long runs of ours, together."""
    path = Path(jmmo.problems.__file__).with_name("data") / "engineering.npz"
    arrays = dict(np.load(path))
    for name in jmmo.problems.names("cre"):
        found = (peers.stored(Case(name), s) for s in (*peers.peers(Case(name)), "long"))
        front = np.vstack([arrays[f"{name}.pf"], *(f for runs in found for f in runs)])
        arrays[f"{name}.pf"] = np.asfortranarray(np.unique(moocore.filter_dominated(front), axis=0))
    np.savez_compressed(path, **arrays)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (elsewhere, sets, suites, fronts)}
    if unknown := set(sys.argv[1:]) - set(parts):
        raise SystemExit(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    for name in sys.argv[1:] or list(parts)[:3]:
        parts[name]()
    sys.exit(harness.status())
