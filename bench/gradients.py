"""Descent beside the solvers that have no gradients, Adam and SciPy; writes docs/gradients.md.

    python bench/gradients.py [PART ...]

The parts are kinds, lsmop, cec and scaling. Only the last takes times, and needs a quiet machine.
The exit status is 1 if a target is missed.
"""

import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import bowls
import harness
import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
import scipy.optimize

import jmmo
from jmmo.indicators import igd, igdx
from jmmo.papers.reproduction import geometric_mean

_T = np.linspace(0, 1, 1000)
FRONT = np.column_stack([_T, 1 - np.sqrt(_T)])
CENTRE = np.linspace(0.2, 0.8, 200)[:10]
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
FLOOR = 1e-6  # of an error in one objective, below which float32 decides
SCALING_BUDGET, WEIGHTS = 5000, 10


def trade_off(distance: Callable) -> Callable:
    """Two objectives whose front is FRONT, given how far the other variables are from it."""
    return lambda x: jnp.array([x[0], 1 - jnp.sqrt(x[0]) + distance(x[1:] - CENTRE[:9])])


def _rosenbrock(x: Any) -> Any:
    y = 4 * x - 2
    return (100 * (y[1:] - y[:-1] ** 2) ** 2 + (y[:-1] - 1) ** 2).sum()


def _mixed(x: Any) -> Any:
    best = 0.5 + 0.4 * jnp.sin(x[:4] @ abs(TURN[:4, :6]))
    return 0.05 * ((x[:4] - np.array([2, 7, 4, 5])) ** 2).sum() + 10 * ((x[4:] - best) ** 2).sum()


def _ripples(x: Any) -> Any:
    y = 10 * (x - CENTRE)
    return (y**2 + 10 - 10 * jnp.cos(2 * np.pi * y)).sum()


# A label, the function of 10 variables, the budget, and whether its gradients are of no use.
KINDS: list[tuple[str, Callable, int, bool]] = [
    ("Rosenbrock's valley", _rosenbrock, 5000, False),
    ("Rastrigin's ripples", _ripples, 5000, False),
    ("4 whole numbers, on which 6 reals depend", _mixed, 5000, False),
    ("Plateaus", lambda x: (jnp.floor(abs(TURN @ (x - CENTRE)) * 1000) ** 2).sum() + 1, 5000, True),
    ("Optimum at a jump", lambda x: ((x - 0.2) ** 2 + 0.5 * (x < 0.6) - 0.16).sum(), 10_000, True),
    (
        "Two objectives, a rotated valley",
        trade_off(lambda y: 3 * (np.logspace(0, 2, 9) * (TURN[:9, :9] @ y) ** 2).sum()),
        3000,
        False,
    ),
    ("Two, plateaus", trade_off(lambda y: jnp.floor(abs(y) * 40).sum() / 40), 10_000, True),
    (
        "Two, NaN gradients",
        trade_off(lambda y: (3 * y**2 + jnp.sqrt(jnp.maximum(y - y, 0))).sum()),
        10_000,
        True,
    ),
    ("Two, square-root cusps", trade_off(lambda y: jnp.sqrt(abs(y)).sum() / 3), 10_000, True),
    (
        "Two, a saw whose teeth slope the wrong way",
        trade_off(lambda y: (jnp.floor(abs(y) * 20) / 10 - abs(y) % 0.05 + 0.05).sum() / 3),
        10_000,
        True,
    ),
]


def kinds() -> Iterator[str]:
    def error(run: jmmo.Result) -> float:
        return igd(run.f, FRONT) if run.f.shape[1] > 1 else max(float(run.f.min()), FLOOR)

    def row(label: str, fn: Any, budget: int, error: Callable, n: int = 10, **options: Any) -> list:
        options = {"lower": np.zeros(n), "upper": 1} | options
        both = (jmmo.Problem(fn, **options, differentiable=flag) for flag in (False, True))
        runs = (jmmo.minimize(problem, max_evals=budget, runs=11) for problem in both)
        plain, ours = (geometric_mean([error(run) for run in each]) for each in runs)
        return [label, f"{budget:,}", f"{plain:.2g}", f"{ours:.2g}", f"{ours / plain:.3g}"]

    rows, whole = [], {"upper": [9] * 4 + [1] * 6, "integer": [True] * 4 + [False] * 6}
    for label, fn, budget, useless in KINDS:
        rows.append(row(label, fn, budget, error, **(whole if fn is _mixed else {})))
        harness.verdict(label, float(rows[-1][-1]) <= (1.2 if useless else 1))
    four = bowls.bowls(4, 10)
    label, sets = "Two, four equivalent sets (IGDX)", bowls.segments(four)
    rows.append(row(label, four.fn, 10_000, lambda run: igdx(run.x, sets)))
    yield harness.table(["Problem", "Budget", "Atlas", "Descent", "Ratio"], rows)


