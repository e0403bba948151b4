"""One job in each library, at its best settings. Each runs in a process of its own.

All take (algorithm, problem, n_var, pop_size, max_evals), and return the seconds of one run, the
seconds of compilation, and the final points and objectives of one run.
"""

import functools
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from harness import seconds

REPEATS = 5
MANY = 10_000  # members, from which a peer's run is long enough to be timed once


def objectives(problem: str, x: Any, xp: Any) -> Any:
    """The benchmarks, vectorised, for NumPy or PyTorch."""
    x1, n_var = x[:, 0], x.shape[1]
    if problem == "ZDT1":
        g = 1 + 9 * x[:, 1:].mean(1)
        return xp.stack([x1, g - xp.sqrt(x1 * g)], 1)
    if problem == "DTLZ2":
        radius, angles = 1 + ((x[:, 2:] - 0.5) ** 2).sum(1), x[:, :2] * math.pi / 2
        (c1, c2), (s1, s2) = xp.cos(angles).T, xp.sin(angles).T
        return radius[:, None] * xp.stack([c1 * c2, c1 * s2, s1], 1)
    if problem == "MMF1":
        u = abs(x1 - 2)
        return xp.stack([u, 1 - xp.sqrt(u) + 2 * (x[:, 1] + xp.sin(6 * math.pi * u)) ** 2], 1)
    assert (problem, n_var) == ("LSMOP1", 500)
    squares = ((1 + xp.arange(1, 501) / 500) * x - 10 * x[:, :1]) ** 2
    g1, g2 = squares[:, 1:141].mean(1), squares[:, 141:496].mean(1)
    return xp.stack([(1 + g1) * x1, (1 + g2) * (1 - x1)], 1)


def bounds(problem: str, n_var: int) -> tuple[np.ndarray, np.ndarray]:
    if problem == "MMF1":
        return np.array([1.0, -1]), np.array([3.0, 1])
    return np.zeros(n_var), np.array([1.0] + [10.0 if problem == "LSMOP1" else 1.0] * (n_var - 1))


def report(run: float, compiling: float, x: Any, f: Any) -> dict[str, Any]:
    return {"seconds": run, "compiling": compiling, "x": x.tolist(), "f": f.tolist()}


def jmmo(
    algorithm: str, problem: str, n_var: int, pop_size: int, max_evals: int, solver: Any = None
) -> dict:
    import jmmo

    known = benchmark(problem, n_var)
    solver = solver or jmmo.algorithms.get(algorithm, pop_size=pop_size)

    def run(runs: int | None = None) -> Any:
        return jmmo.minimize(known, solver, max_evals=max_evals, runs=runs)

    first = seconds(run)
    runs = 1 if pop_size > MANY else 8
    each, result = seconds(lambda: run(runs), 2 * REPEATS) / runs, run()
    return report(each, first - each, result.x, result.f)


def jmmo_ops(*job: Any) -> dict:
    """The NSGA-II that the manual writes with `jmmo.ops`."""
    page = (Path(__file__).resolve().parents[1] / "docs" / "own-algorithm.md").read_text("utf-8")
    exec(page.partition("```python")[2].partition("jmmo.testing")[0], names := {"__name__": "ops"})
    return jmmo(*job, names["MyNSGA2"](pop_size=job[3]))


def jmmo_accelerator(*job: Any) -> dict:
    """The program that an accelerator would get, for 31 runs, on this CPU."""
    import jmmo

    os.environ["JMMO_FORM"] = "accelerator"
    known, solver = benchmark(*job[1:3]), jmmo.algorithms.get(job[0], pop_size=job[3])
    each = seconds(lambda: jmmo.minimize(known, solver, max_evals=job[4], runs=31), 3) / 31
    return {"seconds": each}


