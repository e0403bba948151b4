"""Other people's problems, pymoo's runs on them, and the error of an answer."""

import functools
import os
from pathlib import Path
from typing import Any, NamedTuple

import moocore
import numpy as np
from pymoo.core.problem import Problem
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

import jmmo

SIZE, SEEDS, FLOOR = 100, 3, 0.001
FOLDER = Path(os.environ.get("JMMO_BENCH_FOLDER", "results/default"))
_PARTITIONS = {2: (99,), 3: (12,), 4: (6,), 5: (4, 2), 6: (3, 2), 8: (2, 2), 9: (2, 2), 10: (2, 1)}


class Case(NamedTuple):
    """A problem of pymoo's, COCO's or ours, by its name and sizes, with a budget."""

    name: str
    max_evals: int = 10_000
    n_var: int | None = None
    n_obj: int | None = None

    def __str__(self) -> str:
        sizes = f"_M{self.n_obj}" * bool(self.n_obj) + f"_D{self.n_var}" * bool(self.n_var)
        return f"{self.name}{sizes}"


_BBOB = (
    (1, 20),
    (2, 10),
    (11, 5),
    (13, 20),
    (20, 10),
    (28, 5),
    (41, 10),
    (36, 20),
    (46, 5),
    (53, 10),
)
_CONSTRAINED = ("welded_beam", "truss2d", "osy", "tnk", "mw3", "mw1", "mw2", "mw5", "mw7", "mw11")
_SYNTHETIC = [("zdt1",), ("zdt3",), ("zdt4",), ("zdt6",), ("dtlz1", 7, 3), ("dtlz2", 12, 3)]
_SYNTHETIC += [("dtlz7", 22, 3), ("dtlz4", 12, 3), ("wfg9", 12, 3), ("wfg4", 12, 3)]
_MANY = [("dtlz2", 14, 5), ("dtlz1", 9, 5), ("wfg4", 18, 8), ("dtlz2", 19, 10)]
_CHEAP = [("kursawe",), ("zdt1", 10), ("welded_beam",), ("bnh",), ("f2", 10), ("dtlz2", 7, 3)]


def kinds() -> dict[str, list[Case]]:
    """The cases of each kind. Those in even places, from 0, served for tuning."""
    ours = {
        suite: suite in jmmo.problems.suites() and jmmo.problems.names(suite)
        for suite in ("re", "cre")
    }
    return {
        "bbob-biobj": [Case(f"f{k}", 10_000, n) for k, n in _BBOB],
        "Constrained": [Case(name) for name in (*_CONSTRAINED, *(ours["cre"] or ()))],
        "ZDT, DTLZ, WFG": [Case(name, 20_000, *sizes) for name, *sizes in _SYNTHETIC],
        "5 to 10 objectives": [Case(name, 20_000, *sizes) for name, *sizes in _MANY],
        "300 evaluations": [Case(name, 300, *sizes) for name, *sizes in _CHEAP],
        "Knapsacks": [
            Case("knapsack", 10_000, 50),
            Case("knapsack", 10_000, 100),
            Case("stock", 10_000, 30),
            Case("stock", 10_000, 15),
        ],
        "RE": [Case(name) for name in ours["re"] or ()],
    }


class _Wrapped(Problem):
    def __init__(self, fn: Any, **options: Any) -> None:
        super().__init__(**options)
        self.fn = fn

    def _evaluate(self, x: np.ndarray, out: dict, *_: Any, **__: Any) -> None:
        out.update(self.fn(x.astype(float)))


@functools.cache
def problem(case: Case) -> Problem:
    name, n = case.name, case.n_var
    if name[0] == "f" and name[1:].isdigit():
        import cocoex

        suite = cocoex.Suite("bbob-biobj", "instances: 1", f"dimensions: {n}")
        coco = suite.get_problem_by_function_dimension_instance(int(name[1:]), n, 1)
        made = _Wrapped(lambda x: {"F": np.array([*map(coco, x)])}, n_var=n, n_obj=2, xl=-5, xu=5)
        made.suite = suite  # which must outlive its problem
        return made
    if name in ("knapsack", "stock"):  # two profits; of each item one, or up to five
        most = 1 if name == "knapsack" else 5
        *profits, weights = np.random.default_rng(n).integers(10, 101, (3, n))

        def packed(x: np.ndarray) -> dict:
            return {"F": -x @ np.transpose(profits), "G": x @ weights - most * weights.sum() / 2}

        kind = {"vtype": bool if most == 1 else int, "xl": 0, "xu": most}
        return _Wrapped(packed, n_var=n, n_obj=2, n_ieq_constr=1, **kind)
    if name.isupper():
        import jax

        own = jmmo.problems.get(name)
        values = jax.jit(lambda x: (own.evaluate(x), own.violation(x)))

        def padded(x: np.ndarray) -> dict:  # one shape, so one compilation
            parts = [
                values(np.resize(x[i : i + 128], (128, own.n_var))) for i in range(0, len(x), 128)
            ]
            f, g = (
                np.concatenate(part, dtype=float)[: len(x)] for part in zip(*parts, strict=True)
            )
            return {"F": f, "G": g} if name[0] == "C" else {"F": f}

        sizes = {"n_var": own.n_var, "n_obj": own.n_obj, "n_ieq_constr": int(name[0] == "C")}
        return _Wrapped(padded, xl=own.lower, xu=own.upper, **sizes)
    sizes = {"n_var": n, "n_obj": case.n_obj}
    return get_problem(name, **{key: value for key, value in sizes.items() if value})