def lsmop() -> Iterator[str]:
    jobs, found = [("Descent", 50_000), ("Piton", 50_000), ("Piton", 500_000)], []
    for k in range(1, 10):
        found.append([])
        for variant in (None, "mirrored"):
            problem = jmmo.problems.get(f"LSMOP{k}_M2_D500", variant=variant)
            for name, budget in jobs:
                runs = jmmo.minimize(problem, name, max_evals=budget, runs=3)
                found[-1].append(geometric_mean([igd(r.f, problem.pareto_front()) for r in runs]))
    means = [geometric_mean(column) for column in zip(*found, strict=True)]
    for ours, equal, tenfold in (means[:3], means[3:]):
        harness.verdict("LSMOP", ours <= max(equal / 2, tenfold))
    labels = [*(f"LSMOP{k}" for k in range(1, 10)), "All"]
    rows = [[a, *(f"{v:.2g}" for v in b)] for a, b in zip(labels, [*found, means], strict=True)]
    names = [f"{name}, {budget:,}" for name, budget in jobs]
    yield harness.table(["IGD", *names, *(f"Mirrored: {name}" for name in names)], rows)


def cec() -> Iterator[str]:
    ratios = {}
    for name in jmmo.problems.names("cec2020"):
        problem = jmmo.problems.get(name)
        runs = (jmmo.minimize(problem, each, runs=11) for each in ("Descent", "Atlas"))
        ours, theirs = (np.mean([igdx(r.x, problem.pareto_set()) for r in each]) for each in runs)
        ratios[name] = ours / theirs
    mean, best, worst = (
        geometric_mean(list(ratios.values())),
        *(pick(ratios, key=ratios.get) for pick in (min, max)),
    )
    harness.verdict("CEC", mean <= 1)
    yield (
        f"On the {len(ratios)} problems of CEC 2020, in 11 runs under their protocol, its IGDX is "
        f"{mean:.2f} times Atlas's as a geometric mean: from {ratios[best]:.2f} on {best} to "
        f"{ratios[worst]:.2f} on {worst}."
    )


def wide(n_var: int) -> Callable:
    """A straight set across the box, with curvatures that differ a hundredfold."""
    start, weights = np.linspace(0.2, 0.8, n_var - 1), np.logspace(0, 2, n_var - 1) / n_var

    def fn(x: Any) -> Any:
        distance = (weights * (x[1:] - start - 0.2 * x[0]) ** 2).sum()
        return jnp.array([x[0] ** 2, (1 - x[0]) ** 2]) + distance

    return fn


def _descent(fn: Callable, n_var: int) -> Callable:
    problem = jmmo.Problem(fn, np.zeros(n_var), 1, differentiable=True)
    return lambda: jmmo.minimize(problem, max_evals=SCALING_BUDGET).f


def _adam(fn: Callable, n_var: int) -> Callable:
    steps = SCALING_BUDGET // (2 * WEIGHTS)
    adam = optax.adam(optax.cosine_decay_schedule(0.03, steps))

    def descend(weight: Any, x: Any) -> Any:
        def step(carry: Any, _: None) -> Any:
            gradient = jax.grad(lambda x: fn(x) @ jnp.array([weight, 1 - weight]))(carry[0])
            update, state = adam.update(gradient, carry[1])
            return (jnp.clip(carry[0] + update, 0, 1), state), None

        return fn(jax.lax.scan(step, (x, adam.init(x)), length=steps)[0][0])

    run, starts = (
        jax.jit(jax.vmap(descend)),
        jax.random.uniform(jax.random.key(0), (WEIGHTS, n_var)),
    )
    return lambda: np.asarray(run(jnp.linspace(0, 1, WEIGHTS), starts))


def _scipy(fn: Callable, n_var: int) -> Callable:
    both = jax.jit(jax.value_and_grad(lambda x, w: fn(x) @ jnp.array([w, 1 - w])))

    def run() -> Any:
        rng, left, found = np.random.default_rng(0), SCALING_BUDGET // 2, []
        while left > 0:
            end = scipy.optimize.minimize(
                lambda x, w: tuple(np.asarray(a, float) for a in both(x, w)),
                rng.random(n_var),
                (len(found) * 0.618 % 1,),
                "L-BFGS-B",
                True,
                bounds=scipy.optimize.Bounds(0, 1),
                options={"maxfun": left, "ftol": 1e-6, "gtol": 0},
            )
            left, found = left - end.nfev, [*found, fn(end.x)]
        return np.array(found)

    return run


SOLVERS = {"Descent": _descent, "Adam": _adam, "SciPy": _scipy}


def timed(name: str, n_var: int) -> dict:
    solve, seconds = SOLVERS[name](wide(n_var), n_var), []
    for _ in range(1 if name == "SciPy" else 2):  # which compiles next to nothing
        began = time.perf_counter()
        f = moocore.filter_dominated(solve())
        seconds.append(time.perf_counter() - began)
    return {"seconds": seconds, "igd": igd(f, np.column_stack([_T, 1 - _T]) ** 2), "points": len(f)}


def scaling() -> Iterator[str]:
    rows = []
    for n_var in (10_000, 100_000):
        for name in SOLVERS:
            m = harness.isolated(timed, name, n_var)
            harness.verdict(f"{name}'s memory", name != "Descent" or m["megabytes"] < 2000)
            times = f"{m['seconds'][-1]:.2g}", f"{m['seconds'][0]:.0f}"
            figures = f"{m['igd']:.2g}", m["points"], *times, f"{m['megabytes']:,.0f}"
            rows.append([f"{n_var:,}", name, *figures])
    header = ["Variables", "Solver", "IGD", "Points", "Seconds", "With compiling", "Peak MB"]
    yield harness.table(header, rows)
    yield harness.machine("optax", "scipy")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kinds, lsmop, cec, scaling)}
    for name in sys.argv[1:] or parts:
        harness.publish("gradients.md", name, *parts[name]())
    sys.exit(harness.status())
