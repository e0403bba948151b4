"""Check the rivals that no protocol of `jmmo reproduce` covers, and time them beside pymoo.

    python bench/rivals.py [pymoo] [published] [times]

It needs the `bench` extra, and writes those sections of docs/reproduction/baselines.md; by default
all. Under JMMO_FORM=accelerator it prints them instead.
"""

import sys
import time
import warnings
from functools import partial

import harness
import numpy as np
import peers
from pymoo.algorithms.moo import nsga3, rvea, sms
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import jmmo
from jmmo import indicators, ops
from jmmo.kernels import forms

PAGE, RUNS = "reproduction/baselines.md", 5
PYMOO = {"NSGA-III": nsga3.NSGA3, "RVEA": rvea.RVEA, "SMS-EMOA": sms.SMSEMOA}
# Problem, variables, objectives, population and generations; NSGA-III's as in Deb and Jain (2014).
BESIDE_PYMOO = [
    ("NSGA-III", "DTLZ1", 7, 3, 91, 400),
    ("NSGA-III", "DTLZ2", 12, 3, 91, 250),
    ("NSGA-III", "DTLZ2", 14, 5, 210, 350),
    ("RVEA", "DTLZ2", 12, 3, 91, 220),
    ("SMS-EMOA", "DTLZ2", 12, 3, 100, 200),
]
# Mean IGDX, from the supplement of Li, Yao, Li, Wang, Zhang and Wang (2023).
COMMEA = {
    **{"MMF1": 0.0359, "MMF4": 0.0222, "MMF5": 0.0571, "MMF8": 0.0482, "MMF9": 0.00558},
    **{"MMF10_l": 0.00719, "MMF11_l": 0.00681, "MMF12_l": 0.00330},
    **{"IDMPM2T1": 0.000647, "IDMPM2T4": 0.000613, "IDMPM2T1_e": 0.000600},
}
# Mean IGD by LSMOP's number, from Table 2 of Ge, Zheng, Hou, Wang and Ishibuchi.
LARGE = {
    "DGEA": {1: 0.59423, 2: 0.050042, 4: 0.11767, 5: 0.66350},
    "LMOEA-DS": {1: 0.52188, 2: 0.044977, 4: 0.10523, 5: 0.52765},
}
ERRATIC = {("DGEA", "LSMOP5_M3_D500")}  # the published deviation is half the mean
# Ours, pymoo's, and the problem, its variables, the population and the evaluations.
TIMED = [
    ("CoMMEA", "NSGA-II", "MMF1", 2, 200, 10_000),
    ("MMO-CLRPSO", "NSGA-II", "MMF1", 2, 200, 10_000),
    ("DGEA", "NSGA-II", "LSMOP1", 500, 300, 30_000),
    ("LMOEA-DS", "NSGA-II", "LSMOP1", 500, 300, 30_000),
    ("RVEA", "NSGA-II", "DTLZ2", 12, 91, 20_000),
    ("SMS-EMOA", "SMS-EMOA", "DTLZ2", 12, 100, 20_000),
]


def beside_pymoo(
    algorithm: str, name: str, n_var: int, n_obj: int, size: int, generations: int
) -> list[str]:
    problem = jmmo.problems.get(name, n_var=n_var, n_obj=n_obj)
    solver = jmmo.algorithms.get(algorithm, pop_size=size)
    ours = [
        run.f for run in jmmo.minimize(problem, solver, max_evals=size * generations, runs=RUNS)
    ]
    task = get_problem(name.lower(), n_var=n_var, n_obj=n_obj)
    sizing = size if algorithm == "SMS-EMOA" else ops.weight_vectors(size, n_obj)
    peer = PYMOO[algorithm](sizing, eliminate_duplicates=False)
    theirs = [minimize(task, peer, ("n_gen", generations), seed=i).F for i in range(RUNS)]
    row = [algorithm, problem.name, f"{size} × {generations}"]
    for score, against in (
        (indicators.igd, problem.pareto_front()),
        (indicators.hypervolume, problem.hv_ref),
    ):
        a, b = (np.median([score(f, against) for f in fronts]) for fronts in (ours, theirs))
        label = f"{algorithm} on {problem.name}: {a / b:.2f} of pymoo's {score.__name__}"
        harness.verdict(label, 0.95 < a / b < 1.05)
        row += [f"{a:.4g}", f"{b:.4g}"]
    return row


