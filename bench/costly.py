"""Measure the default solver with few evaluations, and write the tables of docs/costly.md.

    pip install ".[bench]"
    python bench/costly.py [simulators] [sets] [optuna] [coco] [times]

The rivals' answers are kept in results/costly, or JMMO_BENCH_FOLDER. `optuna` and `times` need a
quiet core. The exit status is 1 if a target is missed.
"""

import contextlib
import heapq
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import harness
import jax
import moocore
import numpy as np
import plain_gp
from scipy.stats import gmean

import jmmo

FOLDER = Path(os.environ.get("JMMO_BENCH_FOLDER", "results/costly")).resolve()
BUDGET, WORKERS, SEEDS = 80, 8, 10
MMF = ["MMF1", "MMF2", "MMF4", "MMF5", "MMF7", "MMF8", "SYM_PART_simple", "MMF14"]
MMF += ["MMF3", "MMF6", "SYM_PART_rotated", "Omni_test"]  # which served no tuning
WITH_GP = ["RE21", "RE22", "RE23", "RE24", "RE25", "RE34", "RE37"]  # it takes minutes for some

# COCO's 58 targets, the functions that served for tuning, and the best shares in its archive of
# results by evaluations a variable: HMO-CMA-ES's (Loshchilov and Glasmachers, 2016), and at 20
# TPB's (Tanabe and others, 2022).
TARGETS = np.r_[-(10 ** np.linspace(-4, -5, 6)), 0, 10 ** np.linspace(-5, 0, 51)]
TUNING = [1, 2, 4, 6, 8, 10, 13, 15, 18, 21, 28, 32, 36, 39, 41, 45, 50, 53]
RECORDS = {10: 0.144, 20: 0.190, 100: 0.256, 1000: 0.372}


def branin_currin(x: np.ndarray) -> list[float]:
    """As in Daulton and others, Differentiable expected hypervolume improvement, 2020."""
    a, b = 15 * x - [5, 0]
    valley = b - 5.1 * (a / (2 * np.pi)) ** 2 + 5 * a / np.pi - 6
    powers = x[0] ** np.arange(4)
    ratio = powers @ [60, 2092, 1900, 2300] / (powers @ [20, 4, 500, 100])
    damping = -np.expm1(-0.5 / max(x[1], 1e-9))
    return [valley**2 + (10 - 1.25 / np.pi) * np.cos(a) + 10, damping * ratio]


def reactors(x: np.ndarray) -> list[float]:
    """Three tanks in a row make a product, which then spoils: the loss, and the log of the time."""
    minutes, feed, product = 0.1 * 50 ** x[3:], 1.0, 0.0
    for heat, stay in zip(1 / 350 - 1 / (300 + 100 * x[:3]), minutes, strict=True):
        made, spoilt = 0.6 * stay * np.exp(4000 * heat), 0.06 * stay * np.exp(9000 * heat)
        feed /= 1 + made
        product = (product + made * feed) / (1 + spoilt)
    return [1 - product, np.log10(minutes.sum())]


# Variables, the corners of the hypervolume's box, the best known, and marks in turn and on workers.
SIMULATORS = {
    "Branin–Currin": (branin_currin, 2, [[0, 0], [18, 6]], 0.5499, (0.99, 0.98)),
    "Reactors": (reactors, 6, [[0, -0.6], [0.65, 1.2]], 0.3915, (0.88, 0.84)),
}


def volume(f: np.ndarray, box: Any) -> float:
    return moocore.hypervolume((f - box[0]) / np.ptp(box, axis=0), ref=np.ones(f.shape[1]))


def stored(name: str, make: Callable[..., tuple], *args: Any) -> list[np.ndarray]:
    if not (path := FOLDER / f"{name}.npz").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        np.savez(path, *make(*args))
    return list(np.load(path).values())


def solve(fn: Callable, n_var: int, budget: int, seed: int, algorithm: Any = None) -> Any:
    problem = jmmo.Problem(fn, np.zeros(n_var), 1, traceable=False)
    return jmmo.minimize(problem, algorithm, max_evals=budget, seed=seed)


