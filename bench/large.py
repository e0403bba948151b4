"""Measure Piton against published figures and our other algorithms, and write docs/piton.md.

    python bench/large.py FOLDER [SECTION ...]

It resumes from FOLDER; after editing an algorithm, delete its file there. large_published.csv holds
the least mean IGD of each instance in the two sources that the page cites.
"""

import argparse
import csv
import dataclasses
import functools
import json
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import harness
import jax.numpy as jnp
import numpy as np
from bowls import bowls, found, segments
from jax.tree_util import Partial

import jmmo
from jmmo.algorithms import Piton, number, recipe
from jmmo.algorithms.large_scale.piton.mechanisms import Mechanisms
from jmmo.papers.reproduction import geometric_mean

LARGE = ("LMOMMDE", "LMOCSO", "WOF-NSGA-II", "CCGDE3", "LMEA", "S3-CMA-ES")
RIVALS = ("LMOEA-DS", "DGEA", "LMOCSO")
TUNED = tuple(f"LSMOP{k}_M2" for k in (1, 3, 5, 8))
MOVED = ("shifted", "mirrored", "permuted")
PUBLISHED = {
    (row["source"], row["problem"]): float(row["igd"])
    for row in csv.DictReader(Path(__file__).with_name("large_published.csv").open())
}
WITHOUT = {
    "position_variables": "Position variables",
    "slopes": "Slopes between converged points",
    "fine": "Fine probes",
    "quasi_newton": "The quasi-Newton memory",
    "wide": "Wide probes",
    "jumps": "Jumps",
    "known_jumps": "Remembered lengths of jump",
    "restarts": "Restarts",
}


@recipe
class Ablated(Piton):
    """Piton without the mechanism of this number, if any. One program serves them all."""

    without: float = number(-1, -1)

    def _mechanisms(self) -> Mechanisms:
        usual = Mechanisms()._asdict()
        return Mechanisms(**{k: usual[k] * (self.without != i) for i, k in enumerate(WITHOUT)})


@dataclasses.dataclass
class Lab:
    """Runs what its folder does not hold yet."""

    folder: Path

    def scores(
        self,
        name: str,
        problem: jmmo.Problem,
        evals: int,
        runs: int,
        score: Callable[[jmmo.Result], Any] | None = None,
        **settings: Any,
    ) -> np.ndarray:
        """That of each run; by default its IGD."""
        path = self.folder / f"{name.replace('/', '')}.json"
        known = json.loads(path.read_text()) if path.exists() else {}
        key = f"{problem.name} {evals} {runs} {settings} {getattr(score, '__name__', 'igd')}"
        if key not in known:
            make = Ablated if name == "Ablated" else functools.partial(jmmo.algorithms.get, name)
            results = jmmo.minimize(problem, make(**settings), max_evals=evals, runs=runs)
            score = score or (lambda run: jmmo.indicators.igd(run.f, problem.pareto_front()))
            known[key] = [score(run) for run in results]
            path.write_text(json.dumps(known))
        return np.array(known[key])

    def means(
        self, name: str, problems: Iterable[Any], each: int, runs: int, **options: Any
    ) -> np.ndarray:
        """Each problem's mean, with `each` evaluations for each variable."""
        return np.array(
            [self.scores(name, p, each * p.n_var, runs, **options).mean() for p in problems]
        )


def lsmop(n_var: int, objectives: Sequence[int] = (2, 3), **options: Any) -> list[Any]:
    names = (f"LSMOP{k}_M{m}_D{n_var}" for m in objectives for k in range(1, 10))
    return [jmmo.problems.get(name, **options) for name in names]


def summary(label: str, problems: Sequence[Any], ratios: np.ndarray, mark: float) -> list[str]:
    tuned = np.array([p.name.startswith(TUNED) for p in problems])
    harness.verdict(f"{label}: {geometric_mean(ratios):.2f}", geometric_mean(ratios) <= mark)
    means = (f"{geometric_mean(part):.2f}" for part in (ratios, ratios[tuned], ratios[~tuned]))
    worst = f"{ratios.max():.2f}, {problems[ratios.argmax()].name[:9]}"
    return [label, *means, f"{(ratios < 1).sum()} of {len(ratios)}", worst]


