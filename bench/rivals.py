"""Check NSGA-III against pymoo's.

    python bench/rivals.py

It needs the `bench` extra, and writes a section of docs/reproduction/baselines.md.
"""

import harness
import numpy as np
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import jmmo
from jmmo.operators.weights import weight_vectors

PAGE, RUNS = "reproduction/baselines.md", 5
# Problem, variables, objectives, population and generations, as in Deb and Jain (2014).
CASES = [("DTLZ1", 7, 3, 91, 400), ("DTLZ2", 12, 3, 91, 250), ("DTLZ2", 14, 5, 210, 350)]


def quality(name: str, n_var: int, n_obj: int, size: int, generations: int) -> list[str]:
    problem = jmmo.problems.get(name, n_var=n_var, n_obj=n_obj)
    algorithm = jmmo.algorithms.NSGA3(pop_size=size)
    ours = jmmo.minimize(problem, algorithm, max_evals=size * generations, runs=RUNS)
    task = get_problem(name.lower(), n_var=n_var, n_obj=n_obj)
    solver = NSGA3(weight_vectors(size, n_obj), eliminate_duplicates=False)
    theirs = [minimize(task, solver, ("n_gen", generations), seed=i).F for i in range(RUNS)]
    a, b = (
        np.median([jmmo.indicators.igd(f, problem.pareto_front()) for f in fronts])
        for fronts in ([run.f for run in ours], theirs)
    )
    harness.verdict(f"NSGA-III on {problem.name}: {a / b:.2f} of pymoo's IGD", 0.95 < a / b < 1.05)
    return [problem.name, f"{size} × {generations}", f"{a:.4g}", f"{b:.4g}", f"{a / b:.3f}"]


if __name__ == "__main__":
    header = ["Problem", "Population × generations", "Our IGD", "pymoo's", "Ratio"]
    harness.publish(PAGE, "nsga3", harness.table(header, [quality(*case) for case in CASES]))
    raise SystemExit(harness.status())
