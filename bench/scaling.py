"""Plot time against population, variables and runs, into docs/img/scaling.png.

taskset -c 0 python bench/scaling.py
"""

import harness
import matplotlib.pyplot as plt

import jmmo

# Each axis: its title, its values, the algorithms, and a value's (problem, population, runs).
AXES = {
    "Population": (
        "MMF1, one run",
        [100, 300, 1000, 3000, 10_000],
        ["NSGA-II", "TS-MMODE"],
        lambda n: ("MMF1", n, 1),
    ),
    "Variables": (
        "ZDT1, population 300, one run",
        [10, 50, 500, 5000],
        ["NSGA-II", "LMOMMDE"],
        lambda n: (f"ZDT1_D{n}", 300, 1),
    ),
    "Runs": (
        "MMF1, population 200",
        [1, 2, 4, 8, 31, 62, 124],
        ["NSGA-II", "MMOCL"],
        lambda n: ("MMF1", 200, n),
    ),
}


def generation_ms(name: str, problem: str, pop_size: int, runs: int) -> float:
    known, solver = jmmo.problems.get(problem), jmmo.algorithms.get(name, pop_size=pop_size)
    generations = 50 if pop_size <= 1000 else 5

    def run(generations: int) -> None:
        jmmo.minimize(known, solver, max_evals=generations * pop_size, runs=runs)

    run(2)
    return 1e3 * harness.seconds(lambda: run(generations), 2) / generations


def main() -> None:
    figure, panels = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    for ax, (label, (title, values, names, job)) in zip(panels, AXES.items(), strict=True):
        for name in names:
            times = [generation_ms(name, *job(value)) for value in values]
            print(label, name, dict(zip(values, (round(t, 2) for t in times), strict=True)))
            ax.loglog(values, times, "o-", label=name)
        ax.set(xlabel=label, title=title, ylabel="ms a generation, all runs")
        ax.grid(alpha=0.3)
        ax.legend(frameon=False)
    figure.savefig(harness.DOCS / "img" / "scaling.png", dpi=90)
    harness.publish("speed.md", "scaling", "![Scaling](img/scaling.png)", harness.machine())


if __name__ == "__main__":
    main()