def results(lab: Lab) -> Iterable[str]:
    rows, columns = [], {}
    for n_var, each, runs, mark in (
        (100, 15_000, 5, 0.5),
        (500, 15_000, 2, 0.5),
        (100, 1500, 5, 0.8),
        (500, 1500, 5, 0.8),
    ):
        problems = lsmop(n_var)
        best = np.array([PUBLISHED["lmommde", p.name] for p in problems])
        columns[f"{n_var}: published"] = best
        ours = columns[f"{n_var}: {each:,}·D"] = lab.means("Piton", problems, each, runs)
        label = f"{n_var} variables, {each:,}·D, {runs} runs; the best in [1] at 15,000·D"
        rows.append(summary(label, problems, ours / best, mark))

    problems, sizes = lsmop(500), {2: 100, 3: 153}
    ours = [lab.means("Piton", lsmop(500, [m]), 200, 5, pop_size=n) for m, n in sizes.items()]
    ratios = np.concatenate(ours) / [PUBLISHED["g2slmoea", p.name] for p in problems]
    rows.append(summary("500 variables, 100,000, 5 runs; the best in [2]", problems, ratios, 1))

    for variant in MOVED:
        problems = lsmop(100, variant=variant)
        ratios = lab.means("Piton", problems, 1500, 5) / columns["100: 1,500·D"]
        label = f"100 {variant}, 1,500·D, 5 runs; its own on the plain problem"
        rows.append(summary(label, problems, ratios, 1.25))

    problems = lsmop(100, variant="rotated")
    best = np.min([lab.means(name, problems, 15_000, 1) for name in LARGE], axis=0)
    label = "100 rotated, 15,000·D, 3 runs; the best single run of our six others"
    rows.append(summary(label, problems, lab.means("Piton", problems, 15_000, 3) / best, 0.8))
    header = ["Job; against", "All 18", "Tuned on, 4", "Other 14", "Better on", "Worst"]
    yield harness.table(header, rows)
    names = sorted(columns, key=lambda name: name[:3])
    figures = (
        [p.name[:9], *(f"{columns[n][i]:.2g}" for n in names)] for i, p in enumerate(problems)
    )
    yield harness.table(["Mean IGD at D =", *names], figures)


def variants(lab: Lab) -> Iterable[str]:
    kinds, rows = (None, *MOVED, "rotated"), []
    for name in ("Piton", *LARGE):
        runs = 5 if name == "Piton" else 2
        errors = (lab.means(name, lsmop(100, [2], variant=kind), 1500, runs) for kind in kinds)
        rows.append([name, *(f"{geometric_mean(each):.2g}" for each in errors)])
    yield harness.table(["", *((kind or "plain").capitalize() for kind in kinds)], rows)


def elsewhere(lab: Lab) -> Iterable[str]:
    families = {"ZDT1 to 4": [jmmo.problems.get(f"ZDT{k}", n_var=200) for k in range(1, 5)]}
    for m in (2, 3, 8):
        problems = [jmmo.problems.get(f"DTLZ{k}", n_var=200, n_obj=m) for k in range(1, 8)]
        families[f"DTLZ1 to 7, {m} objectives"] = problems
    rows = []
    for label, problems in families.items():
        ours, *rivals = (lab.means(n, problems, 2000, 3) for n in ("Piton", "NSGA-II", "LMOMMDE"))
        ratios = ours / np.min(rivals, axis=0)
        harness.verdict(f"{label}: at worst {ratios.max():.2f}", ratios.max() <= 1)
        worst = f"{ratios.max():.2f}, {problems[ratios.argmax()].name.split('_')[0]}"
        rows.append([label, f"{np.median(ratios):.2f}", worst])
    yield harness.table(["Problems", "Median", "Worst"], rows)


