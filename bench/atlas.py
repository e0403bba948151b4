"""Measure Atlas against the best published results, and write docs/atlas.md.

    python bench/atlas.py [quality] [disguise] [others] [ablation] [time]

The exit status is 1 if a target is missed. Tuning used seed 1000 and the problems in TUNED only.
"""

import dataclasses
import functools
import sys
from collections.abc import Callable, Iterable
from typing import Any

import harness
import jax
import jax.numpy as jnp
import numpy as np
import pandas
from jax.tree_util import Partial
from scipy.spatial import KDTree

import jmmo
from jmmo.algorithms import Atlas, recipe
from jmmo.algorithms.multimodal.atlas.archive_mode import ArchiveMode
from jmmo.indicators import igd, igdx

RUNS, RIVAL_RUNS, SEED = 31, 10, 0
BEST = jmmo.study.best_known().set_index("problem")
TUNED = [
    *(f"MMF{k}" for k in ("1", "1_z", "3", "5", "7", "9", "11", "12", "13", "14_a", "15_a")),
    *("MMF16_l1", "MMF16_l3", "SYM_PART_rotated"),
    *(f"IDMP{k}" for k in ("M2T1", "M2T4", "M3T2", "M3T3", "M4T2", "M4T4")),
    *(f"IDMP{k}_e" for k in ("M2T2", "M2T4", "M3T1", "M3T4")),
]
MARKS = {"CEC": (0.85, 1.05), "IDMP": (0.65, 1.05)}
Answers = Iterable[tuple[np.ndarray, np.ndarray]]


def plainly(problem: Any, algorithm: Atlas, runs: int) -> Answers:
    return [(r.x, r.f) for r in jmmo.minimize(problem, algorithm, runs=runs, seed=SEED)]


def masked(fn: Partial, order: Any, units: Any, gain: Any, shift: Any, y: jax.Array) -> jax.Array:
    return fn(((y / units) - 1)[:, order]) * gain - shift


def in_disguise(problem: Any, algorithm: Atlas, runs: int) -> Answers:
    """Variables permuted, shifted, mirrored and rescaled; objectives rescaled and below zero."""
    rng = np.random.default_rng(list(problem.name.encode()))
    order = np.roll(np.arange(problem.n_var), 1)
    units = 10 ** rng.uniform(-4, 4, problem.n_var) * (-1) ** np.arange(problem.n_var)
    gain = 10 ** rng.uniform(-3, 3, problem.n_obj)
    ends = (np.array([problem.lower, problem.upper])[:, np.argsort(order)] + 1) * units
    fn = Partial(masked, problem.fn, order, *map(jnp.asarray, (units, gain, 20 * gain)))
    disguised = jmmo.Problem(fn, ends.min(axis=0), ends.max(axis=0), batched=True)
    algorithm = dataclasses.replace(algorithm, pop_size=100 * problem.n_var)
    results = jmmo.minimize(
        disguised, algorithm, max_evals=5000 * problem.n_var, runs=runs, seed=SEED
    )
    return [((r.x / units - 1)[:, order], r.f / gain + 20) for r in results]


def scores(
    solve: Callable[..., Answers], algorithm: Atlas, names: Iterable[str], runs: int
) -> pandas.DataFrame:
    rows = []
    for name in names:
        problem = jmmo.problems.get(name, suite=BEST.suite[name])
        answers = list(solve(problem, algorithm, runs))
        assert max(len(x) for x, _ in answers) <= 100 * problem.n_var
        in_x = [igdx(x, problem.pareto_set()) for x, _ in answers]
        in_f = np.mean([igd(f, problem.pareto_front()) for _, f in answers])
        group = "IDMP" if name.startswith("IDMP") else "CEC"
        rows.append((name, group, np.mean(in_x), np.std(in_x, ddof=1), in_f))
    table = pandas.DataFrame(rows, columns=["problem", "group", "igdx", "std", "igd"])
    table = table.set_index("problem").join(BEST)
    return table.assign(x=table.igdx / table.best_igdx, f=table.igd / table.best_igd)


@functools.cache
def rival() -> pandas.Series:
    """CoMMEA's IGDX at the same budget. It is newer than the published figures."""
    return scores(plainly, jmmo.algorithms.CoMMEA(), BEST.index, RIVAL_RUNS).igdx


def means(table: pandas.DataFrame) -> pandas.DataFrame:
    return np.exp(np.log(table[["x", "f"]]).groupby(table.group).mean())


def summary(table: pandas.DataFrame, label: str, *beside: pandas.DataFrame) -> str:
    rows, unseen = [], means(table.drop(TUNED))
    for group, ratios in means(table).iterrows():
        for column, name, mark in zip("xf", ("IGDX", "IGD"), MARKS[group], strict=True):
            harness.verdict(f"{label} {name} on {group}", ratios[column] <= mark)
            figures = [each[column][group] for each in (means(table), unseen, *beside)]
            rows.append([group, name, *(f"{value:.2f}" for value in figures)])
    header = ["Problems", "Indicator", "Ratio", "Untuned problems only"]
    header += ["Without CoMMEA"] * len(beside)
    return harness.table(header, rows)