def peers(case: Case) -> list[str]:
    """SMS-EMOA's exact hypervolumes would take hours beyond three objectives."""
    return ["NSGA-II", "NSGA-III", *["SMS-EMOA"] * (problem(case).n_obj <= 3)]


def _pymoo(case: Case, name: str, seed: int) -> np.ndarray:
    from pymoo.algorithms.moo import nsga2, nsga3, sms
    from pymoo.operators.crossover import pntx, sbx
    from pymoo.operators.mutation import bitflip, pm
    from pymoo.operators.repair.rounding import RoundingRepair
    from pymoo.operators.sampling import rnd
    from pymoo.optimize import minimize

    task, options = problem(case), {"pop_size": SIZE}
    if task.vtype is bool:  # the operators that pymoo's manual gives for each type
        options |= {"sampling": rnd.BinaryRandomSampling(), "mutation": bitflip.BitflipMutation()}
        options["crossover"] = pntx.TwoPointCrossover()
    elif task.vtype is int:
        rounded = {"prob": 1.0, "eta": 3.0, "vtype": float, "repair": RoundingRepair()}
        options |= {"crossover": sbx.SBX(**rounded), "mutation": pm.PM(**rounded)}
        options["sampling"] = rnd.IntegerRandomSampling()
    if name == "NSGA-III":
        layers = zip(_PARTITIONS[task.n_obj], (1.0, 0.5), strict=False)
        options["ref_dirs"] = np.vstack(
            [
                get_reference_directions("das-dennis", task.n_obj, n_partitions=n, scaling=s)
                for n, s in layers
            ]
        )
    kind = {"NSGA-II": nsga2.NSGA2, "NSGA-III": nsga3.NSGA3, "SMS-EMOA": sms.SMSEMOA}[name]
    members = minimize(task, kind(**options), ("n_eval", case.max_evals), seed=seed).pop
    return members.get("F")[members.get("CV")[:, 0] <= 0]


def ours(case: Case, algorithm: Any = None, runs: int = SEEDS, seed: int = 0) -> list[np.ndarray]:
    task = jmmo.Problem.from_pymoo(problem(case))
    results = jmmo.minimize(task, algorithm, max_evals=case.max_evals, runs=runs, seed=seed)
    return [result.f[result.feasible] for result in results]


def stored(case: Case, solver: str) -> list[np.ndarray]:
    """The answers of a peer, or of long runs of ours that improve the best known front."""
    path = FOLDER / f"{case}-{case.max_evals}-{solver}.npz"
    if not path.exists():
        if solver == "long":
            found = ours(case._replace(max_evals=40_000), runs=1, seed=1)
        else:
            found = [_pymoo(case, solver, seed) for seed in range(SEEDS)]
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, *found)
    return list(np.load(path).values())


@functools.cache
def true_front(case: Case) -> np.ndarray | None:
    """Where it is known."""
    m = problem(case).n_obj
    if case.name.startswith("zdt"):
        return jmmo.problems.get(case.name).pareto_front()[::5]
    if case.name.startswith(("dtlz", "wfg")):
        known = jmmo.problems.get("dtlz2" if "wfg" in case.name else case.name, n_obj=m)
        front = known.pareto_front()[::3]
        return front * 2 * np.arange(1, m + 1) if "wfg" in case.name else front
    return None


def _front(f: np.ndarray) -> np.ndarray:
    return f[moocore.is_nondominated(f)] if len(f) else f


def cut(f: np.ndarray) -> np.ndarray:
    """The front, less the points whose loss costs its own IGD+ least, until SIZE are left."""
    f = _front(f)
    if len(f) <= SIZE:
        return f
    unit = (f - f.min(axis=0)) / np.maximum(np.ptp(f, axis=0), 1e-300)
    short, rows = np.linalg.norm(np.maximum(unit - unit[:, None], 0), axis=-1), np.arange(len(f))
    while len(rows) > SIZE:
        least = np.partition(short, 1, axis=1)
        loss = np.bincount(short.argmin(axis=1), least[:, 1] - least[:, 0], len(rows))
        short, rows = np.delete(short, loss.argmin(), axis=1), np.delete(rows, loss.argmin())
    return f[rows]


def ratio(case: Case, answers: list[np.ndarray], helpers: tuple[str, ...] = ("long",)) -> float:
    """Our mean error over the best peer's: IGD+ to the true front, or to the best found."""
    theirs = [stored(case, peer) for peer in peers(case)]
    if (front := true_front(case)) is None:
        extra = [stored(case._replace(max_evals=10_000), solver) for solver in helpers]
        front = _front(np.vstack([f for runs in (answers, *theirs, *extra) for f in runs]))
    low, span = front.min(axis=0), np.maximum(np.ptp(front, axis=0), 1e-12)

    def error(runs: list[np.ndarray]) -> float:
        scaled = [(cut(f) - low) / span for f in runs]
        each = [moocore.igd_plus(f, ref=(front - low) / span) if len(f) else 1 for f in scaled]
        return float(np.exp(np.log(np.maximum(each, FLOOR)).mean()))

    return error(answers) / min(map(error, theirs))