def on_workers(fn: Callable, n_var: int, seed: int) -> tuple[np.ndarray, float]:
    """The objectives found, and the share of the simulated time that the workers were busy."""
    optimizer = jmmo.Optimizer(np.zeros(n_var), 1, 2, max_evals=BUDGET, seed=seed)
    durations = np.random.default_rng(seed).lognormal(0, 0.7, BUDGET)
    left, running, now = iter(durations), [], 0.0
    while not optimizer.done:
        for x in optimizer.ask(WORKERS - len(running)):
            heapq.heappush(running, (now + next(left), tuple(x)))
        now, x = heapq.heappop(running)
        optimizer.tell(fn(np.array(x)), x=x)
    return optimizer.result().f, durations.sum() / (WORKERS * now)


def simulators() -> None:
    rows, seeds = [], range(SEEDS)
    for name, (fn, n, box, best, marks) in SIMULATORS.items():
        singly, busy = zip(*(on_workers(fn, n, seed) for seed in seeds), strict=True)
        batches = jmmo.algorithms.Surrogate(batch=WORKERS)
        fronts = [[solve(fn, n, BUDGET, s, a).f for s in seeds] for a in (None, batches, "Atlas")]
        plain = [stored(f"{n}-{s}", plain_gp.run, fn, n, BUDGET, s)[1] for s in seeds]
        columns = fronts[0], fronts[1], singly, plain, fronts[2]
        shares = [np.mean([volume(f, box) / best for f in each]) for each in columns]
        harness.verdict(name, shares[0] >= marks[0])
        harness.verdict(f"{name} on workers", shares[2] >= marks[1] and np.mean(busy) >= 0.85)
        rows.append([name, n, *(f"{share:.3f}" for share in shares)])
    header = [
        "Problem",
        "Variables",
        "One by one",
        "Batches of 8",
        "8 workers",
        "Plain loop",
        "Atlas",
    ]
    text = f"The workers were busy {np.mean(busy):.0%} of the time."
    harness.publish("costly.md", "simulators", harness.table(header, rows), text)


def in_unit_cube(name: str) -> tuple[Any, Callable, Callable]:
    """A benchmark, its designs for points of the unit cube, and its plain function of those."""
    known = jmmo.problems.get(name)
    evaluate = jax.jit(known.evaluate)

    def design(u: np.ndarray) -> np.ndarray:
        return known.lower + u * (known.upper - known.lower)

    return known, design, lambda u: np.asarray(evaluate(design(u)[None]), float)[0]


def sets() -> None:
    rows, errors = [], []
    for name in MMF:
        (known, design, fn), found = in_unit_cube(name), []
        for seed in range(2):
            args = fn, known.n_var, 200, seed
            plain = stored(f"{name}-{seed}", plain_gp.run, *args)[0]
            found.append([solve(*args).x, plain, solve(*args, "Atlas").x])
        each = [[jmmo.indicators.igdx(design(x), known.pareto_set()) for x in run] for run in found]
        errors.append(np.mean(each, axis=0))
        rows.append([name, *(f"{error:.3f}" for error in errors[-1])])
    rows.append(["Geometric mean", *(f"{error:.3f}" for error in gmean(errors))])
    harness.verdict("sets", gmean(errors)[0] < gmean(errors)[1])
    header = ["Problem", "Surrogate", "Plain loop", "Atlas"]
    harness.publish("costly.md", "sets", harness.table(header, rows))


def _clocked(fn: Callable, *args: Any) -> tuple[Any, float]:
    began = time.process_time()
    return fn(*args), time.process_time() - began


def _optuna(sampler: str, fn: Callable, n_var: int, n_obj: int, seed: int) -> tuple:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    options = {"deterministic_objective": True} if sampler == "GP" else {}
    chosen = getattr(optuna.samplers, f"{sampler}Sampler")(seed=seed, **options)
    study = optuna.create_study(directions=["minimize"] * n_obj, sampler=chosen)

    def objective(trial: Any) -> list[float]:
        return fn(np.array([trial.suggest_float(str(i), 0, 1) for i in range(n_var)])).tolist()

    seconds = _clocked(study.optimize, objective, 100)[1]
    return np.array([trial.values for trial in study.best_trials]), seconds