def mean_error(algorithm: str, name: str) -> float:
    problem = jmmo.problems.get(name)
    size, budget = (200, 10_000) if problem.has_pareto_set else (153, 100_000)
    solver = jmmo.algorithms.get(algorithm, pop_size=size)
    runs = jmmo.minimize(problem, solver, max_evals=budget, runs=2 * RUNS)
    if problem.has_pareto_set:
        return np.mean([indicators.igdx(run.x, problem.pareto_set()) for run in runs])
    return np.mean([indicators.igd(run.f, problem.pareto_front()) for run in runs])


def beside_published(algorithm: str, name: str, published: float) -> list[str]:
    ratio = (ours := mean_error(algorithm, name)) / published
    met = 0.75 < ratio < 1.33 or (algorithm, name) in ERRATIC
    harness.verdict(f"{algorithm} on {name}: {ratio:.2f} of the published", met)
    mirrored = f"{mean_error(algorithm, name + '_mirrored'):.3g}" if algorithm in LARGE else ""
    return [algorithm, name, f"{ours:.3g}", f"{published:.3g}", f"{ratio:.2f}", mirrored]


def timed(algorithm: str, rival: str, name: str, n_var: int, size: int, budget: int) -> list[str]:
    problem, solver = peers.benchmark(name, n_var), jmmo.algorithms.get(algorithm, pop_size=size)
    ours = partial(jmmo.minimize, problem, solver, max_evals=budget, runs=4)
    theirs = partial(peers.pymoo_run, rival, name, n_var, size, budget)
    rounds = [
        [harness.seconds(run, clock=time.process_time) for run in (ours, theirs)]
        for _ in range(1 + RUNS)
    ]
    a, b = np.min(rounds, axis=0) / (4, 1)
    harness.verdict(f"{algorithm} takes {a / b:.3f} of the time of pymoo's {rival}", a / b <= 0.1)
    times = f"{1000 * a:.0f}", rival, f"{1000 * b:.0f}", f"{a / b:.3f}"
    return [algorithm, problem.name, f"{size}; {budget:,}", *times]


def pymoo() -> list[str]:
    header = ["Algorithm", "Problem", "Population × generations"]
    header += ["Our IGD", "pymoo's", "Our hypervolume", "pymoo's"]
    return [harness.table(header, [beside_pymoo(*case) for case in BESIDE_PYMOO])]


def published() -> list[str]:
    cases = [("CoMMEA", *figure) for figure in COMMEA.items()]
    cases += [(a, f"LSMOP{i}_M3_D500", mean) for a in LARGE for i, mean in LARGE[a].items()]
    header = ["Algorithm", "Problem", "Ours", "Published", "Ratio", "Ours, mirrored"]
    return [harness.table(header, [beside_published(*case) for case in cases])]


def times() -> list[str]:
    header = ["Algorithm", "Problem", "Population; evaluations", "ms", "pymoo's", "ms", "Ratio"]
    return [harness.table(header, [timed(*job) for job in TIMED]), harness.machine("pymoo")]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* random search")
    sections = {section.__name__: section for section in (pymoo, published, times)}
    if unknown := set(sys.argv[1:]) - set(sections):
        raise SystemExit(f"unknown section {min(unknown)!r}; there are {', '.join(sections)}")
    for name in sys.argv[1:] or sections:
        if forms.forced() == "accelerator":
            print(*sections[name](), sep="\n\n")
        else:
            harness.publish(PAGE, name, *sections[name]())
    raise SystemExit(harness.status())