def sets(lab: Lab) -> Iterable[str]:
    def measured(name: str, problem: Any, runs: int) -> np.ndarray:
        """Each run's IGDX, and how many sets it found."""
        reference = segments(problem) if problem.name == "bowls4" else problem.pareto_set()

        def sets_found(run: jmmo.Result) -> tuple[float, int]:
            parts = [jmmo.indicators.igdx(run.x, part) for part in np.split(reference, 4)]
            apart = np.linalg.norm(reference[0] - reference[len(reference) // 4])
            near = (
                found(problem, run.x)
                if problem.name == "bowls4"
                else sum(np.less(parts, apart / 10))
            )
            return float(np.mean(parts)), int(near)

        return lab.scores(name, problem, 2500 * problem.n_var, runs, sets_found)

    smmop = {d: [jmmo.problems.get(f"SMMOP{k}", n_var=d) for k in range(1, 9)] for d in (100, 500)}
    rivals, rows = ("MP-MMEA", "LMOMMDE", "MMOEA/DC", "Atlas"), []
    for label, problems, runs, others in (
        ("SMMOP1 to 8, 100 variables", smmop[100], 10, rivals),
        ("SMMOP1 to 8, 500 variables", smmop[500], 4, rivals[:2]),
        ("Four rotated bowls, 100 variables", [bowls(4, 100)], 20, rivals),
    ):
        ours = np.array([measured("Piton", p, runs) for p in problems])
        theirs = np.array([[measured(name, p, 1)[0, 0] for p in problems] for name in others])
        errors, whole = ours[..., 0].mean(axis=1), ours[..., 1] == 4
        ratios = errors / theirs.min(axis=0)
        harness.verdict(
            f"{label}: {ratios.max():.2f}, {whole.mean():.0%}",
            ratios.max() <= 1 and whole.mean() >= 0.9,
        )
        rivalry = ", ".join(
            f"{n} {geometric_mean(e):.2g}" for n, e in zip(others, theirs, strict=True)
        )
        rows.append(
            [
                label,
                f"{whole.sum()} of {whole.size}",
                f"{geometric_mean(errors):.2g}",
                rivalry,
                f"{ratios.max():.2g}",
            ]
        )
    header = [
        "Problems",
        "Runs that found all four sets",
        "IGDX",
        "Our others', one run each",
        "Worst over the best of those",
    ]
    yield harness.table(header, rows)


def ablation(lab: Lab) -> Iterable[str]:
    rugged = [jmmo.problems.get(f"DTLZ{k}", n_var=100, n_obj=2) for k in (1, 3)]
    groups = {"LSMOP": lsmop(100, [2]), "DTLZ1 and 3": rugged}

    def errors(without: int) -> np.ndarray:
        means = (lab.means("Ablated", group, 1500, 5, without=without) for group in groups.values())
        return np.array([geometric_mean(each) for each in means])

    rows = (
        [label, *(f"{r:.3g}" for r in errors(i) / errors(-1))]
        for i, label in enumerate(WITHOUT.values())
    )
    yield harness.table(["Without", *groups], rows)


def budgets(lab: Lab) -> Iterable[str]:
    budgets, problems = (3, 10, 20, 50, 100), lsmop(500, [2], variant="mirrored")
    means = {
        n: [lab.means(n, problems, each, 3, pop_size=100) for each in budgets]
        for n in ("Piton", "LMOMMDE")
    }
    rows = ([name, *(f"{geometric_mean(e):.2g}" for e in errors)] for name, errors in means.items())
    yield harness.table(["Evaluations a variable", *map(str, budgets)], rows)


def scant(lab: Lab) -> Iterable[str]:
    cases = [(n, variant) for variant in (None, "mirrored") for n in (1000, 5000)]

    def mean(name: str, n_var: int, variant: str | None) -> float:
        problems = lsmop(n_var, [3], **({"variant": variant} if variant else {}))
        return geometric_mean(
            [lab.scores(name, p, 15_300, 3, pop_size=153).mean() for p in problems]
        )

    means = {name: [mean(name, *case) for case in cases] for name in ("Piton", *RIVALS)}
    harness.verdict("scant", not np.argmin([*means.values()], axis=0).any())
    header = ["Variables", *(f"{n:,}, {variant or 'plain'}" for n, variant in cases)]
    yield harness.table(header, ([n, *(f"{e:.3g}" for e in each)] for n, each in means.items()))


def _arc(weights: Any, x: Any) -> Any:
    """The first variables' mean is the angle, and the others set the radius."""
    best = np.random.default_rng(0).uniform(0.2, 0.8, len(x))
    angle, radius = np.pi / 2 * weights[0] @ x, 1 + weights[1] @ (x - best) ** 2
    return radius * jnp.array([jnp.cos(angle), jnp.sin(angle)])


def concave(lab: Lab) -> Iterable[str]:
    angles, names, rows = np.linspace(0, np.pi / 2, 500), ("Piton", "NSGA-II", *RIVALS), []
    for n, steepness in ((10, 1), (10, 0.1), (100, 1), (100, 0.1)):
        own = np.arange(200) < n
        problem = jmmo.Problem(
            Partial(_arc, np.array([own / n, steepness * ~own])),
            np.zeros(200),
            1,
            name=f"arc {n} {steepness}",
            pareto_front=np.column_stack([np.cos(angles), np.sin(angles)]),
        )
        errors = [lab.scores(name, problem, 20_000, 10, pop_size=100).mean() for name in names]
        harness.verdict(problem.name, np.argmin(errors) == 0)
        rows.append([n, steepness, *(f"{error:.2g}" for error in errors)])
    yield harness.table(["Variables in the angle", "Steepness", *names], rows)


SECTIONS = {
    f.__name__: f for f in (results, variants, elsewhere, sets, budgets, scant, concave, ablation)
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="where the scores are stored")
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    args = parser.parse_args()
    if unknown := set(args.sections) - SECTIONS.keys():
        parser.error(f"there is no section {unknown.pop()!r}")
    args.folder.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", ".* random search")
    for name in args.sections or SECTIONS:
        harness.publish("piton.md", name, *SECTIONS[name](Lab(args.folder)))
    return harness.status()


if __name__ == "__main__":
    sys.exit(main())