def optuna() -> None:
    os.environ["JMMO_CACHE"] = "off"
    rows, found = [], []
    for name in (name for name in jmmo.problems.names("re") if int(name[2]) <= 5):
        known, _, fn = in_unit_cube(name)
        front, args = known.pareto_front(), (fn, known.n_var, known.n_obj, 0)
        box = front.min(axis=0), front.min(axis=0) + 1.1 * np.ptp(front, axis=0)
        fn(np.zeros(known.n_var))
        runs = [_clocked(solve, fn, known.n_var, 100, 0) for _ in range(2)]
        runs = [(result.f, seconds) for result, seconds in runs]
        samplers = ("TPE", "GP") if name in WITH_GP else ("TPE",)
        runs += [stored(f"{name}-{s}-0", _optuna, s, *args) for s in samplers]
        values = [[volume(f, box) / volume(front, box), t] for f, t in runs] + [[np.nan] * 2]
        found.append(np.transpose(values[:4]).ravel()[1:])
        rows.append((name, found[-1]))
    every, some = np.mean(found, axis=0), np.mean([a for a in found if a[2] == a[2]], axis=0)
    harness.verdict("quality beside Optuna", every[0] > every[1] and some[0] > some[2])
    harness.verdict("time beside Optuna's GP", some[3] < some[6])
    harness.verdict("time beside Optuna's TPE", every[4] < every[5])
    rows = [
        [
            name,
            *("" if a != a else f"{a:.3f}" if i < 3 else f"{a:.1f} s" for i, a in enumerate(row)),
        ]
        for name, row in [*rows, ("Mean", every), ("Mean of GP's", some)]
    ]
    header = ["Problem", "jmmo", "TPE", "GP", "jmmo, first", "jmmo, again", "TPE", "GP"]
    harness.publish("costly.md", "optuna", harness.table(header, rows), harness.machine("optuna"))


def _targets_reached(function: int, budget: int) -> float:
    """By COCO's own log, which scores all that was evaluated."""
    import cocoex

    cocoex.log_level("error")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        suite = cocoex.Suite("bbob-biobj", "instances: 1", "dimensions: 10")
        problem = suite.get_problem_by_function_dimension_instance(function, 10, 1)
        problem.observe_with(cocoex.Observer("bbob-biobj", "log_nondominated: none"))
        solve(lambda u: problem(10 * u - 5), 10, budget, function)
        problem.free()
        log = np.loadtxt(next(Path().rglob("*.dat")), comments="%", ndmin=2)
    return float(np.mean(log[:, 1].min() <= TARGETS))


def coco() -> None:
    tuning = np.isin(functions := range(1, 56), TUNING)
    shares = np.array([[_targets_reached(k, 10 * n) for n in RECORDS] for k in functions])
    parts = {"All 55": shares, "18 for tuning": shares[tuning], "The other 37": shares[~tuning]}
    rows = [[label, *(f"{s:.3f}" for s in part.mean(axis=0))] for label, part in parts.items()]
    rows.append(["Best in the archive, all 55", *(f"{s:.3f}" for s in RECORDS.values())])
    for n, share in zip(RECORDS, shares.mean(axis=0), strict=True):
        harness.verdict(f"COCO at {n} evaluations a variable", share > RECORDS[n])
    header = ["Evaluations a variable", *(f"{n:,}" for n in RECORDS)]
    harness.publish("costly.md", "coco", harness.table(header, rows))


def _timed(n_obj: int) -> dict[str, float]:
    known, steps = in_unit_cube(f"DTLZ2_M{n_obj}_D10")[2], []
    known(np.zeros(10))
    began, optimizer = time.perf_counter(), jmmo.Optimizer(np.zeros(10), 1, n_obj, max_evals=210)
    while not optimizer.done:
        steps.append(harness.seconds(lambda: optimizer.tell([*map(known, optimizer.ask())])))
    optimizer.result()
    each = float(np.median(steps[-20:]))
    return {"each": each, "compiling": time.perf_counter() - began - each * len(steps)}


def times() -> None:
    rows = []
    for n_obj in (2, 5):
        found = harness.isolated(_timed, n_obj)
        harness.verdict(f"times, {n_obj}", found["each"] < 0.5 and found["compiling"] <= 15)
        rows.append([n_obj, f"{1000 * found['each']:.0f} ms", f"{found['compiling']:.1f} s"])
    header = ["Objectives", "A design", "Compiling, in all"]
    harness.publish("costly.md", "times", harness.table(header, rows), harness.machine("tinygp"))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (simulators, sets, optuna, coco, times)}
    if unknown := set(sys.argv[1:]) - set(parts):
        raise SystemExit(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    for name in sys.argv[1:] or parts:
        parts[name]()
    sys.exit(harness.status())