def quality() -> None:
    table = scores(plainly, Atlas(), BEST.index, RUNS)
    ratios = np.maximum(table.x, table.igdx / rival())
    rows = [
        [
            name + " †" * (name in TUNED),
            f"{r.igdx:.3g} ± {r['std']:.2g}",
            f"{r.best_igdx:.3g} ({r.algorithm})",
            f"{rival()[name]:.3g}",
            f"**{ratios[name]:.2f}**" if ratios[name] > 1 else f"{ratios[name]:.2f}",
            f"{r.igd:.3g}",
            "–" if np.isnan(r.f) else f"{r.f:.2f}",
        ]
        for name, r in table.iterrows()
    ]
    header = ["Problem", "IGDX", "Best published", "CoMMEA", "Ratio", "IGD", "Ratio"]
    harness.publish("atlas.md", "quality", summary(table.assign(x=ratios), "plain", means(table)))
    harness.publish("atlas.md", "problems", harness.table(header, rows))


def disguise() -> None:
    table = scores(in_disguise, Atlas(), BEST.index, RUNS)
    harness.publish("atlas.md", "disguise", summary(table, "disguised"))


def others() -> None:
    town = jmmo.problems.get("Map")
    true = town.pareto_set()
    regions = [true[:, 0] < 20, true[:, 1] < 40, (true > [20, 40]).all(axis=1)]
    found = sum(
        all(KDTree(true[region]).query(x)[0].min() < 1 for region in regions)
        for x, _ in plainly(town, Atlas(), RUNS)
    )
    text = (
        f"On the map problem, {found} of {RUNS} runs return a point within 1 (1 % of the box) of "
    )
    text += "each of the three regions."
    harness.verdict("map", found >= 30)

    rows, published = [], jmmo.study.published("moead-as").set_index(["problem", "algorithm"])
    for name in (f"Polygon_M6_D{n_var}" for n_var in (4, 6, 8, 10)):
        problem = jmmo.problems.get(name)
        ours, theirs = (
            np.mean([igdx(x, problem.pareto_set()) for x, _ in plainly(problem, a, RUNS)])
            for a in (Atlas(), jmmo.algorithms.MOEADAS())
        )
        paper = published.query("indicator == 'igdx'")["mean"][name, "MOEA/D-AS"]
        harness.verdict(name, ours < min(theirs, paper))
        rows.append([name, *(f"{value:.3g}" for value in (ours, theirs, paper))])
    header = ["IGDX, 100,000 evaluations", "Atlas", "Our MOEA/D-AS", "Its paper"]
    harness.publish("atlas.md", "others", text, harness.table(header, rows))


def without(move: int) -> dict[str, Any]:
    shares = enumerate(ArchiveMode.move_shares)
    return {"move_shares": tuple(share * (i != move) for i, share in shares)}


class MostIsolated(ArchiveMode):
    def cover(self, key: Any, u: Any, f: Any, wanted: jax.Array, preferred: Any) -> jax.Array:
        return jnp.argsort(~wanted, stable=True)[: self.pop_size]  # the archive is in that order


def ablated(mode: type[ArchiveMode] = ArchiveMode, **changes: Any) -> Atlas:
    def archive_mode(self: Atlas) -> ArchiveMode:
        return dataclasses.replace(mode(self.pop_size, self.tolerance, self.radius), **changes)

    return recipe(type("Atlas", (Atlas,), {"_archive_mode": archive_mode}))()


ABLATIONS: dict[str, dict[str, Any]] = {
    "Nothing": {},
    "The opening sample": {"sampling": 0},
    "Candidates": {"candidate_slots": 0, "candidate_parents": 0},
    "Local sets": {"radius": 1e3},
    "Objectives in isolation": {"objective_weight": 0},
    "Births by margin": {"front_births": 0},
    "The wider dominance cone": {"cone": 0},
    "Moves along the set": without(0),
    "Steps in one variable": without(1),
    "Steps in all variables": without(2),
    "Crossover": without(3),
    "Difference moves": without(4),
    "The test against a random design": {"most_gap": 1e9},
    "k-medoids (the most isolated points instead)": {"mode": MostIsolated},
}
ABLATED = ["MMF1", "MMF3", "MMF9", "MMF11", "SYM_PART_rotated", "MMF1_z", "IDMPM4T2", "IDMPM4T4"]


def ablation() -> None:
    rows = []
    for label, changes in ABLATIONS.items():
        table = scores(plainly, ablated(**changes), ABLATED, 10)
        rows.append([label, *(f"{ratio:.2f}" for ratio in [*table.x, *means(table).x])])
        print(*rows[-1], file=sys.stderr)
    harness.publish("atlas.md", "ablation", harness.table(["Removed", *ABLATED, *MARKS], rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quality, disguise, others, ablation)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown parts {sorted(unknown)}; choose from {list(parts)}")
    for part in sys.argv[1:] or parts:
        parts[part]()
    sys.exit(harness.status())