def jmmo_plain(algorithm: str, problem: str, n_var: int, pop_size: int, max_evals: int) -> dict:
    import jmmo

    solver, ends = jmmo.algorithms.get(algorithm, pop_size=pop_size), []
    fn, box = functools.partial(objectives, problem, xp=np), bounds(problem, n_var)

    def run() -> None:
        task = jmmo.Problem(fn, *box, traceable=False, batched=True, n_obj=2)
        ends.append(jmmo.minimize(task, solver, max_evals=max_evals))

    first, each = seconds(run), seconds(run, REPEATS)
    return report(each, first - each, ends[0].x, ends[0].f)


def benchmark(problem: str, n_var: int) -> Any:
    import jmmo

    sizes = {"MMF1": {}, "ZDT1": {"n_var": n_var}, "LSMOP1": {"n_var": n_var, "n_obj": 2}}
    sizes["DTLZ2"] = {"n_var": n_var, "n_obj": 3}
    return jmmo.problems.get(problem, **sizes[problem])


def pymoo_run(algorithm: str, problem: str, n_var: int, pop_size: int, max_evals: int) -> Any:
    """The final population of one run."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.sms import SMSEMOA
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Vectorised(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = objectives(problem, x, np)

    lower, upper = bounds(problem, n_var)
    solver = {"NSGA-II": NSGA2, "SMS-EMOA": SMSEMOA}[algorithm](
        pop_size, eliminate_duplicates=False
    )
    task = Vectorised(n_var=n_var, n_obj=2 + (problem == "DTLZ2"), xl=lower, xu=upper)
    return minimize(task, solver, ("n_eval", max_evals), seed=0, copy_algorithm=False).pop


def pymoo(algorithm: str, problem: str, n_var: int, pop_size: int, max_evals: int) -> dict:
    job, ends = (algorithm, problem, n_var, pop_size, max_evals), []
    pymoo_run(algorithm, problem, n_var, 4, 4)  # so that no timing includes the imports
    each = seconds(lambda: ends.append(pymoo_run(*job)), 1 if pop_size > MANY else REPEATS)
    return report(each, 0, *ends[0].get("X", "F"))


def pygmo(algorithm: str, problem: str, n_var: int, pop_size: int, max_evals: int) -> dict:
    import pygmo

    assert (algorithm, problem) == ("NSGA-II", "ZDT1")
    ends = []

    def run() -> None:
        solver = pygmo.nsga2(max_evals // pop_size - 1, eta_c=20, m=1 / n_var, eta_m=20, seed=0)
        first = pygmo.population(pygmo.zdt(1, n_var), pop_size, seed=0)
        ends.append(pygmo.algorithm(solver).evolve(first))

    return report(seconds(run, REPEATS), 0, ends[0].get_x(), ends[0].get_f())


def evomo(
    algorithm: str, problem: str, n_var: int, pop_size: int, max_evals: int, compiled: bool = False
) -> dict:
    import torch
    from evomo import algorithms
    from evomo.workflows import UnifiedWorkflow
    from evox.core import Problem

    class Vectorised(Problem):
        def evaluate(self, x: Any) -> Any:
            return objectives(problem, x, torch)

    torch.manual_seed(0)
    torch.set_grad_enabled(False)
    lb, ub = (torch.tensor(bound, dtype=torch.float32) for bound in bounds(problem, n_var))
    generations, common = max_evals // pop_size - 1, {"pop_size": pop_size, "n_objs": 2}
    if algorithm == "LMOCSO":
        solver = algorithms.LMOCSO(lb=lb, ub=ub, max_gen=generations, **common)
    else:
        solver = algorithms.NSGA2(lb=lb, ub=ub, **common)
    workflow = UnifiedWorkflow(solver, Vectorised())
    workflow.init_step()
    start = {name: value.clone() for name, value in workflow.state_dict().items()}
    step = torch.compile(workflow.step) if compiled else workflow.step

    def run() -> None:
        workflow.load_state_dict(start)
        for _ in range(generations):
            step()

    first, each = seconds(run), seconds(run, REPEATS - 2)
    x, f = workflow.algorithm.pop, workflow.algorithm.fit
    live = ~torch.isnan(f).any(1)
    return report(each, (first - each) * compiled, x[live], f[live])


def evomo_compiled(*job: Any) -> dict:
    return evomo(*job, compiled=True)
